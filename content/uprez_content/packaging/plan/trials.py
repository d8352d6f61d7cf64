"""Trial encodes of a title's excerpts: what a size and a CRF would cost over the whole title, and how it would look."""

import contextlib
import math
import statistics
import threading
from dataclasses import dataclass, replace
from functools import partial
from itertools import islice

import numpy as np

from uprez_content.codecs.families import CodecFamily
from uprez_content.encode.meter import Measuring, affordable_model
from uprez_content.encode.rung_encoder import VideoCoding
from uprez_content.encode.source import viewing_size
from uprez_content.media.scale import shrink
from uprez_content.media.video.spool import FrameSpool
from uprez_content.packaging.chunks.encoding import Encode, Encoded, encode_frames
from uprez_content.packaging.chunks.job import Job, Task
from uprez_content.packaging.costs import excerpt_cpu_s
from uprez_content.packaging.plan.allocation import UNSEEN_ERROR, WORST_SHARE, Curves, Floats, Steps
from uprez_content.packaging.plan.first_pass import FirstPass, spread
from uprez_content.packaging.plan.layout import MINI_GOP_FRAMES, Chunk
from uprez_content.packaging.plan.size_search import PSNR_SLOPE, Candidate, Trial
from uprez_content.system.progress import Tick

MIN_SCORED_FRAMES, MIN_SCORED_PER_EXCERPT = 6, 2
COMPRESSION = 0.5
"""Allocation gives a span about this power of the bytes a second that one CRF would."""
MAX_LOG_CUT = 0.7
WORST_WEIGHT = 0.15
"""How much the title's worst tenth counts, beside its mean."""


@dataclass(frozen=True)
class Excerpt:
    frames: range
    span: int
    log_cut: float
    """By how much it is compressed harder than at one CRF for all."""
    weight: int
    """How many times it was chosen."""


def log_cuts(first_pass: FirstPass) -> Floats:
    """A guess at the allocation, which depends on the size that is not chosen yet."""
    lengths, log_bytes = np.array([len(span) for span in first_pass.layout.spans]), first_pass.log_bytes[:, 1]
    typical = math.log(np.exp(log_bytes).sum() / lengths.sum())
    return np.asarray(np.clip(COMPRESSION * (log_bytes - np.log(lengths) - typical), -MAX_LOG_CUT, MAX_LOG_CUT))


def steps_at(curves: Curves, first_pass: FirstPass, family: CodecFamily, crf: float) -> Steps:
    """Where a trial at this CRF puts each span."""
    crfs = [family.crf_for(family.log_rate(crf) - cut) for cut in log_cuts(first_pass)]
    return np.asarray(np.abs(np.subtract.outer(crfs, curves.crfs)).argmin(1))


def choose_excerpts(first_pass: FirstPass, count: int) -> list[Excerpt]:
    """Evenly spread over the title's bits, not its time, so that black or still stretches get few or none."""
    spans = first_pass.layout.spans
    lengths = np.array([len(span) for span in spans])
    cuts = log_cuts(first_pass)
    spent = np.cumsum(first_pass.frame_bytes * np.repeat(np.exp(-cuts), lengths))
    chosen: dict[range, Excerpt] = {}
    for frame in np.searchsorted(spent, (np.arange(count) + 0.5) / count * spent[-1]).tolist():
        span = int(np.searchsorted(lengths.cumsum(), frame, "right"))
        mini_gop = max(0, min(frame - spans[span].start - 1, len(spans[span]) - 1 - MINI_GOP_FRAMES)) // MINI_GOP_FRAMES
        frames = spans[span][mini_gop * MINI_GOP_FRAMES :][: 1 + MINI_GOP_FRAMES]
        chosen[frames] = Excerpt(frames, span, float(cuts[span]), chosen[frames].weight + 1 if frames in chosen else 1)
    return list(chosen.values())


