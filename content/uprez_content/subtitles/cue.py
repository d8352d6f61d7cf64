"""A cue and a track of cues, whatever format they came from."""

import html
import re
from collections.abc import Iterable
from dataclasses import dataclass

TOP = "line:0"

_STYLE_TAG = re.compile(r"</?[biu]>")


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


def in_order(cues: Iterable[Cue]) -> tuple[Cue, ...]:
    """By start time, without those that are blank or last no time, and without repeats (ASS draws in layers)."""
    visible = (cue for cue in cues if cue.end_s > cue.start_s and cue.text.strip())
    return tuple(sorted(dict.fromkeys(visible), key=lambda cue: cue.start_s))


def text_at(cues: Iterable[Cue], time_s: float) -> str:
    """The lines to show at a time; empty if there are none."""
    return "\n".join(cue.text for cue in cues if cue.start_s <= time_s < cue.end_s)
