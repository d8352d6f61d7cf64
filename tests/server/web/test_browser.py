"""The player's page in real Chromium. WebGL2 runs on the CPU here, so videos and windows are tiny."""

import contextlib
import json
import re
import shutil
import subprocess
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from email.utils import formatdate

import cv2
import pytest

from chromium import (
    NO_WEBGL,
    canvas_luma,
    colour_shift,
    count_visit,
    rung_frame,
    saved_log,
    screen_luma,
    show_frame,
    stats,
    visit,
    wait_until,
)
from firefox import in_firefox
from footage import UPREZ, run_ffmpeg, write_clip
from networks import SHAPES, add_tuned_model, random_model
from shows import until
from static_origin import nginx, nginx_program
from uprez import LiveSettings, PackageSettings, Server, live, load_trace, package
from uprez.lab.report import report
from uprez_content.media.scale import bicubic, with_luma
from uprez_content.networks.catalog import load_model
from uprez_content.networks.sr_architecture import Architecture
from uprez_content.system import store
from uprez_content.upscale.upscaler import Upscaler
from uprez_server.web.site import write_site

pytestmark = [
    pytest.mark.real_time,
    pytest.mark.skipif(not shutil.which("chromium"), reason="needs Chromium"),
]

FPS = 4
TUNED = {
    "nano": random_model(Architecture("compact", 4, 4, 0, fold=2)),
    "small": random_model(SHAPES["compact"]),
    "small-x2": random_model(SHAPES["prelu"]),
}
QUICK = "?model=title:nano"
CUE = "<img src=x onerror=alert(1)> & co"


def box(kind):
    return (24).to_bytes(4) + kind + bytes(range(1, 17))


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
    master = shutil.copytree(library / "long", tmp_path / "library/long") / "master.m3u8"
    # Without hints, only a much higher rate promises a gain that can be seen.
    master.write_text(re.sub(r"(?<=BANDWIDTH=)\d+(?=.*64x36)", "50000", master.read_text()))
    with Server(tmp_path / "library", trace=load_trace(str(tmp_path / "trace.json"))) as server:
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
        log = saved_log(page)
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
        const { Governor } = await import(new URL("enhance/governor.js", document.querySelector("[rel=icon]").href));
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
    assert 10_000 < sum(first.values()) < 60_000
    assert all(address.startswith(origin) for address in first)
    assert {address for address, size in second.items() if size and address in first and "_uprez" in address} == set()
    assert sum(second.values()) < 3000  # the headers of "not modified"


def test_keys_menus_subtitles_and_a_link_to_a_time(page, origin):
    visit(page, f"{origin}/long/{QUICK}#t=5.75")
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
    [(NO_WEBGL, False), ("delete window.MediaSource", True)],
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


@pytest.mark.parametrize(("fps", "interval_ms", "enhances"), [(30, 41.7, True), (60, 41.7, True), (30, 70, False)])
def test_firefoxs_24_calls_a_second_are_not_lateness_but_a_slower_pace_is(page, origin, fps, interval_ms, enhances):
    page.goto(origin)
    share = page.evaluate(
        """async ([fps, intervalMs]) => {
        const load = (name) => import(new URL(name, document.querySelector("[rel=icon]").href));
        const governor = new (await load("enhance/governor.js")).Governor([1]);
        const cadence = new (await load("enhance/cadence.js")).Cadence();
        let [enhanced, last] = [0, 0];
        for (let call = 1; call <= 500; call++) {
            const nowMs = Math.round((call * intervalMs * 60) / 1000) * 1000 / 60;
            const frame = Math.floor((nowMs * fps) / 1000 + 0.01);
            const [level, isLate] = [governor.choose(nowMs, () => true), cadence.isLate(nowMs, frame - last - 1, fps)];
            if (level > -2) governor.report(0.2, isLate, nowMs);
            [enhanced, last] = [enhanced + (level === 0), frame];
        }
        return enhanced / 500;
    }""",
        [fps, interval_ms],
    )
    assert share > 0.95 if enhances else share < 0.2


def test_position_volume_and_subtitles_are_remembered_and_keys_work_on_any_layout(page, origin):
    visit(page, f"{origin}/long/{QUICK}#t=9")
    for key in ("v", "ArrowDown"):
        page.keyboard.press(key)
    page.evaluate("document.dispatchEvent(new KeyboardEvent('keydown', {key: '\\u044c', code: 'KeyM'}))")
    page.evaluate(f"video.currentTime = 10.125 + 2 / {FPS}")
    wait_until(page, "!video.seeking")
    page.goto("about:blank")
    visit(page, f"{origin}/long/{QUICK}")
    page.locator("#cues-bottom i").wait_for()
    assert page.evaluate("[Math.floor(video.currentTime), video.volume, video.muted]") == [10, 0.9, True]


