"""A segment of MP4 or MPEG-TS: which frames it gives, and when."""

from __future__ import annotations

import contextlib
import math
from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import replace
from fractions import Fraction
from itertools import chain, pairwise
from typing import Any, cast

import av
import numpy as np

from uprez_content.media.demux.scan import declared
from uprez_content.media.frame import Frame
from uprez_content.media.timestamps import TIMELINE_VERSION
from uprez_content.media.timestamps.repair import VideoTimes, repair
from uprez_content.media.timestamps.rules import rules_of
from uprez_content.media.timestamps.stamps import Times
from uprez_content.media.video.decoder import Picture, VideoDecoder, normalised, open_decoder
from uprez_content.media.video.picture_format import PictureFormat
from uprez_content.system.errors import StreamError
from uprez_player.decode.demux import DECODER_OPTIONS, AudioPackets, Packets, video_stamps

DEFAULT_FRAME_S = 1 / 30
REORDERED_FRAMES, REORDERED_S = 3, 0.4
"""B-frames reach back no further than this."""
TICK_S = 1e-6
"""Less than any clock's tick, and more than any rounding."""
THREADED_PIXELS = 960 * 540
STILL_S = 0.5
"""A lone frame under audio that outlasts it by this much is a still picture, and stays as long."""
PARAMETER_SETS = b"parameter sets\0"
"""Marks them among the segments of a lead."""


class RunningDecoder:
    """Outlives a part or a stretch of a segment, so that the next need not be decoded from the keyframe again."""

    def __init__(self) -> None:
        self.reset()

    def reset(self) -> RunningDecoder:
        self._codec: av.VideoCodecContext | None = None
        self._packets = 0
        self._pictures: deque[av.VideoFrame] = deque()
        return self

    def pictures(self, packets: Sequence[av.Packet[Any]], times_s: Times, last_s: float) -> Iterator[Picture]:
        """Up to the one at `last_s`. `packets` begin with those that it was given before."""
        time_s = -math.inf
        while time_s < last_s - TICK_S and (self._pictures or self._packets < len(packets)):
            if self._pictures:
                picture = self._pictures.popleft()
                time_s = float(times_s[picture.pts or 0])
                yield Picture(time_s, picture, None)
            else:
                self._decode(packets[self._packets])
        if time_s < last_s - TICK_S and self._codec:  # the rest come out only if it is drained, which ends it
            codec = self._codec
            self.reset()
            with contextlib.suppress(av.FFmpegError):
                rest = (Picture(float(times_s[each.pts or 0]), each, None) for each in codec.decode(None))
                yield from (each for each in rest if each.time_s < last_s + TICK_S)

    def _decode(self, packet: av.Packet[Any]) -> None:
        if self._codec is None:
            stated = packet.stream.codec_context
            self._codec = cast(av.VideoCodecContext, av.CodecContext.create(stated.name, "r"))
            self._codec.extradata, self._codec.thread_count = stated.extradata, 1  # threads would hold frames back
            self._codec.options = dict(DECODER_OPTIONS)
        packet.pts, packet.dts = self._packets, None
        self._packets += 1
        with contextlib.suppress(av.FFmpegError):
            self._pictures += self._codec.decode(packet)


