"""The aiohttp application: its routes."""

import os
import time
from collections.abc import Awaitable, Callable
from functools import lru_cache
from pathlib import Path
from urllib.parse import quote

from aiohttp import web
from aiohttp.typedefs import Handler

from uprez_content.system.errors import InputError
from uprez_server.access import HEALTH_PATH, Access, Grant
from uprez_server.blocking import LiveFiles
from uprez_server.files import File, Files
from uprez_server.forwarded import public_address
from uprez_server.idle import ANSWERED
from uprez_server.link.shaper import Shaper
from uprez_server.link.trace import Trace
from uprez_server.metrics import CONTENT_TYPE as METRICS_TYPE
from uprez_server.metrics import Metrics
from uprez_server.names import is_safe_name
from uprez_server.password import Password
from uprez_server.relay import ROUTE, Relay
from uprez_server.responses import COMMON_HEADERS, PRIVATE_HEADERS, respond
from uprez_server.web.assets import Assets
from uprez_server.web.routes import SharedAssets, WebFiles

UNCACHED = {"Cache-Control": "no-store"}
SHARED_TITLES_KEPT = 32
SHARED_TITLE_CACHE_BYTES = 4 << 20


class _Root:
    """All that is served from one folder: the library, or a title that a link opens, which sees nothing beyond it."""

    def __init__(self, files: Files, assets: SharedAssets) -> None:
        self.web = WebFiles(files, assets)
        self._live = LiveFiles(files)

    def find(self, request: web.Request, relative: str, prefix: str) -> Awaitable[File | None]:
        if self.web.may_have(relative):
            address = public_address(request)
            return self.web.find(relative, address and address + prefix[1:])
        return self._live.find(relative, request)


def make_app(
    library: Path,
    trace: Trace | None = None,
    *,
    hls_js: Path | None = None,
    relay: bool = True,
    password: str | None = None,
    follow_symlinks: bool = False,
) -> web.Application:
    if not library.is_dir():
        raise InputError(f"the library {library} is not a folder; make one with uprez package")
    files = Files(library, follow_symlinks)
    access = Access(files.root, None if password is None else Password(password), follow_symlinks)
    assets = SharedAssets(Assets(hls_js))
    public = _Root(files, assets)
    shaper = Shaper(trace) if trace else None
    calls = Relay(trace)
    metrics = Metrics(calls.peer_count)
    answered: set[object] = set()

    @lru_cache(SHARED_TITLES_KEPT)
    def shared(title: Path) -> _Root:
        return _Root(Files(title, cache_bytes=SHARED_TITLE_CACHE_BYTES), assets)

    def authorized(handler: Callable[[web.Request, Grant], Awaitable[web.StreamResponse]]) -> Handler:
        async def handle(request: web.Request) -> web.StreamResponse:
            answered.add(request.protocol)
            try:
                grant = await access.authorize(request)
            except web.HTTPException as refusal:
                metrics.count(refusal.status, 0, 0)
                raise
            return await handler(request, grant)

        return handle

    async def static(request: web.Request, grant: Grant) -> web.StreamResponse:
        started_s, relative = time.perf_counter(), request.path[len(grant.prefix) :]
        root = shared(grant.title) if grant.title else public
        if len(request.path) < len(grant.prefix):
            return _to_folder(request, grant)
        is_safe = relative == "" or is_safe_name(relative.removesuffix("/"))
        file = await root.find(request, relative, grant.prefix) if is_safe else None
        if is_safe and file is None and await root.web.has_page(relative):
            return _to_folder(request, grant)
        metrics.under_way += 1
        try:
            link = shaper.link_for(request) if shaper and file else None
            response = await respond(request, file, link, grant.is_private)
        finally:
            metrics.under_way -= 1
        sent_bytes = 0 if request.method == "HEAD" else response.content_length or 0
        metrics.count(response.status, sent_bytes, time.perf_counter() - started_s)
        return response

    async def health(request: web.Request, grant: Grant) -> web.Response:
        if os.access(files.root, os.R_OK | os.X_OK):
            return web.json_response({"status": "ok"}, headers=UNCACHED)
        return web.json_response({"status": "the library cannot be read"}, status=503, headers=UNCACHED)

    async def figures(request: web.Request, grant: Grant) -> web.Response:
        return web.Response(body=metrics.exposition(), headers=UNCACHED | {"Content-Type": METRICS_TYPE})

    async def preflight(request: web.Request, grant: Grant) -> web.Response:
        allowed = {"Access-Control-Allow-Methods": "GET, HEAD, OPTIONS", "Access-Control-Allow-Headers": "*, Range"}
        return web.Response(status=204, headers=PRIVATE_HEADERS if grant.is_private else COMMON_HEADERS | allowed)

    async def call(request: web.Request, grant: Grant) -> web.StreamResponse:
        return await calls.handle(request) if relay else web.Response(status=404, text="this server relays no calls")

    app = web.Application()
    app[ANSWERED] = answered
    app.on_shutdown.append(calls.shut_down)
    for path, handler in ((ROUTE, call), (HEALTH_PATH, health), ("/metrics", figures), ("/{path:.*}", static)):
        app.router.add_get(path, authorized(handler))
    app.router.add_options("/{path:.*}", authorized(preflight))
    return app


def _to_folder(request: web.Request, grant: Grant) -> web.Response:
    """Relative, so that it holds behind a proxy that serves the library under a path."""
    last_part, query = quote(request.path.rpartition("/")[2]), request.rel_url.raw_query_string
    location = {"Location": f"{last_part}/?{query}".removesuffix("?")}
    return web.Response(status=301, headers=location | (PRIVATE_HEADERS if grant.is_private else {}))
