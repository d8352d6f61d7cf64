"""Carry one subtitle track: its packets where the container holds them, and otherwise its text in another format."""

import html
import logging
import re
from collections.abc import Iterable, Iterator
from fractions import Fraction
from itertools import pairwise
from typing import NamedTuple

from av.container import OutputContainer
from av.stream import Stream
from av.subtitles.stream import SubtitleStream
from av.subtitles.subtitle import SubtitleSet

from uprez_content.enhance.excerpt import Excerpt
from uprez_content.enhance.tracks.copying import Carried, Packet, can_hold, start_s
from uprez_content.media.demux.packets import track_packets
from uprez_content.media.tracks.listing import Track
from uprez_content.subtitles.cue import SubtitleTrack

MILLISECOND = Fraction(1, 1000)
ENDLESS_S = 24 * 3600
"""FFmpeg gives a picture cue that lasts until the next one a duration of 49 days, which MP4 cannot hold."""
UNTIMED_TEXT = {"eia_608", "arib_caption"}
"""A packet of these is a part of a caption, and does not say how long that shows."""
# FFmpeg passes all text subtitles between codecs as ASS events. This is the style that it takes for plain text.
PLAIN_HEADER = b"""[Script Info]
ScriptType: v4.00+

[V4+ Styles]
Format: Name, Fontname, Fontsize, PrimaryColour, Alignment
Style: Default,Arial,16,&Hffffff,2

[Events]
Format: Layer, Start, End, Style, Name, MarginL, MarginR, MarginV, Effect, Text
"""
PLAIN_EVENT = b"0,0,Default,,0,0,0,,"
_STYLE_TAG = re.compile(r"<(/?)([biu])>")

logger = logging.getLogger(__name__)


class Cue(NamedTuple):
    start_ms: int
    end_ms: int
    text: str
    """As `markup` of the subtitle reader's cues."""


def carry_subtitles(
    excerpt: Excerpt, track: Track, stream: Stream | None, container: OutputContainer
) -> Carried | None:
    """`stream` is None for a track that the source's header does not list."""
    name, matroska = f"{excerpt.info.path}: subtitle track {track}", container.format.name == "matroska"
    if stream is None or stream.codec_context is None:
        logger.warning("%s is left out: it can be neither copied nor decoded", name)
        return None
    if can_hold(container, stream, None):
        copy = container.add_stream_from_template(stream)
        return copy, _copied(excerpt, stream, copy, may_share_time=matroska)
    if not stream.codec_context.codec.text_sub or track.codec in UNTIMED_TEXT:
        advice = "" if matroska else "; an .mkv file may keep it"
        logger.warning("%s is left out, since the output cannot hold it%s", name, advice)
        return None
    from uprez_content.subtitles.embedded import embedded_track  # its libraries are slow to load, and seldom needed

    if (text := embedded_track(excerpt.info, track)) is None:
        return None
    if track.codec == "ass":
        logger.warning("%s loses its styles, positions and drawings; an .mkv file keeps them", name)
    encoder = container.add_stream("subrip" if matroska else "mov_text")
    encoder.codec_context.subtitle_header, encoder.codec_context.time_base = PLAIN_HEADER, MILLISECOND
    return encoder, _encoded(one_at_a_time(_cues(excerpt, text)), encoder)


def one_at_a_time(cues: Iterable[Cue]) -> Iterator[Cue]:
    """MP4 shows one cue at a time, so where cues overlap their lines are joined."""
    waiting = sorted(cues, key=lambda cue: cue.start_ms)
    edges = sorted({edge for cue in waiting for edge in (cue.start_ms, cue.end_ms)})
    waiting.reverse()
    showing: list[Cue] = []
    for start_ms, end_ms in pairwise(edges):
        while waiting and waiting[-1].start_ms <= start_ms:
            showing.append(waiting.pop())
        if showing := [cue for cue in showing if cue.end_ms > start_ms]:
            yield Cue(start_ms, end_ms, "\n".join(dict.fromkeys(cue.text for cue in showing)))


def _copied(excerpt: Excerpt, stream: Stream, copy: Stream, may_share_time: bool) -> Iterator[Packet]:
    earliest = 0
    for packet in track_packets(excerpt.info, stream.index):
        duration_s = float((packet.duration or 0) * packet.time_base)
        if span := excerpt.clip(start_s(packet), start_s(packet) + (duration_s if duration_s < ENDLESS_S else 0)):
            start, end = (round(time_s / packet.time_base) for time_s in span)
            packet.pts = packet.dts = start = max(start, earliest)
            packet.duration, packet.stream = max(0, end - start), copy
            earliest = start if may_share_time else start + 1
            yield packet


def _cues(excerpt: Excerpt, track: SubtitleTrack) -> Iterator[Cue]:
    for cue in track.cues:
        if span := excerpt.clip(cue.start_s, cue.end_s):
            yield Cue(round(1000 * span[0]), round(1000 * span[1]), cue.markup)


def _encoded(cues: Iterable[Cue], encoder: SubtitleStream) -> Iterator[Packet]:
    for cue in cues:
        text = html.unescape(_STYLE_TAG.sub(lambda tag: rf"{{\{tag[2]}{int(not tag[1])}}}", cue.text))
        event = PLAIN_EVENT + text.replace("\n", r"\N").encode()
        packet = encoder.codec_context.encode_subtitle(
            SubtitleSet.create(event, 0, cue.end_ms - cue.start_ms, cue.start_ms)
        )
        packet.stream, packet.time_base = encoder, MILLISECOND
        yield packet
