"""Whole shows, with FFmpeg and MediaMTX as the other side."""

import contextlib
import json
import re
import resource
import shutil
import signal
import socket
import subprocess
from functools import partial
from itertools import pairwise
from urllib.error import HTTPError
from urllib.request import urlopen

import av
import m3u8
import numpy as np
import pytest

from footage import UPREZ, ffprobe, uprez, uprez_json, write_clip
from numbered import beeps_s, number_of, numbered
from origin import watch
from shows import until
from uprez import Server, measure, play, read_log
from uprez.lab.report import report
from uprez_content.title.manifest import Manifest

pytestmark = [pytest.mark.waiting, pytest.mark.usefixtures("ffmpeg")]

SMALL = ["--ladder", "36,72", "--latency", "low"]


@pytest.fixture(scope="module")
def video(made_once):
    return made_once("live/in.mp4", lambda path: write_clip(path, 100, (128, 72), 10, audio_s=10))


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as spare:
        return spare.getsockname()[1]


def manifest(title):
    path = title / "title.json"
    return Manifest.from_bytes(path.read_bytes()) if (title / "master.m3u8").exists() else None


def state(title):
    return (found := manifest(title)) and found.live and found.live.state


@contextlib.contextmanager
def running(*command, **options):
    with subprocess.Popen(list(map(str, command)), stdout=-1, stderr=-2, text=True, **options) as process:
        try:
            yield process
        finally:
            process.kill()


def ended(show):
    show.send_signal(signal.SIGINT)
    said = show.communicate(timeout=60)[0]
    assert show.returncode == 0, said
    return said


def publishing(video, url, form="flv"):
    return running(
        *["ffmpeg", "-nostdin", "-v", "error", "-re", "-stream_loop", "-1", "-i"],
        video,
        *["-c:v", "libx264", "-g", "10", "-bf", "0", "-tune", "zerolatency", "-c:a", "aac", "-f"],
        form,
        url,
    )


@pytest.mark.parametrize("codec", ["h264", "av1"])
def test_piped_show_becomes_a_title_with_every_frame_and_its_audio_in_step(tmp_path, codec):
    command = [*UPREZ, "live", "-", "-o", tmp_path, "--record", "--ladder", "32", "--latency", "low", "--codec", codec]
    subprocess.run(command, input=numbered(range(110)), check=True, capture_output=True, timeout=200)
    watched = watch(str(tmp_path / "live"))
    assert [number_of(luma) for luma in watched.lumas] == pytest.approx(range(110), abs=1)
    assert beeps_s(watched.audio) == pytest.approx(watched.times_s[5::10], abs=0.045)
    assert manifest(tmp_path / "live").live is None
    assert not [*tmp_path.rglob("p*.m4s"), *tmp_path.rglob(".*")]


def test_window_is_kept_and_older_segments_are_deleted(tmp_path):
    source = [
        "ffmpeg",
        "-v",
        "error",
        "-f",
        "lavfi",
        "-i",
        "testsrc2=s=64x36:r=5:d=120",
        "-c:v",
        "mpeg2video",
        "-r",
        "5",
        "-strict",
        "-1",
        "-f",
        "nut",
        "-",
    ]
    data = subprocess.run(source, capture_output=True, check=True).stdout
    subprocess.run([*UPREZ, "live", "-", "-o", tmp_path, "--ladder", "36", "--window", "20"], input=data, check=True)
    playlist = m3u8.load(str(tmp_path / "live/36p/index.m3u8"))
    assert 20 <= sum(segment.duration for segment in playlist.segments) < 25
    assert {path.name for path in tmp_path.rglob("*.m4s")} == {segment.uri for segment in playlist.segments}


def test_rtmp_takes_one_publisher_with_the_key_and_waits_when_it_is_away(video, tmp_path):
    url, title = f"rtmp://127.0.0.1:{(port := free_port())}/live", tmp_path / "live"
    with running(*UPREZ, "live", "--listen", port, "--key", "s3cret", "-o", tmp_path, "--record", *SMALL) as show:
        assert "OBS" in show.stdout.readline()
        with publishing(video, f"{url}/s3cret") as first:
            until(lambda: state(title) == "on")
            for key in ("wrong", "s3cret"):
                with publishing(video, f"{url}/{key}") as other:
                    assert other.wait(60) != 0
            assert first.poll() is None
        until(lambda: state(title) == "away")
        with publishing(write_clip(tmp_path / "other.mp4", 30, (96, 96), 10), f"{url}/s3cret"):
            until(lambda: state(title) == "on")
        said = ended(show)
    assert "key is wrong" in said and "s3cret" not in said
    assert not any(b"s3cret" in path.read_bytes() for path in title.rglob("*.*"))
    times_s = watch(str(title), 72).times_s
    assert times_s[-1] - times_s[0] == pytest.approx(manifest(title).duration_s, abs=0.3)


