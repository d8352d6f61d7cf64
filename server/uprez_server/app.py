"""The aiohttp application: its routes."""

import asyncio
import os
import time
from collections.abc import Awaitable, Callable
from dataclasses import replace
from functools import lru_cache
from pathlib import Path
from urllib.parse import quote

from aiohttp import web
from aiohttp.typedefs import Handler

from uprez_content.library.index import Index
from uprez_server.access import HEALTH_PATH, MAX_LINKS_KEPT, OWNER_PREFIX, Access, Grant, Refusal
from uprez_server.blocking import LiveFiles
from uprez_server.files import File
from uprez_server.forwarded import public_address
from uprez_server.idle import ANSWERED
from uprez_server.link.shaper import Shaper
from uprez_server.link.trace import Trace
from uprez_server.metrics import CONTENT_TYPE as METRICS_TYPE
from uprez_server.metrics import Metrics
from uprez_server.names import is_safe_name
from uprez_server.owner.routes import Owner
from uprez_server.owner.usage import Usage
from uprez_server.relay import ROUTE, Relay
from uprez_server.responses import COMMON_HEADERS, PRIVATE_HEADERS, respond
from uprez_server.view import Holdings
from uprez_server.web.assets import Assets
from uprez_server.web.messages import message
from uprez_server.web.pages import LISTING_NAME
from uprez_server.web.routes import WebFiles

UNCACHED = {"Cache-Control": "no-store"}


class _Content:
    """Answers a request for a file or a page: with that, with where it has gone, or with why it is not there."""

    def __init__(self, assets: Assets, shaper: Shaper | None, usage: Usage | None) -> None:
        self._web = WebFiles(assets)
        self._live = lru_cache(MAX_LINKS_KEPT)(LiveFiles)
        self._shaper = shaper
        self._usage = usage

    async def answer(self, request: web.Request, grant: Grant) -> web.StreamResponse:
        if len(request.path) < len(grant.prefix):
            return _redirect(request, grant, f"{request.path.rpartition('/')[2]}/")
        relative = request.path[len(grant.prefix) :]
        if is_safe_name(relative) and self._live(grant.view).has_not_begun(relative):
            return self._message(request, grant, relative, "waiting")
        if file := await self._find(request, grant, relative):
            if grant.new_pass and file.path.suffix == ".html":
                cookie = f"{grant.new_pass}; Path=/; HttpOnly; SameSite=Lax"
                file = replace(file, headers=file.headers | {"Set-Cookie": cookie})
            link = self._shaper.link_for(request) if self._shaper else None
            response = await respond(request, file, link, grant.is_private)
            if self._usage:
                self._usage.count(request, grant, relative, response.content_length or 0)
            return response
        return await self._not_found(request, grant, relative)

    async def _find(self, request: web.Request, grant: Grant, relative: str) -> File | None:
        if relative and not is_safe_name(relative.removesuffix("/")):
            return None
        if self._web.may_have(relative):
            address = public_address(request)
            return await self._web.find(grant.view, relative, address and address + grant.prefix[1:])
        return await self._live(grant.view).find(relative, request)

    async def _not_found(self, request: web.Request, grant: Grant, relative: str) -> web.Response:
        view, up, reason = grant.view, "../" * relative.count("/"), "missing"
        folder, _, last = relative.rpartition("/")
        path, endings = (folder, [f"/{last}"]) if not last or LISTING_NAME.fullmatch(last) else (relative, ["", "/"])
        if is_safe_name(path):
            for other in await asyncio.to_thread(view.other_names, path):
                for target in (other + ending for ending in endings):
                    if target != relative and await self._find(request, grant, target):
                        return _redirect(request, grant, up + target)
            reason = "removed" if await asyncio.to_thread(view.was_removed, path) else reason
        return self._message(request, grant, relative, reason)

    def _message(self, request: web.Request, grant: Grant, relative: str, reason: str) -> web.Response:
        headers = PRIVATE_HEADERS if grant.is_private else COMMON_HEADERS
        return message(request, self._web.assets, 404, reason, headers, home="../" * relative.count("/") or "./")


def make_app(
    library: Path,
    trace: Trace | None = None,
    *,
    hls_js: Path | None = None,
    relay: bool = True,
    password: str | None = None,
    follow_symlinks: bool = False,
    owner_password: str | None = None,
) -> web.Application:
    Index(library).check_exists()
    holdings = Holdings(library, follow_symlinks)
    access = Access(holdings, password, owner_password)
    assets = Assets(hls_js)
    owner = None if owner_password is None else Owner(library, assets)
    content = _Content(assets, Shaper(trace) if trace else None, owner.usage if owner else None)
    calls = Relay(trace)
    metrics = Metrics(calls.peer_count)
    answered: set[object] = set()

    def authorized(handler: Callable[[web.Request, Grant], Awaitable[web.StreamResponse]]) -> Handler:
        async def handle(request: web.Request) -> web.StreamResponse:
            answered.add(request.protocol)
            try:
                grant = await access.authorize(request)
            except Refusal as refusal:
                metrics.count(refusal.status, 0, 0)
                return message(request, assets, refusal.status, refusal.reason, PRIVATE_HEADERS | refusal.headers)
            return await handler(request, grant)

        return handle

    async def static(request: web.Request, grant: Grant) -> web.StreamResponse:
        started_s = time.perf_counter()
        metrics.under_way += 1
        try:
            response = await content.answer(request, grant)
        finally:
            metrics.under_way -= 1
        sent_bytes = 0 if request.method == "HEAD" else response.content_length or 0
        metrics.count(response.status, sent_bytes, time.perf_counter() - started_s)
        return response

    async def health(request: web.Request, grant: Grant) -> web.Response:
        if os.access(holdings.library.root, os.R_OK | os.X_OK):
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
    if owner:
        app.cleanup_ctx.append(owner.running)
        app.on_shutdown.append(owner.shut_down)
        app.router.add_route("*", OWNER_PREFIX + "{path:(?!library/).*}", authorized(owner.handle))
        app.router.add_get(OWNER_PREFIX.removesuffix("/"), _to_owners_page)
    for path, handler in ((ROUTE, call), (HEALTH_PATH, health), ("/metrics", figures), ("/{path:.*}", static)):
        app.router.add_get(path, authorized(handler))
    app.router.add_options("/{path:.*}", authorized(preflight))
    return app


async def _to_owners_page(request: web.Request) -> web.Response:
    raise web.HTTPFound("owner/")


def _redirect(request: web.Request, grant: Grant, path: str) -> web.Response:
    """Relative, so that it holds behind a proxy. It is not to be cached, since the old name may be given again."""
    location = {"Location": f"{quote(path)}?{request.rel_url.raw_query_string}".removesuffix("?")}
    return web.Response(
        status=301, headers=location | (PRIVATE_HEADERS if grant.is_private else COMMON_HEADERS | UNCACHED)
    )
