"""The first pass of a measured ladder: quick, small encodes that show how each shot's quality follows its bits."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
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
from uprez_content.packaging.chunks.encoding import Encode, Encoded, encode_frames
from uprez_content.packaging.chunks.job import Job, Task
from uprez_content.packaging.chunks.resume import Result
from uprez_content.packaging.plan.allocation import Curves, Floats, crf_steps
from uprez_content.packaging.plan.segments import Chunk, Layout
from uprez_content.quality.pixel import mse
from uprez_content.system.progress import Tick

SIDE = 270
LOG_RATES = (-0.7, 0.1, 1.0)
"""Of its encodes, on the family's scale."""
SCORED_EVERY, SCALED_PER_RUN = 7, 2
SLOPE_RANGE = (0.1, 4)
"""How much faster or slower than the family's table says a shot's bytes are believed to follow the CRF."""


@dataclass(frozen=True)
class FirstPass:
    family: CodecFamily
    layout: Layout
    log_bytes: Floats
    log_errors: Floats
    """Both are [run][encode]. An error is a mean square of luma."""
    scaling_errors: dict[Size, Floats]
    """[run]: what shrinking to a size and enlarging again loses, with no coding."""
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


def run_first_pass(job: Job, layout: Layout, family: CodecFamily, sizes: Sequence[Size]) -> FirstPass:
    info = job.info
    size = size_at(info.picture_format.size, min(SIDE, *info.picture_format.size))
    coding = VideoCoding(
        family, family.presets["first pass"], size, info.picture_format, info.fps, layout.keyframe_interval
    )
    tasks = [
        Task([("first pass", chunk)], partial(_measure, job.source, chunk, coding, sizes), len(chunk.frames))
        for chunk in layout.chunks
    ]
    job.run(tasks)
    runs = [run for task in tasks for run in job.result(task.keys[0]).fields]
    sizes_bytes, errors, scaling, frame_bytes = zip(*runs, strict=True)
    by_size = dict(zip(sizes, np.array(scaling).T, strict=True))
    return FirstPass(family, layout, np.log(sizes_bytes), np.log(errors), by_size, np.concatenate(frame_bytes).tolist())


def spread(frames: range, count: int) -> range:
    """An odd step meets both the frames that others refer to and those that none does, whose quality differs."""
    step = max(1, len(frames) // count - 1) | 1
    return frames[min(step // 2 + 1, len(frames) - 1) :: step][:count]


def _measure(
    source: FileReference, chunk: Chunk, coding: VideoCoding, sizes: Sequence[Size], tick: Tick
) -> list[Result]:
    scored = {run: spread(run, max(2, len(run) // SCORED_EVERY)) for run in chunk.runs}
    scaled = {run: spread(run, SCALED_PER_RUN) for run in chunk.runs}
    losses: dict[int, list[float]] = {}

    def shrunk(index: int, frame: Frame) -> Frame:
        if any(index in frames for frames in scaled.values()):
            whole = shrink(frame, viewing_size(frame.size))
            losses[index] = [mse(whole.y, resize_plane(shrink(whole, size).y, whole.size)) for size in sizes]
        return shrink(frame, coding.size)

    measuring = Measuring(coding=tuple(index for frames in scored.values() for index in frames))
    crfs = [(coding.family.crf_for(log_rate),) * len(chunk.runs) for log_rate in LOG_RATES]
    encodes = [Encode(coding, each, None, measuring, keeps_packets=False) for each in crfs]
    frames = map(shrunk, chunk.frames, islice(source.frames(chunk.frames.start, set()), len(chunk.frames)))
    results = list(map(Encoded.from_result, encode_frames(frames, replace(chunk, is_last=False), encodes, tick, set())))
    runs = [
        [
            [each.bytes_of(run) for each in results],
            [np.mean([255**2 / 10 ** (each.scores["coding_psnr"][at] / 10) for at in scored[run]]) for each in results],
            np.mean([losses[at] for at in scaled[run]], 0).tolist(),
            results[1].sizes_bytes[run.start - chunk.frames.start : run.stop - chunk.frames.start],
        ]
        for run in chunk.runs
    ]
    return [Result(runs)]
