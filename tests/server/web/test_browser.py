"""The player's page in real Chromium. WebGL2 runs on the CPU here, so videos and windows are tiny."""

import json
import re
import shutil
import time

import cv2
import pytest

from chromium import (
    canvas_luma,
    colour_shift,
    count_visit,
    launch,
    rung_frame,
    screen_luma,
    show_frame,
    stats,
    wait_until,
)
from footage import run_ffmpeg, write_clip
from networks import SHAPES, add_tuned_model, random_model
from static_origin import nginx, nginx_program
from uprez import PackageSettings, Server, load_trace, package, read_log
from uprez.lab.report import report
from uprez_content.media.scale import bicubic, with_luma
from uprez_content.model.sr_architecture import Architecture
from uprez_content.sr.catalog import load_model
from uprez_content.sr.upscaler import Upscaler
from uprez_content.system import store
from uprez_server.web.site import write_site

pytestmark = [
    pytest.mark.real_time,
    pytest.mark.skipif(not shutil.which("chromium"), reason="needs Chromium"),
    pytest.mark.skipif(not store.cached(store.HLS_JS_LIGHT_MODULE), reason="needs hls.js, which `make test` fetches"),
]

FPS = 4
TUNED = {
    "nano": random_model(Architecture("compact", 4, 4, 0, fold=2)),
    "small": random_model(SHAPES["compact"]),
    "small-x2": random_model(SHAPES["prelu"]),
}
QUICK = "?model=title:nano"
REFUSE_AUTOPLAY = """HTMLVideoElement.prototype.play = () => {
    delete HTMLVideoElement.prototype.play;
    return Promise.reject(new DOMException("", "NotAllowedError"));
}"""
"""Playwright's own calls count as the viewer's, so Chromium would allow or refuse it by chance."""
CUE = "<img src=x onerror=alert(1)> & co"


@pytest.fixture(scope="module")
def library(tmp_path_factory, ffmpeg):
    folder = tmp_path_factory.mktemp("browser")
    source = write_clip(folder / "in.mp4", 8, (128, 72), FPS)
    for name, tag, codec in (("bt601", "smpte170m", "h264"), ("bt709", "bt709", "av1,h264")):
        tagged = folder / f"{name}.mp4"
        run_ffmpeg(f"-i {{}} -crf 5 -colorspace {tag} -color_primaries {tag} -color_trc {tag} {{}}", source, tagged)
        package(tagged, folder / "library", name, PackageSettings([36], hints=False, codec=codec))
    (folder / "long.fr.srt").write_text(f"1\n00:00:10,000 --> 00:00:10,250\n<i>{CUE}</i>\n")
    settings = PackageSettings([18, 36], segment_s=1, hints=False, subtitles=[folder / "long.fr.srt"])
    package(write_clip(folder / "long.mp4", 60 * FPS, (64, 36), FPS, audio_s=60), folder / "library", None, settings)
    for title in (folder / "library").iterdir():
        for replaces, model in TUNED.items():
            add_tuned_model(title, model, replaces)
    return folder / "library"


@pytest.fixture(scope="module")
def origin(library):
    with Server(library) as server:
        yield server.url


@pytest.fixture(scope="module")
def browser():
    with launch() as running:
        yield running


@pytest.fixture
def page(browser, request):
    """A script's error, or a load that the page's policy refuses, fails the test."""
    errors = []
    with browser.new_context(**{"viewport": {"width": 360, "height": 400}} | getattr(request, "param", {})) as context:
        context.on("weberror", lambda event: errors.append(str(event.error)))
        context.on(
            "console",
            lambda line: re.search("Policy|WebGL: I|GL_I|uprez cannot", line.text) and errors.append(line.text),
        )
        context.set_default_timeout(90_000)
        context.add_init_script(REFUSE_AUTOPLAY)
        yield context.new_page()
    assert errors == []


def visit(page, url):
    page.goto(url)
    wait_until(page, "uprez.stats().frames_shown")


@pytest.mark.parametrize(
    ("title", "name"),
    [("bt601", "nano"), ("bt709", "small-x2"), ("bt709", "title:small"), ("bt601", "title:small-x2")],
)
def test_canvas_holds_the_python_players_picture_in_the_videos_own_colours(page, origin, library, title, name):
    page.goto(f"{origin}/{title}/?model={name}")
    show_frame(page, 5, FPS)
    assert stats(page)["model"] == name
    assert stats(page)["codecs"].startswith("av01" if title == "bt709" else "avc1")
    model = TUNED[name.removeprefix("title:")] if name.startswith("title:") else load_model(name)
    frame = rung_frame(library / title / stats(page)["rung_name"], 5)
    expected = with_luma(frame, Upscaler(model).upscale(frame.y))
    plain_db = cv2.PSNR(screen_luma(bicubic(frame, expected.size)), screen_luma(expected))
    assert cv2.PSNR(canvas_luma(page, frame.matrix), screen_luma(expected)) > max(42, plain_db + 6)
    if name == "nano":
        assert colour_shift(page) < 4


