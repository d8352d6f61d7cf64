"""The routes under /_uprez/owner/. Only a request that has given the owner's password comes here."""

import asyncio
from pathlib import Path

from aiohttp import web

from uprez_content.library.library import Library
from uprez_server.access import OWNER_PREFIX, Grant
from uprez_server.owner.push import protocol
from uprez_server.owner.push.receiver import Receiver


class Owner:
    def __init__(self, library: Path) -> None:
        self._library = Library(library.resolve())
        self._receiver = Receiver(self._library)

    async def handle(self, request: web.Request, grant: Grant) -> web.StreamResponse:
        if grant.is_owner and (request.method, request.path) == ("GET", OWNER_PREFIX + protocol.PATH):
            return await self._receiver.handle(request)
        raise web.HTTPNotFound

    async def start(self, app: web.Application) -> None:
        await asyncio.to_thread(self._receiver.sweep)

    async def shut_down(self, app: web.Application) -> None:
        await self._receiver.shut_down()
