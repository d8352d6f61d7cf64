import json
import re
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from footage import assert_refused, uprez, uprez_json, write_clip
from uprez import PackageSettings, QualityTable, Settings, measure, package, read_log, simulate
from uprez.lab.qoe import mean_quality
from uprez_content.title.manifest import Manifest
from uprez_player.decode.segment import ContainerSegment
from uprez_player.log.qoe import linear_qoe, vmaf_qoe
from uprez_player.receive.abr import POLICIES
from uprez_server.link.trace import Period, Trace, constant

FAST = constant(1e8)
EXAMPLES = Path(__file__).parents[3] / "docs" / "examples"


def run(title, trace, quality=None, **changes):
    [log] = simulate(title, [trace], [Settings(**{"sr_fps": 30, "threads": 1} | changes)], quality)
    return log


def rates(title):
    return [rung.average_bps for rung in Manifest.from_bytes((title / "title.json").read_bytes()).rungs]


def test_stall_is_what_the_arithmetic_says(long_title):
    rate_bps = rates(long_title)[-1] / 3
    log = run(long_title, constant(rate_bps), rung=144, title_extras=False)
    sizes = [path.stat().st_size for path in sorted(long_title.glob("144p/*.m4s"))]
    assert [segment.bytes for segment in log.segments] == sizes
    assert log.summary.stall_s == pytest.approx(8 * sum(sizes[1:]) / rate_bps - 58, abs=0.05)


@settings(max_examples=25)
@given(
    st.lists(st.tuples(st.floats(0.5, 30), st.sampled_from([0, 2e4, 1e5, 2e6]), st.floats(0, 0.3)), max_size=5),
    st.sampled_from(list(POLICIES)),
    st.sampled_from(["auto", "corners", "sequential"]),
    st.floats(0.5, 100),
)
def test_any_session_adds_up_and_enhancement_never_stalls_it(long_title, periods, abr, schedule, sr_fps):
    trace = Trace("t", [Period(*period) for period in [*periods, (5, 1e5, 0)]])
    log = run(long_title, trace, abr=abr, schedule=schedule, sr_fps=sr_fps)
    assert log.summary.frames_shown == 600
    assert max(segment.buffer_s for segment in log.segments) <= 30.05
    for earlier, later in pairwise(log.segments):
        assert later.played_s == pytest.approx(earlier.played_s + earlier.duration_s + later.stall_s, abs=0.005)
        assert later.played_s > later.requested_s + later.download_s
    assert log.summary.bytes <= trace.bits_until(log.segments[-1].played_s + 2) / 8
    if abr not in ("page", "aware"):  # it values a rung by what enhancement adds
        assert run(long_title, trace, abr=abr, schedule="off").summary.stall_s == log.summary.stall_s


def test_paper_mode_enhances_what_the_cpu_can_and_auto_nearly_everything(long_title):
    assert run(long_title, FAST, rung=144, schedule="corners", sr_fps=6).summary.frames_enhanced == 10 * 29
    assert run(long_title, FAST, rung=144, sr_fps=6).summary.frames_enhanced == 590


def test_cpu_share_is_kept(long_title):
    free, capped = (run(long_title, FAST, rung=144, cpu=cpu).summary for cpu in (None, 0.05))
    assert capped.enhance_s <= 0.05 * 60 < free.enhance_s
    assert capped.frames_enhanced == free.frames_enhanced


def test_download_is_abandoned_when_the_link_collapses(long_title):
    low, _, high = rates(long_title)
    log = run(long_title, Trace("t", [Period(6, 2 * high), Period(600, low / 2)]), abr="throughput", buffer_s=6)
    assert "abandon" in {event.kind for event in log.events}
    assert any(segment.wasted_bytes and segment.rung < 144 for segment in log.segments)


def test_sweep_is_deterministic_and_writes_the_players_log(long_title, long_clip, tmp_path):
    command = ["simulate", long_title, "--trace", "step", "3g", "--scale", 0.2, "--abr", "bola", "mpc", "--sr-fps", 9]
    command += ["--schedule", "auto", "--schedule", "off", "--log", tmp_path]
    runs = uprez_json(*command)["runs"]
    assert uprez_json(*command)["runs"] == runs
    assert [(r["trace"], r["abr"], r["schedule"]) for r in runs][2:5] == [
        ("step", "mpc", "auto"),
        ("step", "mpc", "off"),
        ("3g", "bola", "auto"),
    ]
    assert read_log(Path(runs[0]["log"])).summary.frames_enhanced == runs[0]["frames_enhanced"] > 0


