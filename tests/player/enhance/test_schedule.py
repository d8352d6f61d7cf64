import random
from dataclasses import replace

import pytest
from hypothesis import given
from hypothesis import strategies as st

from footage import scene
from uprez import Job, ScheduleState, Settings, Treatment
from uprez_content.media.frame import Frame
from uprez_content.networks.catalog import FAMILY
from uprez_content.upscale.cost import Cost, stated_cost
from uprez_player.decode.batch_info import BatchInfo
from uprez_player.decode.batching import cut_batches
from uprez_player.enhance.planner import Planner
from uprez_player.enhance.schedule import POLICIES
from uprez_player.enhance.schedule.base import ModelOption

PIXELS = 1000


def model(name, quality, batch_s):
    return ModelOption(name, 4, quality, batch_s / (10 * PIXELS), 0)


MODELS = [model("cheap", 0.7, 0.05), model("middle", 1.0, 0.15), model("dear", 1.2, 0.5)]


def batches(count=12, start_s=4.0, corners=None, gains=None, **changes):
    """Of 0.4 s each, in segments of 4 s."""
    return [
        replace(
            BatchInfo(
                (start_s + 0.4 * at + 1e-9) // 4 * 4, start_s + 0.4 * at, 0.4, 10, PIXELS, 4,
                corners[at] if corners else 0, gains[at] if gains else 0.5, 1.0, False,
            ),
            **changes,
        )
        for at in range(count)
    ]  # fmt: skip


def choose(name, pending, now_s, models=MODELS, last=None, next_segment_s=4.0):
    return POLICIES[name]().choose(ScheduleState(pending, models, 1 << 30, 0.65, last, next_segment_s), now_s)


def test_corners_takes_the_most_corners_of_the_next_segment_and_stops_when_it_starts():
    pending = batches(corners=[1, 5, 9, 2, 0, 0, 0, 0, 0, 0, 99, 99])
    assert choose("corners", pending, 1) == Job(pending[2], Treatment("cheap", "all"), 4.0)
    assert choose("sequential", pending, 1) == Job(pending[0], Treatment("cheap", "all"), 4.0)
    assert choose("corners", pending[1:], 4.1, next_segment_s=8.0).batch is pending[10]
    assert choose("corners", pending[1:10], 4.1, next_segment_s=None) is None
    assert choose("off", pending, 1) is None


def test_auto_works_in_the_segment_that_is_playing_but_begins_nothing_hopeless():
    pending = batches()
    assert choose("auto", pending, 3.99).batch is pending[1]
    assert choose("auto", pending[:1], 3.99) is None


@pytest.mark.parametrize("frame_s", [0.1, 3, 12])
def test_auto_takes_text_in_order_and_early_however_long_its_first_whole_frame_takes(frame_s):
    text = model("text", 1.0, 10 * frame_s)._replace(for_text=True)
    pending = batches(start_s=40, gains=[0.1] * 11 + [3], work=0.02, is_text=True)
    jobs = {now_s: job for now_s in range(40) if (job := choose("auto", pending, now_s, [text]))}
    assert (jobs[min(jobs)].batch, 0 < min(jobs) <= 30) == (pending[0], True)


@given(st.floats(0, 9), st.floats(0.01, 30), st.lists(st.floats(-1, 3), min_size=12, max_size=12), st.floats(0, 1))
def test_auto_only_starts_work_that_can_finish(now_s, slowness, gains, work):
    models = [option._replace(network_s=option.network_s * slowness) for option in MODELS]
    job = choose("auto", batches(gains=gains, work=work), now_s, models)
    if job:
        [option] = [option for option in models if option.name == job.treatment.model]
        assert now_s + option.cost_s(job.batch, job.treatment.regions) < job.deadline_s == job.batch.start_s


def test_auto_spends_more_with_a_lead_and_on_cheap_or_promising_batches():
    def chosen(now_s, **changes):
        return choose("auto", batches(**changes), now_s).treatment.model

    assert chosen(3.85) == "cheap"
    assert chosen(1.6) != "cheap"
    assert chosen(1.6, work=0.2) == "dear"
    assert chosen(1.6, gains=[3] + [0.5] * 11) == "dear"
    assert chosen(1.6, gains=[0.05] + [0.5] * 11) == "cheap"


