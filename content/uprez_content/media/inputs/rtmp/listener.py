"""Listen for RTMP, and let in one publisher at a time, who has the key."""

import asyncio
import contextlib
import hashlib
import hmac
import logging
import math
import queue
import re
import secrets
import socket
import time
from dataclasses import dataclass
from pathlib import Path

from uprez_content.media.inputs.flv import Read
from uprez_content.media.inputs.rtmp.session import Session
from uprez_content.media.inputs.sources import ByteInput
from uprez_content.system.errors import InputError, StreamError
from uprez_content.system.loop import LoopThread
from uprez_content.system.store import cache_folder

APPLICATION = "live"
DEFAULT_HOST = "127.0.0.1"
TIMEOUT_S = 10.0
"""For a stranger to have started publishing."""
SILENT_S, POLL_S = 1.5, 0.02
"""A publisher that has sent no media for so long gives way to the next who has the key."""
MAX_STRANGERS = 32
READ_BYTES = 32 << 10
KEY_BYTES = 12
WARN_EVERY_S = 5.0

logger = logging.getLogger(__name__)


def kept_key(public_folder: Path, folder: Path) -> str:
    """A title keeps the key that was made for it, private or not, so that OBS is set up once.

    Earlier releases kept it by the `folder` where the title lay.
    """
    path, earlier = (
        cache_folder("stream-keys") / hashlib.sha256(bytes(each.resolve())).hexdigest()[:24]
        for each in (public_folder, folder)
    )
    if earlier.is_file():
        earlier.replace(path)
    if not path.is_file() or not path.stat().st_size:
        path.touch(0o600)
        path.write_text(secrets.token_hex(KEY_BYTES))
    return path.read_text()


@dataclass
class _Publisher:
    client: asyncio.StreamWriter
    session: Session
    silent_since_s: float = math.inf
    """Not while we hold it back."""


class Listener(ByteInput):
    is_pushed = True

    def __init__(self, address: str, key: str) -> None:
        parts = re.fullmatch(r"(?:(?:\[(.+)\]|([^:/]*)):)?([0-9]{1,5})", address)
        if not parts or int(parts[3]) > 65535:
            raise InputError(f"--listen takes HOST:PORT, such as 0.0.0.0:1935, not {address!r}")
        if not re.fullmatch(r"[\w.~=+-]{1,200}", key, re.ASCII):
            raise InputError("a stream key needs 1 to 200 letters, digits or any of - _ . ~ = +")
        host = parts[1] or parts[2] or DEFAULT_HOST
        self._path = f"{APPLICATION}/{key}".encode()
        self._arrivals: queue.SimpleQueue[socket.socket | None] = queue.SimpleQueue()
        self._strangers: list[asyncio.StreamWriter] = []
        self._publisher: _Publisher | None = None
        self._warned_s = -math.inf
        self._loop = LoopThread("rtmp")
        try:
            self._server = self._loop.run(asyncio.start_server(self._serve, host, int(parts[3])))
        except (OSError, ValueError) as error:
            self._loop.close()
            raise InputError(f"cannot listen on {address}: {getattr(error, 'strerror', error)}") from error
        self.host, self.port = host, self._server.sockets[0].getsockname()[1]
        self.name = "the publisher"

    def open_bytes(self, stack: contextlib.ExitStack) -> Read:
        if (pipe := self._arrivals.get()) is None:
            raise StreamError("the show has ended")
        return stack.enter_context(pipe).recv

    def _admit(self, path: str) -> str | None:
        return None if hmac.compare_digest(path.encode(), self._path) else "the stream key is wrong"

    async def _serve(self, reader: asyncio.StreamReader, client: asyncio.StreamWriter) -> None:
        self._strangers.append(client)
        if len(self._strangers) > MAX_STRANGERS:  # the oldest goes, so that a crowd cannot shut the publisher out
            self._strangers.pop(0).close()
        session = Session(self._admit)
        try:
            async with asyncio.timeout(TIMEOUT_S):
                while not session.is_publishing:
                    await _exchange(reader, client, session)
            self._strangers = [each for each in self._strangers if each is not client]
            await self._take_place(publisher := _Publisher(client, session))
            await self._relay(reader, publisher)
        except StreamError as error:
            client.write(bytes(session.replies))
            if time.monotonic() - self._warned_s > WARN_EVERY_S:
                self._warned_s = time.monotonic()
                logger.warning("turned away %s: %s", (client.get_extra_info("peername") or "?")[0], error)
        except (OSError, EOFError, asyncio.CancelledError):  # asyncio would print a cancelled handler's traceback
            pass
        finally:
            self._strangers = [each for each in self._strangers if each is not client]
            if self._publisher and self._publisher.client is client:
                self._publisher = None
            client.close()

    async def _take_place(self, new: _Publisher) -> None:
        """A connection that has died may stay open for minutes. So the new one waits to see if the old still sends."""
        deadline_s = time.monotonic() + SILENT_S + 0.5
        while old := self._publisher:
            if time.monotonic() - old.silent_since_s >= SILENT_S:
                logger.info("a new publisher takes the place of the one that has gone silent")
                old.client.transport.abort()
                break
            if time.monotonic() > deadline_s:
                new.session.refuse("someone else is publishing")
            await asyncio.sleep(POLL_S)
        self._publisher = new
        new.session.start()
        await _reply(new.client, new.session)

    async def _relay(self, reader: asyncio.StreamReader, publisher: _Publisher) -> None:
        """Through a pair of sockets, which hold the publisher back if the show cannot keep up."""
        session, (ours, theirs) = publisher.session, socket.socketpair()
        with ours:
            ours.setblocking(False)
            self._arrivals.put(theirs)
            while True:
                await asyncio.get_running_loop().sock_sendall(ours, bytes(session.flv))
                session.flv.clear()
                if session.has_ended:
                    return
                publisher.silent_since_s, before = time.monotonic(), session.media_messages
                while session.media_messages == before and not (session.has_ended or len(session.flv) > READ_BYTES):
                    await _exchange(reader, publisher.client, session)
                publisher.silent_since_s = math.inf

    def close(self) -> None:
        async def stop_listening() -> None:
            self._server.close()

        self._loop.close(stop_listening)
        self._arrivals.put(None)


async def _exchange(reader: asyncio.StreamReader, client: asyncio.StreamWriter, session: Session) -> None:
    if not (data := await reader.read(READ_BYTES)):
        raise EOFError
    session.feed(data)
    await _reply(client, session)


async def _reply(client: asyncio.StreamWriter, session: Session) -> None:
    client.write(bytes(session.replies))
    session.replies.clear()
    await client.drain()