class ContainerSegment:
    """Some packagers cut between keyframes, and even between a frame and the B-frames that are shown before it.

    Under a still picture, a segment may hold only audio. Its one frame is then the last of the segments before it.
    """

    def __init__(
        self,
        data: bytes,
        before: Sequence[bytes] = (),
        version: int = TIMELINE_VERSION,
        audio: str | None = None,
        tick_rate: float | None = None,
    ) -> None:
        self._rules = rules_of(version)
        own = self._own = Packets(data, self._rules, audio)
        self.audio_tracks = own.audio_tracks
        if own.video_stream is None:
            raise StreamError("it has no video")
        self.ticks: Sequence[int] = _ticks(own.video, tick_rate) if tick_rate else ()
        earlier = [part for part in before if not (self.ticks or part.startswith(PARAMETER_SETS))]
        parts = [*(Packets(part, self._rules) for part in earlier), own]
        self._parts = [part for part in parts if part.video]  # kept, since their packets end with them
        self._packets = [packet for part in self._parts for packet in part.video]
        self.has_video = not all(packet.is_discard for packet in own.video)
        self.has_keyframe = any(packet.is_keyframe for packet in own.video)
        if self.ticks:
            self._place_long_frames(own)
        elif self.has_video:
            self._place_frames(own)
        else:
            self._place_audio(own)
        configuration = own.video_stream.codec_context.extradata
        self.parameter_sets = PARAMETER_SETS + configuration if configuration else None
        self._lent_sets = None
        if self._packets and not self._packets[self._start].stream.codec_context.extradata:
            self._lent_sets = next((part for part in before if part.startswith(PARAMETER_SETS)), None)
        needs_earlier = self._start < len(self._packets) - len(own.video)
        self.lead: Sequence[bytes] = (*filter(None, [self._lent_sets]), *(earlier if needs_earlier else ()))

    def _place_long_frames(self, own: Packets) -> None:
        """A title's own timestamps are true, where repair would take a long frame for a leap of the clock."""
        times_s = np.array([float((packet.pts or 0) * packet.time_base) for packet in own.video])
        keyframes = np.array([packet.is_keyframe for packet in own.video])
        self.frame_s = float(_duration(own.video) / sum(self.ticks))
        self._times = VideoTimes(times_s, np.ones(len(times_s), bool), keyframes, 1 / Fraction(self.frame_s))
        self.times_s: list[float] = sorted(times_s.tolist())
        self.origin_s, self.held_s = self.times_s[0], math.inf
        self.audio = own.audio()
        self._start, self._shown_s = 0, set[float]()

    def _place_frames(self, own: Packets) -> None:
        first = len(self._packets) - len(own.video)
        self._times, self.audio = self._repaired(own, first)
        all_s, keyframes = self._times.times_s, np.flatnonzero(self._times.keyframe & ~np.isnan(self._times.times_s))
        own_s, earlier_s = _known(all_s[first:]), _known(all_s[:first])
        if not len(own_s):
            raise StreamError("it is damaged, and holds no frame")
        held_s = _held_s(all_s[first - len(self._parts[-2].video) : first]) if first else math.inf
        times_s = np.sort([*own_s, *earlier_s[earlier_s >= held_s]])
        self.origin_s, self.held_s = float(own_s.min()), _held_s(own_s)
        self._shown_s = set(earlier_s[earlier_s < held_s]) - set(own_s)
        starts = keyframes[all_s[keyframes] <= times_s[0]]
        self._start = int(starts[-1]) if len(starts) else first
        if len(keyframes) and not len(starts):  # nothing decodes before the first keyframe
            times_s = times_s[times_s >= min(all_s[keyframes[0]], times_s[-1])]
        self.times_s = times_s.tolist()
        settled = [time_s for time_s in self.times_s if time_s < self.held_s] or self.times_s
        if settled[-1] > settled[0]:
            self.frame_s = (settled[-1] - settled[0]) / (len(settled) - 1)
        else:
            stated_s = float((own.video[0].duration or 0) * own.video[0].time_base) or DEFAULT_FRAME_S
            heard_s = _end_s(self.audio) - self.origin_s
            self.frame_s = heard_s if len(own_s) == 1 and heard_s > stated_s + STILL_S else stated_s

    def _place_audio(self, own: Packets) -> None:
        self.audio, self._start, self.held_s = own.audio(), 0, math.inf
        if self.audio is None:
            raise StreamError("it is damaged, and holds no frame")
        self.origin_s = self.audio.packets[0][0]
        self.frame_s = max(_end_s(self.audio) - self.origin_s, DEFAULT_FRAME_S)
        self.times_s, self._shown_s = [self.origin_s], set()
        self._packets = self._packets[: len(self._packets) - len(own.video)]
        if self._packets:
            self._times = self._repaired(own, 0)[0]

    def _repaired(self, own: Packets, first: int) -> tuple[VideoTimes, AudioPackets | None]:
        """On the clock that packet number `first` has."""
        stamps, facts = video_stamps(self._parts), declared(self._packets[first].stream, broadcast=True)
        if self._rules.segment_times:
            return self._rules.segment_times(stamps, facts), own.audio()
        repaired = repair(stamps, facts, [own.audio_stamps(sum(len(part.all) for part in self._parts[:-1]))])
        shift_s = repaired.shifts_s[first]
        times = replace(repaired.video, times_s=repaired.video.times_s - shift_s)
        return times, own.audio(repaired.audio_s[0] - shift_s)

    def video_packets(self) -> list[tuple[float, bytes]]:
        """Its own, in the order of display."""
        packets = (each for each in self._own.video if each.pts is not None)
        return sorted((float((each.pts or 0) * each.time_base), bytes(each)) for each in packets)

    def frames(self) -> Iterator[tuple[float, Frame]]:
        """Each with its time from the stream's own clock. Damaged packets are skipped."""
        if not self._packets:
            return
        packets = list(enumerate(self._packets))[self._start :]
        pictures = VideoDecoder(self._rules.segment_clock(self._times), self._open_codec).pictures(packets)
        if not self.has_video:
            pictures = (last._replace(time_s=self.origin_s) for last in deque(pictures, maxlen=1))
        wanted = (p for p in pictures if p.time_s > self.times_s[0] - TICK_S and p.time_s not in self._shown_s)
        stream, sized_from_s = packets[0][1].stream, -math.inf
        if self._rules.sizes_segment_by_its_keyframe and self.has_video and self._own.video[0].is_keyframe:
            stream, sized_from_s = self._own.video[0].stream, self.origin_s - TICK_S
        head = []
        for picture in wanted:
            head.append(picture)
            if picture.time_s > sized_from_s:
                break
        if head:
            yield from normalised(chain(head, wanted), PictureFormat.of_stream(head[-1].picture, stream, self._rules))

    def frames_going_on(self, running: RunningDecoder, last_s: float) -> Iterator[tuple[float, Frame]]:
        """The same frames up to `last_s`, though perhaps without those that `running` has given already."""
        times = self._times if self._packets and self.has_video and self._start == 0 else None
        if times is None or not (times.exact.all() or (np.diff(times.times_s) > 0).all()):
            running.reset()
            yield from self.frames()
            return
        pictures = running.pictures(self._packets, times.times_s, last_s)
        wanted = (picture for picture in pictures if picture.time_s > self.times_s[0] - TICK_S)
        if first := next(wanted, None):
            picture_format = PictureFormat.of_stream(first.picture, self._own.video[0].stream, self._rules)
            yield from normalised(chain([first], wanted), picture_format)

    def _open_codec(self, stream: av.VideoStream) -> av.VideoCodecContext:
        pixels = stream.codec_context.width * stream.codec_context.height
        codec = open_decoder(stream, with_alpha=False, threaded=pixels > THREADED_PIXELS)
        codec.options = dict(DECODER_OPTIONS)
        if self._lent_sets:
            codec.extradata = self._lent_sets.removeprefix(PARAMETER_SETS)
        return codec


