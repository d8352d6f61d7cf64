import contextlib
import statistics
import threading
import time
import webbrowser
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import click

from uprez.cli import options, terminal
from uprez.cli.play import describe
from uprez.lab.drawn_lesson import write_lesson
from uprez.lab.lesson_picture import beside_small_video
from uprez.lab.measure import measure
from uprez.lab.rebuild import Rebuilder
from uprez.lab.reference import Reference
from uprez.lab.report import report
from uprez.lab.stills import best_detail, side_by_side
from uprez_content.live.settings import LiveSettings
from uprez_content.live.show import live
from uprez_content.media.picture import write_picture
from uprez_content.media.probe import probe
from uprez_content.packaging.packager import PackageSettings, package
from uprez_content.system import store
from uprez_content.system.errors import InputError
from uprez_content.title.manifest import MANIFEST_NAME, MASTER_NAME, Manifest, mb_per_hour
from uprez_player.log.file import read_log
from uprez_player.session import play
from uprez_server.link.trace import constant, parse_rate
from uprez_server.server import Server

NAME, LOG_NAME = "demo", "session.jsonl"
LINK_HEADROOM, LEAST_LINK_BPS = 1.5, 60_000.0
"""The link, as a multiple of the middle rung's rate. The top rung needs about twice that rate."""
CREDIT = "Big Buck Bunny, (c) Blender Foundation, CC BY 3.0"
LIVE_NAME, LIVE_LINK_BPS = "demo-live", 300_000
LESSON_NAME, LESSON_LINK_BPS = "demo-lesson", 32_000
UNWATCHED_LIVE_S = 12
"""With no window to close, the show ends by itself."""
SHORT_VIDEO_S = 20
"""A video shorter than this gets one-second segments, or it would be over before the player had switched up."""


@click.command("demo")
@click.argument("video", required=False, type=options.PATH)
@click.option("--headless", is_flag=True, help="Play with no window and no sound.")
@click.option("--browser", is_flag=True, help="Open the title's page instead, and serve it until Ctrl-C.")
@click.option("--live", "is_live", is_flag=True, help="Send the video round and round as a live show, and watch that.")
@click.option("--lesson", is_flag=True, help="Draw a lesson, package it with --ladder auto, and play it at 32k.")
@click.option("--rate", help="The link, such as 200k.  [default: enough for the middle rung, but not for the top one]")
@click.option(
    "-o", "--output", "folder", type=options.PATH, default="uprez-demo", help="The folder for what the demo makes."
)
def command(
    video: Path | None, headless: bool, browser: bool, is_live: bool, lesson: bool, rate: str | None, folder: Path
) -> None:
    """Package a video, serve it over a thin link, play it enhanced, and measure the result.

    With no VIDEO it uses five seconds of Big Buck Bunny, downloaded once.
    """
    if browser and headless:
        raise InputError("give --browser or --headless, not both")
    rate_bps = None if rate is None else parse_rate(rate)
    if lesson:
        if is_live:
            raise InputError("give --lesson or --live, not both")
        _lesson_demo(video, folder, rate_bps, headless, browser)
        return
    source = video or store.fetch(store.DEMO_CLIP)
    if is_live:
        print(f"Going live with {video or CREDIT}", flush=True)
        _live_demo(source, folder, rate_bps or LIVE_LINK_BPS, headless, browser)
        return
    segment_s = 1.0 if probe(source).duration_s < SHORT_VIDEO_S else PackageSettings.segment_s
    print(f"Packaging {video or CREDIT}", flush=True)
    with terminal.progress() as progress:
        title = package(source, folder / "library", NAME, PackageSettings(segment_s=segment_s, force=True), progress)
    if _watch(title, rate_bps or _thin_link_bps(title), folder, headless, browser):
        _measure(source, title, folder)


def _watch(title: Path, rate_bps: float, folder: Path, headless: bool, browser: bool) -> bool:
    """Returns whether the session has left a log with frames in it."""
    with Server(title.parent, trace=constant(rate_bps)) as server:
        url = server.page_url(title.name) if browser else server.title_url(title.name)
        print(f"{'Serving' if browser else 'Playing'} {url} over {rate_bps / 1000:.0f} kbit/s", flush=True)
        if browser:
            _show_in_browser(url)
            return False
        with terminal.progress() as progress:
            summary = play(url, headless=headless, log=folder / LOG_NAME, progress=progress)
    print(describe(summary), flush=True)
    return summary.frames_shown > 0


