"""Answer requests for pages and assets from memory, as if `uprez site` had written them into the library."""

import asyncio
import gzip
import hashlib
import json
import re
import time
from email.utils import formatdate
from functools import lru_cache
from pathlib import Path, PurePosixPath

from uprez_content.library.names import SITE_ASSETS
from uprez_content.networks.export.webgl import webgl_json
from uprez_content.title.manifest import POSTER_NAME, VARIANTS
from uprez_content.title.poster import thumbnail
from uprez_server.catalogue import THUMBNAIL_SUFFIX, Card, Catalogue, streams_of
from uprez_server.downloads import DOWNLOAD, Downloads
from uprez_server.files import File
from uprez_server.names import SAVED_PAGE_NAME, WORKER_NAME
from uprez_server.passages import find_passages
from uprez_server.view import View
from uprez_server.web.assets import HLS_JS_NAME, TUNED_FOLDER, Assets, fetch_hls_js, tuned_model
from uprez_server.web.pages import CONTENT_SECURITY_POLICY, INDEX_NAME, LISTING_NAME, Pages

CONTENT_TYPES = {
    ".html": "text/html; charset=utf-8",
    ".js": "text/javascript; charset=utf-8",
    ".css": "text/css; charset=utf-8",
    ".svg": "image/svg+xml",
    ".json": "application/json",
    THUMBNAIL_SUFFIX: "image/webp",
}
FOR_EVER = {"Cache-Control": "public, max-age=31536000, immutable"}
CHECKED_EACH_TIME = {"Cache-Control": "no-cache"}
PAGE_HEADERS = CHECKED_EACH_TIME | {"Content-Security-Policy": CONTENT_SECURITY_POLICY}
MAX_KEPT = 64
MAX_THUMBNAILS_KEPT = 2048
HLS_JS_RETRY_S = 60

_THUMBNAIL = re.compile(rf"(.*/|){SITE_ASSETS}/[0-9a-f]{{8}}\{THUMBNAIL_SUFFIX}", re.DOTALL)
_PASSAGES = re.compile(rf"(?:(?P<collection>.*)/|){SITE_ASSETS}/passages/(?P<query>[^/]+)\.json", re.DOTALL)
_FOR_SAVING = (SAVED_PAGE_NAME, WORKER_NAME)


