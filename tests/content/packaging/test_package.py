import errno
import itertools
import json
import resource
import signal
import subprocess
import time
from dataclasses import replace
from fractions import Fraction
from functools import partial

import m3u8
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from footage import UPREZ, assert_refused, contents, ffprobe, run_ffmpeg, uprez, write_clip
from uprez import PackageSettings, package
from uprez_content.encode.ladder import parse_ladder, plan_ladder
from uprez_content.system.errors import InputError
from uprez_content.system.partials import partial_folder
from uprez_content.title.writer import TitleWriter
from uprez_player.decode.segment import ContainerSegment, open_segment

QUICK = PackageSettings([72], hints=False)


def rungs(title):
    for variant in m3u8.load(str(title / "master.m3u8")).playlists:
        yield variant, (title / variant.uri).parent, m3u8.load(str(title / variant.uri))


def test_ffmpeg_decodes_every_rung_over_http_as_the_master_describes_it(ffmpeg, title, server):
    for variant, _, _ in rungs(title):
        video, audio = ffprobe(f"{server.url}/clip/{variant.uri}")
        assert int(video["nb_read_frames"]) == 72
        assert (video["width"], video["height"]) == variant.stream_info.resolution
        assert variant.stream_info.codecs == f"avc1.6400{video['level']:02x},mp4a.40.2"
        assert (video["profile"], audio["profile"], variant.stream_info.frame_rate) == ("High", "LC", 24)
        assert float(audio["start_time"]) == pytest.approx(float(video["start_time"]), abs=0.001)


def test_bandwidths_are_those_of_the_files(title):
    for variant, folder, playlist in rungs(title):
        rates = [8 * (folder / segment.uri).stat().st_size / segment.duration for segment in playlist.segments]
        assert variant.stream_info.bandwidth == pytest.approx(max(rates), abs=1)
        assert variant.stream_info.average_bandwidth == pytest.approx(np.mean(rates), abs=1)


def test_every_segment_decodes_alone_on_the_same_grid(title):
    grids = []
    for _, folder, playlist in rungs(title):
        init = (folder / playlist.segment_map[0].uri).read_bytes()
        parts = [ContainerSegment(init + (folder / segment.uri).read_bytes()) for segment in playlist.segments]
        grids.append([(round(part.origin_s - parts[0].origin_s, 6), len(list(part.frames()))) for part in parts])
    assert grids == [[(0, 24), (1, 24), (2, 24)]] * 3


def test_flash_and_beep_stay_together(ffmpeg, tmp_path):
    picture = r"-f lavfi -i color=size=128x72:rate=25:duration=3,geq=lum=16+200*gte(T\,2):cb=128:cr=128"
    run_ffmpeg(f"{picture} -f lavfi -i sine=duration=1,adelay=2000 {{}}", tmp_path / "sync.mp4")
    master = package(tmp_path / "sync.mp4", tmp_path, "title", PackageSettings([72], 1, hints=False)) / "master.m3u8"
    luma = np.frombuffer(run_ffmpeg("-i {} -s 2x2 -pix_fmt gray -f rawvideo -", master).stdout, np.uint8)[::4]
    audio = np.frombuffer(run_ffmpeg("-i {} -ac 1 -f s16le -", master).stdout, np.int16)
    assert np.argmax(luma > 100) == 50
    assert np.argmax(np.abs(audio) > 500) / 48000 == pytest.approx(2, abs=0.005)


@given(st.integers(1, 2000), st.integers(1, 2000), st.lists(st.integers(16, 1080), min_size=1, max_size=5))
def test_rungs_are_even_keep_the_shape_and_never_enlarge(half_width, half_height, sides):
    source = 2 * half_width, 2 * half_height
    plans = plan_ladder(source, Fraction(30), sides)
    assert len({plan.name for plan in plans}) == len(plans) > 0
    for plan in plans:
        for side, source_side in zip(plan.size, source, strict=True):
            assert side % 2 == 0
            assert side <= source_side
            assert abs(side - source_side * min(plan.size) / min(source)) <= 1


def test_portrait_rungs_are_named_by_their_short_side():
    sizes = [plan.size for plan in plan_ladder((720, 1280), Fraction(30), parse_ladder(" 270p; 144,180 "))]
    assert sizes == [(144, 256), (180, 320), (270, 480)]


def test_title_is_replaced_only_with_force_and_keeps_what_else_it_holds(clip, tmp_path):
    folder = package(clip, tmp_path, "t", QUICK)
    (folder / "notes.txt").write_text("mine")
    before = contents(folder)
    assert_refused(uprez("package", clip, "-o", tmp_path, "--name", "t"), "--force")
    assert contents(folder) == before
    assert uprez("package", clip, "-o", tmp_path, "--name", "t", "--ladder", "48", "--force").returncode == 0
    assert (folder / "notes.txt").read_text() == "mine"
    assert [path.name for path in folder.glob("*p")] == ["48p"]
    assert [path.name for path in tmp_path.iterdir()] == ["t"]


def test_force_never_replaces_a_folder_that_is_no_title(clip, tmp_path):
    (tmp_path / "photos").mkdir()
    (tmp_path / "photos" / "cat.jpg").write_text("cat")
    with pytest.raises(InputError, match="not an uprez title"):
        package(clip, tmp_path, "photos", PackageSettings(force=True))


