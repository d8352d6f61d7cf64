import json
import os
import shutil
import signal
import socket
import subprocess
import sys
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from footage import UPREZ, assert_refused, ffprobe, uprez, uprez_json
from networks import attach
from uprez import Server, Settings, load_trace, play, read_log
from uprez_content.networks.catalog import load_model
from uprez_content.title.manifest import Attachment, Manifest, TitleModel
from uprez_player.receive import http
from uprez_server.link.trace import Period, Trace

pytestmark = pytest.mark.real_time


def due(summary):
    return summary.frames_shown + summary.frames_dropped


def test_headless_play_runs_in_real_time_and_logs_every_segment(url, title, tmp_path):
    started = time.monotonic()
    result = uprez_json("play", url, "--headless", "--log", tmp_path / "log.jsonl")
    assert time.monotonic() - started > 3
    assert result["frames_shown"] + result["frames_dropped"] == 72
    assert result["frames_enhanced"] > 0
    assert result["switches"] >= 1
    lines = [json.loads(line) for line in (tmp_path / "log.jsonl").read_text().splitlines()]
    assert (lines[0]["version"], lines[-1]) == (1, {"type": "summary", **result})
    segments = [line for line in lines if line["type"] == "segment"]
    assert [segment["rung"] for segment in segments][::2] == [48, 144]
    for segment in segments:
        assert segment["bytes"] == (title / "/".join(segment["uri"].split("/")[-2:])).stat().st_size
        assert [batch["frames"] for batch in segment["batches"]] == [10, 10, 4]
        assert min(batch["corners"] for batch in segment["batches"]) > 0
    assert 0 < result["bytes"] - sum(segment["bytes"] for segment in segments) < 6000


def test_paper_schedule_leaves_the_first_segment_and_takes_the_most_corners(url, tmp_path):
    play(url, Settings(rung=72, schedule="corners", batch_frames=6, sr_fps=3.75), headless=True, log=tmp_path / "log")
    first, *rest = read_log(tmp_path / "log").segments
    assert first.frames_enhanced == 0
    assert any(segment.frames_enhanced for segment in rest)
    for segment in rest:
        ranked = [batch.treatment for batch in sorted(segment.batches, key=lambda batch: -batch.corners)]
        assert ranked == sorted(ranked, reverse=True)
        assert ranked[-1] == "bicubic"


def test_late_batch_is_shown_by_bicubic(url):
    summary = play(url, Settings(rung=144, schedule="corners", sr_fps=0.05), headless=True)
    assert (due(summary), summary.frames_enhanced, summary.stall_s) == (72, 0, 0)


def test_thin_link_stalls_and_loses_no_frame(title):
    top_bps = Manifest.from_bytes((title / "title.json").read_bytes()).rungs[-1].average_bps
    with Server(title.parent, trace=load_trace(f"{top_bps // 1600}k")) as server:
        summary = play(server.title_url("clip"), Settings(rung=144, schedule="off"), headless=True)
    assert (due(summary), summary.frames_enhanced) == (72, 0)
    assert summary.stall_s > 0.5
    assert summary.startup_s > 1


def test_receiver_pauses_while_the_buffer_is_full(url, tmp_path):
    play(url, Settings(rung=48, schedule="off", buffer_s=1), headless=True, log=tmp_path / "log")
    segments = read_log(tmp_path / "log").segments
    assert max(segment.buffer_s for segment in segments) <= 2.5
    assert segments[2].requested_s >= segments[0].played_s + 0.45


def test_server_that_restarts_is_retried(title, tmp_path):
    servers = [Server(title.parent)]
    url, port = servers[0].title_url("clip"), int(servers[0].url.rpartition(":")[2])

    def restart(stage, now_s, total_s):
        if now_s < 0.9:
            if now_s > 0.1:
                servers[0].close()
        elif len(servers) == 1:
            servers.append(Server(title.parent, port=port))

    summary = play(url, Settings(rung=48, buffer_s=1), headless=True, log=tmp_path / "log", progress=restart)
    servers[-1].close()
    assert due(summary) == 72
    assert "retry" in {event.kind for event in read_log(tmp_path / "log").events}


def test_download_that_goes_silent_resumes_where_it_stopped(title, tmp_path, monkeypatch):
    monkeypatch.setattr(http, "SILENCE_TIMEOUT_S", 0.3)
    segments = sum(path.stat().st_size for path in title.glob("144p/*.m*4*"))
    rate_bps = 8 * segments
    with Server(
        title.parent, trace=Trace("gaps", [Period(0.7, rate_bps), Period(1, 0), Period(60, rate_bps)])
    ) as server:
        summary = play(
            server.title_url("clip"), Settings(rung=144, title_extras=False), headless=True, log=tmp_path / "log"
        )
    assert due(summary) == 72
    assert "retry" in {event.kind for event in read_log(tmp_path / "log").events}
    assert 0 < summary.bytes - segments < 1000


