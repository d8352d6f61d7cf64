"""A video's own text subtitle tracks."""

import logging
import re
from collections.abc import Iterator
from itertools import pairwise
from typing import Any

import av
from av.subtitles.stream import SubtitleStream
from av.subtitles.subtitle import AssSubtitle

from uprez_content.media.demux.packets import track_packets
from uprez_content.media.probe import VideoInfo, open_input
from uprez_content.media.pyav import clean_tags
from uprez_content.media.tracks.language import language_tag
from uprez_content.media.tracks.listing import Track
from uprez_content.subtitles.ass import Event, parse_script, spoken_cues
from uprez_content.subtitles.cue import UNTIMED_CUE_S, Cue, SubtitleTrack, counted_in_order
from uprez_content.subtitles.encoding import decode
from uprez_content.subtitles.markup import escaped, from_tagged, srt_cue, tidy

logger = logging.getLogger(__name__)


def embedded_tracks(info: VideoInfo) -> list[SubtitleTrack]:
    """Times count from the first frame. A track of pictures, as on a DVD, is left out with a warning."""
    return [read for track in info.subtitle_tracks if (read := embedded_track(info, track))]


def embedded_track(info: VideoInfo, track: Track) -> SubtitleTrack | None:
    """None, after a warning, for a track that is empty or is not text."""
    with open_input(info.path) as container:
        stream = next((each for each in container.streams.subtitles if each.index == track.index), None)
        if stream is None or stream.codec_context is None or not stream.codec_context.codec.text_sub:
            logger.warning("%s: left out subtitle track %d, which is not text", info.path, track.number)
            return None
        reader = TrackReader(stream, f"{info.path}: subtitle track {track.number}")
        for packet in track_packets(info, track.index):
            reader.add(packet)
        return reader.finish()


class TrackReader:
    def __init__(self, stream: SubtitleStream, label: str) -> None:
        self._stream, self._label = stream, label
        self._codec = stream.codec_context.codec.canonical_name
        self._language = language_tag(stream.language)
        header = stream.codec_context.extradata if self._codec == "ass" else None
        self._script = parse_script((header or b"").decode(errors="replace"))
        self._packets: list[av.Packet[SubtitleStream]] = []

    def add(self, packet: "av.Packet[Any]") -> None:
        self._packets.append(packet)

    def finish(self) -> SubtitleTrack | None:
        if not (visible := counted_in_order(self.cues(), self._label)):
            logger.warning("%s is empty, and is left out", self._label)
            return None
        flags, kinds = self._stream.disposition, av.stream.Disposition
        title = next(
            (value for key, value in clean_tags(self._stream.metadata).items() if key.lower() in ("title", "name")),
            None,
        )
        is_sdh = bool(flags & kinds.hearing_impaired or re.search(r"\b(SDH|CC)\b", title or ""))
        default, forced = bool(flags & kinds.default), bool(flags & kinds.forced)
        return SubtitleTrack(visible, self._language, title, default, forced, is_sdh)

    def cues(self) -> Iterator[Cue]:
        # FFmpeg's decoders drop text that looks like a tag or is not UTF-8, so the usual formats are read here.
        if self._codec not in ("subrip", "srt", "text", "webvtt", "ass", "mov_text"):
            yield from self._decoded_cues()
            return
        payloads = [_mov_text(bytes(each)) if self._codec == "mov_text" else bytes(each) for each in self._packets]
        # Decoded as one, since a single cue is too short to tell its code page.
        whole = b"".join(payload.replace(b"\0", b"") + b"\0" for payload in payloads)
        texts = decode(whole, self._label, None, self._language).split("\0")[:-1]
        if self._codec == "ass":  # Matroska keeps the comments, a karaoke's lines among them, in the header
            events = [_event(*times, text) for times, text in zip(self._times(), texts, strict=True)]
            cues, effects = spoken_cues([*self._script.events, *events], self._script.styles)
            if effects:
                logger.warning("%s: left out %d karaoke effects", self._label, effects)
            yield from cues
            return
        for (start_s, end_s), text in zip(self._times(), texts, strict=True):
            if self._codec == "webvtt":
                yield Cue(start_s, end_s, from_tagged(text))
            elif self._codec == "mov_text":
                yield Cue(start_s, end_s, tidy(escaped(text)))
            else:
                yield srt_cue(start_s, end_s, text)

    def _decoded_cues(self) -> Iterator[Cue]:
        for (start_s, end_s), packet in zip(self._times(), self._packets, strict=True):
            try:
                events = [each.ass for each in self._stream.decode(packet) if isinstance(each, AssSubtitle)]
            except av.FFmpegError:
                logger.warning("%s: left out a damaged cue at %.1f s", self._label, start_s)
                continue
            yield from spoken_cues([_event(start_s, end_s, each.decode(errors="replace")) for each in events], {})[0]

    def _times(self) -> Iterator[tuple[float, float]]:
        tick_s = float(self._stream.time_base or 0)
        starts = [(packet.pts or 0) * tick_s for packet in self._packets]
        for packet, (start_s, next_s) in zip(self._packets, pairwise([*starts, float("inf")]), strict=True):
            end_s = (
                start_s + packet.duration * tick_s
                if packet.duration and packet.duration > 0
                else min(next_s, start_s + UNTIMED_CUE_S)
            )
            yield start_s, end_s


def _mov_text(sample: bytes) -> bytes:
    """3GPP timed text: a length, the text, then boxes of styles."""
    text = sample[2 : 2 + int.from_bytes(sample[:2])]
    return text.decode("utf-16", errors="replace").encode() if text.startswith((b"\xfe\xff", b"\xff\xfe")) else text


def _event(start_s: float, end_s: float, line: str) -> Event:
    """Matroska's form: ReadOrder, Layer, Style, Name, three margins, Effect, Text."""
    fields = line.split(",", 8)
    return Event(start_s, end_s, fields[2] if fields[3:] else "", fields[7] if fields[8:] else "", fields[-1])
