"""The session log: JSON Lines, format 1, written alike by the player and the simulator. See docs/formats.md."""

import json
import logging
import threading
from dataclasses import dataclass, field, fields
from itertools import pairwise
from pathlib import Path
from typing import Any, TypeVar

from uprez_content.atomic import check_writable
from uprez_content.errors import InputError

FORMAT = "uprez-log"
FORMAT_VERSION = 1
BICUBIC = "bicubic"

_Record = TypeVar("_Record")
logger = logging.getLogger(__name__)


@dataclass
class Header:
    source: str
    """The URL played, or the title's folder in a simulation."""
    simulated: bool
    settings: dict[str, Any]
    rungs: list[dict[str, Any]]
    duration_s: float
    trace: str | None = None
    link: list[list[float]] | None = None
    """In a simulation: the link's mean kbit/s in each second, as [time, rate]."""


@dataclass
class BatchRecord:
    first: int
    frames: int
    corners: int
    scale: int
    treatment: str = BICUBIC
    """Or a model's name."""
    regions: str | None = None
    covered: float = 0.0
    enhance_ms: float = 0.0


@dataclass
class SegmentRecord:
    index: int
    rung: int
    width: int
    height: int
    bitrate_bps: float
    uri: str
    init_uri: str | None
    sha256: str
    start_s: float
    fps: float
    bytes: int
    requested_s: float
    download_s: float
    throughput_bps: float
    buffer_s: float
    played_s: float
    stall_s: float = 0.0
    wasted_bytes: int = 0
    retries: int = 0
    first_frame: int = 0
    frames: int = 0
    """How many frames, from `first_frame` on, came due. A seek or a quit leaves fewer than the segment has."""
    dropped: list[int] = field(default_factory=list)
    bypassed: list[int] = field(default_factory=list)
    """Frames shown by bicubic because the viewer had switched enhancement off."""
    batches: list[BatchRecord] = field(default_factory=list)
    quality: dict[str, float] | None = None
    """Only from a simulation with a reference."""

    @property
    def duration_s(self) -> float:
        return self.frames / self.fps

    def enhanced_frames(self, batch: BatchRecord) -> int:
        if batch.treatment == BICUBIC:
            return 0
        due = range(max(batch.first, self.first_frame), min(batch.first + batch.frames, self.first_frame + self.frames))
        return len(due) - sum(number in due for number in {*self.dropped, *self.bypassed})

    @property
    def frames_enhanced(self) -> int:
        return sum(map(self.enhanced_frames, self.batches))


@dataclass
class ModelRecord:
    name: str
    digest: str
    url: str | None = None


@dataclass
class Event:
    at_s: float
    kind: str
    message: str


@dataclass
class Summary:
    frames_shown: int
    frames_dropped: int
    frames_enhanced: int
    startup_s: float
    stall_s: float
    switches: int
    bytes: int
    stalls: int
    pixels_enhanced: float
    """The share of all pixels shown that carry a network's output."""
    treatment_changes: int
    mean_bitrate_bps: float
    frames_by_model: dict[str, int]
    enhance_s: float
    av_offset_ms: float | None = None
    """The largest gap between a frame and the sound at the moment it was shown."""

    @property
    def enhanced_share(self) -> float:
        return self.frames_enhanced / max(1, self.frames_shown)


Record = Header | SegmentRecord | ModelRecord | Event | Summary
_TYPES = {Header: "header", SegmentRecord: "segment", ModelRecord: "model", Event: "event", Summary: "summary"}


