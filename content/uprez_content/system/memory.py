"""Give freed memory back to the system."""

import ctypes
import sys

_trim = getattr(ctypes.CDLL(None), "malloc_trim", None) if sys.platform == "linux" else None


def release_freed_memory() -> None:
    """glibc keeps it for the thread that had it, so that each new thread of an encoder would add to the total."""
    if _trim:
        _trim(0)
