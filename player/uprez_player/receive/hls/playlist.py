"""Playlists (RFC 8216) as plain data."""

import contextlib
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from urllib.parse import urlsplit

from uprez_content.media.frame import Size
from uprez_content.system.errors import StreamError
from uprez_player.receive.hls.uri import join

VIDEO_CODECS = {
    **dict.fromkeys(("avc1", "avc3", "dva1", "dvav"), "h264"),
    **dict.fromkeys(("hvc1", "hev1", "dvh1", "dvhe"), "hevc"),
    **dict.fromkeys(("av01", "dav1"), "av1"),
    **dict.fromkeys(("vvc1", "vvi1"), "vvc"),
    "vp09": "vp9",
    "mp4v": "mpeg4",
}
"""By the sample entry that starts a CODECS item (RFC 6381 §3.3)."""


@dataclass(frozen=True, slots=True)
class Resource:
    url: str
    span: tuple[int, int] | None = None
    """Offset and length (§4.3.2.2)."""


@dataclass(frozen=True, slots=True)
class Key:
    """For AES-128 (§4.3.2.4)."""

    url: str
    iv: bytes


@dataclass(frozen=True, slots=True)
class Part:
    """Of Low-Latency HLS (RFC 8216bis §4.4.4.9)."""

    resource: Resource
    duration_s: float


@dataclass(frozen=True, slots=True)
class Segment:
    index: int
    resource: Resource
    init: Resource | None
    start_s: float
    duration_s: float
    discontinuity: bool = False
    gap: bool = False
    key: Key | None = None
    init_key: Key | None = None
    date_s: float | None = None
    """Its wall-clock time (§4.3.2.6)."""
    discontinuity_sequence: int = 0
    """Matching content has the same number in every playlist of a stream (§4.3.3.3)."""
    parts: tuple[Part, ...] = ()
    is_open: bool = False
    """Only its parts are there so far."""
    part: int | None = None
    """If this stands for one part of the segment, its number. Only the first starts at a keyframe."""

    @property
    def end_s(self) -> float:
        return self.start_s + self.duration_s

    def part_at(self, time_s: float) -> "Segment":
        """As a segment of its own."""
        number, offset_s = 0, 0.0
        while number + 1 < len(self.parts) and self.start_s + offset_s + self.parts[number].duration_s <= time_s:
            offset_s += self.parts[number].duration_s
            number += 1
        return replace(
            self,
            resource=self.parts[number].resource,
            start_s=self.start_s + offset_s,
            duration_s=self.parts[number].duration_s,
            discontinuity=self.discontinuity and number == 0,
            date_s=None if self.date_s is None else self.date_s + offset_s,
            parts=(),
            is_open=False,
            part=number,
        )

    def follows(self, other: "Segment") -> bool:
        if self.part:
            return (self.index, self.part - 1) == (other.index, other.part)
        return self.index == other.index + 1


@dataclass(frozen=True)
class StartPoint:
    """EXT-X-START (§4.3.5.2)."""

    offset_s: float
    """From the playlist's end, if it is negative."""
    precise: bool
    """Otherwise playback starts with the whole segment that holds this time."""


@dataclass(frozen=True)
class MediaPlaylist:
    segments: tuple[Segment, ...]
    sequence: int = 0
    """The first segment's media sequence number."""
    target_s: float = 1.0
    ended: bool = True
    event: bool = False
    """It grows, and loses nothing from its start."""
    start: StartPoint | None = None
    part_hold_back_s: float | None = None
    """If it lists parts, and its server holds a reload until the next one."""


@dataclass(frozen=True)
class Rendition:
    """One of the audio or subtitle tracks that a rung can be played with (§4.3.4.1)."""

    name: str
    language: str
    url: str | None
    """None for audio that is muxed into the rung's own segments, and for closed captions."""
    default: bool = False
    is_special: bool = False
    """Audio description, or forced subtitles."""
    instream_id: str = ""
    """Of closed captions, such as CC1."""

    @property
    def title(self) -> str:
        return self.name


@dataclass(frozen=True)
class Rung:
    url: str
    rate_bps: float
    size: Size | None = None
    fps: float | None = None
    renditions: tuple[Rendition, ...] = ()
    """Its audio renditions. The default comes first."""
    codecs: str = ""
    """The CODECS attribute, such as `av01.0.01M.08,opus`."""
    name: str = ""
    """Unique in its master: the playlist's folder, or else size and rate, such as `360p-150k`."""
    backups: tuple["Rung", ...] = ()
    """Redundant variant streams (§6.2.3): the same rung at other addresses, each with its own renditions."""
    subtitles: tuple[Rendition, ...] = ()
    has_video: bool = True

    @property
    def variants(self) -> tuple["Rung", ...]:
        return self, *self.backups

    @property
    def side(self) -> int | None:
        return min(self.size) if self.size else None

    @property
    def video_codec(self) -> str | None:
        """The codec family by FFmpeg's name, such as `av1` or `h264`. None if the master does not say."""
        entries = (codec.strip().partition(".")[0].lower() for codec in self.codecs.split(","))
        return next((VIDEO_CODECS[entry] for entry in entries if entry in VIDEO_CODECS), None)


@dataclass(frozen=True)
class MasterPlaylist:
    rungs: tuple[Rung, ...]
    """From the lowest bitrate up, in every codec family. Backups stand inside their rung."""
    manifest_url: str | None = None
    start: StartPoint | None = None
    variables: Mapping[str, str] = field(default_factory=dict)
    """What its media playlists may import."""


def resolve(base: str, uri: str) -> str:
    """A playlist from the web may lead to the web only, never to a local file."""
    if "\N{REPLACEMENT CHARACTER}" in uri:
        raise StreamError(f"{base} names {uri[:80]!r}, which is not in UTF-8; save the playlist as UTF-8")
    url = join(base, uri.strip())
    with contextlib.suppress(ValueError):
        parts = urlsplit(url)
        if (parts.scheme in ("http", "https") and parts.netloc) or (parts.scheme == "file" and base[:5] == "file:"):
            return url
    raise StreamError(f"{base} names {uri[:80]!r}, which is not an http or https address")
