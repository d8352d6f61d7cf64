"""A title's playlists, as text: on demand and live (RFC 8216), and Low-Latency (its second edition, §4.4.4.9)."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime
from fractions import Fraction
from typing import Literal

from uprez_content.media.frame import Size
from uprez_content.title.manifest import CHAPTERS_DATA_ID, MANIFEST_NAME, SESSION_DATA_ID, Attachment, Measurement

MEDIA_PLAYLIST_NAME = "index.m3u8"
WINDOW_PLAYLIST_NAME = "live.m3u8"
"""What viewers follow while a show is recorded. The ordinary playlist then lists it all, as it will afterwards."""
PARTS_PLAYLIST_NAME = "low.m3u8"
"""It promises blocking reloads, so only `uprez serve` gives it out, in the place of the ordinary playlist."""
GROUP_ID = "subtitles"
AUTOMATIC_CHARACTERISTIC = "public.machine-generated"
SDH_CHARACTERISTICS = "public.accessibility.transcribes-spoken-dialog,public.accessibility.describes-music-and-sound"
DATE_SLACK_S = 0.002

Ending = Literal["VOD", "window"] | None
"""None while a show is on, and `window` for the last playlist of its window."""


@dataclass(frozen=True)
class ListedPart:
    uri: str
    duration_s: float


@dataclass(frozen=True)
class LivePlace:
    """Where a segment stands in its show."""

    sequence: int
    date_s: float
    period: int
    start_s: float
    """From the show's first frame."""
    parts: Sequence[ListedPart] = ()


@dataclass(frozen=True)
class WrittenSegment:
    uri: str | None
    """None while it has only parts."""
    duration_s: float
    size_bytes: int = 0
    init_uri: str | None = None
    live: LivePlace | None = None


@dataclass(frozen=True)
class PartsControl:
    part_s: float
    hold_back_s: float
    next_part_uri: str
    other_playlists: Sequence[str]


@dataclass(frozen=True)
class WrittenTrack:
    """A rung or an audio rendition."""

    name: str
    codecs: str
    segments: Sequence[WrittenSegment]
    init_bytes: int = field(default=0, kw_only=True)

    @property
    def duration_s(self) -> float:
        return sum(segment.duration_s for segment in self.segments)

    @property
    def size_bytes(self) -> int:
        return self.init_bytes + sum(segment.size_bytes for segment in self.segments)

    @property
    def average_bps(self) -> int:
        return _rate_bps(self.segments)

    @property
    def peak_bps(self) -> int:
        """§4.1: the highest rate of any run of segments that lasts from 0.5 to 1.5 target durations."""
        peak, target_s = _rate_bps(self.segments), target_duration_s(self.segments)
        for first in range(len(self.segments)):
            duration_s = 0.0
            for last in range(first, len(self.segments)):
                duration_s += self.segments[last].duration_s
                if duration_s > 1.5 * target_s:
                    break
                if duration_s >= 0.5 * target_s:
                    peak = max(peak, _rate_bps(self.segments[first : last + 1]))
        return peak


@dataclass(frozen=True)
class WrittenRung(WrittenTrack):
    size: Size
    fps: Fraction
    measured: Measurement | None = None
    audio: WrittenTrack | None = None
    """The rendition that it shares, if its own segments have no audio. Its rates include that."""

    @property
    def average_bps(self) -> int:
        return super().average_bps + (self.audio.average_bps if self.audio else 0)

    @property
    def peak_bps(self) -> int:
        return super().peak_bps + (self.audio.peak_bps if self.audio else 0)


@dataclass(frozen=True)
class DeclaredRung:
    """A live one, whose rates are promises."""

    name: str
    size: Size
    fps: Fraction
    codecs: str
    average_bps: int
    peak_bps: int
    measured: None = None
    audio: None = None


@dataclass(frozen=True)
class Rendition:
    """Of subtitles."""

    name: str
    language: str | None
    default: bool
    forced: bool
    uri: str
    """Of its playlist, from the title's folder."""
    is_sdh: bool = False
    is_automatic: bool = False

    @property
    def media_tag(self) -> str:
        """Its line in the master playlist, whose variants then need SUBTITLES="`GROUP_ID`"."""
        language = f'LANGUAGE="{self.language}",' if self.language else ""
        kinds = ",".join([SDH_CHARACTERISTICS] * self.is_sdh + [AUTOMATIC_CHARACTERISTIC] * self.is_automatic)
        characteristics = f'CHARACTERISTICS="{kinds}",' if kinds else ""
        default, forced = ("YES" if flag else "NO" for flag in (self.default, self.forced))
        name = self.name.replace("{$", "{\N{WORD JOINER}$")  # or players would take it for a variable (EXT-X-DEFINE)
        return (
            f'#EXT-X-MEDIA:TYPE=SUBTITLES,GROUP-ID="{GROUP_ID}",NAME="{name}",{language}{characteristics}'
            f'DEFAULT={default},AUTOSELECT=YES,FORCED={forced},URI="{self.uri}"'
        )


def _rate_bps(segments: Sequence[WrittenSegment]) -> int:
    return math.ceil(
        8 * sum(each.size_bytes for each in segments) / sum(round(each.duration_s, 6) for each in segments)
    )


def target_duration_s(segments: Sequence[WrittenSegment]) -> int:
    """§4.3.3.1: no segment may round to more."""
    return max(1, math.floor(max(segment.duration_s for segment in segments) + 0.5))


