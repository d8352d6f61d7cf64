"""Write a title's playlists (RFC 8216)."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction

from uprez_content.media.frame import Size
from uprez_content.title.manifest import MANIFEST_NAME, SESSION_DATA_ID, Attachment, Measurement

MEDIA_PLAYLIST_NAME = "index.m3u8"
GROUP_ID = "subtitles"
SDH_CHARACTERISTICS = "public.accessibility.transcribes-spoken-dialog,public.accessibility.describes-music-and-sound"


@dataclass(frozen=True)
class Rendition:
    name: str
    language: str | None
    default: bool
    forced: bool
    uri: str
    """Of its playlist, from the title's folder."""
    is_sdh: bool = False

    @property
    def media_tag(self) -> str:
        """Its line in the master playlist, whose variants then need SUBTITLES="`GROUP_ID`"."""
        language = f'LANGUAGE="{self.language}",' if self.language else ""
        characteristics = f'CHARACTERISTICS="{SDH_CHARACTERISTICS}",' if self.is_sdh else ""
        default, forced = ("YES" if flag else "NO" for flag in (self.default, self.forced))
        name = self.name.replace("{$", "{\N{WORD JOINER}$")  # or players would take it for a variable (EXT-X-DEFINE)
        return (
            f'#EXT-X-MEDIA:TYPE=SUBTITLES,GROUP-ID="{GROUP_ID}",NAME="{name}",{language}{characteristics}'
            f'DEFAULT={default},AUTOSELECT=YES,FORCED={forced},URI="{self.uri}"'
        )


@dataclass(frozen=True)
class WrittenSegment:
    file: Attachment
    duration_s: float


@dataclass(frozen=True)
class WrittenRung:
    name: str
    size: Size
    fps: Fraction
    codecs: str
    init: Attachment | None
    segments: Sequence[WrittenSegment]
    measured: Measurement | None = None

    @property
    def target_duration_s(self) -> int:
        """§4.3.3.1: no segment may round to more."""
        return max(1, math.floor(max(segment.duration_s for segment in self.segments) + 0.5))

    @property
    def size_bytes(self) -> int:
        return sum(segment.file.size_bytes for segment in self.segments) + (self.init.size_bytes if self.init else 0)

    @property
    def average_bps(self) -> int:
        return _rate_bps(self.segments)

    @property
    def peak_bps(self) -> int:
        """§4.1: the highest rate of any run of segments that lasts from 0.5 to 1.5 target durations."""
        peak = self.average_bps
        for first in range(len(self.segments)):
            duration_s = 0.0
            for last in range(first, len(self.segments)):
                duration_s += self.segments[last].duration_s
                if duration_s > 1.5 * self.target_duration_s:
                    break
                if duration_s >= 0.5 * self.target_duration_s:
                    peak = max(peak, _rate_bps(self.segments[first : last + 1]))
        return peak


def _rate_bps(segments: Sequence[WrittenSegment]) -> int:
    return math.ceil(8 * sum(s.file.size_bytes for s in segments) / sum(round(s.duration_s, 6) for s in segments))


def media_playlist(rung: WrittenRung) -> str:
    lines = ["#EXTM3U", "#EXT-X-VERSION:6", f"#EXT-X-TARGETDURATION:{rung.target_duration_s}"]
    lines += ["#EXT-X-PLAYLIST-TYPE:VOD", "#EXT-X-INDEPENDENT-SEGMENTS"]
    if rung.init:
        lines.append(f'#EXT-X-MAP:URI="{rung.init.uri}"')
    for segment in rung.segments:
        lines += [f"#EXTINF:{segment.duration_s:.6f},", segment.file.uri]
    return "\n".join([*lines, "#EXT-X-ENDLIST", ""])


@dataclass(frozen=True)
class DeclaredRung:
    """A live one, whose rates are promises."""

    name: str
    size: Size
    fps: Fraction
    codecs: str
    average_bps: int
    peak_bps: int


def master_playlist(rungs: Sequence[WrittenRung | DeclaredRung], subtitles: Sequence[Rendition] = ()) -> str:
    lines = ["#EXTM3U", "#EXT-X-VERSION:6", "#EXT-X-INDEPENDENT-SEGMENTS"]
    lines.append(f'#EXT-X-SESSION-DATA:DATA-ID="{SESSION_DATA_ID}",URI="{MANIFEST_NAME}"')
    lines += [rendition.media_tag for rendition in subtitles]
    group = f',SUBTITLES="{GROUP_ID}"' if subtitles else ""
    for rung in rungs:
        lines.append(
            f"#EXT-X-STREAM-INF:BANDWIDTH={rung.peak_bps},AVERAGE-BANDWIDTH={rung.average_bps},"
            f'CODECS="{rung.codecs}",RESOLUTION={rung.size[0]}x{rung.size[1]},FRAME-RATE={float(rung.fps):.3f}' + group
        )
        lines.append(f"{rung.name}/{MEDIA_PLAYLIST_NAME}")
    return "\n".join([*lines, ""])
