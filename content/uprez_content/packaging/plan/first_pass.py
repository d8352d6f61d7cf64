"""The first pass of a measured ladder: quick, small encodes that show how each shot's quality follows its bits."""

import statistics
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from itertools import islice

import numpy as np

from uprez_content.codecs.families import CodecFamily
from uprez_content.encode.ladder import size_at
from uprez_content.encode.meter import Measuring
from uprez_content.encode.rung_encoder import VideoCoding
from uprez_content.encode.source import FileReference, viewing_size
from uprez_content.media.frame import Frame, Size
from uprez_content.media.scale import resize_plane, shrink
from uprez_content.packaging.chunks.encoding import Encode, encode_frames
from uprez_content.packaging.chunks.job import Job, Task
from uprez_content.packaging.chunks.store import Result
from uprez_content.packaging.costs import FIRST_PASS_CORES
from uprez_content.packaging.plan.allocation import Curves, Floats, crf_steps
from uprez_content.packaging.plan.layout import Chunk, Layout
from uprez_content.quality.pixel import mse
from uprez_content.system.progress import Tick

LOG_RATES = (-0.7, 0.1, 1.0)
"""Of its encodes, on the family's scale."""
SCORED_EVERY, SCALED_PER_SPAN = 7, 2
SLOPE_RANGE = (0.1, 4)
"""How much faster or slower than the family's table says a shot's bytes are believed to follow the CRF."""


@dataclass(frozen=True)
class FirstPass:
    family: CodecFamily
    layout: Layout
    log_bytes: Floats
    log_errors: Floats
    """Both are [span][encode]. An error is a mean square of luma."""
    scaling_errors: dict[Size, Floats]
    """[span]: what shrinking to a size and enlarging again loses, with no coding."""
    frame_bytes: Sequence[int]
    """In the middle encode."""

    def curves(self, size: Size, family: CodecFamily) -> Curves:
        """At any size and in either family, up to a factor on all the bytes."""
        crfs = crf_steps(family)
        log_rates = np.array([family.log_rate(crf) for crf in crfs])
        sizes_bytes = np.exp(_extended(self.log_bytes, log_rates, SLOPE_RANGE))
        errors = np.exp(-_extended(-self.log_errors, log_rates, (0, SLOPE_RANGE[1])))
        return Curves(crfs, sizes_bytes, errors + self.scaling_errors[size][:, None])


def _extended(measured: Floats, log_rates: Floats, slope_range: tuple[float, float]) -> Floats:
    """Lines from the middle encode through the other two."""
    slopes = np.clip(np.diff(measured) / np.diff(LOG_RATES), *slope_range)
    offsets = log_rates - LOG_RATES[1]
    extended: Floats = measured[:, 1:2] + offsets * np.where(offsets < 0, slopes[:, :1], slopes[:, 1:])
    return extended


@dataclass(frozen=True)
class MeasuredChunk(Result):
    sizes_bytes: list[list[int]]
    errors: list[list[float]]
    """Both are [span][encode]."""
    scaling_errors: list[list[float]]
    """[span][size]."""
    frame_bytes: list[int]


def run_first_pass(job: Job, layout: Layout, family: CodecFamily, sizes: Sequence[Size], side: int) -> FirstPass:
    info = job.info
    size = size_at(info.picture_format.size, min(side, *info.picture_format.size))
    coding = VideoCoding(
        family, family.presets["first pass"], size, info.picture_format, info.fps, layout.keyframe_interval
    )
    tasks = [
        Task(
            [f"first pass {chunk.frames.start}"],
            partial(_measure, job.source, chunk, coding, sizes),
            FIRST_PASS_CORES * len(chunk.frames) / float(info.fps),
        )
        for chunk in layout.chunks
    ]
    job.run(tasks)
    chunks = [job.result(task.names[0], MeasuredChunk) for task in tasks]
    return FirstPass(
        family,
        layout,
        np.log(np.concatenate([chunk.sizes_bytes for chunk in chunks])),
        np.log(np.concatenate([chunk.errors for chunk in chunks])),
        dict(zip(sizes, np.concatenate([chunk.scaling_errors for chunk in chunks]).T, strict=True)),
        [size_bytes for chunk in chunks for size_bytes in chunk.frame_bytes],
    )


def spread(frames: range, count: int) -> range:
    """An odd step meets both the frames that others refer to and those that none does, whose quality differs."""
    step = max(1, len(frames) // count - 1) | 1
    return frames[min(step // 2 + 1, len(frames) - 1) :: step][:count]


def _measure(
    source: FileReference, chunk: Chunk, coding: VideoCoding, sizes: Sequence[Size], tick: Tick
) -> list[MeasuredChunk]:
    scored = {span: spread(span, max(2, len(span) // SCORED_EVERY)) for span in chunk.spans}
    scaled = {span: spread(span, SCALED_PER_SPAN) for span in chunk.spans}
    losses: dict[int, list[float]] = {}

    def shrunk(index: int, frame: Frame) -> Frame:
        if any(index in frames for frames in scaled.values()):
            whole = shrink(frame, viewing_size(frame.size))
            losses[index] = [mse(whole.y, resize_plane(shrink(whole, size).y, whole.size)) for size in sizes]
        return shrink(frame, coding.size)

    measuring = Measuring(coding=tuple(index for frames in scored.values() for index in frames))
    crfs = [(coding.family.crf_for(log_rate),) * len(chunk.spans) for log_rate in LOG_RATES]
    encodes = [Encode(coding, chunk, each, None, measuring, keeps_packets=False) for each in crfs]
    frames = map(shrunk, chunk.frames, islice(source.frames(chunk.frames.start, set()), len(chunk.frames)))
    results = encode_frames(frames, encodes, tick, set())
    errors = [{at: 255**2 / 10 ** (db / 10) for at, db in each.scores["coding_psnr"]} for each in results]
    return [
        MeasuredChunk(
            [[each.bytes_of(span) for each in results] for span in chunk.spans],
            [[statistics.fmean(each[at] for at in scored[span]) for each in errors] for span in chunk.spans],
            [np.mean([losses[at] for at in scaled[span]], 0).tolist() for span in chunk.spans],
            results[1].sizes_bytes,
        )
    ]
