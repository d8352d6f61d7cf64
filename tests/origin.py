"""A faulty proxy on loopback, and a way to receive and decode a stream without waiting for it to play."""

import asyncio
import contextlib
import socket
import struct
from collections import Counter
from dataclasses import dataclass, field

import aiohttp
import numpy as np
from aiohttp import web
from yarl import URL

from uprez import Server, Settings
from uprez_content.media.audio.samples import SAMPLE_RATE
from uprez_content.media.frame import Frame
from uprez_content.system.loop import LoopThread
from uprez_player.decode.batch_info import Scales
from uprez_player.decode.thread import DecodeThread
from uprez_player.playback.compositor import FrameRef
from uprez_player.receive import http
from uprez_player.receive.address import Address
from uprez_player.receive.clock import Clock
from uprez_player.receive.sidecars import ModelSink
from uprez_player.receive.stream import StreamOptions
from uprez_player.source import open_source, timeline_for

PASSED_HEADERS = ("Range", "If-Range", "ETag", "Content-Range")


class VirtualClock(Clock):
    """A sleep takes no real time, and a timeout runs out only when a fault calls `advance`, however busy the CPU."""

    def __init__(self):
        self._now_s = self._advanced_s = 0.0
        self._timeouts = {}

    def now_s(self):
        self._now_s += 1e-4  # no download is instant
        return self._now_s

    async def sleep(self, duration_s):
        self._now_s += max(0, duration_s)
        await asyncio.sleep(0)

    @contextlib.asynccontextmanager
    async def timeout(self, duration_s):
        async with asyncio.timeout(None) as timeout:
            self._timeouts[timeout] = duration_s, self._advanced_s + duration_s, asyncio.get_running_loop()
            try:
                yield
            finally:
                self._timeouts.pop(timeout, None)

    def is_timing(self, duration_s):
        return any(pending_s == duration_s for pending_s, _, _ in list(self._timeouts.values()))

    def advance(self, duration_s):
        self._now_s += duration_s
        self._advanced_s += duration_s
        for timeout, (_, deadline_s, loop) in list(self._timeouts.items()):
            if deadline_s <= self._advanced_s:
                loop.call_soon_threadsafe(self._expire, timeout)

    def _expire(self, timeout):
        if self._timeouts.pop(timeout, None):
            timeout.reschedule(0)


CLOCK = VirtualClock()


class Proxy:
    """Stands before a real server of `folder`. `rule(request, nth)` may give a fault for a path's nth request.

    A fault is an async function of the request and the server's own response, which returns the response to send.
    """

    def __init__(self, folder, rule=lambda request, nth: None, tls=None):
        self.rule, self.requests, self._counts = rule, [], Counter()
        self._server, self._loop = Server(folder), LoopThread("proxy")
        self._loop.run(self._listen(tls))
        self.url = f"{'https' if tls else 'http'}://127.0.0.1:{self._runner.addresses[0][1]}"

    async def _listen(self, tls):
        self._session = aiohttp.ClientSession(headers={"Accept-Encoding": "identity"})
        self._runner = web.ServerRunner(web.Server(self._handle, handler_cancellation=True), shutdown_timeout=0.1)
        await self._runner.setup()
        await web.TCPSite(self._runner, "127.0.0.1", 0, ssl_context=tls).start()

    async def _handle(self, request):
        self.requests.append((request.raw_path, request.headers))
        fault = self.rule(request, self._counts[request.path])
        self._counts[request.path] += 1
        target = URL(self._server.url + request.rel_url.raw_path_qs, encoded=True)
        async with self._session.get(target, headers=_passed(request)) as true:
            response = web.Response(status=true.status, headers=_passed(true), body=await true.read())
        return await fault(request, response) if fault else response

    def __enter__(self):
        return self

    def __exit__(self, *exception):
        self._loop.run(self._runner.cleanup())
        self._loop.close(self._session.close)
        self._server.close()


def _passed(message):
    return {name: message.headers[name] for name in PASSED_HEADERS if name in message.headers}


def answer(status=200, body=b"", **headers):
    async def fault(request, true):
        return web.Response(status=status, body=body, headers=headers)

    return fault


def spoil(change):
    async def fault(request, true):
        return web.Response(status=true.status, headers=true.headers, body=change(true.body))

    return fault


async def _begin(request, true):
    response = web.StreamResponse(status=true.status, headers=true.headers)
    response.content_length = len(true.body)
    await response.prepare(request)
    return response


async def reset(request, true):
    request.transport.get_extra_info("socket").setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
    request.transport.abort()
    return true


async def end_early(request, true):
    response = await _begin(request, true)
    await response.write(true.body[: len(true.body) // 2])
    request.transport.close()
    return response


async def trickle(request, true):
    if len(true.body) <= 5:
        return true
    response = await _begin(request, true)
    while not CLOCK.is_timing(http.TRICKLE_S):
        await asyncio.sleep(0.001)
    for at in range(5):
        await response.write(true.body[at : at + 1])
        await asyncio.sleep(0.002)
        CLOCK.advance(1.01 * http.TRICKLE_S / 5)
    await asyncio.Future()


async def hang(request, true):
    CLOCK.advance(1.01 * (http.CONNECT_TIMEOUT_S + http.SILENCE_TIMEOUT_S))
    await asyncio.Future()


@dataclass
class Watched:
    times_s: list = field(default_factory=list)
    lumas: list = field(default_factory=list)
    events: list = field(default_factory=list)
    last: Frame = None
    audio: np.ndarray = None
    """Mono, from time zero."""

    @property
    def kinds(self):
        return {kind for kind, _ in self.events}

    @property
    def sides(self):
        return [min(luma.shape) for luma in self.lumas]


@contextlib.contextmanager
def opened(url, notify=lambda kind, message: None, headers=None, audio=None, clock=CLOCK, **settings):
    options = StreamOptions(Settings(**settings), audio, lambda rung: 0.0, ModelSink(lambda entry: False, print), clock)
    with open_source(Address.of(url, headers), options, notify, clock.now_s()) as (source, _):
        yield source


def watch(url, rung=None, headers=None, audio=None, from_s=None, keep=lambda luma: luma, clock=CLOCK, **settings):
    """The player's receive and decode stages, with a playhead that runs as fast as they do."""
    watched = Watched()

    def notify(*event):
        watched.events.append(event)

    with opened(url, notify, headers, audio, clock, rung=rung, **settings) as source:
        segments = source.start(from_s)
        decoder = DecodeThread(segments, timeline_for(source, audio=audio), 10, True, lambda size: Scales(1), notify)
        decoder.start()
        with contextlib.closing(decoder), contextlib.suppress(EOFError):
            while True:
                segments.starved = True
                if decoder.batches.peek(0.01):
                    batch = decoder.batches.take()
                    decoded = batch.decoded
                    watched.times_s += decoded.times_s
                    watched.last = decoded.frames[-1]
                    watched.lumas += [keep(frame.y) for frame in decoded.frames]
                    decoder.batches.now_s = segments.playhead_s = FrameRef(batch, len(decoded.frames) - 1).last_tick_s
    watched.audio = decoder.audio.read(0, round((segments.playhead_s + 0.1) * SAMPLE_RATE))[:, 0]
    return watched
