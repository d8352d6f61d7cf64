"""The hint file: what the packager measured, so that a player need not guess. Rungs are in the manifest's order."""

import json
from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from operator import itemgetter
from statistics import fmean
from typing import Any

from uprez_content.system.errors import InputError

FORMAT_VERSION = 1
GAIN_TICKS = 10
MAX_HINT_BYTES = 4 << 20
FULL_STRENGTH, MAX_STRENGTH = 64, 96
"""At full strength a network is applied as it was trained."""


@dataclass(frozen=True)
class RungHints:
    segment_bytes: Sequence[int]
    vmaf: Sequence[int]
    """For each segment, by bicubic, in tenths of a point."""
    vmaf_enhanced: Sequence[int]
    gain: Sequence[int]
    """For each `GAIN_TICKS` frames, luma PSNR over bicubic, in hundredths of a decibel."""
    strength: Sequence[tuple[int, int]] = ()
    """How strongly to apply a network, from each of these frames on. Older titles lack it."""
    text: Sequence[tuple[int, int]] | None = None
    """The same for the text models, which take the others' place where it is not 0. None if it was not measured."""

    def strength_at(self, frame: int) -> int:
        return _value_at(self.strength, frame) if self.strength else FULL_STRENGTH

    def text_strength_at(self, frame: int) -> int | None:
        return None if self.text is None else _value_at(self.text, frame) if self.text else 0

    def gain_db(self, first_frame: int, frames: int) -> float | None:
        blocks = self.gain[max(0, first_frame) // GAIN_TICKS : (first_frame + frames - 1) // GAIN_TICKS + 1]
        return sum(blocks) / len(blocks) / 100 if blocks else None


def _value_at(steps: Sequence[tuple[int, int]], frame: int) -> int:
    return steps[max(0, bisect_right(steps, frame, key=itemgetter(0)) - 1)][1]


@dataclass(frozen=True)
class RecentHints(RungHints):
    """A live show's hints come after its segments do, so the last few stand for whatever is played."""

    def strength_at(self, frame: int) -> int:
        return round(fmean(each for _, each in self.strength)) if self.strength else FULL_STRENGTH

    def gain_db(self, first_frame: int, frames: int) -> float | None:
        return fmean(self.gain) / 100 if self.gain else None


def recent_hints_from_bytes(data: bytes, rungs: int) -> list[RungHints]:
    return [RecentHints(**vars(each)) for each in hints_from_bytes(data, [None] * rungs)]


def hints_to_bytes(rungs: Sequence[RungHints]) -> bytes:
    return json.dumps({"version": FORMAT_VERSION, "rungs": list(map(asdict, rungs))}, separators=(",", ":")).encode()


def hints_from_bytes(data: bytes, segment_counts: Sequence[int | None]) -> list[RungHints]:
    try:
        fields = json.loads(data)
        if fields["version"] != FORMAT_VERSION:
            raise InputError(f"hint format {fields['version']!r} needs a newer uprez")
        return [
            RungHints(
                _integers(rung["segment_bytes"], 1, 1 << 32, count),
                _integers(rung["vmaf"], 0, 1000, count),
                _integers(rung["vmaf_enhanced"], 0, 1000, count),
                _integers(rung["gain"], -10_000, 10_000, len(rung["gain"])),
                _strengths(rung.get("strength", ())),
                None if rung.get("text") is None else _strengths(rung["text"]),
            )
            for rung, count in zip(fields["rungs"], segment_counts, strict=True)
        ]
    except (ValueError, TypeError, KeyError, RecursionError) as error:
        raise InputError("the hints are damaged, or do not fit this title") from error


def _strengths(pairs: Any) -> list[tuple[int, int]]:
    return sorted(
        (_integers([first], 0, 1 << 40, 1)[0], _integers([each], 0, MAX_STRENGTH, 1)[0]) for first, each in pairs
    )


def _integers(values: Any, least: int, most: int, count: int | None) -> list[int]:
    """With no `count`, one or more."""
    if len(values) != (max(1, len(values)) if count is None else count) or not all(
        type(value) is int and least <= value <= most for value in values
    ):
        raise ValueError("a list has the wrong length, or a value that is out of range")
    return list(values)