def test_playing_frames_are_enhanced_by_a_model_that_keeps_up(page, origin):
    visit(page, f"{origin}/long/{QUICK}")
    page.evaluate("video.playbackRate = 0.25; video.play()")  # a second for each frame
    wait_until(page, "!video.paused && uprez.stats().frames_enhanced > 2")


def test_paused_frame_gets_the_best_model(page, origin):
    visit(page, f"{origin}/long/")
    wait_until(page, "uprez.stats().model === 'large'")


def test_switches_rungs_seeks_and_rides_out_an_outage_and_logs_it_all(page, library, tmp_path):
    periods = [{"duration_ms": ms, "bandwidth_kbps": kbps, "latency_ms": 0} for ms, kbps in ((2000, 2000), (1500, 0))]
    (tmp_path / "trace.json").write_text(json.dumps(periods))  # it loops, so outages come however slow the machine is
    with Server(library, trace=load_trace(str(tmp_path / "trace.json"))) as server:
        refused = []  # a link that refuses, as well as one that is silent
        page.route("**/00050-*", lambda route: route.continue_() if refused else refused.append(route.abort()))
        visit(page, server.page_url("long") + QUICK)
        page.keyboard.press(" ")
        wait_until(page, "uprez.stats().switches")
        page.evaluate("video.currentTime = 49")
        wait_until(page, "video.currentTime > 52")
        enhanced = stats(page)["frames_enhanced"]
        page.evaluate("video.pause()")  # a loaded machine may have no time to enhance a frame before this
        wait_until(page, f"uprez.stats().enhancing || uprez.stats().frames_enhanced > {enhanced}")
        with page.expect_download() as saved:
            page.get_by_role("button", name="Save log").click()
    log = read_log(saved.value.path())
    assert log.header.browser.startswith("Chrome ")
    assert log.models["title:nano"].digest == TUNED["nano"].digest
    assert {"seek", "retry"} <= {event.kind for event in log.events}
    assert {18, 36} == {segment.rung for segment in log.segments}
    assert {0, 50} <= {segment.index for segment in log.segments}
    for key in ("frames_shown", "frames_dropped", "frames_enhanced", "switches"):
        assert getattr(log.summarise(), key) == getattr(log.summary, key)
    report({"session": log}, tmp_path / "report.html")
    assert "browser" in (tmp_path / "report.html").read_text()


def test_model_that_is_far_too_slow_leaves_the_video_playing(page, library, origin, title):
    shutil.copytree(title, library / "slow")
    visit(page, f"{origin}/slow/?model=large")
    page.keyboard.press(" ")
    wait_until(page, "video.ended")
    seen = stats(page)
    assert seen["frames_shown"] > 10 * max(1, seen["frames_enhanced"])


def test_governor_climbs_while_there_is_room_and_steps_down_when_frames_are_late(page, origin):
    page.goto(origin)
    levels = page.evaluate("""async () => {
        const { Governor } = await import(new URL("governor.js", document.querySelector("[rel=icon]").href));
        const governor = new Governor([1, 2, 4, 8]);
        let nowMs = 0;
        const play = (frames, loadOfSmallest, loseEvery = Infinity) => {
            const seen = [];
            for (let frame = 0; frame < frames; frame++, nowMs += 33) {
                seen.push(governor.choose(nowMs, () => true));
                const [level, lost] = [seen.at(-1), (frame + 1) % loseEvery === 0];
                if (level > -2) governor.report(level < 0 ? 0 : loadOfSmallest * 2 ** level, lost, nowMs);
            }
            return seen.filter((level, at) => level !== seen[at - 1]);
        };
        return [play(100, 0.15), play(50, 0.3), play(400, 0.15), play(400, 50), play(100, 50, 20)];
    }""")
    assert levels == [[0, 1, 2], [2, 1], [1, 2], [2, 1, 0, -1], [-1, -2]]


def test_first_visit_is_small_and_the_second_fetches_none_of_it_again(page, origin):
    first, _ = count_visit(page, f"{origin}/long/{QUICK}")
    page.goto("about:blank")
    second, _ = count_visit(page, f"{origin}/long/{QUICK}")
    assert 100_000 < sum(first.values()) < 180_000  # which leaves 70 kB for a poster
    assert all(address.startswith(origin) for address in first)
    assert {address for address, size in second.items() if size and "_uprez" in address} == set()
    assert sum(second.values()) < 3000  # the headers of "not modified"


