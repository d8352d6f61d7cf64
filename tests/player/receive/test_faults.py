"""The player behind a faulty proxy. The title has three segments of 24 frames, at 48p, 72p and 144p."""

import gzip
import random
import shutil
import tracemalloc

import numpy as np
import pytest
from aiohttp import web

from footage import run_ffmpeg, write_clip
from origin import CLOCK, Proxy, answer, end_early, hang, reset, spoil, trickle, watch
from uprez import PackageSettings, Server, Settings, UprezError, measure, package, play, read_log

pytestmark = pytest.mark.waiting

NOISE = spoil(lambda body: random.Random(0).randbytes(len(body)))
FLIPPED = spoil(lambda body: body[:-300] + bytes(200) + body[-100:])
FAULTS = {
    "reset": reset,
    "503": answer(503),
    "404": answer(404),
    "early end": end_early,
    "trickle": trickle,
    "no answer": hang,
    "noise": NOISE,
    "flipped bytes": FLIPPED,
    "empty": answer(200),
    "error page": answer(200, b"<html>Sorry</html>"),
}
LINK_FAULTS = list(FAULTS)[:6]


@pytest.fixture
def proxy(title):
    with Proxy(title) as running:
        running.master = f"{running.url}/master.m3u8"
        yield running


@pytest.fixture(scope="module")
def truth(url):
    return np.array(watch(url, 144).lumas)


def is_segment(request):
    return request.path.endswith(".m4s")


@pytest.mark.parametrize("fault", FAULTS)
def test_fault_that_passes_is_retried_and_costs_no_frame(proxy, truth, fault):
    proxy.rule = lambda request, nth: FAULTS[fault] if nth == 0 and "/00001-" in request.path else None
    watched = watch(proxy.master, 144)
    assert np.array_equal(watched.lumas, truth)
    assert watched.kinds <= {"retry"}
    assert sum("/00001-" in path for path, _ in proxy.requests) == 2


@pytest.mark.parametrize("fault", LINK_FAULTS)
def test_every_kind_of_file_may_fail_once(proxy, truth, fault):
    proxy.rule = lambda request, nth: FAULTS[fault] if nth == 0 and not is_segment(request) else None
    assert np.array_equal(watch(proxy.master, 144).lumas, truth)


def test_body_that_always_ends_early_is_pieced_together(proxy, truth):
    proxy.rule = lambda request, nth: end_early if is_segment(request) and nth < 3 else None
    assert np.array_equal(watch(proxy.master, 144).lumas, truth)
    assert any("If-Range" in headers for _, headers in proxy.requests)


@pytest.mark.parametrize("fault", FAULTS)
def test_segment_that_fails_on_one_rung_comes_from_another(proxy, fault):
    proxy.rule = lambda request, nth: FAULTS[fault] if "/144p/00002-" in request.path else None
    watched = watch(proxy.master)
    assert (len(watched.lumas), watched.sides[-1] < 144) == (72, True)
    assert watched.kinds & {"failover", "abandon"}


@pytest.mark.parametrize("path", ["/48p/", "/144p/"])
def test_whole_rung_may_be_missing(proxy, path):
    proxy.rule = lambda request, nth: answer(404) if path in request.path else None
    assert len(watch(proxy.master).lumas) == 72


