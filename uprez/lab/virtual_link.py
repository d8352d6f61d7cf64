"""A trace on a virtual clock, whose rate is shared equally by the downloads that are under way."""

import math
from dataclasses import dataclass

from uprez_server.link.trace import Trace

ROUNDING_BYTES = 1e-3


@dataclass
class Flow:
    first_byte_s: float
    awaited_bytes: int
    received_bytes: float = 0.0

    @property
    def has_come(self) -> bool:
        return self.received_bytes > self.awaited_bytes - ROUNDING_BYTES


class VirtualLink:
    def __init__(self, trace: Trace) -> None:
        self._trace = trace
        self.now_s = 0.0
        self.received_bytes = 0.0

    def request(self, size_bytes: int) -> Flow:
        return Flow(self.now_s + self._trace.period_at(self.now_s).latency_s, size_bytes)

    def fetch(self, size_bytes: int, deadline_s: float = math.inf) -> bool:
        """Returns whether it came in time."""
        self.run([flow := self.request(size_bytes)], deadline_s)
        return flow.has_come

    def run(self, flows: list[Flow], until_s: float = math.inf) -> None:
        """Until one of them has what it awaits, at the latest."""
        trace = self._trace
        while self.now_s < until_s and not any(flow.has_come for flow in flows):
            end_s = min([until_s, *(flow.first_byte_s for flow in flows if flow.first_byte_s > self.now_s)])
            if active := [flow for flow in flows if flow.first_byte_s <= self.now_s]:
                each_bytes = min(flow.awaited_bytes - flow.received_bytes for flow in active)
                if (arrival_s := trace.arrival_s(self.now_s, each_bytes * len(active))) <= end_s:
                    end_s = arrival_s
                else:
                    each_bytes = (trace.bits_until(end_s) - trace.bits_until(self.now_s)) / 8 / len(active)
                for flow in active:
                    flow.received_bytes += each_bytes
                    self.received_bytes += each_bytes
            self.now_s = end_s
