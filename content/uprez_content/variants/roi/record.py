"""roi.json: how a variant was made, and what was measured on its decoded stream."""

import hashlib
import json
from dataclasses import asdict, dataclass, fields
from pathlib import Path

from uprez_content.system.errors import InputError

FORMAT_VERSION = 1
RECORD_NAME = "roi.json"


def file_sha256(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


@dataclass(frozen=True)
class Record:
    bytes: int
    """Of the init file and the segments."""
    uniform_bytes: int
    detection_rate: float
    uniform_detection_rate: float
    false_positives: int
    uniform_false_positives: int
    objects: int
    frames: int
    fps: float
    """Frames coded each second, with the checks and the baseline."""
    detector: str
    threshold: float
    classes: list[str]
    preset: str
    codec: str
    residual_bytes: int | None = None
    residual_sha256: str | None = None
    crf: float | None = None
    checked_frames: int | None = None
    """The frames that the rates and counts are of. Release 0.1 checked all, and did not write this."""

    def write(self, folder: Path) -> None:
        (folder / RECORD_NAME).write_text(json.dumps({"version": FORMAT_VERSION, **asdict(self)}, indent=1))

    @classmethod
    def read(cls, folder: Path) -> "Record":
        if not (folder / RECORD_NAME).is_file():
            raise InputError(f"{folder} has no ROI variant; make one with uprez roi")
        try:
            values = json.loads((folder / RECORD_NAME).read_bytes())
            if values["version"] != FORMAT_VERSION:
                raise InputError(f"{folder / RECORD_NAME} needs a newer uprez")
            return cls(**{field.name: values[field.name] for field in fields(cls) if field.name in values})
        except (ValueError, TypeError, KeyError) as error:
            raise InputError(f"{folder / RECORD_NAME} is damaged") from error
