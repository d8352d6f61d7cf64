"""Read a subtitle file, known by its content rather than by its name: SRT, WebVTT, ASS, SBV, or what FFmpeg reads."""

import contextlib
import io
import logging
import re
from collections.abc import Sequence
from pathlib import Path

import av

from uprez_content.subtitles.ass import parse_script, spoken_cues
from uprez_content.subtitles.cue import Cue, SubtitleTrack, counted_in_order
from uprez_content.subtitles.embedded import TrackReader
from uprez_content.subtitles.encoding import decode
from uprez_content.subtitles.markup import srt_cue
from uprez_content.subtitles.names import SDH_FLAGS, read_name
from uprez_content.subtitles.webvtt import SIGNATURE, parse_webvtt
from uprez_content.system.errors import InputError

MAX_FILE_BYTES = 64 << 20
"""An ASS file may carry fonts."""
OTHER_FORMATS = "sami,subviewer1,mpl2,jacosub,realtext,stl,vplayer,pjs,lrc"
"""FFmpeg's names. MicroDVD is not among them, since it counts in frames of a rate that it need not state."""

_TIME = r"(-?)(?:(\d{1,4}): ?)?(\d{1,2}): ?(\d{1,2})(?:[.,:] ?(\d{1,9}))?"
_SRT_TIMING = re.compile(rf"[ \t]*{_TIME}[ \t]*[-\u2013\u2014]+ ?>[ \t]*{_TIME}.*", re.ASCII)
_SBV_TIMING = re.compile(rf"[ \t]*{_TIME},{_TIME}[ \t]*", re.ASCII)
_DAMAGED_TIMING = re.compile(r"\s*-?\d+:.*->|.*-->\s*-?\d+:\d+:")

logger = logging.getLogger(__name__)


def read_subtitles(path: Path, encoding: str | None = None, video_stem: str = "") -> SubtitleTrack:
    """The language comes from what its name adds to the video's."""
    if not path.is_file():
        raise InputError(f"{path}: no such subtitle file")
    if path.stat().st_size > MAX_FILE_BYTES:
        raise InputError(f"{path} is larger than the limit of {MAX_FILE_BYTES >> 20} MB for a subtitle file")
    language, flags = read_name(path.stem, video_stem)
    text = decode(path.read_bytes(), str(path), encoding, language)
    parsed, damaged_lines = _parse(re.sub(r"\r*\n|\r", "\n", text).replace("\ufeff", ""), path)
    cues = counted_in_order(parsed, str(path))
    where = f"the times on line {damaged_lines[0]} cannot be read" if damaged_lines else ""
    if not cues:
        cause = where or "it must be SRT, WebVTT, ASS or SBV text, with at least one cue"
        raise InputError(f"{path} holds no subtitles: {cause}")
    if damaged_lines:
        logger.warning("%s: left out %d damaged cues; %s", path, len(damaged_lines), where)
    is_sdh = bool(flags & SDH_FLAGS)
    title = (path.stem if path.stem != video_stem else None) if language is None else "SDH" if is_sdh else None
    return SubtitleTrack(cues, language, title, "default" in flags, "forced" in flags, is_sdh)


def _parse(text: str, path: Path) -> tuple[Sequence[Cue], Sequence[int]]:
    """With the numbers of the lines whose times cannot be read."""
    if text.lstrip().startswith(SIGNATURE):
        parsed = parse_webvtt(text)
        return parsed.as_written, parsed.damaged_lines
    if re.search(r"^\s*\[(Script Info|Events)\]", text, re.MULTILINE | re.IGNORECASE):
        script = parse_script(text)
        cues, effects = spoken_cues(script.events, script.styles)
        if effects:
            logger.warning("%s: left out %d karaoke effects", path, effects)
        return cues, script.damaged_lines
    lines = text.split("\n")
    for timing in (_SRT_TIMING, _SBV_TIMING):
        if any(map(timing.fullmatch, lines)):
            return _parse_blocks(lines, timing)
    cues = list(_by_ffmpeg(text, path))
    return cues, [] if cues else [number for number, line in enumerate(lines, 1) if _DAMAGED_TIMING.match(line)]


def _parse_blocks(lines: list[str], timing: re.Pattern[str]) -> tuple[list[Cue], list[int]]:
    """pysubs2's own reader takes a cue's last line for the next cue's number, and a damaged timing line for text."""
    rows = [row for row, line in enumerate(lines) if timing.fullmatch(line) or _DAMAGED_TIMING.match(line)]
    cues, damaged = [], []
    for row, next_row in zip(rows, [*rows[1:], len(lines)], strict=True):
        is_numbered = timing is _SRT_TIMING and next_row < len(lines) and lines[next_row - 1].strip().isdecimal()
        if found := timing.fullmatch(lines[row]):
            times, text = found.groups(""), "\n".join(lines[row + 1 : next_row - is_numbered])
            cues.append(srt_cue(_seconds(*times[:5]), _seconds(*times[5:]), text.replace("[br]", "\n")))
        else:
            damaged.append(row + 1)
    return cues, damaged


def _seconds(sign: str, hours: str, minutes: str, seconds: str, fraction: str) -> float:
    time_s = round(3600 * int(hours or 0) + 60 * int(minutes) + float(f"{seconds}.{fraction}"), 3)
    return -time_s if sign else time_s


def _by_ffmpeg(text: str, path: Path) -> Sequence[Cue]:
    options = {"format_whitelist": OTHER_FORMATS}
    with (
        contextlib.suppress(av.FFmpegError),
        av.open(io.BytesIO(text.encode()), "r", container_options=options) as file,
    ):
        for stream in file.streams.subtitles:
            reader = TrackReader(stream, str(path))
            for packet in (packet for packet in file.demux(stream) if packet.size):
                reader.add(packet)
            return list(reader.cues())
    return []
