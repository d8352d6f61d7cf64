"""Long frames, long segments, separate audio and audio alone, in real browsers."""

import random
import re
import shutil
from itertools import accumulate

import cv2
import numpy as np
import pytest

import seeks
from chromium import NO_WEBGL, decode_png, rung_frame, saved_log, stats, visit, wait_until
from firefox import in_firefox
from footage import scene
from long_frames import write_long_frames
from networks import add_tuned_model, random_model
from uprez import Server, load_trace
from uprez_content.encode.fragmenter import split_fragments
from uprez_content.networks.sr_architecture import Architecture
from uprez_content.system import store

pytestmark = [
    pytest.mark.real_time,
    pytest.mark.skipif(not shutil.which("chromium"), reason="needs Chromium"),
]

FPS = 25
SIZES = ((64, 36), (128, 72))
CODECS = ["av1", "h264"]


def lesson(seed, *lengths_s):
    """For each segment, its frames' ticks: bursts of motion, and holds of up to 2 s."""
    chance, segments = random.Random(seed), []
    for length_s in lengths_s:
        segments.append([])
        while left := length_s * FPS - sum(segments[-1]):
            segments[-1].append(min(left, chance.choice([1, 1, 2, 5, 20, 50, 50])))
    return segments


@pytest.fixture(scope="module")
def library(tmp_path_factory):
    folder = tmp_path_factory.mktemp("lessons")
    segments = [[50, 1, 3, 300, 21], *lesson(0, 60, 3, 40, 60, 19)]
    for codec in CODECS:
        write_long_frames(folder / codec, segments, codec, SIZES)
    write_long_frames(folder / "talk", [[200 * FPS]], sizes=())
    for name in (*CODECS, "talk"):
        seeks.disown(shutil.copytree(folder / name, folder / f"other-{name}"))
    return folder


@pytest.fixture
def requests(page):
    page.add_init_script(NO_WEBGL)
    seen = []
    page.on("request", lambda request: seen.append(request))
    return seen


@pytest.mark.parametrize("name", [*CODECS, "talk", "other-av1", "other-h264", "other-talk"])
def test_random_seeks_land_on_their_frames_and_keep_the_titles_length(page, requests, origin, library, name):
    if name.startswith("other") and not store.cached(store.HLS_JS_MODULE):
        pytest.skip("needs hls.js, which `make test` fetches")
    for _ in range(3 if name.startswith("other") else 1):  # now and then hls.js hangs on a seek in this title
        page.goto(f"{origin}/{name}/")
        wait_until(page, "video.readyState")
        walk = page.evaluate(seeks.walk(seeks.seek_times(library / name, 8)))
        if not (faults := seeks.faults(library / name, walk, next_will_do=True)):
            break
    assert faults == []
    assert page.evaluate("video.webkitAudioDecodedByteCount") > 1000
    assert stats(page)["stalls"] == 0 and stats(page)["frames_dropped"] < 25


@pytest.mark.skipif(not shutil.which("firefox-esr"), reason="needs Firefox")
def test_random_seeks_in_firefox(origin, library):
    names = [*CODECS, "talk"]
    walks = in_firefox([f"{origin}/{name}/" for name in names], seeks.walk(seeks.seek_times(library / "av1", 8)))
    assert [seeks.faults(library / name, walk) for name, walk in zip(names, walks, strict=True)] == [[], [], []]


@pytest.mark.parametrize("codec", CODECS)
def test_random_seeks_in_ffmpeg(library, codec):
    assert seeks.ffmpeg_faults(library / codec, "36p", seeks.seek_times(library / codec, 20)) == []


def fetched(requests, part):
    return [request.url for request in requests if part in request.url]


