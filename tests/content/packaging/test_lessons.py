"""Screens, slides and fixed cameras under a measured ladder."""

import io
from fractions import Fraction
from itertools import chain, islice

import av
import m3u8
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from footage import contents, ffprobe, run_ffmpeg, scene, uprez, write_clip
from uprez import PackageSettings, package
from uprez.lab.drawn_lesson import EDITOR_FROM_S, FPS, TABLE_FROM_S, lesson_frames
from uprez_content.codecs.writer import open_writer
from uprez_content.encode.changes import Signature
from uprez_content.encode.fragmenter import split_fragments
from uprez_content.encode.screens import Look, look_at
from uprez_content.encode.stills import EXACT, THIN
from uprez_content.media.frame import Frame
from uprez_content.media.probe import probe
from uprez_content.media.reader import constant_rate_frames
from uprez_content.packaging.plan.keyframes import KEY_BYTES_PER_DETAIL, SEEK_BYTES, lay_out
from uprez_content.packaging.plan.lesson import _sent_fps
from uprez_content.packaging.plan.scan import Scan
from uprez_content.quality.pixel import psnr
from uprez_content.title.manifest import Manifest
from uprez_content.title.rung import rung_ticks

SIZE = (640, 360)


def write(path, frames, audio=True):
    with open_writer(path, Fraction(FPS), with_audio=audio) as writer:
        for frame in frames:
            writer.write(frame)
            if audio:
                writer.write_audio(np.zeros((48_000 // FPS, 2), np.int16))
    return path


@pytest.fixture(scope="module")
def lesson(made_once):
    return made_once("lesson/lesson.mp4", lambda path: write(path, lesson_frames(SIZE)))


@pytest.fixture(scope="module")
def title(lesson, made_once):
    wanted = PackageSettings(rates=[45_000], codec="av1,h264", effort="fast")
    return made_once("lesson-library/lesson", lambda path: package(lesson, path.parent, settings=wanted))


def manifest_of(title):
    return Manifest.from_bytes((title / "title.json").read_bytes())


def segments_of(rung):
    return m3u8.load(str(rung / "index.m3u8")).segments


def on_screen(rung):
    frame = None
    return [frame := each or frame for each in rung_ticks(rung, Fraction(FPS))]


def test_lesson_keeps_its_size_sends_few_frames_and_has_keyframes_where_its_slides_change(title):
    for rung in manifest_of(title).rungs:
        segments = segments_of(title / rung.name)
        assert rung.size == SIZE
        assert np.cumsum([each.duration for each in segments]).tolist() == pytest.approx(
            [EDITOR_FROM_S, TABLE_FROM_S, 48]
        )
        assert len(set(on_screen(title / rung.name))) < 0.4 * 48 * FPS


def test_every_rung_shows_the_source_at_its_time(lesson, title):
    source = list(constant_rate_frames(probe(lesson)))
    for rung in manifest_of(title).rungs:
        shown = on_screen(title / rung.name)
        scores = [
            max(psnr(each.y, shown[at].y) for each in source[max(0, at - 3) : at + 1]) for at in range(0, len(shown), 7)
        ]
        assert min(scores) > 31


def test_rungs_share_their_audio_and_ffmpeg_plays_them(ffmpeg, title):
    master = m3u8.load(str(title / "master.m3u8"))
    assert {each.stream_info.audio for each in master.playlists} == {each.group_id for each in master.media}
    for variant in master.playlists:
        assert [each["codec_type"] for each in ffprobe(title / variant.uri)] == ["video"]
        assert run_ffmpeg("-v warning -i {} -fps_mode passthrough -f null -", title / variant.uri).stderr == b""
    heard = run_ffmpeg("-i {} -map 0:a:0 -ac 1 -f s16le -", title / "master.m3u8").stdout
    assert len(heard) / 96_000 == pytest.approx(48, abs=0.1)


def test_long_segments_begin_with_a_keyframe_and_hold_short_fragments(title):
    rung = title / manifest_of(title).rungs[0].name
    for segment in segments_of(rung):
        data = (rung / segment.uri).read_bytes()
        with av.open(io.BytesIO((rung / segment.init_section.uri).read_bytes() + data)) as container:
            packets = [(each.is_keyframe, each.size) for each in container.demux() if each.size]
        assert [is_keyframe for is_keyframe, _ in packets] == [True] + [False] * (len(packets) - 1)
        assert max(map(len, split_fragments(data))) < 8_000 + max(size for _, size in packets)


def test_lesson_takes_a_rate_that_no_film_could_and_repeats_on_any_workers(tmp_path):
    video = write(tmp_path / "in.mp4", islice(lesson_frames((320, 180)), 9 * FPS), audio=False)
    wanted = PackageSettings(rates=[5_000], effort="fast")
    first, second = package(video, tmp_path, "a", wanted), package(video, tmp_path, "b", wanted, jobs=2)
    assert manifest_of(first).rungs[0].average_bps < 5_000
    assert contents(first) == contents(second)


def test_film_inside_a_lesson_keeps_its_motion_and_short_segments(tmp_path):
    slides = list(islice(lesson_frames((320, 180)), 6 * FPS))
    film = [Frame.from_rgb(scene(3 * at, (320, 180))) for at in range(12 * FPS)]
    video = write(tmp_path / "in.mp4", chain(slides, film, slides), audio=False)
    title = package(video, tmp_path, settings=PackageSettings("auto", codec="av1", effort="fast", hints=False))
    lowest = title / manifest_of(title).rungs[0].name
    durations, shown = [each.duration for each in segments_of(lowest)], on_screen(lowest)
    assert (durations[0], durations[-1], max(durations) <= 10) == (6, 6, True)
    assert (len(set(shown[: 6 * FPS])) <= 6, len(set(shown[6 * FPS : 18 * FPS]))) == (True, 12 * FPS)


def test_no_rung_of_auto_is_dearer_than_its_source(ffmpeg, tmp_path):
    run_ffmpeg("-i {} -b:v 60k {}", write_clip(tmp_path / "fine.mp4", 96, (192, 108)), video := tmp_path / "in.mp4")
    rungs = manifest_of(package(video, tmp_path, settings=PackageSettings("auto", effort="fast", hints=False))).rungs
    assert max(rung.average_bps for rung in rungs) <= 8 * video.stat().st_size / 4
    assert len(rungs) <= 3


def test_default_ladder_warns_of_a_screen_that_it_blurs_and_of_nothing_else(lesson, clip, tmp_path):
    done = uprez("package", lesson, "-o", tmp_path, "--ladder", "90", "--no-hints")
    assert ("hard to read at 90p; --ladder auto" in done.stderr, "MB an hour" in done.stdout) == (True, True)
    assert "hard to read" not in uprez("package", clip, "-o", tmp_path, "--ladder", "90", "--no-hints").stderr


@pytest.mark.parametrize("sigma", [0, 3])
def test_screen_is_known_through_noise_and_a_scene_between_black_bars_is_none(sigma):
    random = np.random.default_rng(0)

    def is_screen(luma):
        later = luma.copy()
        later[160:190, 100:130] = 180
        pair = (np.clip(each + random.normal(0, sigma, luma.shape), 0, 255).astype(np.uint8) for each in (luma, later))
        return look_at(0, *(Signature(Frame.from_luma(each)) for each in pair)).is_screen

    barred = np.full((360, 640), 16, np.uint8)
    barred[110:250] = np.kron(random.integers(90, 115, (35, 160)), np.ones((4, 4)))
    barred[150:200, ::40] = 255
    assert (is_screen(next(lesson_frames(SIZE)).y), is_screen(barred)) == (True, False)


def looks(seconds, changes, key_bytes=20_000, moved=0.0, is_screen=True):
    """At 25 frames a second. `changes` has the share of the picture that is new at some looks."""
    detail = key_bytes / KEY_BYTES_PER_DETAIL
    return [Look(5 * at, moved, is_screen, detail, detail * changes.get(at, 0)) for at in range(5 * seconds)]


@settings(max_examples=25)
@given(st.integers(1, 400), st.dictionaries(st.integers(1, 2000), st.sampled_from([0.05, 0.3, 1.0]), max_size=30))
def test_lessons_segments_cover_it_and_last_at_most_a_minute(seconds, changes):
    layout = lay_out(Scan([], True, looks(seconds, changes)), 25 * seconds, Fraction(25), 10_000)
    assert [at for segment in layout.segments for at in segment] == list(range(25 * seconds))
    assert max(map(len, layout.segments)) <= min(60 * 25, layout.keyframe_interval - 1)


def test_keyframes_go_where_the_slide_changes_and_come_sooner_where_bytes_pile_up():
    def starts_s(changes):
        return [
            span.start / 25 for span in lay_out(Scan([], True, looks(110, changes)), 2750, Fraction(25), 36_000).spans
        ]

    assert starts_s({100: 0.05, 185: 1.0, 400: 1.0}) == [0, 37, 80]
    assert len(starts_s({})) == 2
    busy = starts_s(dict.fromkeys(range(5, 550, 5), 0.2))
    assert max(np.diff([*busy, 110])) * 4_000 + 20_000 <= 1.25 * SEEK_BYTES


def test_fixed_camera_gets_long_segments_by_its_rate_and_a_moving_one_does_not():
    def longest_s(moved, rate_bps):
        scan = Scan([], False, looks(120, {}, moved=moved, is_screen=False))
        return max(map(len, lay_out(scan, 3000, Fraction(25), rate_bps).segments)) / 25

    assert longest_s(0.1, 12_000) > 38 > longest_s(0.1, 28_000) > 20 > 10 >= longest_s(0.6, 12_000)


@pytest.mark.real_time
def test_lesson_demo_plays_the_lowest_rung_and_draws_it_beside_a_small_video(tmp_path):
    video = write(tmp_path / "in.mp4", islice(lesson_frames((320, 180)), 2 * FPS), audio=False)
    done = uprez("demo", video, "--lesson", "--headless", "-o", tmp_path / "demo")
    assert (done.returncode, "The lowest rung is 180p" in done.stdout) == (0, True), done.stderr
    assert (tmp_path / "demo/side-by-side.png").stat().st_size > 1000


def test_small_recording_spends_its_rate_on_its_small_letters(tmp_path):
    video = write(tmp_path / "in.mp4", islice(lesson_frames((480, 270)), 8 * FPS), audio=False)
    title = package(video, tmp_path, settings=PackageSettings("auto", codec="av1", hints=False))
    shown = on_screen(title / manifest_of(title).rungs[0].name)
    assert psnr(list(constant_rate_frames(probe(video)))[-1].y, shown[-1].y) > 38


def test_rung_that_keeps_the_sources_noise_is_budgeted_for_every_frame_of_a_still_slide():
    still = Scan([], True, [Look(tick, 0.0, True, 1000, 0) for tick in range(0, 300, 6)])
    assert (_sent_fps(still, THIN, 30), _sent_fps(still, EXACT, 30)) == (0.5, 30)
