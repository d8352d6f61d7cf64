"""A cue and a track of cues, whatever format they came from."""

import html
import logging
import math
import re
from bisect import bisect_right
from collections.abc import Iterable
from dataclasses import dataclass, replace

TOP = "line:0"

UNTIMED_CUE_S = 5.0
"""A cue with no duration lasts until the next one, or this long."""
_STYLE_TAG = re.compile(r"</?[biu]>")

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class Cue:
    start_s: float
    end_s: float
    markup: str
    """WebVTT cue text. Its only tags are <b>, <i> and <u>; every other `<`, `>` and `&` is escaped."""
    settings: str = ""
    """WebVTT cue settings, such as `TOP`."""

    @property
    def text(self) -> str:
        """Plain text, in lines."""
        return html.unescape(_STYLE_TAG.sub("", self.markup))


@dataclass(frozen=True)
class SubtitleTrack:
    cues: tuple[Cue, ...]
    language: str | None = None
    """RFC 5646."""
    title: str | None = None
    default: bool = False
    forced: bool = False
    """It translates only what the audio's own listeners would not understand."""
    is_sdh: bool = False
    """For the deaf and hard of hearing: it describes sounds too."""
    is_automatic: bool = False
    """A model wrote it from the speech, and nobody has checked it."""


def in_order(cues: Iterable[Cue]) -> tuple[Cue, ...]:
    """By start time, without those that are blank or last no time, and without repeats (ASS draws in layers)."""
    visible = (cue for cue in cues if cue.end_s > cue.start_s and cue.text.strip())
    return tuple(sorted(dict.fromkeys(visible), key=lambda cue: cue.start_s))


def counted_in_order(cues: Iterable[Cue], source: str) -> tuple[Cue, ...]:
    """As `in_order`, with a warning of text that is lost. As in FFmpeg, a cue that ends before it starts is untimed."""
    ordered = sorted((cue for cue in cues if cue.text.strip()), key=lambda cue: cue.start_s)
    starts_s = [*(cue.start_s for cue in ordered), math.inf]
    mended = [
        replace(cue, end_s=min(cue.start_s + UNTIMED_CUE_S, starts_s[bisect_right(starts_s, cue.start_s)]))
        if cue.end_s < cue.start_s
        else cue
        for cue in ordered
    ]
    if instants := sum(cue.end_s == cue.start_s for cue in mended):
        logger.warning("%s: left out %d cues that last no time", source, instants)
    return in_order(mended)


def text_at(cues: Iterable[Cue], time_s: float) -> str:
    """The lines to show at a time; empty if there are none."""
    return "\n".join(cue.text for cue in cues if cue.start_s <= time_s < cue.end_s)
