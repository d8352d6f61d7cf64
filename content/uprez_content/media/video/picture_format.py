"""The size and colours that a video's frames are brought to."""

from dataclasses import dataclass, replace
from fractions import Fraction
from typing import NamedTuple

import av
import av.filter
import numpy as np

from uprez_content.media.frame import BT470BG, BT601, BT709, UNSPECIFIED, Size, matrix_of
from uprez_content.media.pyav import as_fraction
from uprez_content.media.timestamps.rules import CURRENT, Rules
from uprez_content.media.video.crop import NO_CROP, Crop, container_crop
from uprez_content.media.video.tone import HLG, PQ

HDR_TRANSFERS = (PQ, HLG)
BT2020_PRIMARIES = 9
UNTAGGED = (0, UNSPECIFIED, 3)  # with the two reserved codes
PAL_HEIGHTS = (288, 576)
FIELD_ASPECT = 2.5
"""An interlaced HEVC picture that is wider than this is one field: 4:3 at half its height is 2.67."""

# The signs of the display matrix's 2x2 part, and the filters that put such a picture upright.
_TURNS: dict[tuple[int, ...], tuple[tuple[str, str | None], ...]] = {
    (-1, 0, 0, 1): (("hflip", None),),
    (1, 0, 0, -1): (("vflip", None),),
    (-1, 0, 0, -1): (("hflip", None), ("vflip", None)),
    (0, 1, -1, 0): (("transpose", "clock"),),
    (0, -1, 1, 0): (("transpose", "cclock"),),
    (0, 1, 1, 0): (("transpose", "cclock_flip"),),
    (0, -1, -1, 0): (("transpose", "clock_flip"),),
}


class Fields(NamedTuple):
    """What is done about interlacing."""

    mode: str = "frame"
    """`frame` makes a frame of two fields and `field` of each, `telecine` restores film, and `off` does nothing."""
    parity: str | None = None
    """`tff` or `bff`: every picture is taken to be interlaced so, whatever its flags say."""
    frame_s: float = 0.0
    """Of the source, for the modes that change the rate."""

    @property
    def rate_factor(self) -> Fraction:
        return {"field": Fraction(2), "telecine": Fraction(4, 5)}.get(self.mode, Fraction(1))


FLAGGED_FIELDS = Fields()


@dataclass(frozen=True)
class PictureFormat:
    """The size and colours that every frame of one video is brought to, and what that takes."""

    size: Size
    matrix: int
    pixel_aspect: Fraction = Fraction(1)
    turn: tuple[tuple[str, str | None], ...] = ()
    primaries: int = BT709
    transfer: int = BT709
    coded_size: Size | None = None
    """The size of the pictures that `crop` and `pixel_aspect` are meant for."""
    crop: Crop = NO_CROP
    has_alpha: bool = False
    """Then pictures are laid over black."""
    single_fields: bool = False
    """Each picture is one field, and is stretched to a frame's height."""
    coded_aspect: Fraction | None = None
    """The decoder's own pixel shape, which `pixel_aspect` may override. If it is set, a change of it is followed."""
    fields: Fields = FLAGGED_FIELDS
    denoise_sigma: float = 0.0

    @classmethod
    def of(cls, picture: av.VideoFrame, pixel_aspect: Fraction | None) -> "PictureFormat":
        converted = needs_tone(picture) or picture.format.is_rgb
        matrix = BT709 if converted else matrix_of(picture.colorspace, (picture.width, picture.height))
        plain = cls((0, 0), matrix, pixel_aspect or Fraction(1), _turn_of(picture), *_colour_tags(picture, matrix))
        return replace(plain, size=plain.display_size(picture))

    @classmethod
    def of_stream(cls, picture: av.VideoFrame, stream: av.VideoStream, rules: Rules = CURRENT) -> "PictureFormat":
        plain = cls.of(picture, as_fraction(stream.sample_aspect_ratio))
        if not rules.reads_crop_and_alpha:
            return plain
        is_wide = picture.width * plain.pixel_aspect > FIELD_ASPECT * picture.height
        whole = replace(
            plain,
            coded_size=(picture.width, picture.height),
            crop=container_crop(stream),
            has_alpha=has_alpha(picture),
            single_fields=stream.codec_context.name == "hevc" and picture.interlaced_frame and is_wide,
        )
        return replace(whole, size=whole.display_size(picture))

    def for_picture(self, picture: av.VideoFrame, pixel_aspect: Fraction | None) -> "PictureFormat":
        """A picture of another size brings its own pixel shape, and the container's crop is not meant for it."""
        if self.coded_size in (None, (picture.width, picture.height)):
            has_changed = self.coded_aspect and pixel_aspect and pixel_aspect != self.coded_aspect
            return replace(self, pixel_aspect=pixel_aspect) if has_changed and pixel_aspect else self
        return replace(self, pixel_aspect=pixel_aspect or self.pixel_aspect, crop=NO_CROP)

    def cropped_size(self, picture: av.VideoFrame) -> Size:
        return picture.width - self.crop.left - self.crop.right, picture.height - self.crop.top - self.crop.bottom

    def display_size(self, picture: av.VideoFrame) -> Size:
        width, height = self.cropped_size(picture)
        width, height = even(width * self.pixel_aspect), even(2 * height if self.single_fields else height)
        return (height, width) if any(name == "transpose" for name, _ in self.turn) else (width, height)


def even(length: float | Fraction) -> int:
    """The nearest even length; an odd one loses its last pixel rather than gain one."""
    return max(2, 2 * int((length + 0.999) // 2))


def _turn_of(picture: av.VideoFrame) -> tuple[tuple[str, str | None], ...]:
    side = picture.side_data.get("DISPLAYMATRIX")
    if side is None:
        return ()
    corner = np.frombuffer(bytes(side), np.int32)[[0, 1, 3, 4]].astype(float)
    return _TURNS.get(tuple(int(sign) for sign in np.round(corner / max(1, np.abs(corner).max()))), ())


def _colour_tags(picture: av.VideoFrame, matrix: int) -> tuple[int, int]:
    """The primaries and transfer of the output. Untagged video gets the ones that go with its matrix."""
    if needs_tone(picture):
        return BT709, BT709
    usual_primaries = BT470BG if matrix == BT601 and picture.height in PAL_HEIGHTS else matrix
    primaries, transfer = int(picture.color_primaries), int(picture.color_trc)
    return usual_primaries if primaries in UNTAGGED else primaries, matrix if transfer in UNTAGGED else transfer


def has_alpha(picture: av.VideoFrame) -> bool:
    return len(picture.format.components) in (2, 4)


def needs_tone(picture: av.VideoFrame) -> bool:
    return picture.color_trc in HDR_TRANSFERS or picture.color_primaries == BT2020_PRIMARIES
