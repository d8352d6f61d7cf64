"""The files that make up a stream, known by their hashes, and the stages in which its rungs can be published."""

import hashlib
import json
import posixpath
import re
from collections.abc import Mapping
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple
from urllib.parse import unquote

from uprez_content.library.names import SITE_ASSETS
from uprez_content.system.errors import InputError
from uprez_content.title.inventory import manifest_uris, playlist_uris
from uprez_content.title.manifest import MANIFEST_NAME, MASTER_NAME, POSTER_NAME, VARIANTS, Manifest
from uprez_content.title.playlists import PARTS_PLAYLIST_NAME
from uprez_content.title.show_status import STATUS_NAME
from uprez_content.variants.interface import EXTRA_FILES
from uprez_server.files import CONTENT_TYPES
from uprez_server.names import is_safe_name
from uprez_server.published import MAX_LISTING_BYTES

MAX_FILE_BYTES = 256 << 20
MAX_FILES = 200_000
INDEX_NAMES = (MASTER_NAME, MANIFEST_NAME)
"""The only files that differ from stage to stage."""
UNNAMED_FILES = (POSTER_NAME, *EXTRA_FILES)

_NAME = re.compile(r"(?:[\w.-]{1,100}/)?[\w.-]{1,100}", re.ASCII)

Files = Mapping[str, Path | bytes]
"""By their names in the stream's folder."""


class Content(NamedTuple):
    size_bytes: int
    sha256: str


def content_of(file: Path | bytes) -> Content:
    if isinstance(file, bytes):
        return Content(len(file), hashlib.sha256(file).hexdigest())
    status = file.stat()
    return Content(status.st_size, _sha256(str(file), status.st_ino, status.st_size, status.st_mtime_ns))


@lru_cache(MAX_FILES)
def _sha256(path: str, *identity: int) -> str:
    with Path(path).open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def check_name(name: str) -> None:
    """Only what a server gives out as a stream's file, and nothing that would make another title or a show."""
    folder, _, last = name.rpartition("/")
    is_reserved = name.partition("/")[0].casefold() in (*VARIANTS, SITE_ASSETS, "index.json")
    is_reserved |= last.casefold() in (STATUS_NAME, PARTS_PLAYLIST_NAME, *(INDEX_NAMES if folder else ()))
    if is_reserved or not (_NAME.fullmatch(name) and is_safe_name(name) and Path(name).suffix in CONTENT_TYPES):
        raise InputError(f"a title cannot have a file named {name[:200]!r}")


def files_in(folder: Path) -> dict[str, Path | bytes]:
    """The stream's own. Raises if it lacks one."""
    paths = (path for pattern in ("*", "*/*") for path in folder.glob(pattern) if path.is_file())
    return named_files({path.relative_to(folder).as_posix(): path for path in paths})


def named_files(files: Files) -> dict[str, Path | bytes]:
    """Those that a player can reach from the master playlist. Raises if anything names a file that is not there."""
    found: dict[str, Path | bytes] = {}
    waiting = [*INDEX_NAMES, *(name for name in UNNAMED_FILES if name in files)]
    while waiting:
        if (name := posixpath.normpath(waiting.pop())) in found:
            continue
        if name not in files:
            raise InputError(f"the title lacks {name[:200]}")
        check_name(name)
        found[name] = files[name]
        if name == MANIFEST_NAME:
            manifest = Manifest.from_bytes(data := text_of(name, files[name]))
            if manifest.live and manifest.live.state != "ended":
                raise InputError("the title is a show that has not ended")
            waiting += manifest_uris(json.loads(data))
        elif name.endswith(".m3u8"):
            if not (data := text_of(name, files[name])).startswith(b"#EXTM3U"):
                raise InputError(f"{name} is not a playlist")
            waiting += (posixpath.join(posixpath.dirname(name), unquote(uri)) for uri in playlist_uris(data))
    return found


def text_of(name: str, file: Path | bytes) -> bytes:
    if (len(file) if isinstance(file, bytes) else file.stat().st_size) > MAX_LISTING_BYTES:
        raise InputError(f"{name} is larger than {MAX_LISTING_BYTES >> 20} MB")
    return file if isinstance(file, bytes) else file.read_bytes()


def rung_order(files: Files) -> list[str]:
    """The lowest of each codec, so that every device can soon play, and then the rest from low to high."""
    manifest = Manifest.from_bytes(text_of(MANIFEST_NAME, files[MANIFEST_NAME]))
    rungs = sorted((each.average_bps, each.name, (each.codecs or "")[:4]) for each in manifest.rungs or manifest.audio)
    lowest = {codec: name for _, name, codec in reversed(rungs)}
    return [name for _, name, codec in sorted(rungs, key=lambda each: lowest[each[2]] != each[1])]


def stage(files: Files, rungs: int) -> dict[str, Path | bytes]:
    """The stream with only so many of its rungs. Hints, models and previews come with the last."""
    if any(name not in files for name in INDEX_NAMES) or rungs >= len(order := rung_order(files)):
        return named_files(files)
    fields = json.loads(text_of(MANIFEST_NAME, files[MANIFEST_NAME]))
    fields |= {
        "rungs": [each for each in fields["rungs"] if each["name"] in order[:rungs]],
        "hints": None,
        "models": [],
    }
    fields.pop("previews", None)
    kept = {*order[:rungs], *(each.get("audio") for each in fields["rungs"])}
    fields["audio"] = [each for each in fields.get("audio", ()) if each["name"] in kept]

    def if_kept(entry: re.Match[bytes]) -> bytes:
        return entry[0] if (entry[1] or entry[2]).decode(errors="replace") in kept else b""

    entries = rb'#EXT-X-STREAM-INF:.*\n([^/\n]+)/.*\n|#EXT-X-MEDIA:TYPE=AUDIO,.*URI="([^/"]+)/.*\n'
    master = re.sub(entries, if_kept, text_of(MASTER_NAME, files[MASTER_NAME]))
    manifest = json.dumps(fields, separators=(",", ":")).encode()
    return named_files({**files, MASTER_NAME: master, MANIFEST_NAME: manifest})
