"""Render the pages. Every address in them is relative, so that they work under any path of any server."""

import hashlib
import html
import json
import re
from collections.abc import Callable, Sequence
from functools import cache, partial
from pathlib import Path
from typing import Any, NamedTuple
from urllib.parse import quote

import jinja2

from uprez_content.library.names import SITE_PAGE, SITE_PAGE_PATTERN
from uprez_content.library.titles import Title
from uprez_content.library.variant_labels import BROWSER_NOTES, LABELS
from uprez_content.networks import catalog
from uprez_content.system.redaction import LINK_PREFIX
from uprez_content.title.manifest import MASTER_NAME, POSTER_NAME, Manifest
from uprez_content.title.playlists import MEDIA_PLAYLIST_NAME
from uprez_content.variants.interface import plays_in_browsers
from uprez_server.catalogue import LIVE, PAGE_CARDS, WAITING, Card, Collections, Listing, Stream, clock_time, count
from uprez_server.names import SAVED_PAGE_NAME, WORKER_NAME
from uprez_server.view import View
from uprez_server.web.assets import WORKER_SOURCE, Assets, PageModel
from uprez_server.web.words import ENGLISH, translated, translations

INDEX_NAME = SITE_PAGE
SEARCH_INDEX_NAME = "index.json"
LISTING_NAME = re.compile(rf"{SITE_PAGE_PATTERN}|index\.json")
TEMPLATES = Path(__file__).parent / "templates"
CONTENT_SECURITY_POLICY = (
    "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; "
    "media-src 'self' blob:; base-uri 'none'; form-action 'none'"
)
EMBEDDED_SEGMENTS = 6
"""Of each playlist, so many come in the page, which can then start without asking for any."""
UNKNOWN = Manifest(1280, 720, 30.0, 0, False, ())
"""Stands in for a manifest that cannot be read, or that a show does not have yet."""
SHOW_LABELS = {"waiting": WAITING, "on": LIVE, "away": LIVE, "stopped": "Stopped", "ended": "Ended"}
BADGE_CLASSES = {LIVE: " show live", WAITING: " show"}


class Page(NamedTuple):
    """One that has not been rendered yet."""

    render: Callable[[], bytes]
    made_from: object

    @property
    def digest(self) -> str:
        return hashlib.sha256(json.dumps(self.made_from).encode()).hexdigest()[:12]


@cache
def _templates() -> jinja2.Environment:
    templates = jinja2.Environment(
        loader=jinja2.FileSystemLoader(TEMPLATES),
        autoescape=True,
        auto_reload=False,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.filters |= {"clock_time": clock_time, "quote": quote, "list_items": _list_items}
    templates.globals |= {"policy": CONTENT_SECURITY_POLICY, "variant_labels": LABELS, "show_labels": SHOW_LABELS}
    templates.globals |= {"language": ENGLISH, "languages": list(translations()), "translated": translated}
    templates.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "sort_keys": True}
    return templates


def _list_items(cards: Sequence[Card], skip: int, variant_links: Callable[[Sequence[str], str], str]) -> str:
    """Not a template, since one new title can shift thousands of cards, and Jinja takes five times as long."""
    items = []
    for name, label, length, thumbnail, variants, description in cards:
        href = f"./{quote(name[skip:])}/"
        picture = f'<img src="{href}{thumbnail[len(name) + 1 :]}" alt="" loading="lazy">' if thumbnail else ""
        badge = f'<span class="duration{BADGE_CLASSES.get(length, "")}" data-words>{length}</span>' if length else ""
        first_line = html.escape(description.partition("\n")[0])
        about = f'<p class="facts summary" dir="auto">{first_line}</p>' if first_line else ""
        items.append(
            f'<li><a class="card" href="{href}"><span class="thumbnail">{picture}{badge}</span>'
            f'<div><h3 dir="auto">{html.escape(label)}</h3>{about}</div></a>'
            f"{variant_links(variants, href) if variants else ''}</li>"
        )
    return "\n".join(items)


