"""Give each block of a chunk's frames to several writers, each in a thread."""

from collections.abc import Iterable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Protocol, TypeVar

from uprez_content.system.cores import usable_cores

_Block = TypeVar("_Block", contravariant=True)


class Writer(Protocol[_Block]):
    def write(self, block: _Block) -> None: ...
    def finish(self) -> None: ...


def fan_out(blocks: Iterable[_Block], writers: Sequence[Writer[_Block]]) -> None:
    """The next block is decoded while the writers encode this one. The slowest writer should come first."""
    writing: list[Future[None]] = []
    with ThreadPoolExecutor(usable_cores()) as pool:
        for block in blocks:
            _wait(writing)
            writing = [pool.submit(writer.write, block) for writer in writers]
        _wait(writing)
        _wait([pool.submit(writer.finish) for writer in writers])


def _wait(futures: Sequence[Future[None]]) -> None:
    for future in futures:
        future.result()
