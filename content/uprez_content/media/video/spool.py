"""Frames that must be read more than once, kept in a temporary file rather than in memory."""

import contextlib
import tempfile
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from uprez_content.media.frame import Frame
from uprez_content.system.errors import naming_full_disk


class FrameSpool:
    """The frames are of one size. Closing it also stops a thread that is reading it."""

    def __init__(self) -> None:
        self._file = tempfile.TemporaryFile(prefix="uprez-frames-")  # noqa: SIM115 - `close` does
        self._first: Frame | None = None
        self._count = 0

    def __len__(self) -> int:
        return self._count

    def append(self, frame: Frame) -> None:
        self._first = self._first or frame
        with naming_full_disk(tempfile.gettempdir()):
            self._file.seek(self._count * frame.size_bytes)
            for plane in (frame.y, frame.u, frame.v):
                self._file.write(np.ascontiguousarray(plane).data)
            self._file.flush()
        self._count += 1

    def __getitem__(self, index: int) -> Frame:
        assert self._first is not None
        self._file.seek(index * self._first.size_bytes)
        y, u, v = (
            np.frombuffer(self._file.read(plane.size), np.uint8).reshape(plane.shape)
            for plane in (self._first.y, self._first.u, self._first.v)
        )
        return replace(self._first, y=y, u=u, v=v)

    def __iter__(self) -> Iterator[Frame]:
        return (self[index] for index in range(self._count))

    def clear(self) -> None:
        self._count = 0

    def close(self) -> None:
        with contextlib.suppress(OSError):  # it writes what a full disk refused once more
            self._file.close()
