"""The browser player in Chromium: its picture against the Python player's, what a visit fetches, and each model's work.

With no GPU, WebGL2 runs on the CPU (SwiftShader), so this says nothing of a real device's speed.
"""

import argparse
import gzip
import math
import tempfile
from itertools import islice
from pathlib import Path

import cv2
from playwright.sync_api import Browser, Page

import chromium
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
    setInterval(() => video.currentTime > 0.2 && resolve(performance.now() / 1000 - 0.1), 10);
})"""
NO_WEBGL = "HTMLCanvasElement.prototype.getContext = () => null"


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


def visits(arguments: argparse.Namespace) -> None:
    title = arguments.title
    with chromium.launch("--autoplay-policy=no-user-gesture-required") as browser:
        with Server(title.parent, trace=load_trace("200k", latency_s=0.05)) as server, browser.new_page() as page:
            for visit in ("first", "second"):
                fetched, startup_s = chromium.count_visit(page, f"{server.page_url(title.name)}#t=0")
                moving_s = page.evaluate(UNTIL_MOVING)
                rung, size_kb = chromium.stats(page)["rung_name"], sum(fetched.values()) / 1000
                page.wait_for_timeout(1000 * VISIT_S)
                after = chromium.stats(page)
                print(
                    f"{visit} visit at 200 kbit/s: {size_kb:.1f} kB, first frame at {startup_s:.1f} s, moving at "
                    f"{moving_s:.1f} s on {rung}; then {after['stall_s']:.1f} s of stall, and {after['rung_name']}"
                )
                page.goto("about:blank")
        for case, script in (("without WebGL2", NO_WEBGL), ("with too slow a model", "")):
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
    arguments = parser.parse_args()
    arguments.run(arguments)


if __name__ == "__main__":
    main()
