import logging
import os
import shutil
import signal
import socket
import subprocess
import time
from functools import partial

import pytest
from distributed import LocalCluster

from footage import UPREZ, assert_refused, contents, uprez, uprez_json, write_clip
from uprez import Settings, UprezError, load_trace, simulate
from uprez_content.system.progress import silent
from uprez_content.system.workers import Workers


@pytest.fixture(scope="module")
def cluster():
    with LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0") as running:
        yield running.scheduler_address


@pytest.fixture
def ways(cluster):
    return [], ["--jobs", 2], ["--cluster", cluster]


def test_batch_gives_the_same_titles_however_it_is_run(ways, tmp_path):
    names = [write_clip(tmp_path / f"{seed}.mp4", 30, (256, 144), audio_s=1, seed=seed).name for seed in range(3)]
    results = []
    for way in ways:
        printed = uprez_json("package", *names, "-o", "library", "--ladder", "48,96", *way, cwd=tmp_path)
        results.append((printed, contents(tmp_path / "library")))
        shutil.rmtree(tmp_path / "library")
    assert [title["name"] for title in results[0][0]["titles"]] == ["0", "1", "2"]
    assert results[1:] == [results[0]] * 2


def test_chunks_of_one_video_give_the_same_title_however_they_are_run(ways, tmp_path):
    video, results = write_clip(tmp_path / "a.mp4", 60, (96, 54), fps=6, audio_s=10), []
    for number, way in enumerate(ways):
        uprez_json(
            "package", video, "-o", tmp_path / str(number), "--rates", "45k", "--effort", "fast", "--codec", "av1", *way
        )
        results.append(contents(tmp_path / str(number)))
    assert results[1:] == [results[0]] * 2


def test_sweep_gives_the_same_logs_and_quality_however_it_is_run(ways, title, clip, tmp_path):
    sweep = "--trace", "3g", "100k", "--abr", "aware", "bola", "--sr-fps", 30, "--reference", clip, "--every", 24
    results = []
    for number, way in enumerate(ways):
        fresh = os.environ | {"UPREZ_CACHE": str(tmp_path / f"cache{number}")}
        printed = uprez_json("simulate", title, *sweep, "--log", "logs", *way, cwd=tmp_path, env=fresh)
        results.append((printed, contents(tmp_path / "logs")))
        shutil.rmtree(tmp_path / "logs")
    assert [run["vmaf"] > 0 for run in results[0][0]["runs"]] == [True] * 4
    assert results[1:] == [results[0]] * 2


def test_every_worker_acts_as_the_cpu_that_was_measured_here(cluster, title):
    first, *rest = (log.to_text() for log in simulate(title, [load_trace("1M")] * 4, [Settings()], cluster=cluster))
    assert rest == [first] * 3
    assert '"type":"model"' in first


def test_failure_in_a_worker_gets_one_line(ways, clip, tmp_path):
    shutil.copy(clip, tmp_path / "other.mp4")
    for way in ways[1:]:
        assert_refused(uprez("package", clip, tmp_path / "other.mp4", "-o", tmp_path / "l", "--crf", 99, *way), "CRF")
    assert_refused(uprez("package", clip, "-o", tmp_path, *ways[1], *ways[2]), "not both")


def test_dead_worker_and_absent_scheduler_are_named(clip, tmp_path):
    with pytest.raises(UprezError, match="a worker process died"):
        Workers(2).run([partial(os._exit, 1)] * 2, "", silent)
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        for address in (f"127.0.0.1:{unused.getsockname()[1]}", "127.0.0.1", "magic://127.0.0.1:1"):
            assert_refused(uprez("package", clip, "-o", tmp_path, "--cluster", address), "cannot reach a Dask")


@pytest.mark.parametrize("how", [signal.SIGINT, signal.SIGKILL])
def test_workers_stop_with_their_parent_and_leave_only_finished_chunks(long_clip, tmp_path, how):
    videos = [shutil.copy(long_clip, tmp_path / f"{name}.mp4") for name in "abc"]
    command = [
        *UPREZ,
        "package",
        *videos,
        "-o",
        tmp_path / "l",
        "--ladder",
        "72,100,120,144",
        "--fps",
        "60",
        "--jobs",
        "2",
    ]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        while len(list(tmp_path.glob("l/.*"))) < 2 and process.poll() is None:
            time.sleep(0.01)
        process.send_signal(how)
        assert "Traceback" not in process.communicate(timeout=60)[1]  # the workers hold the pipe until they end
    assert [path for path in (tmp_path / "l").iterdir() if not path.name.startswith(".uprez-resume-")] == []


def test_workers_warnings_come_back_under_their_labels(cluster, caplog):
    tasks = [partial(logging.getLogger("uprez_content.media").warning, "a track is left out")] * 2
    for workers in (Workers(2), Workers(cluster=cluster)):
        caplog.clear()
        workers.run(tasks, "", silent, ["a.mp4", "b.mp4"])
        said = sorted(record.message for record in caplog.records if record.name == "uprez_content.media")
        assert said == ["a.mp4: a track is left out", "b.mp4: a track is left out"]


def test_cluster_with_no_worker_says_that_it_waits(monkeypatch, caplog):
    monkeypatch.setattr("uprez_content.system.workers.WORKER_TIMEOUT_S", 0.2)
    with (
        LocalCluster(n_workers=0, host="127.0.0.1", dashboard_address="127.0.0.1:0") as empty,
        pytest.raises(UprezError, match="has had no worker"),
    ):
        Workers(cluster=empty.scheduler_address).run([int], "", silent)
    assert "has no worker yet" in caplog.text