def test_keys_menus_subtitles_and_a_link_to_a_time(page, origin):
    visit(page, f"{origin}/long/{QUICK}#t=5.75")  # inside a segment: hls.js may move a time that is between two
    wait_until(page, "video.currentTime === 5.75")
    for key in ("ArrowRight", "ArrowDown", "m", "i", "s", "j"):
        page.keyboard.press(key)
    assert page.evaluate("[video.currentTime, video.volume, video.muted]") == [10.75, 0.9, True]
    page.evaluate(f"video.currentTime = 10.125 + 2 / {FPS}")  # the first frame is two frames after zero
    wait_until(page, "!video.seeking")
    page.locator("#cues-bottom i").wait_for()
    assert page.inner_text("#cues-bottom") == CUE
    page.keyboard.press(".")
    page.locator("#cues-bottom i").wait_for(state="detached")
    assert "kbit/s" in page.inner_text("#overlay")
    page.get_by_role("slider", name="Split position").drag_to(
        page.locator("#touch-area"), target_position={"x": 90, "y": 90}
    )
    assert page.get_attribute("#split-line", "aria-valuenow") == "25"
    page.get_by_role("button", name="Settings").click()
    page.get_by_label("Speed", exact=True).select_option("2")
    page.get_by_label("Quality", exact=True).select_option("36p")
    wait_until(page, "video.playbackRate === 2 && uprez.stats().rung === 36")
    page.get_by_role("button", name="Link to this time").click()
    assert page.evaluate("location.hash") in ("#t=10", "#t=11")  # a change of rung may move it by a frame


@pytest.mark.parametrize("page", [{"is_mobile": True, "has_touch": True}], indirect=True, ids=["phone"])
def test_phone_has_no_sideways_scroll_and_two_taps_seek(page, origin):
    visit(page, f"{origin}/long/{QUICK}")
    assert page.evaluate("[document.documentElement.scrollWidth, controls.offsetHeight < 100]") == [360, True]
    session, started_s = page.context.new_cdp_session(page), time.time()
    for at_s, kind in enumerate(["touchStart", "touchEnd"] * 2):  # with times of their own, whatever the load
        points = [{"x": 330, "y": 110}] if kind == "touchStart" else []
        session.send(
            "Input.dispatchTouchEvent", {"type": kind, "touchPoints": points, "timestamp": started_s + at_s / 20}
        )
    wait_until(page, "video.currentTime >= 10")


def test_lost_context_and_hidden_tab_show_the_plain_video_until_they_are_over(page, origin):
    visit(page, f"{origin}/long/{QUICK}")
    hide = "Object.defineProperty(document, 'hidden', {value: %s, configurable: true});"
    hide += "document.dispatchEvent(new Event('visibilitychange'))"
    lose = "window.losing = canvas.getContext('webgl2').getExtension('WEBGL_lose_context'); losing.loseContext()"
    for begin, end in ((lose, "losing.restoreContext()"), (hide % "true", hide % "false")):
        wait_until(page, "uprez.stats().enhancing")
        page.evaluate(begin)
        wait_until(page, "canvas.hidden && !uprez.stats().enhancing")
        page.evaluate(end)
    wait_until(page, "uprez.stats().enhancing")


@pytest.mark.parametrize(
    ("lack", "enhances"),
    [("HTMLCanvasElement.prototype.getContext = () => null", False), ("delete window.MediaSource", True)],
    ids=["webgl2", "media source"],
)
def test_plays_in_a_browser_without(page, origin, lack, enhances):
    page.add_init_script(lack)
    page.goto(f"{origin}/long/{QUICK}")
    if enhances and not page.evaluate("video.canPlayType('application/vnd.apple.mpegurl')"):
        pytest.skip("this Chromium has no HLS of its own")
    page.get_by_role("button", name="Start playing").click()
    wait_until(page, "uprez.stats().frames_shown > 2")
    page.keyboard.press(" ")
    wait_until(page, "uprez.stats().enhancing" if enhances else "/no WebGL2/.test(document.body.innerText)")


def test_what_the_browser_cannot_decode_gets_a_sentence_or_the_other_codec(page, origin, library):
    page.add_init_script(
        "const asked = MediaSource.isTypeSupported;"
        "MediaSource.isTypeSupported = (type) => !/av01/.test(type) && asked(type)"
    )
    visit(page, f"{origin}/bt709/{QUICK}")
    assert stats(page)["codecs"].startswith("avc1")
    master = shutil.copytree(library / "bt601", library / "other") / "master.m3u8"
    master.write_text(re.sub("avc1[.0-9a-f]+", "av01.0.00M.08", master.read_text()))
    shutil.copytree(library / "bt601", library / "other/hiding")
    for folder, sentence in (("other", "cannot decode this title's AV1"), ("other/hiding", "browsers cannot decode")):
        page.goto(f"{origin}/{folder}/")
        page.get_by_role("alert").filter(has_text=sentence).wait_for()


@pytest.mark.skipif(not nginx_program(), reason="needs nginx")
def test_static_site_plays_through_nginx_under_a_path(page, library, tmp_path):
    write_site(shutil.copytree(library / "long", tmp_path / "under/here/50% #1 動画").parent)
    with nginx(tmp_path) as origin:
        page.goto(f"{origin}/under/here/")
        page.get_by_role("link", name="50% #1 動画").click()
        wait_until(page, "uprez.stats().enhancing")
        page.goto("about:blank")
        second, _ = count_visit(page, f"{origin}/under/here/50%25%20%231%20動画/{QUICK}")
        assert sum(size for address, size in second.items() if "_uprez" in address) == 0
