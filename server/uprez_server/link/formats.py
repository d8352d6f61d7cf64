"""Trace files: Sabre's JSON, Pensieve's and Mahimahi's text, raw 3G logs and CSV. The content tells which it is."""

import json
import logging
import os
import re
import statistics
from collections import Counter
from itertools import pairwise
from pathlib import Path

from uprez_content.system.errors import InputError
from uprez_content.system.validation import check_number
from uprez_server.link.synthetic import NAMED_LINKS
from uprez_server.link.table import Table, decode_text, read_table
from uprez_server.link.trace import Period, Trace, constant, parse_rate

MAX_TRACE_BYTES = 64 << 20
MAHIMAHI_PACKET_BITS = 1500 * 8
MAX_UNLABELLED_MBPS = 100
"""A table with no unit is Pensieve's, in Mbit/s. Above this it more likely holds kbit/s, so we ask."""

logger = logging.getLogger(__name__)


def load_trace(source: str | Path, scale: float = 1.0, latency_s: float | None = None) -> Trace:
    """A file, a named link or a constant rate such as `200k`. `latency_s` replaces the trace's own."""
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"a trace must be a file, a link's name or a rate as text such as '200k', not {source!r}")
    check_number("scale", scale, above=0)
    check_number("latency_s", latency_s, 0, optional=True)
    path = Path(source)
    if os.path.isfile(path):  # noqa: PTH113 - Path.is_file raises on a name that is too long
        if path.stat().st_size > MAX_TRACE_BYTES:
            raise InputError(f"{path} is larger than a trace may be ({MAX_TRACE_BYTES >> 20} MB)")
        trace = parse_trace(path.read_bytes(), path.name)
    elif source in NAMED_LINKS:
        trace = Trace(str(source), NAMED_LINKS[str(source)]())
    elif re.fullmatch(r"[0-9.]+[kKmM]", str(source)):
        trace = constant(parse_rate(str(source)))
    else:
        raise InputError(f"{source} is not a trace file, a rate such as 200k, or one of {', '.join(NAMED_LINKS)}")
    return trace.adjusted(scale, latency_s)


def parse_trace(data: bytes, name: str) -> Trace:
    text = decode_text(data)
    try:
        if re.match(r"\s*(\[\s*[{\]]|\{)", text):
            periods = _sabre(text)
        else:
            table = read_table(text)
            is_raw_log = table.width == 6 and not table.header
            periods = _mahimahi(table) if table.width == 1 else _raw_log(table) if is_raw_log else _columns(table, name)
    except InputError as error:
        raise InputError(f"{name}: {error}") from error
    return Trace(name, periods)


def _sabre(text: str) -> list[Period]:
    try:
        return [
            Period(
                float(row["duration_ms"]) / 1e3,
                float(row["bandwidth_kbps"]) * 1e3,
                float(row.get("latency_ms", 0)) / 1e3,
            )
            for row in json.loads(text)
        ]
    except json.JSONDecodeError as error:
        raise InputError(f"line {error.lineno}: broken JSON ({error.msg})") from error
    except (KeyError, TypeError, ValueError, OverflowError, RecursionError) as error:
        raise InputError("a JSON trace is a list of objects with the numbers duration_ms and bandwidth_kbps") from error


def _mahimahi(table: Table) -> list[Period]:
    """A packet stamped t passes during the millisecond that ends at t."""
    stamps = _rising(table, 0)
    if not all(stamp.is_integer() for stamp in stamps) or any(_is_rate(name) for name in table.header):
        raise InputError("one column must be Mahimahi's whole milliseconds; rates need a column of times too")
    periods, previous = [], 0.0
    for stamp, packets in Counter(max(1.0, stamp) for stamp in stamps).items():
        periods += [Period((stamp - 1 - previous) / 1e3, 0), Period(1e-3, packets * MAHIMAHI_PACKET_BITS * 1e3)]
        previous = stamp
    return periods


def _raw_log(table: Table) -> list[Period]:
    """The Norwegian 3G and Belgian 4G logs: two clocks, a position, bytes, and the milliseconds that those took."""
    if min(table.column(0)) < 1e8:
        raise InputError("6 columns need a header, such as duration_s,kbps,latency_ms")
    rows = zip(table.column(4), table.column(5), strict=True)
    return [Period(taken_ms / 1e3, 8e3 * size_bytes / taken_ms) for size_bytes, taken_ms in rows if taken_ms > 0]


def _is_rate(name: str) -> bool:
    return bool(re.search(r"bps|bit|b/s|bandwidth|rate|throughput|speed", name))


def _columns(table: Table, name: str) -> list[Period]:
    header = table.header
    latency = next((at for at, title in enumerate(header) if re.search("latency|rtt|delay", title)), None)
    rate = next((at for at, title in enumerate(header) if _is_rate(title)), None)
    time = next((at for at, title in enumerate(header) if re.search("time|sec|start|duration|^t$", title)
                 and at not in (rate, latency)), None)  # fmt: skip
    if table.width == 2 and latency is None:
        rate = (1 if time is None else 1 - time) if rate is None else rate
        time = 1 - rate
    if rate is None or time is None:
        raise InputError(f"{table.width} columns need a header, such as duration_s,kbps,latency_ms")
    time_title, rate_title = (header[time], header[rate]) if header else ("", "")
    rates = table.column(rate)
    latencies = [0.0] * len(rates) if latency is None else table.column(latency)
    rate_unit = _rate_unit(rate_title, rates)
    time_unit = 1e-3 if re.search(r"(^|[^a-z])ms|milli", time_title) else 1.0
    latency_unit = 1.0 if latency is not None and re.search(r"[^a-z]s(ec.*)?\W*$", header[latency]) else 1e-3
    if "duration" in time_title:
        durations = table.column(time)
    else:
        times = _rising(table, time)
        steps = [later - earlier for earlier, later in pairwise(times)]
        if "start" in time_title:
            durations = [*steps, steps[-1] if steps else 1 / time_unit]
        else:
            durations = [0, *steps] if steps else times
            if rate_unit != 1e6:
                logger.warning("%s: each rate covers the interval that ends at its time; for starts, use start_s", name)
    rows = zip(durations, rates, latencies, strict=True)
    return [Period(row[0] * time_unit, row[1] * rate_unit, row[2] * latency_unit) for row in rows]


def _rate_unit(title: str, rates: list[float]) -> float:
    if "byte" in title:
        raise InputError(f"the column {title!r} is in bytes; give kbps or mbps")
    if unit := re.search(
        r"([kmg]?)(bps|bit|b/s)", title.replace("bitrate", "").replace("kilo", "k").replace("mega", "m")
    ):
        return 1000.0 ** " kmg".index(unit[1] or " ")
    if statistics.median(rates) >= MAX_UNLABELLED_MBPS:
        raise InputError("the rates have no unit and are too high for Mbit/s; add a header, such as start_s,kbps")
    return 1e6


def _rising(table: Table, column: int) -> list[float]:
    values = table.column(column)
    for number, (earlier, later) in zip(table.line_numbers, pairwise([0.0, *values]), strict=True):
        if later < earlier:
            raise InputError(f"line {number}: time goes back, from {earlier:g} to {later:g}")
    return values