def test_forced_subtitles_show_unasked_in_a_frame_that_the_video_fills(page, origin, library, tmp_path):
    (tmp_path / "v.en.forced.srt").write_text("1\n00:00:00,000 --> 00:00:02,000\nTranslated\n")
    package(write_clip(tmp_path / "v.mp4", 8, (64, 36), FPS), library, "forced", PackageSettings([36], hints=False))
    page.set_viewport_size({"width": 560, "height": 315})
    visit(page, f"{origin}/forced/{QUICK}&embed=1#t=1")
    page.get_by_text("Translated").wait_for()
    assert page.evaluate("[video.clientWidth, document.documentElement.scrollHeight]") == [560, 315]


def test_iphone_gets_its_own_spelling_of_opus_and_a_filled_window(page, origin, library, tmp_path):
    video = write_clip(tmp_path / "v.mp4", 8, (64, 36), FPS, audio_s=2)
    package(video, library, "opus", PackageSettings([36], hints=False, codec="av1,h264"))
    page.add_init_script("""const asked = MediaSource.isTypeSupported, add = MediaSource.prototype.addSourceBuffer;
        MediaSource.isTypeSupported = (type) => !/opus/.test(type) && asked(type.replace("Opus", "opus"));
        const { prototype } = MediaSource;
        prototype.addSourceBuffer = function (type) { return add.call(this, type.replace("Op", "op")); };
        window.ManagedMediaSource = MediaSource; delete window.MediaSource;
        Object.defineProperty(document, "fullscreenEnabled", {value: false});""")
    visit(page, f"{origin}/opus/{QUICK}")
    assert re.fullmatch("av01.*,Opus", stats(page)["codecs"])
    page.keyboard.press("f")
    assert page.evaluate("[stage.clientWidth, stage.clientHeight]") == [360, 400]


def test_replaced_title_plays_on_and_a_refusal_gets_a_message(page, origin, library, tmp_path):
    def make(seed):
        video = write_clip(tmp_path / "v.mp4", 8 * FPS, (64, 36), FPS, seed=seed)
        package(video, library, "replaced", PackageSettings([36 - 2 * seed], 1, hints=False, force=True))

    make(0)
    held = []
    page.route("**/36p/00002-*", lambda route: held.append(route))
    page.route("**/34p/00005-*", lambda route: route.fulfill(status=403))
    visit(page, f"{origin}/replaced/{QUICK}")
    page.keyboard.press(" ")
    wait_until(page, "video.currentTime > 1.5")
    make(1)
    page.unroute("**/36p/00002-*")
    for route in held:
        with contextlib.suppress(Exception):  # the page may have given it up
            route.continue_()
    page.get_by_role("alert").filter(has_text="403").wait_for()
    assert stats(page)["rung"] == 34 and page.evaluate("video.currentTime") > 3


def test_live_show_is_followed_and_has_a_key_back_to_its_edge(page, origin, library, tmp_path):
    stop, video = threading.Event(), write_clip(tmp_path / "v.mp4", 40, (64, 36), 10, audio_s=4)
    with ThreadPoolExecutor(1) as pool:
        show = pool.submit(live, video, library, "show", LiveSettings([18, 36], latency="low"), loop=True, stop=stop)
        try:
            while not (library / "show/master.m3u8").exists() and not show.done():
                time.sleep(0.1)
            visit(page, f"{origin}/show/{QUICK}")
            page.keyboard.press("l")
            wait_until(page, "video.currentTime > 8 && uprez.stats().delay_s < 5")
            page.keyboard.press("PageDown")
            wait_until(page, "video.currentTime < 3 && document.querySelector('#live[aria-pressed=false]')")
            page.keyboard.press("l")
            wait_until(page, "video.currentTime > 8")
        finally:
            stop.set()
    wait_until(page, "video.ended")


@contextlib.contextmanager
def waiting_show(library):
    """It gives what begins the show, with frames of a size. The show ends with the block."""
    command = [*UPREZ, "live", "-", "-o", library, "--name=show", "--ladder=36", "--latency=low", "--no-hints"]
    with subprocess.Popen(command, stdin=subprocess.PIPE) as show, contextlib.ExitStack() as stack:

        def begin(size):
            source = "ffmpeg -nostdin -v quiet -re -f lavfi -i testsrc2=s={}x{}:r=10 -f flv -".format(*size)
            stack.callback(stack.enter_context(subprocess.Popen(source.split(), stdout=show.stdin)).terminate)

        until(lambda: any(b"waiting" in path.read_bytes() for path in library.glob("show/uprez-show.json")))
        yield begin


