"""What a user can ask of a live show."""

from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import NamedTuple

from uprez_content.codecs.families import CodecFamily, families_named
from uprez_content.encode.ladder import DEFAULT_LADDER, check_rates, check_sides
from uprez_content.system.errors import InputError
from uprez_content.system.validation import check_choice, check_number

SEGMENT_S = 4.0
"""Keyframes are dear on a thin link, so low delay comes from parts, and not from short segments."""
LESSON_SEGMENT_S = 10.0
"""Keyframes are most of what a lesson costs."""
CONTENTS = ("auto", "lesson", "camera")
WINDOW_RANGE_S = (1, 6 * 3600)
FPS_RANGE = (1, 120)
NO_AUDIO = "none"


class Latency(NamedTuple):
    part_s: float
    hold_back_s: float
    """How far behind the last part players stay."""
    buffer_s: float
    """x264's: a keyframe takes at most this long at the rung's rate."""
    x264_params: str
    svt_params: str
    look_ahead_s: float
    """A lesson's, for holding what does not change. Its encoders have none, since their frames may last a second."""


LATENCIES = {
    "low": Latency(0.5, 1.5, 0.8, "bframes=0:rc-lookahead=8", "hierarchical-levels=3:lookahead=0", 0.2),
    "normal": Latency(1.0, 6.0, 1.5, "rc-lookahead=40", "hierarchical-levels=4", 0.8),
}


class Grid(NamedTuple):
    fps: Fraction
    part_frames: int
    segment_parts: int

    @classmethod
    def of(cls, fps: Fraction, latency: Latency, is_lesson: bool = False) -> "Grid":
        """A part has an even number of frames, so that every second one can be left out."""
        part_frames = 2 * max(1, int(latency.part_s * fps / 2 + 0.02))
        return cls(fps, part_frames, max(1, round((LESSON_SEGMENT_S if is_lesson else SEGMENT_S) * fps / part_frames)))

    @property
    def part_s(self) -> float:
        return float(self.part_frames / self.fps)

    @property
    def segment_frames(self) -> int:
        return self.part_frames * self.segment_parts

    @property
    def segment_s(self) -> float:
        return self.part_s * self.segment_parts


@dataclass(frozen=True)
class LiveSettings:
    ladder: Sequence[int] = DEFAULT_LADDER
    rates: Sequence[float] = ()
    """One rung for each of these bits a second, at a size that suits the rate and the CPU."""
    codec: str = "h264"
    latency: str = "normal"
    window_s: float = 60.0
    """How far back viewers can go."""
    record: bool = False
    """Keep everything, as an ordinary title."""
    fps: float | None = None
    audio: str | int | None = None
    """The track, by language or by number from 1; or `none`."""
    hints: bool = True
    private: bool = False
    force: bool = False
    content: str = "auto"
    """A `lesson` gets held frames and speech coding. With `rates`, `auto` judges by the show's first frames."""

    def __post_init__(self) -> None:
        if isinstance(self.ladder, str):
            raise InputError("a live show cannot measure a ladder beforehand; give --rates, or the rungs' sizes")
        check_choice("the latency", self.latency, LATENCIES)
        check_choice("the content", self.content, CONTENTS)
        if self.content == "lesson" and not len(self.rates):
            raise InputError("a lesson's rungs keep its size, so they need rates; give --rates, such as 40k")
        check_number("the window in seconds", self.window_s, *WINDOW_RANGE_S)
        check_number("the frame rate", self.fps, *FPS_RANGE, optional=True)
        check_sides(self.ladder)
        check_rates(self.rates, self.ladder)
        _ = self.families

    @property
    def families(self) -> list[CodecFamily]:
        return families_named(self.codec or ("av1" if len(self.rates) else "h264"))
