from itertools import product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from uprez import QualityTable, Settings, describe_runs, simulate
from uprez.lab import plan_search
from uprez.lab.plan_search import Problem, Start, VectorLink, best_plan
from uprez.lab.virtual_buffer import FIRST_BATCH_S
from uprez_player.log.qoe import qoe
from uprez_player.receive.abr import POLICIES
from uprez_server.link.trace import Period, Trace, constant

SEGMENT_S, CAPACITY_S = 4.0, 12.0
traces = st.builds(
    lambda periods, latency_s: Trace("t", [Period(*period, latency_s) for period in [*periods, (5, 1e5)]]),
    st.lists(st.tuples(st.floats(0.5, 20), st.sampled_from([0, 3e4, 1e5, 3e5, 2e6])), max_size=5),
    st.sampled_from([0, 0.1]),
)


def random_problem(seed, segments, rungs):
    random = np.random.default_rng(seed)
    sizes = np.geomspace(2e4, 2e5, rungs) * random.uniform(0.5, 1.5, (segments, 1))
    quality = np.linspace(30, 80, rungs) + random.uniform(-10, 10, (segments, rungs))
    return Problem(sizes, quality, 100, [SEGMENT_S] * segments, [CAPACITY_S] * segments)


def arrival_s(trace, now_s, size_bytes):
    return trace.arrival_s(now_s + trace.period_at(now_s).latency_s, size_bytes)


def score(problem, trace, rungs):
    now_s = empty_s = stall_s = 0
    for index, rung in enumerate(rungs):
        now_s = arrival_s(trace, max(now_s, empty_s + SEGMENT_S - CAPACITY_S), problem.sizes_bytes[index, rung])
        played_s = max(empty_s, now_s + FIRST_BATCH_S)
        stall_s, empty_s = stall_s + (played_s - empty_s if index else 0), played_s + SEGMENT_S
    return qoe(problem.quality[range(len(rungs)), rungs].tolist(), stall_s, 100, [1] * len(rungs))


def searched_score(problem, trace):
    arrivals = [arrival_s(trace, 0, size) for size in problem.sizes_bytes[0]]
    starts = [Start(rung, at_s, at_s + FIRST_BATCH_S + SEGMENT_S) for rung, at_s in enumerate(arrivals)]
    first, later = best_plan(problem, VectorLink(trace), starts)
    return score(problem, trace, [first, *later])


@settings(max_examples=25)
@given(traces, st.integers(0, 99), st.integers(1, 6))
def test_search_finds_what_trying_every_sequence_finds(trace, seed, segments):
    problem = random_problem(seed, segments, 3)
    best = max(score(problem, trace, rungs) for rungs in product(range(3), repeat=segments))
    assert searched_score(problem, trace) == pytest.approx(best)


def test_dropping_near_duplicates_costs_next_to_nothing(monkeypatch):
    problem, trace = random_problem(1, 16, 4), Trace("t", [Period(9, 3e5), Period(7, 6e4)])
    monkeypatch.setattr(plan_search, "MOST_PLANS", 10**7)
    exact = searched_score(problem, trace)
    monkeypatch.setattr(plan_search, "MOST_PLANS", 300)
    assert exact - 0.2 <= searched_score(problem, trace) <= exact + 1e-9


@settings(max_examples=6)
@given(traces, st.sampled_from([0.3, 1]))
def test_no_policy_or_fixed_rung_beats_optimal_run_on_its_own(long_title, trace, scale):
    links = [trace.adjusted(scale)]
    [best] = simulate(long_title, links, [Settings("optimal", schedule="off")])
    rivals = [Settings(name, schedule="off") for name in POLICIES]
    rivals += [Settings(rung=side, schedule="off") for side in (36, 72, 144)]
    assert min(run["shortfall"] for run in describe_runs([best, *simulate(long_title, links, rivals)])) >= -1e-4
    assert best.summary.bytes <= links[0].bits_until(best.segments[-1].played_s) / 8


def test_with_a_reference_it_maximises_vmaf_as_shown(title, clip):
    table, links = QualityTable(clip, ("vmaf",), (192, 108), every=24), [constant(9e4), constant(1e7)]
    common = {"sr_fps": 30, "threads": 1}
    best = simulate(title, links, [Settings("optimal", **common)], table)
    assert [log.header.optimised for log in best] == ["qoe_vmaf"] * 2
    assert [segment.rung for segment in best[1].segments] == [144] * 3
    for rival in (Settings("aware", **common), Settings("mpc", **common), Settings(rung=144, **common)):
        for ours, theirs in zip(best, simulate(title, links, [rival], table), strict=True):
            assert describe_runs([ours, theirs])[1]["shortfall"] >= -0.01