@pytest.mark.parametrize("name", ["", "..", "../out", "a//b", ".hidden", "a\nb", "face"])
def test_unusable_name_is_refused(clip, tmp_path, name):
    with pytest.raises(InputError, match="cannot name a title"):
        package(clip, tmp_path, name)


@pytest.mark.parametrize("how", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
def test_interrupted_package_leaves_the_earlier_title_whole(clip, long_clip, tmp_path, how):
    before = contents(package(clip, tmp_path, "t", QUICK))
    command = [*UPREZ, "package", long_clip, "-o", tmp_path, "--name", "t", "--force", "--ladder", "72,100,120,144"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        while not list(tmp_path.glob(".*/*"))[1:] and process.poll() is None:
            time.sleep(0.01)
        process.send_signal(how)
        said = [line for line in process.communicate(timeout=20)[1].splitlines() if line and not line.endswith("%")]
    assert (process.returncode, said) == ((-how, []) if how == signal.SIGKILL else (130, ["uprez: interrupted"]))
    assert contents(tmp_path / "t") == before
    assert len(list(tmp_path.glob(".uprez-resume-*"))) == 1  # the finished chunks, which the next run clears up
    package(clip, tmp_path, "t", replace(QUICK, force=True))
    assert [path.name for path in tmp_path.iterdir()] == ["t"]


def test_disk_that_takes_no_more_leaves_the_earlier_title_whole(clip, tmp_path):
    before = contents(package(clip, tmp_path, "t", QUICK))
    limit = partial(resource.setrlimit, resource.RLIMIT_FSIZE, (5000, 5000))
    done = uprez("package", clip, "-o", tmp_path, "--name", "t", "--force", "--no-hints", preexec_fn=limit)
    assert_refused(done, "too large")
    assert contents(tmp_path / "t") == before


def test_work_in_progress_is_not_swept_away(clip, tmp_path):
    with partial_folder(tmp_path) as busy:
        (busy / "file").write_text("half")
        package(clip, tmp_path, "t", QUICK)
        assert (busy / "file").read_text() == "half"


@pytest.mark.parametrize("fault", [KeyboardInterrupt(), OSError(errno.ENOSPC, "No space left on device")], ids=repr)
@pytest.mark.parametrize("at_file", range(3))
def test_fault_while_any_file_is_written_comes_out_as_itself(tmp_path, monkeypatch, capfd, fault, at_file):
    source, write, count = write_clip(tmp_path / "in.mp4", 48, (128, 72)), TitleWriter.write, itertools.count()

    def failing(*arguments):
        if next(count) == at_file:
            raise fault
        return write(*arguments)

    monkeypatch.setattr(TitleWriter, "write", failing)
    with pytest.raises(type(fault)):
        package(source, tmp_path / "library", "t", PackageSettings([72], segment_s=1))
    assert [path.name.rpartition("-")[0] for path in (tmp_path / "library").iterdir()] == [".uprez-resume"]
    assert capfd.readouterr().err == ""


@pytest.mark.parametrize(("data", "cause"), [(None, "no such file"), (b"", "is empty"), (b"<p>hi" * 99, "not a video")])
def test_bad_video_gets_one_line_and_leaves_nothing(tmp_path, data, cause):
    if data is not None:
        (tmp_path / "in.mp4").write_bytes(data)
    assert_refused(uprez("package", tmp_path / "in.mp4", "-o", tmp_path / "library"), cause)
    assert not (tmp_path / "library").exists()


@pytest.mark.parametrize("side", [96, 136])
def test_same_video_gives_the_same_bytes(tmp_path, side):
    source, settings = write_clip(tmp_path / "in.mp4", 60, (256, 144)), PackageSettings([side], 1, hints=False)
    first, *rest = (contents(package(source, tmp_path / "library", name, settings)) for name in "abc")
    assert rest == [first, first]


def test_hints_hold_the_true_sizes_and_a_real_gain(title):
    hints = json.loads(next(title.glob("hints-*.json")).read_text())["rungs"]
    for hint, (_, folder, playlist) in zip(hints, rungs(title), strict=True):
        assert hint["segment_bytes"] == [(folder / segment.uri).stat().st_size for segment in playlist.segments]
        assert len(hint["gain"]) == 8
    assert min(hints[1]["gain"]) > 10
    assert hints[0]["vmaf"] < hints[1]["vmaf"] < hints[1]["vmaf_enhanced"]


def test_one_silent_frame_smaller_than_every_rung_is_a_title(tmp_path):
    folder = package(write_clip(tmp_path / "one.mp4", frames=1, size=(32, 24)), tmp_path / "library")
    [(variant, _, playlist)] = rungs(folder)
    assert (variant.stream_info.resolution, len(playlist.segments)) == ((32, 24), 1)
    assert "mp4a" not in variant.stream_info.codecs


def test_segment_with_thousands_of_packets_is_written_whole(tmp_path):
    clip = write_clip(tmp_path / "short.mp4", frames=2, size=(32, 32), audio_s=0.05)
    folder = package(clip, tmp_path, "long", PackageSettings([32], hints=False, fps=0.01))
    [segment], [init] = folder.glob("32p/*.m4s"), folder.glob("32p/init*")
    opened = open_segment(init.read_bytes() + segment.read_bytes())
    assert len(list(opened.frames())) == 1
    assert len(opened.audio.packets) == pytest.approx(100 * 48_000 / 1024, abs=1)
