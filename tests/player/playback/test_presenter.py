"""The playback loop on a virtual clock, with real decoded batches and audio."""

from collections import namedtuple
from concurrent.futures import Future

import numpy as np
import pytest

from footage import write_clip
from long_frames import write_long_frames
from origin import opened
from uprez_content.media.audio.samples import SAMPLE_RATE
from uprez_player.decode.batch_info import Scales
from uprez_player.decode.thread import DecodeThread
from uprez_player.enhance.worker import EnhancedStill
from uprez_player.log.file import read_log
from uprez_player.log.records import Header
from uprez_player.playback.compositor import Compositor
from uprez_player.playback.controls import Command, Controls
from uprez_player.playback.log_collector import LogCollector
from uprez_player.playback.presenter import Outputs, Presenter, Stop
from uprez_player.playback.status import StatusReporter
from uprez_player.source import timeline_for

FPS, FRAMES = 25, 75
Flip = namedtuple("Flip", "wall_s heard_s number caption status picture")


class Rig:
    """The timer, the screen and the audio device at once. Time passes only when the presenter sleeps or draws."""

    size = None

    def __init__(self, path, from_s=0.0, draw_s=lambda number: 0.004, audio_speed=1.0, script=(), held=(0, 0)):
        """`script` has (wall time, function of the controls). `held` is a frame whose batch comes only at a time."""
        self.wall_s, self.flips, self.controls = 0.0, [], Controls()
        self._draw_s, self._audio_speed, self._script = draw_s, audio_speed, list(script)
        self._heard_s, self._sounding = 0.0, False
        with opened(str(path)) as source:
            self.decoder = DecodeThread(
                source.start(from_s), timeline_for(source), 10, True, lambda size: Scales(2), print
            )
            self.decoder.run()
        peek = self.decoder.batches.peek

        def late_peek(timeout_s):
            batch = peek(timeout_s)
            return None if round(batch.info.start_s * FPS) == held[0] and self.wall_s < held[1] else batch

        self.decoder.batches.peek = late_peek

    def play(self, log=None, subtitle_at=lambda time_s: ""):
        collector = LogCollector(log, 0.0, self.monotonic)
        collector.begin(Header("rig", False, {}, [], FRAMES / FPS))
        outputs = Outputs(self, lambda: self, collector, None, lambda now_s: None, print)
        status = StatusReporter(self.controls, lambda: FRAMES / FPS, subtitle_at)
        presenter = Presenter(outputs, self.controls, Compositor(self.controls, self.enhance_still), status, self)
        self.outcome = presenter.play(self.decoder)
        return collector.finish(0, 0, presenter.av_offset_s and 1000 * presenter.av_offset_s)

    @property
    def numbers(self):
        return list(dict.fromkeys(flip.number for flip in self.flips))

    def enhance_still(self, frame, scale):
        future = Future()
        future.set_result(EnhancedStill(type(frame).from_luma(np.full((64, 96), 77, np.uint8)), "best"))
        return future

    def monotonic(self):
        return self.wall_s

    def sleep(self, seconds):
        self.wall_s += max(seconds, 1e-6)
        self._heard_s += self._sounding * max(seconds, 1e-6) * self._audio_speed

    def poll(self, controls):
        while self._script and self._script[0][0] <= self.wall_s:
            self._script.pop(0)[1](controls)

    def draw(self, picture, caption, status=None):
        self._drawn = round(status.position_s * FPS), caption, status, picture
        self.sleep(self._draw_s(self._drawn[0]))

    def flip(self):
        self.flips.append(Flip(self.wall_s, self._heard_s, *self._drawn))

    def restart(self, time_s):
        self._heard_s, self._sounding = time_s, False

    def feed(self, track, volume, speed=1):
        assert track.end >= (FRAMES - 1) / FPS * SAMPLE_RATE
        self._sounding = True

    def position_s(self):
        return self._heard_s

    def close(self):
        pass


def setting(**values):
    return lambda controls: vars(controls).update(values, changed=True)


def command(which):
    return lambda controls: controls.commands.append(which)


@pytest.fixture(scope="module")
def video(tmp_path_factory):
    return write_clip(tmp_path_factory.mktemp("video") / "v.mp4", FRAMES, (48, 32), FPS, audio_s=FRAMES / FPS)


@pytest.mark.parametrize("draw_s", [0.001, 0.01, 0.03])
def test_every_frame_is_shown_once_at_its_time(video, draw_s):
    rig = Rig(video, draw_s=lambda number: draw_s)
    summary = rig.play()
    assert (rig.outcome, summary.frames_shown, summary.frames_dropped, summary.stall_s) == (Stop.END, FRAMES, 0, 0)
    assert [flip.number for flip in rig.flips] == list(range(FRAMES))
    lateness = [flip.wall_s - rig.flips[0].wall_s - flip.number / FPS for flip in rig.flips[10:]]
    assert lateness == pytest.approx([0] * len(lateness), abs=0.001)


@pytest.mark.parametrize("audio_speed", [0.97, 1.0, 1.03])
def test_video_follows_an_audio_device_whose_clock_runs_off(video, audio_speed):
    rig = Rig(video, audio_speed=audio_speed)
    summary = rig.play()
    worst_s = max(abs(flip.heard_s - flip.number / FPS) for flip in rig.flips)
    assert (summary.frames_dropped, worst_s < 0.01) == (0, True)
    assert summary.av_offset_ms == pytest.approx(1000 * worst_s, abs=0.01)
    assert rig.wall_s == pytest.approx(FRAMES / FPS / audio_speed, abs=0.04)


