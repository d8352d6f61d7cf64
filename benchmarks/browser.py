"""The browser player: its picture against the Python player's, visits and seeks on thin links, and each model's work.

With no GPU, WebGL2 runs on the CPU (SwiftShader), so this says nothing of a real device's speed.
"""

import argparse
import gzip
import math
import shutil
import statistics
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import islice, product
from pathlib import Path

import cv2
from playwright.sync_api import Browser, Page, ViewportSize

import chromium
import seeks
from firefox import in_firefox
from uprez import PackageSettings, Server, load_trace, package
from uprez_content.media.probe import probe
from uprez_content.media.reader import constant_rate_frames
from uprez_content.media.scale import bicubic, resize, with_luma
from uprez_content.networks.catalog import BUILT_IN, load_model
from uprez_content.networks.export.webgl import passes, webgl_json
from uprez_content.upscale.upscaler import Upscaler

FRAME = 20
FLUSH_MS = 1000
"""A change of rung empties the buffer first."""
PICTURE_CASES = (("small", 180), ("small-x2", 360))
FRAME_SIZES = {4: (480, 270), 2: (960, 540)}
SETTLE_S, PLAY_S = 5, 10
VISIT_S = 20
UNTIL_MOVING = """new Promise((resolve) => {
    setInterval(() => window.video?.currentTime > 0.2 && resolve(performance.now() / 1000 - 0.1), 10);
})"""
PHONE: ViewportSize = {"width": 360, "height": 640}
AUTOPLAY = "--autoplay-policy=no-user-gesture-required"
PLAYERS = ("ffmpeg", "chromium", "hls.js", "firefox")
CODEC_PREFIXES = {"AV1": "av01", "H.264": "avc1"}


def work(_: argparse.Namespace) -> None:
    print("| Model | Frame | Passes | Multiply-adds, millions | Download, kB |\n|---|---|---|---|---|")
    for model in map(load_model, BUILT_IN):
        size = FRAME_SIZES[model.sr_architecture.scale]
        macs, size_bytes = model.sr_architecture.macs_per_pixel * math.prod(size), len(gzip.compress(webgl_json(model)))
        print(f"| `{model.name}` | {size[1]}p | {len(passes(model))} | {macs / 1e6:.0f} | {size_bytes / 1000:.0f} |")


def picture(arguments: argparse.Namespace) -> None:
    print("| Clip | Matrix | Model | Against the player, dB | Against its coded luma | Gain: player, page | Shift |")
    print("|---|---|---|---|---|---|---|")
    with tempfile.TemporaryDirectory() as library, Server(Path(library)) as server, chromium.launch() as browser:
        for video in arguments.videos:
            settings = PackageSettings([side for _, side in PICTURE_CASES], hints=False)
            title = package(video, Path(library), settings=settings)
            for name, side in PICTURE_CASES:
                print(f"| {video.stem} | {_compare(browser, server, video, title / f'{side}p', name)} |", flush=True)


def _compare(browser: Browser, server: Server, video: Path, rung: Path, name: str) -> str:
    info, frame = probe(video), chromium.rung_frame(rung, FRAME)
    with browser.new_page(viewport={"width": 640, "height": 560}) as page:
        page.goto(f"{server.page_url(rung.parent.name)}?model={name}")
        chromium.wait_until(page, "uprez.stats().frames_shown")
        page.evaluate("video.pause()")
        page.select_option("#quality-menu", rung.name, force=True)
        page.wait_for_timeout(FLUSH_MS)
        chromium.show_frame(page, FRAME, float(info.fps))
        chromium.wait_until(page, f"video.videoHeight === {frame.size[1]} && uprez.stats().enhancing", limit_s=600)
        shown, shift = chromium.canvas_luma(page, frame.matrix), chromium.colour_shift(page)
    expected = with_luma(frame, Upscaler(load_model(name)).upscale(frame.y))
    source = chromium.screen_luma(resize(next(islice(constant_rate_frames(info), FRAME, None)), expected.size))
    players, plain = chromium.screen_luma(expected), chromium.screen_luma(bicubic(frame, expected.size))
    gains = ", ".join(f"{cv2.PSNR(luma, source) - cv2.PSNR(plain, source):.2f}" for luma in (players, shown))
    likeness = f"{cv2.PSNR(shown, players):.1f} | {cv2.PSNR(shown, expected.y):.1f}"
    return f"BT.{709 if frame.matrix == 1 else 601} | `{name}` | {likeness} | {gains} | {shift:.1f}"


@contextmanager
def _on_link(browser: Browser, title: Path, rate: str) -> Iterator[tuple[Page, str]]:
    """A new viewer's page, and the title's address."""
    with (
        Server(title.parent, trace=load_trace(rate, latency_s=0.05)) as server,
        browser.new_page(viewport=PHONE) as page,
    ):
        yield page, server.page_url(title.name)


def visits(arguments: argparse.Namespace) -> None:
    title = arguments.title
    with chromium.launch(AUTOPLAY) as browser:
        with _on_link(browser, title, "200k") as (page, url):
            for visit in ("first", "second"):
                fetched, startup_s = chromium.count_visit(page, f"{url}#t=0")
                moving_s = page.evaluate(UNTIL_MOVING)
                rung, size_kb = chromium.stats(page)["rung_name"], sum(fetched.values()) / 1000
                page.wait_for_timeout(1000 * VISIT_S)
                after = chromium.stats(page)
                print(
                    f"{visit} visit at 200 kbit/s: {size_kb:.1f} kB, first frame at {startup_s:.1f} s, moving at "
                    f"{moving_s:.1f} s on {rung}; then {after['stall_s']:.1f} s of stall, and {after['rung_name']}"
                )
                page.goto("about:blank")
        for case, script in (("without WebGL2", chromium.NO_WEBGL), ("with too slow a model", "")):
            with Server(title.parent) as server, browser.new_page(viewport={"width": 800, "height": 600}) as page:
                page.add_init_script(script)
                page.goto(f"{server.page_url(title.name)}?model=large")
                print(f"{case}: {_play(page)}")


