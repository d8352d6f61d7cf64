"""Segments and models of logged sessions, kept by hash, so that `measure` works after the server has gone."""

import contextlib
import re
from pathlib import Path

from uprez_content.networks.file import Model
from uprez_content.networks.run.user_model import SUFFIX as ONNX_SUFFIX
from uprez_content.system.atomic import write_bytes
from uprez_content.system.store import cache_folder
from uprez_content.upscale.models import AnyModel

LIMIT_BYTES = 1 << 30
MAX_ONNX_BYTES = 128 << 20


def _path(key: str) -> Path:
    return cache_folder("played") / re.sub("[^0-9a-f]", "", key)


def keep(key: str, data: bytes) -> None:
    with contextlib.suppress(OSError):  # a cache that cannot be written must not stop playback
        write_bytes(_path(key), data)


def onnx_path(digest: str) -> Path:
    """Graphs have a suffix that nothing from a server can get."""
    return _path(digest).with_suffix(ONNX_SUFFIX)


def keep_model(model: AnyModel) -> None:
    if isinstance(model, Model):
        keep(model.digest, model.to_bytes())
    elif model.self_contained and model.size_bytes <= MAX_ONNX_BYTES:
        with contextlib.suppress(OSError):
            write_bytes(onnx_path(model.digest), model.to_bytes())


def recall(key: str) -> bytes | None:
    try:
        return _path(key).read_bytes()
    except OSError:
        return None


def prune() -> None:
    """Drop the oldest files beyond the limit."""
    with contextlib.suppress(OSError):
        files = [(path.stat(), path) for path in cache_folder("played").iterdir() if path.is_file()]
        total_bytes = 0
        for status, path in sorted(files, key=lambda file: -file[0].st_mtime):
            total_bytes += status.st_size
            if total_bytes > LIMIT_BYTES:
                path.unlink()
