"""What the pages say of a library's titles, and how they are dealt over pages. Any thread may ask."""

import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from uprez_content.library.names import SITE_ASSETS, collections_of, joined, natural_order
from uprez_content.library.records import RECORD_NAME, Collection
from uprez_content.library.titles import Title, read_manifest
from uprez_content.title.manifest import MANIFEST_NAME, MASTER_NAME, POSTER_NAME, VARIANTS, Manifest
from uprez_content.title.show_status import STATES, STATUS_NAME, ShowStatus, show_status, stored_status
from uprez_server.view import View

PAGE_CARDS = 48
SEARCHED_CHARACTERS = 200
"""Of a description."""
THUMBNAIL_SUFFIX = ".webp"
LIVE, WAITING = "Live", "Not started"

_USUAL_FILES = (MASTER_NAME, MANIFEST_NAME, POSTER_NAME, RECORD_NAME)


@dataclass(frozen=True)
class Stream:
    """A title's ladder, or one of its variants."""

    title: str
    """Its name in the view; empty where the view is itself one title."""
    variant: str
    manifest: Manifest | None
    has_poster: bool
    show: ShowStatus | None = None

    @property
    def folder(self) -> str:
        """With a slash at the end."""
        return "".join(f"{part}/" for part in (self.title, self.variant) if part)

    @property
    def is_live(self) -> bool:
        return self.show is not None and self.show.state in ("on", "away")

    @property
    def is_waiting(self) -> bool:
        """Then it has neither manifest nor poster, since any in its folder are those of what it will replace."""
        return self.show is not None and self.show.state == "waiting"


class Card(NamedTuple):
    """A title or a collection in the catalogue. Its paths are from the view."""

    name: str
    label: str
    length: str
    thumbnail: str
    variants: Sequence[str] = ()
    description: str = ""


class Section(NamedTuple):
    collection: str
    label: str
    cards: Sequence[Card]


class Listing(NamedTuple):
    """One page of a collection."""

    collection: str
    heading: str
    description: str
    back: str
    sections: Sequence[Section]
    number: int
    pages: int


def streams_of(view: View, title: Title) -> list[Stream]:
    """Those that the server would give out, the ladder first."""
    streams = [
        _stream(view, title, variant)
        for variant in ("", *VARIANTS)
        if os.access(f"{title.path}/{variant}", os.F_OK)
        and any(view.is_inside(title, joined(variant, name)) for name in (MASTER_NAME, STATUS_NAME))
    ]
    if any(stream.manifest or stream.show for stream in streams):
        return streams
    if is_damaged := title.is_damaged:
        view.holdings.warn_once(f"{title.name} is damaged; packaging it again mends it")
    # Other people's HLS is listed only at the top, where it was put to be seen, or once the owner has dealt with it.
    return streams if is_damaged or "/" not in view.name_of(title) or (title.folder / RECORD_NAME).exists() else []


def _stream(view: View, title: Title, variant: str) -> Stream:
    folder = joined(title.path, variant)
    manifest = read_manifest(folder) if view.is_inside(title, joined(variant, MANIFEST_NAME)) else None
    if (show := show_status(folder, manifest)) and show.state == "waiting":
        return Stream(view.name_of(title), variant, None, False, show)
    return Stream(view.name_of(title), variant, manifest, view.is_inside(title, joined(variant, POSTER_NAME)), show)


def clock_time(duration_s: float) -> str:
    minutes, seconds = divmod(round(duration_s), 60)
    return f"{minutes // 60}:{minutes % 60:02d}:{seconds:02d}" if minutes >= 60 else f"{minutes}:{seconds:02d}"


def stamp_of(title: Title) -> int:
    """It changes whenever the title's card or page does."""
    variants = [f"{title.path}/{each}" for each in VARIANTS if os.access(f"{title.path}/{each}", os.F_OK)]
    paths = [*(f"{title.path}/{name}" for name in _USUAL_FILES), *(f"{each}/{MASTER_NAME}" for each in variants)]
    return hash((*map(_file_stamp, paths), *map(_show_stamp, (title.path, *variants))))


