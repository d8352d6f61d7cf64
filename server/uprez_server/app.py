"""The aiohttp application: its routes."""

import os
import time
from pathlib import Path
from urllib.parse import quote

from aiohttp import web

from uprez_content.system.errors import InputError
from uprez_server.blocking import LiveFiles
from uprez_server.files import Files
from uprez_server.link.shaper import Shaper
from uprez_server.link.trace import Trace
from uprez_server.metrics import CONTENT_TYPE as METRICS_TYPE
from uprez_server.metrics import Metrics
from uprez_server.names import is_safe_name
from uprez_server.relay import ROUTE, Relay
from uprez_server.responses import COMMON_HEADERS, respond
from uprez_server.web.routes import WebFiles

UNCACHED = {"Cache-Control": "no-store"}


def make_app(
    library: Path, trace: Trace | None = None, *, hls_js: Path | None = None, relay: bool = True
) -> web.Application:
    if not library.is_dir():
        raise InputError(f"the library {library} is not a folder; make one with uprez package")
    files = Files(library)
    web_files = WebFiles(files, hls_js)
    live = LiveFiles(files)
    shaper = Shaper(trace) if trace else None
    calls = Relay(trace)
    metrics = Metrics(calls.peer_count)

    async def static(request: web.Request) -> web.StreamResponse:
        started_s, relative = time.perf_counter(), request.path[1:]
        file, is_safe = None, relative == "" or is_safe_name(relative.removesuffix("/"))
        if is_safe:
            file = await web_files.find(relative, f"{request.scheme}://{request.host}") or await live.find(
                relative, request.query
            )
        if is_safe and file is None and await web_files.find(f"{relative}/"):
            # Relative, so that it holds behind a proxy that serves the library under a path.
            last_part, query = quote(relative.rpartition("/")[2]), request.rel_url.raw_query_string
            return web.Response(status=301, headers={"Location": f"{last_part}/?{query}".removesuffix("?")})
        metrics.under_way += 1
        try:
            response = await respond(request, file, shaper.link_for(request) if shaper and file else None)
        finally:
            metrics.under_way -= 1
        sent_bytes = 0 if request.method == "HEAD" else response.content_length or 0
        metrics.count(response.status, sent_bytes, time.perf_counter() - started_s)
        return response

    async def health(request: web.Request) -> web.Response:
        if os.access(files.root, os.R_OK | os.X_OK):
            return web.json_response({"status": "ok"}, headers=UNCACHED)
        return web.json_response({"status": "the library cannot be read"}, status=503, headers=UNCACHED)

    async def figures(request: web.Request) -> web.Response:
        return web.Response(body=metrics.exposition(), headers=UNCACHED | {"Content-Type": METRICS_TYPE})

    async def preflight(request: web.Request) -> web.Response:
        allowed = {"Access-Control-Allow-Methods": "GET, HEAD, OPTIONS", "Access-Control-Allow-Headers": "*, Range"}
        return web.Response(status=204, headers=COMMON_HEADERS | allowed)

    async def no_relay(request: web.Request) -> web.Response:
        return web.Response(status=404, text="this server relays no calls")

    app = web.Application()
    app.on_shutdown.append(calls.shut_down)
    app.add_routes([web.get(ROUTE, calls.handle if relay else no_relay)])
    app.add_routes([web.get("/healthz", health), web.get("/metrics", figures)])
    app.add_routes([web.get("/{path:.*}", static), web.options("/{path:.*}", preflight)])
    return app
