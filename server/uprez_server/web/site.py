"""Write a library's pages and their assets into it, so that any web server can serve the whole."""

import contextlib
import json
from collections.abc import Iterator
from pathlib import Path

from uprez_content.export.webgl import webgl_json
from uprez_content.system.atomic import write_bytes
from uprez_content.system.errors import InputError
from uprez_content.system.validation import as_path
from uprez_content.title.library import streams_of
from uprez_server.catalogue import Stream, list_titles
from uprez_server.files import Files
from uprez_server.web.assets import FOLDER, HLS_JS_NAME, Assets, stored_hls_js
from uprez_server.web.pages import INDEX_NAME, Pages

RECORD = f"{FOLDER}/.written.json"
"""Lists the assets of the last run, which are all that the next may delete."""
RECORD_VERSION = 1
PAGE_MARK = b'<meta name="generator" content="uprez">'


def write_site(library: str | Path, *, hls_js: Path | None = None, force: bool = False) -> list[Path]:
    """Returns the pages, the catalogue first. `force` sets aside an index.html that uprez did not write."""
    root = as_path("library", library)
    if not root.is_dir():
        raise InputError(f"the library {root} is not a folder; make one with uprez package")
    if streams_of(root):
        raise InputError(f"{root} is one title; give the library, which is the folder above it")
    files = Files(root)
    titles, assets = list_titles(files), Assets(files, hls_js)
    pages = dict(_pages(Pages(files, assets), titles))
    for page in (root / path for path in pages):
        if page.exists() and not force and not _is_our_page(page):
            raise InputError(f"{page} exists and is not a page that uprez wrote; --force sets it aside")
    contents = {f"{assets.folder}/{path}": body for path, body in _assets(assets, titles).items()}
    earlier = _read_record(root)
    _write_record(root, earlier | set(contents))  # first, so that an interrupted run leaves nothing unrecorded
    for path, body in contents.items():
        _write(root / path, body)
    for path, body in pages.items():
        _write(root / path, body, is_page=True)
    _remove(root, earlier - set(contents))
    _write_record(root, set(contents))
    return [root / page for page in pages]


def _pages(pages: Pages, titles: dict[str, list[Stream]]) -> Iterator[tuple[str, bytes]]:
    yield INDEX_NAME, pages.catalogue()
    for name, streams in titles.items():
        for folder, stream in {f"{name}/": streams[0], **{each.folder: each for each in streams}}.items():
            yield folder + INDEX_NAME, pages.player(folder, stream, streams)


def _assets(assets: Assets, titles: dict[str, list[Stream]]) -> dict[str, bytes]:
    streams = (stream for streams in titles.values() for stream in streams)
    models = {listed.path: listed.model for stream in streams for listed in assets.models_for(stream)}
    scripts = {HLS_JS_NAME: assets.given_hls_js or stored_hls_js(), **assets.static}
    return scripts | {path: webgl_json(model) for path, model in models.items()}


def _is_our_page(path: Path) -> bool:
    return path.is_file() and PAGE_MARK in path.read_bytes()


def _write(path: Path, body: bytes, is_page: bool = False) -> None:
    """A file that is right already keeps its date, so that caches and uploads pass it by."""
    if not (path.is_file() and path.read_bytes() == body):
        path.parent.mkdir(parents=True, exist_ok=True)
        write_bytes(path, body, is_ours=_is_our_page if is_page else None)


def _read_record(root: Path) -> set[str]:
    try:
        record = json.loads((root / RECORD).read_bytes())
        return {str(path) for path in record["assets"]} if record["version"] == RECORD_VERSION else set()
    except (OSError, ValueError, KeyError, TypeError):
        return set()


def _write_record(root: Path, assets: set[str]) -> None:
    _write(root / RECORD, json.dumps({"version": RECORD_VERSION, "assets": sorted(assets)}).encode())


def _remove(root: Path, stale: set[str]) -> None:
    folder = (root / FOLDER).resolve()
    for path in ((root / each).resolve() for each in stale):
        if path.is_relative_to(folder) and path.is_file():
            path.unlink()
            with contextlib.suppress(OSError):  # a folder that is not empty, at the latest the one with the record
                for parent in path.parents:
                    parent.rmdir()