class Trials:
    """The excerpts are decoded when they are first needed, and wait in temporary files."""

    def __init__(self, job: Job, first_pass: FirstPass, excerpts: int) -> None:
        self._job = job
        self._first_pass = first_pass
        self._excerpts = choose_excerpts(first_pass, excerpts)
        self._spools: dict[range, FrameSpool] = {}
        self._stack = contextlib.ExitStack()
        self._lock = threading.Lock()

    def run(self, coding: VideoCoding, candidate: Candidate, crf: float) -> Trial:
        family, coding = coding.family, replace(coding, size=candidate.size, content=candidate.content)
        scored = max(MIN_SCORED_PER_EXCERPT, math.ceil(MIN_SCORED_FRAMES / len(self._excerpts)))
        model, encodes = affordable_model(coding.size, coding.fps), []
        for excerpt in self._excerpts:
            crfs = (family.crf_for(family.log_rate(crf) - excerpt.log_cut),)
            shown = tuple(spread(excerpt.frames, scored))
            measuring = Measuring(shown, model, text=shown[:1])
            encodes.append(Encode(coding, Chunk((excerpt.frames,)), crfs, None, measuring, keeps_packets=False))
        cpu_s = excerpt_cpu_s(self._job.info)
        self._job.run(
            [Task([each.name], partial(self._encode, each), cpu_s, coding.memory_bytes // 2) for each in encodes],
            here=True,
        )
        results = [self._job.result(each.name, Encoded) for each in encodes]
        weights = [excerpt.weight for excerpt in self._excerpts]
        scores = (
            statistics.fmean([statistics.fmean(each.scores_by_frame[name].values()) for each in results], weights)
            for name in ("vmaf_neg", "psnr", "xpsnr")
        )
        growth = statistics.fmean(map(self._growth, self._excerpts, results), weights)
        vmaf_neg, psnr, xpsnr = scores
        bias = self._bias_db(coding, crf) / PSNR_SLOPE
        return Trial(candidate, crf, growth * self._first_pass_bps(), vmaf_neg, psnr, xpsnr, bias)

    def _bias_db(self, coding: VideoCoding, crf: float) -> float:
        """What the whole title gains over the excerpts, going by the first pass.

        A still, detailed shot has few bits and so few excerpts, but it loses most in a small picture.
        """
        family, lengths = coding.family, np.array([len(span) for span in self._first_pass.layout.spans])
        curves = self._first_pass.curves(coding.size, family)
        steps = steps_at(curves, self._first_pass, family, crf)
        spans_db = -10 * np.log10(curves.errors[np.arange(len(steps)), steps] + UNSEEN_ERROR)
        frames_db = np.sort(np.repeat(spans_db, lengths))
        worst_db = frames_db[: math.ceil(WORST_SHARE * len(frames_db))].mean()
        sampled_db = statistics.fmean(
            [spans_db[each.span] for each in self._excerpts], [each.weight for each in self._excerpts]
        )
        return float((1 - WORST_WEIGHT) * frames_db.mean() + WORST_WEIGHT * worst_db - sampled_db)

    def _encode(self, encode: Encode, tick: Tick) -> list[Encoded]:
        chunk = encode.chunk
        if (spool := self._spools.get(chunk.frames)) is None:
            with self._lock:
                spool = self._spools[chunk.frames] = self._stack.enter_context(contextlib.closing(FrameSpool()))
            for frame in islice(self._job.source.frames(chunk.frames.start, set()), len(chunk.frames)):
                spool.append(shrink(frame, viewing_size(frame.size)))
        return encode_frames(iter(spool), [encode], tick, set())

    def _growth(self, excerpt: Excerpt, encoded: Encoded) -> float:
        """The bytes that its whole span would take, over those of the first pass after the same cut."""
        known, span = self._first_pass.frame_bytes, self._first_pass.layout.spans[excerpt.span]
        keyframe, *rest = encoded.sizes_bytes
        whole, part = (sum(known[frames.start + 1 : frames.stop]) for frames in (span, excerpt.frames))
        return (keyframe + sum(rest) * whole / max(1, part)) / (known[span.start] + whole) * math.exp(excerpt.log_cut)

    def _first_pass_bps(self) -> float:
        size_bytes = np.exp(self._first_pass.log_bytes[:, 1] - log_cuts(self._first_pass)).sum()
        return float(8 * size_bytes * self._job.info.fps / self._job.info.frames)

    def close(self) -> None:
        self._stack.close()
