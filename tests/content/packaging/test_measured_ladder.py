import json
import os
from fractions import Fraction

import av
import m3u8
import numpy as np
import pytest
from click.testing import CliRunner

from footage import contents, ffprobe, run_ffmpeg, write_clip
from uprez import PackageSettings, UprezError, package
from uprez.cli.package import command
from uprez_content.codecs.audio import AAC, OPUS, AudioEncoder
from uprez_content.codecs.encoder import THREADS
from uprez_content.codecs.families import AV1
from uprez_content.encode.ladder import measured_fps
from uprez_content.encode.rung_encoder import VideoCoding
from uprez_content.media.audio.samples import SAMPLE_RATE, Resampler
from uprez_content.media.probe import probe
from uprez_content.title.manifest import Manifest
from uprez_player.decode.segment import open_segment

SIZE = (128, 72)


@pytest.fixture(scope="module")
def source(tmp_path_factory):
    return write_clip(tmp_path_factory.mktemp("source") / "in.mp4", 60, SIZE, audio_s=2.5)


@pytest.fixture(scope="module")
def measured(source):
    """The title, and its rungs as `--json` gives them."""
    flags = "--rates 70k,48k --codec av1,h264 --segment 1 --effort fast --json"
    done = CliRunner().invoke(command, [str(source), "-o", str(source.parent), *flags.split()], catch_exceptions=False)
    return source.parent / "in", json.loads(done.stdout)["titles"][0]["rungs"]


def segments(folder):
    playlist = m3u8.load(str(folder / "index.m3u8"))
    init = (folder / playlist.segment_map[0].uri).read_bytes()
    return [open_segment(init + (folder / segment.uri).read_bytes()) for segment in playlist.segments]


def rungs_of(title):
    return Manifest.from_bytes((title / "title.json").read_bytes()).rungs


def test_rungs_that_share_a_size_have_names_of_their_own_and_land_on_their_rates(measured):
    title, rungs = measured
    assert [rung["name"] for rung in rungs] == ["72p-48k", "72p-70k", "72p-48k-h264", "72p-70k-h264"]
    for rung in rungs:
        rate_bps = 8 * sum(file.stat().st_size for file in (title / rung["name"]).glob("*.m4s")) / 2.5
        assert 0.8 < rate_bps / rung["target_bps"] < 1.05
    assert rungs[0]["vmaf_neg"] < rungs[1]["vmaf_neg"]
    assert rungs[2]["vmaf_neg"] < min(rungs[0]["vmaf_neg"], rungs[3]["vmaf_neg"])


def test_ffmpeg_finds_in_every_rung_what_the_master_says(ffmpeg, measured):
    title, _ = measured
    for variant in m3u8.load(str(title / "master.m3u8")).playlists:
        video, audio = ffprobe(title / variant.uri)
        codecs = {
            ("av1", "opus"): f"av01.0.{video['level']:02d}M.08,opus",
            ("h264", "aac"): f"avc1.6400{video['level']:02x},mp4a.40.2",
        }
        assert variant.stream_info.codecs == codecs[video["codec_name"], audio["codec_name"]]
        assert (int(video["nb_read_frames"]), video["color_primaries"]) == (60, "smpte170m")
        assert run_ffmpeg("-v warning -i {} -f null -", title / variant.uri).stderr == b""


def test_segments_of_both_families_decode_alone_on_one_grid_and_have_hints(measured):
    title, rungs = measured
    hints = json.loads(next(title.glob("hints-*.json")).read_text())["rungs"]
    for rung, hint in zip(rungs, hints, strict=True):
        times = [[round(24 * time_s) for time_s, _ in part.frames()] for part in segments(title / rung["name"])]
        assert times == [list(range(2, 26)), list(range(26, 50)), list(range(50, 62))]
        assert hint["segment_bytes"] == [file.stat().st_size for file in sorted((title / rung["name"]).glob("*.m4s"))]


