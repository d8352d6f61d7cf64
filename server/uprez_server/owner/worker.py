"""Run the packager in another process, at low priority, and follow its reports."""

import contextlib
import json
import os
import subprocess
import sys
import time
from pathlib import Path

from uprez_content.system.errors import InputError
from uprez_content.system.progress import TimeLeft

NICENESS = {"quick": 10, "ladder": 19}
MOST_WARNINGS = 20


class Worker:
    def __init__(self, video: Path, library: Path, kind: str) -> None:
        """`kind` is `quick` or `ladder`. The title goes into a `library` of its own, where its chunks are kept too."""
        self.share = 0.0
        self.left_s: float | None = None
        self.warnings: list[str] = []
        self.is_stopped = False
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-m", "uprez_content.packaging.background", video, library, kind],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            creationflags=getattr(subprocess, "IDLE_PRIORITY_CLASS", 0),
            process_group=None if sys.platform == "win32" else 0,  # Ctrl-C is the server's to act on
        )
        if sys.platform != "win32":
            with contextlib.suppress(OSError):  # the server's own priority is lower still
                os.setpriority(os.PRIO_PROCESS, self._process.pid, NICENESS[kind])

    def result(self) -> Path:
        """Waits for the title's folder."""
        estimate, last = TimeLeft(), {}
        with self._process as process:
            assert process.stdout
            for line in process.stdout:
                with contextlib.suppress(ValueError, TypeError):  # a codec has printed something
                    if "share" in (report := json.loads(line)):
                        self.share = report["share"]
                        self.left_s = estimate.left_s("", self.share, time.monotonic())
                    elif "warning" in report:
                        self.warnings = [*self.warnings, report["warning"]][:MOST_WARNINGS]
                    else:
                        last = report
        if "folder" not in last:
            raise InputError(last.get("error", "The work stopped unexpectedly. The server may have too little memory."))
        return Path(last["folder"])

    def stop(self) -> None:
        self.is_stopped = True
        self._process.kill()
