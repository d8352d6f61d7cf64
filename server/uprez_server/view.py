"""The part of a library that a request may see: its public titles, or what one link opens."""

import contextlib
import logging
import os
from pathlib import Path

from uprez_content.library.index import Index
from uprez_content.library.names import PRIVATE_FOLDER, collections_of, is_within, joined, look
from uprez_content.library.records import Ledger
from uprez_content.library.titles import Title
from uprez_content.system.errors import InputError
from uprez_server.files import CONTENT_TYPES, File, Files
from uprez_server.names import resolved_name

logger = logging.getLogger(__name__)


class Holdings:
    """What all views of a library share, so that a thousand links cost no more memory than one."""

    def __init__(self, library: Path, follow_symlinks: bool = False) -> None:
        self.library = Index(library.resolve())
        self.follow_symlinks = follow_symlinks
        self.files = {False: Files(library, follow_symlinks), True: Files(library / PRIVATE_FOLDER, follow_symlinks)}
        """By whether they are private."""
        self._warned_of: set[str] = set()

    def ledger(self) -> Ledger:
        try:
            return self.library.ledger()
        except InputError as error:
            self.warn_once(str(error))
            return Ledger()

    def warn_once(self, message: str) -> None:
        if message not in self._warned_of:
            self._warned_of.add(message)
            logger.warning("%s", message)


class View:
    """Its names are from `base`, a title or a collection. Only `find` and `find_if_there` are for one thread alone."""

    def __init__(self, holdings: Holdings, base: str = "", sides: tuple[bool, ...] = (False,)) -> None:
        """`sides` says whether it has private titles, public ones or both."""
        self.holdings = holdings
        self.base = base
        self._prefix = base and f"{base}/"
        self._sides = {side: (holdings.files[side], self._bounds(holdings.files[side])) for side in sides}

    def _bounds(self, files: Files) -> str:
        """How the names of its files begin, once symbolic links are resolved."""
        real = (files.root / self.base).resolve()
        return f"{real.relative_to(files.root).as_posix()}/" if files.root in real.parents else self._prefix

    def find(self, relative: str) -> File | None:
        for files, bounds in self._sides.values():
            if (file := files.find(self._prefix + relative)) and file.name.startswith(bounds):
                return file
        return None

    def find_if_there(self, relative: str) -> File | None:
        """Quicker than `find` for a file that is usually not."""
        is_there = any(
            os.access(f"{files.root}/{self._prefix}{relative}", os.F_OK) for files, _ in self._sides.values()
        )
        return self.find(relative) if is_there else None

    def is_inside(self, title: Title, path: str) -> bool:
        """Whether the title has such a file, and no symbolic link leads it out of the view."""
        files, bounds = self._sides[title.private]
        name = resolved_name(files.root, joined(title.name, path), files.follow_symlinks)
        return name is not None and name.startswith(bounds)

    def path_in(self, title: Title, name: str) -> Path:
        """Of a file that the title's own playlists or manifest name. Raises `OSError` if it would not be served."""
        if Path(name).suffix not in CONTENT_TYPES or not self.is_inside(title, name):
            raise FileNotFoundError(f"it has no {name}")
        return title.folder / name

    def name_of(self, title: Title) -> str:
        return title.name[len(self._prefix) :]

    def title(self, name: str) -> Title | None:
        found = (self.holdings.library.find(joined(self.base, name), side) for side in self._sides)
        return next(filter(None, found), None)

    def titles(self, collection: str = "") -> list[Title]:
        name = joined(self.base, collection)
        return [title for side in self._sides for title in self.holdings.library.walk(name, side, self._may_enter)]

    def _may_enter(self, link: str) -> bool:
        root = self.holdings.library.root
        if self.holdings.follow_symlinks or Path(os.path.realpath(link)).is_relative_to(root):
            return True
        name = Path(link).relative_to(root)
        self.holdings.warn_once(f"{name} is left out, since it leads outside the library; see serve --follow-symlinks")
        return False

    def other_names(self, path: str) -> list[str]:
        """Where something that is not at this path may be: under another spelling, or under a new name."""
        names = [whole := self._prefix + path]
        moves = {look(old): move for old, move in self.holdings.ledger().moves.items() if move.was_public or self.base}
        for old in (whole, *reversed(collections_of(whole))):
            if move := moves.get(look(old)):
                names.append(move.to + whole.removeprefix(old))
        with contextlib.suppress(InputError):
            names = [self.holdings.library.spelled(name) for name in names]
        return [name.removeprefix(self._prefix) for name in names if name.startswith(self._prefix)]

    def was_removed(self, path: str) -> bool:
        """Of a private title, only a link's holder may know that."""
        whole = look(joined(self.base, path))
        names = (look(each.name) for each in self.holdings.ledger().removals if each.private in self._sides)
        return any(is_within(whole, name) or is_within(name, whole) for name in names)
