"""Turn a master playlist's tags into a ladder: each rung once, with its renditions, its backups and a name."""

import re
from collections import Counter, defaultdict
from dataclasses import replace
from typing import Any
from urllib.parse import unquote, urlsplit

from uprez_content.system.errors import LimitError, StreamError
from uprez_content.title.manifest import SESSION_DATA_ID
from uprez_player.receive.hls.playlist import MasterPlaylist, Rendition, Rung, resolve
from uprez_player.receive.limits import MAX_BACKUPS, MAX_PIXELS

AUDIO_CODECS = ("mp4a", "ac-3", "ec-3", "ac-4", "opus", "flac", "alac")
SUBTITLE_CODECS = ("wvtt", "stpp")

Groups = dict[str, tuple[Rendition, ...]]


def read_master(fields: dict[str, Any], url: str) -> MasterPlaylist:
    """`fields` are as the m3u8 package gives them."""
    audio, subtitles = _groups(fields, "AUDIO", url), _groups(fields, "SUBTITLES", url)
    captions = _groups(fields, "CLOSED-CAPTIONS", url)
    variants = [_variant(entry, audio, subtitles, captions, url) for entry in fields["playlists"]]
    ours = (item for item in fields["session_data"] if item.get("data_id") == SESSION_DATA_ID and item.get("uri"))
    manifest_url = next((resolve(url, item["uri"]) for item in ours), None)
    variants = [each for each in variants if each.has_video] or (_of_one_codec(variants) if manifest_url else [])
    if not variants:
        raise StreamError(f"{url} has no video")
    variants = [variant for variant in variants if not variant.size or variant.size[0] * variant.size[1] <= MAX_PIXELS]
    if not variants:
        raise LimitError(f"{url} has only pictures that are larger than the limit of {MAX_PIXELS:,} pixels")
    return MasterPlaylist(_ladder(variants, url), manifest_url, fields.get("start"))


def _groups(fields: dict[str, Any], kind: str, url: str) -> Groups:
    """RFC 8216 §4.3.4.1.1. The default comes first in each."""
    groups: dict[str, list[Rendition]] = defaultdict(list)
    items = (item for item in fields["media"] if item.get("type") == kind and (kind != "SUBTITLES" or item.get("uri")))
    for item in sorted(items, key=lambda item: (item.get("default") != "YES", item.get("autoselect") != "YES")):
        own_url = resolve(url, item["uri"]) if item.get("uri") else None
        is_special = item.get("forced") == "YES" or "describes-video" in item.get("characteristics", "")
        name, language, is_default = item.get("name", ""), item.get("language", ""), item.get("default") == "YES"
        rendition = Rendition(name, language, own_url, is_default, is_special, item.get("instream_id", "").strip('"'))
        groups[item.get("group_id", "")].append(rendition)
    return {group: tuple(members) for group, members in groups.items()}


def _of_one_codec(variants: list[Rung]) -> list[Rung]:
    """For a title of audio alone: the cheapest variant's, since a change of codec would click."""
    return [each for each in variants if each.codecs == min(variants, key=lambda other: other.rate_bps).codecs]


def _variant(entry: dict[str, Any], audio: Groups, subtitles: Groups, captions: Groups, url: str) -> Rung:
    info = entry["stream_info"]
    size = re.fullmatch(r'"?([1-9][0-9]{0,5})x([1-9][0-9]{0,5})"?', info.get("resolution", ""))
    fps, codecs = info.get("frame_rate"), info.get("codecs", "").lower().split(",")
    return Rung(
        resolve(url, entry["uri"]),
        max(1.0, float(info.get("average_bandwidth") or info.get("bandwidth") or 1)),
        (int(size[1]), int(size[2])) if size else None,
        fps if fps and 0 < fps < 1000 else None,
        audio.get(info.get("audio"), ()),
        info.get("codecs", ""),
        subtitles=subtitles.get(info.get("subtitles"), ())
        + captions.get(info.get("closed_captions", "").strip('"'), ()),
        has_video=not all(codec.strip().startswith(AUDIO_CODECS + SUBTITLE_CODECS) for codec in codecs),
    )


def _ladder(variants: list[Rung], master_url: str) -> tuple[Rung, ...]:
    """From the lowest bitrate up. Of redundant variants, the first listed is the primary (§6.2.3)."""
    groups: dict[tuple[object, ...], list[Rung]] = defaultdict(list)
    for variant in variants:
        groups[variant.rate_bps, variant.size, variant.video_codec].append(variant)
    ladder = sorted(groups.values(), key=lambda group: group[0].rate_bps)
    rungs = []
    for group, name in zip(ladder, _names([group[0] for group in ladder], master_url), strict=True):
        primary, *backups = (replace(variant, name=name) for variant in dict.fromkeys(group))
        rungs.append(replace(primary, backups=tuple(backups[:MAX_BACKUPS])))
    return tuple(rungs)


def _names(rungs: list[Rung], master_url: str) -> list[str]:
    folders = [_folder(rung.url).rpartition("/")[2] for rung in rungs]
    users, taken, names = Counter(folders), Counter[str](), []
    for rung, folder in zip(rungs, folders, strict=True):
        has_own_folder = folder and users[folder] == 1 and _folder(rung.url) != _folder(master_url)
        name = stem = folder if has_own_folder and folder.isprintable() else _size_and_rate(rung)
        while taken[name]:
            taken[stem] += 1
            name = f"{stem}-{taken[stem]}"
        taken[name] += 1
        names.append(name)
    return names


def _folder(url: str) -> str:
    return unquote(urlsplit(url).path.rpartition("/")[0])


def _size_and_rate(rung: Rung) -> str:
    rate = f"{rung.rate_bps / 1000:.0f}k"
    return f"{rung.side}p-{rate}" if rung.side else rate
