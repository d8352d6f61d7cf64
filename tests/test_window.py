"""The real window and sound code, on SDL's drivers that need no screen and no speaker."""

import time

import numpy as np
import pytest

from uprez import Settings, play, read_log
from uprez.lab.rebuild import Rebuilder
from uprez_content.media.probe import probe
from uprez_content.media.reader import steady_frames
from uprez_player.playback.sdl import sdl2


@pytest.fixture(autouse=True)
def no_devices(monkeypatch, tmp_path):
    monkeypatch.setenv("SDL_VIDEODRIVER", "dummy")
    monkeypatch.setenv("SDL_AUDIODRIVER", "disk")
    monkeypatch.setenv("SDL_DISKAUDIOFILE", str(tmp_path / "heard.raw"))


def press(key):
    event = sdl2.SDL_Event()
    event.type, event.key.keysym.sym = sdl2.SDL_KEYDOWN, key
    sdl2.SDL_PushEvent(event)


def viewer(*script):
    """Presses each key once the playhead has reached its time."""
    steps = list(script)
    return lambda stage, now_s, total_s: press(steps.pop(0)[1]) if steps and now_s >= steps[0][0] else None


def test_sound_is_played_until_it_is_muted_and_leads_the_clock(url, tmp_path):
    summary = play(url, Settings(rung=48), progress=viewer((1.5, sdl2.SDLK_m)))
    heard = np.fromfile(tmp_path / "heard.raw", np.int16)[::2]
    tone = heard[np.flatnonzero(heard)[0] : np.flatnonzero(heard)[-1]]
    assert np.abs(np.fft.rfft(tone)).argmax() * 48000 / len(tone) == pytest.approx(440, abs=5)
    assert 1.4 < len(tone) / 48000 < 2.4
    assert summary.av_offset_ms is not None


def test_pause_holds_the_playhead_and_is_no_stall(url):
    paused = []

    def pause_for_a_while(stage, now_s, total_s):
        if now_s > 1 and len(paused) < 30:
            paused.append(now_s)
            if len(paused) in (1, 30):
                press(sdl2.SDLK_SPACE)

    started = time.monotonic()
    summary = play(url, Settings(rung=48), progress=pause_for_a_while)
    assert len(set(paused[2:])) == 1
    assert time.monotonic() - started > 3.4
    assert (summary.stall_s, summary.frames_shown + summary.frames_dropped) == (0, 72)


def test_seek_back_plays_again_from_the_buffer_and_q_quits(url, tmp_path):
    script = viewer((1.5, sdl2.SDLK_LEFT), (1.9, sdl2.SDLK_f), (2.2, sdl2.SDLK_s), (2.3, sdl2.SDLK_q))
    summary = play(url, Settings(rung=48), log=tmp_path / "log", progress=script)
    segments = read_log(tmp_path / "log").segments
    assert [segment.index for segment in segments] == [0, 1, 0, 1, 2]
    assert segments[-1].frames < 24
    assert summary.bytes < sum(segment.bytes for segment in segments)


def test_frames_seen_with_enhancement_off_are_logged_and_rebuilt_as_bicubic(url, tmp_path):
    script = viewer((1.2, sdl2.SDLK_e), (1.8, sdl2.SDLK_e))
    play(url, Settings(rung=72), log=tmp_path / "log", record=tmp_path / "shown.y4m", progress=script)
    log = read_log(tmp_path / "log")
    segment, rebuilder = log.segments[1], Rebuilder(log)
    recorded = list(steady_frames(probe(tmp_path / "shown.y4m")))[24:48]
    assert segment.bypassed
    for number, pictures in rebuilder.shown(segment, rebuilder.decode(segment)):
        if pictures:
            assert np.array_equal(recorded[number].y, pictures[0].y)
            assert number not in segment.bypassed or pictures[0] is pictures[1]
