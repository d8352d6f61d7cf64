"""Answer requests for pages and assets from memory, as if `uprez site` had written them into the library."""

import asyncio
import gzip
import hashlib
import re
import time
from email.utils import formatdate
from functools import lru_cache
from pathlib import Path, PurePosixPath

from uprez_content.networks.export.webgl import webgl_json
from uprez_server.catalogue import Catalogue, Titles
from uprez_server.files import File, Files
from uprez_server.names import identity_at
from uprez_server.web.assets import HLS_JS_NAME, TUNED_FOLDER, Assets, fetch_hls_js, tuned_model
from uprez_server.web.pages import CONTENT_SECURITY_POLICY, INDEX_NAME, Pages

CONTENT_TYPES = {
    ".html": "text/html; charset=utf-8",
    ".js": "text/javascript; charset=utf-8",
    ".css": "text/css; charset=utf-8",
    ".svg": "image/svg+xml",
    ".json": "application/json",
}
FOR_EVER = {"Cache-Control": "public, max-age=31536000, immutable"}
PAGE_HEADERS = {"Cache-Control": "no-cache", "Content-Security-Policy": CONTENT_SECURITY_POLICY}
MAX_KEPT = 64
HLS_JS_RETRY_S = 60


class SharedAssets:
    """What is the same for every title."""

    def __init__(self, assets: Assets) -> None:
        self.assets = assets
        self._kept: dict[str, File] = {}
        self._hls_js_lock = asyncio.Lock()
        self._hls_js_retry_s = 0.0

    async def find(self, path: str) -> File | None:
        if path not in self._kept and (body := await self._body(path)):
            self._kept[path] = await asyncio.to_thread(_in_memory, path, body, FOR_EVER)
        return self._kept.get(path)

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


class WebFiles:
    def __init__(self, files: Files, shared: SharedAssets) -> None:
        self._files = files
        self._shared = shared
        self._assets_folder = f"{shared.assets.folder}/"
        self._catalogue = Catalogue(files.root, files.follow_symlinks)
        self._pages = Pages(files, shared.assets)
        self._tuned: dict[str, File] = {}
        """By the model's digest."""
        self._catalogues: dict[str, tuple[Titles, File]] = {}
        self._scans: dict[str, asyncio.Task[File | None]] = {}

    def may_have(self, relative: str) -> bool:
        return relative.rpartition("/")[2] in ("", INDEX_NAME) or self._assets_folder in relative

    async def has_page(self, folder: str) -> bool:
        """For an address that lacks its last slash."""
        return (
            not folder.endswith("/")
            and identity_at(f"{self._files.root}/{folder}/.") is not None
            and bool(await self.find(f"{folder}/"))
        )

    async def find(self, relative: str, address: str = "") -> File | None:
        folder, is_asset, path = relative.partition(self._assets_folder)
        if tuned := re.fullmatch(rf"{TUNED_FOLDER}/(.+)\.json", path):
            return await self._tuned_passes(folder + tuned[1])
        if is_asset:
            return None if folder else await self._shared.find(path)
        return await self._page(relative.removesuffix(INDEX_NAME), address)

    async def _tuned_passes(self, stem: str) -> File | None:
        """The title is looked at each time, since it may have become private."""
        if (model := tuned_model(self._files, stem)) is None:
            return None
        if model.digest not in self._tuned:
            file = await asyncio.to_thread(lambda: _in_memory("passes.json", webgl_json(model), FOR_EVER))
            self._tuned = (self._tuned if len(self._tuned) < MAX_KEPT else {}) | {model.digest: file}
        return self._tuned[model.digest]

    async def _page(self, folder: str, address: str) -> File | None:
        parts = folder.split("/")[:-1]
        for depth in range(len(parts) + 1):  # from 0, where the library is itself one title
            title = "/".join(parts[:depth])
            streams = self._catalogue.streams_at(title)
            if streams:
                is_titles_own = depth == len(parts)
                stream = streams[0] if is_titles_own else next((s for s in streams if s.folder == folder), None)
                return _page_file(self._pages.player(folder, stream, streams, address)) if stream else None
        collection = folder.removesuffix("/")
        if collection not in self._scans:  # however many ask, one thread reads the disk
            self._scans[collection] = asyncio.create_task(asyncio.to_thread(self._scan, collection))
            self._scans[collection].add_done_callback(lambda _: self._scans.pop(collection))
        return await asyncio.shield(self._scans[collection])

    def _scan(self, collection: str) -> File | None:
        titles = self._catalogue.titles(collection)
        if collection and not titles:
            return None
        known = self._catalogues.get(collection)
        if known is None or known[0] != titles:
            known = titles, _in_memory(INDEX_NAME, self._pages.catalogue(titles, collection), PAGE_HEADERS)
            self._catalogues = (self._catalogues if len(self._catalogues) < MAX_KEPT else {}) | {collection: known}
        return known[1]


@lru_cache(maxsize=64)
def _page_file(page: bytes) -> File:
    return _in_memory(INDEX_NAME, page, PAGE_HEADERS)


def _in_memory(path: str, body: bytes, more_headers: dict[str, str]) -> File:
    made_s = int(time.time())
    headers = {
        "Content-Type": CONTENT_TYPES[PurePosixPath(path).suffix],
        "ETag": f'"{hashlib.sha256(body).hexdigest()[:16]}"',
        "Last-Modified": formatdate(made_s, usegmt=True),
        "Vary": "Accept-Encoding",
    }
    return File(Path(path), (), len(body), headers | more_headers, made_s, body, gzip.compress(body, mtime=0))
