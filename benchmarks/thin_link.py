"""Two network namespaces, joined by a link that carries IP packets as a trace says. It needs Linux, and root."""

import contextlib
import ctypes
import fcntl
import heapq
import itertools
import os
import select
import struct
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any, TypeVar

import click

from uprez_server.link.trace import Trace

CLONE_NEWNET, TUNSETIFF, IFF_TUN_NO_PI = 0x40000000, 0x400454CA, 0x1001
PUBLISHER_HOST, SERVER_HOST = "192.0.2.1", "192.0.2.2"
QUEUE_S, LEAST_QUEUE_BYTES = 1.0, 15_000
"""A modem's buffer. What does not fit is dropped, as is all that is sent during an outage."""
UPREZ = [sys.executable, "-m", "uprez"]
PASSWORD = "benchmark"

T = TypeVar("T")


class Namespace:
    """It belongs to one thread, and to whatever that starts. It has no way out but the link."""

    def __init__(self, stack: contextlib.ExitStack, host: str) -> None:
        self._stack = stack
        self._thread = stack.enter_context(ThreadPoolExecutor(1))
        self.tun = self.call(lambda: self._open(host))
        stack.callback(os.close, self.tun)

    def call(self, work: Callable[[], T]) -> T:
        return self._thread.submit(work).result()

    def _open(self, host: str) -> int:
        if ctypes.CDLL(None).unshare(CLONE_NEWNET):
            raise click.ClickException("this needs root, to make network namespaces")
        tun = os.open("/dev/net/tun", os.O_RDWR)
        fcntl.ioctl(tun, TUNSETIFF, struct.pack("16sH", b"thin", IFF_TUN_NO_PI))
        for words in ("link set lo up", f"address add {host}/24 dev thin", "link set thin up"):
            subprocess.run(["ip", *words.split()], check=True)
        return tun

    def start(self, *command: object, **options: Any) -> "subprocess.Popen[str]":
        """The process ends with the link."""
        own = {"UPREZ_OWNER_PASSWORD": PASSWORD, "no_proxy": "*"}
        words = list(map(str, command))
        process = self.call(lambda: subprocess.Popen(words, env=os.environ | own, text=True, **options))
        self._stack.enter_context(process)
        self._stack.callback(process.kill)
        return process


@dataclass
class Direction:
    offered_bytes: int = 0
    """Of whole IP packets, with those that were dropped."""
    carried_bytes: int = 0
    booked_until_s: float = 0.0


class ThinLink:
    def __init__(self, stack: contextlib.ExitStack, trace: Trace, round_trip_s: float) -> None:
        self.publisher, self.server = Namespace(stack, PUBLISHER_HOST), Namespace(stack, SERVER_HOST)
        self.up, self.down = Direction(), Direction()
        self.trace = trace
        self.started_s = time.monotonic()
        """Of the trace's clock, which may be set."""
        self._delay_s = round_trip_s / 2
        self._closed = threading.Event()
        (thread := threading.Thread(target=self._carry)).start()
        stack.callback(thread.join)
        stack.callback(self._closed.set)

    @property
    def now_s(self) -> float:
        return time.monotonic() - self.started_s

    def _carry(self) -> None:
        ways = {self.publisher.tun: (self.up, self.server.tun), self.server.tun: (self.down, self.publisher.tun)}
        queue_bits = max(QUEUE_S * self.trace.mean_bps, 8 * LEAST_QUEUE_BYTES)
        flying: list[tuple[float, int, int, bytes]] = []
        order = itertools.count()
        while not self._closed.is_set():
            wait_s = min(0.1, max(0, flying[0][0] - self.now_s)) if flying else 0.1
            for tun in select.select(list(ways), [], [], wait_s)[0]:
                (way, target), packet, now_s = ways[tun], os.read(tun, 2048), self.now_s
                if packet[0] >> 4 != 4:  # the system's own IPv6
                    continue
                way.offered_bytes += len(packet)
                start_s = max(now_s, way.booked_until_s)
                queued_bits = self.trace.bits_until(start_s) - self.trace.bits_until(now_s)
                end_s = self.trace.arrival_s(start_s, len(packet))
                is_down = any(not self.trace.period_at(at_s).rate_bps for at_s in (now_s, (now_s + end_s) / 2))
                if not is_down and queued_bits < queue_bits:
                    way.booked_until_s = end_s
                    way.carried_bytes += len(packet)
                    heapq.heappush(flying, (end_s + self._delay_s, next(order), target, packet))
            while flying and flying[0][0] <= self.now_s:
                os.write(*heapq.heappop(flying)[2:])


@contextlib.contextmanager
def thin_link(trace: Trace, round_trip_s: float) -> Iterator[ThinLink]:
    with contextlib.ExitStack() as stack:
        yield ThinLink(stack, trace, round_trip_s)


def start_server(link: ThinLink, library: object) -> str:
    """With an owner. Returns its address."""
    process = link.server.start(
        *UPREZ, "serve", library, "--host", "0.0.0.0", stdout=subprocess.PIPE, stderr=subprocess.DEVNULL
    )
    assert process.stdout and process.stdout.readline()
    return f"http://{SERVER_HOST}:8080"
