"""What `enhance` may be asked for."""

import re
from dataclasses import dataclass

from uprez_content.codecs.file_encoding import PRESETS, Encoding
from uprez_content.codecs.table import CODECS, EFFORTS
from uprez_content.media.frame import Size
from uprez_content.media.video.deinterlacing import DEINTERLACE_MODES
from uprez_content.system.errors import InputError
from uprez_content.system.validation import check_choice, check_integer, check_number, check_size

LEAST_SIDE, MOST_SIDE = 16, 16384
NAMED_SIDES = {"4k": 2160, "8k": 4320}


@dataclass(frozen=True)
class EnhanceSettings:
    size: int | Size | str | None = None
    """The short side (1080 or "1080p"), or the width and height ((1920, 1080) or "1920x1080"). None is the model's."""
    codec: str = "h264"
    crf: float | None = None
    effort: str = "normal"
    """Chooses the encoder's preset, and the model where that is `auto`."""
    start_s: float = 0.0
    duration_s: float | None = None
    force: bool = False
    """Replace a file that uprez did not write, rather than set it aside."""
    deinterlace: str | None = None
    """One of `DEINTERLACE_MODES`. With None, interlaced video gets one frame for two fields."""
    denoise: bool = False
    crop: str | None = None
    """`auto` for the black bars, or `W:H:X:Y` in the picture as it is shown."""

    def __post_init__(self) -> None:
        if isinstance(self.target, tuple | list):
            check_size("size", self.target, LEAST_SIDE, MOST_SIDE)
        else:
            check_integer("size", self.target, LEAST_SIDE, MOST_SIDE, optional=True)
        check_choice("codec", self.codec, PRESETS)
        check_number(f"crf for {self.codec}", self.crf, *CODECS[self.codec].crf_range, optional=True)
        check_choice("effort", self.effort, EFFORTS)
        check_number("start", self.start_s, 0)
        check_number("duration", self.duration_s, above=0, optional=True)
        check_choice("deinterlace", self.deinterlace, DEINTERLACE_MODES, optional=True)
        _ = self.crop_box

    @property
    def crop_box(self) -> tuple[int, ...] | None:
        if self.crop in (None, "auto"):
            return None
        box = (
            tuple(map(int, str(self.crop).split(":")))
            if re.fullmatch(r"([0-9]{1,5}:){3}[0-9]{1,5}", str(self.crop))
            else ()
        )
        if not box or min(box[:2]) < LEAST_SIDE or any(number % 2 for number in box):
            raise InputError(f"crop must be auto, or W:H:X:Y in even numbers such as 704:480:8:0, not {self.crop!r}")
        return box

    @property
    def restoration(self) -> tuple[object, ...]:
        """Empty if none is asked for."""
        wishes = self.deinterlace, self.denoise, self.crop
        return wishes if any(wishes) else ()

    @property
    def target(self) -> int | Size | None:
        """`size` in numbers."""
        return _parse_size(self.size) if isinstance(self.size, str) else self.size

    @property
    def encoding(self) -> Encoding:
        return Encoding(self.codec, PRESETS[self.codec][self.effort], self.crf)


def _parse_size(text: str) -> int | Size:
    if match := re.fullmatch(r"([0-9]{1,9})(?:p?|x([0-9]{1,9}))", text.lower()):
        return (int(match[1]), int(match[2])) if match[2] else int(match[1])
    if text.lower() in NAMED_SIDES:
        return NAMED_SIDES[text.lower()]
    raise InputError(f"size must be a short side such as 1080p, or a width and height such as 1920x1080, not {text!r}")
