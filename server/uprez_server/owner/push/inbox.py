"""The server's side of pushing a title: files gather out of sight, and are published stage by stage."""

import contextlib
import shutil
from pathlib import Path

from uprez_content.library.draft import draft
from uprez_content.library.library import Library
from uprez_content.system.errors import InputError
from uprez_content.system.validation import check_choice
from uprez_content.title.manifest import VARIANTS
from uprez_server.owner.contents import INDEX_NAMES, MAX_FILE_BYTES, Content, content_of, files_in, rung_order, stage
from uprez_server.owner.publishing import publish
from uprez_server.owner.push.about import About, destination, settle, was_removed
from uprez_server.owner.push.protocol import (
    MAX_OFFER_BYTES,
    WHOLE,
    Changed,
    Fields,
    key_of,
    offer_from_bytes,
    offer_to_bytes,
    stream_key,
)
from uprez_server.owner.storage import FOLDER, check_room, owner_folder

PUSHES = "pushes"


def put(library: Path, stream: str, file: str, at: int, data: bytes) -> int:
    return append(library, owner_folder(library, f"{PUSHES}/{key_of(stream)}") / key_of(file), at, data)


def append(library: Path, path: Path, at: int, data: bytes) -> int:
    """Returns how much of the file is there. Bytes that come twice, or past a gap, change nothing."""
    size_bytes = _size_bytes(path)
    if 0 <= at <= size_bytes < at + len(data):
        if at + len(data) > MAX_FILE_BYTES:
            raise InputError(f"a file can have at most {MAX_FILE_BYTES >> 20} MB")
        check_room(library, len(data))
        with path.open("r+b" if size_bytes else "wb") as stored:
            stored.seek(at)
            return at + stored.write(data)
    return size_bytes


def _size_bytes(path: Path) -> int:
    return path.stat().st_size if path.exists() else 0


class Inbox:
    """For one message about one stream. All that it knows is on the disk, so a push outlasts the server."""

    def __init__(self, library: Library, fields: Fields) -> None:
        check_choice("a variant", fields["variant"], ("", *VARIANTS))
        self._library = library
        self._about = About.from_fields(fields["about"])
        self._variant: str = fields["variant"]
        self._leads = bool(fields["leads"])
        """It is the title's first stream, which speaks for the whole."""
        self._offered = Content(int(fields["offer"][0]), str(fields["offer"][1]))
        self._folder = library.root / FOLDER / PUSHES / stream_key(self._about.own.name, self._variant)
        self._name = destination(library, self._about)
        library.check_place(self._name)
        self._published: dict[str, Content] = {}
        self._paths: dict[Content, Path] = {}
        self._has_stream = False
        self._look()

    def _look(self) -> None:
        folder = self._library.folder(self._name) / self._variant
        self._has_stream = (folder / INDEX_NAMES[0]).exists()
        with contextlib.suppress(InputError, OSError):  # there is none, or it is damaged
            self._published = {name: content_of(folder / name) for name in files_in(folder)}
        self._paths = {content: folder / name for name, content in self._published.items()}

    @property
    def _is_same(self) -> bool:
        return content_of(offer_to_bytes(self._published)) == self._offered

    def ask(self, is_named: bool) -> Fields:
        """What is lacking. A title that is to be private is hidden now, before the long work."""
        library = self._library
        if not is_named and was_removed(library, self._about, self._name):
            return {"state": "removed"}
        if self._is_same:
            return self._settled("same")
        if self._about.own.private and (title := library.find(self._name)) and not title.private:
            library.hide(title)
        if self._offered.size_bytes > MAX_OFFER_BYTES:
            raise InputError(f"{self._name} has too many files")
        if (have := self._have(self._offered)) != WHOLE:
            return {"state": "unknown", "have": have}
        offer = self._offer()
        haves = [self._have(content) for content in offer.values()]
        lacking = {
            each: each.size_bytes - have for each, have in zip(offer.values(), haves, strict=True) if have != WHOLE
        }
        check_room(library.root, sum(lacking.values()))
        return {"state": "lacking", "have": haves, "replaces": self._has_stream and not self._is_part_of(offer)}

    def publish(self, rungs: int) -> Fields:
        """With so many rungs, unless that would take anything from viewers. So a replacement waits for its last."""
        with draft(self._library, self._name, self._about.source, variant=self._variant) as new:
            self._look()
            if self._is_same:
                return self._settled("same")
            offer = self._offer()
            files = {name: self._path(content) for name, content in offer.items() if self._have(content) == WHOLE}
            try:
                staged = stage(files, rungs)
            except InputError as error:
                raise (Changed if len(files) < len(offer) else InputError)(f"{self._name}: {error}") from None
            is_last = rungs >= len(rung_order(files))
            is_growing = len(staged) > len(self._published) and self._is_part_of({name: offer[name] for name in staged})
            if self._has_stream and not (is_last or is_growing):
                return {"state": "waiting"}
            new.is_vouched = True
            new.place(self._about.own.private)
            publish(new, staged)
        reply = self._settled("whole" if is_last else "partial")
        if is_last:
            shutil.rmtree(self._folder, ignore_errors=True)
        return reply

    def _is_part_of(self, files: dict[str, Content]) -> bool:
        own = {name: content for name, content in self._published.items() if name not in INDEX_NAMES}
        return bool(own) and own.items() <= files.items()

    def _settled(self, state: str) -> Fields:
        if self._leads:
            settle(self._library, self._about, self._name)
        title = self._library.find(self._name)
        return {"state": state, "name": self._name, "private": bool(title and title.private)}

    def _offer(self) -> dict[str, Content]:
        if self._have(self._offered) != WHOLE:
            raise Changed(f"the list of the files of {self._name} came damaged")
        return offer_from_bytes(self._path(self._offered).read_bytes())

    def _path(self, content: Content) -> Path:
        return self._paths.get(content) or self._folder / key_of(content.sha256)

    def _have(self, content: Content) -> int:
        """A file that does not match its hash is thrown away."""
        if content in self._paths:
            return WHOLE
        path = self._path(content)
        if not content.size_bytes:
            path.touch()
        if (size_bytes := _size_bytes(path)) < content.size_bytes:
            return size_bytes
        if content_of(path) == content:
            return WHOLE
        path.unlink()
        return 0
