"""Run one function on many inputs: here, in several processes, or on a Dask cluster. The results are the same."""

import contextlib
import importlib
import logging
import math
import multiprocessing
import os
import signal
import socket
import threading
import uuid
from abc import ABC, abstractmethod
from collections.abc import Callable, Generator, Sequence
from concurrent import futures
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeVar

from uprez_content.system.errors import InputError, UprezError, require_extra
from uprez_content.system.progress import Progress
from uprez_content.system.task_log import Logged, replay, with_log
from uprez_content.system.validation import check_integer

CONNECT_TIMEOUT_S = 10
WORKER_TIMEOUT_S = 60
MAX_DEATHS_IN_A_ROW = 2
SHARES_PER_JOB, CLUSTER_SHARES = 4, 64

logger = logging.getLogger(__name__)

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")


@dataclass(frozen=True)
class Workers:
    jobs: int = 1
    cluster: str | None = None
    """A Dask scheduler's address. Its workers need uprez, and the same files at the same paths."""

    def __post_init__(self) -> None:
        check_integer("jobs", self.jobs, 1)
        if not isinstance(self.cluster, str | None):
            raise InputError(f"cluster must be a scheduler's address, such as tcp://HOST:8786, not {self.cluster!r}")
        if self.cluster is not None and self.jobs > 1:
            raise InputError("give --jobs or --cluster, not both")
        if self.cluster is not None:
            require_extra("distributed", "cluster", "--cluster")

    def stay_here(self, tasks: int) -> bool:
        return self.cluster is None and min(self.jobs, tasks) <= 1

    def shares(self, items: Sequence[_Item]) -> list[Sequence[_Item]]:
        """Runs of neighbours: few enough that each is worth its start, and enough that no worker idles for long."""
        size = math.ceil(len(items) / (SHARES_PER_JOB * self.jobs if self.cluster is None else CLUSTER_SHARES))
        return [items[at : at + size] for at in range(0, len(items), max(1, size))]

    def run(
        self, tasks: Sequence[Callable[[], _Result]], stage: str, progress: Progress, labels: Sequence[str] = ()
    ) -> list[_Result]:
        """The results, in the tasks' order. The first failure is raised, and what has not begun is dropped.

        A task's warnings are logged here when it ends, under its label, such as its video's name.
        """
        progress(stage, 0, len(tasks))
        results: dict[int, _Result] = {}
        with self.open() as pool, contextlib.closing(pool.as_finished(tasks, labels)) as finished:
            for index, result in finished:
                results[index] = result
                progress(stage, len(results), len(tasks))
        return [results[index] for index in range(len(tasks))]

    def open(self) -> "contextlib.closing[Pool]":
        return contextlib.closing(_Processes(self.jobs) if self.cluster is None else _Cluster(self.cluster))


class Pool(ABC):
    """Workers that stay for several rounds of tasks. A task whose worker dies is run again."""

    def __init__(self) -> None:
        self._said: set[str] = set()

    def as_finished(
        self, tasks: Sequence[Callable[[], _Result]], labels: Sequence[str] = ()
    ) -> Generator[tuple[int, _Result], None, None]:
        """Each task's number and result."""
        logged: list[Callable[[], Logged[_Result]]] = [partial(with_log, task) for task in tasks]
        with contextlib.closing(self._run(logged)) as finished:
            for index, (result, warnings) in finished:
                replay(warnings, labels[index] if labels else "", self._said)
                yield index, result

    @abstractmethod
    def _run(self, tasks: Sequence[Callable[[], _Result]]) -> Generator[tuple[int, _Result], None, None]: ...

    @abstractmethod
    def close(self) -> None: ...


class _Processes(Pool):
    def __init__(self, jobs: int) -> None:
        super().__init__()
        self._jobs = jobs
        self._others = set(multiprocessing.active_children())
        self._pool: futures.ProcessPoolExecutor | None = None

    def _run(self, tasks: Sequence[Callable[[], _Result]]) -> Generator[tuple[int, _Result], None, None]:
        left, deaths = set(range(len(tasks))), 0
        while left:
            # Not forked: a copy of a process with codec threads in it may hang.
            spawn = multiprocessing.get_context("spawn")
            self._pool = self._pool or futures.ProcessPoolExecutor(self._jobs, spawn, _prepare_process)
            try:
                indices = {self._pool.submit(_stoppable, tasks[index]): index for index in sorted(left)}
                for future in futures.as_completed(indices):
                    result, deaths = future.result(), 0
                    left.remove(indices[future])
                    yield indices.pop(future), result
            except BaseException as error:
                for process in set(multiprocessing.active_children()) - self._others:
                    process.terminate()
                self.close()
                if not isinstance(error, futures.BrokenExecutor):
                    raise
                if (deaths := deaths + 1) > MAX_DEATHS_IN_A_ROW:
                    raise UprezError("a worker process died, perhaps for lack of memory; try fewer --jobs") from error
                logger.warning("a worker was lost, so its work is done again")

    def close(self) -> None:
        if self._pool:
            self._pool.shutdown(cancel_futures=True)
        self._pool = None


def _prepare_process() -> None:
    """Ctrl-C is the parent's to act on, and a worker must not outlive it."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def follow_parent() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os.kill(os.getpid(), signal.SIGTERM)

    threading.Thread(target=follow_parent, daemon=True).start()


def _stoppable(task: Callable[[], _Result]) -> _Result:
    """SIGTERM unwinds the task, which removes its partial files, and then ends the process."""

    def interrupt(*details: object) -> None:
        signal.signal(signal.SIGTERM, signal.SIG_IGN)  # the pool sends another when the first worker has gone
        raise KeyboardInterrupt

    try:
        signal.signal(signal.SIGTERM, interrupt)
        try:
            return task()
        finally:
            signal.signal(signal.SIGTERM, signal.SIG_DFL)
    except KeyboardInterrupt:
        os._exit(1)


class _Cluster(Pool):
    def __init__(self, address: str) -> None:
        super().__init__()
        self._address = address
        self._dask: Any = importlib.import_module("distributed")
        try:
            # A Dask client that fails to connect hangs when it is collected, so the address is tried first.
            socket.create_connection(self._dask.comm.get_address_host_port(address), CONNECT_TIMEOUT_S).close()
            self._client = self._dask.Client(address, timeout=CONNECT_TIMEOUT_S, set_as_default=False)
        except (OSError, ValueError, OverflowError) as error:
            raise InputError(f"cannot reach a Dask scheduler at {address}: {str(error)[:200]}") from error

    def _run(self, tasks: Sequence[Callable[[], _Result]]) -> Generator[tuple[int, _Result], None, None]:
        client, address = self._client, self._address
        try:
            if not client.nthreads():
                logger.warning("the cluster at %s has no worker yet; waiting up to %d s", address, WORKER_TIMEOUT_S)
            client.wait_for_workers(1, WORKER_TIMEOUT_S)
            indices = {client.submit(task, key=f"uprez-{uuid.uuid4()}"): index for index, task in enumerate(tasks)}
            for future in self._dask.as_completed(list(indices), loop=client.loop):
                yield indices.pop(future), future.result()
        except TimeoutError as error:
            raise UprezError(f"the cluster at {address} has had no worker for {WORKER_TIMEOUT_S} s") from error
        except (UprezError, OSError):
            raise
        except (Exception, futures.CancelledError) as error:  # such as a lost scheduler, or a worker without uprez
            raise UprezError(f"the cluster at {address} failed: {type(error).__name__}: {str(error)[:300]}") from error

    def close(self) -> None:
        self._client.close()
