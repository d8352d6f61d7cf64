"""Trial encodes of a title's excerpts: what a size and a CRF would cost over the whole title, and how it would look."""

import contextlib
import math
from concurrent.futures import Executor
from dataclasses import replace
from functools import partial

from uprez_content.codecs.rung_encoder import RungEncoder, VideoCoding
from uprez_content.media.frame import Frame
from uprez_content.media.scale import shrink
from uprez_content.packaging.enhanced_quality import EnhancedQuality
from uprez_content.packaging.first_pass import Survey
from uprez_content.packaging.samples import Sample
from uprez_content.packaging.size_search import Candidate, Trial

MIN_SCORED_FRAMES, MIN_SCORED_PER_EXCERPT = 6, 2


def run_trial(survey: Survey, coding: VideoCoding, pool: Executor, candidate: Candidate, crf: float) -> Trial:
    coding = replace(coding, size=candidate.size, content=candidate.content)
    quality = EnhancedQuality(coding.size, coding.fps)
    size_bytes = sum(pool.map(partial(_try_excerpt, survey, coding, crf, quality), survey.excerpts))
    share = sum(survey.allocation.shares[segment] for segment in survey.excerpts)
    return Trial(candidate, crf, 8 * size_bytes / share / sum(survey.allocation.durations_s), quality.finish())


def _try_excerpt(
    survey: Survey, coding: VideoCoding, title_crf: float, quality: EnhancedQuality, segment: int
) -> float:
    """Gives `quality` some of its frames, and returns the bytes that its whole segment would take."""
    excerpt = survey.excerpts[segment]
    with contextlib.closing(RungEncoder(coding, survey.allocation.crf(segment, title_crf, coding.family))) as encoder:
        packets = encoder.encode_all(shrink(frame, coding.size) for frame in excerpt)
        decoder = encoder.open_decoder()
    scored = _spread(len(excerpt), max(MIN_SCORED_PER_EXCERPT, math.ceil(MIN_SCORED_FRAMES / len(survey.excerpts))))
    for index, picture in enumerate(picture for packet in [*packets, None] for picture in decoder.decode(packet)):
        if index in scored:
            before, source, after = (excerpt[min(max(index + step, 0), len(excerpt) - 1)].y for step in (-1, 0, 1))
            quality.add(Sample(index, before, source, after, Frame.from_av(picture).y))
    keyframe, *rest = (packet.size for packet in packets)
    return keyframe + sum(rest) * (survey.segment_frames[segment] - 1) / max(1, len(rest))


def _spread(frames: int, count: int) -> range:
    """An odd step meets both the frames that others refer to and those that none does, whose quality differs."""
    step = max(1, frames // count - 1) | 1
    return range(min(step // 2 + 1, frames - 1), frames, step)[:count]
