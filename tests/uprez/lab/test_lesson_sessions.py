"""Simulating, playing, measuring and enhancing what has long frames, separate audio or audio alone."""

from fractions import Fraction
from itertools import accumulate, chain, pairwise

import numpy as np
import pytest
from PIL import Image

from footage import assert_refused, scene, shared, uprez
from long_frames import write_long_frames
from origin import watch
from uprez import QualityTable, Server, Settings, compare, enhance, measure, play, read_log, simulate
from uprez.lab import rebuild
from uprez.lab.qoe import mean_quality
from uprez.lab.report import report
from uprez.lab.simulated_cpu import SimulatedCpu
from uprez.lab.title import Title
from uprez.lab.virtual_receiver import VirtualReceiver
from uprez_content.codecs.writer import open_writer
from uprez_content.media.frame import Frame
from uprez_content.media.probe import probe
from uprez_content.media.reader import constant_rate_frames, timed_frames
from uprez_content.media.scale import enlarged, resize
from uprez_content.quality.pixel import psnr
from uprez_content.title.rung import rung_frames
from uprez_server.link.trace import constant

FPS, SIZE = 25, (128, 72)
SHORT = [[20, 1, 1, 3], [1, 1, 30, 2, 16]]
LONG = [[50, 25, 25, *[50] * 28], [50] * 4, [100, *[50] * 28]]
SETTINGS = Settings(sr_fps=30, threads=1)


@pytest.fixture(scope="module")
def short(made_once):
    return made_once("lessons/short", lambda path: write_long_frames(path, SHORT, most_bytes=300))


@pytest.fixture(scope="module")
def long(made_once):
    return made_once("lessons/long", lambda path: write_long_frames(path, LONG, sizes=[(64, 36), SIZE]))


@pytest.fixture(scope="module")
def talk(made_once):
    def write(path):
        write_long_frames(path, [[50]], sizes=())
        Image.fromarray(scene(0, (161, 91))).save(path / "poster.jpg")

    return made_once("lessons/talk", write)


@pytest.fixture(scope="module")
def source(tmp_path_factory):
    """It moves on under the long frames, so a frame that lasts scores worse the longer it does."""
    with open_writer(path := tmp_path_factory.mktemp("source") / "source.y4m", Fraction(FPS)) as writer:
        for tick in range(sum(chain(*SHORT))):
            writer.write(Frame.from_rgb(scene(tick, SIZE)))
    return path


def bytes_of(title, pattern):
    return sum(path.stat().st_size for path in title.glob(pattern))


def rate_bps(title):
    return Title(title).master.rungs[0].rate_bps


def psnr_by_tick(title, source):
    shown = [resize(enlarged(frame, 4), SIZE) for frame in rung_frames(title / "72p")]
    on_screen = (frame for frame, ticks in zip(shown, chain(*SHORT), strict=True) for _ in range(ticks))
    return [psnr(a.y, b.y) for a, b in zip(constant_rate_frames(probe(source)), on_screen, strict=True)]


def test_long_frame_is_scored_for_as_long_as_it_lasts(short, source, monkeypatch):
    monkeypatch.setattr(rebuild, "HELD_BYTES", 1)
    [log] = simulate(short, "1M", SETTINGS, QualityTable(source, ["psnr"], every=1))
    assert [segment.ticks for segment in log.segments] == SHORT
    scores = measure(log, source, ["psnr"]).scores
    assert scores["bicubic_psnr"] == pytest.approx(np.mean(psnr_by_tick(short, source)))
    assert mean_quality(log) == pytest.approx(scores, abs=1e-4)
    assert scores["psnr"] != scores["bicubic_psnr"]


@pytest.mark.real_time
def test_session_from_inside_a_long_frame_is_logged_measured_recorded_and_reported(short, source, tmp_path):
    with Server(short.parent, trace=constant(2e5)) as server:
        play(server.title_url("short"), headless=True, log=tmp_path / "log", record=tmp_path / "r.mp4", start_s=0.4)
    log, recorded = read_log(tmp_path / "log"), probe(tmp_path / "r.mp4")
    assert [(each.first_tick, each.ticks) for each in log.segments] == [(10, [10, 1, 1, 3]), (0, SHORT[1])]
    assert sum(each.audio_bytes for each in log.segments) == pytest.approx(bytes_of(short, "audio/*.m4s"), rel=0.1)
    if not log.summary.frames_dropped:
        expected = np.mean(psnr_by_tick(short, source)[10:])
        assert measure(log, source, ["psnr"]).scores["bicubic_psnr"] == pytest.approx(expected)
    assert (recorded.frame_times_s * FPS).round().tolist() == [0, 10, 11, 12, 15, 16, 17, 47, 49]
    assert (recorded.duration_s, recorded.audio_tracks[0].end_s) == pytest.approx((2.6, 2.6), abs=0.05)
    report({"log": log}, tmp_path / "report.html")


