import math
from fractions import Fraction
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from uprez_content.codecs.families import AV1
from uprez_content.codecs.tuning import MEASURED
from uprez_content.encode.budget import Budget
from uprez_content.packaging.costs import EFFORTS
from uprez_content.packaging.plan import allocation
from uprez_content.packaging.plan.allocation import BUFFER_S, FLOOR_DB, LINK_HEADROOM, Curves, crf_steps
from uprez_content.packaging.plan.layout import by_shots
from uprez_content.packaging.plan.rate_control import LOOSE, MAX_RETRIES, TIGHT, RateControl, peaks_of, waves
from uprez_content.packaging.plan.size_search import Candidate, SizeSearch, Trial

FPS, BUDGET = 25, Budget(100_000, 0, 0)
SIZES = [Candidate((side * 16 // 9, side), MEASURED) for side in (72, 144, 180, 270, 360, 540, 720)]
CRFS = crf_steps(AV1)
LOG_RATES = np.array([AV1.log_rate(crf) for crf in CRFS])


def control_title(hardness, errors=None, truth=1.0, slope=1.0, shot_s=5, tolerance=TIGHT):
    """Shots that take `hardness` times the rung's rate at the usual CRF. Gives each run's bytes, error and encodes."""
    length = shot_s * FPS
    layout = by_shots(length * len(hardness), Fraction(FPS), range(length, length * len(hardness), length), True)
    assert len(layout.spans) == len(layout.chunks) == len(hardness)
    usual = np.array(hardness)[:, None] * BUDGET.video_bps / 8 * shot_s
    curves = Curves(
        CRFS, usual * np.exp(LOG_RATES), np.array(errors or [30] * len(usual))[:, None] * np.exp(-0.65 * LOG_RATES)
    )
    true_bytes = usual * np.reshape(truth, (-1, 1)) * np.exp(slope * LOG_RATES)
    control, steps, encodes = RateControl(layout, FPS, BUDGET, curves, tolerance), {}, 0
    for numbers in [*waves(layout), *[None] * MAX_RETRIES]:
        numbers = numbers or control.to_retry()
        for number, [crf] in zip(numbers, control.crfs(numbers) if numbers else [], strict=True):
            steps[number], encodes = CRFS.tolist().index(crf), encodes + 1
            control.report(number, [round(true_bytes[number, steps[number]])])
    chosen = np.arange(len(usual)), [steps[at] for at in range(len(usual))]
    assert (true_bytes[chosen] <= peaks_of(layout, FPS, BUDGET).most_bytes + 1).all()
    return true_bytes[chosen] / (BUDGET.video_bps / 8 * shot_s), curves.errors[chosen], encodes


@settings(max_examples=30)
@given(st.lists(st.tuples(st.floats(0.3, 2.5), st.floats(0.6, 1.6)), min_size=1, max_size=20), st.floats(0.8, 1.3))
def test_rung_lands_on_its_rate_under_the_peak_however_wrong_the_first_pass(shots, slope):
    hardness, truth = zip(*shots, strict=True)
    assert 0.9 < control_title(hardness, truth=truth, slope=slope)[0].mean() < 1.05


def test_true_first_pass_needs_one_encode_a_chunk_and_gives_hard_shots_more_but_not_in_proportion():
    rates, _, encodes = control_title([0.4, 1.6] * 6)
    assert (encodes, 1 < rates[1] / rates[0] < 4) == (12, True)


def test_worst_shot_is_not_starved_for_the_mean(monkeypatch):
    def loss_db():
        return 10 * math.log10(control_title([1.7, *[0.9] * 7], errors=[40, *[30] * 7])[1][0] / 40)

    with_floor_db = loss_db()
    monkeypatch.setattr(allocation, "FLOOR_DB", 9)
    assert with_floor_db <= FLOOR_DB + 0.1 < loss_db()


def test_long_hard_stretch_keeps_to_what_the_buffer_can_ride(monkeypatch):
    def drained_s():
        rates, _, _ = control_title([3] * 30 + [0.2] * 60, errors=[300] * 30 + [3] * 60)
        return (5 * (rates[:30] / LINK_HEADROOM - 1)).sum()

    held_s = drained_s()
    monkeypatch.setattr(allocation, "BUFFER_S", 1000)
    assert held_s <= BUFFER_S < drained_s()


def test_video_that_cannot_use_the_rate_stays_under_it_with_no_retry():
    rates, _, encodes = control_title([0.01] * 4)
    assert (rates.max() < 0.2, encodes) == (True, 4)


@given(st.integers(1, 9000), st.sampled_from([Fraction(1, 2), 5, 24, Fraction(30000, 1001), 47]), st.data())
def test_layout_has_keyframes_on_cuts_and_segments_of_at_most_ten_seconds(frames, fps, data):
    cuts = sorted(data.draw(st.sets(st.integers(1, max(1, frames - 1)), max_size=30)) - {frames})
    layout = by_shots(frames, Fraction(fps), cuts)
    for parts in (layout.segments, layout.spans, [chunk.frames for chunk in layout.chunks]):
        assert [at for part in parts for at in part] == list(range(frames)) and all(parts)
    starts = {run.start for run in layout.spans}
    lone = [
        cut
        for before, cut, after in zip([0, *cuts], cuts, [*cuts[1:], frames], strict=False)
        if min(cut - before, after - cut) >= fps
    ]
    assert starts >= {*lone, *(segment.start for segment in layout.segments)}
    assert max(map(len, layout.segments)) <= 10 * fps
    assert len(layout.segments[0]) <= (6 if frames < 60 * fps else 4) * fps
    assert fps < 24 or all(
        len(run) % 32 == 1 for run, after in pairwise(layout.spans) if after.start not in cuts and run.start > 0
    )


def test_short_shots_share_a_segment_and_only_a_still_opening_is_left_long():
    assert list(map(len, by_shots(700, Fraction(25), [400, 420, 445, 470, 600]).segments)) == [65, 161, 174, 200, 100]
    assert list(map(len, by_shots(240, Fraction(25), [], opens_still=True).segments)) == [240]


def search_over(loss, bps_at_360p=100_000, sizes=SIZES):
    def run_trial(candidate, crf):
        video_bps = bps_at_360p * (candidate.side / 360) ** 1.5 * math.exp(1.2 * AV1.log_rate(crf))
        return Trial(candidate, crf, 1e5, *np.subtract((80, 36, 34), loss(candidate.side))).at(video_bps, crf)

    return SizeSearch(run_trial, sizes, AV1)


@pytest.mark.parametrize("best_side", [144, 270, 360, 540, 720])
def test_search_finds_the_best_size_from_either_side(best_side):
    best = search_over(lambda side: 2 * abs(math.log(side / best_side))).best_at(100_000)
    assert (best.candidate.side, best.vmaf_neg) == (best_side, pytest.approx(80))
    assert (best_side / 360) ** 1.5 * math.exp(1.2 * AV1.log_rate(best.crf)) == pytest.approx(1, rel=0.05)


def test_vmaf_alone_does_not_decide():
    assert search_over(lambda side: np.array([1, -0.5, -0.5]) * math.log(side)).best_at(100_000).candidate.side == 720


def test_smaller_picture_wins_where_its_slower_preset_makes_up_the_difference():
    def gain(size):
        return EFFORTS["fast"].worth(AV1, size, 30, 100_000)

    sides = [
        search_over(lambda side: 0.3 * (side < 540)).best_at(100_000, *each).candidate.side for each in ([], [gain])
    ]
    assert sides[1] < 540 <= sides[0]


def test_size_that_cannot_come_down_to_the_rate_is_passed_over():
    search = search_over(lambda side: 500 / side, bps_at_360p=1_000_000)
    assert search.best_at(5_000) is None
    assert search.best_at(50_000).candidate.side == 144


def test_given_side_is_tried_alone_unless_it_cannot_come_down_to_the_rate():
    assert search_over(lambda side: 500 / side).best_at(100_000, side=280).candidate.side == 270
    assert search_over(lambda side: side / 50, bps_at_360p=1_000_000).best_at(50_000, side=540).candidate.side == 144


@pytest.mark.parametrize("effort", EFFORTS.values())
@given(rates=st.lists(st.integers(20_000, 2_000_000), min_size=1, max_size=10), size=st.sampled_from(SIZES[:5]))
def test_rungs_share_one_budget_however_many_they_are_and_the_low_ones_get_no_less(effort, rates, size):
    presets = effort.presets(AV1, [(size.size, rate) for rate in sorted(rates)], 30, is_fallback=False)
    cores = [AV1.cores(preset, size.size, 30) for preset in presets]
    assert sum(cores) <= effort.cores + 1e-9
    assert not effort.low_rung_bias or cores[0] >= cores[-1] or len(set(rates)) < len(rates)


def test_small_picture_gets_the_slower_preset_and_a_lone_rung_does_not_take_the_whole_budget():
    small, large = EFFORTS["normal"].presets(AV1, [((384, 216), 4e4), ((1280, 720), 6e5)], 30, is_fallback=False)
    [lone] = EFFORTS["normal"].presets(AV1, [((640, 360), 1e5)], 30, is_fallback=False)
    assert int(small) < int(large)
    assert AV1.cores(lone, (640, 360), 30) < 0.6 * EFFORTS["normal"].cores


def test_rate_that_nobody_asked_for_is_missed_a_little_rather_than_encoded_twice():
    tight, loose = (control_title([1, 1], truth=1.1, tolerance=each) for each in (TIGHT, LOOSE))
    assert (tight[2] > 2, tight[0].mean() < 1.04) == (True, True)
    assert (loose[2], loose[0].mean()) == (2, pytest.approx(1.1, abs=0.02))
