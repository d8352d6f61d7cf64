"""Encode one rung of a live show, a segment at a time."""

from collections.abc import Iterable

import av

from uprez_content.codecs.audio import AudioEncoder
from uprez_content.codecs.av1 import STITCHABLE
from uprez_content.codecs.families import AV1
from uprez_content.encode.fragmenter import Fragmenter
from uprez_content.encode.ladder import RatePlan
from uprez_content.encode.rung_encoder import RungEncoder, VideoPacket
from uprez_content.live.feed import FeedFormat
from uprez_content.live.ladder import HURRIED_PRESETS, audio_codec
from uprez_content.live.lesson import FIRST_CRFS, FrameHolder, held_options
from uprez_content.live.rate_control import LiveRateControl
from uprez_content.live.settings import Grid, Latency
from uprez_content.live.timeline import LiveBlock
from uprez_content.media.frame import Frame
from uprez_content.media.scale import shrink
from uprez_content.title.writer import Fragment

CAP_SHARE = 1.15
"""Of the rung's rate: what a segment may take for long, before its CRF can be changed."""
PEAK_SHARE = 1.5
"""With the encoder's buffer on top. The master playlist states it."""


class LiveRung:
    """Times are ticks of the show, from `first` on."""

    def __init__(self, plan: RatePlan, source: FeedFormat, grid: Grid, latency: Latency, first: int) -> None:
        self.plan = plan
        self._source = source
        self._grid = grid
        self._latency = latency
        is_lesson = plan.content.screen
        self._holder = FrameHolder(plan, grid.fps, grid.part_frames) if is_lesson else None
        first_crf = FIRST_CRFS[plan.family] if is_lesson else None
        self._control = LiveRateControl(plan.family, plan.budget.video_bps, plan.crf, first_crf)
        codec = audio_codec(plan.family, is_lesson)
        self._audio = AudioEncoder(codec, round(plan.budget.audio_bps)) if source.has_audio else None
        self._fragmenter = Fragmenter(grid.fps, self._audio, first, grid.part_frames)
        self._encoder: RungEncoder | None = None
        self._position = self._start = first
        self._step = 1
        self._was_away = False
        self._is_silent = source.has_audio
        """It has been all along, as a track that is kept for audio that may yet come."""
        self._audio_bytes = 0
        self.packets: list[VideoPacket] = []
        """Of the segment so far."""

    def begin_segment(self, is_hurried: bool, step: int) -> None:
        """With a `step` of 2, every second frame is left out."""
        self._end_segment()
        plan = self.plan
        preset = HURRIED_PRESETS[plan.family] if is_hurried else plan.preset
        if self._holder:
            options = held_options(plan.family, preset, self._control.crf)
            self._holder.begin_segment(self._control.allowed_bps, self._grid.segment_frames, step)
        else:
            options = self._svt_options(preset) if plan.family is AV1 else self._x264_options(preset, is_hurried)
        self._encoder = RungEncoder(
            plan.family.name, plan.size, self._source.picture_format, self._grid.fps, options, self._position
        )
        self._fragmenter.configure(self._encoder)
        self._start, self._step = self._position, step
        self._was_away, self.packets = False, []
        self._audio_bytes = 0

    def _svt_options(self, preset: str) -> dict[str, str]:
        crf, cap_kbps = round(4 * self._control.crf) / 4, round(CAP_SHARE * self._control.allowed_bps / 1000)
        params = f"crf={crf:g}:mbr={cap_kbps}:keyint={2 * self._grid.segment_frames}:scd=0:lp=1:{STITCHABLE}"
        return {"preset": preset, "svtav1-params": f"{params}:{self._latency.svt_params}"}

    def _x264_options(self, preset: str, is_hurried: bool) -> dict[str, str]:
        cap_kbps = round(CAP_SHARE * self._control.allowed_bps / 1000)
        buffer_kbit = max(2, round(self._latency.buffer_s * self._control.allowed_bps / 1000))
        params = f"keyint=infinite:scenecut=0:stitchable=1:sync-lookahead=0:{self._latency.x264_params}"
        # FFmpeg heeds only a playlist's first init section, so each keyframe also carries its own parameter sets.
        params += ":repeat-headers=1"
        params += f":vbv-maxrate={cap_kbps}:vbv-bufsize={buffer_kbit}{':bframes=0' if is_hurried else ''}"
        crf = f"{self._control.crf:.2f}"
        return {"crf": crf, "preset": preset, "profile": "high", "x264-params": params, "threads": "1"}

    def write(self, block: LiveBlock) -> list[Fragment]:
        """Returns the parts that are now whole."""
        assert self._encoder is not None
        if self._holder:
            self._encode_held(self._holder.add(block))
        elif (self._position - self._start) % self._step == 0:
            frame = shrink(block.frames[0], self.plan.size, lanczos=self.plan.family is AV1)
            self._take(self._encoder.encode(frame, self._step))
        self._position += 1
        self._was_away |= block.is_away
        if self._audio and block.samples is not None:
            self._fragmenter.add_audio(audio := self._audio.encode(block.samples))
            self._audio_bytes += sum(len(packet.data) for packet in audio)
            self._is_silent = self._is_silent and not block.samples.any()
        return self._fragmenter.take()

    def _encode_held(self, frames: Iterable[tuple[Frame, int]]) -> None:
        assert self._encoder and self._holder
        for frame, ticks in frames:
            self._take(packets := self._encoder.encode(frame, ticks))
            self._holder.spend(sum(len(packet.data) for packet in packets))

    def _take(self, packets: list[VideoPacket]) -> None:
        self.packets += packets
        self._fragmenter.add_video(packets)

    def open_decoder(self) -> av.VideoCodecContext:
        assert self._encoder is not None
        return self._encoder.open_decoder()

    def _end_segment(self) -> None:
        if self._encoder is None:
            return
        if self._holder:
            self._encode_held(self._holder.flush())
        self._take(list(self._encoder.flush()))
        self.close()
        frames = self._position - self._start
        if not self._was_away and 2 * frames >= self._grid.segment_frames:  # a slate says nothing of the source
            duration_s = float(frames / self._grid.fps)
            unused_bps = max(0, self.plan.budget.audio_bps - 8 * self._audio_bytes / duration_s)
            self._control.borrow(unused_bps if self._is_silent else 0)
            demand = self._holder.demand(self.packets) if self._holder else ()
            self._control.report(sum(len(packet.data) for packet in self.packets), duration_s, *demand)

    def finish(self) -> list[Fragment]:
        self._end_segment()
        self._fragmenter.add_audio(self._audio.encode(None) if self._audio else ())
        return self._fragmenter.take(is_ending=True)

    def close(self) -> None:
        if self._encoder:
            self._encoder.close()
            self._encoder = None
