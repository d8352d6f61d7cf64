"""Compress training clips as streams are compressed: by either codec, over the range of quality that rungs have."""

from collections.abc import Sequence
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from uprez_content.codecs.families import AV1, H264, CodecFamily
from uprez_content.codecs.round_trip import round_trip
from uprez_content.codecs.tuning import SCREEN, SHRUNK, UNTUNED, ContentTuning
from uprez_content.media.frame import Frame
from uprez_content.media.scale import sharpen

FPS, KEYFRAME_INTERVAL = Fraction(30), 120


class Compression(NamedTuple):
    family: CodecFamily
    preset: str
    crfs: tuple[int, int, int]
    """The least, the commonest and the most."""
    content: ContentTuning = UNTUNED

    def apply(self, frames: Sequence[Frame], crf: float) -> list[Frame]:
        """The frames as a viewer gets them."""
        sharpened = (sharpen(frame, self.content.sharpening_at(crf, self.family)) for frame in frames)
        options = self.family.options(
            crf, KEYFRAME_INTERVAL, None, self.preset, self.content.screen, self.content.sparse
        )
        return [frame for frame, _ in round_trip(sharpened, FPS, options, self.family.name)]


TITLE_AV1 = Compression(AV1, "7", (30, 52, 68), SHRUNK)
"""The packager sharpens a little before it codes AV1."""
PLAIN_AV1 = Compression(AV1, "7", (22, 46, 64))
X264 = Compression(H264, "slow", (18, 24, 36))
PLAIN_AV1_SHARE = 0.6


def compress_at_random(frames: Sequence[Frame], random: np.random.Generator, as_title: bool) -> list[Frame]:
    """Either as an AV1 title of ours, or as any other stream."""
    compression = TITLE_AV1 if as_title else PLAIN_AV1 if random.random() < PLAIN_AV1_SHARE else X264
    return compression.apply(frames, round(random.triangular(*compression.crfs), 1))


LESSON_AV1 = Compression(AV1, "7", (52, 62, 66), SCREEN._replace(sparse=True))
FINER_LESSON_AV1 = Compression(AV1, "8", (36, 52, 60), SCREEN)
LESSON_H264 = Compression(H264, "medium", (28, 37, 41), SCREEN)
LESSON_ODDS = {1: (0.7, 0.1, 0.17, 0.03), 2: (0.3, 0.15, 0.05, 0.5)}
"""By scale. Small lessons are mostly other people's, in plain H.264."""


def compress_as_lesson(frames: Sequence[Frame], random: np.random.Generator, scale: int) -> list[Frame]:
    compression = (LESSON_AV1, FINER_LESSON_AV1, LESSON_H264, X264)[random.choice(4, p=LESSON_ODDS[min(scale, 2)])]
    return compression.apply(frames, round(random.triangular(*compression.crfs), 1))
