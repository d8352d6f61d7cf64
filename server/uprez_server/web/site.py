"""Write a library's pages as static files, into the library or beside a public copy of it, and keep them current."""

import contextlib
import hashlib
import logging
import os
import re
from collections.abc import Iterator
from functools import cache, partial
from pathlib import Path

from uprez_content.library.library import Library
from uprez_content.library.names import PRIVATE_FOLDER, collections_of, joined
from uprez_content.library.titles import Title, holds_title
from uprez_content.networks.export.webgl import webgl_json
from uprez_content.system.errors import InputError, UprezError
from uprez_content.system.partials import locked
from uprez_content.system.validation import as_path
from uprez_content.title.manifest import POSTER_NAME
from uprez_content.title.poster import thumbnail
from uprez_server.catalogue import LIVE, WAITING, Card, Catalogue, streams_of
from uprez_server.view import Holdings, View
from uprez_server.web.assets import HLS_JS_NAME, Assets, stored_hls_js
from uprez_server.web.pages import INDEX_NAME, Page, Pages, templates_digest
from uprez_server.web.site_folder import RECORD, Content, Entry, SiteFolder

NO_JEKYLL = ".nojekyll"
"""Without it, GitHub Pages leaves out `_uprez/`."""

logger = logging.getLogger(__name__)


def write_site(
    library: str | Path,
    output: str | Path | None = None,
    *,
    hls_js: Path | None = None,
    force: bool = False,
    url: str | None = None,
) -> list[Path]:
    """Returns the pages, the catalogue first. `output` is a folder for a copy of all that is public.

    `force` sets aside files that uprez did not write, and writes everything anew. `url` is where the site will be, for
    link previews. It and `hls_js` are remembered.
    """
    owner = Library(library)
    owner.check_exists()
    root = owner.root.resolve()
    if holds_title(str(root)):
        raise InputError(f"{library} is one title; give the library, which is the folder above it")
    if url and not re.match(r"https?://[^/]", url):
        raise InputError(f"{url!r} is not an address such as https://example.org/videos/")
    folder = owner.root if output is None else as_path("output", output)
    if output is not None:
        _prepare_copy(owner, folder)
    pages = _write(root, folder, hls_js, force, url)
    if output is None and any(path.is_dir() for path in (root / PRIVATE_FOLDER).glob("*") if path.name != ".links"):
        logger.warning("%s holds private or removed titles, so upload a copy that `site -o FOLDER` makes", library)
    return [folder / page for page in pages]


def refresh_site(library: Path) -> None:
    """Brings up to date the pages in the library, and each public copy of it."""
    root, copies = library.resolve(), []
    with contextlib.suppress(InputError):
        copies = [Path(each) for each in Library(root).ledger().copies]
    for folder in (root, *copies):
        try:
            if (folder / RECORD).is_file() and (folder == root or SiteFolder(folder).record.library == _mark_of(root)):
                _write(root, folder)
        except (UprezError, OSError) as error:
            logger.warning("the pages in %s are out of date; run `uprez site` again: %s", folder, error)


def _prepare_copy(library: Library, folder: Path) -> None:
    root, real = library.root.resolve(), folder.resolve()
    if real.is_relative_to(root) or root.is_relative_to(real):
        raise InputError(f"the copy {folder} must lie outside the library, and must not hold it")
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is not a folder")
    folder.mkdir(parents=True, exist_ok=True)
    try:
        with library.editing_ledger() as ledger:
            ledger.copies = sorted({*ledger.copies, str(real)})
    except OSError as error:
        logger.warning("%s will not follow the library by itself, which cannot be written: %s", folder, error.strerror)


def _mark_of(library: Path) -> str:
    """So that a backup of the library does not write to the original's copy."""
    return hashlib.sha256(bytes(library)).hexdigest()[:16]


def _write(
    library: Path, folder: Path, hls_js: Path | None = None, force: bool = False, url: str | None = None
) -> list[str]:
    """Under the library's lock, so that no title becomes private between being read and being named on a page."""
    with locked(library, wait=True):
        return _Build(library, SiteFolder(folder, force), hls_js, url).run()


