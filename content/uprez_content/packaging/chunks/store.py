"""Keep a job's finished work on the disk, so that the same command can go on after any interruption.

Planning is deterministic, so nothing else is saved: a new run plans the same tasks, and finds their results.
"""

import contextlib
import hashlib
import json
import logging
import shutil
import zlib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from importlib import metadata
from itertools import accumulate, pairwise
from pathlib import Path
from typing import TypeVar

import av

from uprez_content.system.errors import InputError
from uprez_content.system.partials import locked, partial_folder

PREFIX = ".uprez-resume-"
JOB_NAME = "job"
CHECKSUM_BYTES = 4

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class Result:
    """What a task finds. Each kind adds fields of its own, which JSON must be able to hold."""

    data: bytes = field(default=b"", kw_only=True)

    def pieces(self, sizes_bytes: Sequence[int]) -> Iterator[bytes]:
        return (self.data[start:end] for start, end in pairwise(accumulate(sizes_bytes, initial=0)))


@dataclass(frozen=True)
class _Inputs(Result):
    values: dict[str, str]


_Result = TypeVar("_Result", bound=Result)


class ResultStore:
    def __init__(self, folder: Path) -> None:
        self._folder = folder

    def _path(self, name: str) -> Path:
        return self._folder / _digest(name)

    def _read(self, name: str) -> bytes | None:
        """None too for a file that a full disk or a power cut has left incomplete."""
        try:
            stored = self._path(name).read_bytes()
        except FileNotFoundError:
            return None
        body = stored[CHECKSUM_BYTES:]
        return body if body and stored[:CHECKSUM_BYTES] == _checksum(body) else None

    def has(self, name: str) -> bool:
        return self._read(name) is not None

    def get(self, name: str, kind: type[_Result]) -> _Result | None:
        header, _, data = (self._read(name) or b"null").partition(b"\n")
        try:
            return kind(**json.loads(header), data=data)
        except TypeError:  # there is none, or another version of uprez wrote it
            return None

    def put(self, name: str, result: Result) -> None:
        body = (
            json.dumps({key: value for key, value in vars(result).items() if key != "data"}).encode()
            + b"\n"
            + result.data
        )
        self._path(name).write_bytes(_checksum(body) + body)


def _checksum(body: bytes) -> bytes:
    return zlib.crc32(body).to_bytes(CHECKSUM_BYTES)


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode(errors="surrogateescape")).hexdigest()[:24]


@contextlib.contextmanager
def resumable(title: Path, job: Mapping[str, str]) -> Iterator[ResultStore]:
    """`job` names each thing that the work depends on, such as "the video". The store goes once the block succeeds."""
    versions = [each.version for each in metadata.distributions(name="uprez")][:1], av.library_versions
    job = {**job, "uprez or PyAV": repr(versions)}
    folder = title.with_name(PREFIX + _digest(title.name))
    folder.mkdir(parents=True, exist_ok=True)
    with locked(folder, wait=False) as lock:
        if lock.is_taken:  # another run is making the same title
            with partial_folder(title.parent) as own:
                yield ResultStore(own)
            return
        store = ResultStore(folder)
        if earlier := store.get(JOB_NAME, _Inputs):
            if changed := [name for name in job if earlier.values.get(name) != job[name]]:
                logger.warning("%s changed since %s was interrupted, so it starts afresh", " and ".join(changed), title)
            else:
                logger.info("going on with %s from where it stopped", title)
        if not earlier or earlier.values != job:
            for path in folder.iterdir():
                path.unlink()
        try:
            store.put(JOB_NAME, _Inputs(dict(job)))
            yield store
        except BaseException as error:
            if isinstance(error, InputError) or len(list(folder.iterdir())) <= 1:
                shutil.rmtree(folder, ignore_errors=True)
            raise
        shutil.rmtree(folder, ignore_errors=True)
