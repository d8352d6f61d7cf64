"""Parse playlists (RFC 8216 §4). The m3u8 package reads the tags that playback needs, and sees no others."""

import codecs
import contextlib
import re
from collections.abc import Mapping
from dataclasses import replace
from datetime import datetime
from typing import Any

import m3u8

from uprez_content.system.errors import LimitError, StreamError
from uprez_player.receive.hls.master_playlist import read_master
from uprez_player.receive.hls.media_playlist import read_media
from uprez_player.receive.hls.playlist import MasterPlaylist, MediaPlaylist, StartPoint
from uprez_player.receive.hls.variables import Variables
from uprez_player.receive.limits import MAX_PLAYLIST_LINES

_READ_TAGS = re.compile(
    r"#EXTINF:|#EXT-X-(?:(?:BYTERANGE|DEFINE|DISCONTINUITY-SEQUENCE|KEY|MAP|MEDIA|MEDIA-SEQUENCE|PLAYLIST-TYPE"
    r"|PROGRAM-DATE-TIME|SESSION-DATA|START|STREAM-INF|TARGETDURATION):|(?:DISCONTINUITY|ENDLIST|GAP)$)"
)
_PART = re.compile(r'#EXT-X-PART:DURATION=([0-9]{1,3}(?:\.[0-9]*)?),URI="([^"]*)"')
_SERVER_CONTROL = re.compile(r"#EXT-X-SERVER-CONTROL:CAN-BLOCK-RELOAD=YES,PART-HOLD-BACK=([0-9]{1,3}(?:\.[0-9]*)?)")
_MALFORMED = (ValueError, KeyError, IndexError, TypeError, OverflowError, AttributeError)
_FRACTION = re.compile(r"(BANDWIDTH=\d+|TARGETDURATION: *\d+)\.\d*")
_TIME_OFFSET = re.compile(r'TIME-OFFSET="?([-+]?[0-9]*\.?[0-9]+)')


def parse_playlist(
    data: bytes, url: str, master_variables: Mapping[str, str] | None = None, with_parts: bool = False
) -> MasterPlaylist | MediaPlaylist:
    """`url` is where the redirects ended. `with_parts` is for uprez's shows, whose parts hold their audio."""
    variables = Variables(url, master_variables or {})
    lines = variables.expand(_lines(data, url, with_parts))
    fields = _fields([_FRACTION.sub(r"\1", line) if line.startswith("#EXT-X-") else line for line in lines], url)
    try:
        if fields["is_variant"]:
            return replace(read_master(fields, url), variables=variables.values)
        return read_media(fields, url)
    except _MALFORMED as error:
        cause = f"a tag or a segment lacks its {error}" if isinstance(error, KeyError) else str(error)[:80]
        raise StreamError(f"{url} is a malformed playlist: {cause}") from error


def playlist_text(data: bytes) -> str:
    encoding = "utf-16" if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)) else "utf-8-sig"
    return data.decode(encoding, "replace").lstrip()


def _lines(data: bytes, url: str, with_parts: bool) -> list[str]:
    """The URIs, and the tags that are read."""
    text = playlist_text(data)
    if not text.startswith("#EXTM3U"):
        kind = "a web page" if text.startswith("<") else "empty" if not text else "something else"
        raise StreamError(f"{url} is not an HLS playlist: it is {kind}, with no #EXTM3U line")
    lines = re.split(r"\r\n?|\n", text, maxsplit=MAX_PLAYLIST_LINES)
    if len(lines) > MAX_PLAYLIST_LINES:
        raise LimitError(f"{url} is longer than the limit of {MAX_PLAYLIST_LINES:,} lines")
    read = (_READ_TAGS, _PART, _SERVER_CONTROL) if with_parts else (_READ_TAGS,)
    return [line for line in map(str.strip, lines) if not line.startswith("#") or any(tag.match(line) for tag in read)]


def _fields(lines: list[str], url: str) -> dict[str, Any]:
    last_tag = ""

    def on_tag(line: str, number: int, data: dict[str, Any], state: dict[str, Any]) -> bool:
        nonlocal last_tag
        last_tag = line
        return _read_own_tag(line, data, state)

    try:
        return dict(m3u8.parse("\n".join(lines), custom_tags_parser=on_tag))
    except _MALFORMED as error:
        raise StreamError(f"{url} is a malformed playlist: {last_tag[:120]!r} has a bad or missing value") from error


def _read_own_tag(line: str, data: dict[str, Any], state: dict[str, Any]) -> bool:
    """Reads what the m3u8 package gets wrong or is too strict with, and returns whether this line was such a tag."""
    tag, _, value = line.partition(":")
    match tag:
        case "#EXT-X-PROGRAM-DATE-TIME":
            with contextlib.suppress(ValueError, OverflowError, OSError):
                state.setdefault("segment", {})["date_s"] = datetime.fromisoformat(value.strip()).timestamp()
        case "#EXT-X-DISCONTINUITY-SEQUENCE":
            with contextlib.suppress(ValueError):
                data["discontinuity_sequence"] = int(value)
        case "#EXT-X-START":
            if offset := _TIME_OFFSET.search(value):
                data["start"] = StartPoint(float(offset[1]), "PRECISE=YES" in value)
        case "#EXT-X-SERVER-CONTROL" if control := _SERVER_CONTROL.match(line):
            data["part_hold_back_s"] = float(control[1])
        case "#EXT-X-PART" if part := _PART.match(line):  # the package notes these two only at a segment's URI
            segment = state.setdefault("segment", {})
            segment |= {"init_section": state.get("current_segment_map"), "discontinuity": state.get("discontinuity")}
            segment.setdefault("parts", []).append((part[2], float(part[1])))
        case "#EXT-X-KEY":
            _read_key(m3u8.parse(line)["keys"][0], state)
        case "#EXT-X-MAP":  # it is encrypted by the key before it, which need not be its segments'
            state["current_segment_map"] = m3u8.parse(line)["segment_map"][0] | {"key": state["current_key"]}
        case _:
            return False
    return True


def _read_key(key: dict[str, str], state: dict[str, Any]) -> None:
    """§4.3.2.4: a key holds until the next of the same KEYFORMAT, so a DRM key never displaces an identity key."""
    current = state["current_key"]
    has_identity_key = current and current["method"] != "NONE" and current.get("keyformat", "identity") == "identity"
    if key.get("keyformat", "identity") == "identity" or not has_identity_key:
        state["current_key"] = key
