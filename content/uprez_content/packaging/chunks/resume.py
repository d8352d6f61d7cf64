"""Keep a job's finished work on the disk, so that the same command can go on after any interruption.

Planning is deterministic, so nothing else is saved: a new run plans the same tasks, and finds their results.
"""

import contextlib
import hashlib
import json
import logging
import shutil
import zlib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from uprez_content.system.errors import InputError
from uprez_content.system.partials import locked, partial_folder

PREFIX = ".uprez-resume-"
JOB_NAME = "job"
CHECKSUM_BYTES = 4

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class Result:
    fields: Any
    """Whatever JSON can hold."""
    data: bytes = b""
    damaged: list[int] = field(default_factory=list)
    """The source's packets that had to be skipped."""


class ResultStore:
    """A key is a value whose `repr` says all that its result depends on, within the job."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder

    def _path(self, key: object) -> Path:
        return self._folder / _digest(repr(key))

    def get(self, key: object) -> Result | None:
        """None too for a file that a full disk or a power cut has left incomplete."""
        try:
            stored = self._path(key).read_bytes()
        except FileNotFoundError:
            return None
        if not (body := stored[CHECKSUM_BYTES:]) or stored[:CHECKSUM_BYTES] != _checksum(body):
            return None
        header, _, data = body.partition(b"\n")
        fields, damaged = json.loads(header)
        return Result(fields, data, damaged)

    def put(self, key: object, result: Result) -> None:
        body = json.dumps([result.fields, result.damaged]).encode() + b"\n" + result.data
        self._path(key).write_bytes(_checksum(body) + body)


def _checksum(body: bytes) -> bytes:
    return zlib.crc32(body).to_bytes(CHECKSUM_BYTES)


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode(errors="surrogateescape")).hexdigest()[:24]


@contextlib.contextmanager
def resumable(title: Path, job: Mapping[str, str]) -> Iterator[ResultStore]:
    """`job` names each thing that the work depends on, such as "the video". The store goes once the block succeeds."""
    folder = title.with_name(PREFIX + _digest(title.name))
    folder.mkdir(parents=True, exist_ok=True)
    with locked(folder, wait=False) as lock:
        if lock.is_taken:  # another run is making the same title
            with partial_folder(title.parent) as own:
                yield ResultStore(own)
            return
        store = ResultStore(folder)
        if earlier := store.get(JOB_NAME):
            if changed := [name for name in job if earlier.fields.get(name) != job[name]]:
                logger.warning("%s changed since %s was interrupted, so it starts afresh", " and ".join(changed), title)
            else:
                logger.info("going on with %s from where it stopped", title)
        if not earlier or earlier.fields != job:
            for path in folder.iterdir():
                path.unlink()
        try:
            store.put(JOB_NAME, Result(dict(job)))
            yield store
        except BaseException as error:
            if isinstance(error, InputError) or len(list(folder.iterdir())) <= 1:
                shutil.rmtree(folder, ignore_errors=True)
            raise
        shutil.rmtree(folder, ignore_errors=True)
