"""The routes under /_uprez/owner/. Only a request that has given the owner's password comes here."""

import asyncio
import contextlib
import itertools
from collections.abc import AsyncIterator
from pathlib import Path
from typing import Any

from aiohttp import web

from uprez_content.library.library import Library
from uprez_content.system.errors import InputError
from uprez_content.system.partials import locked
from uprez_server.access import OWNER_PREFIX, Grant
from uprez_server.owner.actions import act, overview
from uprez_server.owner.push import protocol
from uprez_server.owner.push.receiver import Receiver
from uprez_server.owner.queue import Queue
from uprez_server.owner.storage import owner_folder
from uprez_server.owner.tus import Tus
from uprez_server.owner.uploads import SUFFIXES, Upload, Uploads
from uprez_server.owner.usage import Usage
from uprez_server.responses import PRIVATE_HEADERS
from uprez_server.web.assets import Assets
from uprez_server.web.pages import CONTENT_SECURITY_POLICY, render

SAVE_EVERY_S = 10
SAVES_PER_SWEEP = 360


class Owner:
    def __init__(self, library: Path, assets: Assets) -> None:
        self._library = Library(library.resolve())
        self._assets = assets
        self._receiver = Receiver(self._library)
        self.usage = Usage(self._library)
        self._folder = owner_folder(self._library.root)

    async def running(self, app: web.Application) -> AsyncIterator[None]:
        with locked(self._folder, wait=False) as lock:
            if lock.is_taken:
                raise InputError(f"another uprez serves {self._library.root} with an owner; only one can")
            self._uploads = Uploads(self._library)
            self._queue = Queue(self._library, self._uploads)
            self._tus = Tus(self._uploads, self._queue.cancel, self._queue.wake)
            keeping = asyncio.create_task(self._keep_house())
            yield
            keeping.cancel()
            await asyncio.to_thread(self._queue.close)
            await asyncio.to_thread(self._tidy, False)

    async def shut_down(self, app: web.Application) -> None:
        await self._receiver.shut_down()

    async def _keep_house(self) -> None:
        for count in itertools.count():
            await asyncio.sleep(SAVE_EVERY_S)
            await asyncio.to_thread(self._tidy, count % SAVES_PER_SWEEP == 0)

    def _tidy(self, sweeps: bool) -> None:
        with contextlib.suppress(OSError):  # the counts are saved with the next
            self.usage.save()
        if sweeps:
            self._receiver.sweep()
            self._uploads.sweep()

    async def handle(self, request: web.Request, grant: Grant) -> web.StreamResponse:
        if not grant.is_owner:
            raise web.HTTPNotFound
        if (request.method, request.path) == ("GET", OWNER_PREFIX + protocol.PATH):
            return await self._receiver.handle(request)
        try:
            response = await self._answer(request, grant)
        except (InputError, OSError) as error:
            response = web.Response(status=400, text=getattr(error, "strerror", None) or str(error))
        response.headers.update(PRIVATE_HEADERS | {"Cache-Control": "no-store"})
        if response.status == 200 and request.method != "HEAD":
            response.enable_compression()
        return response

    async def _answer(self, request: web.Request, grant: Grant) -> web.Response:
        match request.method, request.path.removeprefix(OWNER_PREFIX).split("/"):
            case "GET", [""]:
                return self._page(grant)
            case "GET", ["titles"]:
                return web.json_response(await asyncio.to_thread(overview, self._library, self.usage))
            case "GET", ["queue"]:
                return web.json_response({"uploads": list(map(self._upload_fields, self._uploads.all()))})
            case "POST", ["queue", upload_id] if upload := self._uploads.find(upload_id):
                await asyncio.to_thread(self._queue.retry, upload)
                return web.json_response({})
            case "POST", ["titles", action]:
                return web.json_response(await asyncio.to_thread(act, self._library, action, await _fields(request)))
            case _, ["uploads", *rest] if len(rest) <= 1:
                return await self._tus.handle(request, "".join(rest))
        return web.Response(status=404, text="There is nothing at this address.")

    def _page(self, grant: Grant) -> web.Response:
        videos = ",".join(sorted(filter(None, SUFFIXES["video"])))
        page = render("owner.html", root="", assets=f"library/{self._assets.folder}/", videos=videos)
        headers = {"Content-Security-Policy": f"{CONTENT_SECURITY_POLICY}; frame-ancestors 'none'"}
        if grant.new_pass:
            headers["Set-Cookie"] = f"{grant.new_pass}; HttpOnly; SameSite=Lax"
        return web.Response(body=page, content_type="text/html", charset="utf-8", headers=headers)

    def _upload_fields(self, upload: Upload) -> dict[str, Any]:
        worker = self._queue.workers.get(upload.id)
        kept = ("id", "collection", "file_name", "size_bytes", "fingerprint", "kind", "state", "error", "warnings")
        return {key: getattr(upload, key) for key in kept} | {
            "received_bytes": self._uploads.received_bytes(upload),
            "share": worker and round(worker.share, 3),
            "left_s": worker and worker.left_s and round(worker.left_s),
        }


async def _fields(request: web.Request) -> dict[str, Any]:
    """Only JSON is taken, which no other origin's form can send."""
    with contextlib.suppress(ValueError, LookupError, RecursionError):
        if request.content_type == "application/json" and isinstance(fields := await request.json(), dict):
            return fields
    raise InputError("the request must be one JSON object, sent as application/json")
