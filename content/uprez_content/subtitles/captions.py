"""CEA-608 closed captions, which North American television carries inside the video (ATSC A/53)."""

import contextlib
import logging
import math
import re
from dataclasses import replace
from typing import Any

import av

from uprez_content.media.demux.packets import track_packets
from uprez_content.media.probe import VideoInfo
from uprez_content.subtitles.cue import Cue, SubtitleTrack, in_order
from uprez_content.subtitles.markup import ass_cue

FIELDS = {"CC1": "first", "CC3": "second"}
"""The services that FFmpeg's decoder can tell apart."""
_USER_DATA = re.compile(rb"GA94\x03(.).", re.DOTALL)
MAX_USER_DATA_BYTES = 160

logger = logging.getLogger(__name__)


class CaptionDecoder:
    def __init__(self, service: str = "CC1") -> None:
        self._codec: Any = av.CodecContext.create("cc_dec", "r")
        self._codec.options = {"real_time": "1", "real_time_latency_msec": "0", "data_field": FIELDS[service]}
        self._packets = 0
        self.cues: list[Cue] = []
        """The last one lasts until another comes."""

    def add(self, time_s: float, video_packet: bytes) -> None:
        """In the order of display. The pictures need not be decoded."""
        for found in _USER_DATA.finditer(video_packet):
            data = video_packet[found.end() : found.end() + MAX_USER_DATA_BYTES].replace(b"\0\0\3", b"\0\0")
            packet: av.Packet[Any] = av.Packet(data[: 3 * (found[1][0] & 31)])
            packet.pts = self._packets = self._packets + 1
            with contextlib.suppress(av.FFmpegError):
                for screen in self._codec.decode(packet) if packet.size else ():
                    self._show(time_s, screen.ass.decode(errors="replace").split(",", 8)[-1])

    def _show(self, time_s: float, text: str) -> None:
        markup = ass_cue(0, 0, text.replace(r"\h", " "), "", {}).markup
        if self.cues and self.cues[-1].end_s == math.inf:
            if self.cues[-1].markup == markup:
                return
            self.cues[-1] = replace(self.cues[-1], end_s=time_s)
        if markup:
            self.cues.append(Cue(time_s, math.inf, markup))


def caption_tracks(info: VideoInfo) -> list[SubtitleTrack]:
    if not info.has_captions:
        return []
    packets = ((float((each.pts or 0) * each.time_base), bytes(each)) for each in track_packets(info, info.video_index))
    user_data = [
        (time_s, data[found.start() : found.end() + MAX_USER_DATA_BYTES])
        for time_s, data in packets
        for found in _USER_DATA.finditer(data)
    ]
    decoder = CaptionDecoder()
    for time_s, data in sorted(user_data, key=lambda each: each[0]):
        decoder.add(time_s, data)
    cues = in_order(replace(cue, end_s=min(cue.end_s, info.duration_s)) for cue in decoder.cues)
    if not cues:
        logger.warning("%s: left out the closed captions, which hold no text in CC1", info.path)
    return [SubtitleTrack(cues, None, "Closed captions", is_sdh=True)] if cues else []
