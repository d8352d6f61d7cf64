"""Playlists that grow: ordinary live HLS (RFC 8216 §6.2.2), and Low-Latency HLS (its second edition, §4.4.4.9)."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime

from uprez_content.title.playlists import MEDIA_PLAYLIST_NAME

PARTS_PLAYLIST_NAME = "low.m3u8"
"""It promises blocking reloads, so only `uprez serve` gives it out, in the place of the ordinary playlist."""
DATE_SLACK_S = 0.002


@dataclass(frozen=True)
class ListedPart:
    uri: str
    duration_s: float


@dataclass(frozen=True)
class ListedSegment:
    sequence: int
    uri: str | None
    """None while it has only parts."""
    init_uri: str
    duration_s: float
    date_s: float
    period: int
    parts: Sequence[ListedPart] = ()
    start_s: float = 0.0
    """From the show's first frame."""


@dataclass(frozen=True)
class PartsControl:
    part_s: float
    hold_back_s: float
    next_part_uri: str
    other_rungs: Sequence[str]


def growing_playlist(
    segments: Sequence[ListedSegment], target_s: int, control: PartsControl | None = None, ending: str | None = None
) -> str:
    """`ending` is `VOD` for a recording, and `window` for the last of a show that was not recorded."""
    first, last = segments[0], segments[-1]
    lines = ["#EXTM3U", "#EXT-X-VERSION:6", f"#EXT-X-TARGETDURATION:{target_s}", "#EXT-X-INDEPENDENT-SEGMENTS"]
    lines += ["#EXT-X-PLAYLIST-TYPE:VOD"] if ending == "VOD" else []
    if control:
        lines.append(f"#EXT-X-SERVER-CONTROL:CAN-BLOCK-RELOAD=YES,PART-HOLD-BACK={control.hold_back_s:.3f}")
        lines.append(f"#EXT-X-PART-INF:PART-TARGET={control.part_s + 5e-6:.5f}")
    lines += [f"#EXT-X-MEDIA-SEQUENCE:{first.sequence}", f"#EXT-X-DISCONTINUITY-SEQUENCE:{first.period}"]
    lines.append(f"#UPREZ-START:{first.start_s:.6f}")  # a comment to other players; it spares our page reading MP4
    for before, segment in zip([None, *segments], segments, strict=False):
        if segment.uri or control:
            lines += _segment_lines(segment, before, control is not None)
    if control:
        lines.append(f'#EXT-X-PRELOAD-HINT:TYPE=PART,URI="{control.next_part_uri}"')
        edge = f"LAST-MSN={last.sequence},LAST-PART={max(0, len(last.parts) - 1)}"
        lines += [
            f'#EXT-X-RENDITION-REPORT:URI="../{name}/{MEDIA_PLAYLIST_NAME}",{edge}' for name in control.other_rungs
        ]
    return "\n".join([*lines, *(["#EXT-X-ENDLIST"] if ending else []), ""])


def _segment_lines(segment: ListedSegment, before: ListedSegment | None, with_parts: bool) -> list[str]:
    """A date is stated only where it does not follow, since the playlist crosses a thin link twice a second."""
    is_new_period = before is not None and segment.period != before.period
    lines = ["#EXT-X-DISCONTINUITY"] if is_new_period else []
    if before is None or is_new_period:
        lines.append(f'#EXT-X-MAP:URI="{segment.init_uri}"')
    if before is None or is_new_period or abs(before.date_s + before.duration_s - segment.date_s) > DATE_SLACK_S:
        date = datetime.fromtimestamp(segment.date_s, UTC).isoformat(timespec="milliseconds")
        lines.append(f"#EXT-X-PROGRAM-DATE-TIME:{date.replace('+00:00', 'Z')}")
    for number, part in enumerate(segment.parts if with_parts else ()):
        lines.append(
            f'#EXT-X-PART:DURATION={part.duration_s:.5f},URI="{part.uri}"{"" if number else ",INDEPENDENT=YES"}'
        )
    return [*lines, f"#EXTINF:{segment.duration_s:.6f},", segment.uri] if segment.uri else lines
