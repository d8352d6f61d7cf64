"""The server under load, on loopback: many viewers in real time, and requests a second beside nginx (with wrk)."""

import asyncio
import contextlib
import json
import re
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from urllib.parse import quote
from urllib.request import urlopen

import aiohttp
import click
import numpy as np

from common import machine, print_markdown, release_environment
from static_origin import nginx
from uprez import Settings, package
from uprez.cli import options
from uprez_player.receive.hls.parser import parse_playlist
from uprez_player.receive.hls.playlist import MasterPlaylist, MediaPlaylist

UPREZ = [sys.executable, "-m", "uprez"]
CONNECTIONS, ROUND_S, REQUEST_TIMEOUT_S = 64, 1, 30


@dataclass
class Viewing:
    startup_s: float = 0.0
    stall_s: float = 0.0
    size_bytes: int = 0
    error: str | None = None
    delays_s: list[float] = field(default_factory=list)
    """Of each segment, from its request to its last byte."""


@contextlib.contextmanager
def uprez_server(library: Path, release: Path | None = None, flags: Sequence[str] = ()) -> Iterator[str]:
    command = [*UPREZ, "serve", str(library.resolve()), "--port", "0", *flags]
    environment = release_environment(release) if release else None
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, env=environment, cwd=release) as process:
        assert process.stdout is not None
        try:
            yield re.findall(r"http://[\d.:]+", process.stdout.readline())[0]
        finally:
            process.terminate()
            process.communicate()


async def view(url: str) -> Viewing:
    """The top rung from start to end, on its own connection, with the player's buffer. It decodes nothing."""
    viewing, began_s, dry_s = Viewing(), time.monotonic(), None
    timeout = aiohttp.ClientTimeout(REQUEST_TIMEOUT_S)
    async with aiohttp.ClientSession(raise_for_status=True, timeout=timeout) as session:

        async def get(address: str) -> bytes:
            async with session.get(address) as response:
                viewing.size_bytes += len(body := await response.read())
                return body

        try:
            master = parse_playlist(await get(url), url)
            assert isinstance(master, MasterPlaylist)
            media = parse_playlist(await get(master.rungs[-1].url), master.rungs[-1].url)
            assert isinstance(media, MediaPlaylist) and media.segments[0].init
            await get(media.segments[0].init.url)
            for segment in media.segments:
                if dry_s:
                    await asyncio.sleep(dry_s - time.monotonic() + segment.duration_s - Settings.buffer_s)
                asked_s = time.monotonic()
                await get(segment.resource.url)
                viewing.delays_s.append((now_s := time.monotonic()) - asked_s)
                if dry_s is None:
                    viewing.startup_s, dry_s = now_s - began_s, now_s
                viewing.stall_s += max(0, now_s - dry_s)
                dry_s = max(dry_s, now_s) + segment.duration_s
        except (aiohttp.ClientError, TimeoutError) as error:
            viewing.error = repr(error)
    return viewing


def crowd(origin: str, name: str, viewers: int) -> None:
    url = f"{origin}/{quote(name)}/master.m3u8"

    async def all_at_once() -> list[Viewing]:
        return await asyncio.gather(*(view(url) for _ in range(viewers)))

    with subprocess.Popen([*UPREZ, "play", url, "--headless", "--json"], stdout=subprocess.PIPE) as player:
        viewings = asyncio.run(all_at_once())
        played = json.loads(player.communicate()[0])
    with urlopen(f"{origin}/metrics") as response:
        figures = dict(re.findall(r"^(process_\w+) (\S+)$", response.read().decode(), re.M))
    starts = np.percentile([viewing.startup_s for viewing in viewings], [50, 99])
    row = {
        "errors": sum(viewing.error is not None for viewing in viewings),
        "stalled": sum(viewing.stall_s > 0 for viewing in viewings),
        "start s: median, p99": f"{starts[0]:.2f}, {starts[1]:.2f}",
        "GB": f"{sum(viewing.size_bytes for viewing in viewings) / 1e9:.2f}",
        "server CPU s": f"{float(figures.get('process_cpu_seconds_total', 'nan')):.0f}",
        "server MB": f"{float(figures.get('process_resident_memory_bytes', 'nan')) / 2**20:.0f}",
        "a real player among them: stall s, dropped": f"{played['stall_s']}, {played['frames_dropped']}",
    }
    print_markdown(f"{viewers} viewers that start at once", list(row), [list(row.values())])


