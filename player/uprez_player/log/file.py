"""The session log: JSON Lines, format 1, written alike by the player and the simulator (docs/reference/formats.md)."""

import json
import logging
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any, TypeVar

from uprez_content.media.timestamps import TIMELINE_VERSION
from uprez_content.system.atomic import refuse_other_kind
from uprez_content.system.errors import InputError, naming_full_disk
from uprez_content.system.redaction import redacted
from uprez_content.system.validation import as_path
from uprez_player.log.qoe import linear_qoe, vmaf_qoe
from uprez_player.log.records import BatchRecord, Event, Header, ModelRecord, SegmentRecord, Summary, Tally

FORMAT = "uprez-log"
FORMAT_VERSION = 1
MAX_SCALE = 16

_Record = TypeVar("_Record")
logger = logging.getLogger(__name__)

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

    @property
    def qoe_linear(self) -> float | None:
        return linear_qoe(self) if self.segments else None

    @property
    def qoe_vmaf(self) -> float | None:
        """None unless its segments have been given their quality."""
        return vmaf_qoe(self)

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
        tally = Tally()
        for segment in self.segments:
            tally.add(segment)
        return tally.summary(total_bytes, enhance_s)

    def to_text(self) -> str:
        records = [self.header, *self.models.values(), *self.events, *self.segments, self.summary]
        return "".join(to_line(record) for record in records if record)


def to_line(record: Record) -> str:
    head = {"format": FORMAT, "version": FORMAT_VERSION} if isinstance(record, Header) else {}
    fields = {"type": _TYPES[type(record)], **head, **vars(record)}
    return redacted(json.dumps(fields, default=vars, separators=(",", ":"))) + "\n"


def check_log_output(path: Path) -> None:
    refuse_other_kind(path, "a session log", b'{"type":"header"')


class LogWriter:
    """Flushes each record, so that a crash loses one segment at most."""

    def __init__(self, path: Path) -> None:
        check_log_output(path)
        self._path = path
        self._started = False

    def write(self, record: Record) -> None:
        with naming_full_disk(self._path), self._path.open("a" if self._started else "w", encoding="utf-8") as file:
            self._started = True
            file.write(to_line(record))


def read_log(path: str | Path) -> Log:
    path = as_path("path", path)
    with path.open(encoding="utf-8-sig", errors="replace") as file:
        log = Log(_read_header(file.readline(64 << 20), path))
        broken = None
        for number, line in enumerate(file, 2):
            if not line.strip():
                continue
            if broken:
                raise InputError(f"{path}: line {broken} is damaged")
            try:
                log.add(_read_record(json.loads(line), log.header) or log.header)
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
        header = _build(Header, values)
        if header.timeline_version > TIMELINE_VERSION:
            raise InputError(f"{path}: timeline version {header.timeline_version} needs a newer uprez")
        return header
    except (ValueError, TypeError, KeyError, RecursionError) as error:
        raise InputError(f"{path} is not an uprez log; make one with play --log") from error


def _read_record(values: dict[str, Any], header: Header) -> Record | None:
    """Unknown types and keys are ignored, so that a later release may add some."""
    kind = next((kind for kind, name in _TYPES.items() if name == values["type"]), None)
    if kind is not SegmentRecord:
        return _build(kind, values) if kind else None
    segment = _build(SegmentRecord, values | {"batches": [_build(BatchRecord, batch) for batch in values["batches"]]})
    is_audio = header.audio_only or (header.browser and segment.width == segment.height == 0)
    sides = () if is_audio else (segment.width, segment.height)
    if min([segment.fps, *sides]) <= 0 or any(not 1 <= batch.scale <= MAX_SCALE for batch in segment.batches):
        raise ValueError("a rate or a size is out of range")
    if len(segment.ticks) not in (0, segment.frames) or any(type(n) is not int or n < 1 for n in segment.ticks):
        raise ValueError("the ticks do not fit the frames")
    return segment


def _build(kind: type[_Record], values: dict[str, Any]) -> _Record:
    known = {each.name: each.type for each in fields(kind) if each.name in values}  # type: ignore[arg-type]
    for name, wanted in known.items():
        if wanted in (int, float, str) and not isinstance(values[name], (int, float) if wanted is float else wanted):
            raise TypeError(name)
    return kind(**{name: values[name] for name in known})