def test_overloaded_auto_goes_by_gain():
    pending = batches(gains=[0.1] * 7 + [2] + [0.1] * 4)
    assert choose("auto", pending, 1, [model("slow", 1, 2.0)]).batch is pending[7]


def test_auto_changes_model_at_a_cut_rather_than_within_a_scene():
    pending = batches(gains=[3] + [0.5] * 11)
    last = Job(batches(1, 3.6)[0], Treatment("middle", "detail"), 3.6)
    assert choose("auto", pending, 1.6, last=last).treatment.model == "middle"
    assert choose("auto", [replace(pending[0], cut=True), *pending[1:]], 1.6, last=last).treatment.model == "dear"


def planner(**settings):
    made = Planner(Settings(threads=1, **settings))
    made.calibrate(lambda each: stated_cost(each.architecture, 60))
    return made


def test_planner_steps_down_when_another_program_takes_the_cpu_and_up_when_it_stops():
    made, pending = planner(), batches(pixels=480 * 270, cut=True)
    first = made.decide(pending, 0, None, 1.6)
    true_s = made.cost_s(first)
    for _ in range(4):
        made.observe(first, 1, 3 * true_s)
    assert made.cost_s(made.decide(pending, 0, None, 1.6)) < made.cost_s(first)
    for _ in range(30):
        made.observe(first, 1, true_s)
    assert made.cost_s(first) == pytest.approx(true_s, rel=0.05)
    assert made.decide(pending, 0, None, 1.6).treatment == first.treatment


def last_resort(made, scale):
    """The model for a picture that even the cheapest cannot keep up with."""
    pending = [replace(batch, scale=scale) for batch in batches(pixels=3840 * 2160)]
    return made.decide(pending, 0, None, -100).treatment.model


interruptions = st.sampled_from([1, 1, 3, 30])


@given(st.fixed_dictionaries(dict.fromkeys(FAMILY, st.tuples(interruptions, interruptions))))
def test_planner_keeps_the_cheapest_model_whichever_timings_were_interrupted(delays):
    def timed(each):
        true, (whole, overhead) = stated_cost(each.architecture, 60), delays.get(each.name, (1, 1))
        return Cost(max(1e-12, whole * sum(true) - overhead * true.overhead_s), overhead * true.overhead_s)

    made = Planner(Settings(threads=1, memory_mb=10_000))
    made.calibrate(timed)
    assert (last_resort(made, 4), last_resort(made, 2)) == ("nano", "nano-x2")


def test_an_hour_of_uneven_jobs_leaves_the_other_models_costs_as_they_were():
    made, rng = planner(memory_mb=10_000), random.Random(0)
    used, other = (Job(batches()[0], Treatment(name, "detail"), 4) for name in ("medium", "nano"))
    used_s, other_s = made.cost_s(used), made.cost_s(other)
    for _ in range(10_000):
        made.observe(used, 1, used_s * rng.uniform(0.9, 1.1))
    assert made.cost_s(other) == pytest.approx(other_s, rel=0.15)
    assert last_resort(made, 4) == "nano"


@pytest.mark.parametrize("schedule", ["auto", "corners"])
def test_planner_never_goes_over_the_memory_budget(schedule):
    made, pending = planner(memory_mb=1, schedule=schedule), batches()
    room = (1 << 20) - pending[0].output_bytes
    assert made.decide(pending, room, 4.0, 2) is not None
    assert made.decide(pending, room + 1, 4.0, 2) is None


def test_batches_restart_at_a_scene_cut_except_in_paper_mode():
    timed = [(at / 24, Frame.from_rgb(scene(at // 4, (128, 72), seed=at >= 14))) for at in range(27)]

    def cut(paper_mode):
        return [(c.features.first, c.features.frames, c.features.cut) for c in cut_batches(timed, 10, paper_mode)]

    assert cut(paper_mode=True) == [(0, 10, False), (10, 10, False), (20, 7, False)]
    assert cut(paper_mode=False) == [(0, 10, False), (10, 4, False), (14, 10, True), (24, 3, False)]
