"""Write a library's pages and their assets into it, so that any web server can serve the whole."""

import contextlib
import json
import logging
import re
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

from uprez_content.library.titles import PRIVATE_FOLDER, streams_of
from uprez_content.networks.export.webgl import webgl_json
from uprez_content.system.atomic import write_bytes
from uprez_content.system.errors import InputError, UprezError
from uprez_content.system.validation import as_path
from uprez_server.catalogue import Catalogue, Titles
from uprez_server.files import Files
from uprez_server.web.assets import FOLDER, HLS_JS_NAME, Assets, stored_hls_js
from uprez_server.web.pages import INDEX_NAME, Pages

RECORD = f"{FOLDER}/.written.json"
"""Lists the assets of the last run, which are all that the next may delete."""
RECORD_VERSION = 1
NO_JEKYLL = ".nojekyll"
"""Without it, GitHub Pages leaves out `_uprez/`."""
PAGE_MARK = b'<meta name="generator" content="uprez">'

logger = logging.getLogger(__name__)


def write_site(
    library: str | Path, *, hls_js: Path | None = None, force: bool = False, url: str | None = None
) -> list[Path]:
    """Returns the pages, the catalogue first. `force` sets aside an index.html that uprez did not write.

    `url` is where the site will be, for link previews. It is remembered.
    """
    root = as_path("library", library)
    if not root.is_dir():
        raise InputError(f"the library {root} is not a folder; make one with uprez package")
    if streams_of(root):
        raise InputError(f"{root} is one title; give the library, which is the folder above it")
    earlier, earlier_url = _read_record(root)
    address = earlier_url if url is None else url and url.rstrip("/") + "/"
    if address and not re.match(r"https?://[^/]", address):
        raise InputError(f"{url!r} is not an address such as https://example.org/videos/")
    files, assets = Files(root), Assets(hls_js)
    titles = Catalogue(files.root).titles()
    pages = dict(_pages(Pages(files, assets), titles, address))
    for page in (root / path for path in pages):
        if page.exists() and not force and not _is_our_page(page):
            raise InputError(f"{page} exists and is not a page that uprez wrote; --force sets it aside")
    contents = _assets(files, assets, titles)
    _write_record(root, earlier | set(contents), address)  # first, so that an interrupted run leaves nothing unrecorded
    for path, body in contents.items():
        _write(root / path, body)
    for path, body in pages.items():
        _write(root / path, body, is_page=True)
    if not (root / NO_JEKYLL).exists():
        (root / NO_JEKYLL).touch()
    # A collection's page names its titles, so it must not outlast them.
    contents |= {f"{collection}/{INDEX_NAME}": b"" for collection in _collections(titles)}
    _remove(root, earlier - set(contents))
    _write_record(root, set(contents), address)
    if any((root / PRIVATE_FOLDER).glob("[!.]*")):
        logger.warning("private titles get no pages; keep %s off any host that serves hidden folders", PRIVATE_FOLDER)
    return [root / page for page in pages]


def refresh_site(library: Path) -> None:
    """If the library has pages, write them again, so that they name no title that has become private."""
    if (library / RECORD).is_file():
        try:
            write_site(library)
        except UprezError as error:
            logger.warning("the library's pages are out of date; run `uprez site` again: %s", error)


def _collections(titles: Titles) -> set[str]:
    return {str(parent) for title in titles for parent in PurePosixPath(title).parents[:-1]}


def _pages(pages: Pages, titles: Titles, address: str) -> Iterator[tuple[str, bytes]]:
    yield INDEX_NAME, pages.catalogue(titles)
    for name, streams in titles.items():
        for folder, stream in {f"{name}/": streams[0], **{each.folder: each for each in streams}}.items():
            yield folder + INDEX_NAME, pages.player(folder, stream, streams, address)
    for collection in sorted(_collections(titles)):
        inside = {name: streams for name, streams in titles.items() if name.startswith(f"{collection}/")}
        yield f"{collection}/{INDEX_NAME}", pages.catalogue(inside, collection)


def _assets(files: Files, assets: Assets, titles: Titles) -> dict[str, bytes]:
    streams = [stream for streams in titles.values() for stream in streams]
    models = {listed.path: listed.model for stream in streams for listed in assets.models_for(files, stream)}
    scripts = dict(assets.static)
    if assets.given_hls_js or any(stream.manifest is None for stream in streams):
        scripts[HLS_JS_NAME] = assets.given_hls_js or stored_hls_js()
    passes = {path: webgl_json(model) for path, model in models.items()}
    return {f"{assets.folder}/{name}": body for name, body in scripts.items()} | passes


def _is_our_page(path: Path) -> bool:
    return path.is_file() and PAGE_MARK in path.read_bytes()


def _write(path: Path, body: bytes, is_page: bool = False) -> None:
    """A file that is right already keeps its date, so that caches and uploads pass it by."""
    if not (path.is_file() and path.read_bytes() == body):
        path.parent.mkdir(parents=True, exist_ok=True)
        write_bytes(path, body, is_ours=_is_our_page if is_page else None)


def _read_record(root: Path) -> tuple[set[str], str]:
    with contextlib.suppress(OSError, ValueError, KeyError, TypeError):
        record = json.loads((root / RECORD).read_bytes())
        if record["version"] == RECORD_VERSION:
            return {str(path) for path in record["assets"]}, str(record.get("url", ""))
    return set(), ""


def _write_record(root: Path, assets: set[str], url: str) -> None:
    _write(root / RECORD, json.dumps({"version": RECORD_VERSION, "assets": sorted(assets), "url": url}).encode())


def _remove(root: Path, stale: set[str]) -> None:
    root = root.resolve()
    for path in ((root / each).resolve() for each in stale):
        is_inside = path.is_relative_to(root) and path.is_file()
        if is_inside and (FOLDER in path.relative_to(root).parts or _is_our_page(path)):
            path.unlink()
            with contextlib.suppress(OSError):  # a folder that is not empty, at the latest the library
                for parent in path.parents:
                    parent.rmdir()
