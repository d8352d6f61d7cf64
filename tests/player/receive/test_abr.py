from dataclasses import replace

import pytest
from hypothesis import given
from hypothesis import strategies as st

from networks import attach
from uprez import AbrState, Settings, UprezError, load_trace, play
from uprez_content.title.hints import RungHints, hints_to_bytes
from uprez_content.title.manifest import Manifest, RungInfo, TitleModel
from uprez_player.receive.abr import POLICIES
from uprez_player.receive.abr.abandon import fallback_rung
from uprez_player.receive.abr.base import Download, harmonic_mean_bps, robust_bps
from uprez_player.receive.abr.controller import AbrController
from uprez_player.receive.abr.lookahead import Plans
from uprez_player.receive.hls.playlist import Rung
from uprez_player.receive.sidecars import ModelSink, Sidecars

RATES = [100e3, 200e3, 400e3]


def state(link_bps, buffer_s, last_rung=1, rates=RATES, vmaf=(40, 55, 75), segments=5):
    return AbrState(
        rates_bps=rates,
        sizes_bytes=[[rate / 2 for rate in rates]] * segments,
        vmaf=[vmaf] * segments,
        segment_s=4,
        buffer_s=buffer_s,
        capacity_s=30,
        remaining_s=4 * segments if segments < 5 else 300,
        last_rung=last_rung,
        downloads=[Download(round(link_bps / 8), 1)] * 5,
    )


def choose(name, situation):
    return POLICIES[name]().choose(situation, 0)


@pytest.mark.parametrize("name", POLICIES)
def test_starts_low_climbs_on_a_fast_link_and_drops_on_a_dying_one(name):
    assert choose(name, replace(state(1e7, 0, None), downloads=[])) == 0
    assert choose(name, state(1e7, 26)) == 2
    assert choose(name, state(1e7, 26, last_rung=0, segments=1)) == 2
    assert choose(name, state(5e4, 2, last_rung=2)) == 0


@pytest.mark.parametrize("name", POLICIES)
@given(
    st.lists(st.floats(1e3, 1e8), min_size=1, max_size=9).map(sorted),
    st.floats(0, 1e9),
    st.floats(0, 30),
    st.integers(0, 8),
    st.integers(1, 5),
)
def test_answer_is_always_a_rung(name, rates, link_bps, buffer_s, last, segments):
    situation = state(link_bps, buffer_s, last % len(rates), rates, range(len(rates)), segments)
    assert choose(name, situation) in range(len(rates))


@pytest.mark.parametrize("name", ["buffer", "bola"])
def test_buffer_policies_rise_through_every_rung_with_the_buffer(name):
    rungs = [choose(name, state(1e7, half_s / 2, last_rung=0)) for half_s in range(53)]
    assert rungs == sorted(rungs)
    assert set(rungs) == {0, 1, 2}


def test_throughput_needs_more_headroom_to_go_up_than_to_stay():
    assert [choose("throughput", state(460e3, 10, last)) for last in (1, 2)] == [1, 2]


def test_aware_stays_down_when_enhancement_makes_the_lower_rung_as_good():
    assert choose("aware", state(600e3, 26, vmaf=(40, 55, 75))) == 2
    assert choose("aware", state(600e3, 26, vmaf=(40, 76, 75))) == 1


def test_robust_estimate_discounts_by_the_worst_recent_error():
    downloads = [Download(25_000, 1), Download(12_500, 1)]
    assert harmonic_mean_bps(downloads) == pytest.approx(133_333, abs=1)
    assert robust_bps(downloads) == pytest.approx(133_333 / 2, abs=1)


def test_download_is_abandoned_only_when_that_helps():
    situation, crawling = state(1e6, 8, 2), Download(10_000, 2)
    assert fallback_rung(situation, 2, crawling, 200_000, buffer_s=6) == 0
    assert fallback_rung(situation, 0, crawling, 50_000, buffer_s=0) is None
    assert fallback_rung(situation, 2, crawling, 200_000, buffer_s=60) is None
    assert fallback_rung(situation, 2, Download(190_000, 40), 200_000, buffer_s=0) is None
    assert fallback_rung(situation, 2, Download(0, 0.2), 200_000, buffer_s=1) is None


def test_aware_uses_a_steady_link_in_full_and_builds_a_buffer_on_one_that_varies():
    steady = replace(state(440e3, 14, last_rung=2), downloads=[Download(55_000, 1)] * 11)
    varying = replace(steady, downloads=[Download(round(kbps * 125), 1) for kbps in (700, 300, 650, 320, 500)])
    assert choose("aware", steady) == 2
    assert choose("aware", varying) < 2


def test_aware_spends_its_buffer_at_the_end_of_a_title():
    assert choose("aware", state(250e3, 16, last_rung=2, segments=3)) == 2
    assert choose("aware", state(250e3, 8, last_rung=1)) < 2


def rung(name, kbps, codecs):
    side = int(name.partition("p")[0])
    return Rung(f"http://t/{name}/index.m3u8", 1000 * kbps, (2 * side, side), codecs=codecs, name=name)


