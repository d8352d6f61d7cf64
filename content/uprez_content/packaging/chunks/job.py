"""One title's work: it shares tasks out, keeps their results, and reports the progress of the whole."""

import contextlib
import threading
from collections.abc import Callable, Generator, Iterator, Mapping, Sequence
from concurrent import futures
from dataclasses import dataclass
from functools import partial

from uprez_content.encode.source import FileReference
from uprez_content.media.probe import VideoInfo
from uprez_content.packaging.chunks.encoding import Encode, Encoded, encode_chunk, passes
from uprez_content.packaging.chunks.resume import Result, ResultStore
from uprez_content.packaging.plan.segments import Chunk
from uprez_content.system.cores import usable_cores
from uprez_content.system.errors import UprezError
from uprez_content.system.progress import Progress, Tick
from uprez_content.system.workers import Pool

MAX_THREADS = 8
"""Each holds encoders, and so memory. `--jobs` can use more of a large machine."""
REPORT_EVERY_S = 0.25


@dataclass(frozen=True)
class Task:
    keys: Sequence[object]
    run: Callable[[Tick], list[Result]]
    """It gives a result for each key."""
    weight: float = 1.0


class Job:
    def __init__(
        self, info: VideoInfo, source: FileReference, store: ResultStore, pool: Pool | None, progress: Progress
    ) -> None:
        self.info = info
        self.source = source
        self.damaged: set[int] = set()
        self._store = store
        self._pool = pool
        self._progress = progress
        self._span = (0.0, 1.0)
        self._done = 0.0

    @contextlib.contextmanager
    def part(self, share: float) -> Iterator[None]:
        """The work in the block is this share of the enclosing part, or of the whole job."""
        outer, start = self._span, self._done
        self._span = start, min(outer[1], start + share * (outer[1] - outer[0]))
        yield
        self.report(1)
        self._span = outer

    def report(self, share: float) -> None:
        """Of the current part."""
        self._done = max(self._done, self._span[0] + min(1, share) * (self._span[1] - self._span[0]))
        self._progress(f"Packaging {self.info.path.name}", self._done, 1)

    def result(self, key: object) -> Result:
        if (result := self._store.get(key)) is None:
            raise UprezError("the finished chunks were removed or damaged while packaging; run the command again")
        self.damaged.update(result.damaged)
        return result

    def encoded(self, chunk: Chunk, encode: Encode) -> Encoded:
        return Encoded.from_result(self.result((chunk, encode)))

    def encode(self, wanted: Mapping[Chunk, Sequence[Encode]]) -> None:
        self.run(
            [
                Task(
                    [(chunk, encode) for encode in group],
                    partial(encode_chunk, self.source, chunk, group),
                    len(chunk.frames) * sum(encode.coding.cost for encode in group),
                )
                for chunk, encodes in wanted.items()
                for group in passes(encodes)
            ]
        )

    def run(self, tasks: Sequence[Task], here: bool = False) -> None:
        """Those that are not finished yet, as the current part. `here` keeps them in this process."""
        total = sum(task.weight for task in tasks)
        waiting = [task for task in tasks if any(self._store.get(key) is None for key in task.keys)]
        waiting.sort(key=lambda task: -task.weight)  # so that no worker is left alone with a long one
        shares = [0.0] * len(waiting)

        def report() -> None:
            self.report(1 - sum(task.weight * (1 - share) for task, share in zip(waiting, shares, strict=True)) / total)

        if not waiting:
            return
        report()
        if self._pool and not here:
            finished = self._pool.as_finished([partial(task.run, _unwatched) for task in waiting])
        else:
            finished = _in_threads(waiting, shares, report)
        with contextlib.closing(finished):
            for index, results in finished:
                for key, result in zip(waiting[index].keys, results, strict=True):
                    self._store.put(key, result)
                shares[index] = 1
                report()


def _unwatched(share: float) -> None:
    """The tick of a task in another process."""


def _in_threads(
    tasks: Sequence[Task], shares: list[float], report: Callable[[], None]
) -> Generator[tuple[int, list[Result]], None, None]:
    stopping = threading.Event()

    def tick(index: int, share: float) -> None:
        shares[index] = share
        if stopping.is_set():
            raise futures.CancelledError

    pool = futures.ThreadPoolExecutor(min(MAX_THREADS, usable_cores()))
    try:
        running = {pool.submit(task.run, partial(tick, index)): index for index, task in enumerate(tasks)}
        while running:
            for future in futures.wait(running, REPORT_EVERY_S, futures.FIRST_COMPLETED).done:
                yield running.pop(future), future.result()
            report()
    finally:
        stopping.set()
        pool.shutdown(cancel_futures=True)
