"""One end's connection to the relay, in a thread of its own. It redials when it drops."""

import asyncio
import contextlib
import logging
import re
import secrets
import threading
import time

import aiohttp

from uprez_content.system.errors import InputError, StreamError
from uprez_content.variants.call.outbox import HEARTBEAT_S, Outbox
from uprez_content.variants.call.protocol import (
    FEEDBACK,
    MAX_MESSAGE_BYTES,
    MIN_TOKEN_LENGTH,
    PASSWORD_HEADER,
    REPORTED,
    SESSION_HEADER,
    VERSIONS,
    Kind,
    Message,
    SkipQueue,
)
from uprez_player.call.congestion import REPORT_EVERY_S
from uprez_player.receive.address import Address

PATIENCE_S = 60.0
REDIAL_S = 0.25
CONNECT_TIMEOUT_S = 5.0
FLUSH_S = 1.0
REFUSALS = {
    401: "the server needs its password, as in http://me:PASSWORD@HOST/call/ROOM",
    403: "wrong token for this room",
    404: "there is no relay there, or it is turned off, or too old for this command",
    409: "the room has two people already",
    429: "this address has too many calls on the relay, or has tried too many passwords",
    503: "the relay is full",
}

logger = logging.getLogger(__name__)


def check_room(url: str) -> None:
    if not re.fullmatch(r"(http|ws)s?://[^/]+(/.*)?/call/[\w-]{1,64}/?", url, re.ASCII):
        raise InputError(f"{url} is not a room's address, such as http://127.0.0.1:8080/call/ROOM")


class _Inbox:
    def __init__(self) -> None:
        self._queue, self._arrived = SkipQueue(), threading.Condition()

    def put(self, message: Message) -> bool:
        """As `SkipQueue.put`."""
        with self._arrived:
            self._arrived.notify()
            return self._queue.put(message)

    def get(self, timeout_s: float) -> Message | None:
        with self._arrived:
            self._arrived.wait_for(lambda: len(self._queue), timeout_s)
            return self._queue.get()


class Connection:
    def __init__(self, url: str, token: str, role: str) -> None:
        """`role` is send, receive, or join for both."""
        check_room(url)
        if len(token) < MIN_TOKEN_LENGTH or not re.fullmatch(r"[!-~]+", token):
            raise InputError(f"a token needs {MIN_TOKEN_LENGTH} or more ASCII characters, and no spaces")
        self.redials = 0
        self.version = 1
        """Of the protocol, as agreed with the relay."""
        address = Address.of(re.sub("^ws", "http", url))
        self._url = f"{address.url.rstrip('/')}/{role}"
        self._headers = {"Authorization": f"Bearer {token}", SESSION_HEADER: secrets.token_hex(8)}
        if "Authorization" in address.headers:
            self._headers[PASSWORD_HEADER] = address.headers["Authorization"]
        self._media, self._feedback = _Inbox(), _Inbox()
        self._unreported: Message | None = None
        self._outbox: Outbox | None = None
        self._error: BaseException | None = None
        self._opened = threading.Event()
        self._loop = asyncio.new_event_loop()
        self._task = self._loop.create_task(self._run())
        self._thread = threading.Thread(
            target=self._loop.run_until_complete, args=[self._task], name="call", daemon=True
        )
        self._thread.start()
        self._opened.wait()
        if self._error:
            self.close()
            raise self._error

    def send(self, message: Message) -> None:
        """Never blocks. While the connection is down, the message is lost."""
        self._loop.call_soon_threadsafe(self._post, message)

    def _post(self, message: Message) -> None:
        if self._outbox and self._outbox.put(message):
            self._deliver(Message(Kind.KEYFRAME))

    def _deliver(self, message: Message) -> None:
        if message.kind in REPORTED and self.version >= 2:
            self._schedule_report(message)
        if message.kind in FEEDBACK or message.kind == Kind.END:
            self._feedback.put(message)
        if message.kind not in (*FEEDBACK, Kind.PADDING) and self._media.put(message) and self._outbox:
            self._outbox.put(Message(Kind.KEYFRAME))

    def _schedule_report(self, message: Message) -> None:
        """From this thread, so that a slow screen is not taken for a slow link."""
        is_scheduled, self._unreported = self._unreported is not None, message
        if message.kind == Kind.PADDING and message.is_keyframe:
            self._report()
        elif not is_scheduled:
            self._loop.call_later(REPORT_EVERY_S, self._report)

    def _report(self) -> None:
        if latest := self._unreported:
            self._unreported = None
            self._post(Message(Kind.REPORT, bytes([latest.kind]), number=latest.number, captured_s=latest.created_s))

    def receive(self, timeout_s: float = 0) -> Message | None:
        """The next message for the receiving half."""
        return self._checked(self._media.get(timeout_s))

    def receive_feedback(self, timeout_s: float = 0) -> Message | None:
        """The next message for the sending half."""
        return self._checked(self._feedback.get(timeout_s))

    def _checked(self, message: Message | None) -> Message | None:
        if message is None and self._error:
            raise self._error
        return message

    async def _run(self) -> None:
        give_up_s = 0.0
        try:
            async with aiohttp.ClientSession(headers=self._headers) as session:
                while True:
                    try:
                        await self._talk(session)
                        logger.warning("the connection dropped; dialling again")
                        self.redials, give_up_s = self.redials + 1, time.monotonic() + PATIENCE_S
                    except (aiohttp.ClientError, OSError) as error:
                        status = getattr(error, "status", 500)
                        if status < 500 or time.monotonic() > give_up_s:
                            why = REFUSALS.get(status, error)
                            raise StreamError(f"cannot join {self._url.rpartition('/')[0]}: {why}") from error
                    await asyncio.sleep(REDIAL_S)
        except (Exception, asyncio.CancelledError) as error:
            self._error = error
        finally:
            self._opened.set()

    async def _talk(self, session: aiohttp.ClientSession) -> None:
        async with asyncio.timeout(CONNECT_TIMEOUT_S):
            connection = await session.ws_connect(
                self._url, protocols=list(VERSIONS), heartbeat=HEARTBEAT_S, max_msg_size=MAX_MESSAGE_BYTES
            )
        self._outbox, self.version = Outbox(), VERSIONS.get(connection.protocol or "", 1)
        pump = asyncio.create_task(self._outbox.pump(connection))
        self._opened.set()
        try:
            async for item in connection:
                if item.type == aiohttp.WSMsgType.BINARY:
                    self._deliver(Message.from_bytes(item.data))
            if connection.close_code == aiohttp.WSCloseCode.POLICY_VIOLATION:
                raise StreamError("someone else with the room's token has taken this place in it")
        finally:
            self._outbox = None
            pump.cancel()
            with contextlib.suppress(TimeoutError):
                await asyncio.wait_for(connection.close(), FLUSH_S)

    async def _hang_up(self) -> None:
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(FLUSH_S):
                while self._outbox and len(self._outbox.queue):
                    await asyncio.sleep(0.01)
        self._task.cancel()

    def close(self) -> None:
        if self._thread.is_alive() and not self._task.done():
            asyncio.run_coroutine_threadsafe(self._hang_up(), self._loop)
        self._thread.join()
        self._loop.close()
