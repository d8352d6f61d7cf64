"""Read ASS and SSA as libass does: each section's `Format:` line says which fields its lines have."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from pysubs2 import Alignment, SSAStyle

from uprez_content.subtitles.cue import Cue
from uprez_content.subtitles.markup import ass_cue

USUAL_EVENT = "layer,start,end,style,name,marginl,marginr,marginv,effect,text"
USUAL_STYLE = (
    "name,fontname,fontsize,primarycolour,secondarycolour,outlinecolour,backcolour,bold,italic,underline,strikeout,"
    "scalex,scaley,spacing,angle,borderstyle,outline,shadow,alignment,marginl,marginr,marginv,encoding"
)
SSA_TOP, ASS_TOP = ("5", "6", "7"), ("7", "8", "9")
_TIME = re.compile(r"(-?)(\d{1,6}):(\d{1,6}):(\d{1,6})(?:[.:,](\d{1,9}))?", re.ASCII)


class Event(NamedTuple):
    start_s: float
    end_s: float
    style: str
    effect: str
    text: str
    is_comment: bool = False


@dataclass
class Script:
    styles: dict[str, SSAStyle] = field(default_factory=dict)
    events: list[Event] = field(default_factory=list)
    damaged_lines: list[int] = field(default_factory=list)


def parse_script(text: str) -> Script:
    script, names, top = Script(), list[str](), ASS_TOP
    for number, line in enumerate(map(str.strip, text.split("\n")), 1):
        kind, _, rest = line.partition(":")
        kind = kind.strip().lower()
        if re.fullmatch(r"\[[\w +]+\]", line):
            names, top = [], SSA_TOP if kind == "[v4 styles]" else ASS_TOP
        elif kind == "format":
            names = [name.strip().lower() for name in rest.split(",")]
        elif kind == "style":
            fields = _fields(rest, names or USUAL_STYLE.split(","))
            script.styles[fields.get("name", "").lstrip("*")] = _style(fields, top)
        elif kind in ("dialogue", "comment"):
            fields = _fields(rest, names or USUAL_EVENT.split(","))
            start_s, end_s = (_seconds(fields.get(name, "")) for name in ("start", "end"))
            if start_s is None or end_s is None or "text" not in fields:
                script.damaged_lines += [number] * (kind == "dialogue")
            else:
                style, effect = fields.get("style", "").lstrip("*"), fields.get("effect", "")
                script.events.append(Event(start_s, end_s, style, effect, fields["text"], kind == "comment"))
    return script


def _fields(line: str, names: list[str]) -> dict[str, str]:
    return dict(zip(names, map(str.strip, line.split(",", len(names) - 1)), strict=False))


def _style(fields: Mapping[str, str], top: Sequence[str]) -> SSAStyle:
    bold, italic, underline = (fields.get(name, "0") not in ("0", "") for name in ("bold", "italic", "underline"))
    alignment = Alignment.TOP_CENTER if fields.get("alignment") in top else Alignment.BOTTOM_CENTER
    return SSAStyle(bold=bold, italic=italic, underline=underline, alignment=alignment)


def _seconds(text: str) -> float | None:
    if not (found := _TIME.fullmatch(text)):
        return None
    sign, hours, minutes, seconds, fraction = found.groups("0")
    return round((3600 * int(hours) + 60 * int(minutes) + float(f"{seconds}.{fraction}")) * (-1 if sign else 1), 3)


def spoken_cues(events: Sequence[Event], styles: Mapping[str, SSAStyle]) -> tuple[list[Cue], int]:
    """With the number of effects that are left out.

    A karaoke template turns a line into a comment, and draws each syllable as an `fx` event. The line is what is read.
    """
    effects = [event for event in events if event.effect.lower() == "fx" and not event.is_comment]
    spoken = (
        event
        for event in events
        if (event.effect.lower() == "karaoke" and effects if event.is_comment else event.effect.lower() != "fx")
    )
    return [ass_cue(each.start_s, each.end_s, each.text, each.style, styles) for each in spoken], len(effects)
