"""Close connections that ask for nothing, or never finish asking."""

import asyncio

from aiohttp import web

TIMEOUT_S = 30.0
CHECKS_PER_TIMEOUT = 6
ANSWERED: web.AppKey[set[object]] = web.AppKey("answered")
"""The application adds each request's `protocol`, which costs less than one of aiohttp's signals."""


class IdleConnections:
    """aiohttp's `keepalive_timeout` counts from a response. This covers the time until a connection's first."""

    def __init__(self, app: web.Application) -> None:
        self.timeout_s = TIMEOUT_S
        self._answered = app[ANSWERED]

    async def watch(self, server: web.Server) -> None:
        """Until it is cancelled."""
        checks: dict[web.RequestHandler, int] = {}
        while True:
            await asyncio.sleep(self.timeout_s / CHECKS_PER_TIMEOUT)
            connections = server.connections
            self._answered.intersection_update(connections)
            checks = {each: checks.get(each, 0) + 1 for each in connections if each not in self._answered}
            for connection in (each for each, count in checks.items() if count > CHECKS_PER_TIMEOUT):
                connection.force_close()
