"""The lab as a researcher's program uses it."""

import subprocess
import sys
from pathlib import Path

import pytest

from footage import uprez_json, write_clip
from uprez import Settings, SteppedSession, UprezError, describe_runs, load_trace, read_log, simulate
from uprez_server.link.trace import Period, Trace


class Alternating:
    def __init__(self):
        self.calls = 0

    def choose(self, state, now_s):
        self.calls += 1
        return self.calls % 2


class Idle:
    name = "idle"

    def choose(self, state, now_s):
        return None


def test_objects_and_plain_strings_give_the_figures_of_the_command_line(long_title, tmp_path):
    policy = Alternating()
    [own, bola] = simulate(
        str(long_title), "200k", [Settings(policy, schedule=Idle(), sr_fps=30), Settings("bola", sr_fps=30)]
    )
    assert (policy.calls, own.summary.frames_enhanced) == (30, 0)
    (tmp_path / "s.jsonl").write_text(own.to_text())
    assert [read_log(str(tmp_path / "s.jsonl")).header.settings[key] for key in ("abr", "schedule")] == [
        "Alternating",
        "idle",
    ]
    [printed] = uprez_json("simulate", long_title, "--trace", "200k", "--abr", "bola", "--sr-fps", 30)["runs"]
    assert bola.qoe_linear == describe_runs([bola])[0]["qoe_linear"] == printed["qoe_linear"]
    with pytest.raises(UprezError, match="choose"):
        Settings(abr=object())


def test_stepping_gives_the_session_that_a_policy_with_the_same_choices_gets(long_title):
    session, policy, stall_s = SteppedSession(long_title, Settings(schedule="off")), Alternating(), 0
    state = session.reset("20k")
    while state:
        state, _, stalled_s, *_ = session.step(policy.choose(state, 0))
        stall_s += stalled_s
    [whole] = simulate(long_title, "20k", Settings(Alternating(), schedule="off"))
    assert session.log().segments == whole.segments
    assert stall_s == pytest.approx(whole.summary.stall_s, abs=0.01)
    with pytest.raises(UprezError, match="reset"):
        session.step(0)


def test_sweep_takes_several_titles_and_buffers(title, long_title):
    runs = uprez_json("simulate", title, long_title, "--trace", "200k", "--buffer", 8, 20, "--schedule", "off")["runs"]
    assert [(Path(run["title"]).name, run["buffer_s"]) for run in runs] == [
        ("clip", 8),
        ("clip", 20),
        ("long", 8),
        ("long", 20),
    ]


def test_optimal_does_not_sit_out_a_slow_opening_for_free(long_title):
    trace = Trace("slow at first", [Period(15, 8e3), Period(500, 2e6)])
    best, bola = describe_runs(
        simulate(long_title, trace, [Settings(abr, schedule="off") for abr in ("optimal", "bola")])
    )
    assert best["startup_s"] <= bola["startup_s"] + 0.5
    assert bola["shortfall"] >= best["shortfall"] == 0


def test_raw_3g_log_is_read(tmp_path):
    (tmp_path / "report.log").write_text("1300000001 5000 59.9 10.7 40000 1000\n1300000003 7000 59.9 10.7 20000 2000\n")
    assert [period[:2] for period in load_trace(tmp_path / "report.log").periods] == [(1, 320_000), (2, 80_000)]


def test_agent_example_runs(tmp_path):
    command = [
        sys.executable,
        Path(__file__).parents[3] / "docs/examples/agent.py",
        write_clip(tmp_path / "v.mp4", 30, (320, 180), 10),
    ]
    lines = subprocess.run(command, capture_output=True, text=True, check=True).stdout.splitlines()
    assert [line.partition(":")[0] for line in lines] == ["agent", "bola", "optimal"]
