"""The lab's own accuracy and speed: the simulator beside live play, a ten-minute simulation, and `measure`."""

import contextlib
import json
import re
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import click

from common import machine, print_markdown
from uprez import QualityTable, Server, Settings, load_trace, measure, package, simulate
from uprez.cli import options
from uprez_server.link.trace import Trace

CPUS = {"corners": 8.0, "auto": 4.0}
"""Stated CPUs, slow enough that not every frame is enhanced, and that all the sessions can run at once."""
LONG_S = 600


def fidelity(title: Path, traces: list[Trace], schedule: str) -> list[list[object]]:
    with contextlib.ExitStack() as stack:
        players = []
        for trace in traces:
            url = stack.enter_context(Server(title.parent, trace=trace)).title_url(title.name)
            command = ["play", url, "--headless", "--json", "--schedule", schedule, "--sr-fps", str(CPUS[schedule])]
            players.append(
                subprocess.Popen(
                    [sys.executable, "-m", "uprez", *command], stdout=subprocess.PIPE, stderr=subprocess.DEVNULL
                )
            )
        live = [json.loads(player.communicate()[0]) for player in players]
    rows: list[list[object]] = []
    for trace, real, log in zip(
        traces, live, simulate(title, traces, [Settings(schedule=schedule, sr_fps=CPUS[schedule])]), strict=True
    ):
        assert log.summary is not None
        shares = real["frames_enhanced"] / real["frames_shown"], log.summary.enhanced_share
        rows.append(
            [
                trace.name,
                schedule,
                f"{real['bytes'] // 1000} / {log.summary.bytes // 1000}",
                "{:.1%} / {:.1%}".format(*shares),
                f"{real['stall_s']:.2f} / {log.summary.stall_s:.2f}",
            ]
        )
    return rows


def looped(title: Path, copy: Path) -> Path:
    """The title's segments over and over, for ten minutes."""
    shutil.copytree(title, copy)
    for playlist in copy.glob("*/index.m3u8"):
        text = playlist.read_text()
        entries = re.findall(r"#EXTINF:4\.0.*\n.*\n", text)
        playlist.write_text(
            text[: text.index("#EXTINF")] + "".join((entries * LONG_S)[: LONG_S // 4]) + "#EXT-X-ENDLIST\n"
        )
    return copy


def speed(title: Path, clip: Path, scratch: Path) -> list[list[object]]:
    settings, rows = [Settings(sr_fps=60, title_extras=False)], list[list[object]]()
    long = looped(title, scratch / "long")
    for label, folder, table in (
        ("10 minutes", long, None),
        ("the clip, with its quality table", title, QualityTable(clip, ("psnr",), every=40)),
    ):
        simulate(folder, [load_trace("3g")], settings, table)
        started = time.perf_counter()
        simulate(folder, [load_trace("3g")], settings, table)
        rows.append([f"simulate {label}", f"{time.perf_counter() - started:.2f} s"])
    [log] = simulate(title, [load_trace("10M")], [Settings(threads=1)])
    started = time.perf_counter()
    frames = measure(log, clip, ["psnr", "ssim"]).frames
    return [
        *rows,
        ["measure PSNR and SSIM, top rung, auto", f"{frames / (time.perf_counter() - started):.0f} frames a second"],
    ]


@click.command(help=__doc__)
@click.argument("clip", type=options.PATH)
@click.argument("traces", nargs=-1)
@click.option("--scale", default=0.2, help="For traces that are files.")
@click.option("--title", type=options.PATH, help="The clip, already packaged.")
@click.option("--speed/--no-speed", "timed", default=True)
def main(clip: Path, traces: tuple[str, ...], scale: float, title: Path | None, timed: bool) -> None:
    print(machine())
    with tempfile.TemporaryDirectory() as scratch:
        title = title or package(clip, Path(scratch), "title")
        links = [load_trace(name, scale if Path(name).is_file() else 1) for name in traces]
        if links:
            rows = [row for schedule in CPUS for row in fidelity(title, links, schedule)]
            print_markdown("Live / simulated", ["trace", "schedule", "kB", "enhanced", "stall s"], rows)
        if timed:
            print_markdown("Speed, with a warm cache", ["", ""], speed(title, clip, Path(scratch)))


if __name__ == "__main__":
    main()