def test_table_agrees_with_measure_and_decodes_nothing_twice(title, clip, monkeypatch):
    table = QualityTable(clip, ("psnr", "ssim"), every=1)
    log = run(title, FAST, table)
    assert mean_quality(log) == pytest.approx(measure(log, clip, table.metrics).scores, abs=1e-5)
    monkeypatch.setattr(ContainerSegment, "__init__", lambda *_: pytest.fail("a segment was decoded again"))
    assert run(title, FAST, table).to_text() == log.to_text()


def test_title_of_two_families_with_subtitles_and_half_the_frames_is_simulated_and_scored(tmp_path):
    clip = write_clip(tmp_path / "clip.mp4", frames=24, size=(256, 144), audio_s=1)
    (subtitles := tmp_path / "clip.en.srt").write_text("1\n00:00:00,100 --> 00:00:00,900\nHello\n")
    wanted = PackageSettings([64, 72], 0.5, fps=12, codec="av1,h264", effort="fast", subtitles=[subtitles])
    title, table = package(clip, tmp_path, "both", wanted), QualityTable(clip, ("psnr",), every=1)
    log = run(title, FAST, table, abr="throughput")
    assert [segment.rung_name for segment in log.segments] == ["64p", "72p"]
    assert (log.summary.frames_shown, log.events) == (12, [])
    assert mean_quality(log) == pytest.approx(measure(log, clip, table.metrics).scores, abs=1e-5)
    assert [rung["name"] for rung in run(title, FAST, rung="72p-h264").header.rungs] == ["64p-h264", "72p-h264"]


def test_qoe_forms(title):
    log = run(title, FAST)
    log.header.rungs = [{"bitrate_bps": 4e5}]
    for segment, rate_bps, vmaf, stall_s in zip(log.segments, (1e5, 4e5, 2e5), (40, 80, 60), (0, 0, 0.5), strict=True):
        segment.bitrate_bps, segment.quality, segment.stall_s = rate_bps, {"vmaf": vmaf}, stall_s
    assert linear_qoe(log) == pytest.approx((0.7 - 0.5 - 0.4 * 0.5) / 3)
    assert vmaf_qoe(log) == pytest.approx((180 - 60 - 100 * 0.5) / 3)


def test_documented_policies_plug_in(long_title, tmp_path):
    policies = ["--abr", "policies:HalfFull", "--schedule", "policies:CheapestNext"]
    [result] = uprez_json("simulate", long_title, "--trace", "5M", "--sr-fps", 30, *policies, cwd=EXAMPLES)["runs"]
    assert (result["switches"], list(result["frames_by_model"])) == (1, ["nano"])


@pytest.mark.parametrize(
    ("option", "body", "cause"),
    [
        ("--abr", "return 7", "chose 7"),
        ("--abr", "1 / 0", "ZeroDivisionError"),
        ("--schedule", "return 7", "must return None"),
    ],
)
def test_faulty_policy_is_blamed_in_one_line(title, tmp_path, option, body, cause):
    (tmp_path / "mine.py").write_text(f"class Mine:\n    def choose(self, state, now_s):\n        {body}\n")
    assert_refused(uprez("simulate", title, "--trace", "5M", "--sr-fps", 30, option, "mine:Mine", cwd=tmp_path), cause)


def test_report_is_self_contained_and_keeps_names_as_text(title, clip, tmp_path):
    for number, name in enumerate(["<script>$x_{$", "second"]):
        log = run(title, FAST)
        log.header = replace(log.header, trace=name)
        (tmp_path / f"{number}.jsonl").write_text(log.to_text())
    done = uprez("report", tmp_path, "-o", tmp_path / "report.html", "--reference", clip)
    assert done.returncode == 0, done.stderr
    page = (tmp_path / "report.html").read_text()
    assert "<script>" not in page
    assert "&lt;script&gt;$x_{$" in page
    assert (page.count("<svg"), page.count('class="slider"')) == (1, 2)  # runs that are alike get no chart of spread
    assert ">VMAF<" in page
    assert all(target.startswith(("data:", "#")) for target in re.findall(r'(?:src|href)="([^"]*)"', page))


def test_paper_runs_every_table_and_figure(tmp_path):
    clip = write_clip(tmp_path / "clip.mp4", frames=30 * 4, size=(64, 36), fps=4)
    results = uprez_json("paper", clip, "-o", tmp_path, "--every", 200)
    assert [len(rows) for rows in results.values()] == [9, 3, 6, 2]
    assert [row["frames_enhanced"] for row in results["rungs"][:3]] == [240, 240, 0]
    assert json.loads((tmp_path / "paper.json").read_text())["rungs"] == results["rungs"]
    assert "10,101" in (tmp_path / "paper.html").read_text()