def test_page_waits_for_a_show_plays_it_says_that_it_has_ended_and_joins_the_next(page, tmp_path, ffmpeg):
    page.add_init_script(NO_WEBGL)
    (library := tmp_path / "library").mkdir()
    with Server(library) as server:
        for size in ((64, 36), (36, 36)):
            with waiting_show(library) as begin:
                if page.url == "about:blank":
                    page.goto(server.page_url("show"))
                    page.get_by_role("alert").filter(has_text="has not started").wait_for()
                    page.evaluate("window.isSamePage = true")
                begin(size)
                if size == (64, 36):
                    wait_until(page, "video.readyState > 1 && !video.seeking")
                    page.get_by_role("button", name="Start playing").click()
                is_playing = f"video.videoWidth === {size[0]} && video.played.length"
                wait_until(page, f"{is_playing} && facts.textContent === 'Live'")
                assert page.evaluate("video.clientWidth / video.clientHeight") == pytest.approx(size[0] / size[1], 0.02)
                assert page.inner_text("#notice") == ""
            page.get_by_role("alert").filter(has_text="The show has ended").wait_for()
            assert page.inner_text("#facts") == "Ended" and not page.is_visible("#live")
        assert page.evaluate("window.isSamePage")


def test_static_catalogue_does_not_call_a_killed_show_live(page, origin):
    page.route(
        "**/long/uprez-show.json",
        lambda route: route.fulfill(
            json={"state": "on", "id": "a", "expires_s": 1}, headers={"Date": formatdate(usegmt=True)}
        ),
    )

    def as_when_it_was_live(route):
        answer = route.fetch()
        route.fulfill(response=answer, body=answer.text().replace('" data-words>1:00', ' show live">Live'))

    page.route(f"{origin}/", as_when_it_was_live)
    page.goto(origin)
    page.locator(".duration:not(.live)", has_text="Stopped").wait_for()


def test_scripts_models_and_subtitles_come_after_an_outage_and_the_button_tells_the_truth(page, origin):
    held = []
    for part in ("rest.js", "webgl.js", "*.vtt"):
        page.route(f"**/{part}", lambda route: route.abort(), times=1)
    page.route("**/tuned/*", lambda route: route.continue_() if held else held.append(route))
    visit(page, f"{origin}/long/{QUICK}#t=10.6")
    page.wait_for_selector("#subtitles")
    page.keyboard.press("v")
    while not held:
        page.wait_for_timeout(50)
    assert page.get_attribute("#enhance", "aria-pressed") == "mixed" and "WebGL2" not in page.inner_text("#status")
    held[0].abort()
    page.locator("#cues-bottom i").wait_for()
    page.locator("#enhance[aria-pressed=true]").wait_for()


def test_closed_source_failed_append_and_decode_errors_are_ridden_out(page, origin):
    page.add_init_script(NO_WEBGL)
    page.route("**/00040-*", lambda route: route.fulfill(body=box(b"moof") + box(b"mdat")), times=1)
    visit(page, f"{origin}/long/#t=20")
    page.evaluate("video.playbackRate = video.defaultPlaybackRate = 2; video.play()")
    wait_until(page, "!video.paused && video.buffered.length && video.buffered.end(0) > 45")
    for fault in ["video.removeAttribute('src'); video.load()", *["video.dispatchEvent(new Event('error'))"] * 2]:
        at_s = page.evaluate(f"const atS = video.currentTime; {fault}; atS")
        wait_until(page, f"!video.paused && video.currentTime > {at_s + 3}")
        assert page.evaluate("video.played.start(0)") > at_s - 2
    assert [event.kind for event in saved_log(page).events].count("damage") == 4


def test_link_to_a_time_is_copied_on_plain_http_with_a_password_and_a_reload_keeps_the_place(page, library):
    page.add_init_script(f"{NO_WEBGL}; delete Navigator.prototype.clipboard")
    page.add_init_script("addEventListener('copy', ({target}) => (window.copied = target.value))")
    urls = []
    page.on("request", lambda request: urls.append(request.url))
    with Server(library, password="open sesame") as server:
        visit(page, server.page_url("long").replace("//", "//me:open%20sesame@") + "#t=20")
        wait_until(page, "!video.seeking && !subtitles.hidden")
        assert page.is_visible("#start") and not any("/00000-" in url for url in urls)
        page.keyboard.press("ArrowRight")
        page.get_by_role("button", name="Link to this time").click()
        assert page.inner_text("#link-label") == "Copied a link to 0:25"
        assert page.evaluate("copied") == server.page_url("long") + "#t=25"
        page.keyboard.press("ArrowRight")
        page.reload()
        wait_until(page, "video.currentTime === 30")