def hammer(origin: str, paths: list[str]) -> tuple[float, float]:
    """Requests a second, and their 99th percentile in ms. The paths are asked for in turn."""
    script = f"""
        paths, requests, turn = {{{",".join(map(json.dumps, paths))}}}, {{}}, 0
        init = function() for i, path in ipairs(paths) do requests[i] = wrk.format(nil, path) end end
        request = function() turn = turn % #requests + 1 return requests[turn] end
        done = function(s, latency)
            local errors = s.errors.connect + s.errors.read + s.errors.write + s.errors.status + s.errors.timeout
            print(1e6 * s.requests / s.duration, latency:percentile(99) / 1000, errors)
        end"""
    with tempfile.NamedTemporaryFile("w", suffix=".lua") as file:
        file.write(script)
        file.flush()
        command = ["wrk", "-t1", f"-c{CONNECTIONS}", f"-d{ROUND_S}", "-s", file.name, origin]
        rate, p99_ms, errors = subprocess.run(command, capture_output=True, check=True).stdout.split()[-3:]
    if int(errors):
        raise click.ClickException(f"{origin} failed {int(errors)} requests")
    return float(rate), float(p99_ms)


def race(ours: str, theirs: str, rival: str, title: Path, rounds: int) -> None:
    rows = []
    whole = sorted(path for pattern in ("*.m3u8", "*.mp4", "*.m4s") for path in title.rglob(pattern))
    groups = {"the whole title": whole, "playlists": [path for path in whole if path.suffix == ".m3u8"]}
    groups |= {f"{rung.name} segments": sorted(rung.glob("*.m4s")) for rung in sorted(title.glob("*p"))}
    for label, files in groups.items():
        paths = [quote(f"/{path.relative_to(title.parent)}") for path in files]
        runs = np.array([[hammer(origin, paths) for origin in (ours, theirs)] for _ in range(rounds)])
        ratios = runs[:, 0, 0] / runs[:, 1, 0]
        medians = [f"{rate:,.0f}, {p99_ms:.0f} ms" for rate, p99_ms in np.median(runs, axis=0)]
        mean_kb = statistics.mean(path.stat().st_size for path in files) / 1000
        share = f"{np.median(ratios):.2f} ({ratios.min():.2f} to {ratios.max():.2f})"
        rows.append([label, f"{mean_kb:.0f}", *medians, share])
    header = ["files", "mean kB", "uprez: requests/s, p99", rival, f"share of {rival}'s rate"]
    print_markdown(f"{CONNECTIONS} connections; medians of {rounds} rounds in turn", header, rows)


@click.command(help=__doc__)
@click.argument("clip", type=options.PATH)
@click.option("--title", type=options.PATH, help="The clip, already packaged.")
@click.option("--viewers", default=500, help="0 skips this part.")
@click.option("--rounds", default=15, help="0 skips this part.")
@click.option("--release", type=options.PATH, help="A checkout of a release, to race in place of nginx.")
def main(clip: Path, title: Path | None, viewers: int, rounds: int, release: Path | None) -> None:
    print(machine())
    with tempfile.TemporaryDirectory() as scratch:
        title = title or package(clip, Path(scratch), "title")
        with uprez_server(title.parent) as ours:
            if viewers:
                crowd(ours, title.name, viewers)
            if rounds:
                with uprez_server(title.parent, release) if release else nginx(title.parent) as theirs:
                    race(ours, theirs, "the release" if release else "nginx", title, rounds)


if __name__ == "__main__":
    main()
