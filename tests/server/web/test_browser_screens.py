"""Text models, and running a network only where the picture changed, in real Chromium."""

import json
import shutil
from dataclasses import replace

import cv2
import numpy as np
import pytest

from chromium import canvas_luma, rung_frame, screen_luma, stats, visit, wait_until
from footage import run_ffmpeg
from networks import add_tuned_model, attach, random_model
from uprez import PackageSettings, package
from uprez_content.media.frame import BT709
from uprez_content.media.scale import bicubic, with_luma
from uprez_content.networks.catalog import load_model
from uprez_content.networks.sr_architecture import Architecture
from uprez_content.title.manifest import MANIFEST_NAME, Manifest
from uprez_content.upscale.upscaler import Upscaler

pytestmark = [
    pytest.mark.real_time,
    pytest.mark.skipif(not shutil.which("chromium"), reason="needs Chromium"),
]

FPS, FRAMES, STRENGTH = 2, 6, 48
WIDTH, HEIGHT = 202, 106
"""Neither is a whole number of tiles."""
WATCH_DRAWING = """{
    const { drawArrays, scissor } = WebGL2RenderingContext.prototype;
    let pixels = 0;
    window.drawn = 0;
    Object.assign(WebGL2RenderingContext.prototype, {
        scissor(...box) { pixels = box[2] * box[3]; scissor.apply(this, box); },
        drawArrays(...rest) {
            if (this.getParameter(this.FRAMEBUFFER_BINDING)) drawn += pixels;
            drawArrays.apply(this, rest);
        },
    });
}"""


@pytest.fixture(scope="module")
def library(tmp_path_factory, ffmpeg):
    """A page of text with a pointer that moves near its corner. Only the hints of `text` call it that."""
    folder = tmp_path_factory.mktemp("screens")
    for number in range(FRAMES):
        image = np.full((HEIGHT, WIDTH), 235, np.uint8)
        for line in range(7):
            cv2.putText(image, f"{line} def fold(x): return 148 * x", (4, 13 + 14 * line), 0, 0.36, 20, 1, cv2.LINE_AA)
        image[97:103, 180 + 2 * number : 184 + 2 * number] = 60
        cv2.imwrite(str(folder / f"{number}.png"), image)
    run_ffmpeg(f"-r {FPS} -i {{}} -pix_fmt yuv420p -qp 0 {{}}", folder / "%d.png", folder / "in.mp4")
    package(folder / "in.mp4", folder / "library", "plain", PackageSettings([HEIGHT], hints=False))
    title = shutil.copytree(folder / "library/plain", folder / "library/text")
    manifest = Manifest.from_bytes((title / MANIFEST_NAME).read_bytes())
    hints = {"version": 1, "rungs": [{"segment_bytes": [], "vmaf": [], "text": [[0, STRENGTH]]}]}
    file = attach(title, "hints", ".json", json.dumps(hints).encode())
    (title / MANIFEST_NAME).write_bytes(replace(manifest, hints=file).to_bytes())
    for name, channels in (("nano-x2", 4), ("large-x2", 8)):  # small enough for any machine
        model = random_model(Architecture("compact", 2, channels, 0, fold=2))
        add_tuned_model(folder / "library/plain", model, name, extra_gain_db=channels)
    return folder / "library"


@pytest.fixture
def models(page):
    """The names of those that the page fetches."""
    names = []
    page.on("request", lambda sent: "/models/" in sent.url and names.append(sent.url.split("/")[-1][:-14]))
    return names


@pytest.mark.parametrize(
    ("page", "name"),
    [({"viewport": {"width": 220, "height": 400}}, "text"), ({}, "text-x2")],
    indirect=["page"],
)
def test_text_model_runs_where_the_picture_changed_and_equals_a_whole_run(page, origin, library, models, name):
    page.add_init_script(WATCH_DRAWING)
    visit(page, f"{origin}/text/")
    wait_until(page, "uprez.stats().enhancing")
    page.evaluate("drawn = 0")
    for number in range(1, 4):
        page.keyboard.press(".")
        wait_until(page, f"uprez.stats().frames_enhanced > {number} && uprez.stats().enhancing")
    in_parts, picture = page.evaluate("[drawn, canvas.toDataURL()]")
    page.evaluate("window.losing = canvas.getContext('webgl2').getExtension('WEBGL_lose_context')")
    page.evaluate("losing.loseContext()")
    wait_until(page, "canvas.hidden")
    page.evaluate("drawn = 0; losing.restoreContext()")
    wait_until(page, "uprez.stats().enhancing")
    whole, anew = page.evaluate("[drawn, canvas.toDataURL()]")
    assert picture == anew and in_parts / 3 < 0.7 * whole  # in so small a frame, margins are much of it
    assert stats(page)["model"] == name and set(models) == {name}
    frame = rung_frame(library / "text" / stats(page)["rung_name"], 3)
    expected = with_luma(frame, Upscaler(load_model(name)).upscale(frame.y, strength=STRENGTH))
    plain_db = cv2.PSNR(screen_luma(bicubic(frame, expected.size)), screen_luma(expected))
    assert cv2.PSNR(canvas_luma(page, frame.matrix), screen_luma(expected)) > max(48, plain_db + 6)


def test_split_view_that_is_opened_while_paused_keeps_the_enhanced_half(page, origin):
    visit(page, f"{origin}/plain/?model=title:nano-x2")
    wait_until(page, "uprez.stats().enhancing")
    enhanced = canvas_luma(page, BT709)
    page.keyboard.press("s")
    split = canvas_luma(page, BT709)
    assert np.array_equal(split[:, WIDTH + 2 :], enhanced[:, WIDTH + 2 :]) and enhanced.mean() > 100
    assert split[:, :WIDTH].mean() > 100 and not np.array_equal(split, enhanced)


def test_picture_that_stays_gets_the_best_model_while_it_plays_and_no_text_model_unasked(page, origin, models):
    visit(page, f"{origin}/plain/")
    page.evaluate("video.playbackRate = 1 / 16; video.play()")
    wait_until(page, "!video.paused && uprez.stats().model === 'title:large-x2'")
    assert not any("text" in name for name in models)


def test_device_that_is_too_slow_fetches_no_model_and_says_so(page, origin, models):
    page.add_init_script("const now = performance.now.bind(performance); performance.now = () => 1e5 * now()")
    visit(page, f"{origin}/text/")
    page.get_by_text("This device cannot enhance 106p in good time").wait_for()
    assert models == []
