"""Encode one rung of a live show, a segment at a time."""

from __future__ import annotations

import av

from uprez_content.codecs.audio import AudioEncoder
from uprez_content.codecs.av1 import STITCHABLE
from uprez_content.codecs.encoder import TrackEncoder
from uprez_content.codecs.families import AV1, H264
from uprez_content.codecs.h264 import without_sei
from uprez_content.live.feed import FeedFormat
from uprez_content.live.ladder import HURRIED_PRESETS, LivePlan
from uprez_content.live.parts import Part, PartCutter, VideoPacket
from uprez_content.live.rate_control import LiveRateControl
from uprez_content.live.settings import Grid, Latency
from uprez_content.live.timeline import LiveBlock
from uprez_content.media.frame import Frame
from uprez_content.media.scale import shrink

CAP_SHARE = 1.15
"""Of the rung's rate: what a segment may take for long, before its CRF can be changed."""
PEAK_SHARE = 1.5
"""With the encoder's buffer on top. The master playlist states it."""


class LiveRung:
    """Times are frame numbers of the show, from `first` on."""

    def __init__(self, plan: LivePlan, source: FeedFormat, grid: Grid, latency: Latency, first: int) -> None:
        self.plan = plan
        self._source = source
        self._grid = grid
        self._latency = latency
        self._control = LiveRateControl(plan.family, plan.budget.video_bps, plan.least_crf)
        audio = AudioEncoder(plan.family.audio, round(plan.budget.audio_bps)) if source.has_audio else None
        self._cutter = PartCutter(grid.fps, grid.part_frames, audio, first)
        self._encoder: TrackEncoder | None = None
        self._frames_in = self._frames_out = self._start = first
        self._step = 1
        self._was_away = False
        self.packets: list[VideoPacket] = []
        """Of the segment so far."""

    def begin_segment(self, is_hurried: bool, step: int) -> None:
        """With a `step` of 2, every second frame is left out."""
        self._end_segment()
        plan = self.plan
        preset = HURRIED_PRESETS[plan.family] if is_hurried else plan.preset
        options = self._svt_options(preset) if plan.family is AV1 else self._x264_options(preset, is_hurried)
        self._encoder = TrackEncoder(plan.family.name, plan.size, self._source.picture_format, self._grid.fps, options)
        self._cutter.begin_segment(self._encoder)
        self._start, self._step = self._frames_in, step
        self._was_away, self.packets = False, []

    def _svt_options(self, preset: str) -> dict[str, str]:
        crf, cap_kbps = round(4 * self._control.crf) / 4, round(CAP_SHARE * self._control.allowed_bps / 1000)
        params = f"crf={crf:g}:mbr={cap_kbps}:keyint={2 * self._grid.segment_frames}:scd=0:lp=1:{STITCHABLE}"
        return {"preset": preset, "svtav1-params": f"{params}:{self._latency.svt_params}"}

    def _x264_options(self, preset: str, is_hurried: bool) -> dict[str, str]:
        cap_kbps = round(CAP_SHARE * self._control.allowed_bps / 1000)
        buffer_kbit = max(2, round(self._latency.buffer_s * self._control.allowed_bps / 1000))
        params = f"keyint=infinite:scenecut=0:stitchable=1:sync-lookahead=0:{self._latency.x264_params}"
        params += f":vbv-maxrate={cap_kbps}:vbv-bufsize={buffer_kbit}{':bframes=0' if is_hurried else ''}"
        crf = f"{self._control.crf:.2f}"
        return {"crf": crf, "preset": preset, "profile": "high", "x264-params": params, "threads": "1"}

    def write(self, block: LiveBlock) -> list[Part]:
        """Returns the parts that are now whole."""
        if (self._frames_in - self._start) % self._step == 0:
            self._encode(shrink(block.frames[0], self.plan.size, lanczos=self.plan.family is AV1))
        self._frames_in += 1
        self._was_away |= block.is_away
        if block.samples is not None:
            self._cutter.add_audio(block.samples)
        return self._cutter.take()

    def _encode(self, frame: Frame | None) -> None:
        assert self._encoder is not None
        picture = frame.to_av() if frame else None
        if picture:
            picture.pts = self._frames_in
        for packet in self._encoder.stream.encode(picture):
            assert packet.pts is not None
            data = without_sei(bytes(packet)) if self.plan.family is H264 and packet.is_keyframe else bytes(packet)
            dts = self._frames_out - self.plan.family.reorder_frames
            self.packets.append(VideoPacket(data, packet.pts, dts, packet.is_keyframe))
            self._cutter.add_video(self.packets[-1], self._step)
            self._frames_out += self._step

    def open_decoder(self) -> av.VideoCodecContext:
        assert self._encoder is not None
        return self._encoder.open_decoder()

    def _end_segment(self) -> None:
        if self._encoder is None:
            return
        self._encode(None)
        self.close()
        frames = self._frames_in - self._start
        if not self._was_away and 2 * frames >= self._grid.segment_frames:  # a slate says nothing of the source
            self._control.report(sum(len(packet.data) for packet in self.packets), float(frames / self._grid.fps))

    def finish(self) -> list[Part]:
        self._end_segment()
        self._cutter.add_audio(None)
        return self._cutter.take(is_ending=True)

    def close(self) -> None:
        if self._encoder:
            self._encoder.close()
            self._encoder = None
