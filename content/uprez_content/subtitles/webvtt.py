"""Read and write WebVTT (W3C), with the X-TIMESTAMP-MAP header of HLS (RFC 8216 §3.5)."""

import re
from collections.abc import Iterable
from dataclasses import dataclass

from uprez_content.subtitles.cue import Cue, in_order
from uprez_content.subtitles.markup import from_tagged
from uprez_content.system.errors import InputError

SIGNATURE = "WEBVTT"
MPEG_TICKS_PER_S = 90_000

_TIME = r"-?(?:\d{1,6}:)?\d{1,3}:\d{1,2}(?:[.,]\d{1,9})?"
_TIMING = re.compile(rf"\s*({_TIME})\s*-->\s*({_TIME})(.*)", re.ASCII)
_SETTING = re.compile(r"(?:line|position|size|align|vertical):[\w.,%-]+", re.ASCII)


@dataclass(frozen=True)
class WebVtt:
    cues: tuple[Cue, ...]
    """With their times as written."""
    offset_s: float = 0.0
    """A cue's time plus this is the media's timestamp, in seconds. MPEG-TS timestamps wrap at 2**33 ticks."""
    damaged_lines: tuple[int, ...] = ()
    """The numbers of the timing lines that could not be read, whose cues are left out."""
    as_written: tuple[Cue, ...] = ()
    """With those that `cues` lacks, since they show nothing."""


def parse_segment(data: bytes) -> WebVtt:
    """A segment of a subtitle rendition, which is always UTF-8."""
    return parse_webvtt(data.decode("utf-8-sig", errors="replace"))


def parse_webvtt(text: str) -> WebVtt:
    lines = re.split(r"\r\n|\r|\n", text)
    if not text.lstrip().startswith(SIGNATURE):
        raise InputError(f"the subtitles are not WebVTT: they do not start with {SIGNATURE}")
    timing_rows = [row for row, line in enumerate(lines) if "-->" in line]
    cues, damaged = [], []
    for row, next_row in zip(timing_rows, [*timing_rows, len(lines)][1:], strict=True):
        if timing := _TIMING.match(lines[row]):
            payload = "\n".join(lines[row + 1 : next_row])
            markup = from_tagged(re.split(r"(?:^|\n)\n", payload)[0])
            settings = " ".join(word for word in timing[3].split() if _SETTING.fullmatch(word))
            cues.append(Cue(_seconds(timing[1]), _seconds(timing[2]), markup, settings))
        else:
            damaged.append(row + 1)
    return WebVtt(in_order(cues), _offset_s(lines[: min(timing_rows, default=None)]), tuple(damaged), tuple(cues))


def _offset_s(header: Iterable[str]) -> float:
    mapping = next((line for line in header if line.startswith("X-TIMESTAMP-MAP")), "")
    ticks, local = re.search(r"MPEGTS:(\d{1,19})", mapping, re.ASCII), re.search(f"LOCAL:({_TIME})", mapping, re.ASCII)
    return (int(ticks[1]) / MPEG_TICKS_PER_S if ticks else 0.0) - (_seconds(local[1]) if local else 0.0)


def _seconds(timestamp: str) -> float:
    if timestamp.startswith("-"):
        return -_seconds(timestamp[1:])
    parts = reversed(timestamp.replace(",", ".").split(":"))
    return round(sum(float(part) * unit_s for part, unit_s in zip(parts, (1, 60, 3600), strict=False)), 3)


def _timestamp(time_s: float) -> str:
    seconds, milliseconds = divmod(round(time_s * 1000), 1000)
    return f"{seconds // 3600:02d}:{seconds // 60 % 60:02d}:{seconds % 60:02d}.{milliseconds:03d}"


def format_webvtt(cues: Iterable[Cue], offset_s: float = 0.0) -> str:
    header = f"{SIGNATURE}\nX-TIMESTAMP-MAP=MPEGTS:{round(offset_s * MPEG_TICKS_PER_S)},LOCAL:00:00:00.000\n"
    return "\n".join([header, *map(_cue_block, cues)]) + "\n"


def _cue_block(cue: Cue) -> str:
    timing = f"{_timestamp(cue.start_s)} --> {_timestamp(cue.end_s)} {cue.settings}"
    return f"{timing.rstrip()}\n{cue.markup}\n"
