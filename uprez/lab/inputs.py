"""Traces and logs that are given one by one, or as folders."""

import logging
from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path

from uprez_content.system.errors import InputError
from uprez_player.log.file import FORMAT
from uprez_server.link.formats import load_trace
from uprez_server.link.synthetic import NAMED_LINKS
from uprez_server.link.trace import Trace

LOG_SUFFIX = ".jsonl"
LOG_MARK_BYTES = 1024

logger = logging.getLogger(__name__)


TraceSource = Trace | str | Path


def as_trace(source: TraceSource) -> Trace:
    return source if isinstance(source, Trace) else load_trace(source)


def load_traces(sources: Sequence[str], scale: float, latency_s: float | None) -> list[Trace]:
    """A folder stands for every trace under it. Traces of one file name are told apart by their paths."""
    found: dict[str, Trace] = {}
    for source in sources:
        if source and source not in NAMED_LINKS and Path(source).is_dir():
            if not (inside := dict(_traces_under(Path(source), scale, latency_s))):
                raise InputError(f"there is no trace in the folder {source}")
            found |= inside
        else:
            found[source] = load_trace(source, scale, latency_s)
    names = Counter(trace.name for trace in found.values())
    return [trace if names[trace.name] == 1 else Trace(given, trace.periods) for given, trace in found.items()]


def _traces_under(folder: Path, scale: float, latency_s: float | None) -> Iterator[tuple[str, Trace]]:
    for path in sorted(folder.rglob("*")):
        if path.is_file() and not any(part.startswith(".") for part in path.relative_to(folder).parts):
            try:
                yield str(path), load_trace(path, scale, latency_s)
            except InputError as error:
                logger.warning(
                    "leaving out %s, which is not a trace: %s", path, str(error).removeprefix(f"{path.name}: ")
                )


def find_logs(sources: Sequence[Path]) -> list[Path]:
    paths = []
    for source in sources:
        inside = list(filter(_is_log, sorted(source.glob(f"*{LOG_SUFFIX}")))) if source.is_dir() else [source]
        if not inside:
            raise InputError(f"there is no {LOG_SUFFIX} log in {source}")
        paths += inside
    return list(dict.fromkeys(paths))


def _is_log(path: Path) -> bool:
    if path.name.startswith(".") or not path.is_file():
        return False
    with path.open("rb") as file:
        marked = FORMAT.encode() in file.read(LOG_MARK_BYTES).replace(b"\0", b"")
    if not marked:
        logger.warning("leaving out %s, which is not an uprez log", path)
    return marked
