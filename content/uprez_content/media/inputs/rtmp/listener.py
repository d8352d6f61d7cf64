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
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO, cast

from av.container import InputContainer

from uprez_content.media.inputs.rtmp.session import Session
from uprez_content.media.inputs.sources import PROBE_OPTIONS, Input
from uprez_content.media.pyav import open_demuxer
from uprez_content.system.errors import InputError, StreamError
from uprez_content.system.loop import LoopThread
from uprez_content.system.store import cache_folder

APPLICATION = "live"
DEFAULT_HOST = "127.0.0.1"
TIMEOUT_S = 10.0
"""For a stranger to have started publishing, and for a publisher to send anything."""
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


class Listener(Input):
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
        self._publisher: asyncio.StreamWriter | None = None
        self._warned_s = -math.inf
        self._loop = LoopThread("rtmp")
        try:
            self._server = self._loop.run(asyncio.start_server(self._serve, host, int(parts[3])))
        except (OSError, ValueError) as error:
            self._loop.close()
            raise InputError(f"cannot listen on {address}: {getattr(error, 'strerror', error)}") from error
        self.host, self.port = host, self._server.sockets[0].getsockname()[1]
        self.name = "the publisher"

    @contextlib.contextmanager
    def connect(self) -> Iterator[InputContainer]:
        if (pipe := self._arrivals.get()) is None:
            raise StreamError("the show has ended")
        with (
            pipe,
            pipe.makefile("rb", buffering=0) as flv,
            open_demuxer(cast(BinaryIO, flv), "flv", container_options=dict(PROBE_OPTIONS)) as container,
        ):
            yield container

    def _admit(self, path: str, client: asyncio.StreamWriter) -> str | None:
        if not hmac.compare_digest(path.encode(), self._path):
            return "the stream key is wrong"
        if self._publisher:
            return "someone else is publishing"
        self._publisher = client
        return None

    async def _serve(self, reader: asyncio.StreamReader, client: asyncio.StreamWriter) -> None:
        self._strangers.append(client)
        if len(self._strangers) > MAX_STRANGERS:  # the oldest goes, so that a crowd cannot shut the publisher out
            self._strangers.pop(0).close()
        session = Session(lambda path: self._admit(path, client))
        try:
            async with asyncio.timeout(TIMEOUT_S):
                while not session.is_publishing:
                    await _exchange(reader, client, session)
            self._strangers = [each for each in self._strangers if each is not client]
            await self._relay(reader, client, session)
        except StreamError as error:
            if time.monotonic() - self._warned_s > WARN_EVERY_S:
                self._warned_s = time.monotonic()
                logger.warning("turned away %s: %s", (client.get_extra_info("peername") or "?")[0], error)
        except (OSError, EOFError, asyncio.CancelledError):  # asyncio would print a cancelled handler's traceback
            pass
        finally:
            self._strangers = [each for each in self._strangers if each is not client]
            self._publisher = None if self._publisher is client else self._publisher
            client.close()

    async def _relay(self, reader: asyncio.StreamReader, client: asyncio.StreamWriter, session: Session) -> None:
        """Through a pair of sockets, which hold the publisher back if the show cannot keep up."""
        ours, theirs = socket.socketpair()
        with ours:
            ours.setblocking(False)
            self._arrivals.put(theirs)
            while True:
                await asyncio.get_running_loop().sock_sendall(ours, bytes(session.flv))
                session.flv.clear()
                if session.has_ended:
                    return
                async with asyncio.timeout(TIMEOUT_S):
                    await _exchange(reader, client, session)

    def close(self) -> None:
        async def stop_listening() -> None:
            self._server.close()

        self._loop.close(stop_listening)
        self._arrivals.put(None)


async def _exchange(reader: asyncio.StreamReader, client: asyncio.StreamWriter, session: Session) -> None:
    if not (data := await reader.read(READ_BYTES)):
        raise EOFError
    try:
        session.feed(data)
    finally:
        client.write(bytes(session.replies))
        session.replies.clear()
    await client.drain()
