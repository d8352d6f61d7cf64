"""The aiohttp application, and a way to run it beside other work."""

import asyncio
import errno
import os
import threading
from collections.abc import Coroutine
from pathlib import Path
from typing import Any, Self, TypeVar
from urllib.parse import quote

from aiohttp import web

from uprez_content.errors import InputError
from uprez_content.title.manifest import MASTER_NAME
from uprez_server import catalogue
from uprez_server.files import Files
from uprez_server.link.shaper import Shaper
from uprez_server.link.trace import Trace
from uprez_server.relay import ROUTE, Relay
from uprez_server.responses import COMMON_HEADERS, respond

DEFAULT_HOST = "127.0.0.1"
SHUTDOWN_GRACE_S = 1.0

_Result = TypeVar("_Result")


def make_app(library: Path, trace: Trace | None = None) -> web.Application:
    if not library.is_dir():
        raise InputError(f"the library {library} is not a folder; make one with uprez package")
    files = Files(library)
    shaper = Shaper(trace) if trace else None

    async def front_page(request: web.Request) -> web.Response:
        page = catalogue.render(files, f"{request.scheme}://{request.host}")
        headers = {"Content-Security-Policy": catalogue.CONTENT_SECURITY_POLICY, "Cache-Control": "no-cache"}
        return web.Response(
            body=page.encode(errors="replace"), content_type="text/html", charset="utf-8", headers=headers
        )

    async def static(request: web.Request) -> web.StreamResponse:
        file = files.find(request.path[1:])
        if file is None:
            return web.Response(status=404, text="404: no such file in the library", headers=COMMON_HEADERS)
        return await respond(request, file, shaper.link_for(request) if shaper else None)

    async def preflight(request: web.Request) -> web.Response:
        allowed = {"Access-Control-Allow-Methods": "GET, HEAD, OPTIONS", "Access-Control-Allow-Headers": "*, Range"}
        return web.Response(status=204, headers=COMMON_HEADERS | allowed)

    app, relay = web.Application(), Relay()
    app.on_shutdown.append(relay.shut_down)
    app.add_routes([web.get(ROUTE, relay.handle)])
    app.add_routes([web.get("/", front_page), web.get("/{path:.+}", static), web.options("/{path:.*}", preflight)])
    return app


class Server:
    """Serves a library from a thread of its own until it is closed. Port 0 picks a free one."""

    def __init__(self, library: Path, host: str = DEFAULT_HOST, port: int = 0, trace: Trace | None = None) -> None:
        self._runner = web.AppRunner(make_app(library, trace), access_log=None, shutdown_timeout=SHUTDOWN_GRACE_S)
        self._loop = asyncio.new_event_loop()
        self._thread = threading.Thread(target=self._loop.run_forever, name="server", daemon=True)
        self._thread.start()
        try:
            self._run(self._listen(host, port))
        except (OSError, UnicodeError) as error:
            self.close()
            raise InputError(f"cannot listen on {host}:{port}: {_why(error)}") from error
        shown = {"0.0.0.0": DEFAULT_HOST, "": DEFAULT_HOST, "::": "::1"}.get(host, host)
        self.url = f"http://{f'[{shown}]' if ':' in shown else shown}:{self._runner.addresses[0][1]}"

    def title_url(self, name: str) -> str:
        return f"{self.url}/{quote(name)}/{MASTER_NAME}"

    async def _listen(self, host: str, port: int) -> None:
        await self._runner.setup()
        await web.TCPSite(self._runner, host, port, backlog=1024).start()

    def _run(self, work: Coroutine[Any, Any, _Result]) -> _Result:
        return asyncio.run_coroutine_threadsafe(work, self._loop).result()

    async def _stop(self) -> None:
        await self._runner.cleanup()
        rest = asyncio.all_tasks() - {asyncio.current_task()}
        for task in rest:
            task.cancel()
        await asyncio.gather(*rest, return_exceptions=True)

    def close(self) -> None:
        """Stops listening, and gives responses under way a moment to finish. Safe to call twice."""
        if not self._loop.is_closed():
            self._run(self._stop())
            self._loop.call_soon_threadsafe(self._loop.stop)
            self._thread.join()
            self._loop.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()


def _why(error: Exception) -> str:
    code = getattr(error, "errno", None)
    if code == errno.EADDRINUSE:
        return "the port is already in use; choose another with --port"
    return os.strerror(code) if code and code > 0 else "the host is not an address of this machine"