class _Build:
    """One pass, in which only what has changed is read, rendered or written."""

    def __init__(self, library: Path, site: SiteFolder, hls_js: Path | None, url: str | None) -> None:
        self._site = site
        self._is_copy = site.root.resolve() != library
        record = site.record
        record.library = _mark_of(library)
        record.url = record.url if url is None else url and url.rstrip("/") + "/"
        kept_hls_js = site.root / record.own_hls_js
        self._assets = Assets(hls_js or (kept_hls_js if kept_hls_js.is_file() else None))
        record.own_hls_js = f"{self._assets.folder}/{HLS_JS_NAME}" if self._assets.given_hls_js else ""
        self._view = View(Holdings(library))
        self._pages = Pages(self._view, self._assets)
        scripts = self._assets.static | ({HLS_JS_NAME: own} if (own := self._assets.given_hls_js) else {})
        self._shared: dict[str, Content] = {f"{self._assets.folder}/{name}": body for name, body in scripts.items()}
        self._shared |= self._pages.for_saving()
        self._thumbnail = cache(thumbnail)
        self._label = cache(self._pages.collections.label)

    def run(self) -> list[str]:
        site, record = self._site, self._site.record
        build = f"{self._assets.folder} {templates_digest()} {record.url}"
        is_anew = site.force or record.build != build or not all((site.root / each).exists() for each in record.shared)
        earlier = {} if is_anew else record.titles
        titles = {title.name: title for title in self._view.titles()}
        catalogue = Catalogue(self._view, {name: (each.stamp, each.card) for name, each in earlier.items()})
        cards = catalogue.cards(list(titles.values()))
        has_lost_titles = site.keep_titles({card.name for card in cards}) or not record.build
        try:
            entries = {card.name: self._entry(card, catalogue.known[card.name][0]) for card in cards}
            changed = {
                name: self._title_files(titles[name], entry.card)
                for name, entry in entries.items()
                if earlier.get(name) != entry or self._needs_a_look(entry.card)
            }
            site.write(changed, self._shared, dict(self._listings(cards)), is_anew)
        except BaseException:
            if has_lost_titles:  # no page may go on naming a title that has become private
                site.withdraw_listings()
            raise
        record.build, record.titles = build, entries
        site.save()
        with contextlib.suppress(FileExistsError):
            (site.root / NO_JEKYLL).touch(exist_ok=False)
        title_pages = (f"{card.name}/{each}" for card in cards for each in _page_names(card))
        return [
            INDEX_NAME,
            *title_pages,
            *(each for each in record.listings if each != INDEX_NAME and each.endswith(".html")),
        ]

    def _entry(self, card: Card, stamp: int) -> Entry:
        return Entry(stamp, card, self._label(card.name.rpartition("/")[0]))

    def _needs_a_look(self, card: Card) -> bool:
        """A show or other people's HLS can change with no sign of it, and anyone can delete a page."""
        may_grow = self._is_copy and card.length in ("", LIVE, WAITING)
        return may_grow or not os.access(f"{self._site.root}/{card.name}/{INDEX_NAME}", os.F_OK)

    def _title_files(self, title: Title, card: Card) -> dict[str, Content]:
        view, url = self._view, self._site.record.url
        streams = streams_of(view, title)
        files: dict[str, Content] = {}
        if self._is_copy:
            files |= {
                name: view.holdings.library.root / name for name in view.holdings.files[False].of_title(title.name)
            }
        for stream in streams:
            for listed in self._assets.models_for(view, stream):
                into = files if listed.is_tuned else self._shared
                into[listed.path] = partial(webgl_json, listed.model)
            is_foreign = stream.manifest is None and not stream.is_waiting
            if is_foreign and f"{self._assets.folder}/{HLS_JS_NAME}" not in self._shared:
                self._shared[f"{self._assets.folder}/{HLS_JS_NAME}"] = stored_hls_js()
        if card.thumbnail:
            poster = title.folder / streams[0].variant / POSTER_NAME
            files[card.thumbnail] = lambda: self._thumbnail(poster.read_bytes())
        # A title with no ladder opens on its first variant.
        for folder, stream in {title.name: streams[0], **{each.folder[:-1]: each for each in streams}}.items():
            files[f"{folder}/{INDEX_NAME}"] = partial(self._pages.player, folder, title, stream, streams, url)
        return files

    def _listings(self, cards: list[Card]) -> Iterator[tuple[str, Page]]:
        """Each collection's pages, and one at each old address that leads to the new."""
        inside: dict[str, list[Card]] = {"": cards}
        for card in cards:
            for collection in collections_of(card.name):
                inside.setdefault(collection, []).append(card)
        for collection, its_cards in inside.items():
            pages = self._pages.catalogue(collection, its_cards)
            yield from ((joined(collection, name), page) for name, page in pages.items())
        names = {*inside, *(card.name for card in cards)}
        for old, move in self._view.holdings.ledger().moves.items():
            if move.was_public and move.to in names and old not in names:
                yield f"{old}/{INDEX_NAME}", self._pages.moved(old, move.to)


def _page_names(card: Card) -> list[str]:
    return [INDEX_NAME, *(f"{variant}/{INDEX_NAME}" for variant in card.variants if variant)]