def test_fragments_play_as_they_arrive_and_nothing_else_takes_a_thin_link(page, requests, tmp_path):
    title = write_long_frames(tmp_path / "t", [[3] * 20 * FPS], sizes=SIZES[1:])
    cv2.imwrite(str(title / "poster.jpg"), scene(0))
    finished = []
    page.on("requestfinished", lambda request: finished.append(request))
    with Server(tmp_path, trace=load_trace("120k")) as server:
        visit(page, server.page_url("t"))
        page.keyboard.press(" ")
        wait_until(page, "video.currentTime > 0.5")
        assert fetched(finished, "72p/00000") == []
    assert [fetched(requests, part) for part in ("72p/index", "poster", "models/", "webgl")] == [[]] * 4


def test_broken_download_goes_on_from_its_last_whole_fragment(page, requests, origin, library):
    segment = next((library / "av1/72p").glob("00001-*"))
    data = segment.read_bytes()
    page.route(f"**/{segment.name}", lambda route: route.fulfill(body=data[: len(data) // 2]), times=1)
    page.add_init_script("localStorage['uprez.quality'] = JSON.stringify({side: 72, bps: 1e6})")
    with page.expect_request(lambda request: "range" in request.headers):
        page.goto(f"{origin}/av1/")
    page.evaluate("video.currentTime = 70")
    wait_until(page, "!video.seeking && video.readyState > 1 && video.currentTime >= 70")
    whole = list(accumulate(map(len, split_fragments(data[: len(data) // 2]))))[-1]
    ranges = [request.headers.get("range") for request in requests if segment.name in request.url]
    assert ranges == [None, f"bytes={whole}-"]


def test_sound_only_and_back_keeps_the_place_and_the_page_counts_what_it_has_spent(page, requests, origin, library):
    visit(page, f"{origin}/av1/#t=20")
    page.get_by_role("button", name="Sound only").click()
    page.get_by_role("button", name="Start playing").click()
    wait_until(page, "video.currentTime > 20.5 && !video.videoWidth")
    page.get_by_role("button", name="36p, ").click()
    wait_until(page, "video.videoHeight === 36 && !video.paused && video.currentTime > 21")
    page.evaluate("video.pause()")
    log = saved_log(page)
    assert [segment.height for segment in log.segments][-2:] == [0, 36]
    assert 0 < log.summarise().bytes == log.summary.bytes < stats(page)["spent_bytes"]
    requests.clear()
    visit(page, f"{origin}/h264/")
    assert stats(page)["rung"] == 36 and fetched(requests, "72p/0") == []


@pytest.mark.parametrize("page", [{"is_mobile": True, "has_touch": True}], indirect=True, ids=["phone"])
def test_pinch_enlarges_about_the_fingers_and_a_drag_stops_at_the_edge(page, requests, origin):
    visit(page, f"{origin}/av1/")
    page.get_by_role("button", name="Automatic").wait_for()
    session, top = page.context.new_cdp_session(page), page.evaluate("picture.getBoundingClientRect().top")

    def gesture(*steps):
        for kind, xs in zip(["Start", *["Move"] * (len(steps) - 1), "End"], [*steps, []], strict=True):
            points = [{"x": x, "y": top + 30, "id": finger} for finger, x in enumerate(xs)]
            session.send("Input.dispatchTouchEvent", {"type": f"touch{kind}", "touchPoints": points})
        return page.evaluate("(({left, width}) => [left, width])(video.getBoundingClientRect())")

    assert gesture([70, 110], [50, 130], [30, 150]) == pytest.approx([-180, 1080], abs=2)
    assert gesture([20], [100], [340]) == pytest.approx([0, 1080], abs=2)
    assert gesture([20, 300], [100, 200], [150, 170]) == pytest.approx([0, 360], abs=2)
    assert page.evaluate("[video.paused, video.currentTime < 1, visualViewport.scale]") == [True, True, 1]


def test_fast_link_starts_on_a_higher_rung_and_a_change_of_rung_leaves_the_audio(page, requests, origin, library):
    master = shutil.copytree(library / "av1", library / "steep") / "master.m3u8"
    # Without hints, only a much higher rate promises a gain that can be seen.
    master.write_text(re.sub(r"(?<=BANDWIDTH=)\d+(?=.*128x72)", "40000", master.read_text()))
    page.add_init_script(  # or a loaded machine would pass for a thin link
        "const now = performance.now.bind(performance);"
        "Object.assign(performance, {now: () => now() / 100, getEntriesByType: () => []})"
    )
    page.add_init_script("localStorage['uprez.link_bps'] = 1000")
    visit(page, f"{origin}/steep/")
    assert stats(page)["rung"] == 72 and stats(page)["switches"] == 0
    page.evaluate("video.currentTime = 20; video.play()")
    wait_until(page, "video.currentTime > 20.2")
    page.select_option("#quality-menu", "36p", force=True)
    wait_until(page, "video.videoHeight === 36")
    assert page.evaluate("video.currentTime") < 50  # it did not wait for the segment's end
    audio = fetched(requests, "audio/0")
    assert len(audio) == len(set(audio))
    assert [event.kind for event in saved_log(page).events].count("seek") == 1


@pytest.mark.parametrize("codec", CODECS)
def test_keys_step_by_frames_of_any_length(page, requests, origin, library, codec):
    starts_s = seeks.frame_starts_s(library / codec / "72p")
    visit(page, f"{origin}/{codec}/")
    wait_until(page, "document.querySelector('#quality-menu').length > 1 && video.buffered.end(0) > 20")
    for key, number in zip(".....,,,", [1, 2, 3, 4, 5, 4, 3, 2], strict=True):  # the fifth begins a segment
        page.keyboard.press(key)
        wait_until(page, "!video.seeking")
        assert starts_s[number] <= page.evaluate("video.currentTime") < starts_s[number + 1]


def test_log_has_each_frames_ticks_and_the_audios_bytes(page, requests, tmp_path):
    title = write_long_frames(tmp_path / "t", [[10, 25, 15], [20, 50]], sizes=SIZES[:1])
    with Server(tmp_path) as server:
        visit(page, server.page_url("t"))
        page.keyboard.press(" ")
        wait_until(page, "video.ended")
        log = saved_log(page)
    assert log.segments[-1].ticks == [20, 50] and log.segments[0].ticks[0] == 10
    assert log.summary.frames_shown + log.summary.frames_dropped <= 5
    assert log.summary.bytes == log.summarise().bytes == sum(path.stat().st_size for path in title.glob("*/*.m4s"))


def test_long_frame_is_enhanced_while_it_plays_without_waiting_for_the_next(page, tmp_path):
    title = write_long_frames(tmp_path / "t", [[20 * FPS] * 2], "h264", ((32, 18),))
    add_tuned_model(title, random_model(Architecture("compact", 4, 4, 0, fold=2)), "nano")
    with Server(tmp_path) as server:
        visit(page, f"{server.page_url('t')}?model=title:nano")
        wait_until(page, "uprez.stats().enhancing")
        page.evaluate("video.playbackRate = 1 / 16")  # time enough for a loaded machine
        for key in " ee":
            page.keyboard.press(key)
        wait_until(page, "!video.paused && uprez.stats().enhancing")


def test_audio_alone_plays_with_its_cover_and_is_logged(page, requests, tmp_path):
    title = write_long_frames(tmp_path / "t", [[2 * FPS]], sizes=())
    cv2.imwrite(str(title / "poster.jpg"), scene(0))
    with Server(tmp_path) as server:
        page.goto(server.url)
        page.get_by_role("link", name="t", exact=False).last.click()
        page.get_by_role("button", name="Start playing").click()
        wait_until(page, "video.ended && poster.naturalWidth")
        assert page.is_visible("#poster") and not page.is_visible("#enhance")
        log = saved_log(page)
    assert log.header.audio_only and log.summary.frames_shown == 0
    assert sum(segment.duration_s for segment in log.segments) == pytest.approx(2, abs=0.5)


def test_browsers_own_hls_plays_long_frames_with_separate_audio(page, requests, origin, library):
    write_long_frames(library / "native", [[50, 25]] * 3, "h264", SIZES[:1])
    page.add_init_script("delete window.MediaSource")
    page.goto(f"{origin}/native/")
    if not page.evaluate("video.canPlayType('application/vnd.apple.mpegurl')"):
        pytest.skip("this Chromium has no HLS of its own")
    page.get_by_role("button", name="Start playing").click()
    wait_until(page, "video.currentTime > 3.5 && video.webkitAudioDecodedByteCount")
    assert stats(page)["frames_dropped"] < 5


@pytest.mark.parametrize("page", [{"viewport": {"width": 700, "height": 700}}], indirect=True)
def test_large_rung_is_shown_pixel_for_pixel_and_fetches_no_enhancer(page, tmp_path):
    title = write_long_frames(tmp_path / "t", [[FPS]], "h264", ((640, 600),), audio=False)
    urls = []
    page.on("request", lambda request: urls.append(request.url))
    with Server(tmp_path) as server:
        visit(page, f"{server.page_url('t')}?embed=1")
        wait_until(page, "/shown as it was sent/.test(document.querySelector('#status').textContent)")
        shown = decode_png(page.locator("#video").screenshot())
    assert shown.shape[:2] == (600, 640)
    rows = np.s_[:200]  # clear of the controls
    assert cv2.PSNR(shown[rows].mean(2), rung_frame(title / "600p", 0).to_rgb()[rows].mean(2)) > 40
    assert not any("enhance/" in url or "models/" in url for url in urls)


def test_any_chunking_of_a_segment_gives_its_fragments_and_their_frames(page, origin, library):
    rung = library / "h264/72p"
    page.goto(origin)
    files = [list(next(rung.glob(name)).read_bytes()) for name in ("init-*", "00001-*")]
    results = page.evaluate(
        """async ([init, data]) => {
        const mp4 = await import(new URL("engine/mp4.js", document.querySelector("[rel=icon]").href));
        return [1, 7, 1000, data.length].map((size) => {
            const [splitter, fragments] = [new mp4.FragmentSplitter(), []];
            for (let at = 0; at < data.length; at += size) {
                fragments.push(...splitter.push(new Uint8Array(data.slice(at, at + size))));
            }
            const startsS = fragments.flatMap((each) => mp4.sampleTimes(new Uint8Array(init), each).startsS);
            return [fragments.map(({ length }) => length), startsS];
        });
    }""",
        files,
    )
    for sizes, starts_s in results:
        assert sizes == list(map(len, split_fragments(bytes(files[1]))))
        assert sorted(starts_s) == pytest.approx([s for s in seeks.frame_starts_s(rung) if 15.07 < s < 75.07])


def test_rules_for_long_segments(page, origin):
    page.goto(origin)
    waits_s, is_late = page.evaluate("""async () => {
        const load = (name) => import(new URL(name, document.querySelector("[rel=icon]").href));
        const [abr, { Cadence }] = await Promise.all(["engine/abr.js", "enhance/cadence.js"].map(load));
        const lowest = { width: 1920, bitrateBps: 23_000, audio: { bitrateBps: 11_000 } };
        const leastBufferS = (linkBps) =>
            [...Array(60).keys()].find((bufferS) => abr.mayPlay(lowest, { linkBps, bufferS, heldS: 0, targetS: 60 }));
        // Firefox misses one of two quick frames that follow long ones.
        const cadence = new Cadence();
        for (let call = 0; call < 30; call++) cadence.isLate(100 * call, 0, 30, 3);
        return [
            [32_000, 100_000].map(leastBufferS),
            cadence.isLate(3040, 1, 30, 3),
        ];
    }""")
    assert waits_s == [15, 0]
    assert not is_late
