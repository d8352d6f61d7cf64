"""Encode one rung as the title's frames go by, mux it, and show samples of it to whoever measures it."""

from __future__ import annotations

import contextlib
import logging
import math
from collections.abc import Callable, Iterable
from dataclasses import replace
from pathlib import Path

import av

from uprez_content.codecs.audio import AudioEncoder
from uprez_content.codecs.rung_encoder import RungEncoder, VideoCoding
from uprez_content.media.frame import Frame
from uprez_content.media.scale import shrink
from uprez_content.media.spool import FrameSpool
from uprez_content.packaging.enhanced_quality import EnhancedQuality
from uprez_content.packaging.fragments import FragmentMuxer
from uprez_content.packaging.ladder import RungPlan
from uprez_content.packaging.rate_control import RateControl
from uprez_content.packaging.samples import Sample, Sampler
from uprez_content.packaging.source import Block
from uprez_content.title.hints import BLOCK_FRAMES
from uprez_content.title.manifest import Measurement
from uprez_content.title.playlists import WrittenRung

MAX_SCORED_FRAMES = 40
RATE_TOLERANCE = 0.1

logger = logging.getLogger(__name__)


class RungWriter:
    """One encoder runs through the whole title, at the plan's CRF and under its cap."""

    def __init__(self, folder: Path, plan: RungPlan, coding: VideoCoding, frames: int, with_audio: bool) -> None:
        self.plan = plan
        self._coding = coding
        self._audio = AudioEncoder(plan.family.audio, plan.audio_bps) if with_audio else None
        self.watchers: list[Callable[[Sample], None]] = []
        self._encoder = RungEncoder(coding, plan.crf, None if plan.target else plan.cap_bps)
        self._sampler = Sampler(self._encoder.open_decoder(), frames)
        self._muxer = FragmentMuxer(folder / plan.name, coding.fps, self._encoder, self._audio)

    def write(self, block: Block) -> None:
        for packet in self._audio.encode(block.samples) if self._audio else ():
            self._add_audio(packet)
        for index, frame in enumerate(block.frames, block.first):
            if self.watchers:
                self._sampler.add_source(index, frame)
            self._add_video(self._encode(shrink(frame, self.plan.size)))

    def _encode(self, frame: Frame | None) -> list[av.Packet[av.VideoStream]]:
        return self._encoder.encode(frame)

    def _add_audio(self, packet: av.Packet[av.AudioStream]) -> None:
        self._muxer.mux_audio(packet)

    def _add_video(self, packets: Iterable[av.Packet[av.VideoStream]]) -> None:
        for packet in packets:
            self._muxer.mux_video(packet)
            self._watch(packet)

    def _watch(self, packet: av.Packet[av.VideoStream] | None) -> None:
        for sample in self._sampler.add_packet(packet) if self.watchers else ():
            for watcher in self.watchers:
                watcher(sample)

    def finish(self) -> WrittenRung:
        for packet in self._audio.encode(None) if self._audio else ():
            self._add_audio(packet)
        self._add_video(self._encode(None))
        self._watch(None)
        return self._muxer.finish(self.plan.size)

    def close(self) -> None:
        self._muxer.abandon()
        self._encoder.close()


class MeasuredRungWriter(RungWriter):
    """Each segment is an encode of its own, so that rate control can choose its CRF and have it done again."""

    def __init__(self, folder: Path, plan: RungPlan, coding: VideoCoding, frames: int, with_audio: bool) -> None:
        super().__init__(folder, plan, coding, frames, with_audio)
        assert plan.target is not None
        self._target_bps = plan.target.budget.total_bps
        self._control = RateControl(plan.target, plan.family, plan.crf)
        self._segment, self._first, self._audio_bytes = FrameSpool(), 0, 0
        self._quality = EnhancedQuality(plan.size, coding.fps)
        self._blocks_per_score = math.ceil(frames / BLOCK_FRAMES / MAX_SCORED_FRAMES)
        self.watchers.append(self._score)

    def _score(self, sample: Sample) -> None:
        if sample.index // BLOCK_FRAMES % self._blocks_per_score == self._blocks_per_score // 2:
            self._quality.add(sample)

    def _add_audio(self, packet: av.Packet[av.AudioStream]) -> None:
        super()._add_audio(packet)
        self._audio_bytes += packet.size

    def _encode(self, frame: Frame | None) -> list[av.Packet[av.VideoStream]]:
        if frame is not None:
            self._segment.append(frame)
        is_whole = frame is None or len(self._segment) == self._coding.keyframe_interval
        if not is_whole or len(self._segment) == 0:
            return []
        packets = self._control.fit(self._encode_segment, self._audio_bytes)
        self._first, self._audio_bytes = self._first + len(packets), 0
        self._segment.clear()
        return packets

    def _encode_segment(self, crf: float) -> tuple[list[av.Packet[av.VideoStream]], int]:
        with contextlib.closing(RungEncoder(self._coding, crf, first=self._first)) as encoder:
            packets = encoder.encode_all(self._segment)
        return packets, sum(packet.size for packet in packets)

    def finish(self) -> WrittenRung:
        rung = super().finish()
        if rung.average_bps > (1 + RATE_TOLERANCE) * self._target_bps:
            rates_kbps = rung.average_bps / 1000, self._target_bps / 1000
            logger.warning("%s takes %.0f kbit/s: it cannot be compressed to %g", rung.name, *rates_kbps)
        crf, vmaf_neg = round(self._control.mean_crf, 1), round(self._quality.finish(), 1)
        return replace(rung, measured=Measurement(self._target_bps, crf, vmaf_neg, self._quality.model))

    def close(self) -> None:
        super().close()
        self._segment.close()
