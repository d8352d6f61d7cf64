"""The sender's way to the server, through outages.

After 20 s without replies TCP would wait as long again before it tried. So a connection that falls silent is raced by
new ones, and whichever is heard from first goes on.
"""

import asyncio
import base64
import contextlib
import itertools
import logging
import math
import socket
import struct
import sys
import time
from collections import deque
from collections.abc import AsyncIterator, Callable, Coroutine
from typing import Any

import aiohttp
from yarl import URL

from uprez_content.system.errors import InputError, StreamError
from uprez_content.system.proxy import proxy_for
from uprez_server.access import OWNER_PREFIX, OWNER_REALM
from uprez_server.owner.push.protocol import IDLE_PING_S, PATH, SUBPROTOCOL, Changed, Fields, packed, unpacked
from uprez_server.owner.push.window import Window

ATTEMPT_EVERY_S = 1.5
ATTEMPT_S, LONG_ATTEMPT_S, LONG_ATTEMPT_EVERY = 6.0, 30.0, 8
"""A few attempts are left to run for long, in case the link is very slow rather than down."""
FIRST_CONTACT_S = 30.0
"""A server that has never answered is given up after this, since its address may be mistyped."""
POLL_S = 0.1
PASSING_STATUSES = (408, 500, 502, 503, 504)

logger = logging.getLogger(__name__)


class Connection:
    def __init__(
        self, session: aiohttp.ClientSession, websocket: aiohttp.ClientWebSocketResponse, window: Window
    ) -> None:
        self.window = window
        self._session = session
        self._websocket = websocket
        self._replies: deque[asyncio.Future[Fields]] = deque()
        self._answered = asyncio.Event()
        self._turn = asyncio.Lock()

    async def room(self) -> None:
        while not self.window.has_room:
            self._answered.clear()
            await self._answered.wait()

    async def post(self, op: str, data: bytes = b"", **fields: Any) -> asyncio.Future[Fields]:
        """Returns once it is sent, with the reply to come."""
        async with self._turn:
            await self.room()
            message = packed({"op": op, **fields}, data)
            self._replies.append(reply := asyncio.get_running_loop().create_future())
            self.window.sent(len(message), time.monotonic())
            with contextlib.suppress(ConnectionError):  # `read` meets it too
                await self._websocket.send_bytes(message)
        return reply

    async def call(self, op: str, data: bytes = b"", **fields: Any) -> Fields:
        return await (await self.post(op, data, **fields))

    async def read(self) -> None:
        """Until the connection closes. Raises what the server refuses."""
        async for message in self._websocket:
            if message.type != aiohttp.WSMsgType.BINARY:
                return
            fields, _ = unpacked(message.data)
            if "error" in fields:
                raise (Changed if fields.get("changed") else InputError)(f"the server says: {fields['error']}")
            self.window.heard(time.monotonic())
            if self._replies and not fields.get("busy"):
                self.window.answered(time.monotonic())
                self._answered.set()
                if not (reply := self._replies.popleft()).cancelled():
                    reply.set_result(fields)

    async def ping(self) -> None:
        """The first measures the round trip. The rest keep proxies from closing an idle connection."""
        while True:
            await self.call("ping")
            await asyncio.sleep(IDLE_PING_S)

    async def close(self) -> None:
        """With a reset, or the system would go on sending what is about to be sent again."""
        with contextlib.suppress(OSError, AttributeError):
            linger = struct.pack("HH" if sys.platform == "win32" else "ii", 1, 0)
            self._websocket.get_extra_info("socket").setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, linger)
        with contextlib.suppress(TimeoutError):
            await asyncio.wait_for(self._session.close(), POLL_S)


@contextlib.asynccontextmanager
async def running(*works: Coroutine[Any, Any, Any]) -> AsyncIterator[list[asyncio.Task[Any]]]:
    """Tasks that end with the block, as do any that are added to the list."""
    tasks = [asyncio.create_task(work) for work in works]
    try:
        yield tasks
    finally:
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)


