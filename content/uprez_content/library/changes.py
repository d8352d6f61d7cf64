"""Who is told when a library has changed. Static pages are made above this package, and must not go stale."""

from collections.abc import Callable
from pathlib import Path

observers: list[Callable[[Path], None]] = []
