"""On a virtual clock: a sender that keeps to the controller, a link that follows a trace, and the reports."""

import math
from collections import deque

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from uprez_content.variants.call.protocol import Kind, Message
from uprez_player.call.congestion import REPORT_EVERY_S, CongestionController
from uprez_player.call.model_transfer import ModelDownload, ModelUpload
from uprez_server.link.trace import Period, Trace

FRAME_S, OTHER_CLOCK_S = 0.04, 12345.0


def simulate(periods, one_way_s=0.03, jitter_s=0.0, capacity_bps=math.inf, wanted_bps=400e3):
    """Each frame's time, delay and bytes."""
    trace, random = Trace("t", [Period(*period) for period in periods]), np.random.default_rng(0)
    controller, reports, frames = CongestionController(capacity_bps), deque(), []
    free_s = arrived_s = reported_s = 0.0
    for index in range(round(trace.duration_s / FRAME_S)):
        now_s = index * FRAME_S
        while reports and reports[0][2] <= now_s:
            controller.on_report(*reports.popleft())
        size_bytes = 18  # a keepalive
        if may_send := controller.may_send(now_s):
            size_bytes = round(min(wanted_bps, 0.9 * controller.rate_bps) * FRAME_S / 8 * random.uniform(0.5, 1.5))
        controller.on_sent(index, size_bytes, now_s)
        free_s = trace.arrival_s(max(now_s, free_s), size_bytes)
        arrived_s = max(arrived_s, free_s + one_way_s + random.uniform(0, jitter_s))
        if arrived_s >= reported_s + REPORT_EVERY_S:
            reports.append((index, arrived_s + OTHER_CLOCK_S, arrived_s + one_way_s))
            reported_s = arrived_s
        frames += [(now_s, arrived_s - now_s, size_bytes)] * may_send
    return np.array(frames), controller


def assert_adapted(frames, from_s, to_s, rate_bps):
    times_s, delays_s, sizes = frames[(frames[:, 0] >= from_s) & (frames[:, 0] < to_s)].T
    assert np.percentile(delays_s, 95) < 0.4
    assert 8 * sizes.sum() / (to_s - from_s) > 0.7 * rate_bps
    assert len(times_s) * FRAME_S > 0.85 * (to_s - from_s)


@pytest.mark.parametrize("rate_bps", [30e3, 70e3, 200e3])
@pytest.mark.parametrize(("one_way_s", "jitter_s"), [(0, 0), (0.1, 0.04)])
def test_steady_link_is_used_without_a_long_queue(rate_bps, one_way_s, jitter_s):
    assert_adapted(simulate([(40, rate_bps)], one_way_s, jitter_s, rate_bps)[0], 0, 40, rate_bps)


def test_rate_follows_the_link_down_through_an_outage_and_up_again():
    frames, _ = simulate([(20, 200e3), (20, 30e3), (5, 0), (35, 200e3)])
    assert_adapted(frames, 5, 19.5, 200e3)
    assert_adapted(frames, 24, 39.5, 30e3)
    assert_adapted(frames, 60, 80, 200e3)


@pytest.mark.parametrize("pause_s", [0.2, 0.35])
def test_short_pauses_do_not_keep_the_rate_down(pause_s):
    frames, _ = simulate([(10, 200e3), (pause_s, 0), (0.1, 200e3), (pause_s, 0), (10, 200e3)], capacity_bps=200e3)
    assert_adapted(frames, 13, 18, 200e3)


def test_fast_link_sets_no_limit_and_an_unused_rate_does_not_grow():
    assert simulate([(20, 50e6)], jitter_s=0.05)[1].rate_bps == math.inf
    assert simulate([(20, 200e3)], capacity_bps=200e3, wanted_bps=20e3)[1].rate_bps == 170e3


@given(st.lists(st.booleans(), max_size=40), st.integers(150, 900))
def test_model_comes_whole_whichever_parts_are_lost(losses, spare_bytes):
    data, losses = bytes(range(256)) * 12, iter(losses)
    upload, download = ModelUpload(data, 0), ModelDownload()
    for now_s in range(400):
        if (part := upload.next_part(spare_bytes, now_s)) and not next(losses, False):
            assert (part.kind, len(part.payload) <= spare_bytes) == (Kind.MODEL_PART, True)
            if whole := download.add(Message.from_bytes(part.to_bytes())):
                break
            upload.on_held(download.receipt().number, now_s)
    assert whole == data
