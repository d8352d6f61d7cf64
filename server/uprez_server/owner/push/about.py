"""What a push says of a title besides its files: its names, texts and privacy, and those of its collections.

The server takes only what has changed since the last push, so that what was set on the owner's page lasts.
"""

import contextlib
import secrets
from collections.abc import Iterator
from dataclasses import asdict, dataclass, replace
from pathlib import PurePath

from uprez_content.library.index import Index
from uprez_content.library.library import Library
from uprez_content.library.names import checked, collections_of, is_within, mended
from uprez_content.library.records import Collection, Ledger, read_versioned, write_versioned
from uprez_content.library.sources import Source
from uprez_content.library.titles import Title
from uprez_content.title.show_status import stored_status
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
    show_id: str = ""
    """Of a recording. A show that is on gets a new one for each push."""
    title_id: str = ""
    """In the server's record: the title that it became, wherever that is by now."""

    @classmethod
    def from_fields(cls, fields: Fields) -> "Place":
        texts = str(fields["title"]), str(fields["description"])
        former = tuple(map(checked, fields["former"]))
        ids = str(fields.get("show_id", "")), str(fields.get("title_id", ""))
        return cls(checked(fields["name"]), bool(fields["private"]), *texts, former, *ids)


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
        status = stored_status(title.folder)
        show_id = "" if status is None else status.id if status.state == "ended" else secrets.token_hex(8)
        described = place(title.name, title.private, title.record.title, title.description)
        return cls(replace(described, show_id=show_id), collections, source)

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
        pushed = _pushed(library) if place.former else {}
        if old := next((pushed[name] for name in place.former if name in pushed), None):
            _follow_rename(library, old, place.name, is_known=place.name in pushed)
    name, last = library.spelled(about.own.name), _last_push(library, about)
    return (last and _name_here(library, last)) or (name if library.find(name) else library.place_for(name))


def _last_push(library: Index, about: About) -> Place | None:
    """Next week's show has the same name, but is no new version of the recording that the owner has put aside."""
    last = _pushed(library).get(about.own.name)
    return last if last and last.show_id == about.own.show_id else None


def _name_here(library: Index, pushed: Place) -> str | None:
    """None if it has been removed."""
    name = library.spelled(pushed.name)
    if not pushed.title_id:
        move = library.ledger().moves.get(name)
        return next(filter(library.is_collection, [name, move.to] if move else [name]), None)
    if (title := library.find(name)) and title.record.id == pushed.title_id:
        return name
    return next((title.name for title in library.titles() if title.record.id == pushed.title_id), None)


def _follow_rename(library: Library, old: Place, new_name: str, is_known: bool) -> None:
    here, wanted = _name_here(library, old), library.place_for(new_name)
    if here and library.is_free(wanted):
        library.rename(here, wanted)
    elif is_known or here not in (None, wanted):
        return
    with _editing_pushed(library) as places:
        for name in [name for name in places if is_within(name, old.name)]:
            new = new_name + name.removeprefix(old.name)
            places[new] = replace(places.pop(name), name=new)


def was_removed(library: Library, about: About, name: str) -> bool:
    last = None if library.find(name) else _last_push(library, about)
    return last is not None and any(each.record.id == last.title_id for each in library.ledger().removals)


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
    has_come = (title := library.find(name)) and not (title.show and title.show.state == "waiting")
    own = replace(about.own, title_id=library.identity(name) if has_come else "")
    with _editing_pushed(library) as pushed:
        for replaced in [each.name for each in pushed.values() if has_come and each.title_id == own.title_id]:
            del pushed[replaced]
        pushed |= {place.name: place for place in (*about.collections, own)}
