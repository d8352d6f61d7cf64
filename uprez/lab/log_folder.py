"""Where a sweep's logs are written: one file, or a folder that may hold earlier sweeps."""

import itertools
import re
from collections.abc import Iterator, Sequence
from pathlib import Path

from uprez.lab.inputs import LOG_SUFFIX
from uprez.lab.labels import differing, factors
from uprez_content.system.atomic import write_bytes
from uprez_content.system.errors import InputError
from uprez_player.log.file import Log, check_log_output

PART_BYTES = 44
"""Five parts and a number must fit in a file's name."""


def write_logs(log: Path, logs: Sequence[Log]) -> list[Path]:
    everything = list(map(factors, logs))
    keys = dict.fromkeys(["trace", "abr", "schedule", *differing(everything)[0]])
    stems = [
        "-".join(str(run[key]).encode(errors="replace")[-PART_BYTES:].decode(errors="ignore") for key in keys)
        for run in everything
    ]
    texts = [each.to_text().encode() for each in logs]
    paths = list(_paths(log, stems, texts))
    for path, text in zip(paths, texts, strict=True):
        write_bytes(path, text)
    return paths


def prepare_log_output(log: Path, runs: int) -> None:
    if log.suffix != LOG_SUFFIX:
        if log.exists() and not log.is_dir():
            raise InputError(f"--log must name a folder or a {LOG_SUFFIX} file, and {log} is neither")
        log.mkdir(parents=True, exist_ok=True)
    elif runs > 1:
        raise InputError(f"there are {runs} runs, so --log must name a folder")
    else:
        log.parent.mkdir(parents=True, exist_ok=True)
        check_log_output(log)


def _paths(log: Path, stems: Sequence[str], texts: Sequence[bytes]) -> Iterator[Path]:
    """In a folder, the numbers go on from an earlier sweep's, so that none of its logs is lost.

    A log that is there already keeps its name, so that the same command gives the same output.
    """
    if log.suffix == LOG_SUFFIX:
        yield log
        return
    earlier = [match for path in sorted(log.glob(f"*{LOG_SUFFIX}")) if (match := re.match(r"([0-9]+)-(.*)", path.name))]
    numbers = itertools.count(max((int(match[1]) for match in earlier), default=-1) + 1)
    for stem, text in zip(stems, texts, strict=True):
        name = re.sub(r"[^\w.-]", "_", stem + LOG_SUFFIX)
        namesakes = (log / match[0] for match in earlier if match[2] == name)
        same = next((path for path in namesakes if path.read_bytes() == text), None)
        yield same or log / f"{next(numbers):03d}-{name}"