def _play(page: Page) -> str:
    read = "[performance.now() / 1000, video.currentTime, uprez.stats().frames_shown, uprez.stats().frames_dropped]"
    chromium.wait_until(page, f"video.currentTime > {SETTLE_S}")
    before = page.evaluate(read)
    page.wait_for_timeout(1000 * PLAY_S)
    wall_s, media_s, shown, dropped = (now - then for now, then in zip(page.evaluate(read), before, strict=True))
    return (
        f"{before[3]} frames dropped in the first {SETTLE_S} s; then {media_s:.2f} s of video in {wall_s:.2f} s, "
        f"{shown} frames shown and {dropped} dropped"
    )


def lessons(arguments: argparse.Namespace) -> None:
    print("| Title | 100k: moving after | Seek: median, worst | 32k: moving after | Stalled | 3M: first rung |")
    print("|---|---|---|---|---|---|")
    with chromium.launch(AUTOPLAY) as browser:
        for title in arguments.titles:
            cells = [*_visit_and_seek(browser, title, arguments.seeks), *_play_through(browser, title)]
            with _on_link(browser, title, "3M") as (page, url):
                page.goto(url)
                cells.append(f"{page.evaluate(UNTIL_MOVING):.1f} s, {chromium.stats(page)['rung_name']}")
            print(f"| {title.name} | {' | '.join(cells)} |", flush=True)


def _visit_and_seek(browser: Browser, title: Path, count: int) -> list[str]:
    """Only seeks to what is in neither the buffer nor the cache count, as most are in an hour's lesson."""
    with _on_link(browser, title, "100k") as (page, url):
        session = page.context.new_cdp_session(page)
        session.send("Network.enable")
        session.send("Network.setCacheDisabled", {"cacheDisabled": True})
        page.goto(url, wait_until="commit")
        moving_s = page.evaluate(UNTIL_MOVING)
        walk = page.evaluate(seeks.walk(seeks.seek_times(title, count)))
    times_s = [seek["took_s"] or math.inf for seek in walk if not seek["was_buffered"]]
    return [f"{moving_s:.1f}", f"{statistics.median(times_s):.1f}, {max(times_s):.1f} (of {len(times_s)})"]


def _play_through(browser: Browser, title: Path) -> list[str]:
    with _on_link(browser, title, "32k") as (page, url):
        page.goto(url, wait_until="commit")
        moving_s = page.evaluate(UNTIL_MOVING)
        page.evaluate("new Promise((resolve) => (video.onended = () => resolve()))")
        return [f"{moving_s:.1f}", f"{chromium.stats(page)['stall_s']:.1f}"]


def random_seeks(arguments: argparse.Namespace) -> None:
    print("| Title | Codec | Player | Faults |\n|---|---|---|---|")
    with tempfile.TemporaryDirectory() as library, Server(Path(library)) as server:
        for source, (codec, prefix), player in product(arguments.titles, CODEC_PREFIXES.items(), arguments.players):
            title = Path(shutil.copytree(source, Path(library, f"{source.name}-{prefix}-{player}")))
            rung = seeks.keep_lowest_rung(title, prefix)
            times_s = seeks.seek_times(title, arguments.seeks)
            if player == "ffmpeg":
                faults = seeks.ffmpeg_faults(source, rung, times_s)
            elif player == "firefox":
                faults = seeks.faults(title, *in_firefox([server.page_url(title.name)], seeks.walk(times_s), 1800))
            else:
                with chromium.launch(AUTOPLAY) as browser, browser.new_page(viewport=PHONE) as page:
                    page.goto(server.page_url((seeks.disown(title) if player == "hls.js" else title).name))
                    faults = seeks.faults(title, page.evaluate(seeks.walk(times_s)))
            print(f"| {source.name} | {codec} | {player} | {len(faults)} |", *faults[:3], sep="\n", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parts = parser.add_subparsers(required=True)
    parts.add_parser("work", help="each model's passes, arithmetic and download").set_defaults(run=work)
    pictures = parts.add_parser("picture", help="the canvas against the Python player, on one frame")
    pictures.add_argument("videos", nargs="+", type=Path, help="short clips, of 720p or more")
    pictures.set_defaults(run=picture)
    visiting = parts.add_parser("visits", help="bytes and start-up at 200 kbit/s, and play with too slow a model")
    visiting.add_argument("title", type=Path, help="a title of 16 s or more")
    visiting.set_defaults(run=visits)
    timing = parts.add_parser("lessons", help="start-up and seeks at 100 kbit/s, and stalls at 32, in real time")
    timing.add_argument("titles", nargs="+", type=Path)
    timing.add_argument("--seeks", type=int, default=25)
    timing.set_defaults(run=lessons)
    seeking = parts.add_parser(
        "seeks", help="random seeks in each codec's lowest rung, that hang or show a wrong frame"
    )
    seeking.add_argument("titles", nargs="+", type=Path)
    seeking.add_argument("--seeks", type=int, default=100)
    seeking.add_argument("--players", nargs="+", choices=PLAYERS, default=PLAYERS)
    seeking.set_defaults(run=random_seeks)
    arguments = parser.parse_args()
    arguments.run(arguments)


if __name__ == "__main__":
    main()