@pytest.mark.parametrize("page", [{"is_mobile": True, "has_touch": True}], indirect=True, ids=["phone"])
def test_phone_shows_all_its_controls_and_leaves_a_paused_slide_clear(page, origin):
    page.add_init_script(NO_WEBGL)
    visit(page, f"{origin}/long/#t=10.6")
    page.wait_for_selector("#subtitles")
    page.keyboard.press("v")
    page.locator("#cues-bottom i").wait_for()
    page.evaluate("stage.classList.add('started')")
    for width, height in ((320, 568), (360, 640), (568, 320), (640, 360)):
        page.set_viewport_size({"width": width, "height": height})
        page.evaluate("time.textContent = '1:23:45 / 2:34:56'")
        edges = page.evaluate("Array.from(controls.children, (each) => each.getBoundingClientRect().toJSON())")
        assert all(0 <= each["left"] <= each["right"] <= width and each["bottom"] <= height + 0.5 for each in edges)
        assert page.evaluate("time.scrollWidth <= time.clientWidth")
        if width < height:
            box_of = "window['{}'].getBoundingClientRect()".format
            for upper, lower in (("video", "cues-bottom"), ("cues-bottom", "seek")):
                wait_until(page, f"{box_of(upper)}.bottom <= {box_of(lower)}.top")
    wait_until(page, "getComputedStyle(controls).opacity === '0'")


ENGLISH_LEFT = """() => [...document.querySelectorAll("body *:not(script, noscript, kbd, #unscripted, #unscripted *)")]
    .flatMap((each) => [...each.childNodes, ...["title", "aria-label", "placeholder"].map((at) => each.attributes[at])])
    .flatMap((node) => node?.nodeValue?.trim() ?? [])
    .filter((text) => /[a-z]{2}/i.test(text) && !/[\\u3040-\\u9fff]|kbit|\\d MB$|^uprez$/.test(text))"""


@pytest.mark.parametrize("page", [{"locale": "ja-JP"}], indirect=True, ids=["ja"])
def test_static_pages_and_messages_are_in_the_browsers_language_and_users_text_is_left(page, origin, library, tmp_path):
    page.add_init_script(NO_WEBGL)
    write_site(shutil.copytree(library / "long", tmp_path / "Settings").parent)
    page.route("**/site/**", lambda route: route.fulfill(path=file_at(route.request.url)))

    def file_at(url):
        return tmp_path / re.sub(r"(^|/)$", r"\1index.html", url.partition("/site/")[2])

    page.goto(f"{origin}/site/")
    page.get_by_placeholder("1 本の動画を検索").wait_for()
    assert page.evaluate(ENGLISH_LEFT) == ["Settings"]
    page.get_by_role("link", name="Settings").click()
    page.get_by_text("WebGL2 に対応していない").wait_for()
    for key in ("i", "ArrowDown", "m"):
        page.keyboard.press(key)
    page.get_by_role("button", name="ミュート解除").wait_for()
    assert page.evaluate("document.documentElement.lang") == "ja"
    assert set(page.evaluate(ENGLISH_LEFT)) == {"Settings", "French"}
    page.goto(f"{origin}/nothing/")
    assert page.inner_text("h1") == "ページが見つかりません"


def test_catalogue_is_searched(page, origin):
    page.goto(origin)
    page.get_by_label("Search").fill("BT 7")
    assert page.locator("h3:visible").all_inner_texts() == ["bt709"]


@pytest.mark.skipif(not store.cached(store.HLS_JS_MODULE), reason="needs hls.js, which `make test` fetches")
def test_other_peoples_hls_plays_through_hls_js(page, origin, library):
    (library / "foreign").mkdir()
    source = "-f lavfi -i testsrc2=s=64x36:r=10:d=2 -master_pl_name master.m3u8 -b:v 50k -hls_playlist_type vod {}"
    run_ffmpeg(source, library / "foreign/v.m3u8")
    visit(page, f"{origin}/foreign/")
    page.keyboard.press(" ")
    wait_until(page, "video.ended")


@pytest.mark.skipif(not shutil.which("firefox-esr"), reason="needs Firefox")
def test_firefox_plays_av1_by_shots_to_the_end(origin, library, tmp_path):
    video = write_clip(tmp_path / "v.mp4", 150, (128, 72), 30, audio_s=5)
    package(video, library, "firefox", PackageSettings(rates=[40e3, 90e3], effort="fast"))
    to_the_end = """new Promise((resolve) => {
        Object.assign(video, {muted: true, onended: () => resolve(uprez.stats())}).play();
    })"""
    [seen] = in_firefox([f"{origin}/firefox/"], to_the_end)
    assert seen["codecs"].startswith("av01") and seen["frames_shown"] + seen["frames_dropped"] > 100
