"""Package one video as a process of its own, which reports in lines of JSON. A server runs it for each upload."""

import json
import logging
import os
import sys
import threading
from pathlib import Path

from uprez_content.packaging.packager import package
from uprez_content.packaging.settings import PackageSettings, QuickSettings
from uprez_content.system.cores import usable_cores
from uprez_content.system.errors import UprezError

MOST_JOBS = 4


def _say(**fields: object) -> None:
    """A line of JSON, with `share`, `warning`, `error` or `folder`."""
    print(json.dumps(fields), flush=True)


class _Warnings(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        _say(warning=record.getMessage())


def _end_with_parent() -> None:
    os.read(0, 1)
    os._exit(1)


def main(video: str, library: str, kind: str) -> None:
    """`kind` is `quick` or `ladder`. It ends when its standard input closes, and goes on from there next time."""
    threading.Thread(target=_end_with_parent, daemon=True).start()
    logging.getLogger("uprez_content").addHandler(_Warnings(logging.WARNING))
    settings = (
        QuickSettings.like(PackageSettings(force=True)) if kind == "quick" else PackageSettings("auto", force=True)
    )
    jobs = min(MOST_JOBS, max(1, usable_cores() - 1))
    try:
        folder = package(
            Path(video),
            Path(library),
            kind,
            settings,
            lambda _, done, total: _say(share=done / (total or 1)),
            jobs=jobs,
        )
        _say(folder=str(folder))
    except (UprezError, OSError) as error:
        _say(error=getattr(error, "strerror", None) or str(error))


if __name__ == "__main__":
    main(*sys.argv[1:])
