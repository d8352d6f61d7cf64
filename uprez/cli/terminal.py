"""Progress on stderr, results on stdout."""

import contextlib
import json
import signal
import sys
import threading
import time
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from rich import box
from rich import progress as bars
from rich.console import Console
from rich.table import Table

from uprez_content.system.progress import Progress, TimeLeft

PLAIN_PROGRESS_EVERY_S = 5
SAME_INTERRUPT_S = 0.5
"""`timeout` and `make` pass on a signal that the whole group has had already."""


@contextlib.contextmanager
def progress(in_bytes: str = "") -> Iterator[Progress]:
    """A bar on a terminal; elsewhere, a line every few seconds. `in_bytes` names a stage whose amounts are bytes."""
    if not sys.stderr.isatty():
        yield _PlainProgress(in_bytes)
        return
    columns = (
        bars.TextColumn("{task.description}", markup=False),
        bars.BarColumn(),
        bars.TaskProgressColumn(),
        bars.TextColumn("{task.fields[left]}"),
    )
    with bars.Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
        task, estimate = bar.add_task("Starting", total=None, left=""), TimeLeft()

        def show(stage: str, done: float, total: float) -> None:
            left = left_text(estimate.left_s(stage, done / total if total else 0, time.monotonic()))
            bar.update(
                task, description=_label(stage, done, total, in_bytes), completed=done, total=total or None, left=left
            )

        yield show


@contextlib.contextmanager
def stopped_by_interrupt() -> Iterator[threading.Event]:
    """Ctrl-C or SIGTERM sets the event, so that the work can end in order. A second one interrupts it."""
    stop, numbers = threading.Event(), (signal.SIGINT, signal.SIGTERM)
    interrupts: list[float] = []

    def ask(number: int, frame: object) -> None:
        if interrupts and time.monotonic() - interrupts[0] > SAME_INTERRUPT_S:
            raise KeyboardInterrupt
        interrupts.append(time.monotonic())
        threading.Thread(target=stop.set).start()  # this thread may hold the event's lock

    handlers = [signal.signal(number, ask) for number in numbers]
    try:
        yield stop
    finally:
        for number, handler in zip(numbers, handlers, strict=True):
            signal.signal(number, handler)


def left_text(left_s: float | None) -> str:
    if left_s is None:
        return ""
    hours, minutes = divmod(round(left_s / 60), 60)
    return f"{left_s:.0f} s left" if left_s < 90 else f"{hours} h {minutes} min left".removeprefix("0 h ")


def size_text(size_bytes: float) -> str:
    return f"{size_bytes / 1e6:,.1f} MB" if size_bytes >= 1e6 else f"{size_bytes / 1e3:.0f} kB"


def _label(stage: str, done: float, total: float, in_bytes: str) -> str:
    return f"{stage} {size_text(done)} of {size_text(total)}" if stage == in_bytes else stage


class _PlainProgress:
    def __init__(self, in_bytes: str = "") -> None:
        self._in_bytes = in_bytes
        self._last_s = time.monotonic() - PLAIN_PROGRESS_EVERY_S + 1
        self._estimate = TimeLeft()

    def __call__(self, stage: str, done: float, total: float) -> None:
        now_s, share = time.monotonic(), min(1, max(0, done / total)) if total else 0
        left = left_text(self._estimate.left_s(stage, share, now_s))
        if now_s - self._last_s >= PLAIN_PROGRESS_EVERY_S:
            self._last_s, stage = now_s, _label(stage, done, total, self._in_bytes)
            print(f"{stage}{', ' if left else ''}{left}: {share:.0%}" if total else stage, file=sys.stderr)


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