def test_flash_and_beep_stay_together_in_av1_and_opus(ffmpeg, tmp_path):
    picture = r"-f lavfi -i color=size=128x72:rate=25:duration=1.6,geq=lum=16+200*gte(T\,1.2):cb=128:cr=128"
    run_ffmpeg(f"{picture} -f lavfi -i sine=duration=0.4,adelay=1200 {{}}", tmp_path / "sync.mp4")
    settings = PackageSettings([72], 1, hints=False, codec="av1")
    master = package(tmp_path / "sync.mp4", tmp_path, "title", settings) / "master.m3u8"
    luma = np.frombuffer(run_ffmpeg("-i {} -s 2x2 -pix_fmt gray -f rawvideo -", master).stdout, np.uint8)[::4]
    audio = np.frombuffer(run_ffmpeg("-i {} -ac 1 -f s16le -", master).stdout, np.int16)
    assert np.argmax(luma > 100) == 30
    assert np.argmax(np.abs(audio) > 1000) / SAMPLE_RATE == pytest.approx(1.2, abs=0.005)


@pytest.mark.parametrize("codec", [OPUS, AAC], ids=["opus", "aac"])
def test_switch_between_the_lowest_and_highest_audio_rates_does_not_click(codec):
    tone = np.repeat(12_000 * np.sin(np.arange(SAMPLE_RATE) * 2 * np.pi * 440 / SAMPLE_RATE), 2).reshape(-1, 2)
    encoders = [AudioEncoder(codec, codec.rate_for(total_bps)) for total_bps in (40_000, 600_000)]
    low, high = (encoder.encode(tone.astype(np.int16)) for encoder in encoders)
    assert sum(len(packet.data) for packet in high) > 1.8 * sum(len(packet.data) for packet in low)
    [configuration] = {encoder.stream.codec_context.extradata for encoder in encoders}

    def steepest_step(packets):
        decoder, resampler = av.CodecContext.create(codec.encoder.removeprefix("lib"), "r"), Resampler()
        decoder.extradata = configuration
        heard = np.concatenate([resampler.convert(f) for p in packets for f in decoder.decode(av.Packet(p.data))])
        return np.abs(np.diff(heard[4800:, 0].astype(int))).max()

    third = len(low) // 3
    switched = [*low[:third], *high[third : 2 * third], *low[2 * third :]]
    assert steepest_step(switched) < 1.2 * max(steepest_step(low), steepest_step(high))


def test_auto_leaves_out_rungs_that_look_no_better_and_halves_a_high_frame_rate(tmp_path, capfd):
    video = write_clip(tmp_path / "in.mp4", 30, (64, 36), fps=60)
    title = package(video, tmp_path, settings=PackageSettings("auto", hints=False, effort="fast"))
    scores = [rung.measured.vmaf_neg for rung in rungs_of(title) if rung.codecs.startswith("av01")]
    assert 1 <= len(scores) < 4
    assert scores == sorted(set(scores))
    assert [len(list(part.frames())) for part in segments(title / rungs_of(title)[0].name)] == [15]
    assert capfd.readouterr().err == ""


def test_bytes_that_silent_audio_leaves_go_to_the_video(ffmpeg, tmp_path):
    run_ffmpeg("-f lavfi -i testsrc2=size=128x72:d=2 -f lavfi -i anullsrc=d=2 {}", tmp_path / "in.mp4")
    title = package(tmp_path / "in.mp4", tmp_path, settings=PackageSettings(rates=[36_000], hints=False, effort="fast"))
    assert rungs_of(title)[0].average_bps == pytest.approx(36_000 - 2_800, rel=0.09)  # less the init segment


def test_only_a_frame_rate_whose_half_is_smooth_is_halved():
    rates = [30, 40, Fraction(48000, 1001), 50, Fraction(60000, 1001), 120]
    assert [measured_fps(Fraction(rate)) for rate in rates] == [30, 40, rates[2] / 2, 25, rates[4] / 2, 30]