@pytest.mark.parametrize("encoder", ["libx265", "libsvtav1"])
def test_enhanced_rtmp_brings_hevc_and_av1(tmp_path, encoder):
    with running(
        *UPREZ, "live", "--listen", port := free_port(), "--key", "k", "-o", tmp_path, "--record", *SMALL
    ) as show:
        show.stdout.readline()
        with av.open(f"rtmp://127.0.0.1:{port}/live/k", "w", "flv") as sink:
            stream = sink.add_stream(
                encoder, 25, {"x265-params": "log-level=none", "svtav1-params": "lp=1"}, width=128, height=72
            )
            for level in range(60):
                planes = np.full((108, 128), 128, np.uint8)
                planes[:72] = 20 + 2 * level
                sink.mux(stream.encode(av.VideoFrame.from_ndarray(planes, "yuv420p")))
            sink.mux(stream.encode(None))
        until(lambda: state(tmp_path / "live") == "away")
        ended(show)
    assert [number_of(luma) for luma in watch(str(tmp_path / "live"), 72).lumas[:60]] == pytest.approx(range(60), abs=1)


@pytest.mark.skipif(not shutil.which("mediamtx"), reason="needs MediaMTX")
def test_srt_comes_through_mediamtx_as_rtsp_with_a_password_that_stays_secret(video, tmp_path, monkeypatch):
    rtsp, srt = free_port(), free_port()
    users = [{"user": "any", "permissions": [{"action": "publish"}]}]
    users += [{"user": "me", "pass": "s3cret", "permissions": [{"action": "read"}]}]
    settings = {"rtspAddress": f"127.0.0.1:{rtsp}", "rtspTransports": ["tcp"], "srtAddress": f"127.0.0.1:{srt}"}
    settings |= {"rtmp": False, "hls": False, "webrtc": False, "authInternalUsers": users, "paths": {"cam": {}}}
    (tmp_path / "mediamtx.yml").write_text(json.dumps(settings))
    monkeypatch.setenv("UPREZ_SOURCE", f"rtsp://me:s3cret@127.0.0.1:{rtsp}/cam")
    with running("mediamtx", tmp_path / "mediamtx.yml", cwd=tmp_path) as relay:
        next(line for line in relay.stdout if "[SRT]" in line)
        with (
            running(*UPREZ, "live", "-o", tmp_path / "library", "--record", *SMALL) as show,
            publishing(video, f"srt://127.0.0.1:{srt}?streamid=publish:cam&pkt_size=1316", "mpegts"),
        ):
            until(lambda: (found := manifest(tmp_path / "library/live")) and found.frames >= 40)
            assert "s3cret" not in ended(show)
    assert [each["codec_type"] for each in ffprobe(tmp_path / "library/live/72p/index.m3u8")] == ["video", "audio"]


def test_recording_goes_on_after_a_kill_and_a_full_disk(video, tmp_path):
    command, title = ["live", video, "--loop", "-o", tmp_path, "--record", "--no-hints", *SMALL], tmp_path / "live"
    with running(*UPREZ, *command):
        until(lambda: (found := manifest(title)) and found.frames >= 40)
    before = m3u8.load(str(title / "72p/index.m3u8")).segments[0].uri
    full = uprez(*command, preexec_fn=partial(resource.setrlimit, resource.RLIMIT_FSIZE, (2000, 2000)))
    assert full.returncode == 1 and "same command goes on" in full.stderr
    with running(*UPREZ, *command) as show:
        until(lambda: manifest(title).frames >= 80)
        assert "going on" in ended(show)
    assert m3u8.load(str(title / "72p/index.m3u8")).segments[0].uri == before
    times_s = watch(str(title), 72).times_s
    assert len(times_s) == manifest(title).frames
    assert [later - earlier for earlier, later in pairwise(times_s)] == pytest.approx(
        [0.1] * (len(times_s) - 1), abs=1e-3
    )


@pytest.mark.real_time
def test_viewer_follows_the_parts_and_the_recording_can_be_measured(video, tmp_path):
    with running(*UPREZ, "live", video, "-o", tmp_path, "--record", *SMALL), Server(tmp_path) as server:
        until(lambda: state(tmp_path / "live"))
        assert b">Live<" in urlopen(server.url).read()
        rung = f"{server.url}/live/72p/index.m3u8"
        assert "EXT-X-PART" not in (tmp_path / "live/72p/index.m3u8").read_text()
        name, sequence, part = re.search(r'HINT.*"(p(\d+)\.(\d+)-.*)"', urlopen(rung).read().decode()).groups()
        held = urlopen(f"{rung}?_HLS_msn={int(sequence)}&_HLS_part={int(part)}").read().decode()
        assert re.search(f'PART:.*"{name}"', held)
        with pytest.raises(HTTPError, match="400"):
            urlopen(f"{rung}?_HLS_msn=99")
        summary = play(server.page_url("live"), headless=True, log=tmp_path / "log.jsonl")
    log = read_log(tmp_path / "log.jsonl")
    assert summary.frames_shown + summary.frames_dropped > 30
    assert 0 < min(segment.delay_s for segment in log.segments if segment.delay_s is not None) < 6
    assert measure(log, video, ["psnr"]).scores["psnr"] > 24
    report({"show": log}, tmp_path / "report.html")


def test_roi_from_a_live_source_is_a_variant_that_its_page_address_plays(tmp_path):
    done = subprocess.run(
        [*UPREZ, "roi", "-", "--preset", "live", "-o", tmp_path, "--name", "cam"],
        input=numbered(range(40), size=(128, 96)),
        capture_output=True,
    )
    if b"download" in done.stderr and done.returncode:
        pytest.skip("needs the detector's weights")
    assert done.returncode == 0, done.stderr
    with Server(tmp_path) as server:
        played = uprez_json("play", server.page_url("cam"), "--headless")
    assert played["frames_shown"] + played["frames_dropped"] == 40
