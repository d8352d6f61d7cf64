"""Read a subtitle file: SRT, WebVTT, ASS or SSA, known by its content rather than by its name."""

import re
import warnings
from collections.abc import Sequence
from pathlib import Path

import pysubs2

from uprez_content.media.language import language_tag
from uprez_content.subtitles.cue import Cue, SubtitleTrack, in_order
from uprez_content.subtitles.encoding import decode
from uprez_content.subtitles.markup import ass_cue, srt_cue
from uprez_content.subtitles.webvtt import SIGNATURE, parse_webvtt
from uprez_content.system.errors import InputError

MAX_FILE_BYTES = 64 << 20
"""An ASS file may carry fonts."""
FLAGS = {"forced", "default", "sdh", "cc"}
"""Words that may follow the language in a file's name."""

_SRT_TIME = r"(\d{1,2}):(\d{1,2}):(\d{1,2})(?:[.,:](\d{1,3}))?"
_SRT_TIMING = re.compile(rf"(?:^ *\d+ *\n)?^ *{_SRT_TIME} *--> *{_SRT_TIME}.*$", re.MULTILINE | re.ASCII)


def read_subtitles(path: Path, encoding: str | None = None) -> SubtitleTrack:
    """The language comes from the name, as in `film.fr.srt` or `film.pt-BR.forced.srt`."""
    if not path.is_file():
        raise InputError(f"{path}: no such subtitle file")
    if path.stat().st_size > MAX_FILE_BYTES:
        raise InputError(f"{path} is larger than the limit of {MAX_FILE_BYTES >> 20} MB for a subtitle file")
    language, flags = _from_name(path.stem)
    text = decode(path.read_bytes(), str(path), encoding, language)
    cues = in_order(_parse(re.sub(r"\r*\n|\r", "\n", text).replace("\ufeff", ""), path))
    if not cues:
        raise InputError(f"{path} holds no subtitles: it must be SRT, WebVTT or ASS text, with at least one cue")
    title = path.stem if language is None else "SDH" if flags & {"sdh", "cc"} else None
    return SubtitleTrack(cues, language, title, "default" in flags, "forced" in flags)


def _from_name(stem: str) -> tuple[str | None, set[str]]:
    words, flags = stem.split("."), set()
    while len(words) > 1 and words[-1].lower() in FLAGS:
        flags.add(words.pop().lower())
    tag = language_tag(words[-1]) or language_tag(re.split(r"[-_]", words[-1])[-1])
    is_major = tag and len(tag.partition("-")[0]) == 2  # the rest have codes such as `new` and `art`
    return tag if is_major else None, flags


def _parse(text: str, path: Path) -> Sequence[Cue]:
    if text.lstrip().startswith(SIGNATURE):
        parsed = parse_webvtt(text)
        _refuse_damage(path, parsed.damaged_lines)
        return parsed.cues
    if re.search(r"^\s*\[(Script Info|Events)\]", text, re.MULTILINE | re.IGNORECASE):
        return _parse_ass(text, path)
    return _parse_srt(text, path)


def _refuse_damage(path: Path, lines: Sequence[int]) -> None:
    if lines:
        raise InputError(f"{path}: the times on line {lines[0]} cannot be read")


def _parse_srt(text: str, path: Path) -> list[Cue]:
    """pysubs2's own reader takes a cue's last line for the next cue's number, and a damaged timing line for text."""
    timing_lines = (row for row in enumerate(text.split("\n"), 1) if re.match(r"\s*\d+:.*->", row[1]))
    _refuse_damage(path, [number for number, line in timing_lines if not _SRT_TIMING.match(line)])
    timings = list(_SRT_TIMING.finditer(text))
    ends = [*(timing.start() for timing in timings), len(text)][1:]
    return [
        srt_cue(_seconds(*timing.groups("0")[:4]), _seconds(*timing.groups("0")[4:]), text[timing.end() : end])
        for timing, end in zip(timings, ends, strict=True)
    ]


def _seconds(hours: str, minutes: str, seconds: str, fraction: str) -> float:
    return round(3600 * int(hours) + 60 * int(minutes) + float(f"{seconds}.{fraction}"), 3)


def _parse_ass(text: str, path: Path) -> list[Cue]:
    try:
        with warnings.catch_warnings(action="ignore"):  # they are about colours and margins, which are not used
            script = pysubs2.SSAFile.from_string(text, "ssa" if "[v4 styles]" in text.lower() else "ass")
    except (pysubs2.Pysubs2Error, ValueError, IndexError, KeyError) as error:
        raise InputError(f"{path} is damaged ASS: {error}") from error
    spoken = (event for event in script if not event.is_comment)
    return [ass_cue(event.start / 1000, event.end / 1000, event.text, event.style, script.styles) for event in spoken]
