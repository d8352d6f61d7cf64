"""How a rung's total rate divides into audio, container and video."""

import math
from dataclasses import dataclass

from uprez_content.codecs.families import CodecFamily
from uprez_content.media.audio.samples import SAMPLE_RATE
from uprez_content.media.probe import VideoInfo
from uprez_content.system.errors import InputError

MIN_VIDEO_BPS, MIN_LESSON_BPS = 6_000, 1_000
# The sizes of fragmented MP4's boxes as FFmpeg writes them.
INIT_BYTES_PER_TRACK = 700
SEGMENT_BYTES, SEGMENT_BYTES_PER_TRACK = 32, 80
INDEX_FIELD_BYTES = 4
"""Each packet has a size in the index, and a reordered one a time offset too."""
HELD_INDEX_BYTES = 10
"""A held frame has a duration there too, and its share of a short fragment's boxes."""
MIN_INIT_SPREAD_S = 4.0
"""A player fetches the init segment once. In a very short title it must not take the video's whole share."""


@dataclass(frozen=True)
class Budget:
    total_bps: int
    audio_bps: float
    """Of the packets alone."""
    container_bps: float
    unused_bps: float = 0
    """What the total has beyond the source's own rate."""

    @property
    def video_bps(self) -> float:
        return self.total_bps - self.audio_bps - self.container_bps - self.unused_bps


def divide_rate(
    total_bps: int,
    family: CodecFamily,
    info: VideoInfo,
    fragments: int,
    rendition_bps: float | None = None,
    is_held: bool = False,
) -> Budget:
    """`rendition_bps` is the container of audio that is apart from the video. The index of held frames is left out."""
    with_audio = info.audio_index is not None
    packets_per_s = SAMPLE_RATE / family.audio.packet_samples if with_audio and rendition_bps is None else 0
    container_bps = fragment_bps(
        family, 0 if is_held else float(info.fps), packets_per_s, float(fragments * info.fps / info.frames)
    )
    init_bps = 8 * (1 + with_audio) * INIT_BYTES_PER_TRACK / max(info.duration_s, MIN_INIT_SPREAD_S)
    return Budget(
        total_bps,
        family.audio.rate_for(total_bps) if with_audio else 0,
        container_bps + init_bps + (rendition_bps or 0),
    )


def fragment_bps(family: CodecFamily, fps: float, audio_packets_per_s: float, fragments_per_s: float) -> float:
    fields_per_s = fps * (2 if family.reorder_frames else 1) + audio_packets_per_s
    fragment_bytes = SEGMENT_BYTES + (2 if audio_packets_per_s else 1) * SEGMENT_BYTES_PER_TRACK
    return 8 * (INDEX_FIELD_BYTES * fields_per_s + fragment_bytes * fragments_per_s)


def too_low(budget: Budget, least_video_bps: float, family: CodecFamily, info: VideoInfo) -> InputError:
    least_kbps = math.ceil((budget.audio_bps + budget.container_bps + least_video_bps) / 1000)
    audio = f", of which its audio takes {budget.audio_bps / 1000:.0f}k" if budget.audio_bps else ""
    return InputError(
        f"a rate of {budget.total_bps / 1000:g} kbit/s is too low for {info.path.name}: "
        f"in {family.name} it needs at least {least_kbps}k{audio}"
    )
