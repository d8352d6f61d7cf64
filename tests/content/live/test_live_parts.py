"""The live timeline and the governor, on a clock of the test's own."""

from fractions import Fraction

import numpy as np
import pytest

from uprez import LiveSettings
from uprez_content.live.feed import FeedFormat
from uprez_content.live.governor import Governor, levels_for
from uprez_content.live.ladder import plan_live
from uprez_content.live.settings import LATENCIES, Grid
from uprez_content.live.timeline import LiveTimeline
from uprez_content.media.frame import BT709, Frame
from uprez_content.media.inputs.arrival import ArrivalClock
from uprez_content.media.video.picture_format import PictureFormat

SLATE = Frame.from_luma(np.full((2, 2), 255, np.uint8))


def laid_out(arrivals):
    """Each is when a frame came, and its own time. Its brightness is its number, and so is its audio's level."""
    timeline, blocks = LiveTimeline(Fraction(10), True, lambda frame: SLATE), []
    timeline.restart(0, has_audio=True)
    for number, (now_s, time_s) in enumerate(arrivals, 1):
        timeline.fill(now_s - 0.05)
        timeline.add_frame(time_s, Frame.from_luma(np.full((2, 2), number, np.uint8)), now_s, now_s)
        timeline.add_audio(time_s, np.full((4800, 2), number, np.int16), now_s)
        blocks += timeline.blocks()
    return [(int(each.frames[0].y[0, 0]), int(np.median(each.samples))) for each in [*blocks, *timeline.blocks(True)]]


@pytest.mark.parametrize("jump_s", [0, -500, 9000])
def test_clock_that_jumps_loses_no_frame_and_keeps_its_audio(jump_s):
    arrivals = [(at / 10, 600 + at / 10 + (jump_s if at >= 20 else 0)) for at in range(40)]
    assert laid_out(arrivals) == [(number, number) for number in range(1, 41)]


def test_slate_fills_the_time_that_the_source_is_away():
    blocks = laid_out([(at / 10 + (5 if at >= 10 else 0), at % 10 / 10) for at in range(20)])
    assert [block for block in blocks if block[0] != 255] == [(number, number) for number in range(1, 21)]
    assert blocks.count((255, 0)) == pytest.approx(50, abs=2)


def test_slow_machine_gives_up_the_preset_then_frames_then_rungs_and_takes_them_back():
    source = FeedFormat(PictureFormat((1280, 720), BT709), Fraction(30), True)
    levels = levels_for(plan_live(source, Grid.of(source.fps, LATENCIES["low"]), LiveSettings(), 2))
    assert [(each.is_hurried, each.step, len(set(each.fallback_rungs))) for each in levels] == [
        *((False, 1, 3), (True, 1, 3), (True, 2, 3), (True, 2, 2), (True, 2, 1))
    ]
    governor, now_s, lag_s, seen = Governor(len(levels), 0), 0.0, 0.0, [0]
    for frame in range(12_000):
        busy_s = ([2, 1.5, 0.7, 0.5, 0.3][governor.level] if frame < 3000 else 0.2) / 30
        now_s, lag_s = now_s + max(busy_s, 1 / 30 - lag_s), max(0, lag_s + busy_s - 1 / 30)
        governor.report(1 / 30, busy_s, lag_s, now_s)
        seen += [governor.level] * (governor.level != seen[-1])
    assert seen == [0, 1, 2, 1, 0]


def level_after(stall_s, decode_s, encode_s):
    """Of a 30 s show whose publisher stalls after 10 s and then sends its backlog. The costs are of one frame."""
    clock, governor, read_s, done_s = ArrivalClock(), Governor(5, 100), 100.0, 100.0
    for time_s in np.arange(900) / 30:
        sent_s = 100 + (max(time_s, 10 + stall_s) if time_s >= 10 else time_s)
        clock.waited(max(0, sent_s - read_s), max(sent_s, read_s))
        clock.add(time_s, read_s := max(sent_s, read_s) + decode_s)
        done_s = max(done_s, read_s) + encode_s
        governor.report(1 / 30, encode_s, done_s - max(clock.arrived_s, clock.caught_up_s), done_s)
    return governor.level


@pytest.mark.parametrize("stall_s", [0.9, 1.3, 4, 9, 15])
def test_publishers_stall_is_not_blamed_on_the_machine(stall_s):
    assert level_after(stall_s, 0.004, 0.02) == level_after(stall_s, 0.001, 0.001) == 0
    assert level_after(stall_s, 0.05, 0.02) and level_after(stall_s, 0.004, 0.05)