class Uplink:
    def __init__(self, url: URL, password: str, waits_for_ever: bool = False) -> None:
        self.outages = 0
        self._url = url
        self._address = url / OWNER_PREFIX.strip("/") / PATH
        self._proxy = proxy_for(str(url))
        credentials = base64.b64encode(f"owner:{password}".encode(errors="surrogateescape")).decode()
        self._headers = {"Authorization": f"Basic {credentials}"}
        self._window = Window()
        self._patience_s = math.inf if waits_for_ever else FIRST_CONTACT_S
        self._cause = "no answer"

    async def run(self, work: Callable[[Connection], Coroutine[Any, Any, None]]) -> None:
        """`work` is begun again on each new connection, until it has once come to its end."""
        connection = await self._connect()
        self._patience_s = math.inf
        while True:
            self._window.restart()
            try:
                async with running(connection.ping(), work(connection), connection.read(), self._rival()) as tasks:
                    _, working, reading, rival = tasks
                    await asyncio.wait((working, reading, rival), return_when=asyncio.FIRST_COMPLETED)
                    if working.done():
                        working.result()
                        return
                    following = reading.result() if reading.done() else rival.result()
            finally:
                await connection.close()
            self.outages += 1
            if following is None:
                logger.info("the connection has closed; waiting for %s", self._url)
                await asyncio.sleep(POLL_S)
            connection = following or await self._connect()
            logger.info("connected again")

    async def _rival(self) -> Connection:
        """A new connection that has come through while the present one stayed silent."""
        while True:
            await asyncio.sleep(POLL_S)
            if self._window.is_silent(time.monotonic()):
                logger.info("the link is silent; waiting for %s", self._url)
                async with running(self._connect()) as [connecting]:
                    while self._window.is_silent(time.monotonic()) and not connecting.done():
                        await asyncio.wait([connecting], timeout=POLL_S)
                    if connecting.done():
                        connection: Connection = connecting.result()
                        return connection

    async def _connect(self) -> Connection:
        """Attempts overlap, so that one is always fresh when the link comes back."""
        started_s = time.monotonic()
        winner: Connection | None = None
        async with running() as attempts:
            try:
                for number in itertools.count():
                    limit_s = ATTEMPT_S if number % LONG_ATTEMPT_EVERY else LONG_ATTEMPT_S
                    attempts[:] = [
                        *(each for each in attempts if not each.done()),
                        asyncio.create_task(self._try(limit_s)),
                    ]
                    next_s = time.monotonic() + ATTEMPT_EVERY_S
                    while (left_s := next_s - time.monotonic()) > 0:
                        await asyncio.sleep(min(left_s, POLL_S / 5))
                        winner = next((each.result() for each in attempts if each.done() and each.result()), None)
                        if isinstance(winner, Connection):
                            return winner
                    if time.monotonic() - started_s > self._patience_s:
                        raise StreamError(f"cannot reach {self._url}: {self._cause}")
                    if number == 1 and self._cause != "no answer":
                        logger.info("waiting for %s: %s", self._url, self._cause)
            finally:
                for each in (each for each in attempts if each.done() and not each.exception()):
                    if each.result() not in (None, winner):
                        await each.result().close()
        raise AssertionError

    async def _try(self, limit_s: float) -> Connection | None:
        async with contextlib.AsyncExitStack() as stack:
            session = await stack.enter_async_context(aiohttp.ClientSession(headers=self._headers))
            try:
                async with asyncio.timeout(limit_s):
                    websocket = await session.ws_connect(
                        self._address, protocols=[SUBPROTOCOL], compress=15, proxy=self._proxy
                    )
            except aiohttp.WSServerHandshakeError as error:
                if error.status not in PASSING_STATUSES:
                    raise self._refusal(error) from None
                self._cause = f"its proxy answers {error.status}"
            except aiohttp.ClientConnectorCertificateError as error:
                reason = getattr(error.certificate_error, "verify_message", error.certificate_error)
                raise StreamError(
                    f"{self._url}: its certificate is not trusted ({reason}); $SSL_CERT_FILE adds one"
                ) from None
            except (aiohttp.ClientError, OSError) as error:
                is_refused = isinstance(getattr(error, "os_error", None), ConnectionRefusedError)
                self._cause = "nothing listens there" if is_refused else str(error) or "no answer"
            else:
                if websocket.protocol != SUBPROTOCOL:
                    raise StreamError(f"{self._url} has a release of uprez that cannot take this one's pushes")
                stack.pop_all()
                return Connection(session, websocket, self._window)
        return None

    def _refusal(self, error: aiohttp.WSServerHandshakeError) -> StreamError:
        if error.status == 401 and error.headers and OWNER_REALM in error.headers.get("WWW-Authenticate", ""):
            return StreamError(f"{self._url} does not take that as the owner's password")
        if error.status == 429:
            return StreamError(f"{self._url} has had too many wrong passwords; wait a little, and try again")
        return StreamError(
            f"{self._url} takes no pushes (it answers {error.status}); it needs `uprez serve --owner-file`, and any "
            "proxy in front of it must pass WebSockets"
        )
