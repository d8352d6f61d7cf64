"""All that the player and the server know of variants. Only the ends of a call and its relay import anything else."""

from collections.abc import Callable, Iterator
from typing import Protocol

from uprez_content.media.frame import Frame
from uprez_content.variants.call.protocol import PASSWORD_HEADER as PASSWORD_HEADER
from uprez_content.variants.hiding.container import MAGIC
from uprez_content.variants.hiding.playback import PlayableSegment

EXTRA_FILES = ("roi.json", "picture.png")
"""What a variant publishes in its folder although no playlist names it."""

Overlay = Callable[[Frame], Frame]
"""Draws on a copy of the frame that it was made for, at whatever size that frame is shown."""


class Annotator(Protocol):
    def annotate(self, frame: Frame) -> Overlay | None:
        """None if the frame has nothing to mark. It may take longer than a frame lasts."""


class VariantSegment(Protocol):
    """A segment in a variant's own codec. It starts with a keyframe, and its times are on the stream's clock."""

    times_s: list[float]
    frame_s: float
    aac_configuration: bytes
    aac_packets: list[tuple[float, bytes]]

    def frames(self) -> Iterator[Frame]: ...


def open_variant_segment(data: bytes) -> VariantSegment | None:
    """None for a standard container. Damage raises `StreamError`, here or from `frames`."""
    return PlayableSegment(data) if data.startswith(MAGIC) else None


def plays_in_browsers(variant: str) -> bool:
    return variant != "hiding"
