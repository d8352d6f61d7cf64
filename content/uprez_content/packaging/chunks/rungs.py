"""Have every chunk of every rung encoded, and join the chunks, with the audio, into the rungs' files."""

import contextlib
import logging
import statistics
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from uprez_content.codecs.audio import AudioEncoder
from uprez_content.encode.fragmenter import FragmentMuxer
from uprez_content.encode.ladder import RungPlan
from uprez_content.encode.meter import Measuring, Scores, affordable_model
from uprez_content.encode.rung_encoder import RungEncoder, VideoCoding
from uprez_content.media.audio.samples import AudioCursor, aligned_audio
from uprez_content.packaging.chunks.encoding import Encode
from uprez_content.packaging.chunks.job import Job
from uprez_content.packaging.hinting import hint_frames, unsampled
from uprez_content.packaging.plan.first_pass import spread
from uprez_content.packaging.plan.measured import MeasuredPlan
from uprez_content.packaging.plan.rate_control import MAX_RETRIES, RateControl, waves
from uprez_content.packaging.plan.segments import Chunk, Layout
from uprez_content.packaging.settings import PackageSettings
from uprez_content.title.manifest import Measurement
from uprez_content.title.playlists import WrittenRung

SCORED_FRAMES = 40
RATE_TOLERANCE = 0.1
RETRIES_SHARE = 0.04
"""Of the progress."""

logger = logging.getLogger(__name__)


class Rung:
    def __init__(self, job: Job, layout: Layout, plan: RungPlan, settings: PackageSettings) -> None:
        info = job.info
        preset = plan.preset(info.fps, settings.effort)
        self.plan = plan
        self.coding = VideoCoding(
            plan.family, preset, plan.size, info.picture_format, info.fps, layout.keyframe_interval, plan.content
        )
        self.control = (
            RateControl(layout, float(info.fps), plan.budget, plan.curves)
            if isinstance(plan, MeasuredPlan) and plan.budget
            else None
        )
        self.encodes: dict[Chunk, Encode] = {}
        """The latest of each chunk."""
        self.scores: Scores = defaultdict(dict)
        self._layout = layout
        self._hints = settings.hints
        self._model = affordable_model(plan.size, info.fps)
        self._shown = spread(range(info.frames), min(SCORED_FRAMES, 1 + info.frames // 10)) if plan.budget else ()

    def plan_chunks(self, numbers: Sequence[int]) -> None:
        chunks = [self._layout.chunks[number] for number in numbers]
        crfs = self.control.crfs(numbers) if self.control else [(self.plan.crf,)] * len(chunks)
        for chunk, own in zip(chunks, crfs, strict=True):
            gain, vmaf = hint_frames(self._layout, chunk) if self._hints else ((), ())
            spans = sorted({each.start for each in (*chunk.runs, *self._layout.segments) if each.start in chunk.frames})
            measuring = Measuring(
                tuple(at for at in self._shown if at in chunk.frames),
                self._model,
                gain,
                vmaf,
                spans=tuple(spans),
                strength=unsampled(spans, chunk.frames.stop, gain) if self._hints else (),
            )
            self.encodes[chunk] = Encode(self.coding, own, None if self.control else self.plan.cap_bps, measuring)

    def with_measurement(self, written: WrittenRung) -> WrittenRung:
        if not (self.control and self.plan.budget):
            return written
        target_bps = self.plan.budget.total_bps
        if written.average_bps > (1 + RATE_TOLERANCE) * target_bps:
            rates_kbps = written.average_bps / 1000, target_bps / 1000
            logger.warning("%s takes %.0f kbit/s: it cannot be compressed to %g", written.name, *rates_kbps)
        vmaf_neg, xpsnr = (round(statistics.fmean(self.scores[name].values()), 1) for name in ("vmaf_neg", "xpsnr"))
        return replace(
            written, measured=Measurement(target_bps, round(self.control.mean_crf, 1), vmaf_neg, self._model, xpsnr)
        )


def encode_chunks(job: Job, layout: Layout, rungs: Sequence[Rung]) -> None:
    is_measured = any(rung.control for rung in rungs)
    for wave in waves(layout) if is_measured else [range(len(layout.chunks))]:
        frames = sum(len(layout.chunks[number].frames) for number in wave)
        with job.part((1 - RETRIES_SHARE) * frames / job.info.frames):
            _encode_round(job, layout, dict.fromkeys(rungs, wave))
    for _ in range(MAX_RETRIES):
        with job.part(RETRIES_SHARE / 2):
            _encode_round(
                job, layout, {rung: again for rung in rungs if rung.control and (again := rung.control.to_retry())}
            )


def _encode_round(job: Job, layout: Layout, wanted: Mapping[Rung, Sequence[int]]) -> None:
    encodes: dict[Chunk, list[Encode]] = defaultdict(list)
    for rung, numbers in wanted.items():
        rung.plan_chunks(numbers)
        for chunk in (layout.chunks[number] for number in numbers):
            encodes[chunk].append(rung.encodes[chunk])
    job.encode(encodes)
    for rung, numbers in wanted.items():
        for number in numbers if rung.control else ():
            assert rung.control
            encoded = job.encoded(chunk := layout.chunks[number], rung.encodes[chunk])
            rung.control.report(number, [encoded.bytes_of(run) for run in chunk.runs])


def write_rungs(job: Job, layout: Layout, rungs: Sequence[Rung], folder: Path) -> list[WrittenRung]:
    """It also gathers each rung's scores."""
    info, starts = job.info, {segment.start for segment in layout.segments}
    kinds = [(rung.plan.family.audio, rung.plan.audio_bps) for rung in rungs]
    encoders = {kind: AudioEncoder(*kind) for kind in kinds if info.audio_index is not None}
    audio = AudioCursor(aligned_audio(info))
    with contextlib.ExitStack() as stack:
        muxers = []
        for rung, kind in zip(rungs, kinds, strict=True):
            first = rung.encodes[layout.chunks[0]]
            with contextlib.closing(RungEncoder(rung.coding, first.crfs[0], first.cap_bps)) as template:
                muxers.append(FragmentMuxer(folder / rung.plan.name, info.fps, template, encoders.get(kind)))
            stack.callback(muxers[-1].abandon)
        for chunk in layout.chunks:
            job.report(chunk.frames.start / info.frames)
            results = [job.encoded(chunk, rung.encodes[chunk]) for rung in rungs]
            samples = audio.until(float((chunk.frames.start + len(results[0].pts)) / info.fps)) if encoders else None
            heard = {
                kind: encoder.encode(samples) + (encoder.encode(None) if chunk.is_last else [])
                for kind, encoder in encoders.items()
            }
            for rung, kind, muxer, encoded in zip(rungs, kinds, muxers, results, strict=True):
                for packet in encoded.packets(rung.plan.family.reorder_frames):
                    muxer.mux_video(packet, starts_segment=layout.is_grid or packet.pts in starts)
                for part in heard.get(kind, ()):
                    muxer.mux_audio(part)
                for name, values in encoded.scores.items():
                    rung.scores[name] |= values
        return [rung.with_measurement(muxer.finish(rung.plan.size)) for rung, muxer in zip(rungs, muxers, strict=True)]
