"""uprez-show.json: whether a show is on. Its process renews the file, so any web server can tell that it was killed."""

import contextlib
import json
import time
from dataclasses import asdict, dataclass
from pathlib import Path

from uprez_content.system.errors import InputError
from uprez_content.title.manifest import MASTER_NAME, Manifest

STATUS_NAME = "uprez-show.json"
FORMAT_VERSION = 1
MAX_STATUS_BYTES = 4096
STATES = ("waiting", "on", "away", "stopped", "ended")


@dataclass(frozen=True)
class UplinkStatus:
    """Of a show that is pushed here, for its page."""

    state: str = "up"
    """Or `lost`; `sound` while there is no picture; and for a while after an outage, `resumed` or `skipped`."""
    seconds: int = 0
    """How far behind it has resumed, or how much it has skipped."""


@dataclass(frozen=True)
class ShowStatus:
    state: str
    id: str = ""
    """Of the stream in the folder, which while waiting is the last show's. It outlasts an interruption."""
    expires_s: float | None = None
    """The Unix time by which a process that is alive has written the file again."""
    uplink: UplinkStatus | None = None

    @property
    def is_running(self) -> bool:
        return self.expires_s is not None and time.time() < self.expires_s

    def to_bytes(self) -> bytes:
        fields = {name: value for name, value in asdict(self).items() if value or name != "uplink"}
        return json.dumps({"version": FORMAT_VERSION, **fields}, separators=(",", ":")).encode()

    @classmethod
    def from_bytes(cls, data: bytes) -> "ShowStatus":
        with contextlib.suppress(ValueError, TypeError, KeyError, OverflowError, RecursionError):
            fields = json.loads(data)
            if fields["version"] == FORMAT_VERSION and fields["state"] in STATES:
                expires_s = None if fields["expires_s"] is None else float(fields["expires_s"])
                return cls(fields["state"], str(fields["id"]), expires_s)
        raise InputError(f"{STATUS_NAME} is damaged")


def stored_status(folder: str | Path) -> ShowStatus | None:
    """As the file has it. One that cannot be read says only that no show is running."""
    try:
        with open(f"{folder}/{STATUS_NAME}", "rb") as file:  # noqa: PTH123 - a listing asks thousands of times
            return ShowStatus.from_bytes(file.read(MAX_STATUS_BYTES))
    except (FileNotFoundError, NotADirectoryError, ValueError):
        return None
    except (InputError, OSError):
        return ShowStatus("stopped")


def show_status(folder: str | Path, manifest: Manifest | None) -> ShowStatus | None:
    """What is true now. None for an ordinary title, as a recording is once it has ended."""
    stored = stored_status(folder)
    if stored and stored.is_running:
        return stored
    if stored and not manifest and not Path(folder, MASTER_NAME).is_file():
        return ShowStatus("waiting")
    if manifest and manifest.live:
        return ShowStatus("ended" if manifest.live.state == "ended" else "stopped", stored.id if stored else "")
    return None
