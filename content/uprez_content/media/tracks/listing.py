"""A file's tracks, and which of them to use."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

import av
from av.container import InputContainer

from uprez_content.media.pyav import clean_tags
from uprez_content.media.tracks.choice import ranked_tracks
from uprez_content.system.errors import InputError

TEXT_CODECS = {"ansi", "bintext", "xbin", "idf"}  # FFmpeg draws text files as video
SPECIAL_AUDIO = av.stream.Disposition.visual_impaired | av.stream.Disposition.comment
NOT_MOVING = av.stream.Disposition.attached_pic | av.stream.Disposition.timed_thumbnails


@dataclass(frozen=True)
class Track:
    index: int
    """Of its stream in the container."""
    number: int
    """Among the tracks of its kind, from 1."""
    codec: str
    language: str | None
    title: str | None
    default: bool
    is_special: bool = field(default=False, kw_only=True)
    """Audio description, a commentary, or forced subtitles."""

    @classmethod
    def of(cls, stream: av.stream.Stream, index: int, number: int) -> "Track":
        codec = stream.codec_context.codec.canonical_name if stream.codec_context else "unknown codec"
        tags = {key.lower(): value for key, value in clean_tags(stream.metadata).items()}
        language = None if stream.language == "und" else stream.language
        default = bool(stream.disposition & av.stream.Disposition.default)
        is_special = bool(
            stream.disposition & (SPECIAL_AUDIO if stream.type == "audio" else av.stream.Disposition.forced)
        )
        return cls(
            index, number, codec, language, tags.get("title") or tags.get("name"), default, is_special=is_special
        )

    def __str__(self) -> str:
        return (
            f"{self.number} ({', '.join(filter(None, [self.language, self.title and repr(self.title), self.codec]))})"
        )


@dataclass(frozen=True)
class AudioTrack(Track):
    decodes: bool
    layout: str = "stereo"
    """The widest, if it changes."""
    sample_rate: int = 0
    copyable: bool = False
    """It has one codec, layout and rate throughout, and no edit midway."""
    start_s: float = 0.0
    end_s: float = 0.0
    """Both count from the first frame."""
    is_unlabelled: bool = False
    """Then `layout` is assumed."""
    is_silent: bool = False


def moving_video(container: InputContainer) -> list[av.VideoStream]:
    return [stream for stream in container.streams.video if not stream.disposition & NOT_MOVING]


def pick_video(container: InputContainer) -> av.VideoStream | None:
    usable = [s for s in moving_video(container) if s.codec_context and s.codec_context.name not in TEXT_CODECS]
    return max(
        usable,
        key=lambda s: (
            bool(s.disposition & av.stream.Disposition.default),
            s.codec_context.width * s.codec_context.height,
        ),
        default=None,
    )


def choose_audio_stream(name: str, container: InputContainer, wanted: str | int | None) -> av.AudioStream | None:
    """For a stream that cannot be scanned first."""
    streams = container.streams.audio
    tracks = [
        AudioTrack(**vars(Track.of(stream, stream.index, number)), decodes=stream.codec_context is not None)
        for number, stream in enumerate(streams, 1)
    ]
    index = pick_audio(name, tracks, wanted, None)
    return next((stream for stream in streams if stream.index == index), None)


def pick_audio(
    path: Path | str, tracks: Sequence[AudioTrack], wanted: str | int | None, best: int | None
) -> int | None:
    """The index of a track that decodes, and is not silent if another fits.

    `wanted` is a number, a language or a title, and `best` FFmpeg's choice.
    """
    fitting = ranked_tracks(tracks, wanted)
    usable = [track for track in fitting if track.decodes]
    if wanted is not None and not usable:
        listed = f"it has {', '.join(map(str, tracks))}" if tracks else "it has none"
        cause = f"audio track {fitting[0]} cannot be decoded" if fitting else f"there is no audio track {wanted!r}"
        raise InputError(f"{path}: {cause}; {listed}")
    usable = [track for track in usable if not track.is_silent] or usable
    equals = [track for track in usable if wanted is None and track.is_special == usable[0].is_special]
    return next((track.index for track in [*(t for t in equals if t.index == best), *usable]), None)
