"""Hold real responses to a trace. Each client has a link of its own, whose clock starts at its first request."""

import asyncio
from collections.abc import AsyncIterator, Iterable
from dataclasses import dataclass

from aiohttp import web

from uprez_server.link.trace import Trace

SESSION_HEADER = "X-Playback-Session-Id"
"""Apple's players send it, and so does ours. It tells apart clients that share an address, as on loopback."""
FORGET_AFTER_S = 120
MAX_CLIENTS = 10_000
SLICE_S = 0.025
MIN_SLICE_BYTES = 256


@dataclass
class ShapedLink:
    """A client's connections share its link: a slice of a response books the time after the last one booked."""

    trace: Trace
    epoch_s: float
    booked_until_s: float = 0.0

    def _now_s(self) -> float:
        return asyncio.get_running_loop().time() - self.epoch_s

    async def wait_latency(self) -> None:
        await asyncio.sleep(self.trace.period_at(self._now_s()).latency_s)

    async def pace(self, blocks: Iterable[bytes]) -> AsyncIterator[bytes]:
        trace = self.trace
        for block in blocks:
            sent = 0
            while sent < len(block):
                # Looking back by a slice forgives the sleep that overshot, which would otherwise lower the rate.
                start_s = max(self.booked_until_s, self._now_s() - (SLICE_S if sent else 0))
                room = (trace.bits_until(start_s + SLICE_S) - trace.bits_until(start_s)) / 8
                part = block[sent : sent + max(MIN_SLICE_BYTES, int(room))]
                self.booked_until_s = trace.arrival_s(start_s, len(part))
                await asyncio.sleep(self.booked_until_s - self._now_s())
                sent += len(part)
                yield part


class Shaper:
    def __init__(self, trace: Trace) -> None:
        self._trace = trace
        self._links: dict[tuple[str | None, str], tuple[ShapedLink, float]] = {}

    def link_for(self, request: web.BaseRequest) -> ShapedLink:
        now_s = asyncio.get_running_loop().time()
        session = request.headers.get(SESSION_HEADER, "")[:64]
        link, seen_s = self._links.pop((request.remote, session), (None, now_s))
        # A bare address that comes back after a long silence is taken for a new viewer.
        if link is None or (not session and now_s - max(seen_s, link.epoch_s + link.booked_until_s) > FORGET_AFTER_S):
            link = ShapedLink(self._trace, now_s)
        self._links[request.remote, session] = link, now_s
        if len(self._links) > MAX_CLIENTS:
            del self._links[next(iter(self._links))]
        return link
