"""A real window on a virtual X server, driven by real key and mouse events."""

import shutil
import subprocess
import threading
import time

import numpy as np
import pytest

from uprez import PackageSettings, Settings, UprezError, package, play, read_log
from uprez_content.media.picture import read_picture
from uprez_player.playback.window import Window

pytestmark = pytest.mark.real_time

WIDTH, HEIGHT = 640, 360
PATIENCE_S = 30


@pytest.fixture(scope="module")
def display():
    if not (shutil.which("Xvfb") and shutil.which("xdotool")):
        pytest.skip("needs Xvfb and xdotool")
    # Without -r, a key repeats if the machine pauses while xdotool holds it down.
    command = ["Xvfb", "-displayfd", "1", "-r", "-nolisten", "tcp", "-screen", "0", "800x600x24"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True) as server:
        yield f":{server.stdout.readline().strip()}"
        server.terminate()


class Viewer:
    """Acts through X from a thread, and sees what the window was last given."""

    def __init__(self, monkeypatch):
        self.window, self.caption, self.status, self.picture = None, "", None, None
        draw = Window.draw

        def watched(window, picture, caption, status=None):
            draw(window, picture, caption, status)
            self.window, self.picture, self.caption, self.status = window, picture, caption or "", status

        monkeypatch.setattr(Window, "draw", watched)

    def do(self, words, until=lambda: True):
        subprocess.run(["xdotool", *words.format(window=f"--window {self.id}").split()], check=True)
        self.wait(until, words)

    def wait(self, until, what):
        deadline_s = time.monotonic() + PATIENCE_S
        while not until():
            assert time.monotonic() < deadline_s, f"{what}: {self.caption!r}, {self.status}"
            time.sleep(0.01)

    def watch(self, script, url, settings, **options):
        failures = []

        def act():
            try:
                self.wait(lambda: self.picture is not None, "the first frame")
                self.id = subprocess.check_output(["xdotool", "search", "--class", "^uprez$"], text=True).strip()
                self.do(f"windowfocus {self.id} mousemove --window {self.id} 100 100")
                script()
            except BaseException as error:
                failures.append(error)
            else:
                self.do("key q")

        def stop_on_failure(*progress):
            if failures:
                raise failures[0]

        threading.Thread(target=act, daemon=True).start()
        return play(url, settings, progress=stop_on_failure, **options)


@pytest.fixture
def viewer(display, monkeypatch, tmp_path):
    monkeypatch.setenv("DISPLAY", display)
    monkeypatch.setenv("SDL_VIDEODRIVER", "x11")
    monkeypatch.setenv("SDL_AUDIODRIVER", "dummy")
    monkeypatch.chdir(tmp_path)
    return Viewer(monkeypatch)


def test_mouse_and_keys_control_a_stream(viewer, long_title, tmp_path):
    def at(time_s):
        return lambda: viewer.status.position_s == pytest.approx(time_s, abs=0.01)

    def script():
        assert 20 <= viewer.status.position_s < 40
        viewer.do("click 1", lambda: "paused" in viewer.caption)
        viewer.do(f"mousemove {{window}} {WIDTH // 2} {HEIGHT - 14} click 1", at(30))
        for key, time_s in (("period", 30.1), ("period", 30.2), ("comma", 30.1), ("comma", 30), ("comma", 29.9)):
            viewer.do(f"key {key}", at(time_s))
        viewer.do("key s", lambda: viewer.status.split == (0.5, "enhanced (large)"))
        viewer.do(f"mousemove {{window}} {WIDTH // 2} 100 mousedown 1 mousemove {{window}} {WIDTH // 4} 100 mouseup 1")
        viewer.wait(lambda: viewer.status.split[0] == 0.25, "the drag")
        assert "paused" in viewer.caption and viewer.status.buffered_s > 30
        viewer.do("click 5 click 5", lambda: "volume 90%" in viewer.caption)
        viewer.do("key s r r", lambda: "72p" in viewer.caption and "large" in viewer.caption)
        assert at(29.9)()
        viewer.do("key c", lambda: list(tmp_path.glob("uprez-long-*.png")))
        assert np.array_equal(read_picture(tmp_path / "uprez-long-0001.png"), viewer.picture.to_rgb())
        viewer.do("key h", lambda: viewer.window._osd.shows_help)

    viewer.watch(script, long_title, Settings(window=(WIDTH, HEIGHT), buffer_s=4), start_s=20, log=tmp_path / "log")
    assert read_log(tmp_path / "log").segments[-1].rung == 72


def test_file_loops_and_shows_the_subtitles_beside_it(viewer, clip, tmp_path):
    video = shutil.copy(clip, tmp_path / "film.mp4")
    video.with_suffix(".srt").write_text("1\n00:00:00,000 --> 00:00:02,000\n<i>Привет</i>, 世界\n", "utf-16")

    def script():
        viewer.wait(lambda: viewer.status.subtitle == "Привет, 世界", "the cue, after the loop")
        viewer.do("key space Left", lambda: "paused" in viewer.caption and viewer.status.position_s == 0)
        viewer.do("key v", lambda: viewer.status.subtitle == "")
        viewer.do("key v", lambda: viewer.status.subtitle)
        viewer.do("key j", lambda: viewer.status.subtitle == "")

    viewer.watch(script, video, Settings(window=(WIDTH, HEIGHT), schedule="off"), start_s=2.8, loop=True)


def test_stream_shows_the_subtitles_that_were_asked_for_and_cycles_through_the_rest(viewer, clip, tmp_path):
    for language, words in (("en", "Hello"), ("fr", "Bonjour")):
        (tmp_path / f"s.{language}.srt").write_text(f"1\n00:00:00,000 --> 00:00:03,000\n{words}\n")
    settings = PackageSettings([36], hints=False, subtitles=sorted(tmp_path.glob("*.srt")))
    title = package(clip, tmp_path / "library", settings=settings)

    def script():
        viewer.wait(lambda: viewer.status.subtitle == "Bonjour", "the cue")
        viewer.do("key j", lambda: viewer.status.subtitle == "")
        viewer.do("key j", lambda: viewer.status.subtitle == "Hello")

    viewer.watch(script, title, Settings(schedule="off"), subtitles="fra", loop=True)
    with pytest.raises(UprezError, match=r"no subtitle track 'de'; the video has 1: .*\(en\), 2: .*\(fr\)"):
        play(title, headless=True, subtitles="de")
    with pytest.raises(UprezError, match="cannot start at 9 s: the video lasts 3 s"):
        play(title, headless=True, start_s=9)
