"""How soon a lesson moves on a thin link, at first and after a seek, and whether it plays through on a thinner one.

    python benchmarks/lesson_playback.py LIBRARY/NAME... [--real-seeks 10]

The simulator gives the figures, without the time that decoding takes. `--real-seeks` checks them in real time, with
the player's own receiver and decoder against a shaped server. A seek finds nothing that was fetched before.
"""

import contextlib
import random
import time
from pathlib import Path
from statistics import median

import click

from common import print_markdown
from uprez import Server, Settings, simulate
from uprez.lab.title import Title
from uprez.lab.virtual_receiver import VirtualReceiver
from uprez_player.decode.batch_info import Scales
from uprez_player.decode.thread import DecodeThread
from uprez_player.enhance.planner import Planner
from uprez_player.receive.address import Address
from uprez_player.receive.receiver import Receiver
from uprez_player.receive.sidecars import ModelSink
from uprez_player.receive.stream import StreamOptions
from uprez_player.source import open_source, timeline_for
from uprez_server.link.trace import Period, Trace

SEEK_BPS, THIN_BPS = 100e3, 32e3
SEEKS = 100
WATCHED_S = 10.0
"""After each seek."""
PATIENCE_S = 60.0
SETTINGS = Settings(schedule="off")


def simulated_seek(title: Title, trace: Trace, time_s: float) -> tuple[float, float]:
    receiver = VirtualReceiver(title, trace, SETTINGS, Planner(SETTINGS))
    receiver.receive(0, next(receiver.states()))
    return receiver.seek(time_s, WATCHED_S)


def real_waits_s(title: Title, trace: Trace, times_s: list[float]) -> list[float]:
    """Until the first frame is decoded: on a first visit, and after each seek."""
    options = StreamOptions(SETTINGS, None, lambda rung: 0.0, ModelSink(lambda entry: False, print))
    waits_s = []
    with Server(title.folder.parent, trace=trace) as server:
        address, since_s = Address.of(server.title_url(title.folder.name)), time.monotonic()
        with open_source(address, options, lambda kind, message: None, since_s) as (source, _):
            assert isinstance(source, Receiver)
            for time_s in [0, *times_s]:
                source.fix_rung(None)  # which empties the back buffer
                decoder = DecodeThread(
                    source.start(time_s), timeline_for(source), 10, False, lambda size: Scales(1), print
                )
                with contextlib.closing(decoder):
                    decoder.start()
                    decoder.batches.peek(PATIENCE_S)
                    waits_s.append(time.monotonic() - since_s)
                since_s = time.monotonic()
    return waits_s


def spread(waits_s: list[float]) -> str:
    return f"{median(waits_s):.1f}, {max(waits_s):.1f}"


@click.command(help=__doc__)
@click.argument("folders", nargs=-1, required=True, type=click.Path(exists=True, path_type=Path))
@click.option("--latency", "latency_ms", default=100.0, help="Of each request, in milliseconds.")
@click.option("--real-seeks", default=0)
def main(folders: tuple[Path, ...], latency_ms: float, real_seeks: int) -> None:
    link, thin = (Trace("steady", [Period(60, rate_bps, latency_ms / 1000)]) for rate_bps in (SEEK_BPS, THIN_BPS))
    rows, real_rows = [], []
    for folder in folders:
        title, chance = Title(folder), random.Random(0)
        lowest = title.master.rungs[0]
        times_s = [chance.uniform(0, title.playlist(lowest)[-1].end_s - 1) for _ in range(SEEKS)]
        waits_s, stalls_s = map(list, zip(*(simulated_seek(title, link, each) for each in times_s), strict=True))
        visit, through = (log.summarise() for log in simulate(folder, [link, thin], SETTINGS))
        rows.append(
            [
                folder.name,
                f"{lowest.rate_bps / 1000:.1f}",
                f"{visit.startup_s:.1f}, {visit.stall_s:.1f}",
                spread(waits_s),
                sum(stall_s > 0 for stall_s in stalls_s),
                f"{through.startup_s:.1f}, {through.stall_s:.1f}",
            ]
        )
        if real_seeks:
            first_s, *real_s = real_waits_s(title, link, times_s[:real_seeks])
            real_rows.append([folder.name, f"{first_s:.1f}", spread(real_s), spread(waits_s[:real_seeks])])
    seeks = "Seek: median, worst"
    header = ["Title", "kbit/s", "Start, stalled", seeks, "Seeks that stall", "At 32 kbit/s: start, stalled"]
    print_markdown(f"Seconds at 100 kbit/s, with {SEEKS} seeks and {latency_ms:g} ms a request", header, rows)
    if real_rows:
        print_markdown(f"In real time, with {real_seeks} seeks", ["Title", "Start", seeks, "Simulated"], real_rows)


if __name__ == "__main__":
    main()
