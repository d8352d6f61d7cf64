"""The server's figures, for Prometheus."""

from bisect import bisect_left
from collections import Counter
from collections.abc import Callable, Iterator
from itertools import accumulate

from prometheus_client import CollectorRegistry, ProcessCollector, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, HistogramMetricFamily, Metric
from prometheus_client.registry import Collector

CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"
BUCKETS_S = (0.001, 0.005, 0.025, 0.1, 0.5, 2.0, 10.0)


class Metrics(Collector):
    """Plain numbers, since one thread counts them: the library's own take locks, which cost a tenth of a request."""

    def __init__(self, call_peers: Callable[[], int]) -> None:
        self.under_way = 0
        self._call_peers = call_peers
        self._statuses: Counter[int] = Counter({200: 0})
        self._buckets = [0] * (len(BUCKETS_S) + 1)
        self._sent_bytes, self._total_s = 0, 0.0
        self._registry = CollectorRegistry()
        self._registry.register(self)
        ProcessCollector(registry=self._registry)

    def count(self, status: int, sent_bytes: int, duration_s: float) -> None:
        self._statuses[status] += 1
        self._buckets[bisect_left(BUCKETS_S, duration_s)] += 1
        self._sent_bytes += sent_bytes
        self._total_s += duration_s

    def collect(self) -> Iterator[Metric]:
        requests = CounterMetricFamily("uprez_requests", "Requests for a library's files.", labels=["status"])
        for status, count in sorted(self._statuses.items()):
            requests.add_metric([str(status)], count)
        yield requests
        yield CounterMetricFamily("uprez_response_bytes", "The size of their bodies.", self._sent_bytes)
        buckets = list(zip([*map(str, BUCKETS_S), "+Inf"], accumulate(self._buckets), strict=True))
        yield HistogramMetricFamily(
            "uprez_request_duration_seconds", "Until the last byte is handed to the network.", buckets, self._total_s
        )
        yield GaugeMetricFamily("uprez_requests_in_progress", "Responses under way.", self.under_way)
        yield GaugeMetricFamily("uprez_call_peers", "Connections to the call relay.", self._call_peers())

    def exposition(self) -> bytes:
        return generate_latest(self._registry)
