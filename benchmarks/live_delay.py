"""Live shows: the delay from the publisher to the screen, an hour's drift, and a crowd on blocking reloads."""

import asyncio
import contextlib
import os
import re
import resource
import signal
import socket
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Iterator
from fractions import Fraction
from itertools import pairwise
from pathlib import Path
from unittest import mock

import aiohttp
import av
import click
import numpy as np

from chromium import launch, stats, wait_until
from common import machine, print_markdown
from uprez import play
from uprez.cli import options
from uprez_content.media.frame import Frame
from uprez_content.title.manifest import MASTER_NAME
from uprez_player.playback.controls import NoScreen

UPREZ = [sys.executable, "-m", "uprez"]
FFMPEG = ["ffmpeg", "-nostdin", "-v", "error", "-y"]
FLV_TIME_BASE = Fraction(1, 1000)
FPS, BITS, CLIP_S = 30, 10, 32
"""The frame's number is drawn as so many blocks along the top, and starts again when the clip does."""
READ_NUMBERS = """() => {
    const context = new OffscreenCanvas(160, 90).getContext("2d", {willReadFrequently: true});
    window.seen = [];
    const watch = (_, {expectedDisplayTime}) => {
        context.drawImage(video, 0, 0, 160, 90);
        const row = context.getImageData(0, 2, 160, 1).data;
        let number = 0;
        for (let bit = 0; bit < 10; bit++) number |= (row[4 * (16 * bit + 8)] > 128) << bit;
        seen.push([number, (performance.timeOrigin + expectedDisplayTime) / 1000]);
        video.requestVideoFrameCallback(watch);
    };
    video.requestVideoFrameCallback(watch);
}"""

Seen = list[tuple[int, float]]
"""Frame numbers, each with the time at which it was on the screen."""


def numbered_clip(clip: Path, folder: Path) -> Path:
    """Encoded beforehand, as OBS would, so that the publisher takes no CPU from the show."""
    block = "drawbox=x={}*iw/10:w=iw/10:h=48:c=white:t=fill:enable='bitand(n,{})'"
    marks = ",".join(["drawbox=h=48:c=black:t=fill", *(block.format(bit, 1 << bit) for bit in range(BITS))])
    coding = f"-t {CLIP_S} -c:v libx264 -preset veryfast -tune zerolatency -g 60 -b:v 2500k -c:a aac -ar 48000 -ac 2"
    inputs = ["-stream_loop", "-1", "-i", str(clip), "-f", "lavfi", "-i", "sine", "-map", "0:v", "-map", "1:a"]
    path = folder / "numbered.flv"
    subprocess.run([*FFMPEG, *inputs, "-vf", f"fps={FPS},scale=1280:720,{marks}", *coding.split(), path], check=True)
    return path


def publish(flv: Path, url: str, started_s: float, stop: threading.Event) -> None:
    """FFmpeg's own RTMP client sends frame n at `started_s` + n / FPS."""
    with av.open(url, "w", "flv", container_options={"flush_packets": "1", "tcp_nodelay": "1"}) as sink:
        with av.open(str(flv)) as source:
            streams = [sink.add_stream_from_template(stream) for stream in source.streams]
            origin_ms = source.streams.video[0].start_time or 0
            packets = [
                (p.stream.index, (p.pts or 0) - origin_ms, p.is_keyframe, bytes(p)) for p in source.demux() if p.size
            ]
        for lap in range(10**6):
            for index, time_ms, is_keyframe, data in (each for each in packets if 0 <= each[1] < 1000 * CLIP_S):
                packet: av.Packet[av.stream.Stream] = av.Packet(data)
                packet.pts = packet.dts = time_ms + 1000 * CLIP_S * lap
                packet.stream, packet.time_base, packet.is_keyframe = streams[index], FLV_TIME_BASE, is_keyframe
                if stop.wait(started_s + packet.pts / 1000 - time.time()):
                    return
                sink.mux(packet)


@contextlib.contextmanager
def running(*arguments: object) -> Iterator["subprocess.Popen[str]"]:
    with subprocess.Popen([*UPREZ, *map(str, arguments)], stdout=subprocess.PIPE, text=True) as process:
        try:
            yield process
        finally:
            process.send_signal(signal.SIGINT)
            process.communicate()


