from pathlib import Path

import cv2
import pytest

from uprez import Corners, Settings, UprezError, play, read_log, simulate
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
