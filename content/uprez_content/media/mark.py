"""The mark by which uprez knows the videos and pictures that it wrote, and so may replace.

The mark lies in padding or a private field near one end of the file, never in its tags, which other tools copy. It
holds a fingerprint of the file, so that it is void in an edited copy, and a digest of the file's recipe: what it was
made from, and how.
"""

import base64
import contextlib
import hashlib
import os
import re
import struct
import zlib
from collections.abc import Iterator
from pathlib import Path

from uprez_content.system.atomic import atomic_file

PREFIX = b"UPREZ1="
DIGEST_CHARACTERS = 6  # FFmpeg refuses a y4m header of more than 96 bytes
BLANK = PREFIX + b"0" * 2 * DIGEST_CHARACTERS
"""Holds the mark's place until the file is complete."""
END_BYTES = 1 << 16
"""How much of each end of a file its fingerprint covers."""
CRC_BYTES = 4

PNG_CHUNK_TYPE = b"upRZ"  # the case of its letters says: ancillary, private, not to be copied by editors
PNG_END_BYTES = 12

_DIGEST = rb"([\w-]{%d})" % DIGEST_CHARACTERS
_MARK = re.compile(PREFIX + _DIGEST + _DIGEST)
_MARK_AND_CRC = re.compile(_MARK.pattern + rb".{0,%d}" % CRC_BYTES, re.DOTALL)


@contextlib.contextmanager
def marked_file(path: Path, force: bool = False, recipe: str = "") -> Iterator[Path]:
    """As `atomic_file`, for a file with `BLANK` in it. Without `force`, someone else's file at `path` is set aside."""
    with atomic_file(path, is_ours=is_ours, force=force) as partial:
        yield partial
        if partial.is_file():
            _fill_in(partial, PREFIX + fingerprint(partial) + _digest(recipe.encode()))


def is_ours(path: Path) -> bool:
    return _recipe_digest(path) is not None


def was_made_by(path: Path, recipe: str) -> bool:
    """Whether uprez wrote this file by this recipe, and nothing has changed it since."""
    return path.is_file() and _recipe_digest(path) == _digest(recipe.encode())


def fingerprint(path: Path) -> bytes:
    """A digest of a file's size and of both its ends, less its mark."""
    ends = b"".join(_MARK_AND_CRC.sub(b"", data) for _, data in _ends(path))
    return _digest(b"%d:%s" % (path.stat().st_size, ends))


def with_blank_mark(picture: bytes, suffix: str) -> bytes:
    """An encoded picture, with `BLANK` where its format lets readers skip it."""
    if suffix == ".png":
        at, field = len(picture) - PNG_END_BYTES, struct.pack(">I", len(BLANK)) + PNG_CHUNK_TYPE + BLANK + _crc(BLANK)
    elif suffix in (".jpg", ".jpeg", ".jfif"):  # an APP15 segment, after the one that must come first
        at, field = 4 + int.from_bytes(picture[4:6]), struct.pack(">HH", 0xFFEF, 2 + len(BLANK)) + BLANK
    elif suffix == ".avif":
        at, field = len(picture), struct.pack(">I4s", 8 + len(BLANK), b"free") + BLANK
    elif suffix in (".ppm", ".pgm"):
        at, field = picture.index(b"\n") + 1, b"# " + BLANK + b"\n"
    else:
        at, field = len(picture), BLANK
    return picture[:at] + field + picture[at:]


def add_blank_mark(video: Path) -> None:
    """Put `BLANK` in a finished MP4, MOV or Matroska file."""
    with video.open("r+b") as file:
        if video.suffix.lower() == ".mkv":  # the first long run of zeros is the Void element after the SeekHead
            file.seek(file.read(END_BYTES).index(bytes(len(BLANK))))
            file.write(BLANK)
        else:
            file.seek(0, os.SEEK_END)
            file.write(struct.pack(">I4s", 8 + len(BLANK), b"free") + BLANK)


def _fill_in(path: Path, mark: bytes) -> None:
    at = next(start + data.index(BLANK) for start, data in _ends(path) if BLANK in data)
    with path.open("r+b") as file:
        file.seek(at)
        file.write(mark + _crc(mark) if path.suffix.lower() == ".png" else mark)


def _recipe_digest(path: Path) -> bytes | None:
    own = fingerprint(path)
    return next((found[2] for _, data in _ends(path) for found in _MARK.finditer(data) if found[1] == own), None)


def _ends(path: Path) -> list[tuple[int, bytes]]:
    """The first and the last bytes, each with their offset. A short file is one piece, so that no mark is cut."""
    with path.open("rb") as file:
        size_bytes = file.seek(0, os.SEEK_END)
        spans = [(0, END_BYTES), (size_bytes - END_BYTES, END_BYTES)] if size_bytes > 2 * END_BYTES else [(0, -1)]
        return [(file.seek(start), file.read(count)) for start, count in spans]


def _digest(data: bytes) -> bytes:
    return base64.urlsafe_b64encode(hashlib.sha256(data).digest())[:DIGEST_CHARACTERS]


def _crc(mark: bytes) -> bytes:
    return zlib.crc32(PNG_CHUNK_TYPE + mark).to_bytes(CRC_BYTES)