def render(template: str, **values: Any) -> bytes:
    return _templates().get_template(template).render(**values).encode(errors="replace")


def templates_digest() -> str:
    sources = (path.read_bytes() for path in (*sorted(TEMPLATES.iterdir()), Path(__file__)))
    return hashlib.sha256(b"".join(sources)).hexdigest()[:12]


class Pages:
    def __init__(self, view: View, assets: Assets) -> None:
        self._view = view
        self._assets = assets
        self.collections = Collections(view.base, view.holdings.ledger().collections)

    def catalogue(self, collection: str, cards: Sequence[Card]) -> dict[str, Page]:
        """A collection's files, by name. Rendering them reads nothing, so any thread may do it."""
        pages = {}
        for listing in self.collections.listings(collection, cards):
            shown = cards if listing.number == 1 else ()  # so that a new title does not change every page
            name = INDEX_NAME if listing.number == 1 else f"index-{listing.number}.html"
            pages[name] = Page(partial(self._listing, listing, shown), (listing, len(shown)))
        if cards:  # a long catalogue's search needs it, and so does each title's page, for its neighbours
            rows = self._search_index(collection, cards)
            pages[SEARCH_INDEX_NAME] = Page(lambda: json.dumps(rows, separators=(",", ":")).encode(), rows)
        return pages

    def for_saving(self) -> dict[str, bytes]:
        """The service worker and the page of saved titles, by name. They are the same for every library."""
        return {WORKER_NAME: self._assets.static[WORKER_SOURCE], SAVED_PAGE_NAME: self._render("saved.html", "")}

    def _listing(self, listing: Listing, cards: Sequence[Card]) -> bytes:
        collection, number = listing.collection, listing.number
        return self._render(
            "catalogue.html",
            collection,
            listing=listing,
            course=self._course_label(collection),
            skip=len(collection) + bool(collection),
            back=("../", listing.back) if collection else None,
            count=count(cards) if cards else "",
            index=self._search_index(collection, cards) if len(cards) <= PAGE_CARDS else None,
            page_numbers=sorted({1, listing.pages, *range(max(1, number - 1), min(listing.pages, number + 1) + 1)}),
        )

    def _search_index(self, collection: str, cards: Sequence[Card]) -> list[tuple[str, ...]]:
        skip = len(collection) + bool(collection)
        trail = cache(lambda name: self.collections.trail(name, collection))
        return [
            (name[skip:], label, trail(name.rpartition("/")[0]), length, thumbnail[len(name) + 1 :], description)
            for name, label, length, thumbnail, _, description in cards
        ]

    def moved(self, old: str, new: str) -> Page:
        """For a static site, which cannot redirect."""
        texts = {"heading": "This page has moved", "advice": "It has a new name."}
        return Page(partial(self._render, "message.html", old, target=f"{_root_from(old)}{quote(new)}/", **texts), new)

    def player(self, folder: str, title: Title, stream: Stream, siblings: Sequence[Stream], address: str = "") -> bytes:
        """The page in `folder`. That is the stream's own, unless a title with no ladder opens on a variant.

        `address` is the view's own, which link previews need. A static site may not know it.
        """
        root, here = _root_from(folder), quote(stream.folder.removeprefix(folder and f"{folder}/"))
        collection = stream.title.rpartition("/")[0]
        manifest = stream.manifest or UNKNOWN
        config = {
            "master": here + MASTER_NAME,
            "playlists": self._playlists(stream),
            "poster": here + POSTER_NAME if stream.has_poster else "",
            "chapters": here + quote(manifest.chapters.uri) if manifest.chapters else "",
            "previews": manifest.previews
            and {name: here + quote(file.uri) for name, file in vars(manifest.previews).items()},
            "course": self._course(stream.title) if stream.title and folder == stream.title else None,
            "hints": here + quote(manifest.hints.uri) if manifest.hints else "",
            "rung_names": [rung.name for rung in manifest.rungs],
            "audio_bps": {rendition.name: rendition.average_bps for rendition in manifest.audio},
            "width": manifest.width,
            "height": manifest.height,
            "fps": manifest.fps,
            "duration_s": manifest.duration_s,
            "is_live": stream.is_live,
            "show": stream.show and {"state": stream.show.state, "id": stream.show.id},
            "models": [
                _model_entry(each, root if each.is_tuned else self._top_from(folder))
                for each in self._assets.models_for(self._view, stream)
            ],
            "max_side": {
                "x4": catalog.MAX_SIDE_FOR_X4,
                "x2": catalog.MAX_SIDE_FOR_X2,
                "text": catalog.MAX_SIDE_FOR_TEXT,
                "text_x2": catalog.MAX_SIDE_FOR_TEXT_X2,
            },
            "text_x2_zoom": catalog.LEAST_ZOOM_FOR_TEXT_X2,
        }
        return self._render(
            "player.html",
            folder,
            name=title.title or title.folder.name,
            description=title.description,
            back=(f"{root}{quote(collection)}{'/' * bool(collection)}", self.collections.label(collection))
            if stream.title
            else None,
            stream=stream,
            variants=[each.variant for each in siblings] if siblings[-1].variant else [],
            title_address=f"{root}./{quote(stream.title)}{'/' * bool(stream.title)}",
            can_save=not stream.variant and stream.manifest is not None and stream.manifest.live is None,
            can_play=plays_in_browsers(stream.variant),
            note=BROWSER_NOTES.get(stream.variant, ""),
            config=config,
            preview=address + quote(stream.folder) + POSTER_NAME if address and stream.has_poster else "",
        )

    def _course(self, name: str) -> dict[str, Any]:
        """All that a link opens, or else the title's outermost collection. With neither, the titles at the top."""
        course, _, inner = name.partition("/") if "/" in name and not self._view.base else ("", "", name)
        is_flat = not (course or self._view.base)
        return {"root": _root_from(inner), "label": self._course_label(course), "is_flat": is_flat}

    def _course_label(self, collection: str) -> str:
        course = "" if self._view.base else collection.partition("/")[0]
        return self.collections.label(course) if course or self._view.base else ""

    def _playlists(self, stream: Stream) -> dict[str, str]:
        """By their addresses from the master playlist. A live show's would be stale."""
        if stream.manifest is None or stream.manifest.live or not plays_in_browsers(stream.variant):
            return {}
        tracks = [*(rung.name for rung in stream.manifest.rungs), *(each.name for each in stream.manifest.audio)]
        names = [MASTER_NAME, *(f"{track}/{MEDIA_PLAYLIST_NAME}" for track in tracks)]
        files = {name: self._view.find(stream.folder + name) for name in names}
        return {name: _opening(file.body) for name, file in files.items() if file and file.body}

    def _render(self, template: str, folder: str, **values: Any) -> bytes:
        assets = f"{self._top_from(folder)}{self._assets.folder}/"
        return render(template, root=_root_from(folder), assets=assets, **values)

    def _top_from(self, folder: str) -> str:
        """The server's, which lies above a link's own. So a browser fetches scripts and models once for all links."""
        return _root_from(folder) + "../" * (LINK_PREFIX.count("/") if self._view.base else 0)


def _root_from(folder: str) -> str:
    return "../" * (folder.count("/") + 1) if folder else ""


def _opening(playlist: bytes) -> str:
    return b"#EXTINF".join(playlist.split(b"#EXTINF", EMBEDDED_SEGMENTS + 1)[: EMBEDDED_SEGMENTS + 1]).decode(
        errors="replace"
    )


def _model_entry(listed: PageModel, root: str) -> dict[str, Any]:
    return {
        "name": listed.model.name,
        "digest": listed.model.digest,
        "url": root + quote(listed.path),
        "scale": listed.model.sr_architecture.scale,
        "macs": listed.model.sr_architecture.macs_per_pixel,
        "automatic": listed.automatic,
        "text": listed.is_for_text,
        "generic": listed.model.name in (*catalog.FAMILY, *catalog.TEXT_MODELS.values()),
    }
