"""Planes whose memory is used again, since faulting in fresh pages can take as long as a small network."""

import weakref
from collections import deque

import numpy as np

from uprez_content.media.frame import Plane

MAX_SPARE_PLANES, MAX_PLANE_BYTES = 24, 4 << 20

_spare: deque[bytearray] = deque(maxlen=MAX_SPARE_PLANES)


def recycled_plane(rows: int, columns: int) -> Plane:
    """It holds whatever it last did. Its memory comes back when the last view of it goes."""
    if rows * columns > MAX_PLANE_BYTES:
        return np.empty((rows, columns), np.uint8)
    try:
        while len(memory := _spare.pop()) != rows * columns:
            pass
    except IndexError:
        memory = bytearray(rows * columns)
    owner = np.frombuffer(memory, np.uint8)
    weakref.finalize(owner, _spare.append, memory).atexit = False
    return owner.reshape(rows, columns)