AV1, H264 = "av01.0.01M.08,opus", "avc1.64000c,mp4a.40.2"
TWO_FAMILIES = [
    rung("144p-h264", 50, H264),
    rung("180p", 60, AV1),
    rung("360p-150k", 150, AV1),
    rung("180p-h264", 180, H264),
    rung("360p-400k", 400, AV1),
]
AV1_NAMES, H264_NAMES = ["180p", "360p-150k", "360p-400k"], ["144p-h264", "180p-h264"]


def controller(rungs=TWO_FAMILIES, **settings):
    return AbrController(rungs, Settings(**settings), lambda rung: 1.0)


@pytest.mark.parametrize(
    ("wanted", "family", "usable"),
    [
        (None, AV1_NAMES, AV1_NAMES),
        (180, AV1_NAMES, ["180p"]),
        (360, AV1_NAMES, ["360p-400k"]),
        ("360p", AV1_NAMES, ["360p-400k"]),
        ("360p-150k", AV1_NAMES, ["360p-150k"]),
        ("180p-h264", H264_NAMES, ["180p-h264"]),
        (144, H264_NAMES, ["144p-h264"]),
    ],
)
def test_session_keeps_to_one_family_and_finds_a_rung_by_side_or_name(wanted, family, usable):
    abr = controller(rung=wanted)
    assert [each.name for each in abr.rungs] == family
    assert [each.name for each in abr.usable_rungs] == usable


def test_av1_is_passed_over_if_it_starts_too_high_or_does_not_decode(monkeypatch):
    assert [each.name for each in controller([TWO_FAMILIES[0], *TWO_FAMILIES[2:]]).rungs] == H264_NAMES
    monkeypatch.setattr("av.codecs_available", {"h264", "av1"})
    assert [each.name for each in controller().rungs] == H264_NAMES


@pytest.mark.parametrize("wanted", [720, "360p-1k"])
def test_missing_rung_is_refused_with_the_names_on_offer(wanted):
    with pytest.raises(UprezError, match="it has 144p-h264, 180p, 360p-150k"):
        controller(rung=wanted)


def test_hints_reach_their_own_rungs_when_two_share_a_size(tmp_path):
    listed = TWO_FAMILIES[::-1]
    hints = hints_to_bytes([RungHints([int(each.rate_bps)], [500], [600], []) for each in listed])
    infos = tuple(RungInfo(each.name, *each.size, 1) for each in listed)
    manifest = Manifest(720, 360, 30, 30, False, infos, attach(tmp_path, "hints", ".json", hints))
    abr = controller()
    sidecars = Sidecars("http://t/title.json", 1, abr, ModelSink(bool, print), pytest.fail)
    sidecars.deliver(manifest.to_bytes())
    sidecars.deliver(hints)
    assert [each.segment_bytes[0] for each in abr.hints] == [60_000, 150_000, 400_000]


@pytest.mark.parametrize(
    ("link_bps", "buffer_s", "remaining_s", "is_due"),
    [(60e3, 10, 300, False), (60e3, 20, 300, True), (60e3, 20, 20, False), (60e3, 20, 4, True), (1e6, 10, 20, True)],
)
def test_tuned_model_waits_on_a_thin_link_for_a_reserve_or_for_the_last_segment(
    tmp_path, link_bps, buffer_s, remaining_s, is_due
):
    model = TitleModel("text", 0.5, attach(tmp_path, "text", ".uprez", bytes(45_000)))
    abr = controller()
    sidecars = Sidecars("http://t/title.json", 1, abr, ModelSink(bool, print), pytest.fail)
    sidecars.deliver(Manifest(720, 360, 30, 30, False, (RungInfo("a", 720, 360, 1),), models=(model,)).to_bytes())
    abr.choose(replace(state(link_bps, 0, last_rung=None), remaining_s=remaining_s, downloads=[]), 0)
    abr.record(Download(round(link_bps / 8), 1), 0)
    assert bool(sidecars.due(buffer_s)) == is_due


def test_play_refuses_optimal(title):
    with pytest.raises(UprezError, match="only `uprez simulate`"):
        play(title, Settings(abr="optimal", schedule="off"), headless=True)


def test_aware_meets_an_outage_after_a_steady_spell_with_a_reserve_as_bola_does():
    def stall_s(name):
        buffer_s, now_s, stalled_s, last, downloads = 0.0, 0.0, 0.0, None, []
        for _ in range(12):
            situation = replace(
                state(1, buffer_s, last, [97e3, 169e3, 363e3], (52, 64, 76)),
                downloads=downloads[-10:],
                remaining_s=120 - 4 * len(downloads),
            )
            size_bytes = situation.sizes_bytes[0][last := choose(name, situation)]
            took_s = load_trace("outage").arrival_s(now_s, size_bytes) - now_s
            stalled_s += max(0, took_s - buffer_s) if downloads else 0
            buffer_s, now_s = max(0, buffer_s - took_s) + 4, now_s + took_s
            downloads.append(Download(size_bytes, took_s))
        return stalled_s

    assert stall_s("aware") <= stall_s("bola") + 3 < stall_s("mpc")


def test_plans_count_each_segments_own_length():
    plans = Plans(replace(state(400e3, 5, segments=3), durations_s=[4, 10, 1]), 400e3)
    assert (plans.buffers_s[:, 0].tolist(), plans.weights.tolist()) == ([8, 17, 17], [0.8, 2, 0.2])