def _show_stamp(folder: str) -> tuple[int, ...]:
    """A show that is killed changes no file."""
    status = stored_status(folder) if os.access(f"{folder}/{STATUS_NAME}", os.F_OK) else None
    return (STATES.index(status.state), status.is_running) if status else ()


def _file_stamp(path: str) -> tuple[int, ...]:
    try:
        status = os.stat(path)  # noqa: PTH116 - a listing asks thousands of times, and Path is slow
    except OSError:
        return ()
    return status.st_ino, status.st_size, status.st_mtime_ns


class Catalogue:
    def __init__(self, view: View, known: dict[str, tuple[int, Card | None]] | None = None) -> None:
        self._view = view
        self.known = known or {}
        """By name: each title's stamp, and its card if it has one."""

    def cards(self, titles: Sequence[Title]) -> list[Card]:
        """Only the titles that have changed are read."""
        cards: dict[str, Card] = {}
        for title in titles:
            name, stamp = self._view.name_of(title), stamp_of(title)
            if name not in self.known or self.known[name][0] != stamp:
                self.known[name] = stamp, self._card(title)
            if card := self.known[name][1]:
                cards.setdefault(name, card)
        if any(title.private for title in titles):  # which are walked apart from the public ones
            return sorted(cards.values(), key=_order)
        return list(cards.values())

    def _card(self, title: Title) -> Card | None:
        if not (streams := streams_of(self._view, title)):
            return None
        first, thumbnail = streams[0], ""
        if first.has_poster:
            version = hash(_file_stamp(joined(title.path, first.variant, POSTER_NAME))) & 0xFFFFFFFF
            thumbnail = f"{first.folder}{SITE_ASSETS}/{version:08x}{THUMBNAIL_SUFFIX}"
        length = clock_time(first.manifest.duration_s) if first.manifest else ""
        length = LIVE if first.is_live else WAITING if first.is_waiting else length
        variants = [each.variant for each in streams] if streams[-1].variant else []
        return Card(first.title, title.title, length, thumbnail, variants, title.description[:SEARCHED_CHARACTERS])


def _order(card: Card) -> tuple[list[list[str]], list[str]]:
    collection, _, last = card.name.rpartition("/")
    return list(map(natural_order, collection.split("/"))), natural_order(last)


class Collections:
    """The names and descriptions of a view's collections."""

    def __init__(self, base: str, described: Mapping[str, Collection]) -> None:
        self._base = base
        self._described = described

    def label(self, name: str) -> str:
        return self._entry(name).title or joined(self._base, name).rpartition("/")[2] or "Library"

    def trail(self, name: str, start: str) -> str:
        """The labels of the collections from below `start` down to `name`."""
        inner = (each for each in (*collections_of(name), name) if len(each) > len(start))
        return " \N{SINGLE RIGHT-POINTING ANGLE QUOTATION MARK} ".join(map(self.label, inner))

    def listings(self, collection: str, cards: Sequence[Card]) -> Iterator[Listing]:
        """All its titles on one page if they fit. Otherwise each inner collection is one card."""
        grouped: dict[str, list[Card]] = {}
        if len(cards) <= PAGE_CARDS:
            for card in cards:
                grouped.setdefault(card.name.rpartition("/")[0], []).append(card)
            pages = [[Section(name, self.trail(name, collection), inside) for name, inside in grouped.items()]]
        else:
            own: list[Card] = []
            for card in cards:
                slash = card.name.find("/", len(collection) + 1)
                (own if slash < 0 else grouped.setdefault(card.name[:slash], [])).append(card)
            own[:0] = (
                Card(name, self.label(name), count(inside), inside[0].thumbnail) for name, inside in grouped.items()
            )
            pages = [[Section(collection, "", own[at : at + PAGE_CARDS])] for at in range(0, len(own), PAGE_CARDS)]
        back = self.label(collection.rpartition("/")[0]) if collection else ""
        description = self._entry(collection).description
        for number, sections in enumerate(pages, 1):
            yield Listing(collection, self.label(collection), description, back, sections, number, len(pages))

    def _entry(self, name: str) -> Collection:
        entry = self._described.get(joined(self._base, name), Collection())
        return Collection() if entry.removed else entry


def count(cards: Sequence[Card]) -> str:
    return f"{len(cards)} video{'s' * (len(cards) != 1)}"
