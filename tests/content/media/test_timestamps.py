"""The repair itself, on made-up timestamps."""

from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from uprez_content.media.timestamps.clocks import AnchoredClock, AudioClock, FrameClock
from uprez_content.media.timestamps.repair import Declared, repair
from uprez_content.media.timestamps.stamps import WRAP_S, Stamps

DECLARED = Declared(Fraction(1, 90_000), Fraction(25), reorders=True, broadcast=True)
GOP = np.array([0, 3, 1, 2, 6, 4, 5, 9, 7, 8])


def stamps(pts_s, order, step_s, dts_s=None, keyframe=None):
    pts_s, count = np.array(pts_s, float), len(pts_s)
    keyframe = np.ones(count, bool) if keyframe is None else np.array(keyframe, bool)
    dts_s = pts_s if dts_s is None else np.array(dts_s, float)
    return Stamps(pts_s, dts_s, np.full(count, step_s), np.array(order, float), keyframe, np.ones(count, bool))


@given(st.lists(st.tuples(st.integers(1, 8), st.sampled_from([0, 0, 600, 7200, WRAP_S - 0.2])), min_size=1, max_size=5))
def test_recordings_joined_in_any_way_play_end_to_end_and_in_step(recordings):
    columns, audio_s, done = [], [], 0
    for gops, start_s in recordings:
        places = np.arange(10 * gops)
        shown = places // 10 * 10 + GOP[places % 10]
        columns.append([start_s + shown / 25, start_s + (places - 1) / 25, done + shown])
        audio_s.append(start_s + np.arange(20 * gops) / 50)
        done += 10 * gops
    pts_s, dts_s, numbers = np.concatenate(columns, axis=1)
    video = stamps(pts_s % WRAP_S, np.arange(done), 0.04, dts_s % WRAP_S, np.arange(done) % 10 == 0)
    audio = stamps(np.concatenate(audio_s) % WRAP_S, np.arange(2 * done) / 2 + 2.1, 0.02)
    repaired = repair(video, DECLARED, [audio])
    zero_s = repaired.video.display_s[0]
    assert repaired.video.times_s - zero_s == pytest.approx(numbers / 25, abs=1e-4)
    assert repaired.audio_s[0] - zero_s == pytest.approx(np.arange(2 * done) / 50, abs=1e-4)


ANY_TIME = st.sampled_from([np.nan, 0, 0.04, 0.08, 0.1, 1, 30, 90_000]) | st.integers(0, 2000).map(lambda ms: ms / 1000)


@given(st.lists(st.tuples(ANY_TIME, ANY_TIME, st.booleans()), min_size=1, max_size=40), st.lists(ANY_TIME, max_size=20))
def test_any_timestamps_give_every_frame_a_time_of_its_own(packets, audio_s):
    pts_s, dts_s, keyframe = zip(*packets, strict=True)
    video = stamps(pts_s, range(len(packets)), 0.04, dts_s, keyframe)
    repaired = repair(video, DECLARED, [stamps(audio_s, range(len(audio_s)), 0.02)])
    clock = FrameClock(repaired.video)
    assert len(repaired.video.display_s) == len(packets)
    assert (np.diff([clock.time_s(number) for number in range(len(packets))]) > 0).all()
    assert np.isfinite(repaired.audio_s[0]).all()
    assert repaired.video.rate > 0


@given(st.permutations(range(10)))
def test_frames_that_damage_puts_out_of_order_leave_the_next_gop_its_times(order):
    places = np.arange(20)
    clock = AnchoredClock(repair(stamps(places / 25, places, 0.04, keyframe=places % 10 == 0), DECLARED).video)
    times_s = np.array([clock.time_s(number) for number in [*order, *range(10, 20)]])
    assert times_s[10:] == pytest.approx(places[10:] / 25)
    assert (np.diff(times_s[~np.isnan(times_s)]) > 0).all()


def test_camera_that_jitters_and_drops_frames_keeps_its_rate_and_its_holes():
    ticks = np.delete(np.arange(900), [100, 101, 400, 777])
    times_s = ticks / 30 + np.random.default_rng(0).uniform(-0.007, 0.007, len(ticks))
    video = repair(stamps(times_s, ticks, 0), DECLARED).video
    assert video.rate == 30
    assert video.display_s == pytest.approx(ticks / 30, abs=0.005)


def test_variable_rate_is_left_as_it_is():
    times_s = np.cumsum(np.random.default_rng(0).uniform(0.02, 0.2, 200))
    assert np.array_equal(repair(stamps(times_s, range(200), 0), DECLARED).video.times_s, times_s)


def test_audio_jitter_makes_no_gaps_but_a_small_real_gap_is_kept():
    jittered, steady = AudioClock(48_000), AudioClock(48_000)
    jitter_s = [0, *np.random.default_rng(0).uniform(-0.03, 0.03, 199)]
    assert [jittered.place(at / 50 + late_s, 960) for at, late_s in enumerate(jitter_s)] == list(range(0, 192_000, 960))
    assert [steady.place(at / 50 + 0.04 * (at >= 20), 960) for at in range(21)][-2:] == [19 * 960, 22 * 960]


def test_times_that_were_once_rounded_to_milliseconds_keep_their_usual_rate():
    times_s = np.round(np.arange(2400) / 59.9977, 3)
    assert repair(stamps(times_s, range(2400), 0), DECLARED).video.rate == 60