def test_recording_has_every_frame_at_one_size_with_sound(ffmpeg, url, tmp_path):
    play(url, headless=True, record=tmp_path / "shown.mp4")
    video, audio = ffprobe(tmp_path / "shown.mp4")
    assert (video["nb_read_frames"], video["width"], video["height"], video["r_frame_rate"]) == (
        "72",
        1024,
        576,
        "24/1",
    )
    assert float(audio["duration"]) == pytest.approx(3, abs=0.05)


def test_small_window_gets_x2(url):
    summary = play(url, Settings(rung=144, window=(512, 288)), headless=True)
    assert summary.frames_by_model
    assert all(name.endswith("-x2") for name in summary.frames_by_model)


def test_bad_title_weights_and_hints_are_dropped_with_a_warning(title, tmp_path):
    folder = shutil.copytree(title, tmp_path / "t")
    small = load_model("small")
    broken = replace(small, arrays=small.arrays | {"bias1": small.arrays["bias1"] + np.inf})
    files = [
        attach(folder, "shape", ".uprez", load_model("small-x2").to_bytes()),
        attach(folder, "inf", ".uprez", broken.to_bytes()),
        replace(attach(folder, "hash", ".uprez", small.to_bytes()), sha256="0" * 64),
        replace(attach(folder, "huge", ".uprez", small.to_bytes()), size_bytes=1 << 40),
        replace(attach(folder, "liar", ".uprez", small.to_bytes()), size_bytes=100),
        Attachment("gone.uprez", 100, ""),
    ]
    hints = attach(folder, "hints", ".json", b'{"version": 1, "rungs": [{"gain": [NaN]}]}')
    manifest = Manifest.from_bytes((folder / "title.json").read_bytes())
    manifest = replace(manifest, hints=hints, models=tuple(TitleModel("small", 1, file) for file in files))
    (folder / "title.json").write_bytes(manifest.to_bytes())
    with Server(tmp_path) as server:
        done = uprez("play", server.title_url("t"), "--headless", "--json")
    result = json.loads(done.stdout)
    assert result["frames_enhanced"] > 0
    assert not any(name.startswith("title:") for name in result["frames_by_model"])
    causes = ["shape is not", "not finite", "hash", "limit of 8,388,608", "limit of 100 ", "404", "hints are damaged"]
    assert [cause for cause in causes if cause not in done.stderr] == []


@pytest.mark.parametrize(
    ("path", "options", "cause"),
    [
        ("/nothing/master.m3u8", [], "404"),
        ("/", [], "not an HLS playlist: it is a web page"),
        ("/clip/master.m3u8", ["--rung", "999"], "it has 48p, 72p, 144p"),
        ("/clip/master.m3u8", ["--abr", "magic"], "no ABR policy named"),
        ("/clip/master.m3u8", ["--model", "magic"], "no model named"),
        ("/clip/master.m3u8", ["--record", "out.gif"], "must end in"),
    ],
)
def test_bad_request_gets_one_line_and_keeps_the_earlier_log(server, tmp_path, path, options, cause):
    earlier = (Path(__file__).parents[1] / "released" / "session.jsonl").read_text()
    (tmp_path / "log").write_text(earlier)
    assert_refused(uprez("play", server.url + path, "--headless", "--log", tmp_path / "log", *options), cause)
    assert (tmp_path / "log").read_text() == earlier


def test_dead_server_gets_one_line():
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        assert_refused(uprez("play", f"http://127.0.0.1:{unused.getsockname()[1]}/m.m3u8"), "Connection refused")


def test_ctrl_c_ends_playback_and_leaves_a_whole_log_and_recording(long_title, tmp_path):
    log = tmp_path / "log.jsonl"
    with Server(long_title.parent) as server:
        command = [*UPREZ, "play", server.title_url("long"), "--headless", "--log", log, "--record", tmp_path / "r.y4m"]
        with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
            while process.poll() is None and not (log.exists() and '"segment"' in log.read_text()):
                time.sleep(0.05)
            process.send_signal(signal.SIGINT)
            assert process.communicate(timeout=20)[1].endswith("uprez: interrupted\n")
    assert process.returncode == 130
    assert 20 <= due(read_log(log).summary) < 600
    assert (tmp_path / "r.y4m").stat().st_size > 20 * 1024 * 576


def test_demo_runs_without_torch_or_an_ffmpeg_program(clip, tmp_path):
    program = "import sys; sys.modules['torch'] = sys.modules['onnx'] = None; from uprez.cli import main; main()"
    environment = os.environ | {"PATH": "", "DISPLAY": "", "WAYLAND_DISPLAY": ""}
    done = subprocess.run(
        [sys.executable, "-c", program, "demo", clip], capture_output=True, text=True, cwd=tmp_path, env=environment
    )
    assert done.returncode == 0, done.stderr
    assert "a gain of +" in done.stdout
    assert [path.suffix for path in sorted(tmp_path.glob("uprez-demo/*.*"))] == [".html", ".jsonl", ".png"]
