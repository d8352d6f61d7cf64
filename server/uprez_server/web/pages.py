"""Render the pages. Every address in them is relative, so that they work under any path of any server."""

import shlex
from collections.abc import Sequence
from pathlib import Path
from typing import Any
from urllib.parse import quote

import jinja2

from uprez_content.sr import catalog
from uprez_content.title.manifest import MASTER_NAME, POSTER_NAME, Manifest
from uprez_server.catalogue import Stream, list_titles
from uprez_server.files import Files
from uprez_server.web.assets import HLS_JS_NAME, Assets, PageModel

INDEX_NAME = "index.html"
CONTENT_SECURITY_POLICY = (
    "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; "
    "media-src 'self' blob:; base-uri 'none'; form-action 'none'"
)
MAX_EARLY_POSTER_BYTES = 70_000
"""A larger poster waits for the first segment, so that a first visit fetches under 250 kB before it."""
UNKNOWN = Manifest(1280, 720, 30.0, 0, False, ())
"""Stands in for a manifest that cannot be read."""


def _clock_time(duration_s: float) -> str:
    minutes, seconds = divmod(round(duration_s), 60)
    return f"{minutes // 60}:{minutes % 60:02d}:{seconds:02d}" if minutes >= 60 else f"{minutes}:{seconds:02d}"


class Pages:
    def __init__(self, files: Files, assets: Assets) -> None:
        self._files, self._assets = files, assets
        self._templates = jinja2.Environment(
            loader=jinja2.FileSystemLoader(Path(__file__).parent / "templates"),
            autoescape=True,
            undefined=jinja2.StrictUndefined,
            trim_blocks=True,
            lstrip_blocks=True,
        )
        self._templates.filters |= {"clock_time": _clock_time, "quote": quote}
        self._templates.globals |= {"policy": CONTENT_SECURITY_POLICY, "poster_name": POSTER_NAME}

    def catalogue(self, origin: str = "") -> bytes:
        """With the server's address, which a static site cannot know, it shows the commands that play each title."""
        titles = list_titles(self._files)
        streams = [stream for each in titles.values() for stream in each] if origin else []
        addresses = {stream.folder: shlex.quote(f"{origin}/{quote(stream.folder)}{MASTER_NAME}") for stream in streams}
        return self._render("catalogue.html", "", titles=titles, addresses=addresses)

    def player(self, folder: str, stream: Stream, siblings: Sequence[Stream]) -> bytes:
        """The page in `folder`. That is the stream's own, unless a title with no ladder opens on a variant."""
        root, here = "../" * folder.count("/"), quote(stream.folder.removeprefix(folder))
        manifest, poster = stream.manifest or UNKNOWN, self._files.find(stream.folder + POSTER_NAME)
        config = {
            "master": here + MASTER_NAME,
            "poster": here + POSTER_NAME if poster else "",
            "hints": here + quote(manifest.hints.uri) if manifest.hints else "",
            "rung_names": [rung.name for rung in manifest.rungs],
            "width": manifest.width,
            "height": manifest.height,
            "fps": manifest.fps,
            "models": [self._model_entry(each, root) for each in self._assets.models_for(stream)],
            "max_side": {"x4": catalog.MAX_SIDE_FOR_X4, "x2": catalog.MAX_SIDE_FOR_X2},
        }
        return self._render(
            "player.html",
            root,
            name=stream.title or self._files.root.name,
            stream=stream,
            siblings=siblings,
            config=config,
            early_poster=config["poster"] if poster and poster.size_bytes <= MAX_EARLY_POSTER_BYTES else "",
            scripts=[HLS_JS_NAME, *(name for name in self._assets.static if name.endswith(".js"))],
        )

    def _model_entry(self, listed: PageModel, root: str) -> dict[str, Any]:
        return {
            "name": listed.model.name,
            "digest": listed.model.digest,
            "url": root + self._assets.url_of(listed.path),
            "scale": listed.model.sr_architecture.scale,
            "macs": listed.model.sr_architecture.macs_per_pixel,
            "automatic": listed.automatic,
            "generic": listed.model.name in catalog.FAMILY,
        }

    def _render(self, template: str, root: str, **values: Any) -> bytes:
        page = self._templates.get_template(template).render(root=root, assets=root + self._assets.url_of(""), **values)
        return page.encode(errors="replace")