@contextlib.contextmanager
def show(clip: Path, flags: str, serve_flags: str) -> Iterator[tuple[str, float, int]]:
    """Its page's address, when its first frame was published, and the id of its process."""
    with socket.create_server(("127.0.0.1", 0)) as spare:
        address = f"127.0.0.1:{spare.getsockname()[1]}"
    with tempfile.TemporaryDirectory() as scratch, contextlib.ExitStack() as stack:
        flv, stop = numbered_clip(clip, Path(scratch)), threading.Event()
        live = stack.enter_context(running("live", "--listen", address, "--key", "k", "-o", scratch, *flags.split()))
        server = stack.enter_context(running("serve", scratch, "--port", 0, *serve_flags.split()))
        assert live.stdout and server.stdout and live.stdout.readline()
        url, started_s = re.findall(r"http://[\d.:]+", server.stdout.readline())[0], time.time() + 0.5
        publisher = threading.Thread(target=publish, args=(flv, f"rtmp://{address}/live/k", started_s, stop))
        publisher.start()
        stack.callback(publisher.join)
        stack.callback(stop.set)
        while not Path(scratch, "live", MASTER_NAME).exists() or time.time() < started_s + 12:
            time.sleep(0.2)
        yield f"{url}/live/", started_s, live.pid


def cpu_s(pid: int) -> float:
    return sum(map(int, Path(f"/proc/{pid}/stat").read_text().split()[13:15])) / os.sysconf("SC_CLK_TCK")