@dataclass
class Log:
    header: Header
    segments: list[SegmentRecord] = field(default_factory=list)
    models: dict[str, ModelRecord] = field(default_factory=dict)
    events: list[Event] = field(default_factory=list)
    summary: Summary | None = None
    """None if the session crashed."""

    def add(self, record: Record) -> None:
        if isinstance(record, SegmentRecord):
            self.segments.append(record)
        elif isinstance(record, ModelRecord):
            self.models[record.name] = record
        elif isinstance(record, Event):
            self.events.append(record)
        elif isinstance(record, Summary):
            self.summary = record

    def summarise(self, total_bytes: int | None = None, enhance_s: float | None = None) -> Summary:
        """The two figures that the segments only approximate may be given."""
        segments = self.segments
        batches = [(batch, segment.enhanced_frames(batch)) for segment in segments for batch in segment.batches]
        dropped = sum(len(segment.dropped) for segment in segments)
        shown = sum(segment.frames for segment in segments) - dropped
        by_model: dict[str, int] = {}
        for batch, frames in batches:
            if frames:
                by_model[batch.treatment] = by_model.get(batch.treatment, 0) + frames
        return Summary(
            frames_shown=shown,
            frames_dropped=dropped,
            frames_enhanced=sum(by_model.values()),
            startup_s=segments[0].played_s if segments else 0.0,
            stall_s=round(sum(segment.stall_s for segment in segments), 3),
            switches=sum((a.rung, a.bitrate_bps) != (b.rung, b.bitrate_bps) for a, b in pairwise(segments)),
            bytes=sum(s.bytes + s.wasted_bytes for s in segments) if total_bytes is None else total_bytes,
            stalls=sum(segment.stall_s > 0 for segment in segments),
            pixels_enhanced=round(sum(batch.covered * frames for batch, frames in batches) / max(1, shown), 4),
            treatment_changes=sum(a.treatment != b.treatment for (a, _), (b, _) in pairwise(batches)),
            mean_bitrate_bps=round(8 * sum(s.bytes for s in segments) / (sum(s.duration_s for s in segments) or 1)),
            frames_by_model=by_model,
            enhance_s=round(sum(b.enhance_ms for b, _ in batches) / 1000 if enhance_s is None else enhance_s, 3),
        )

    def to_text(self) -> str:
        records = [self.header, *self.models.values(), *self.events, *self.segments, self.summary]
        return "".join(to_line(record) for record in records if record)


def to_line(record: Record) -> str:
    head = {"format": FORMAT, "version": FORMAT_VERSION} if isinstance(record, Header) else {}
    return (
        json.dumps({"type": _TYPES[type(record)], **head, **vars(record)}, default=vars, separators=(",", ":")) + "\n"
    )


class LogWriter:
    """Flushes each record, so that a crash loses one segment at most. Safe to share between threads."""

    def __init__(self, path: Path) -> None:
        check_writable(path)
        self._path = path
        self._lock = threading.Lock()
        self._started = False

    def write(self, record: Record) -> None:
        with self._lock, self._path.open("a" if self._started else "w", encoding="utf-8") as file:
            self._started = True
            file.write(to_line(record))


def read_log(path: Path) -> Log:
    with path.open(encoding="utf-8-sig", errors="replace") as file:
        log = Log(_read_header(file.readline(64 << 20), path))
        broken = None
        for number, line in enumerate(file, 2):
            if not line.strip():
                continue
            if broken:
                raise InputError(f"{path}: line {broken} is damaged")
            try:
                log.add(_read_record(json.loads(line)) or log.header)
            except (ValueError, TypeError, KeyError, RecursionError):
                broken = number
    if broken or log.summary is None:
        logger.warning("%s was cut short; using its %d whole segments", path, len(log.segments))
    return log


def _read_header(line: str, path: Path) -> Header:
    try:
        values = json.loads(line)
        if values["format"] != FORMAT:
            raise ValueError(values["format"])
        if values["version"] != FORMAT_VERSION:
            raise InputError(f"{path}: log format {values['version']!r} needs a newer uprez")
        return _build(Header, values)
    except (ValueError, TypeError, KeyError, RecursionError) as error:
        raise InputError(f"{path} is not an uprez log; make one with play --log") from error


def _read_record(values: dict[str, Any]) -> Record | None:
    """Unknown types and keys are ignored, so that a later release may add some."""
    kind = next((kind for kind, name in _TYPES.items() if name == values["type"]), None)
    if kind is not SegmentRecord:
        return _build(kind, values) if kind else None
    segment = _build(SegmentRecord, values | {"batches": [_build(BatchRecord, batch) for batch in values["batches"]]})
    if min(segment.fps, segment.width, segment.height) <= 0 or any(b.scale not in (1, 2, 4) for b in segment.batches):
        raise ValueError("a rate or a size is out of range")
    return segment


def _build(kind: type[_Record], values: dict[str, Any]) -> _Record:
    known = {each.name: each.type for each in fields(kind) if each.name in values}  # type: ignore[arg-type]
    for name, wanted in known.items():
        if wanted in (int, float, str) and not isinstance(values[name], (int, float) if wanted is float else wanted):
            raise TypeError(name)
    return kind(**{name: values[name] for name in known})
