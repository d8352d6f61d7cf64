import math
from itertools import product
from pathlib import Path

import cv2
import pytest
from hypothesis import given
from hypothesis import strategies as st

from uprez import Corners, QualityTable, Settings, UprezError, describe_runs, play, read_log, simulate
from uprez.lab.oracle_search import Offer, Slot, best_offers
from uprez.lab.rebuild import Rebuilder

EDGES = f"{Path(__file__).parents[3]}/docs/examples/features.py:Edges"


def run(title, schedule, quality=None, trace="100M", **changes):
    settings = Settings(**{"schedule": schedule, "rung": 144, "sr_fps": 6, "threads": 1} | changes)
    [log] = simulate(title, trace, settings, quality)
    return log


def batches(log):
    return [batch for segment in log.segments for batch in segment.batches]


def enhanced(log):
    return [batch.treatment != "bicubic" for batch in batches(log)]


def test_example_feature_is_computed_from_each_batchs_frames_and_decides_the_order(title):
    log = run(title, EDGES, batch_frames=4, sr_fps=10)
    for segment in log.segments[1:]:
        frames = Rebuilder(log).decode(segment)
        edges = [sum((cv2.Canny(f.y, 50, 100) > 0).sum() for f in frames.of(batch)) for batch in segment.batches]
        assert [batch.feature for batch in segment.batches] == edges
        chosen = [batch.feature for batch in segment.batches if batch.treatment == "fsrcnn"]
        assert sorted(chosen) == sorted(edges)[-2:]


def test_schedulers_of_one_sweep_keep_their_own_features(title):
    every = [Settings(schedule=each, rung=48, sr_fps=9) for each in (EDGES, f"{EDGES}(threshold=20)", "corners")]
    usual, keen, none = ([batch.feature for batch in batches(log)] for log in simulate(title, "100M", every))
    assert (sum(usual) < sum(keen), set(none)) == (True, {None})


@pytest.mark.real_time
def test_feature_is_the_same_live_and_simulated(title, tmp_path):
    play(title, Settings(schedule=EDGES, rung=48), headless=True, log=tmp_path / "log.jsonl")
    live, simulated = read_log(tmp_path / "log.jsonl"), run(title, EDGES, rung=48)
    assert [batch.feature for batch in batches(live)] == [batch.feature for batch in batches(simulated)]


@pytest.mark.parametrize(
    ("feature", "cause"),
    [
        (lambda frames: frames[0].y, "Mine.batch_feature must return one finite number"),
        (lambda frames: float("nan"), "finite number, not nan"),
        (lambda frames: frames[0].y.fill(0), r"Mine.batch_feature failed: .*read-only.*test_schedulers\.py, line"),
    ],
)
def test_faulty_feature_is_blamed_live_and_simulated(title, feature, cause):
    mine = type("Mine", (Corners,), {"batch_feature": staticmethod(feature)})()
    with pytest.raises(UprezError, match=cause):
        run(title, mine)
    with pytest.raises(UprezError, match=cause):
        play(title, Settings(schedule=mine, rung=48), headless=True)


def test_random_enhances_as_much_as_corners_in_an_order_that_its_seed_fixes(long_title):
    corners, first, again, other = (
        enhanced(run(long_title, name)) for name in ("corners", "random", "random(seed=0)", "random(seed=1)")
    )
    assert sum(corners) == sum(first) == sum(other)
    assert corners != first == again != other


def test_scheduler_gets_its_default_model_unless_another_is_asked_for(title):
    mine = type("Mine", (Corners,), {"default_model": "small"})()
    assert list(run(title, mine, sr_fps=60).models) == ["small"]
    assert list(run(title, mine, sr_fps=60, model="nano").models) == ["nano"]


offers = st.lists(
    st.builds(Offer, st.floats(0.05, 3), st.floats(-1, 2), st.just(""), st.just(0))
    | st.builds(Offer, st.floats(1, 3), st.floats(-1, 2), st.sampled_from(["text", "text-x2"]), st.floats(0, 0.95)),
    max_size=2,
)


def gain_of(slots, chosen, memory_bytes):
    """Works through the chosen offers as a worker would. Minus infinity if one is late."""
    free_s, held = 0, []
    for slot, offer, before in zip(slots, chosen, [None, *chosen], strict=False):
        if offer:
            free_s = max(free_s, slot.ready_s, held[-memory_bytes] if len(held) >= memory_bytes else 0)
            free_s = free_s + offer.cost_s - offer.saving_s * bool(before and before.keeper == offer.keeper)
            held.append(slot.freed_s)
            if free_s >= slot.due_s:
                return -math.inf
    return sum(offer.gain for offer in chosen if offer)


@given(st.lists(offers, min_size=1, max_size=5), st.floats(0.5, 4), st.sampled_from([1, 2, 9]))
def test_oracles_search_is_feasible_and_with_enough_memory_equals_trying_everything(offers, ahead_s, memory_bytes):
    slots = [Slot(max(0, at + 1 - ahead_s), at + 1, at + 2, 1) for at in range(len(offers))]
    taken = best_offers(slots, offers, memory_bytes)
    found = gain_of(
        slots, [None if at is None else own[at] for own, at in zip(offers, taken, strict=True)], memory_bytes
    )
    best = max(gain_of(slots, chosen, memory_bytes) for chosen in product(*([None, *own] for own in offers)))
    assert 0 <= found <= best + 1e-9
    assert memory_bytes < len(slots) or found == pytest.approx(best)


def test_no_scheduler_gains_more_than_the_oracle_on_the_same_cpu(title, clip):
    names = ("oracle", "auto", "oracle(paper=True)", "corners", "sequential", "random")
    every = [
        Settings(schedule=name, rung=48, sr_fps=0.4 if at < 2 else 1.5, batch_frames=4) for at, name in enumerate(names)
    ]
    logs = simulate(title, "100M", every, QualityTable(clip, ["psnr"], "native", every=4))
    oracle, auto, paper_oracle, *others = describe_runs(logs)
    assert (oracle["oracle_share"], paper_oracle["oracle_share"]) == (1, 1)
    assert auto["oracle_share"] == pytest.approx(auto["gain_db"] / oracle["gain_db"])
    assert all(run["oracle_share"] <= 1 for run in (auto, *others))
    assert min(run["oracle_share"] for run in others) < 1
    assert 0 < oracle["enhance_s"] < 3
    assert 0 < paper_oracle["frames_enhanced"] <= others[0]["frames_enhanced"] < 48
    assert list(paper_oracle["frames_by_model"]) == ["fsrcnn"]


def test_oracle_is_refused_where_the_true_gains_are_unknown(title):
    with pytest.raises(UprezError, match="--reference"):
        run(title, "oracle")
    with pytest.raises(UprezError, match="only uprez simulate"):
        play(title, Settings(schedule="oracle"), headless=True)
