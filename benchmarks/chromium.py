"""Drive the browser player in the system's Chromium, for the benchmark and the tests alike."""

import base64
import contextlib
import shutil
import time
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import Any

import cv2
import numpy as np
from numpy.typing import NDArray
from playwright.sync_api import Browser, Page, sync_playwright

from seeks import open_rung
from uprez_content.media.frame import BT709, Frame, Plane
from uprez_player.log.file import Log, read_log

QUIET = "--disable-quic --no-first-run --disable-background-networking --disable-component-update --disable-sync"
SOFTWARE_WEBGL = "--use-angle=swiftshader --enable-unsafe-swiftshader"
NO_WEBGL = "HTMLCanvasElement.prototype.getContext = () => null"
POLL_MS = 50
PLAYER_STATE = """window.uprez && {
    ...uprez.stats(),
    ...Object.fromEntries(["currentTime", "seeking", "paused", "readyState"].map((name) => [name, video[name]])),
    buffered: [...Array(video.buffered.length).keys()].map((at) => [video.buffered.start(at), video.buffered.end(at)]),
}"""


@contextlib.contextmanager
def launch(*flags: str) -> Iterator[Browser]:
    with sync_playwright() as playwright:
        arguments = [*QUIET.split(), *SOFTWARE_WEBGL.split(), *flags]
        with contextlib.closing(
            playwright.chromium.launch(executable_path=shutil.which("chromium"), args=arguments)
        ) as browser:
            yield browser


def wait_until(page: Page, condition: str, limit_s: float = 90) -> None:
    """Playwright's own wait evaluates a string in the page, which the page's policy forbids."""
    deadline_s = time.monotonic() + limit_s
    while not page.evaluate(f"!!(window.uprez && ({condition}))"):
        if time.monotonic() > deadline_s:
            raise TimeoutError(f"never true: {condition}; {page.evaluate(PLAYER_STATE)}")
        page.wait_for_timeout(POLL_MS)


def visit(page: Page, url: str) -> None:
    page.goto(url)
    wait_until(page, "uprez.stats().frames_shown")


def stats(page: Page) -> dict[str, Any]:
    return dict(page.evaluate("uprez.stats()"))


def saved_log(page: Page) -> Log:
    with page.expect_download() as saved:
        page.get_by_text("Technical details").click()
        page.get_by_role("button", name="Save log").click()
    return read_log(saved.value.path())


def show_frame(page: Page, number: int, fps: float) -> None:
    """Pause on a frame, counted from the title's first, and wait until it has been enhanced."""
    wait_until(page, "uprez.stats().frames_shown && video.buffered.length")
    page.evaluate(
        """offset => new Promise((resolve) => {
            video.pause();
            video.requestVideoFrameCallback(() => setTimeout(resolve, 100));
            video.currentTime = video.buffered.start(0) + offset;
        })""",
        (number + 0.5) / fps,
    )
    wait_until(page, "!video.seeking && uprez.stats().enhancing", limit_s=600)


def decode_png(data: bytes) -> NDArray[np.float64]:
    return np.asarray(cv2.imdecode(np.frombuffer(data, np.uint8), cv2.IMREAD_COLOR_RGB), np.float64)


def canvas_luma(page: Page, matrix: int) -> Plane:
    return _luma(decode_png(base64.b64decode(page.evaluate("canvas.toDataURL()").partition(",")[2])), matrix)


def screen_luma(frame: Frame) -> Plane:
    """A frame's luma as a screen shows it, and a canvas holds it: after colours outside RGB have been clipped."""
    return _luma(frame.to_rgb().astype(np.float64), frame.matrix)


def _luma(rgb: NDArray[np.float64], matrix: int) -> Plane:
    """In the limited range, as it is coded."""
    weights = (0.2126, 0.7152, 0.0722) if matrix == BT709 else (0.299, 0.587, 0.114)
    return np.rint(16 + rgb @ weights * 219 / 255).astype(np.uint8)


def rung_frame(rung: Path, number: int) -> Frame:
    with open_rung(rung) as container:
        return Frame.from_av(next(islice(container.decode(video=0), number, None)))


def colour_shift(page: Page) -> float:
    """The most that switching enhancement off moves a colour on screen, in levels, over a grid of 4 x 4 patches."""
    box = page.locator("#picture").bounding_box()
    assert box is not None
    box["y"], box["height"] = box["y"] + 0.3 * box["height"], 0.25 * box["height"]  # clear of controls and messages
    enhanced = decode_png(page.screenshot(clip=box))
    page.keyboard.press("e")
    plain = decode_png(page.screenshot(clip=box))
    page.keyboard.press("e")
    return float(np.abs(cv2.resize(enhanced - plain, (4, 4), interpolation=cv2.INTER_AREA)).max())


def count_visit(page: Page, url: str) -> tuple[dict[str, int], float]:
    """The bytes that each address cost, headers too, before the first segment; and the seconds to the first frame."""
    session = page.context.new_cdp_session(page)
    addresses: dict[str, str] = {}
    costs: dict[str, float] = {}
    session.send("Network.enable")

    def note_request(event: dict[str, Any]) -> None:
        if not any(address.endswith(".m4s") for address in addresses.values()):
            addresses[event["requestId"]] = event["request"]["url"]

    session.on("Network.requestWillBeSent", note_request)
    session.on("Network.loadingFinished", lambda event: costs.update({event["requestId"]: event["encodedDataLength"]}))
    visit(page, url)
    session.detach()
    fetched: dict[str, int] = {}
    for request, address in addresses.items():
        if address.startswith("http") and not address.endswith(".m4s"):
            fetched[address] = fetched.get(address, 0) + int(costs.get(request, 0))
    return fetched, stats(page)["startup_s"]
