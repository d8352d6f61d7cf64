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
from collections.abc import Callable, Generator, Sequence
from concurrent import futures
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeVar

from uprez.task_log import Logged, replay, with_log
from uprez_content.system.errors import InputError, UprezError, require_extra
from uprez_content.system.progress import Progress
from uprez_content.system.validation import check_integer

CONNECT_TIMEOUT_S = 10
WORKER_TIMEOUT_S = 60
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
        logged: list[Callable[[], Logged[_Result]]] = [partial(with_log, task) for task in tasks]
        finished = _on_cluster(logged, self.cluster) if self.cluster is not None else _in_processes(logged, self.jobs)
        said: set[str] = set()
        with contextlib.closing(finished):
            for index, (result, warnings) in finished:
                replay(warnings, labels[index] if labels else "", said)
                results[index] = result
                progress(stage, len(results), len(tasks))
        return [results[index] for index in range(len(tasks))]


def _in_processes(tasks: Sequence[Callable[[], _Result]], jobs: int) -> Generator[tuple[int, _Result], None, None]:
    others = set(multiprocessing.active_children())
    # Not forked: a copy of a process with codec threads in it may hang.
    pool = futures.ProcessPoolExecutor(min(jobs, len(tasks)), multiprocessing.get_context("spawn"), _prepare_process)
    try:
        indices = {pool.submit(_stoppable, task): index for index, task in enumerate(tasks)}
        for future in futures.as_completed(indices):
            yield indices[future], future.result()
    except BaseException as error:
        for process in set(multiprocessing.active_children()) - others:
            process.terminate()
        if isinstance(error, futures.BrokenExecutor):
            raise UprezError("a worker process died, perhaps for lack of memory; try fewer --jobs") from error
        raise
    finally:
        pool.shutdown(cancel_futures=True)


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


def _on_cluster(tasks: Sequence[Callable[[], _Result]], address: str) -> Generator[tuple[int, _Result], None, None]:
    dask: Any = importlib.import_module("distributed")
    try:
        # A Dask client that fails to connect hangs when it is collected, so the address is tried first.
        socket.create_connection(dask.comm.get_address_host_port(address), CONNECT_TIMEOUT_S).close()
        client = dask.Client(address, timeout=CONNECT_TIMEOUT_S, set_as_default=False)
    except (OSError, ValueError, OverflowError) as error:
        raise InputError(f"cannot reach a Dask scheduler at {address}: {str(error)[:200]}") from error
    with client:
        try:
            if not client.nthreads():
                logger.warning("the cluster at %s has no worker yet; waiting up to %d s", address, WORKER_TIMEOUT_S)
            client.wait_for_workers(1, WORKER_TIMEOUT_S)
            indices = {client.submit(task, key=f"uprez-{uuid.uuid4()}"): index for index, task in enumerate(tasks)}
            for future in dask.as_completed(indices, loop=client.loop):
                yield indices[future], future.result()
        except TimeoutError as error:
            raise UprezError(f"the cluster at {address} has had no worker for {WORKER_TIMEOUT_S} s") from error
        except (UprezError, OSError):
            raise
        except (Exception, futures.CancelledError) as error:  # such as a lost scheduler, or a worker without uprez
            raise UprezError(f"the cluster at {address} failed: {type(error).__name__}: {str(error)[:300]}") from error