class WebFiles:
    def __init__(self, assets: Assets) -> None:
        self.assets = assets
        self._assets_folder = f"{assets.folder}/"
        self._shared: dict[str, File] = {}
        self._hls_js_lock = asyncio.Lock()
        self._hls_js_retry_s = 0.0
        self._tuned: dict[str, File] = {}
        """By the model's digest."""
        self._thumbnails: dict[tuple[int, ...], File | None] = {}
        """By the poster's identity."""
        self._downloads = Downloads()
        self._searching = asyncio.Lock()
        """One search at a time leaves the other threads to those who watch."""
        self._catalogue = lru_cache(MAX_KEPT)(Catalogue)
        self._scans: dict[tuple[View, str], asyncio.Task[list[Card]]] = {}

    def may_have(self, relative: str) -> bool:
        last = relative.rpartition("/")[2]
        return (
            relative in _FOR_SAVING or not last or f"{SITE_ASSETS}/" in relative or bool(LISTING_NAME.fullmatch(last))
        )

    async def find(self, view: View, relative: str, address: str = "") -> File | None:
        if poster := _THUMBNAIL.fullmatch(relative):
            return await self._thumbnail(view.find(poster[1] + POSTER_NAME))
        if relative in _FOR_SAVING:
            return None if view.base else _page_file(relative, Pages(view, self.assets).for_saving()[relative])
        if asked := _PASSAGES.fullmatch(relative):
            async with self._searching:
                titles = await asyncio.to_thread(find_passages, view, asked["collection"] or "", asked["query"])
            body = json.dumps({"titles": titles}, ensure_ascii=False, separators=(",", ":")).encode(errors="replace")
            return _in_memory("passages.json", body, CHECKED_EACH_TIME)
        if download := DOWNLOAD.fullmatch(relative):
            return await self._downloads.find(view, download["title"] or "", download["rung"])
        folder, is_asset, path = relative.partition(self._assets_folder)
        if tuned := re.fullmatch(rf"{TUNED_FOLDER}/(.+)\.json", path):
            return await self._tuned_passes(view, folder + tuned[1])
        if is_asset:
            return None if folder else await self._shared_asset(path)
        folder, _, last = relative.rpartition("/")
        return (
            await self._page(view, folder, last or INDEX_NAME, address)
            if LISTING_NAME.fullmatch(last or INDEX_NAME)
            else None
        )

    async def _shared_asset(self, path: str) -> File | None:
        if path not in self._shared and (body := await self._body(path)):
            self._shared[path] = await asyncio.to_thread(_in_memory, path, body, FOR_EVER)
        return self._shared.get(path)

    async def _body(self, path: str) -> bytes | None:
        if path == HLS_JS_NAME:
            return await self._hls_js()
        if model := self.assets.built_in_at(path):
            return await asyncio.to_thread(webgl_json, model)
        return self.assets.static.get(path)

    async def _hls_js(self) -> bytes | None:
        async with self._hls_js_lock:
            if time.monotonic() < self._hls_js_retry_s:
                return None
            if not (code := self.assets.given_hls_js or await asyncio.to_thread(fetch_hls_js)):
                self._hls_js_retry_s = time.monotonic() + HLS_JS_RETRY_S
            return code

    async def _thumbnail(self, poster: File | None) -> File | None:
        if poster is None:
            return None
        if poster.identity not in self._thumbnails:
            body = await asyncio.to_thread(lambda: thumbnail(poster.read()))
            if len(self._thumbnails) >= MAX_THUMBNAILS_KEPT:
                self._thumbnails.clear()
            self._thumbnails[poster.identity] = (
                _in_memory(f"poster{THUMBNAIL_SUFFIX}", body, FOR_EVER) if body else None
            )
        return self._thumbnails[poster.identity]

    async def _tuned_passes(self, view: View, stem: str) -> File | None:
        """The title is looked at each time, since it may have become private."""
        if (model := tuned_model(view, stem)) is None:
            return None
        if model.digest not in self._tuned:
            file = await asyncio.to_thread(lambda: _in_memory("passes.json", webgl_json(model), FOR_EVER))
            self._tuned = (self._tuned if len(self._tuned) < MAX_KEPT else {}) | {model.digest: file}
        return self._tuned[model.digest]

    async def _page(self, view: View, folder: str, name: str, address: str) -> File | None:
        above, _, last = folder.rpartition("/")
        title, variant = (view.title(above), last) if last in VARIANTS else (None, "")
        if title is None:
            title, variant = view.title(folder), ""
        if title:
            streams = streams_of(view, title) if name == INDEX_NAME else []
            stream = next((each for each in streams if variant in ("", each.variant)), None)
            if stream is None:
                return None
            return _page_file(name, Pages(view, self.assets).player(folder, title, stream, streams, address))
        key = view, folder
        if key not in self._scans:  # however many ask, one thread reads the disk
            catalogue = self._catalogue(view)
            self._scans[key] = asyncio.create_task(asyncio.to_thread(lambda: catalogue.cards(view.titles(folder))))
            self._scans[key].add_done_callback(lambda _: self._scans.pop(key))
        cards = await asyncio.shield(self._scans[key])
        return await asyncio.to_thread(self._listing, view, folder, name, cards) if cards or not folder else None

    def _listing(self, view: View, collection: str, name: str, cards: list[Card]) -> File | None:
        page = Pages(view, self.assets).catalogue(collection, cards).get(name)
        return _page_file(name, page.render()) if page else None


@lru_cache(MAX_KEPT)
def _page_file(name: str, page: bytes) -> File:
    return _in_memory(name, page, PAGE_HEADERS)


def _in_memory(path: str, body: bytes, more_headers: dict[str, str]) -> File:
    made_s, suffix = int(time.time()), PurePosixPath(path).suffix
    headers = {
        "Content-Type": CONTENT_TYPES[suffix],
        "ETag": f'"{hashlib.sha256(body).hexdigest()[:16]}"',
        "Last-Modified": formatdate(made_s, usegmt=True),
        "Vary": "Accept-Encoding",
    }
    gzipped = None if suffix == THUMBNAIL_SUFFIX else gzip.compress(body, mtime=0)
    return File(Path(path), (), len(body), headers | more_headers, made_s, body, gzipped)
