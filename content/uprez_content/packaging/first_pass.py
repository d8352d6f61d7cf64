"""The first pass of a measured ladder: how hard each segment is to code, and excerpts for trial encodes."""

import contextlib
import math
from dataclasses import dataclass
from itertools import chain

from uprez_content.codecs.families import CodecFamily
from uprez_content.codecs.rung_encoder import RungEncoder, VideoCoding
from uprez_content.media.probe import VideoInfo
from uprez_content.media.reader import constant_rate_frames
from uprez_content.media.scale import shrink
from uprez_content.media.spool import FrameSpool
from uprez_content.packaging.ladder import size_at
from uprez_content.packaging.rate_control import Allocation
from uprez_content.packaging.samples import viewing_size
from uprez_content.system.progress import Progress

SURVEY_SIDE = 180
EXCERPTS = {"fast": 4, "normal": 8, "best": 16}
MINI_GOP_FRAMES = 32
"""AV1 codes so many frames as one hierarchy. An excerpt is a keyframe and one of these, or more in a short title."""


@dataclass(frozen=True)
class Survey:
    segment_frames: list[int]
    allocation: Allocation
    excerpts: dict[int, FrameSpool]
    """The first frames of some segments, by segment."""


def survey_title(
    info: VideoInfo, family: CodecFamily, interval: int, effort: str, stack: contextlib.ExitStack, progress: Progress
) -> Survey:
    """The excerpts last as long as `stack`."""
    source = info.picture_format.size
    size = size_at(source, min(SURVEY_SIDE, *source))
    coding = VideoCoding(family, family.presets["survey"], size, info.picture_format, info.fps, interval)
    chosen, length = _choose_excerpts(info.frames, interval, EXCERPTS[effort])
    excerpts = {segment: stack.enter_context(contextlib.closing(FrameSpool())) for segment in chosen}
    segment_bytes: list[int] = []
    segment_frames: list[int] = []
    with contextlib.closing(RungEncoder(coding, family.usual_crf)) as encoder:
        for index, frame in enumerate(chain(constant_rate_frames(info), [None])):
            progress(f"Surveying {info.path.name}", index, info.frames)
            if frame and index // interval in excerpts and index % interval < length:
                excerpts[index // interval].append(shrink(frame, viewing_size(source)))
            for packet in encoder.encode(frame and shrink(frame, size)):
                if packet.is_keyframe:
                    segment_bytes.append(0)
                    segment_frames.append(0)
                segment_bytes[-1] += packet.size
                segment_frames[-1] += 1
    allocation = Allocation.of(segment_bytes, [float(frames / info.fps) for frames in segment_frames])
    return Survey(segment_frames, allocation, {segment: spool for segment, spool in excerpts.items() if len(spool)})


def _choose_excerpts(frames: int, interval: int, most: int) -> tuple[list[int], int]:
    """Evenly spread segments, and how many frames to take of each. A short last segment is passed over."""
    segments = max(1, math.floor(frames / interval + 0.5))
    count = min(segments, most)
    return [int((at + 0.5) * segments / count) for at in range(count)], 1 + MINI_GOP_FRAMES * (most // count)
