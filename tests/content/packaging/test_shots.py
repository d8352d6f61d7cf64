"""Whole, edited titles: their cuts, their segments, and work that survives an interruption."""

import io
import json
import os
import signal
import subprocess
import time
from dataclasses import replace
from fractions import Fraction

import av
import m3u8
import numpy as np
import pytest

from footage import UPREZ, contents, ffprobe, run_ffmpeg, scene
from uprez import PackageSettings, Server, Settings, load_trace, measure, package, play, read_log, simulate
from uprez.cli.terminal import TimeLeft, left_text
from uprez_content.codecs.av1 import sequence_header
from uprez_content.codecs.families import AV1
from uprez_content.codecs.writer import open_writer
from uprez_content.encode.rung_encoder import VideoCoding
from uprez_content.media.frame import Frame
from uprez_content.media.video.picture_format import PictureFormat
from uprez_content.packaging.chunks import job
from uprez_content.packaging.plan.cuts import find_cuts, thumbnail
from uprez_content.title.hints import hints_from_bytes
from uprez_content.title.manifest import Manifest
from uprez_player.receive.abr import POLICIES

SIZE, FPS, SHOTS = (192, 108), 10, (25, 8, 9, 70, 38)
CUTS = np.cumsum(SHOTS)[:-1].tolist()
SETTINGS = PackageSettings(rates=[18_000, 32_000], codec="av1", effort="fast")
FLAGS = ["--rates", "18k,32k", "--codec", "av1", "--effort", "fast"]


def shot(seed, frames):
    return [scene(index, SIZE, seed) for index in range(frames)]


def cuts_in(pictures):
    return find_cuts([thumbnail(Frame.from_rgb(np.clip(each, 0, 255).astype(np.uint8))) for each in pictures], 25)


def write(path, pictures):
    with open_writer(path, Fraction(FPS)) as writer:
        for picture in pictures:
            writer.write(Frame.from_rgb(picture))
    return path


@pytest.fixture(scope="module")
def edited(made_once):
    pictures = [picture for seed, frames in enumerate(SHOTS) for picture in shot(seed, frames)]
    return made_once("edited/edited.mp4", lambda path: write(path, pictures))


@pytest.fixture(scope="module")
def title(edited, made_once):
    return made_once("edited-library/edited", lambda path: package(edited, path.parent, settings=SETTINGS))


def rungs_of(title):
    return Manifest.from_bytes((title / "title.json").read_bytes()).rungs


def files_of(rung):
    playlist = m3u8.load(str(rung / "index.m3u8"))
    return [(rung / part.uri).read_bytes() for part in (*playlist.segment_map, *playlist.segments)]


def test_cuts_are_found_and_flashes_fades_and_dissolves_are_not():
    first, second = shot(1, 40), shot(2, 40)
    assert cuts_in([*first, *second[:12], *shot(3, 20)]) == [40, 52]
    for length in (1, 3):
        for flash in (lambda picture: picture * 1.0 + 110, lambda picture: np.full_like(picture, 255)):
            assert cuts_in([flash(each) if 20 <= at < 20 + length else each for at, each in enumerate(first)]) == []
    out, back = np.clip(3 - np.arange(40) / 12, 0, 1), np.clip(np.arange(40) / 12, 0, 1)
    assert cuts_in([each * gain for each, gain in zip([*first, *second], [*out, *back], strict=True)]) == []
    assert cuts_in([a * gain + b * (1 - gain) for a, b, gain in zip(first, second, out, strict=True)]) == []


def test_every_rung_has_keyframes_on_the_cuts_and_short_shots_share_a_segment(title):
    for rung in rungs_of(title):
        init, *segments = files_of(title / rung.name)
        packets = [
            [p.is_keyframe for p in av.open(io.BytesIO(init + each)).demux(video=0) if p.size] for each in segments
        ]
        assert np.flatnonzero(np.concatenate(packets)).tolist() == [0, *CUTS]
        assert list(map(len, packets)) == [25, 87, 38]
        assert rung.average_bps == pytest.approx(rung.measured.target_bps, rel=0.1)


def test_ffmpeg_plays_it_without_a_word(ffmpeg, title):
    for rung in rungs_of(title):
        assert int(ffprobe(title / rung.name / "index.m3u8")[0]["nb_read_frames"]) == sum(SHOTS)
        assert run_ffmpeg("-v warning -i {} -f null -", title / rung.name / "index.m3u8").stderr == b""


def test_av1_configuration_is_that_of_the_keyframes(title):
    init, *segments = files_of(title / rungs_of(title)[0].name)
    packets = av.open(io.BytesIO(init + b"".join(segments))).demux(video=0)
    [header] = {sequence_header(bytes(packet)) for packet in packets if packet.is_keyframe}
    assert init[init.index(b"av1C") + 8 :].startswith(header)


def test_sequence_header_does_not_follow_the_crf():
    frame, headers = Frame.from_rgb(scene(0, (768, 432))), set()
    for crf in (30, 57, 58, 70):
        encoder = VideoCoding(AV1, "6", frame.size, PictureFormat(frame.size, 1), Fraction(30), 301).open(crf)
        headers.add(sequence_header([*encoder.encode(frame), *encoder.flush()][0].data))
        encoder.close()
    assert len(headers) == 1


def test_explicit_segment_length_keeps_its_grid_even_if_it_is_the_usual_one(edited, tmp_path):
    folder = package(edited, tmp_path, settings=replace(SETTINGS, segment_s=4.0, rates=[20_000], hints=False))
    assert [each.duration for each in m3u8.load(str(folder / rungs_of(folder)[0].name / "index.m3u8")).segments] == [
        4,
        4,
        4,
        3,
    ]