def _lesson_demo(video: Path | None, folder: Path, rate_bps: float | None, headless: bool, browser: bool) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    with terminal.progress() as progress:
        source = video or write_lesson(folder / "lesson.mp4", progress=progress)
        title = package(source, folder / "library", LESSON_NAME, PackageSettings("auto", force=True), progress)
        lowest = Manifest.from_bytes((title / MANIFEST_NAME).read_bytes()).rungs[0]
        print(
            f"The lowest rung is {min(lowest.size)}p, and takes {mb_per_hour(lowest.average_bps):.1f} MB an hour.",
            flush=True,
        )
        write_picture(picture := folder / "side-by-side.png", beside_small_video(source, title, lowest, progress))
    print(f"Side by side: {picture.absolute()}", flush=True)
    _watch(title, rate_bps or max(LESSON_LINK_BPS, LINK_HEADROOM * lowest.average_bps), folder, headless, browser)


def _live_demo(source: Path, folder: Path, rate_bps: float, headless: bool, browser: bool) -> None:
    library, stop, started_s = folder / "library", threading.Event(), time.time()
    master = library / LIVE_NAME / MASTER_NAME
    with ThreadPoolExecutor(1) as pool, contextlib.ExitStack() as stack:
        stack.callback(stop.set)
        show = pool.submit(
            live, source, library, LIVE_NAME, LiveSettings(latency="low", force=True), loop=True, stop=stop
        )
        while not (master.is_file() and master.stat().st_mtime > started_s):
            with contextlib.suppress(TimeoutError):
                show.result(0.1)
        server = stack.enter_context(Server(library, trace=constant(rate_bps)))
        url = server.page_url(LIVE_NAME)
        print(f"{'Serving' if browser else 'Playing'} {url} over {rate_bps / 1000:.0f} kbit/s", flush=True)
        if browser:
            _show_in_browser(url)
            return
        from uprez_player.playback.sdl import has_display  # SDL is loaded only where it may be needed

        if headless or not has_display():
            (timer := threading.Timer(UNWATCHED_LIVE_S, stop.set)).start()
            stack.callback(timer.cancel)
        summary = play(url, headless=headless, log=folder / LOG_NAME)
    show.result()
    print(describe(summary))
    if delays_s := [each.delay_s for each in read_log(folder / LOG_NAME).segments if each.delay_s is not None]:
        print(f"The picture was {statistics.median(delays_s):.1f} s behind the source.")


def _thin_link_bps(title: Path) -> float:
    rates = [rung.average_bps for rung in Manifest.from_bytes((title / MANIFEST_NAME).read_bytes()).rungs]
    return max(LEAST_LINK_BPS, round(LINK_HEADROOM * rates[(len(rates) - 1) // 2], -4))


def _show_in_browser(url: str) -> None:
    with contextlib.suppress(KeyboardInterrupt):
        advice = "" if webbrowser.open(url) else "Open that address in a browser. "
        print(f"{advice}Ctrl-C stops the server.", flush=True)
        while True:
            time.sleep(3600)


def _measure(source: Path, title: Path, folder: Path) -> None:
    log, picture, page = read_log(folder / LOG_NAME), folder / "side-by-side.png", folder / "report.html"
    with terminal.progress() as progress:
        result = measure(log, source, ["psnr"], title=title, progress=progress)
    shown, plain = result.scores["psnr"], result.scores["bicubic_psnr"]
    print(f"Luma PSNR: {shown:.2f} dB as shown, {plain:.2f} dB by bicubic, a gain of {shown - plain:+.2f} dB.")
    print(f"Lanczos would give {result.scores['lanczos_psnr']:.2f} dB.")
    if still := best_detail(Rebuilder(log, title), Reference(source, log.header)):
        halves = {f"{still.rung}p, bicubic": still.before, f"{still.rung}p, uprez": still.after}
        write_picture(picture, side_by_side(halves))
        print(f"Side by side: {picture.absolute()}")
    for segment, row in zip(log.segments, result.segments, strict=True):
        segment.quality = {name: row[name] for name in result.scores}
    report({NAME: log}, page, title)
    print(f"Report: {page.absolute()}")
