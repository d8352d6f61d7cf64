"""A call's encoders, whose bitrates can change at any frame."""

import math
from collections.abc import Iterator
from fractions import Fraction
from functools import lru_cache

import av
import numpy as np
from av.video.frame import PictureType

from uprez_content.codecs.encoder import open_encoder
from uprez_content.codecs.h264 import without_sei
from uprez_content.media.audio.samples import SAMPLE_RATE, Samples, silence, to_av
from uprez_content.media.frame import Frame
from uprez_content.variants.face.codecs import Vp9Encoder, low_delay_x264_options

COARSEST_CRF = 44
"""Beyond this, dropping frames looks better."""
MOST_PIXELS_FOR_MEDIUM = 480 * 270
"""Larger frames get a faster preset, since one core must also decode and restore the other side's."""
QP_RANGE = 51
QP_PER_HALVING = 6
TYPICAL_CRF, TYPICAL_BITS_PER_PIXEL = 24, 0.1
KEYFRAME_QP = 5
"""On a limited link a keyframe is this much coarser, since it has to pass before any later frame can."""
QP_FALL = 0.4
"""The most that the offset falls in one frame, since each finer step sends detail again."""
SMOOTHING, VP9_SMOOTHING = 0.15, 0.08
"""VP9's frames differ in size by design, so their mean is taken over more of them."""
MOST_SURGE = 4

AUDIO_MODES = {False: (16_000, 20), True: (8_000, 60)}
"""Bits a second and a packet's milliseconds, by whether the link is thin. Long packets save on headers."""
OPUS_DELAY_SAMPLES = 312


class VideoEncoder:
    """VP9 or H.264 at a CRF, made coarser when that would overrun the budget."""

    def __init__(self, first: Frame, fps: Fraction, crf: float, vp9: bool = False) -> None:
        self._codec = Vp9Encoder(first, fps) if vp9 else _H264Encoder(first, fps, crf)
        self._fps, self._crf, self._is_first = fps, crf, True
        self._most_offset, self._offset = max(0.0, COARSEST_CRF - crf), 0.0
        self._smoothing = VP9_SMOOTHING if vp9 else SMOOTHING
        # What it would spend with no offset: a guess at first, and from then on its running mean.
        self._free_bps = TYPICAL_BITS_PER_PIXEL * math.prod(first.size) * float(fps) * _share_at(crf - TYPICAL_CRF)

    def encode(self, frame: Frame, keyframe: bool, budget_bps: float) -> tuple[bytes, bool]:
        """The coded frame, and whether it is a keyframe."""
        keyframe, self._is_first = keyframe or self._is_first, False
        wanted = QP_PER_HALVING * math.log2(max(1.0, self._free_bps / budget_bps))
        self._offset = min(self._most_offset, max(wanted, self._offset - QP_FALL))
        offset = round(self._offset) + (KEYFRAME_QP if keyframe and math.isfinite(budget_bps) else 0)
        data, is_keyframe = self._codec.encode(frame, self._crf + offset, keyframe)
        if not keyframe:
            free_bps = 8 * len(data) * float(self._fps) / _share_at(offset)
            self._free_bps += self._smoothing * (min(free_bps, MOST_SURGE * self._free_bps) - self._free_bps)
        return data, is_keyframe


class _H264Encoder:
    """It changes quality by a QP offset: a new CRF would need a keyframe, just when the link is full."""

    def __init__(self, first: Frame, fps: Fraction, crf: float) -> None:
        # A receiver asks for a keyframe when it needs one.
        options = low_delay_x264_options(crf, fps) | {"x264-params": "keyint=infinite:scenecut=0"}
        if math.prod(first.size) > MOST_PIXELS_FOR_MEDIUM:
            options["preset"] = "veryfast"
        self._codec = open_encoder("h264", first.size, first, fps, options, full_range=first.full_range)
        self._fps = fps
        self._crf = crf
        self._frames = 0
        self._filter_for = lru_cache(QP_RANGE)(self._make_filter)

    def encode(self, frame: Frame, crf: float, keyframe: bool) -> tuple[bytes, bool]:
        picture = frame.to_av()
        if offset := round(crf - self._crf):
            self._filter_for(offset).push(picture)
            picture = self._filter_for(offset).vpull()
        picture.pts, picture.time_base, self._frames = self._frames, 1 / self._fps, self._frames + 1
        picture.pict_type = PictureType.I if keyframe else PictureType.NONE
        [packet] = self._codec.encode(picture)
        # x264 opens with 700 bytes of its settings, which take 0.2 s on the thinnest link.
        return (without_sei(bytes(packet)) if keyframe else bytes(packet)), packet.is_keyframe

    def _make_filter(self, offset: int) -> av.filter.Graph:
        graph = av.filter.Graph()
        graph.threads = 1
        source = graph.add_buffer(
            width=self._codec.width, height=self._codec.height, format="yuv420p", time_base=1 / self._fps
        )
        whole_frame = graph.add("addroi", f"0:0:iw:ih:{offset}/{QP_RANGE}")
        graph.link_nodes(source, whole_frame, graph.add("buffersink")).configure()
        return graph


def _share_at(qp_offset: float) -> float:
    return float(2 ** (-qp_offset / QP_PER_HALVING))


class AudioEncoder:
    """Mono Opus."""

    def __init__(self) -> None:
        self._codec: av.AudioCodecContext | None = None
        self._is_thin, self._waiting, self._position = False, silence(0), 0

    def encode(self, samples: Samples, start_s: float, is_thin: bool) -> Iterator[tuple[float, bytes]]:
        """Each packet, with the time of its first sample. `start_s` is that of the first of `samples`."""
        bit_rate, packet_ms = AUDIO_MODES[is_thin]
        if self._codec is None or is_thin != self._is_thin:
            self._codec, self._is_thin = _open_opus(bit_rate, packet_ms), is_thin
        start_s -= (len(self._waiting) + OPUS_DELAY_SAMPLES) / SAMPLE_RATE
        self._waiting, count = np.concatenate([self._waiting, samples]), SAMPLE_RATE * packet_ms // 1000
        while len(self._waiting) >= count:
            for packet in self._codec.encode(to_av(self._waiting[:count], self._position)):
                yield start_s, bytes(packet)
            self._waiting, self._position = self._waiting[count:], self._position + count
            start_s += packet_ms / 1000


def _open_opus(bit_rate: int, packet_ms: int) -> av.AudioCodecContext:
    codec = av.CodecContext.create("libopus", "w")
    assert isinstance(codec, av.AudioCodecContext)
    codec.sample_rate, codec.layout, codec.format, codec.bit_rate = SAMPLE_RATE, "mono", "s16", bit_rate
    codec.options = {"application": "voip", "frame_duration": str(packet_ms)}
    return codec
