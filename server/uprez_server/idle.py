"""Close connections that ask for nothing, never finish asking, or stop reading the answer."""

import asyncio
import contextlib
import sys
from dataclasses import dataclass

from aiohttp import web

TIMEOUT_S = 30.0
CHECKS_PER_TIMEOUT = 6
ANSWERED: web.AppKey[set[object]] = web.AppKey("answered")
"""The application adds each request's `protocol`, which costs less than one of aiohttp's signals."""


@dataclass
class _Connection:
    transport: asyncio.Transport
    """Kept here, since aiohttp lets go of one that it has closed, and that may then wait for ever to be read."""
    unsent: tuple[int, int] = (0, 0)
    idle_checks: int = 0


class IdleConnections:
    """aiohttp's `keepalive_timeout` counts from the end of a response. This covers the time before that."""

    def __init__(self, app: web.Application) -> None:
        self.timeout_s = TIMEOUT_S
        self._answered = app[ANSWERED]

    async def watch(self, server: web.Server) -> None:
        """Until it is cancelled."""
        known: dict[web.RequestHandler, _Connection] = {}
        while True:
            await asyncio.sleep(self.timeout_s / CHECKS_PER_TIMEOUT)
            handlers = server.connections
            self._answered.intersection_update(handlers)
            fresh = {each: _Connection(each.transport) for each in handlers if each.transport}
            known = fresh | {each: known[each] for each in handlers if each in known}
            for handler, connection in known.items():
                unsent = _unsent_bytes(connection.transport)
                is_idle = handler not in self._answered or (any(unsent) and unsent == connection.unsent)
                connection.unsent = unsent
                connection.idle_checks = connection.idle_checks + 1 if is_idle else 0
                if connection.idle_checks > CHECKS_PER_TIMEOUT:
                    connection.transport.abort()


def _unsent_bytes(transport: asyncio.Transport) -> tuple[int, int]:
    """In this process and in the system. On a slow link, only the latter may move for minutes."""
    ours = systems = 0
    with contextlib.suppress(OSError, ValueError, AttributeError):  # it has just been closed
        ours = transport.get_write_buffer_size()
        if sys.platform == "linux":
            import fcntl
            import termios

            queued = fcntl.ioctl(transport.get_extra_info("socket").fileno(), termios.TIOCOUTQ, bytes(4))
            systems = int.from_bytes(queued, sys.byteorder)
    return ours, systems
