"""The one writer of a title's folder. A file and a show both add fragments to it."""

import contextlib
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from fractions import Fraction
from pathlib import Path

from uprez_content.media.chapters import Chapter
from uprez_content.media.frame import Size
from uprez_content.system.errors import naming_full_disk
from uprez_content.title.chapters import chapters_to_bytes
from uprez_content.title.codec_strings import codecs_of, has_audio
from uprez_content.title.manifest import (
    MANIFEST_NAME,
    MASTER_NAME,
    Attachment,
    AudioInfo,
    Live,
    Manifest,
    Previews,
    RungInfo,
    TitleModel,
)
from uprez_content.title.playlists import (
    MEDIA_PLAYLIST_NAME,
    DeclaredRung,
    Rendition,
    WrittenRung,
    WrittenSegment,
    WrittenTrack,
    master_playlist,
    media_playlist,
)

WRITING_NAME = ".writing"


@dataclass(frozen=True)
class Fragment:
    """The least of a track that can be played: in MP4, one `moof` and its `mdat`."""

    init: bytes
    data: bytes
    duration_s: Fraction
    is_independent: bool = True
    """It begins with a keyframe, so a segment can begin with it."""

    @property
    def init_uri(self) -> str | None:
        return Attachment.of("init", ".mp4", self.init).uri if self.init else None


class TitleWriter:
    """A track is a rung or an audio rendition, and goes by its folder's name."""

    def __init__(self, folder: Path, size: Size, fps: Fraction, segment_suffix: str = ".m4s") -> None:
        self.folder = folder
        self._size = size
        self._fps = fps
        self._segment_suffix = segment_suffix
        self._inits: dict[str, bytes] = {}
        self._open: dict[str, list[Fragment]] = defaultdict(list)
        self._segments: dict[str, list[WrittenSegment]] = defaultdict(list)

    def write(self, name: str, data: bytes | str) -> None:
        """A reader never meets half a file. It is not synced: that would hold every live part up for the disk."""
        path, writing = self.folder / name, self.folder / WRITING_NAME
        try:
            path.parent.mkdir(exist_ok=True)
            with naming_full_disk(path):
                writing.write_bytes(data.encode() if isinstance(data, str) else data)
            writing.replace(path)
        except OSError:
            with contextlib.suppress(OSError):
                writing.unlink()
            raise

    def attach(self, stem: str, suffix: str, data: bytes) -> Attachment:
        attachment = Attachment.of(stem, suffix, data)
        self.write(attachment.uri, data)
        return attachment

    def add(self, track: str, fragment: Fragment) -> None:
        """To the track's open segment."""
        if fragment.init and not self._open[track]:
            if not (self.folder / track / str(fragment.init_uri)).exists():
                self.write(f"{track}/{fragment.init_uri}", fragment.init)
            self._inits[track] = fragment.init
        self._open[track].append(fragment)

    def add_segments(self, track: str, fragments: Iterable[Fragment]) -> None:
        """Each keyframe begins a segment."""
        for fragment in fragments:
            if fragment.is_independent:
                self.end_segment(track)
            self.add(track, fragment)

    def end_segment(self, track: str) -> None:
        if self._open[track]:
            self._segments[track].append(self.write_segment(track))

    def write_segment(self, track: str, name: str | None = None) -> WrittenSegment:
        """The open one. A show names its segments beforehand, and keeps its own list of them."""
        fragments = self._open.pop(track)
        data = b"".join(fragment.data for fragment in fragments)
        name = name or Attachment.of(f"{len(self._segments[track]):05d}", self._segment_suffix, data).uri
        self.write(f"{track}/{name}", data)
        return WrittenSegment(name, float(sum(each.duration_s for each in fragments)), len(data), fragments[0].init_uri)

    def end_track(self, track: str, codecs: str | None = None) -> WrittenTrack:
        self.end_segment(track)
        self.write(f"{track}/{MEDIA_PLAYLIST_NAME}", media_playlist(self._segments[track]))
        init = self._inits.get(track, b"")
        return WrittenTrack(track, codecs or codecs_of(init), self._segments[track], init_bytes=len(init))

    def end_rung(
        self, name: str, size: Size, audio: WrittenTrack | None = None, codecs: str | None = None
    ) -> WrittenRung:
        track = self.end_track(name, codecs)
        codecs = f"{track.codecs},{audio.codecs}" if audio else track.codecs
        return WrittenRung(name, codecs, track.segments, size, self._fps, audio=audio, init_bytes=track.init_bytes)

    def write_manifest(
        self,
        rungs: Sequence[WrittenRung | DeclaredRung],
        duration_s: float,
        hints: Attachment | None = None,
        models: tuple[TitleModel, ...] = (),
        audio: Sequence[WrittenTrack] = (),
        live: Live | None = None,
        chapters: Attachment | None = None,
        previews: Previews | None = None,
    ) -> None:
        listed = tuple(
            RungInfo(
                each.name,
                *each.size,
                each.average_bps,
                each.codecs,
                each.measured,
                each.audio.name if each.audio else None,
            )
            for each in rungs
        )
        renditions = tuple(AudioInfo(track.name, track.average_bps, track.codecs) for track in audio)
        with_audio = bool(audio) or any(has_audio(rung.codecs) for rung in rungs)
        frames = round(duration_s * self._fps)
        manifest = Manifest(
            *self._size,
            float(self._fps),
            frames,
            with_audio,
            listed,
            hints,
            models,
            live,
            renditions,
            chapters,
            previews,
        )
        self.write(MANIFEST_NAME, manifest.to_bytes())

    def publish(
        self,
        rungs: Sequence[WrittenRung],
        hints: Attachment | None = None,
        models: tuple[TitleModel, ...] = (),
        subtitles: Sequence[Rendition] = (),
        audio: Sequence[WrittenTrack] = (),
        live: Live | None = None,
        chapters: Sequence[Chapter] = (),
        previews: Previews | None = None,
    ) -> None:
        """Once every track has ended."""
        listed = self.attach("chapters", ".json", chapters_to_bytes(chapters)) if chapters else None
        self.write(MASTER_NAME, master_playlist(rungs, subtitles, audio, chapters=listed))
        self.write_manifest(rungs, (rungs or audio)[0].duration_s, hints, models, audio, live, listed, previews)
