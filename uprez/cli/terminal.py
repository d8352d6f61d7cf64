"""Progress on stderr, results on stdout."""

import contextlib
import json
import sys
import time
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from rich import box
from rich import progress as bars
from rich.console import Console
from rich.table import Table

from uprez_content.system.progress import Progress

PLAIN_PROGRESS_EVERY_S = 5


@contextlib.contextmanager
def progress() -> Iterator[Progress]:
    """A bar on a terminal; elsewhere, a line every few seconds."""
    if not sys.stderr.isatty():
        yield _PlainProgress()
        return
    columns = (bars.TextColumn("{task.description}", markup=False), bars.BarColumn(), bars.TaskProgressColumn())
    with bars.Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
        task = bar.add_task("Starting", total=None)
        yield lambda stage, done, total: bar.update(task, description=stage, completed=done, total=total or None)


class _PlainProgress:
    def __init__(self) -> None:
        self._last_s = time.monotonic() - PLAIN_PROGRESS_EVERY_S + 1

    def __call__(self, stage: str, done: float, total: float) -> None:
        if time.monotonic() - self._last_s >= PLAIN_PROGRESS_EVERY_S:
            self._last_s = time.monotonic()
            print(f"{stage}: {min(1, max(0, done / total)):.0%}" if total else stage, file=sys.stderr)


def print_json(result: dict[str, Any]) -> None:
    print(json.dumps(result, allow_nan=False))


def print_table(header: Sequence[str], rows: Iterable[Sequence[str]], text_columns: int = 1) -> None:
    """The first `text_columns` are set left, and the numbers after them right."""
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for index, name in enumerate(header):
        table.add_column(name, justify="left" if index < text_columns else "right", overflow="fold")
    for row in rows:
        table.add_row(*row)
    Console(markup=False, highlight=False, emoji=False, width=None if sys.stdout.isatty() else 200).print(table)


def print_sampling(sampled_every: dict[str, int]) -> None:
    if sampled_every:
        print("Sampled: " + ", ".join(f"{name} on 1 frame in {step}" for name, step in sampled_every.items()) + ".")