def test_simulated_lesson_starts_before_its_first_segment_is_whole_and_counts_its_audio(long):
    [log] = simulate(long, constant(4 * rate_bps(long)), SETTINGS)
    first = log.segments[0]
    whole_s = 8 * (first.bytes + first.audio_bytes) / (4 * rate_bps(long))
    assert (first.played_s < whole_s / 5, log.summary.stall_s) == (True, 0)
    assert sum(each.audio_bytes for each in log.segments) == bytes_of(long, "audio/*.m4s")
    assert log.summary.bytes > sum(each.bytes + each.audio_bytes for each in log.segments)
    assert log.summary.frames_enhanced >= log.summary.frames_shown - 2
    assert max(batch.frames for each in log.segments for batch in each.batches) == 2


@pytest.mark.parametrize("abr", ["page", "throughput", "buffer", "bola", "mpc", "optimal"])
@pytest.mark.parametrize("share", [0.5, 1.4])
def test_lesson_stalls_only_on_a_link_below_its_rate_and_its_times_add_up(long, abr, share):
    [log] = simulate(long, constant(share * rate_bps(long)), Settings(abr, schedule="off"))
    assert (log.summary.stall_s > 0) == (share < 1)
    for earlier, later in pairwise(log.segments):
        assert (
            0 <= later.played_s - earlier.played_s - earlier.duration_s + 0.01 <= earlier.stall_s + later.stall_s + 0.02
        )


def test_blind_first_minute_is_fetched_again_from_a_higher_rung_if_the_link_proves_fast(long):
    def first(link_bps, abr="page"):
        return simulate(long, constant(link_bps), Settings(abr, schedule="off"))[0].segments[0]

    assert (first(1e7).rung, first(1e7, "bola").rung, first(2 * rate_bps(long)).rung) == (72, 36, 36)
    assert 0 < first(1e7).wasted_bytes < first(1e7).bytes / 5
    with Server(long.parent) as server:
        watched = watch(server.title_url("long"), abr="page")
    assert [luma.shape[0] for luma in watched.lumas[:31]] == [72] * 31
    assert [kind for kind, _ in watched.events] == ["abandon"]


def test_simulated_seek_waits_only_for_the_fragments_before_its_time(tmp_path):
    long = write_long_frames(tmp_path / "silent", LONG, audio=False)

    def wait_s(time_s):
        planner = SimulatedCpu.measure([]).planner(SETTINGS)
        receiver = VirtualReceiver(Title(long), constant(4 * rate_bps(long)), SETTINGS, planner)
        receiver.run()
        return receiver.seek(time_s, 1)[0]

    assert wait_s(70) < wait_s(120) / 2


def test_other_peoples_separate_audio_is_simulated_with_its_bytes():
    [log] = simulate(shared("hls/ts-ladder-alt-audio"), "2M", Settings(schedule="off"))
    assert all(each.audio_bytes for each in log.segments[:-1])


def test_audio_alone_is_simulated_and_reported_but_has_nothing_to_measure(talk, source, tmp_path):
    [log] = simulate(talk, "100k", SETTINGS)
    (tmp_path / "log").write_text(log.to_text())
    assert (log.summary.frames_shown, log.summary.stall_s) == (0, 0)
    assert sum(each.duration_s for each in read_log(tmp_path / "log").segments) == pytest.approx(2, abs=0.1)
    report({"log": log}, tmp_path / "report.html")
    assert_refused(uprez("measure", tmp_path / "log", "--reference", source), "audio alone")


@pytest.mark.real_time
def test_audio_alone_plays_under_its_poster(talk, tmp_path):
    summary = play(talk, headless=True, log=tmp_path / "log", record=tmp_path / "r.mp4")
    recorded = probe(tmp_path / "r.mp4")
    assert (summary.frames_shown, read_log(tmp_path / "log").header.audio_only) == (0, True)
    assert recorded.audio_tracks[0].end_s == pytest.approx(2, abs=0.1)
    *_, (_, last) = timed_frames(recorded)
    assert psnr(resize(last, (160, 90)).y, Frame.from_rgb(scene(0, (161, 91))[:90, :160]).y) > 25


@pytest.mark.parametrize("codec", ["av1", "h264"])
@pytest.mark.parametrize("suffix", [".mp4", ".mkv"])
def test_enhance_keeps_the_times_of_long_frames_and_compare_holds_them(tmp_path, codec, suffix):
    ticks = [50, 1, 1, 1, 1, 2, 3, 300, 1, 1, 1, 1, 7, 40]
    rung = write_long_frames(tmp_path / "t", [ticks], codec, [(64, 36)], audio=False) / "36p"
    (video := tmp_path / "v.mp4").write_bytes(
        next(rung.glob("init*")).read_bytes() + min(rung.glob("*.m4s")).read_bytes()
    )
    enhance(video, tmp_path / f"out{suffix}")
    *starts, end = accumulate(ticks, initial=0)
    out = probe(tmp_path / f"out{suffix}")
    assert ((out.frame_times_s * FPS).round().tolist(), round(out.duration_s * FPS)) == (starts, end)
    with open_writer(tmp_path / "held.mp4", Fraction(FPS)) as writer:
        for frame, count in zip(rung_frames(rung), ticks, strict=True):
            for _ in range(count):
                writer.write(frame)
    result = compare(tmp_path / "held.mp4", video, ["psnr"])
    assert (result.frames, result.scores["psnr"] > 40) == (end, True)
