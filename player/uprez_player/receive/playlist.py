"""Parse playlists (RFC 8216) into plain data."""

import math
import re
from dataclasses import dataclass
from typing import Any
from urllib.parse import urljoin, urlsplit

import m3u8

from uprez_content.errors import StreamError
from uprez_content.media.frame import Size
from uprez_content.title.manifest import SESSION_DATA_ID

AUDIO_CODECS = ("mp4a", "ac-3", "ec-3", "ac-4", "opus", "flac", "alac")


@dataclass(frozen=True)
class Resource:
    url: str
    span: tuple[int, int] | None = None
    """Offset and length (§4.3.2.2)."""


@dataclass(frozen=True)
class Segment:
    resource: Resource
    init: Resource | None
    start_s: float
    duration_s: float
    discontinuity: bool = False

    @property
    def end_s(self) -> float:
        return self.start_s + self.duration_s


@dataclass(frozen=True)
class MediaPlaylist:
    segments: tuple[Segment, ...]


@dataclass(frozen=True)
class Rung:
    url: str
    rate_bps: float
    size: Size | None = None
    fps: float | None = None

    @property
    def side(self) -> int | None:
        return min(self.size) if self.size else None


@dataclass(frozen=True)
class MasterPlaylist:
    rungs: tuple[Rung, ...]
    """From the lowest bitrate up."""
    manifest_url: str | None = None


def resolve(base: str, uri: str) -> str:
    """A playlist may lead to the web only, never to a local file."""
    try:
        url = urljoin(base, uri)
        if urlsplit(url).scheme in ("http", "https"):
            return url
    except ValueError:
        pass
    raise StreamError(f"{base} names {uri[:80]!r}, which is not an http or https address")


def parse_playlist(data: bytes, url: str) -> MasterPlaylist | MediaPlaylist:
    text = data.decode("utf-8-sig", "replace").lstrip()
    if not text.startswith("#EXTM3U"):
        kind = "a web page" if text.startswith("<") else "empty" if not text else "something else"
        raise StreamError(f"{url} is not an HLS playlist: it is {kind}, with no #EXTM3U line")
    try:
        fields = m3u8.parse(text)
        return _master(fields, url) if fields["is_variant"] else _media(fields, url)
    except (ValueError, KeyError, IndexError, TypeError, OverflowError, AttributeError) as error:
        raise StreamError(f"{url} is a malformed playlist ({type(error).__name__}: {str(error)[:80]})") from error


def _master(fields: dict[str, Any], url: str) -> MasterPlaylist:
    rungs = []
    for entry in fields["playlists"]:
        info = entry["stream_info"]
        codecs = [codec.strip().lower() for codec in info.get("codecs", "").split(",")]
        if all(codec.startswith(AUDIO_CODECS) for codec in codecs):
            continue
        size = re.fullmatch(r'"?([1-9][0-9]{0,4})x([1-9][0-9]{0,4})"?', info.get("resolution", ""))
        fps = info.get("frame_rate")
        rungs.append(
            Rung(
                resolve(url, entry["uri"]),
                max(1.0, float(info.get("average_bandwidth") or info.get("bandwidth") or 1)),
                (int(size[1]), int(size[2])) if size else None,
                fps if fps and 0 < fps < 1000 else None,
            )
        )
    if not rungs:
        raise StreamError(f"{url} has no video")
    ours = (item for item in fields["session_data"] if item.get("data_id") == SESSION_DATA_ID and item.get("uri"))
    manifest_url = next((resolve(url, item["uri"]) for item in ours), None)
    return MasterPlaylist(tuple(sorted(rungs, key=lambda rung: rung.rate_bps)), manifest_url)


def _media(fields: dict[str, Any], url: str) -> MediaPlaylist:
    segments: list[Segment] = []
    for entry in (entry for entry in fields["segments"] if "uri" in entry):
        if not 0 <= entry["duration"] < math.inf:
            raise ValueError(f"a segment lasts {entry['duration']} s")
        if (entry.get("key") or {}).get("method", "NONE") != "NONE":
            raise StreamError(f"{url} is encrypted ({entry['key']['method']}), which uprez cannot play")
        previous, init = segments[-1] if segments else None, entry.get("init_section")
        segments.append(
            Segment(
                _resource(url, entry, previous.resource if previous else None),
                _resource(url, init, None) if init else None,
                previous.end_s if previous else 0.0,
                entry["duration"],
                bool(entry.get("discontinuity")),
            )
        )
    if not segments:
        raise StreamError(f"{url} lists no segments")
    return MediaPlaylist(tuple(segments))


def _resource(base: str, entry: dict[str, Any], previous: Resource | None) -> Resource:
    url = resolve(base, entry["uri"])
    if not entry.get("byterange"):
        return Resource(url)
    length, _, offset = entry["byterange"].strip('"').partition("@")
    following = sum(previous.span) if previous and previous.span and previous.url == url else 0
    span = int(offset or following), int(length)
    if span[0] < 0 or span[1] <= 0:
        raise ValueError(f"the byte range {entry['byterange']} is empty or negative")
    return Resource(url, span)
