"""Join the encoded chunks and the audio into a title's rungs."""

import contextlib
import logging
import math
import statistics
from collections import defaultdict
from dataclasses import dataclass, replace

from uprez_content.encode.fragmenter import Fragmenter
from uprez_content.encode.ladder import RatePlan
from uprez_content.encode.meter import Scores, text_model_for
from uprez_content.encode.source import viewing_size
from uprez_content.packaging.chunks.audio import EncodedAudio
from uprez_content.packaging.chunks.encoding import Encoded
from uprez_content.packaging.chunks.job import Job
from uprez_content.packaging.chunks.rungs import Rung
from uprez_content.packaging.plan.layout import Layout
from uprez_content.title.manifest import Measurement
from uprez_content.title.playlists import WrittenRung, WrittenTrack
from uprez_content.title.writer import TitleWriter

RATE_TOLERANCE = 0.1
FRAGMENT_BYTES, FRAGMENT_S = 6_000, 1.0
"""A long segment's fragments have so many bytes, or so many seconds of the rung's rate if that is more."""

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class JoinedRung:
    written: WrittenRung
    scores: Scores
    damaged: set[int]


def join_rung(job: Job, layout: Layout, rung: Rung, title: TitleWriter, rendition: WrittenTrack | None) -> JoinedRung:
    """`rendition` is the audio that it shares, if it does."""
    audio = None if rendition else rung.audio
    name, first = rung.plan.name, rung.encodes[layout.chunks[0]]
    fragmenter = Fragmenter(job.info.fps, audio.open() if audio else None, most_bytes=_fragment_bytes(layout, rung))
    with contextlib.closing(rung.coding.open(first.crfs[0], first.cap_bps)) as template:
        fragmenter.configure(template)
    fragmenter.add_audio(job.result(audio.name, EncodedAudio).packets() if audio else ())
    scores: Scores = defaultdict(dict)
    damaged: set[int] = set()
    starts, position = {segment.start for segment in layout.segments}, 0
    for chunk in layout.chunks:
        encoded = job.result(rung.encodes[chunk].name, Encoded)
        fragmenter.add_video(encoded.packets())
        for fragment in fragmenter.take(chunk.is_last):
            if fragment.is_independent and (layout.is_grid or position in starts):
                title.end_segment(name)
            title.add(name, fragment)
            position += round(fragment.duration_s * job.info.fps)
        damaged.update(encoded.damaged)
        for figure, values in encoded.scores_by_frame.items():
            scores[figure] |= values
    return JoinedRung(_with_measurement(title.end_rung(name, rung.plan.size, rendition), rung, scores), scores, damaged)


def _fragment_bytes(layout: Layout, rung: Rung) -> float:
    if layout.is_long and isinstance(rung.plan, RatePlan):
        return max(FRAGMENT_BYTES, FRAGMENT_S * rung.plan.budget.video_bps / 8)
    return math.inf


def _with_measurement(written: WrittenRung, rung: Rung, scores: Scores) -> WrittenRung:
    if not (rung.control and isinstance(rung.plan, RatePlan)):
        return written
    target_bps = rung.plan.budget.total_bps
    if rung.is_asked_for and written.average_bps > (1 + RATE_TOLERANCE) * target_bps:
        rates_kbps = written.average_bps / 1000, target_bps / 1000
        logger.warning("%s takes %.0f kbit/s: it cannot be compressed to %g", written.name, *rates_kbps)
    vmaf_neg, xpsnr = (round(statistics.fmean(scores[name].values()), 1) for name in ("vmaf_neg", "xpsnr"))
    crf = round(rung.control.mean_crf, 1)
    is_text = 2 * sum(map(bool, scores["text"].values())) > len(scores["text"])
    model = text_model_for(rung.plan.size, viewing_size(rung.coding.source.size)) if is_text else rung.model
    return replace(written, measured=Measurement(target_bps, crf, vmaf_neg, model, xpsnr))
