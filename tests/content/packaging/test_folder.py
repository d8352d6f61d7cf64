"""A folder of videos, and the subtitle files beside them."""

import json
import shutil
import threading
from urllib.request import urlopen

import m3u8
import pytest

from footage import uprez, write_clip
from shows import until
from uprez import Library, PackageSettings, Server, package
from uprez_content.packaging import folder as folders
from uprez_content.system.workers import Workers

SRT = "1\n00:00:00,000 --> 00:00:00,100\nHello\n"
SMALL = PackageSettings([36], hints=False)


@pytest.fixture
def video(tmp_path):
    return write_clip(tmp_path / "v.mp4", 4, (64, 36))


def test_subfolders_become_collections_done_work_is_skipped_and_a_bad_file_fails_alone(video, tmp_path):
    source, library = tmp_path / "in", tmp_path / "in/library"
    names = ["a.mkv", "a.mp4", "Course/Lesson 10.mp4", "Course/Lesson 2.mp4", "Course/face.mp4"]
    for name in names:
        (source / name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(video, source / name)
    (source / "0 bad.avi").write_text("not a video")
    (source / "notes.doc").touch()

    def run():
        done = uprez("package", source, "-o", library, "--ladder", 36, "--no-hints", "--json")
        result = json.loads(done.stdout)
        assert done.returncode == 1 and len(result["failed"]) == 1 and "notes.doc" in done.stderr
        return [each["name"] for each in result["titles"]]

    assert run() == ["a.mkv", "a.mp4", "Lesson 10", "Lesson 2", "face.mp4"]
    (source / "Course/Lesson 2.fr.srt").write_text(SRT)
    assert run() == ["Lesson 2"]
    with Server(library) as server:
        whole, course = (urlopen(f"{server.url}/{path}").read().decode() for path in ("", "Course"))
    assert whole.index("a.mkv") < whole.index("Lesson 2") < whole.index("Lesson 10")
    assert "Lesson 2" in course and "a.mkv" not in course


def test_subtitle_files_beside_a_video_are_taken_and_a_bad_one_is_named(video, tmp_path, caplog):
    shutil.copy(video, tmp_path / "v.2.mp4")
    for name in ("v.en.srt", "v.en.hi.srt", "V.fr.forced.SRT", "v.2.de.srt", "video.it.srt"):
        (tmp_path / name).write_text(SRT)
    (tmp_path / "v.es.srt").write_text("empty")
    media = m3u8.load(str(package(video, tmp_path / "library", None, SMALL) / "master.m3u8")).media
    assert [(each.language, each.forced, "describes-music" in (each.characteristics or "")) for each in media] == [
        *(("fr", "YES", False), ("en", "NO", True), ("en", "NO", False))
    ]
    assert "v.es.srt" in caplog.text


def test_watched_file_is_packaged_once_it_has_stopped_growing(video, tmp_path, monkeypatch):
    (source := tmp_path / "in").mkdir()
    data, polls = video.read_bytes(), []

    class Ticks(threading.Event):
        def wait(self, timeout):
            polls.append(timeout)
            if len(polls) <= 12:
                (source / "v.mp4").write_bytes(data[: len(data) * len(polls) // 12])
            if len(polls) == 30:
                self.set()

    monkeypatch.setattr(folders, "time", type("Clock", (), {"monotonic": lambda: sum(polls)}))
    job = folders.FolderJob(source, Library(tmp_path / "library"), SMALL, Workers())
    assert [(outcome.status, len(polls)) for outcome in job.watch(Ticks())] == [("done", 17)]


def test_watched_video_gets_a_quick_rung_while_anothers_ladder_is_made_and_the_next_run_finishes_both(
    video, tmp_path, monkeypatch
):
    (source := tmp_path / "in").mkdir()
    (source / "a.mp4").write_bytes(video.read_bytes())
    library, package_as = Library(tmp_path / "library"), folders.package_as

    def interrupted_ladder(video, library, name, settings, *rest):
        if settings.is_quick:
            return package_as(video, library, name, settings, *rest)
        write_clip(tmp_path / "b.mp4", 12, (128, 72), seed=5).rename(source / "b.mp4")
        until(lambda: library.find("b"))
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        for name, value in (("package_as", interrupted_ladder), ("SETTLE_S", 0), ("POLL_S", 0.05)):
            patch.setattr(folders, name, value)
        list(folders.FolderJob(source, library, SMALL, Workers()).watch(threading.Event()))
    assert [(title.name, title.manifest.fps) for title in library.titles()] == [("a", 15), ("b", 15)]
    assert [each.status for each in folders.FolderJob(source, library, SMALL, Workers()).run()] == ["done", "done"]
    assert [title.record.source.is_quick for title in library.titles()] == [False, False]


def test_auto_ladder_adds_h264_for_other_devices_and_a_title_without_gets_a_warning(tmp_path, caplog):
    video = write_clip(tmp_path / "v.mp4", 12, (192, 108))
    title = package(video, tmp_path, "auto", PackageSettings("auto", effort="fast"))
    codecs = [each.stream_info.codecs[:4] for each in m3u8.load(str(title / "master.m3u8")).playlists]
    assert (codecs[0], codecs[-1]) == ("avc1", "av01")
    assert "iPhone" not in caplog.text
    package(video, tmp_path, "av1", PackageSettings([36], codec="av1", hints=False))
    assert "iPhone" in caplog.text
