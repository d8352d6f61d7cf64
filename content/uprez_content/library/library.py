"""The one owner of a folder of titles. Each change is a step that either happens whole or does not happen."""

import contextlib
import logging
import os
import secrets
import time
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from uprez_content.library import changes, folders, privacy
from uprez_content.library.index import Index
from uprez_content.library.links import ShareLink, digest_of, new_secret
from uprez_content.library.locks import Locks
from uprez_content.library.names import (
    PRIVATE_FOLDER,
    checked,
    collections_of,
    first_free,
    is_within,
    joined,
    look,
)
from uprez_content.library.records import Collection, Ledger, Move, Removal, private_folder
from uprez_content.library.sources import MAX_DESCRIPTION_CHARACTERS, Source, plain_text
from uprez_content.library.titles import Title
from uprez_content.system.errors import InputError
from uprez_content.system.redaction import LINK_PREFIX
from uprez_content.system.validation import check_number

REMOVED_FOLDER = f"{PRIVATE_FOLDER}/.removed"
KEEP_REMOVED_S = 7 * 86_400
MAX_TITLE_CHARACTERS = 300

logger = logging.getLogger(__name__)


class Library(Index):
    """A name is a title's, such as `Course/Lesson`, or a collection's, which stands for all the titles in it."""

    def __init__(self, folder: str | Path) -> None:
        super().__init__(folder)
        self.locks = Locks(self.root)

    @contextlib.contextmanager
    def changing(self) -> Iterator[None]:
        """Holds the library's lock. When the outermost block ends, the library's static pages are renewed."""
        if self.locks.is_held:
            yield
            return
        self.check_exists()
        try:
            with self.locks.library():
                self._delete_expired()
                yield
        finally:
            self.announce_change()

    def announce_change(self) -> None:
        for observer in () if self.locks.is_held else changes.observers:
            observer(self.root)

    @contextlib.contextmanager
    def editing_ledger(self) -> Iterator[Ledger]:
        with self.locks.library():
            yield (ledger := self.ledger())
            if ledger != self.ledger():
                ledger.write(self.root)

    def set_private(self, name: str, private: bool = True) -> list[Title]:
        """Titles that are added to a private collection are private too."""
        with self.changing():
            name, titles = self.spelled(name), self.named(name)
            if private:
                private_folder(self.root)
            moving = [title for title in titles if title.private != private]
            for title in moving:
                self.locks.refuse_on_air(title.name)
            with self.editing_ledger() as ledger:
                if not self.find(name):
                    ledger.collections.setdefault(name, Collection())
                for each in (each for each in ledger.collections if is_within(each, name)):
                    ledger.collections[each].private = private
                for record in () if private else (title.record for title in moving):
                    hashes = {*ledger.private_videos, *(source.sha256 for source in record.earlier)}
                    ledger.private_videos = sorted(hashes - {"", record.source.sha256 if record.source else ""})
            for title in _innermost_first(moving):
                if private:
                    self.hide(title)
                else:
                    self._move(title, title.name, private=False)
            if private:
                self._name_public_copies(moving)
            return self.named(name)

    def _name_public_copies(self, hidden: list[Title]) -> None:
        titles = filter(None, (self.find(title.name) for title in hidden))
        names = {source.sha256: title.name for title in titles if (source := title.record.source) and source.sha256}
        for title in self.walk("", private=False) if names else ():
            if (source := title.record.source) and source.sha256 in names:
                logger.warning("%s is the same video as %s, and is still public", title.name, names[source.sha256])

    def hide(self, title: Title) -> None:
        """Earlier releases could leave a public twin beside a private title. It is hidden under another name."""
        with self.changing():
            if public := self.find(title.name, private=False):
                self.locks.refuse_on_air(title.name)
                name = first_free(title.name, self.is_free) if self.find(title.name, private=True) else title.name
                self._move(public, name, private=True)
                if name != title.name:
                    logger.warning("%s had a public copy too, which is now private as %s", title.name, name)

    def rename(self, old: str, new: str) -> str:
        """Links go on working, and the old address leads to the new one. Returns the new name."""
        with self.changing():
            old, titles = self.spelled(old), self.named(old)
            collection, _, last = checked(new).rpartition("/")
            new = joined(collection and self.spelled(collection), last)
            is_title, ledger = bool(self.find(old)), self.ledger()
            is_resumed = not is_title and old in ledger.moves and ledger.moves[old].to == new
            if is_within(new, old):
                raise InputError(f"{old} has that name already" if new == old else f"{old} cannot go inside itself")
            if not is_resumed:
                if not self.is_free(new) and self.spelled(new) != old:
                    raise InputError(f"the library has something named {new} already")
                self.check_place(new)
            for title in titles:
                self.locks.refuse_busy(title.name)
            self.locks.refuse_busy(new)
            self._identify(titles)
            if not (is_title or is_resumed):  # the links of an earlier collection of that name do not open this one
                ledger.collections = {
                    name: each for name, each in ledger.collections.items() if not is_within(name, new)
                }
            names = {title.name: new + title.name.removeprefix(old) for title in titles}
            self._note_moves(old, new, titles, ledger)
            for title in _innermost_first(titles):
                closed = ledger.private_collection_of(new) if not title.private else None
                self._move(title, names[title.name], title.private or bool(closed))
                if closed:
                    logger.warning("%s is now private, since the collection %s is", names[title.name], closed)
            self._rewrite_links()
        return new

    def remove(self, name: str) -> list[str]:
        """Returns the titles' names. A folder run does not bring them back; `restore` does, for a week."""
        with self.changing():
            name, titles = self.spelled(name), self.named(name)
            for title in titles:
                self.locks.refuse_busy(title.name)
            removed_s = time.time()
            titles = self._identify(_innermost_first(titles))
            removals = [
                Removal(title.name, title.private, removed_s, secrets.token_hex(8), title.record) for title in titles
            ]
            with self.editing_ledger() as ledger:
                ledger.removals += removals
                for each in (each for each in ledger.collections if is_within(each, name)):
                    ledger.collections[each].removed = True
            for title, removal in zip(titles, removals, strict=True):
                self.set_apart(title)
                folders.move(title.folder, self._folder_of(removal), self.root)
        return [title.name for title in titles]

    def removed(self) -> list[Title]:
        """Those that can be restored."""
        self.check_exists()
        return [Title(each.name, each.private, str(self._folder_of(each))) for each in self._restorable()]

    def _restorable(self) -> list[Removal]:
        oldest_s = time.time() - KEEP_REMOVED_S
        removals = self.ledger().removals
        return [each for each in removals if each.removed_s > oldest_s and os.path.lexists(self._folder_of(each))]

    def restore(self, name: str) -> list[str]:
        """Undoes the latest removal under that name. Returns the names, which are numbered if they are taken by now."""
        with self.changing():
            name = look(checked(name))
            removals = [each for each in self._restorable() if is_within(look(each.name), name)]
            if not removals:
                raise InputError(f"nothing named {name!r} was removed from {self.root} in the last week")
            latest_s = max(each.removed_s for each in removals)
            return [self._restore(each) for each in removals if each.removed_s == latest_s]

    def describe(self, name: str, title: str | None = None, description: str | None = None) -> None:
        """Gives a title or a collection the name that pages show, and a description. Empty text takes either away."""
        texts = {}
        for key, text, most in (
            ("title", title, MAX_TITLE_CHARACTERS),
            ("description", description, MAX_DESCRIPTION_CHARACTERS),
        ):
            if text is not None:
                if not isinstance(text, str) or len(text) > most:
                    raise InputError(f"a {key} must be text of at most {most} characters")
                texts[key] = " ".join(plain_text(text).split()) if key == "title" else plain_text(text)
        with self.changing():
            self.named(name := self.spelled(name))
            if found := self.find(name):
                replace(found.record, **texts).write(found.folder)  # type: ignore[arg-type]
            else:
                with self.editing_ledger() as ledger:
                    vars(ledger.collections.setdefault(name, Collection())).update(texts)

    def set_source(self, title: Title, source: Source) -> None:
        """For a video that has moved, or whose description has changed."""
        with self.changing():
            title.record.with_source(source).write(title.folder)

    def identity(self, name: str) -> str:
        """A title's, which lasts through every rename and replacement."""
        with self.locks.library():
            if (title := self.find(self.spelled(name))) is None:
                raise InputError(f"the library has no title named {name!r}")
            return _with_id(title).record.id

    def set_apart(self, title: Title) -> None:
        """Titles that an earlier release wrote inside this one must not share its fate."""
        for inner in _innermost_first(list(self.walk(title.name, title.private))):
            name = first_free(f"{title.name} (folder){inner.name.removeprefix(title.name)}", self.is_free)
            logger.warning("%s lay inside another title, and is now %s", inner.name, self.rename(inner.name, name))

    def share(self, name: str, lifetime_s: float | None = None) -> tuple[ShareLink, str]:
        """Also returns the link's path on a server, which cannot be had again."""
        check_number("the link's lifetime in seconds", lifetime_s, 0, optional=True)
        with self.changing():
            self.named(name := self.spelled(name))
            if title := self.find(name):
                self.set_apart(title)
                target_id = _with_id(title).record.id
            else:
                with self.editing_ledger() as ledger:
                    collection = ledger.collections.setdefault(name, Collection())
                    if collection.removed or not collection.id:
                        collection.id, collection.removed = secrets.token_hex(8), False
                    target_id = collection.id
            secret, now_s = new_secret(), time.time()
            expires_s = None if lifetime_s is None else now_s + lifetime_s
            self.link_files.write(link := ShareLink(digest_of(secret), name, now_s, expires_s, target_id, not title))
        return link, f"{LINK_PREFIX}{secret}/"

    def links(self, name: str | None = None) -> list[ShareLink]:
        """Those of a title, those of a collection and of all in it, or with no name the library's."""
        self.check_exists()
        ledger = self.ledger()
        links = [replace(link, title=self.target_of(link, ledger) or link.title) for link in self.link_files.all()]
        if name is None:
            return links
        wanted = look(checked(name))
        if not (links := [link for link in links if is_within(look(link.title), wanted)]):
            self.named(name)
        return links

    def revoke(self, link: str | ShareLink, name: str | None = None) -> ShareLink:
        """By its address, its path or its ID. With `name`, it must be one of that title's or collection's."""
        with self.locks.library():
            given = link.id if isinstance(link, ShareLink) else str(link).strip()
            digest = digest_of(given.rpartition(LINK_PREFIX)[2].partition("/")[0])
            found = next((each for each in self.links(name) if each.digest == digest or each.id == given), None)
            if found is None:
                raise InputError(f"{name or 'the library'} has no such link; --list shows those that it has")
            self.link_files.revoke(found)
        return found

    def _identify(self, titles: list[Title]) -> list[Title]:
        """Before they move: the links that go by their names are tied to their identities."""
        titles = list(map(_with_id, titles))
        names = {title.name for title in titles}
        for link in self.link_files.all():
            if link.title in names and not link.target_id and (found := self.find(link.title)):
                self.link_files.write(replace(link, target_id=found.record.id))
        return titles

    def _rewrite_links(self) -> None:
        ledger = self.ledger()
        for link in self.link_files.all():
            if (name := self.target_of(link, ledger)) not in (None, link.title):
                self.link_files.write(replace(link, title=name or ""))

    def _note_moves(self, old: str, new: str, titles: list[Title], ledger: Ledger) -> None:
        """Before anything moves, so that links hold however far the rename gets."""
        names: dict[str, bool] = {}
        for title in titles:
            for name in (*collections_of(title.name), title.name):
                names[name] = names.get(name, False) or not title.private
        moves = {name: Move(new + name.removeprefix(old), names[name]) for name in names if is_within(name, old)}
        ledger.note_moves(old, new, moves)
        ledger.write(self.root)

    def _move(self, title: Title, name: str, private: bool) -> None:
        self.set_apart(title)
        folders.move(title.folder, (private_folder(self.root) if private else self.root) / name, self.root)

    def _restore(self, removal: Removal) -> str:
        name = self.place_for(removal.name, self.is_free)
        self.locks.refuse_busy(name)
        reason = None if removal.private else self._reason_to_keep_hidden(name, removal)
        for link in self.link_files.all():
            if link.target_id == removal.record.id and link.title == removal.name != name:
                self.link_files.write(replace(link, title=name))
        with self.editing_ledger() as ledger:
            for each in ledger.collections.keys() & collections_of(name):
                ledger.collections[each].removed = False
        folders.move(self._folder_of(removal), Path(self._sides[removal.private or bool(reason)], name), self.root)
        with self.editing_ledger() as ledger:
            ledger.removals.remove(removal)
        if reason:
            logger.warning("%s is private, since %s; `uprez share --public` changes that", name, reason)
        return name

    def _reason_to_keep_hidden(self, name: str, removal: Removal) -> str | None:
        closed = self.ledger().private_collection_of(name)
        private = [privacy.Private(title.name, title.record) for title in self.walk("", private=True)]
        same = privacy.reason_to_hide(name, removal.record.source, None, private, is_new=False)
        return f"the collection {closed} is" if closed else same

    def _delete_expired(self) -> None:
        for removal in self.ledger().removals:
            if time.time() - removal.removed_s > KEEP_REMOVED_S and os.path.lexists(folder := self._folder_of(removal)):
                with contextlib.suppress(OSError):  # the next change tries again
                    folders.delete_title(folder)
                    if folder.exists():
                        kept = folder.rename(folder.with_suffix(".kept"))
                        logger.warning("%s held files that uprez did not write, which are in %s", removal.name, kept)

    def _folder_of(self, removal: Removal) -> Path:
        return self.root / REMOVED_FOLDER / removal.folder_name


def _with_id(title: Title) -> Title:
    if not title.record.id:
        replace(title.record, id=secrets.token_hex(8)).write(title.folder)
    return replace(title)  # which reads its record again


def _innermost_first(titles: list[Title]) -> list[Title]:
    return sorted(titles, key=lambda title: -title.name.count("/"))
