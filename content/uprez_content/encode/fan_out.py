"""The packaging loop: a source's blocks go to every rung's writer, each in a thread."""

from collections.abc import Iterable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Protocol, TypeVar

from uprez_content.encode.source import Block
from uprez_content.system.cores import usable_cores

_Written = TypeVar("_Written", covariant=True)


class Writer(Protocol[_Written]):
    def write(self, block: Block) -> None: ...
    def finish(self) -> _Written: ...


def encode_rungs(blocks: Iterable[Block], writers: Sequence[Writer[_Written]]) -> list[_Written]:
    """The next block is decoded while the writers encode this one. The last writer is taken to be the slowest."""
    writing: list[Future[None]] = []
    with ThreadPoolExecutor(usable_cores()) as pool:
        for block in blocks:
            _wait(writing)
            writing = [pool.submit(writer.write, block) for writer in reversed(writers)]
        _wait(writing)
        return list(pool.map(lambda writer: writer.finish(), writers))


def _wait(futures: Sequence[Future[None]]) -> None:
    for future in futures:
        future.result()
