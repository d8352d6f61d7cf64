"""The sending half of a call's WebSocket, for the relay and for both ends."""

import asyncio
import contextlib
import socket
from collections.abc import Awaitable, Callable

from aiohttp import ClientWebSocketResponse, web

from uprez_content.variants.call.protocol import Message, SkipQueue

HEARTBEAT_S = 4.0
SOCKET_BUFFER_BYTES = 16 << 10
"""At a call's bitrate, the system's usual buffers would hold minutes, and hide a slow reader from the queue."""


class Outbox:
    def __init__(self, pace: Callable[[Message], Awaitable[None]] | None = None) -> None:
        """`pace` returns when a message may go."""
        self._pace = pace
        self.queue = SkipQueue()
        self._ready = asyncio.Event()

    def put(self, message: Message) -> bool:
        """As `SkipQueue.put`."""
        self._ready.set()
        return self.queue.put(message)

    async def pump(self, connection: "ClientWebSocketResponse[bool] | web.WebSocketResponse[bool]") -> None:
        with contextlib.suppress(OSError):  # a broken connection is for the reading half to notice
            connection.get_extra_info("socket").setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, SOCKET_BUFFER_BYTES)
            while True:
                while message := self.queue.get():
                    if self._pace:
                        await self._pace(message)
                    await connection.send_bytes(message.to_bytes())
                self._ready.clear()
                await self._ready.wait()
