"""Bring a task's warnings back from the process that ran it, where nobody would see them."""

import logging
import threading
from collections.abc import Callable
from typing import TypeAlias, TypeVar

PACKAGES = ("uprez", "uprez_content", "uprez_server", "uprez_player")

_Result = TypeVar("_Result")
Warnings: TypeAlias = list[tuple[str, str]]
"""Each with its logger's name."""
Logged: TypeAlias = tuple[_Result, Warnings]

_task_threads: set[int] = set()


class _Collector(logging.Handler):
    """Takes the warnings of its task and of any helper thread, but not those of other tasks in the same worker."""

    def __init__(self) -> None:
        super().__init__(logging.WARNING)
        self.thread = threading.get_ident()
        self.warnings: Warnings = []

    def emit(self, record: logging.LogRecord) -> None:
        if record.thread == self.thread or record.thread not in _task_threads:
            self.warnings.append((record.name, record.getMessage()))


def with_log(task: Callable[[], _Result]) -> Logged[_Result]:
    collector = _Collector()
    _task_threads.add(collector.thread)
    for package in PACKAGES:
        logging.getLogger(package).addHandler(collector)
    try:
        return task(), collector.warnings
    finally:
        for package in PACKAGES:
            logging.getLogger(package).removeHandler(collector)
        _task_threads.discard(collector.thread)


def replay(warnings: Warnings, label: str, said: set[str]) -> None:
    """Log each under the label, unless it names that itself. `said` keeps many tasks from repeating one line."""
    for name, message in warnings:
        line = message if label in message else f"{label}: {message}"
        if line not in said:
            said.add(line)
            logging.getLogger(name).warning("%s", line)