def media_playlist(
    segments: Sequence[WrittenSegment],
    target_s: int | None = None,
    control: PartsControl | None = None,
    ending: Ending = "VOD",
) -> str:
    lines = ["#EXTM3U", "#EXT-X-VERSION:6", f"#EXT-X-TARGETDURATION:{target_s or target_duration_s(segments)}"]
    lines += ["#EXT-X-PLAYLIST-TYPE:VOD"] if ending == "VOD" else []
    lines.append("#EXT-X-INDEPENDENT-SEGMENTS")
    if control:
        lines.append(f"#EXT-X-SERVER-CONTROL:CAN-BLOCK-RELOAD=YES,PART-HOLD-BACK={control.hold_back_s:.3f}")
        lines.append(f"#EXT-X-PART-INF:PART-TARGET={control.part_s + 5e-6:.5f}")
    if first := segments[0].live:
        lines += [f"#EXT-X-MEDIA-SEQUENCE:{first.sequence}", f"#EXT-X-DISCONTINUITY-SEQUENCE:{first.period}"]
        lines.append(f"#UPREZ-START:{first.start_s:.6f}")  # a comment to other players; it spares our page reading MP4
    for before, segment in zip([None, *segments], segments, strict=False):
        if segment.uri or control:
            lines += _segment_lines(segment, before)
    if control and (last := segments[-1].live):
        lines.append(f'#EXT-X-PRELOAD-HINT:TYPE=PART,URI="{control.next_part_uri}"')
        edge = f"LAST-MSN={last.sequence},LAST-PART={max(0, len(last.parts) - 1)}"
        lines += [f'#EXT-X-RENDITION-REPORT:URI="{uri}",{edge}' for uri in control.other_playlists]
    return "\n".join([*lines, *(["#EXT-X-ENDLIST"] if ending else []), ""])


def _segment_lines(segment: WrittenSegment, before: WrittenSegment | None) -> list[str]:
    """A date is stated only where it does not follow, since a live playlist crosses a thin link twice a second."""
    place, lines = segment.live, list[str]()
    is_first, is_dated = before is None, True
    if place and before and before.live:
        is_first = place.period != before.live.period
        is_dated = is_first or abs(before.live.date_s + before.duration_s - place.date_s) > DATE_SLACK_S
        lines += ["#EXT-X-DISCONTINUITY"] if is_first else []
    if is_first and segment.init_uri:
        lines.append(f'#EXT-X-MAP:URI="{segment.init_uri}"')
    if place and is_dated:
        date = datetime.fromtimestamp(place.date_s, UTC).isoformat(timespec="milliseconds")
        lines.append(f"#EXT-X-PROGRAM-DATE-TIME:{date.replace('+00:00', 'Z')}")
    for number, part in enumerate(place.parts if place else ()):
        lines.append(
            f'#EXT-X-PART:DURATION={part.duration_s:.5f},URI="{part.uri}"{"" if number else ",INDEPENDENT=YES"}'
        )
    duration_s = math.floor(1e6 * segment.duration_s + 1e-3) / 1e6  # rounded up, it would send FFmpeg's seeks too far
    return [*lines, f"#EXTINF:{duration_s:.6f},", segment.uri] if segment.uri else lines


def master_playlist(
    rungs: Sequence[WrittenRung | DeclaredRung],
    subtitles: Sequence[Rendition] = (),
    audio: Sequence[WrittenTrack] = (),
    playlist_name: str = MEDIA_PLAYLIST_NAME,
    chapters: Attachment | None = None,
) -> str:
    """Each audio rendition is a group of its own. In a title with no video, each is a variant stream instead.

    FFmpeg seeks a segment too far unless the first playlist named has the earliest decoding times, as H.264 has.
    """
    lines = ["#EXTM3U", "#EXT-X-VERSION:6", "#EXT-X-INDEPENDENT-SEGMENTS"]
    lines.append(f'#EXT-X-SESSION-DATA:DATA-ID="{SESSION_DATA_ID}",URI="{MANIFEST_NAME}"')
    if chapters:
        lines.append(f'#EXT-X-SESSION-DATA:DATA-ID="{CHAPTERS_DATA_ID}",URI="{chapters.uri}"')

    def add_variant(stream: WrittenTrack | DeclaredRung, attributes: str) -> None:
        group = f',SUBTITLES="{GROUP_ID}"' if subtitles else ""
        rates = f"BANDWIDTH={stream.peak_bps},AVERAGE-BANDWIDTH={stream.average_bps}"
        lines.extend([f"#EXT-X-STREAM-INF:{rates},{attributes}{group}", f"{stream.name}/{playlist_name}"])

    for rung in sorted(rungs, key=lambda rung: not rung.codecs.startswith("avc1")):
        picture = f"RESOLUTION={rung.size[0]}x{rung.size[1]},FRAME-RATE={float(rung.fps):.3f}"
        add_variant(rung, f'CODECS="{rung.codecs}",{picture}' + (f',AUDIO="{rung.audio.name}"' if rung.audio else ""))
    for track in () if rungs else audio:
        add_variant(track, f'CODECS="{track.codecs}"')
    lines += [
        f'#EXT-X-MEDIA:TYPE=AUDIO,GROUP-ID="{track.name}",NAME="Audio",DEFAULT=YES,AUTOSELECT=YES,'
        f'URI="{track.name}/{MEDIA_PLAYLIST_NAME}"'
        for track in (audio if rungs else ())
    ]
    lines += [rendition.media_tag for rendition in subtitles]
    return "\n".join([*lines, ""])
