"""Read a file of audio alone, such as an MP3, and its cover."""

import contextlib
import io
import logging
import math
from fractions import Fraction
from pathlib import Path

import av
import numpy as np
from PIL import Image

from uprez_content.media.demux.container import open_input, read_packets
from uprez_content.media.demux.ending import MISSING_END_S, Ending
from uprez_content.media.demux.index import FileIndex, Part
from uprez_content.media.demux.scan import ScannedTrack
from uprez_content.media.frame import BT709, Plane
from uprez_content.media.picture import FORMATS
from uprez_content.media.probe import VideoInfo, audio_track_of
from uprez_content.media.timestamps.repair import VideoTimes, repair_audio
from uprez_content.media.tracks.listing import Track, pick_audio
from uprez_content.media.video.picture_format import PictureFormat
from uprez_content.system.errors import InputError

TICKS_PER_S = Fraction(50)
NO_TRACK = -1
STATES_ITS_LENGTH = ("mov", "flac", "matroska")
"""FFmpeg guesses the length of an MP3, for one, from its first packets."""

logger = logging.getLogger(__name__)


def probe_audio(path: Path, audio: str | int | None = None) -> VideoInfo:
    """As `probe` does for a video. The picture's size is 0x0, and time counts from the audio's start."""
    scanned, stated_s, is_torn = _scan(path)
    index = FileIndex(
        path,
        [Part(None, {track: (track, range(len(each.fingerprints))) for track, each in scanned.items()}, [])],
        NO_TRACK,
        VideoTimes(np.zeros(0), np.zeros(0, bool), np.zeros(0, bool), TICKS_PER_S),
        {
            track: repair_audio(each.stamps.stamps()) if each.kind == "audio" else each.stamps.stamps().pts_s
            for track, each in scanned.items()
        },
        {track: np.asarray(each.fingerprints) for track, each in scanned.items()},
    )
    heard = [each for each in scanned.values() if each.kind == "audio"]
    tracks = [audio_track_of(each, index, 0) for each in heard]
    chosen = pick_audio(path, tracks, audio, None)
    used = next((track for track in tracks if track.index == chosen and track.end_s > track.start_s), None)
    if used is None:
        raise InputError(f"{path} is empty, damaged or encrypted: none of its audio decodes")
    is_short = stated_s - max(track.end_s for track in tracks) > MISSING_END_S
    return VideoInfo(
        path,
        PictureFormat((0, 0), BT709),
        TICKS_PER_S,
        used.start_s,
        float(math.ceil((used.end_s - used.start_s) * TICKS_PER_S) / TICKS_PER_S),
        NO_TRACK,
        chosen,
        index,
        tuple(audio_track_of(each, index, used.start_s) for each in heard),
        tuple(each.track for each in scanned.values() if each.kind == "subtitle"),
        is_torn=is_torn or is_short,
        stated_s=stated_s * is_short,
    )


def _scan(path: Path) -> tuple[dict[int, ScannedTrack], float, bool]:
    """The tracks that have packets, the length that the file states if it can be trusted, and whether it is torn."""
    with open_input(path) as container:
        scanned = {
            stream.index: ScannedTrack(Track.of(stream, stream.index, number), stream.type, stream.id)
            for streams in (container.streams.audio, container.streams.subtitles)
            for number, stream in enumerate(streams, 1)
        }
        ending = Ending()
        for order, packet in enumerate(ending.packets(container)):
            if packet.stream_index in scanned:
                scanned[packet.stream_index].add(packet, order)
        is_torn = ending.is_torn(path, container.format.name)
        stated_s = (container.duration or 0) / av.time_base * container.format.name.startswith(STATES_ITS_LENGTH)
    return {track: each for track, each in scanned.items() if each.fingerprints}, stated_s, is_torn


def read_cover(path: Path, long_side: int) -> Plane | None:
    """As RGB, and no larger than `long_side`. The front cover goes before any other picture."""
    with open_input(path) as container:
        covers = [each for each in container.streams.video if each.disposition & av.stream.Disposition.attached_pic]
        if not covers:
            return None
        front = max(covers, key=lambda stream: stream.metadata.get("comment") == "Cover (front)")
        data = bytes(next(read_packets(container, front), b""))
    with contextlib.suppress(OSError, SyntaxError, ValueError, Image.DecompressionBombError):
        Image.init()
        with Image.open(io.BytesIO(data), formats=[*filter(Image.OPEN.get, FORMATS)]) as cover:
            cover.thumbnail((long_side, long_side))
            return np.array(cover.convert("RGB"))
    logger.warning("%s: left out the cover, which cannot be read", path)
    return None