def test_hiccup_drops_only_the_frames_that_it_made_late_and_audio_stays_in_step(video, tmp_path):
    rig = Rig(video, draw_s=lambda number: 0.135 if number == 30 else 0.002)
    rig.play(tmp_path / "log")
    assert [number for segment in read_log(tmp_path / "log").segments for number in segment.dropped] == [30, 31, 32]
    assert max(abs(flip.heard_s - flip.number / FPS) for flip in rig.flips) <= 0.03


def test_machine_that_cannot_keep_up_still_shows_frames_and_keeps_time(video):
    rig = Rig(video, draw_s=lambda number: 0.15)
    summary = rig.play()
    assert summary.frames_shown + summary.frames_dropped == FRAMES
    assert np.diff([flip.wall_s for flip in rig.flips]).max() < 0.45
    assert rig.wall_s < FRAMES / FPS + 0.45


def test_late_batch_is_a_stall_of_its_own_length_and_costs_no_frame(video):
    rig = Rig(video, held=(20, 2.0))
    summary = rig.play()
    assert (summary.stalls, summary.frames_dropped, rig.numbers) == (1, 0, list(range(FRAMES)))
    assert summary.stall_s == pytest.approx(2.0 - 20 / FPS, abs=0.02)
    assert any("buffering" in flip.caption for flip in rig.flips)
    assert max(abs(flip.heard_s - flip.number / FPS) for flip in rig.flips) < 0.01


def test_pause_is_no_stall_and_its_frame_gets_the_best_model(video):
    rig = Rig(video, script=[(1.0, setting(paused=True, split=True)), (31.0, setting(paused=False, split=False))])
    summary = rig.play()
    assert (summary.stall_s, summary.frames_shown, summary.frames_enhanced) == (0, FRAMES, 0)
    assert rig.wall_s == pytest.approx(33, abs=0.1)
    paused = [flip for flip in rig.flips if flip.wall_s < 31][-1]
    assert paused.status.split == (0.5, "enhanced (best)")
    assert (paused.picture.y[:, 50:] == 77).all() and (paused.picture.y[:, :46] != 77).any()


def test_split_view_of_a_frame_that_is_not_enhanced_says_so(video):
    rig = Rig(video, script=[(0.5, setting(split=True, split_at=0.25))])
    rig.play()
    assert rig.flips[-1].status.split == (0.25, "bicubic")
    assert (rig.flips[-1].picture.y[:, 23:25] == 235).all()


def test_steps_show_one_frame_each_across_batches_and_a_step_back_seeks_to_the_frame_before(video):
    steps = [(1 + at / 10, command(Command.STEP_FORWARD)) for at in range(12)]
    rig = Rig(video, script=[(0.01, setting(paused=True)), *steps, (5, command(Command.STEP_BACK))])
    rig.play()
    assert rig.numbers == list(range(13))
    after = Rig(video, rig.outcome, script=[(0, setting(quit=True))])
    after.play()
    assert (after.numbers, after.outcome) == ([11], Stop.QUIT)


@pytest.mark.parametrize(("from_s", "first"), [(0.52, 13), (1.99, 50), (2.29, 57), (2.95, 74)])
def test_seek_lands_on_its_frame_and_logs_only_what_came_due(video, tmp_path, from_s, first):
    rig = Rig(video, from_s)
    summary = rig.play(tmp_path / "log")
    assert (rig.numbers, summary.frames_shown) == (list(range(first, FRAMES)), FRAMES - first)
    segment = read_log(tmp_path / "log").segments[0]
    assert round(segment.start_s * FPS) + segment.first_frame == first


@pytest.fixture(scope="module")
def lesson(tmp_path_factory):
    return write_long_frames(tmp_path_factory.mktemp("lesson") / "t", [[1, 1, 48, 1, 24]], sizes=[(64, 36)])


def test_subtitles_and_keys_take_effect_during_a_long_frame(lesson):
    rig = Rig(lesson, script=[(1.5, setting(split=True))])
    summary = rig.play(subtitle_at=lambda time_s: "now" if 1 <= time_s < 1.3 else "")
    assert (summary.frames_shown, summary.stall_s, rig.wall_s) == (5, 0, pytest.approx(3, abs=0.05))
    assert 1 <= next(flip.wall_s for flip in rig.flips if flip.status.subtitle) < 1.25
    assert next(flip.wall_s for flip in rig.flips if flip.status.split) == pytest.approx(1.5, abs=0.05)


def test_long_frame_that_is_late_is_shown_all_the_same(lesson):
    assert Rig(lesson, draw_s=lambda number: 0.1 if number == 2 else 0.002).play().frames_dropped == 0


def test_long_frame_is_logged_from_a_seek_to_the_viewers_leaving(lesson, tmp_path):
    Rig(lesson, 0.4, script=[(1.0, setting(quit=True))]).play(tmp_path / "log")
    [segment] = read_log(tmp_path / "log").segments
    assert (segment.first_frame, segment.first_tick, segment.ticks) == (2, 10, [pytest.approx(25, abs=1)])


def test_step_back_from_inside_a_long_frame_goes_to_the_frame_before(lesson):
    rig = Rig(lesson, 1.0, script=[(0.5, command(Command.STEP_BACK))])
    rig.play()
    assert round(rig.outcome * FPS) == 1
