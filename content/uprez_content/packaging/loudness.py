"""Check that a title is as loud as its source (ITU-R BS.1770)."""

import contextlib
import io
import logging
from collections.abc import Iterable, Iterator
from functools import partial
from pathlib import Path

import av

from uprez_content.media.audio.samples import track_audio
from uprez_content.media.probe import VideoInfo
from uprez_content.title.playlists import WrittenRung, WrittenTrack

CHECKED_S = 180
MOST_DIFFERENCE_LU = 3.0
SILENT_LUFS = -60.0
SIDES = "mono|c0=FL+FC", "mono|c0=FR+FC"

logger = logging.getLogger(__name__)


def loudness_lufs(frames: Iterable[av.AudioFrame], length_s: float, mix: str | None = None) -> float:
    """`mix` is for FFmpeg's `pan` filter."""
    graph, lufs, done_s = None, -70.0, 0.0
    for frame in frames:
        if graph is None:
            graph = av.filter.Graph()
            source = graph.add_abuffer(
                sample_rate=frame.sample_rate,
                format=frame.format.name,
                layout=frame.layout.name,
                time_base=frame.time_base,
            )
            mixer = graph.add("pan", mix) if mix else graph.add("anull")
            meter = graph.add("ebur128", "metadata=1")
            graph.link_nodes(source, mixer, meter, graph.add("abuffersink")).configure()
        graph.push(frame)
        with contextlib.suppress(av.error.BlockingIOError):
            while True:
                lufs = float(graph.pull().metadata.get("lavfi.r128.I", lufs))
        if (done_s := done_s + frame.samples / frame.sample_rate) >= length_s:
            break
    return lufs


def warn_of_silence(info: VideoInfo) -> None:
    if (track := info.audio_track) and track.is_silent:
        logger.warning("%s: audio track %s is silent, so the title has no audible sound", info.path, track)
    elif not track and info.audio_tracks:
        logger.warning("%s: none of its audio decodes, so the title has no audible sound", info.path)


def check_loudness(info: VideoInfo, folder: Path, rung: WrittenTrack) -> None:
    """The lowest rung is the one to check, since it has the fewest bits for its audio."""
    if (track := info.audio_track) is None:
        return
    rung = rung.audio if isinstance(rung, WrittenRung) and rung.audio else rung
    readers = partial(track_audio, info, track), partial(_rung_audio, folder / rung.name, rung)
    length_s = min(CHECKED_S, info.duration_s)
    source, written = (loudness_lufs(read(), length_s) for read in readers)
    if source <= SILENT_LUFS or abs(written - source) <= MOST_DIFFERENCE_LU:
        return
    # Speech keeps the level of its louder channel, but one channel may become two, or two become one.
    louder = [max(loudness_lufs(read(), length_s, side) for side in SIDES) for read in readers]
    if abs(louder[1] - louder[0]) > MOST_DIFFERENCE_LU:
        logger.warning("%s: its audio has %.0f LUFS, but %.0f in the rung %s", info.path, source, written, rung.name)


def _rung_audio(folder: Path, rung: WrittenTrack) -> Iterator[av.AudioFrame]:
    for segment in rung.segments:
        data = b"".join((folder / str(name)).read_bytes() for name in (segment.init_uri, segment.uri))
        with av.open(io.BytesIO(data), "r", format="mp4") as container:
            yield from container.decode(audio=0)
