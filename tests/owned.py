"""A server with an owner, and a link to it that tests can break."""

import asyncio
import base64
import contextlib
import http.client
import json
from urllib.parse import quote

from uprez import Server
from uprez_content.system.loop import LoopThread

PASSWORD = "the owner's wörd"
AUTHORIZATION = {"Authorization": "Basic " + base64.b64encode(f"me:{PASSWORD}".encode()).decode()}
OWNER = "/_uprez/owner/"


def owned_server(library, **options):
    return Server(library, owner_password=PASSWORD, grace_s=0.1, **options)


def ask(server, path, method="GET", body=None, headers=AUTHORIZATION):
    """Returns the response, with its `body` read."""
    with contextlib.closing(http.client.HTTPConnection(server.url.removeprefix("http://"))) as connection:
        data = json.dumps(body) if isinstance(body, dict) else body
        connection.request(method, quote(path, "/?="), data, headers)
        response = connection.getresponse()
        response.body = response.read()
        return response


class Link:
    """While it `is_down`, connections stay open and carry nothing, then or later. It goes down after `cut_at` bytes."""

    def __init__(self, server):
        self.server = server
        self.carried_bytes = 0
        self.cut_at = None
        self.is_down = False
        self._loop = LoopThread("link")
        self._listener = self._loop.run(asyncio.start_server(self._join, "127.0.0.1", 0))
        self.url = f"http://127.0.0.1:{self._listener.sockets[0].getsockname()[1]}"

    async def _join(self, reader, writer):
        is_dead = False

        async def carry(source, sink, is_up):
            nonlocal is_dead
            with contextlib.closing(sink), contextlib.suppress(ConnectionError):
                while data := await source.read(1024):
                    if is_up and self.cut_at is not None and self.carried_bytes >= self.cut_at:
                        self.cut_at, self.is_down = None, True
                    if not (is_dead := is_dead or self.is_down):
                        self.carried_bytes += len(data) * is_up
                        sink.write(data)

        with contextlib.closing(writer), contextlib.suppress(ConnectionError, asyncio.CancelledError):
            far_reader, far_writer = await asyncio.open_connection(*self.server.url.removeprefix("http://").split(":"))
            await asyncio.gather(carry(reader, far_writer, True), carry(far_reader, writer, False))

    def __enter__(self):
        return self

    def __exit__(self, *exception):
        async def stop():
            self._listener.close()

        self._loop.close(stop)