@pytest.mark.parametrize("fault", ["reset", "503", "404", "noise"])
@pytest.mark.parametrize("index", range(3))
def test_segment_that_fails_on_every_rung_is_skipped(proxy, fault, index):
    proxy.rule = lambda request, nth: FAULTS[fault] if f"/0000{index}-" in request.path else None
    watched = watch(proxy.master)
    assert [round(24 * time_s) for time_s in watched.times_s] == [n for n in range(72) if n // 24 != index]
    assert [text[:18] for kind, text in watched.events if kind == "skip"] == [f"skipped segment {index}:"]


def test_damaged_segment_with_no_better_copy_shows_what_decodes(proxy, truth):
    proxy.rule = lambda request, nth: FLIPPED if "/00001-" in request.path else None
    watched = watch(proxy.master, 144)
    assert "damage" in watched.kinds
    assert np.array_equal(watched.lumas[:30] + watched.lumas[-24:], [*truth[:30], *truth[-24:]])


@pytest.mark.parametrize("kind", ["mpegts", "fmp4"])
def test_random_damage_to_another_packagers_segment_never_spreads(ffmpeg, clip, tmp_path, kind):
    playlist = tmp_path / "v.m3u8"
    video = "-s 96x54 -g 24 -threads 1 -x264-params cpu-independent=1"
    run_ffmpeg(f"-i {{}} {video} -f hls -hls_time 1 -hls_segment_type {kind} {{}}", clip, playlist)
    [victim], good = tmp_path.glob("v1.*"), watch(playlist).lumas
    whole = victim.read_bytes()
    for seed in range(20):
        dice, data = random.Random(seed), bytearray(whole)
        for _ in range(dice.choice([1, 10, 300])):
            data[int(len(data) * dice.random() ** 3)] = dice.randrange(256)
        victim.write_bytes(data[: dice.choice([len(data), dice.randrange(len(data))])])
        watched = watch(playlist)
        assert np.array_equal(watched.lumas[:24] + watched.lumas[-24:], good[:24] + good[-24:]), seed
        assert watched.times_s[-1] < 30, seed


def test_skip_is_said_and_logged_and_the_log_can_be_measured(proxy, clip, tmp_path, caplog):
    proxy.rule = lambda request, nth: NOISE if "/00001-" in request.path else None
    play(proxy.master, Settings(schedule="off"), headless=True, log=tmp_path / "log")
    assert caplog.text.count("skipped segment 1") == 1
    assert "skip" in {event.kind for event in read_log(tmp_path / "log").events}
    assert [segment["start_s"] for segment in measure(tmp_path / "log", clip, ["psnr"]).segments] == [0, 2]


@pytest.mark.parametrize(
    ("fault", "cause"), [("404", "404"), ("noise", "is damaged"), ("503", "503"), ("trickle", "trickles")]
)
def test_stream_with_no_good_segment_ends_in_an_error(proxy, fault, cause):
    proxy.rule = lambda request, nth: FAULTS[fault] if is_segment(request) else None
    with pytest.raises(UprezError, match=cause):
        watch(proxy.master, 144)


def test_outage_of_90_s_is_sat_out_and_loses_no_frame(proxy):
    began_s = []

    def outage(request, nth):
        if "/00001-" in request.path and not began_s:
            began_s.append(CLOCK.now_s())
        if began_s and (lasted_s := CLOCK.now_s() - began_s[0]) < 90:
            return (reset, answer(502), hang)[int(lasted_s) // 30]
        return None

    proxy.rule = outage
    watched = watch(proxy.master)
    assert [round(24 * time_s) for time_s in watched.times_s] == list(range(72))
    assert CLOCK.now_s() - began_s[0] >= 90
    assert "skip" not in watched.kinds


@pytest.mark.parametrize(("ladder", "frames", "rung"), [([72], 144, 72), ([48, 96], 168, None), ([96], 120, 72)])
def test_title_may_be_replaced_while_it_is_watched(tmp_path, ladder, frames, rung):
    old, new = (write_clip(tmp_path / f"{n}.mp4", count, (256, 144), seed=n) for n, count in enumerate((144, frames)))
    package(old, tmp_path / "library", "t", PackageSettings([72], 1))
    staged = package(new, tmp_path / "staged", "t", PackageSettings(ladder, 1))
    replaced = []

    def replace_once(request, nth):
        if "/00002-" in request.path and not replaced:
            replaced.append(package(new, tmp_path / "library", "t", PackageSettings(ladder, 1, force=True)))

    with Proxy(tmp_path / "library", replace_once) as proxy:
        watched = watch(f"{proxy.url}/t/master.m3u8", rung)
    assert [round(24 * time_s) for time_s in watched.times_s] == list(range(frames))
    assert np.array_equal(watched.lumas[-1], watch(staged, watched.sides[-1]).lumas[-1])
    assert "reload" in watched.kinds


async def endless(request, true):
    response = web.StreamResponse()
    await response.prepare(request)
    for _ in range(4096):
        await response.write(b"#" * 65536)
    return response


@pytest.mark.parametrize(
    ("path", "fault", "cause"),
    [
        ("master", endless, "limit of 16,777,216 bytes"),
        ("master", answer(200, gzip.compress(bytes(1 << 20)) * 300, **{"Content-Encoding": "gzip"}), "limit of 16,"),
        ("master", answer(200, b"#EXTM3U\n" + b"#EXTINF:1,\na\n" * 1_000_000), "limit of 300,000 lines"),
        ("master", answer(302, Location="master.m3u8"), "limit of 10 redirects"),
        ("master", answer(200, b"#EXTM3U\n#EXT-X-STREAM-INF:RESOLUTION=20000x20000\na"), "limit of 9,437,184 pixels"),
        ("index", answer(200, b"#EXTM3U\n#EXTINF:1,\n#EXT-X-BYTERANGE:999999999999\na"), "limit of 268,435,456 bytes"),
        ("init", endless, "limit of 16,777,216 bytes"),
    ],
    ids=range(7),
)
def test_stream_past_a_limit_is_refused_in_bounded_memory(proxy, path, fault, cause):
    proxy.rule = lambda request, nth: fault if path in request.path else None
    tracemalloc.start()
    try:
        with pytest.raises(UprezError, match=cause):
            watch(proxy.master, 144 if path != "master" else None)
        assert tracemalloc.get_traced_memory()[1] < 100 << 20
    finally:
        tracemalloc.stop()


def test_huge_segment_and_huge_picture_are_refused(ffmpeg, title, tmp_path):
    folder = shutil.copytree(title, tmp_path / "t")
    with next(folder.glob("48p/00000-*")).open("ab") as file:
        file.truncate(1 << 30)
    run_ffmpeg("-f lavfi -i color=size=8192x4320 -frames 1 -preset ultrafast -f hls {}", tmp_path / "big.m3u8")
    with Server(tmp_path) as server:
        with pytest.raises(UprezError, match="limit of 268,435,456 bytes"):
            watch(server.title_url("t"))
        with pytest.raises(UprezError, match="limit of 9,437,184 pixels"):
            watch(f"{server.url}/big.m3u8")
