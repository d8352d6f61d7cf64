"""The pieces of a show that have come to the server. They outlast it, and in the end become the recording's files."""

import contextlib
import hashlib
import shutil
from collections import defaultdict
from pathlib import Path

from uprez_content.library.records import DamagedRecord, read_versioned, write_versioned
from uprez_content.live import parts
from uprez_content.system.errors import InputError
from uprez_server.owner.contents import MAX_FILE_BYTES
from uprez_server.owner.follow.pieces import HEAD, INIT_NAME, VIDEO, Piece
from uprez_server.owner.push.inbox import PUSHES, append
from uprez_server.owner.push.protocol import Fields, key_of, unpacked
from uprez_server.owner.storage import FOLDER, owner_folder

RECORD_NAME = "show.json"
UNFINISHED = ".part"


def _folder_name(stream: str) -> str:
    return f"{PUSHES}/{stream}/show"


class Spool:
    def __init__(self, library: Path, stream: str, show_id: str) -> None:
        """Another show's pieces are thrown away."""
        self._library = library
        self._folder = library / FOLDER / _folder_name(stream)
        self.record: Fields = {}
        """Its `id`, the frames that viewers have `skipped`, and whether it `is_over` for them."""
        with contextlib.suppress(DamagedRecord):
            self.record = read_versioned(self._folder / RECORD_NAME, dict) or {}
        if self.record.get("id") != show_id:
            shutil.rmtree(self._folder, ignore_errors=True)
            owner_folder(library, _folder_name(stream))
            self.record = {}
            self.note(id=show_id, skipped=None, is_over=False)
        self.arrivals_s = {path.name: 0.0 for path in self._folder.iterdir()}
        """When each piece became whole."""

    def note(self, **fields: object) -> None:
        self.record |= fields
        write_versioned(self._folder / RECORD_NAME, self.record)

    def put(self, name: str, at: int, size_bytes: int, data: bytes, now_s: float) -> None:
        if not (Piece.named(name) or INIT_NAME.fullmatch(name)) or not at + len(data) <= size_bytes <= MAX_FILE_BYTES:
            raise InputError("a piece of the show is damaged")
        path = self._folder / (name + UNFINISHED)
        if name not in self.arrivals_s and append(self._library, path, at, data) == size_bytes:
            path.replace(self._folder / name)
            self.arrivals_s[name] = now_s

    def has(self, *pieces: Piece) -> bool:
        return all(piece.name in self.arrivals_s for piece in pieces)

    def has_part(self, rung: int, start: int) -> bool:
        return self.has(Piece(rung, start, HEAD), Piece(rung, start, VIDEO))

    def read(self, name: str) -> bytes:
        return (self._folder / name).read_bytes()

    def whole_pieces(self) -> list[Piece]:
        return list(filter(None, map(Piece.named, list(self.arrivals_s))))

    def resume(self) -> dict[str, int]:
        """The sizes of init sections and unfinished video. A new sender's heads may differ, so those start again."""
        for path in self._folder.glob(f"*{UNFINISHED}"):
            if not path.stem.endswith(VIDEO):
                path.unlink()
        paths = (*self._folder.glob(f"*{UNFINISHED}"), *self._folder.glob("init-*.mp4"))
        return {path.name.removesuffix(UNFINISHED): path.stat().st_size for path in paths}


def hand_over(library: Path, stream: str) -> None:
    """Puts any show's segments where a push of its recording finds them, by their hashes."""
    if not (folder := library / FOLDER / _folder_name(stream)).is_dir():
        return
    segments: dict[tuple[int, int], list[Piece]] = defaultdict(list)

    def keep(data: bytes) -> None:
        (folder.parent / key_of(hashlib.sha256(data).hexdigest())).write_bytes(data)

    def part(piece: Piece) -> bytes:
        head, video = (folder / piece._replace(kind=kind).name for kind in (HEAD, VIDEO))
        return parts.joined(unpacked(head.read_bytes())[1], video.read_bytes())

    for piece in sorted(filter(None, (Piece.named(path.name) for path in folder.glob(f"*.{HEAD}")))):
        with contextlib.suppress(InputError, LookupError, TypeError):
            segments[piece.rung, unpacked((folder / piece.name).read_bytes())[0]["part"][2]].append(piece)
    for pieces in segments.values():
        with contextlib.suppress(InputError, FileNotFoundError):  # the push sends it whole
            keep(b"".join(map(part, pieces)))
    for path in folder.glob("init-*.mp4"):
        keep(path.read_bytes())
    shutil.rmtree(folder)
