"""Have every chunk of every rung encoded, again where rate control asks for it."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from uprez_content.encode.budget import HELD_INDEX_BYTES
from uprez_content.encode.ladder import USUAL_SHARE_OF_CAP, SizePlan
from uprez_content.encode.meter import Measuring, affordable_model
from uprez_content.encode.rung_encoder import VideoCoding
from uprez_content.encode.stills import Pace
from uprez_content.media.probe import VideoInfo
from uprez_content.networks.catalog import scale_for
from uprez_content.packaging.chunks.audio import audio_coding
from uprez_content.packaging.chunks.encoding import Encode, Encoded, encoding_tasks
from uprez_content.packaging.chunks.hinting import hint_frames, text_frames, unsampled
from uprez_content.packaging.chunks.job import Job
from uprez_content.packaging.costs import EFFORTS
from uprez_content.packaging.plan.budgets import MeasuredPlan
from uprez_content.packaging.plan.first_pass import spread
from uprez_content.packaging.plan.layout import Chunk, Layout
from uprez_content.packaging.plan.rate_control import MAX_RETRIES, RateControl, waves
from uprez_content.packaging.settings import PackageSettings

LEAST_SCORED, TICKS_PER_SCORED, HELD_TICKS_PER_SCORED = 4, 150, 1500


class Rung:
    def __init__(
        self, info: VideoInfo, layout: Layout, plan: SizePlan | MeasuredPlan, settings: PackageSettings
    ) -> None:
        self.plan = plan
        self.coding = VideoCoding(
            plan.family, plan.preset, plan.size, info.picture_format, info.fps, layout.keyframe_interval, plan.content
        )
        self.model = affordable_model(plan.size, info.fps)
        self.is_asked_for = not settings.is_auto
        """The user gave its rate, and is told if it passes that."""
        self.encodes: dict[Chunk, Encode] = {}
        """The latest of each chunk."""
        self._layout = layout
        self._hints = settings.hints
        self._effort = EFFORTS[settings.effort]
        self.control: RateControl | None = None
        if isinstance(plan, SizePlan):
            self.audio = audio_coding(info, plan.family, USUAL_SHARE_OF_CAP * plan.cap_bps)
            self.shares_audio = False
            self.pace: Pace | None = None
            self.sent_share = 1.0
            self._scored = range(0)
        else:
            self.audio = plan.audio
            self.shares_audio = plan.shares_audio
            self.pace = plan.pace
            self.sent_share = plan.sent_share
            self.control = RateControl(layout, float(info.fps), plan.budget, plan.curves, plan.tolerance)
            ticks = HELD_TICKS_PER_SCORED if self.pace else TICKS_PER_SCORED
            self._scored = spread(
                range(info.frames), min(self._effort.scored_frames, LEAST_SCORED + info.frames // ticks)
            )

    def plan_chunks(self, numbers: Sequence[int]) -> list[Encode]:
        chunks = [self._layout.chunks[number] for number in numbers]
        crfs = self.control.crfs(numbers) if self.control else [(self.plan.crf,)] * len(chunks)
        cap_bps = self.plan.cap_bps if isinstance(self.plan, SizePlan) else None
        for chunk, own in zip(chunks, crfs, strict=True):
            clips = tuple(filter(self._layout.is_clip, chunk.spans))
            self.encodes[chunk] = Encode(
                self.coding,
                chunk,
                own,
                cap_bps,
                self._measuring(chunk),
                pace=self.pace,
                sent_share=self.sent_share,
                clips=clips,
            )
        return [self.encodes[chunk] for chunk in chunks]

    def _measuring(self, chunk: Chunk) -> Measuring:
        shown = tuple(at for at in self._scored if at in chunk.frames)
        starts = sorted({each.start for each in (*chunk.spans, *self._layout.segments) if each.start in chunk.frames})
        measuring = Measuring(shown, self.model, stretches=tuple(starts), is_lesson=self.pace is not None)
        if not self._hints:
            return measuring
        gain, vmaf = hint_frames(self._layout, chunk, self._effort)
        measuring = replace(measuring, vmaf=vmaf, text=text_frames(starts, chunk.frames.stop))
        if scale_for(self.plan.size) == 1:
            return measuring
        return replace(measuring, gain=gain, strength=unsampled(starts, chunk.frames.stop, gain))


def encode_chunks(job: Job, layout: Layout, rungs: Sequence[Rung]) -> None:
    is_measured = any(rung.control for rung in rungs)
    for wave in waves(layout) if is_measured else [range(len(layout.chunks))]:
        _encode_round(job, dict.fromkeys(rungs, wave))
    for _ in range(MAX_RETRIES):
        _encode_round(job, {rung: again for rung in rungs if rung.control and (again := rung.control.to_retry())})


def _encode_round(job: Job, wanted: Mapping[Rung, Sequence[int]]) -> None:
    encodes = {rung: rung.plan_chunks(numbers) for rung, numbers in wanted.items()}
    job.run(encoding_tasks(job.source, {each.name: each for own in encodes.values() for each in own}.values()))
    for rung, numbers in wanted.items():
        for number, encode in zip(numbers, encodes[rung], strict=True):
            if rung.control:
                encoded = job.result(encode.name, Encoded)
                index_bytes = HELD_INDEX_BYTES if rung.pace else 0
                rung.control.report(number, [encoded.bytes_of(span, index_bytes) for span in encode.chunk.spans])
