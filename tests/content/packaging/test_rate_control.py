import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from uprez_content.codecs.families import AV1, H264
from uprez_content.codecs.rung_encoder import SHRUNK, UNTUNED
from uprez_content.packaging.budget import Budget
from uprez_content.packaging.rate_control import PEAK, Allocation, RateControl, RateTarget
from uprez_content.packaging.size_search import Candidate, SizeSearch, Trial

BUDGET = Budget(total_bps=100_000, audio_bps=16_000, container_bps=2_000)
SIZES = [Candidate((side * 16 // 9, side), UNTUNED) for side in (72, 144, 270, 360, 540, 720)]


def control_title(family, survey_bytes, true_bytes, slope=1.0):
    """Each 4 s segment's size, from an encoder that gives `true_bytes` at the usual CRF; and the number of encodes."""
    allocation = Allocation.of(survey_bytes, [4.0] * len(survey_bytes))
    control, encodes = RateControl(RateTarget(BUDGET, allocation), family, family.usual_crf), []

    def encode(usual_bytes, crf):
        encodes.append(round(usual_bytes * math.exp(slope * family.log_rate(crf))))
        return encodes[-1], encodes[-1]

    sizes = [control.fit(lambda crf, usual=usual: encode(usual, crf), 8_000) for usual in true_bytes]
    return [size + 9_000 for size in sizes], len(encodes)


@settings(derandomize=True, max_examples=60)
@given(
    st.sampled_from([AV1, H264]),
    st.lists(st.tuples(st.floats(15_000, 90_000), st.floats(0.6, 1.6)), min_size=1, max_size=30),
    st.floats(0.7, 1.4),
)
def test_rung_lands_on_its_rate_under_the_peak_however_wrong_the_survey(family, segments, slope):
    sizes, _ = control_title(family, [size * error for size, error in segments], [size for size, _ in segments], slope)
    assert 0.9 <= 8 * sum(sizes) / (4 * len(sizes)) / BUDGET.total_bps <= 1.05
    assert 8 * max(sizes) / 4 <= PEAK * BUDGET.total_bps


def test_true_survey_needs_one_encode_a_segment_and_gives_hard_ones_more_but_not_in_proportion():
    usual = [20_000, 80_000] * 5
    sizes, encodes = control_title(AV1, usual, usual)
    assert encodes == len(usual)
    assert 1.3 < sizes[-1] / sizes[-2] < 3


def test_video_that_cannot_use_the_rate_stays_under_it():
    sizes, _ = control_title(AV1, [100] * 3, [100] * 3)
    assert sizes == [round(100 * math.exp(AV1.log_rate(1))) + 9_000] * 3


def search_over(quality, bps_at_360p=100_000):
    def run_trial(candidate, crf):
        video_bps = bps_at_360p * (candidate.side / 360) ** 1.5 * math.exp(1.2 * AV1.log_rate(crf))
        return Trial(candidate, crf, video_bps, 101 - quality(candidate.side, video_bps) * (1e5 / video_bps) ** 0.5)

    return SizeSearch(run_trial, SIZES, AV1)


@pytest.mark.parametrize("best_side", [144, 270, 360, 540, 720])
def test_search_finds_the_best_size_from_either_side(best_side):
    best = search_over(lambda side, _: 20 + 10 * abs(math.log(side / best_side))).best_at(100_000)
    assert (best.candidate.side, best.vmaf_neg) == (best_side, pytest.approx(81))
    assert (best_side / 360) ** 1.5 * math.exp(1.2 * AV1.log_rate(best.crf)) == pytest.approx(1, rel=0.05)


@pytest.mark.parametrize("wanted", [0, 0.09, 0.18])
def test_search_keeps_only_the_sharpening_that_pays_for_its_bits(wanted):
    def run_trial(candidate, crf):
        sharpening = candidate.content.sharpening
        video_bps = 100_000 * (1 + sharpening) * math.exp(AV1.log_rate(crf))
        return Trial(candidate, crf, video_bps, 101 - (20 + abs(sharpening - wanted)) * (1e5 / video_bps) ** 0.5)

    search = SizeSearch(run_trial, [Candidate((640, 360), SHRUNK)], AV1)
    for video_bps in (100_000, 200_000):
        best = search.best_at(video_bps)
        assert best.candidate.content.sharpening == wanted
        assert run_trial(best.candidate, best.crf)[2:] == pytest.approx((video_bps, best.vmaf_neg), 1e-3)


def test_sharpening_is_kept_where_every_trial_scores_zero():
    def run_trial(candidate, crf):
        return Trial(candidate, crf, 40_000 * (1 + candidate.content.sharpening) * math.exp(AV1.log_rate(crf)), 0)

    assert SizeSearch(run_trial, [Candidate((640, 360), SHRUNK)], AV1).best_at(40_000).candidate.content == SHRUNK


def test_size_that_cannot_come_down_to_the_rate_is_passed_over():
    search = search_over(lambda side, _: 5000 / side, bps_at_360p=1_000_000)
    assert search.best_at(5_000) is None
    assert search.best_at(50_000).candidate.side == 144
