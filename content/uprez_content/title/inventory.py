"""Which files in a title's folder are the title's own: those that its manifest and playlists name."""

import contextlib
import json
import posixpath
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import numpy as np

from uprez_content.media.mark import is_ours
from uprez_content.media.picture import encode_picture
from uprez_content.title.manifest import (
    FORMAT_VERSION,
    JOURNAL_NAME,
    MANIFEST_NAME,
    MASTER_NAME,
    POSTER_NAME,
    SESSION_DATA_ID,
    VARIANTS,
)
from uprez_content.title.playlists import MEDIA_PLAYLIST_NAME, PARTS_PLAYLIST_NAME, WINDOW_PLAYLIST_NAME
from uprez_content.title.show_status import STATUS_NAME

FILE_LIST_NAME = ".files.json"
FILE_LIST_VERSION = 1
JPEG_TABLES_BYTES = 158
UNMARKED_POSTER_SIDE = 640


def is_title(folder: Path) -> bool:
    """Whether uprez wrote a title or a variant here. One of its manifest and master playlist may be damaged."""
    return (
        bool(_read(folder / FILE_LIST_NAME))
        or "rungs" in _manifest(folder)
        or SESSION_DATA_ID.encode() in _read(folder / MASTER_NAME)
    )


def is_from_newer_release(folder: Path) -> bool:
    version = _manifest(folder).get("version")
    return isinstance(version, int) and version > FORMAT_VERSION


def write_file_list(folder: Path) -> None:
    """In a folder that is about to be published, and that holds nothing of the user's yet."""
    names = sorted(path.relative_to(folder).as_posix() for path in own_files(folder) if path.is_file())
    (folder / FILE_LIST_NAME).write_text(json.dumps({"version": FILE_LIST_VERSION, "files": names}))


def listed_files(folder: Path) -> list[str]:
    """What the title had when it was published. Shows, and the titles of earlier releases, have no such list."""
    with contextlib.suppress(ValueError, KeyError, TypeError, RecursionError):
        fields = json.loads(_read(folder / FILE_LIST_NAME))
        if fields["version"] == FILE_LIST_VERSION:
            return [str(name) for name in fields["files"]]
    return []


def own_files(folder: Path) -> set[Path]:
    """Its variants' files are not among them: each variant has an inventory of its own."""
    status = {folder / STATUS_NAME} if (folder / STATUS_NAME).is_file() else set()
    if not is_title(folder):
        return status
    manifest, found = _manifest(folder), set[str]()
    playlists = [MEDIA_PLAYLIST_NAME, *([PARTS_PLAYLIST_NAME] if "live" in manifest else [])]
    playlists += [WINDOW_PLAYLIST_NAME] if status else []
    rungs = (f"{rung.get('name')}/{playlist}" for rung in _rungs(manifest) for playlist in playlists)
    waiting = [MANIFEST_NAME, MASTER_NAME, *manifest_uris(manifest), *rungs, *([JOURNAL_NAME] * ("live" in manifest))]
    waiting += [FILE_LIST_NAME, *(name for name in listed_files(folder) if name != POSTER_NAME)]
    while waiting:
        name = posixpath.normpath(waiting.pop())
        if name in found or name.partition("/")[0] in ("", "..", *VARIANTS):
            continue
        found.add(name)
        if name.endswith(".m3u8"):
            waiting += (
                posixpath.join(posixpath.dirname(name), uri)
                for uri in map(unquote, playlist_uris(_read(folder / name)))
            )
    if _is_our_poster(folder / POSTER_NAME, manifest):
        found.add(POSTER_NAME)
    return status | {folder / name for name in found}


def _read(path: Path) -> bytes:
    try:
        return path.read_bytes() if path.is_file() else b""
    except (OSError, ValueError):
        return b""


def _manifest(folder: Path) -> dict[str, Any]:
    """As plain JSON, so that fields of any format version count."""
    try:
        fields = json.loads(_read(folder / MANIFEST_NAME))
    except (ValueError, RecursionError):
        return {}
    return fields if isinstance(fields, dict) and "version" in fields else {}


def _rungs(manifest: dict[str, Any]) -> list[dict[str, Any]]:
    rungs = manifest.get("rungs")
    return [rung for rung in rungs if isinstance(rung, dict)] if isinstance(rungs, list) else []


def manifest_uris(node: object) -> Iterator[str]:
    if isinstance(node, dict) and isinstance(node.get("uri"), str):
        yield node["uri"]
    for child in node.values() if isinstance(node, dict) else node if isinstance(node, list | tuple) else ():
        yield from manifest_uris(child)


def playlist_uris(playlist: bytes) -> Iterator[str]:
    """URI lines, and the URI attribute of any tag, such as EXT-X-MAP and EXT-X-MEDIA (RFC 8216 §4.1, §4.2)."""
    for line in map(str.strip, playlist.decode("utf-8-sig", "replace").splitlines()):
        if line.startswith("#EXT"):
            yield from (uri for name, uri in re.findall(r'([A-Z-]+)="([^"]*)"', line) if name == "URI")
        elif line and not line.startswith("#"):
            yield line


def _is_our_poster(poster: Path, manifest: dict[str, Any]) -> bool:
    """A user may have put their own in its place."""
    data = _read(poster)
    if not data or is_ours(poster):
        return bool(data)
    # Release 0.1 left no mark, so its posters are known by their JPEG tables and their size.
    tables = encode_picture(np.zeros((8, 8, 3), np.uint8), ".jpg")[:JPEG_TABLES_BYTES]
    sides = [int.from_bytes(data[at : at + 2]) for at in (JPEG_TABLES_BYTES + 7, JPEG_TABLES_BYTES + 5)]
    sizes = [[each.get("width"), each.get("height")] for each in (manifest, *_rungs(manifest))]
    return data.startswith(tables) and (sides in sizes or max(sides) == UNMARKED_POSTER_SIDE)
