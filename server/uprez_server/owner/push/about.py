"""What a push says of a title besides its files: its names, texts and privacy, and those of its collections.

The server takes only what has changed since the last push, so that what was set on the owner's page lasts.
"""

import contextlib
from collections.abc import Iterator
from dataclasses import asdict, dataclass, replace
from pathlib import PurePath

from uprez_content.library.index import Index
from uprez_content.library.library import Library
from uprez_content.library.names import checked, collections_of, is_within, mended
from uprez_content.library.records import Collection, Ledger, read_versioned, write_versioned
from uprez_content.library.sources import Source
from uprez_content.library.titles import Title
from uprez_server.owner.push.protocol import Fields
from uprez_server.owner.storage import FOLDER, owner_folder

RECORD_NAME = "pushed.json"


@dataclass(frozen=True)
class Place:
    """A title or a collection."""

    name: str
    private: bool = False
    title: str = ""
    description: str = ""
    former: tuple[str, ...] = ()
    """Its earlier names, under which the server may have it."""

    @classmethod
    def from_fields(cls, fields: Fields) -> "Place":
        texts = str(fields["title"]), str(fields["description"])
        return cls(checked(fields["name"]), bool(fields["private"]), *texts, tuple(map(checked, fields["former"])))


@dataclass(frozen=True)
class About:
    own: Place
    collections: tuple[Place, ...]
    """From the outermost."""
    source: Source | None
    """By which the server knows a video that its owner has made private under another name."""

    @classmethod
    def of(cls, library: Index, ledger: Ledger, title: Title) -> "About":
        def place(name: str, private: bool, label: str, description: str) -> Place:
            former = tuple(old for old, move in ledger.moves.items() if move.to == name and library.is_free(old))
            return Place(name, private, label, description, former)

        entries = {name: ledger.collections.get(name, Collection()) for name in collections_of(title.name)}
        collections = tuple(place(name, each.private, each.title, each.description) for name, each in entries.items())
        own = title.record.source
        source = own and Source(
            PurePath(own.path).name, own.size_bytes, own.changed_ns, own.sha256, is_quick=own.is_quick
        )
        return cls(place(title.name, title.private, title.record.title, title.description), collections, source)

    @classmethod
    def from_fields(cls, fields: Fields) -> "About":
        source = Source.from_fields(fields["source"]) if fields["source"] else None
        source = source and replace(source, path=mended(source.path.replace("/", " ")), is_sent=True)
        return cls(Place.from_fields(fields["own"]), tuple(map(Place.from_fields, fields["collections"])), source)


def _pushed(library: Index) -> dict[str, Place]:
    """As each was last pushed, by the sender's name for it."""
    places = read_versioned(
        library.root / FOLDER / RECORD_NAME, lambda fields: list(map(Place.from_fields, fields["places"]))
    )
    return {place.name: place for place in places or ()}


@contextlib.contextmanager
def _editing_pushed(library: Library) -> Iterator[dict[str, Place]]:
    with library.locks.library():
        before = _pushed(library)
        yield (places := dict(before))
        if places != before:
            write_versioned(owner_folder(library.root) / RECORD_NAME, {"places": list(map(asdict, places.values()))})


def destination(library: Library, about: About) -> str:
    """The title's name here. A rename at either end is followed, so that links last and nothing is sent twice."""
    for place in (*about.collections, about.own):
        pushed = _pushed(library) if place.former and library.is_free(place.name) else {}
        if old := next((name for name in place.former if name in pushed and not library.is_free(name)), None):
            library.rename(old, place.name)
            with _editing_pushed(library) as places:
                for name in [name for name in places if is_within(name, old)]:
                    new = place.name + name.removeprefix(old)
                    places[new] = replace(places.pop(name), name=new)
    name = library.spelled(about.own.name)
    if library.find(name):
        return name
    move = library.ledger().moves.get(name)
    return move.to if move and library.find(move.to) and about.own.name in _pushed(library) else library.place_for(name)


def was_removed(library: Library, about: About, name: str) -> bool:
    return (
        not library.find(name) and bool(library.ledger().removals_within(name)) and about.own.name in _pushed(library)
    )


def settle(library: Library, about: About, name: str) -> None:
    """Once the title at `name` has the sender's files. It becomes public only if the sender has since made it so."""
    before, here = _pushed(library), collections_of(name)
    pairs = zip(about.collections, here, strict=True) if len(here) == len(about.collections) else ()
    places = {there: place for place, there in (*pairs, (about.own, name))}
    for there, place in places.items():
        old = before.get(place.name, Place(place.name))
        title = library.find(there)
        if title and not (title.record.title or title.description):  # it may have been removed, and pushed again
            old = replace(old, title="", description="")
        texts = {key: text for key in ("title", "description") if (text := getattr(place, key)) != getattr(old, key)}
        if texts:
            library.describe(there, **texts)
        if title and place.private != title.private and (place.private or old.private):
            library.set_private(there, place.private)
        elif not title and place.private != old.private:
            with library.editing_ledger() as ledger:
                ledger.collections.setdefault(there, Collection()).private = place.private
    with _editing_pushed(library) as pushed:
        pushed |= {place.name: place for place in (*about.collections, about.own)}
