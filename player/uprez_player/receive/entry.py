"""Find what the user's address leads to, by what comes back: HLS, a title's page, a channel list or plain video."""

import asyncio
import re
from typing import NamedTuple
from urllib.parse import urlsplit

from uprez_content.media.inputs.sources import SCHEMES
from uprez_content.system.errors import StreamError
from uprez_content.title.manifest import MASTER_NAME, VARIANTS
from uprez_player.receive.errors import Cause, FetchError, cause_of
from uprez_player.receive.hls.parser import parse_playlist, playlist_text
from uprez_player.receive.hls.playlist import MasterPlaylist, MediaPlaylist, Resource, Rung, resolve
from uprez_player.receive.http import Client
from uprez_player.receive.limits import MAX_PLAYLIST_BYTES
from uprez_player.receive.show_wait import check_has_begun
from uprez_player.receive.transfer import Transfer

PAGE_NAMES = ("", "index.html")
PLAYLIST_SUFFIXES = (".m3u8", ".m3u")
VIDEO_START = re.compile(
    rb"....(?:ftyp|moov|mdat|free|wide)|\x1a\x45\xdf\xa3|FLV\x01|OggS|RIFF....AVI |\x00\x00\x01\xba"
    rb"|.{0,187}G.{187}G.{187}G.{187}G(?<![ -~]{8})|\s*--[ -~]{1,70}\r?\ncontent-type: ?image/jpeg",
    re.DOTALL | re.IGNORECASE,
)
"""MP4, Matroska, FLV, Ogg, AVI, MPEG-PS, MPEG-TS and a camera's MJPEG."""
CHANNEL = re.compile(r'#EXTINF:\s*(-?[0-9.]*)(?:"[^"]*"|[^,"])*,?(.*)')


class IsVideo(StreamError):
    """The address is a video itself."""

    def __init__(self, url: str) -> None:
        super().__init__(f"{url} is a video, where a playlist should be")
        self.url = url


class Channel(NamedTuple):
    name: str
    url: str


class IsChannelList(StreamError):
    def __init__(self, url: str, channels: list[Channel]) -> None:
        super().__init__(f"{url} is a list of channels, where a playlist should be")
        self.channels = channels


async def load_entry(client: Client, url: str, patience_s: float) -> tuple[MasterPlaylist, MediaPlaylist | None]:
    """A lone media playlist is a ladder of one rung."""
    errors = {}
    for candidate in _entry_urls(url):
        try:
            playlist = await _load(client, candidate, patience_s)
        except StreamError as error:
            if isinstance(error, IsVideo | IsChannelList) or cause_of(error) not in (Cause.MISSING, None):
                raise
            if cause_of(error) is Cause.MISSING and urlsplit(candidate).path.endswith(f"/{MASTER_NAME}"):
                await check_has_begun(client, candidate, has_stream=False)
            errors[candidate] = error
        else:
            if isinstance(playlist, MediaPlaylist):
                return MasterPlaylist((Rung(candidate, 1),)), playlist
            return playlist, None
    # At a page's address a refusal is a page too, and the reason comes in plain words only for the playlist.
    explained = (each for each in (errors[url], *errors.values()) if isinstance(each, FetchError) and each.explanation)
    raise next(explained, errors[url]) if cause_of(errors[url]) is Cause.MISSING else errors[url]


def _entry_urls(url: str) -> list[str]:
    """A title's page, `/NAME/`, stands for `/NAME/master.m3u8`; or, if it has no ladder, for a variant's."""
    parts = urlsplit(url)
    folder, _, name = parts.path.rpartition("/")
    if name.lower().endswith(PLAYLIST_SUFFIXES) or parts.scheme == "file":
        return [url]
    folder = folder if name in PAGE_NAMES else parts.path
    ladder, *variants = (
        parts._replace(path=f"{folder}/{inner}{MASTER_NAME}", fragment="").geturl()
        for inner in ("", *(f"{variant}/" for variant in VARIANTS))
    )
    return [ladder, url, *variants] if name in PAGE_NAMES else [url, ladder, *variants]


async def _load(client: Client, url: str, patience_s: float) -> MasterPlaylist | MediaPlaylist:
    def refuse_video(start: bytes) -> None:
        if VIDEO_START.match(start) and not start.lstrip(b"\xef\xbb\xbf \r\n").startswith((b"#", b"<")):
            raise IsVideo(transfer.final_url or url)

    transfer = Transfer(Resource(url), MAX_PLAYLIST_BYTES, 0, check_start=refuse_video)
    body = await client.download(transfer, patience_s)
    if re.search(rb"<(\w+:)?MPD\b", body.data[:4096]):
        raise StreamError(f"{url} is a DASH manifest, and uprez plays only HLS; the site may offer an .m3u8 too")
    if channels := _channels(playlist_text(body.data), body.url):
        raise IsChannelList(url, channels)
    return await asyncio.to_thread(parse_playlist, body.data, body.url)


def _channels(text: str, url: str) -> list[Channel]:
    """An M3U that has no tag of HLS, and whose entries are not segments with a length."""
    if "#EXT-X-" in text or not (text.startswith("#EXTM3U") or urlsplit(url).path.lower().endswith(".m3u")):
        return []
    channels, name, length = [], "", ""
    for line in (found[0].strip() for found in re.finditer(r"[^\r\n]+", text)):
        if entry := CHANNEL.match(line):
            length, name = entry[1], entry[2].strip()
        elif line.startswith("<"):
            return []
        elif line and not line.startswith("#"):
            is_stream = line.partition("://")[0].lower() in SCHEMES
            if re.fullmatch(r"[0-9.]*[1-9][0-9.]*", length) and not urlsplit(url).path.lower().endswith(".m3u"):
                return []
            channels.append(Channel(name, line if is_stream else resolve(url, line)))
            name = length = ""
    return channels