def watch_in_player(url: str, seconds: float) -> tuple[Seen, float, str]:
    seen: Seen = []
    until_s, drawn = time.time() + seconds, [0]

    def draw(screen: NoScreen, picture: Frame | None, *rest: object) -> None:
        if picture:
            row = picture.y[len(picture.y) // 36]
            drawn[0] = sum(int(row[int((bit + 0.5) * len(row) / BITS)] > 128) << bit for bit in range(BITS))

    def poll(screen: NoScreen, controls: mock.Mock) -> None:
        controls.quit = time.time() > until_s

    with mock.patch.multiple(NoScreen, draw=draw, poll=poll, flip=lambda _: seen.append((drawn[0], time.time()))):
        summary = play(url, headless=True)
    return seen, summary.stall_s, f"{summary.enhanced_share:.1%}"


def watch_in_chromium(url: str, seconds: float) -> tuple[Seen, float, str]:
    """Without WebGL, which would run on the same two cores."""
    with launch("--disable-3d-apis", "--autoplay-policy=no-user-gesture-required") as browser:
        (page := browser.new_page()).goto(url)
        wait_until(page, "uprez.stats().frames_shown")
        page.evaluate(READ_NUMBERS)
        page.wait_for_timeout(1000 * seconds)
        return page.evaluate("seen"), stats(page)["stall_s"], "-"


@click.group(help=__doc__)
def main() -> None:
    pass


@main.command()
@click.argument("clip", type=options.PATH)
@click.option("--flags", default="--latency low", help="For `uprez live`.")
@click.option("--seconds", default=60.0, help="For each player.")
@click.option("--player", "players", multiple=True, default=["play", "chromium"])
def delay(clip: Path, flags: str, seconds: float, players: tuple[str, ...]) -> None:
    """Through `serve --rate 300k`."""
    rows = []
    with show(clip, flags, "--rate 300k") as (url, started_s, pid):
        for name in players:
            before_s, began_s = cpu_s(pid), time.time()
            seen, stall_s, enhanced = (watch_in_player if name == "play" else watch_in_chromium)(url, seconds)
            delays_s = [(shown_s - started_s - number / FPS) % CLIP_S for number, shown_s in seen]
            figures = (f"{each:.2f}" for each in np.percentile(delays_s, [50, 95]))
            cores = (cpu_s(pid) - before_s) / (time.time() - began_s)
            rows.append([name, *figures, f"{stall_s:.1f}", enhanced, f"{cores:.2f}"])
    header = ["Player", "Median delay, s", "95th percentile", "Stall, s", "Enhanced", "The show's cores"]
    print_markdown(f"live {flags}, {seconds:.0f} s; {machine()}", header, rows)


async def follow(session: aiohttp.ClientSession, rung_url: str, seconds: float) -> float:
    """A viewer that holds 1.5 s back. Returns how long it would have stalled."""
    fetched, query, empty_s, stall_s, until_s = set[str](), "", None, 0.0, time.monotonic() + seconds
    while time.monotonic() < until_s:
        async with session.get(f"{rung_url}index.m3u8{query}") as response:
            parts = re.findall(r'PART:DURATION=([\d.]+),URI="(.*?)"', text := await response.text())
        for duration_s, uri in (part for part in (parts if fetched else parts[-1:]) if part[1] not in fetched):
            async with session.get(rung_url + uri) as response:
                await response.read()
            now_s = time.monotonic()
            stall_s += max(0, now_s - (empty_s or now_s))
            empty_s = max(empty_s or now_s + 1.0, now_s) + float(duration_s)
        fetched = {uri for _, uri in parts}
        query = "?_HLS_msn={:d}&_HLS_part={:d}".format(*map(int, re.findall(r'HINT.*"p(\d+)\.(\d+)-', text)[0]))
    return stall_s


@main.command()
@click.argument("clip", type=options.PATH)
@click.option("--viewers", default=500)
@click.option("--seconds", default=30.0)
def crowd(clip: Path, viewers: int, seconds: float) -> None:
    """The show, the server and the viewers share this machine."""
    resource.setrlimit(resource.RLIMIT_NOFILE, (resource.getrlimit(resource.RLIMIT_NOFILE)[1],) * 2)

    async def run(url: str) -> list[float | BaseException]:
        async with aiohttp.ClientSession(connector=aiohttp.TCPConnector(limit=0), raise_for_status=True) as session:
            watching = (follow(session, f"{url}{(144, 180, 270)[at % 3]}p/", seconds) for at in range(viewers))
            return await asyncio.gather(*watching, return_exceptions=True)

    with show(clip, "--latency low", "") as (url, _, _):
        results = asyncio.run(run(url))
    stalls_s = [each for each in results if isinstance(each, float)]
    row = [viewers, viewers - len(stalls_s), sum(each > 0 for each in stalls_s)]
    print_markdown(f"{seconds:.0f} s; {machine()}", ["Viewers", "Errors", "Viewers that stalled"], [row])


@main.command()
@click.option("--minutes", default=60.0)
def hour(minutes: float) -> None:
    """Small frames at 29.97 a second and 44.1 kHz audio, fed as fast as they are taken."""
    video = "color=gray:s=128x72:r=30000/1001,noise=alls=9:allf=t,drawbox=c=white:t=fill:enable='lt(mod(t,10),1)'"
    inputs = ["-f", "lavfi", "-i", video, "-f", "lavfi", "-i", "aevalsrc='0.5*sin(5000*t)*lt(mod(t,10),1)':s=44100"]
    coding = f"-t {60 * minutes} -c:v mpeg2video -c:a mp2 -f mpegts -".split()
    with tempfile.TemporaryDirectory() as scratch, subprocess.Popen([*FFMPEG, *inputs, *coding], stdout=-1) as source:
        command, samples = [*UPREZ, "live", "-", "-o", scratch, "--ladder", "36,72", "--latency", "low"], []
        with subprocess.Popen(command, stdin=source.stdout, stdout=subprocess.DEVNULL) as live:
            while live.poll() is None:
                with contextlib.suppress(OSError):
                    resident_mb = int(Path(f"/proc/{live.pid}/statm").read_text().split()[1]) * 4096 / 1e6
                    samples.append([resident_mb, sum(path.stat().st_size for path in Path(scratch).rglob("*")) / 1e6])
                time.sleep(1)
        skew_ms = last_skew_ms(Path(scratch, "live/72p/index.m3u8"))
    rows = [[f"{share:.0%}", *np.round(samples[int(share * len(samples))], 1)] for share in (0.25, 0.5, 0.75, 0.9)]
    print_markdown(
        f"{minutes:g} minutes; at the end, audio is {skew_ms:+.0f} ms from video",
        ["At", "Memory, MB", "Disk, MB"],
        rows,
    )


def last_skew_ms(playlist: Path) -> float:
    with av.open(str(playlist)) as container:
        bright = [(frame.time, frame.to_ndarray()[:8].mean() > 200) for frame in container.decode(video=0)]
    with av.open(str(playlist)) as container:
        frames = list(container.decode(audio=0))
    loud = np.flatnonzero(np.abs(np.concatenate([frame.to_ndarray()[0] for frame in frames])) > 0.1)
    beep_s = frames[0].time + loud[np.diff(loud, prepend=-48_000) > 48_000 // 2][-1] / 48_000
    flashes_s = [time_s for (_, was), (time_s, now) in pairwise(bright) if now and not was]
    return float(1000 * min((beep_s - flash_s for flash_s in flashes_s), key=abs))


if __name__ == "__main__":
    main()