def test_black_opening_does_not_choose_the_size(tmp_path):
    pictures = shot(1, 20)
    videos = write(tmp_path / "a.mp4", pictures), write(tmp_path / "b.mp4", [0 * pictures[0]] * 90 + pictures)
    settings = replace(SETTINGS, rates=[60_000], hints=False)
    assert [rungs_of(package(video, tmp_path, settings=settings))[0].size for video in videos] == [SIZE] * 2


@pytest.mark.parametrize("abr", [*POLICIES, "optimal"])
def test_every_policy_plays_uneven_segments_with_the_hints(title, abr):
    [log] = simulate(title, [load_trace("2M")], [Settings(abr=abr, sr_fps=30, buffer_s=12)])
    assert (log.summary.frames_shown, log.summary.stall_s, log.events) == (sum(SHOTS), 0, [])
    assert [segment.frames for segment in log.segments] == [25, 87, 38]
    wanted = rungs_of(title)[0 if abr in ("page", "aware") else -1]  # by the hints, the two rungs look alike
    assert abr in ("buffer", "bola") or log.segments[-1].rung_name == wanted.name


@pytest.mark.real_time
def test_player_applies_each_shots_strength_and_the_log_rebuilds_it(title, edited, tmp_path):
    hints = hints_from_bytes(next(title.glob("hints-*")).read_bytes(), [3, 3])
    assert [first for first, _ in hints[0].strength] == [0, *CUTS]
    with Server(title.parent) as server:
        play(
            server.title_url("edited"),
            Settings(rung=rungs_of(title)[0].name),
            headless=True,
            log=tmp_path / "log",
            start_s=8,  # hints are fetched only in time that the buffer can spare
        )
        log = read_log(tmp_path / "log")
        assert log.segments[-1].batches[-1].strength == hints[0].strength[-1][1] != 64
        assert all(model.kernel for model in log.models.values())
        fitted = measure(log, edited, ["psnr"]).scores
        for batch in log.segments[-1].batches:
            batch.strength = 96 - batch.strength
        assert fitted["psnr"] > max(fitted["bicubic_psnr"], measure(log, edited, ["psnr"]).scores["psnr"])


def interrupt(video, library, how, flags=FLAGS):
    with subprocess.Popen([*UPREZ, "package", video, "-o", library, *flags], stderr=subprocess.PIPE) as process:
        while not any(path.read_bytes()[4:].partition(b"\n")[2] for path in library.glob(".*/*")):
            assert process.poll() is None
            time.sleep(0.02)
        process.send_signal(how)
        assert b"Traceback" not in process.communicate()[1]


@pytest.mark.parametrize("how", [signal.SIGINT, signal.SIGKILL], ids=lambda how: how.name)
def test_same_command_goes_on_from_the_finished_chunks_and_gives_the_same_bytes(
    edited, title, tmp_path, monkeypatch, how
):
    interrupt(edited, tmp_path, how)
    kept = {path.name for path in tmp_path.glob(".*/*")}
    damaged = next(path for path in tmp_path.glob(".*/*") if b"the video" not in path.read_bytes())
    damaged.write_bytes(damaged.read_bytes()[:-1])  # as a full disk leaves it
    written, put = set(), job.ResultStore.put
    monkeypatch.setattr(
        job.ResultStore, "put", lambda self, key, result: (written.add(self._path(key).name), put(self, key, result))
    )
    assert contents(package(edited, tmp_path, settings=SETTINGS)) == contents(title)
    assert damaged.name in written and len(kept & written) <= 4 < len(kept)
    assert [path.name for path in tmp_path.iterdir()] == ["edited"]


def test_changed_option_or_video_starts_afresh_and_says_so(tmp_path, caplog):
    def stop_late(stage, done, total):
        if done > 0.95:
            raise KeyboardInterrupt

    video, library = write(tmp_path / "a.mp4", shot(1, 12)), tmp_path / "library"
    for sides, seed in (([36], 1), ([54], 1), ([54], 2)):
        with pytest.raises(KeyboardInterrupt):
            package(write(video, shot(seed, 12)), library, settings=PackageSettings(sides), progress=stop_late)
    assert [message.partition(" changed since")[0] for message in caplog.messages] == ["an option", "the video"]


def test_chunks_of_one_video_on_several_processes_give_the_same_bytes_though_one_dies(edited, title, tmp_path):
    with subprocess.Popen(
        [*UPREZ, "package", edited, "-o", tmp_path, *FLAGS, "--jobs", "2", "--json"],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
    ) as process:
        while len(list(tmp_path.glob(".*/*"))) < 2:
            time.sleep(0.01)
        os.kill(
            int(subprocess.check_output(["pgrep", "-P", str(process.pid), "-f", "spawn_main"]).split()[0]),
            signal.SIGKILL,
        )
        printed, said = process.communicate()
    assert (json.loads(printed)["titles"][0]["frames"], "its work is done again" in said) == (sum(SHOTS), True)
    assert contents(tmp_path / "edited") == contents(title)


def test_one_bar_covers_the_whole_job_and_never_goes_back(edited, tmp_path):
    reports = []
    package(
        edited, tmp_path, settings=replace(SETTINGS, rates=[20_000]), progress=lambda *report: reports.append(report)
    )
    stages, shares, _ = zip(*reports, strict=True)
    assert (set(stages), list(shares), shares[-1]) == ({"Packaging edited.mp4"}, sorted(shares), pytest.approx(1))


def test_time_left_goes_by_the_pace_and_not_by_resumed_work():
    estimate = TimeLeft()
    texts = [left_text(estimate.left_s("a", 0.5 + second / 14_400 if second else 0, second)) for second in range(61)]
    assert (texts[0], texts[-1]) == ("", "1 h 59 min left")
