"""What other systems, and the libraries' other versions, do differently."""

import os
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import av
import onnxruntime
import pytest

from footage import assert_refused, run_ffmpeg, uprez, write_clip
from uprez import PackageSettings, Server, UprezError, package, play
from uprez_content.media.probe import probe
from uprez_content.system import onnx_graph
from uprez_player.receive.hls.parser import parse_playlist

BROKEN = "import uprez.cli as c, uprez_content.networks.catalog as m; m.load_model = None; c.main()"


def test_unforeseen_error_is_one_line_with_the_versions():
    command = [sys.executable, "-c", BROKEN, "models"]
    done = subprocess.run(command, capture_output=True, text=True)
    assert_refused(done, f"Python {sys.version.split()[0]}, PyAV {av.__version__}; run again with UPREZ_TRACEBACK=1")
    done = subprocess.run(command, capture_output=True, text=True, env=os.environ | {"UPREZ_TRACEBACK": "1"})
    assert "Traceback" in done.stderr


def test_japanese_name_is_printed_where_the_output_is_cp1252(tmp_path):
    video = write_clip(tmp_path / "動画.mp4", 4, (64, 36))
    done = uprez("package", video, "-o", tmp_path, "--ladder", 36, env=os.environ | {"PYTHONIOENCODING": "cp1252"})
    assert (done.returncode, "\\u52d5\\u753b" in done.stdout) == (0, True)


def test_address_given_as_a_file_is_named_as_it_was_typed(tmp_path):
    assert_refused(uprez("package", "rtsp://camera.invalid/a", "-o", tmp_path), "rtsp://camera.invalid/a")
    with pytest.raises(UprezError, match=r"https://videos\.invalid/a\.mp4"):
        package("https://videos.invalid/a.mp4", tmp_path)


def test_roi_says_that_torch_is_missing_before_it_downloads(clip, tmp_path):
    code = "import sys, uprez.cli as c; sys.modules['torch'] = None; c.main()"
    offline = os.environ | {"UPREZ_CACHE": str(tmp_path / "cache"), "PIP_NO_INDEX": "1", "UV_OFFLINE": "1"}
    command = [sys.executable, "-c", code, "roi", clip, "-o", tmp_path]
    assert_refused(subprocess.run(command, capture_output=True, text=True, env=offline), "[train]")
    assert not [path for path in tmp_path.rglob("*") if path.is_file()]


def test_tags_that_are_not_utf8_do_not_stop_a_file(ffmpeg, tmp_path):
    run_ffmpeg("-f lavfi -i color=s=64x36:d=0.2 -metadata title=XXXX -metadata:s:v title=XXXX {}", tmp_path / "a.mkv")
    (tmp_path / "a.mkv").write_bytes((tmp_path / "a.mkv").read_bytes().replace(b"XXXX", b"K\xf6ln"))
    assert probe(tmp_path / "a.mkv").frames == 5
    assert uprez("enhance", tmp_path / "a.mkv", "-o", tmp_path / "b.mkv").returncode == 0


def test_subtitle_title_that_looks_like_a_variable_stays_text(ffmpeg, tmp_path):
    (tmp_path / "a.srt").write_text("1\n00:00:00,000 --> 00:00:00,400\nHi\n")
    tracks = "-f lavfi -i color=s=64x36:d=0.5 -i {} -metadata:s:s title={$cost} {}"
    run_ffmpeg(tracks, tmp_path / "a.srt", tmp_path / "a.mkv")
    master = (package(tmp_path / "a.mkv", tmp_path, settings=PackageSettings([36])) / "master.m3u8").read_text()
    assert "{$" not in master
    for text in (master, master.replace("\N{WORD JOINER}", "")):  # the second is as 0.2 wrote it
        assert "{$cost}" in repr(parse_playlist(text.encode(), "http://127.0.0.1/master.m3u8"))
    with Server(tmp_path) as server:
        assert play(server.title_url("a"), headless=True).bytes > 0


@pytest.mark.filterwarnings("ignore:Specified provider")
def test_direct_ml_never_runs_one_session_twice_at_once(monkeypatch):
    running, overlaps = threading.Lock(), []

    def run(*arguments):
        overlaps.append(running.locked())
        with running:
            time.sleep(0.02)

    monkeypatch.setattr(onnxruntime, "get_available_providers", lambda: [onnx_graph.DIRECT_ML])
    monkeypatch.setattr(onnx_graph.Session, "__init__", lambda *arguments, **options: None)
    monkeypatch.setattr(onnx_graph.Session, "run", run)
    session = onnx_graph.open_session(b"", 1)
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(session.run, range(8)))
    assert overlaps == [False] * 8
