"""Every track of a source, muxed level with the new video."""

import heapq
import logging
import math
from collections.abc import Iterator
from pathlib import Path

from av.container import InputContainer, OutputContainer

from uprez_content.codecs.writer import EncodingWriter
from uprez_content.enhance.excerpt import Excerpt
from uprez_content.enhance.tracks.attachments import carry_attachments, is_cover
from uprez_content.enhance.tracks.audio import carry_audio
from uprez_content.enhance.tracks.copying import Packet, start_s
from uprez_content.enhance.tracks.subtitles import carry_subtitles
from uprez_content.enhance.tracks.tags import carry_file_tags, carry_track_tags
from uprez_content.media.tracks.listing import AudioTrack

logger = logging.getLogger(__name__)


class TrackCarrier:
    """Make it before the writer's first frame, and keep `source` open while it is in use."""

    def __init__(self, excerpt: Excerpt, source: InputContainer, writer: EncodingWriter) -> None:
        self._container, self._muxed_s = writer.container, -math.inf
        carry_file_tags(excerpt, source, writer.container)
        carry_track_tags(excerpt, source.streams[excerpt.info.video_index], writer.video)
        tracks = list(_add_tracks(excerpt, source, writer.container))
        covers = list(carry_attachments(excerpt.info.path, source, writer.container))
        _warn_of_data(excerpt, source)
        self._packets: Iterator[Packet] = heapq.merge(covers, *tracks, key=start_s)

    def mux_until(self, time_s: float) -> None:
        """Call it after the writer's first frame."""
        while self._muxed_s <= time_s and (packet := next(self._packets, None)) is not None:
            self._muxed_s = start_s(packet)
            self._container.mux(packet)


def warn_of_video_alone(path: Path, source: InputContainer) -> None:
    """For y4m. The reader names the audio and subtitle tracks."""
    attached = source.streams.attachments or any(map(is_cover, source.streams))
    for kind, present in (("chapters", source.chapters()), ("attached files", attached)):
        if present:
            logger.warning("%s: left out the %s", path, kind)


def _add_tracks(excerpt: Excerpt, source: InputContainer, container: OutputContainer) -> Iterator[Iterator[Packet]]:
    """The packets of each audio and subtitle track that can be carried."""
    streams = {stream.index: stream for stream in source.streams}
    for track in (*excerpt.info.audio_tracks, *excerpt.info.subtitle_tracks):
        stream = streams.get(track.index)
        if isinstance(track, AudioTrack):
            carried = carry_audio(excerpt, track, stream, container)
        else:
            carried = carry_subtitles(excerpt, track, stream, container)
        if carried is None:
            continue
        copy, packets = carried
        if stream is not None:
            carry_track_tags(excerpt, stream, copy)
        elif track.language:
            copy.metadata["language"] = track.language
        yield packets


def _warn_of_data(excerpt: Excerpt, source: InputContainer) -> None:
    """MP4 keeps its chapters and its timecode in data tracks, which the muxer makes again from the tags."""
    others = [stream for stream in source.streams.data if "timecode" not in stream.metadata]
    if (count := len(others) - bool(source.chapters())) > 0:
        logger.warning("%s: %d data tracks, such as telemetry or timed tags, are left out", excerpt.info.path, count)