def _duration(packets: Sequence[av.Packet[Any]]) -> Fraction:
    return sum(packet.duration or 0 for packet in packets) * packets[0].time_base


def _ticks(packets: Sequence[av.Packet[Any]], tick_rate: float) -> tuple[int, ...]:
    """How long each frame lasts, in the order of display. Empty if none is long, or if they are not on that grid."""
    starts = sorted((packet.pts or 0) * packet.time_base for packet in packets)
    if not starts:
        return ()
    ticks = tuple(
        round((end - start) * tick_rate) for start, end in pairwise([*starts, starts[0] + _duration(packets)])
    )
    return ticks if min(ticks) >= 1 and max(ticks) > 1 else ()


def _known(times_s: Times) -> Times:
    return times_s[~np.isnan(times_s)]


def _end_s(audio: AudioPackets | None) -> float:
    """The last packet is taken to last as long as the one before it."""
    last_s = [time_s for time_s, _ in audio.packets[-2:]] if audio else [-math.inf]
    return last_s[-1] if len(last_s) == 1 else 2 * last_s[1] - last_s[0]


def _held_s(decoded_s: Times) -> float:
    """The time of the first frame after a hole that B-frames of the next segment could still fill."""
    times_s = np.sort(_known(decoded_s))
    if np.array_equal(times_s, _known(decoded_s)):
        return math.inf
    tail_s = times_s[-1 - REORDERED_FRAMES :]
    tail_s = tail_s[times_s[-1] - tail_s < REORDERED_S]
    return float(tail_s[1:][np.diff(tail_s) > 1.5 * np.median(np.diff(times_s))].min(initial=math.inf))
