"""Turn a media playlist's tags into segments, with their byte ranges, keys and dates (RFC 8216 §4.3.2)."""

from typing import Any

from uprez_content.system.errors import StreamError
from uprez_player.receive.errors import EmptyPlaylistError
from uprez_player.receive.hls.playlist import Key, MediaPlaylist, Part, Resource, Segment, resolve
from uprez_player.receive.limits import MAX_SEGMENT_S

LEAST_TARGET_S = 0.5


def read_media(fields: dict[str, Any], url: str) -> MediaPlaylist:
    """`fields` are as the m3u8 package gives them."""
    segments, kind = _segments(fields, url), (fields["playlist_type"] or "").upper()
    ended = fields["is_endlist"] or kind == "VOD"
    stated_s = fields.get("targetduration") or max((segment.duration_s for segment in segments), default=0)
    target_s = min(MAX_SEGMENT_S, max(LEAST_TARGET_S, stated_s))
    if segments:
        hold_back_s = fields.get("part_hold_back_s") if segments[-1].parts and not ended else None
        sequence, start = fields["media_sequence"], fields.get("start")
        return MediaPlaylist(segments, sequence, target_s, ended, kind == "EVENT", start, hold_back_s)
    if not ended and ("targetduration" in fields or kind == "EVENT"):
        raise EmptyPlaylistError(url, target_s)
    raise StreamError(f"{url} lists no segments")


def _segments(fields: dict[str, Any], url: str) -> tuple[Segment, ...]:
    segments: list[Segment] = []
    discontinuity_sequence = fields.get("discontinuity_sequence", 0)
    for index, entry in enumerate(entry for entry in fields["segments"] if "uri" in entry or "parts" in entry):
        parts = tuple(Part(Resource(resolve(url, uri)), duration_s) for uri, duration_s in entry.get("parts", ()))
        if is_open := "uri" not in entry:
            entry |= {"uri": entry["parts"][0][0], "duration": sum(part.duration_s for part in parts)}
        if not 0 <= entry["duration"] <= MAX_SEGMENT_S:
            raise ValueError(f"a segment lasts {entry['duration']:g} s, and not from 0 to {MAX_SEGMENT_S}")
        previous, init = segments[-1] if segments else None, entry.get("init_section")
        sequence, discontinuity = fields["media_sequence"] + index, bool(entry.get("discontinuity"))
        discontinuity_sequence += discontinuity
        running_date_s = previous.date_s + previous.duration_s if previous and previous.date_s is not None else None
        segments.append(
            Segment(
                index,
                _resource(url, entry, previous.resource if previous else None),
                _resource(url, init, None) if init else None,
                previous.end_s if previous else 0.0,
                entry["duration"],
                discontinuity,
                bool(entry.get("gap_tag")),
                _key(url, entry.get("key"), sequence),
                _key(url, init["key"], sequence) if init else None,
                entry.get("date_s", running_date_s),
                discontinuity_sequence,
                parts,
                is_open,
            )
        )
    return tuple(segments)


def _key(base: str, entry: dict[str, str] | None, sequence: int) -> Key | None:
    if entry is None or entry["method"] == "NONE":
        return None
    if entry["method"] != "AES-128":
        raise StreamError(f"{base} uses sample encryption ({entry['method'][:40]}); uprez plays only AES-128")
    if entry.get("keyformat", "identity") != "identity":
        raise StreamError(f"{base} is encrypted with DRM ({entry['keyformat'][:60]}), which uprez cannot play")
    iv = int(entry["iv"], 16) if "iv" in entry else sequence  # §5.2
    return Key(entry["uri"] if entry["uri"].startswith("data:") else resolve(base, entry["uri"]), iv.to_bytes(16))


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