@pytest.mark.parametrize(
    "fields", [{"ladder": [36], "codec": "av1"}, {"rates": [40_000], "effort": "fast"}], ids=["sizes", "rates"]
)
def test_same_video_gives_the_same_av1_bytes(tmp_path, fields):
    video, settings = write_clip(tmp_path / "in.mp4", 10, (64, 38)), PackageSettings(hints=False, **fields)
    assert contents(package(video, tmp_path, "a", settings)) == contents(package(video, tmp_path, "b", settings))


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"rates": [15_000, 100_000]}, "15 kbit/s is too low for in.mp4: in av1 it needs at least 23k"),
        ({"rates": [30_000], "codec": "h264"}, "too low.*audio takes 24k"),
    ],
)
def test_rate_that_is_too_low_is_refused_with_the_rate_needed_and_leaves_nothing(source, tmp_path, fields, cause):
    with pytest.raises(UprezError, match=cause):
        package(source, tmp_path, None, PackageSettings(**fields))
    assert [path for path in tmp_path.rglob("*") if path.is_file()] == []


def test_what_cannot_be_encoded_is_refused_before_any_work(source, tmp_path):
    fields, cause = {"codec": "av1", "fps": 500}, "up to 240 frames a second"
    stages = []
    with pytest.raises(UprezError, match=cause):
        package(source, tmp_path / "library", None, PackageSettings(**fields), lambda *report: stages.append(report))
    assert (stages, list(tmp_path.iterdir())) == ([], [])


def test_build_without_the_encoder_is_refused_before_any_work(source, tmp_path, monkeypatch):
    monkeypatch.setattr(av, "codecs_available", av.codecs_available - {"libsvtav1"})
    with pytest.raises(UprezError, match="PyAV has no libsvtav1"):
        package(source, tmp_path / "library", settings=PackageSettings("auto"))
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"fps": 0}, "from 0.01 to 1000"),
        ({"segment_s": float("nan")}, "from 0.1 to 600"),
        ({"segment_s": 60, "ladder": "auto"}, "from 0.1 to 30"),
        ({"crf": 60}, "from 1 to 51"),
        ({"crf": 71, "codec": "av1"}, "from 1 to 70"),
        ({"crf": 30, "rates": [60_000]}, "cannot go with --crf"),
        ({"ladder": [144], "rates": [60_000]}, "cannot go with --ladder"),
        ({"ladder": "144"}, "one or more rungs"),
        ({"ladder": [8]}, "from 16 to 4320"),
        ({"rates": "60k"}, "must be a list"),
        ({"rates": [-1]}, "above 0"),
        ({"codec": "vp9"}, "h264, av1 or av1,h264"),
        ({"effort": "most"}, "fast, normal, best"),
        ({"tune_s": -1}, "at least 0"),
    ],
)
def test_settings_name_the_limit(fields, cause):
    with pytest.raises(UprezError, match=cause):
        PackageSettings(**fields)


@pytest.mark.skipif(not THREADS.is_dir() or os.geteuid(), reason="SVT-AV1 takes that priority only as root on Linux")
def test_svt_av1_leaves_no_thread_with_real_time_priority(source):
    info = probe(source)
    encoder = VideoCoding(AV1, "8", SIZE, info.picture_format, info.fps, 24).open(40)
    policies = {os.sched_getscheduler(int(thread.name)) for thread in THREADS.iterdir()}
    encoder.close()
    assert os.SCHED_FIFO not in policies


def test_chosen_audio_track_and_subtitles_are_carried_and_the_other_track_is_warned_of(ffmpeg, tmp_path, caplog):
    tracks = "-f lavfi -i color=size=64x36:d=1 -f lavfi -i anullsrc=d=1 -f lavfi -i sine=d=1 -map 0 -map 1 -map 2"
    run_ffmpeg(f"{tracks} -metadata:s:a:1 language=fra {{}}", tmp_path / "in.mkv")
    (tmp_path / "in.de.srt").write_text("1\n00:00:00,100 --> 00:00:00,900\nHallo\n")
    settings = PackageSettings([36], hints=False, audio="fr", subtitles=[tmp_path / "in.de.srt"])
    title = package(tmp_path / "in.mkv", tmp_path, settings=settings)
    master = m3u8.load(str(title / "master.m3u8"))
    assert (master.media[0].language, master.playlists[0].stream_info.subtitles) == ("de", master.media[0].group_id)
    assert np.frombuffer(run_ffmpeg("-i {} -f s16le -", title / "36p/index.m3u8").stdout, np.int16).max() > 1000
    assert "audio track 1" in caplog.text
