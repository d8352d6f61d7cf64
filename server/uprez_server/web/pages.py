"""Render the pages. Every address in them is relative, so that they work under any path of any server."""

from collections.abc import Sequence
from functools import cache
from itertools import islice
from pathlib import Path
from typing import Any
from urllib.parse import quote

import jinja2

from uprez_content.networks import catalog
from uprez_content.title.inventory import playlist_uris
from uprez_content.title.manifest import MASTER_NAME, POSTER_NAME, Manifest
from uprez_content.title.playlists import MEDIA_PLAYLIST_NAME
from uprez_server.catalogue import Stream, Titles
from uprez_server.files import Files
from uprez_server.web.assets import Assets, PageModel

INDEX_NAME = "index.html"
CONTENT_SECURITY_POLICY = (
    "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; "
    "media-src 'self' blob:; base-uri 'none'; form-action 'none'"
)
EMBEDDED_SEGMENTS = 6
"""Of each playlist, so many come in the page, which can then start without asking for any."""
UNKNOWN = Manifest(1280, 720, 30.0, 0, False, ())
"""Stands in for a manifest that cannot be read."""


def _clock_time(duration_s: float) -> str:
    minutes, seconds = divmod(round(duration_s), 60)
    return f"{minutes // 60}:{minutes % 60:02d}:{seconds:02d}" if minutes >= 60 else f"{minutes}:{seconds:02d}"


@cache
def _templates() -> jinja2.Environment:
    templates = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent / "templates"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.filters |= {"clock_time": _clock_time, "quote": quote}
    templates.globals |= {"policy": CONTENT_SECURITY_POLICY, "poster_name": POSTER_NAME}
    return templates


class Pages:
    """`address` is the library's own, which link previews need. A static site may not know it."""

    def __init__(self, files: Files, assets: Assets) -> None:
        self._files, self._assets = files, assets

    def catalogue(self, titles: Titles, collection: str = "") -> bytes:
        """It reads no file, so any thread may call it."""
        sections: dict[str, list[list[Stream]]] = {}
        for streams in titles.values():
            sections.setdefault(streams[0].collection, []).append(streams)
        root = "../" * (collection.count("/") + 1) if collection else ""
        return self._render("catalogue.html", root, sections=sections, collection=collection, count=len(titles))

    def player(self, folder: str, stream: Stream, siblings: Sequence[Stream], address: str = "") -> bytes:
        """The page in `folder`. That is the stream's own, unless a title with no ladder opens on a variant."""
        root, here = "../" * folder.count("/"), quote(stream.folder.removeprefix(folder))
        manifest, playlists = stream.manifest or UNKNOWN, self._playlists(stream)
        config = {
            "master": here + MASTER_NAME,
            "playlists": playlists,
            "poster": here + POSTER_NAME if stream.has_poster else "",
            "hints": here + quote(manifest.hints.uri) if manifest.hints else "",
            "rung_names": [rung.name for rung in manifest.rungs],
            "width": manifest.width,
            "height": manifest.height,
            "fps": manifest.fps,
            "duration_s": manifest.duration_s,
            "is_live": stream.is_live,
            "models": [_model_entry(each, root) for each in self._assets.models_for(self._files, stream)],
            "max_side": {"x4": catalog.MAX_SIDE_FOR_X4, "x2": catalog.MAX_SIDE_FOR_X2},
        }
        return self._render(
            "player.html",
            root,
            name=stream.name or self._files.root.name,
            stream=stream,
            siblings=siblings,
            config=config,
            preview=address + quote(stream.folder) + POSTER_NAME if address and stream.has_poster else "",
            preloads=[here + uri for uri in _first_files(manifest, playlists)],
        )

    def _playlists(self, stream: Stream) -> dict[str, str]:
        """By their addresses from the master playlist. A live show's would be stale."""
        if stream.manifest is None or stream.manifest.live or stream.variant == "hiding":
            return {}
        names = [MASTER_NAME, *(f"{rung.name}/{MEDIA_PLAYLIST_NAME}" for rung in stream.manifest.rungs)]
        files = {name: self._files.find(stream.folder + name) for name in names}
        return {name: _opening(file.body) for name, file in files.items() if file and file.body}

    def _render(self, template: str, root: str, **values: Any) -> bytes:
        page = _templates().get_template(template).render(root=root, assets=f"{root}{self._assets.folder}/", **values)
        return page.encode(errors="replace")


def _opening(playlist: bytes) -> str:
    return b"#EXTINF".join(playlist.split(b"#EXTINF", EMBEDDED_SEGMENTS + 1)[: EMBEDDED_SEGMENTS + 1]).decode(
        errors="replace"
    )


def _first_files(manifest: Manifest, playlists: dict[str, str]) -> list[str]:
    """The init segment and the first segment of the rung that a first visit starts on in most browsers."""
    rung = min(manifest.rungs, key=lambda each: ("av01" not in (each.codecs or ""), each.average_bps), default=None)
    playlist = playlists.get(f"{rung.name}/{MEDIA_PLAYLIST_NAME}", "") if rung else ""
    return [f"{quote(rung.name)}/{uri}" for uri in islice(playlist_uris(playlist.encode()), 2) if rung]


def _model_entry(listed: PageModel, root: str) -> dict[str, Any]:
    return {
        "name": listed.model.name,
        "digest": listed.model.digest,
        "url": root + quote(listed.path),
        "scale": listed.model.sr_architecture.scale,
        "macs": listed.model.sr_architecture.macs_per_pixel,
        "automatic": listed.automatic,
        "generic": listed.model.name in catalog.FAMILY,
    }
