"""One title's work: it shares tasks out, and keeps their results."""

import contextlib
import threading
from collections.abc import Callable, Generator, Sequence
from concurrent import futures
from dataclasses import dataclass
from functools import partial
from typing import TypeVar

from uprez_content.encode.source import FileReference
from uprez_content.media.probe import VideoInfo
from uprez_content.packaging.chunks.store import Result, ResultStore
from uprez_content.system.cores import usable_cores
from uprez_content.system.errors import UprezError
from uprez_content.system.progress import Bar, Tick
from uprez_content.system.workers import Pool

MAX_THREADS = 8
"""Each holds encoders, and so memory. `--jobs` can use more of a large machine."""
MEMORY_BYTES_PER_THREAD = 500 << 20
REPORT_EVERY_S = 0.25

_Result = TypeVar("_Result", bound=Result)


@dataclass(frozen=True)
class Task:
    names: Sequence[str]
    """Each says all that its result depends on, within the job."""
    run: Callable[[Tick], Sequence[Result]]
    """It gives a result for each name."""
    cpu_s: float
    memory_bytes: int = 0
    """Both are estimates."""


class Job:
    def __init__(self, info: VideoInfo, source: FileReference, store: ResultStore, pool: Pool | None, bar: Bar) -> None:
        self.info = info
        self.source = source
        self.bar = bar
        self._store = store
        self._pool = pool

    def result(self, name: str, kind: type[_Result]) -> _Result:
        if (result := self._store.get(name, kind)) is None:
            raise UprezError("the finished chunks were removed or damaged while packaging; run the command again")
        return result

    def run(self, tasks: Sequence[Task], here: bool = False) -> None:
        """Those that are not finished yet. `here` keeps them in this process."""
        waiting = [task for task in tasks if not all(map(self._store.has, task.names))]
        waiting.sort(key=lambda task: -task.cpu_s)  # so that no worker is left alone with a long one
        shares, reported_s, total_s = [0.0] * len(waiting), 0.0, sum(task.cpu_s for task in tasks)

        def report() -> None:
            nonlocal reported_s
            done_s = total_s - sum(task.cpu_s * (1 - share) for task, share in zip(waiting, shares, strict=True))
            self.bar.advance(max(0, done_s - reported_s))
            reported_s = max(reported_s, done_s)

        report()
        if self._pool and not here:
            finished = self._pool.as_finished([partial(task.run, _unwatched) for task in waiting])
        else:
            finished = _in_threads(waiting, shares, report)
        with contextlib.closing(finished):
            for index, results in finished:
                for name, result in zip(waiting[index].names, results, strict=True):
                    self._store.put(name, result)
                shares[index] = 1
                report()


def _unwatched(share: float) -> None:
    """The tick of a task in another process."""


def _in_threads(
    tasks: Sequence[Task], shares: list[float], report: Callable[[], None]
) -> Generator[tuple[int, Sequence[Result]], None, None]:
    stopping, threads = threading.Event(), min(MAX_THREADS, usable_cores())

    def tick(index: int, share: float) -> None:
        shares[index] = min(1, share)
        if stopping.is_set():
            raise futures.CancelledError

    pool, waiting = futures.ThreadPoolExecutor(threads), list(range(len(tasks)))
    running: dict[futures.Future[Sequence[Result]], int] = {}
    try:
        while waiting or running:
            for index in list(waiting):
                if len(running) == threads:
                    break
                held_bytes = sum(tasks[each].memory_bytes for each in (index, *running.values()))
                if not running or held_bytes <= threads * MEMORY_BYTES_PER_THREAD:
                    waiting.remove(index)
                    running[pool.submit(tasks[index].run, partial(tick, index))] = index
            for future in futures.wait(running, REPORT_EVERY_S, futures.FIRST_COMPLETED).done:
                yield running.pop(future), future.result()
            report()
    finally:
        stopping.set()
        pool.shutdown()
