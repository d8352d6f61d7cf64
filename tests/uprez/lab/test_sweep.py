import csv
import json
import re
import shutil
from dataclasses import replace
from itertools import pairwise

import pytest
from click.testing import CliRunner

from uprez import QualityTable, Settings, UprezError, read_log, simulate
from uprez.cli import measure as measure_cli
from uprez.cli import report as report_cli
from uprez.cli import simulate as simulate_cli
from uprez.lab.charts import PRINT
from uprez.lab.inputs import load_traces
from uprez.lab.labels import policy_names, run_names, rung_label
from uprez.lab.pairs import compare_pairs, pair_table
from uprez.lab.report import check_report_output
from uprez.lab.sweep import Estimate
from uprez.lab.sweep_charts import axis_limits, differences, distributions
from uprez_server.link.trace import constant

OFF = Settings(schedule="off")
POLICY = """\
class Fixed:
    def __init__(self, rung=0, unused=0):
        self.rung = rung

    def choose(self, state, now_s):
        return self.rung
"""


def invoke(module, *words):
    return CliRunner().invoke(module.command, list(map(str, words)), catch_exceptions=False).stdout


def read_csv(path):
    with path.open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


@pytest.fixture(scope="module")
def sweep(title, tmp_path_factory):
    folder = tmp_path_factory.mktemp("sweep")
    (folder / "traces" / "deep").mkdir(parents=True)
    for name, mbps in (("=1+1", 0.05), ("deep/fast, é", 5)):
        (folder / "traces" / name).write_text(f"0\t{mbps}\n1\t{mbps}\n")
    (folder / "mine.py").write_text(POLICY)
    words = ["--trace", folder / "traces", "--abr", f"optimal,{folder}/mine.py:Fixed(rung=1, unused=2)"]
    words += ["--model", "nano", "--model", "small", "--sr-fps", 9, 30, title, "--log", folder / "logs"]
    words += ["--csv", folder / "runs.csv", "--segments-csv", folder / "segments.csv", "--json"]
    return folder, json.loads(invoke(simulate_cli, *words))


def test_every_combination_gets_a_flat_row_and_its_segments(sweep):
    folder, printed = sweep
    runs, segments = read_csv(folder / "runs.csv"), read_csv(folder / "segments.csv")
    assert len({(run["trace"], run["abr"], run["model"], run["sr_fps"]) for run in runs}) == len(runs) == 16
    assert {run["trace"] for run in runs} == {"'=1+1", "fast, é"}
    assert not any(cell.startswith(("{", "[")) for run in runs for cell in run.values())
    for row, run in zip(runs, printed["runs"], strict=True):
        own = [segment for segment in segments if segment["run"] == row["run"]]
        assert set(run) - set(row) == {"frames_by_model"}
        assert int(row[f"frames_by_{run['model']}"]) == run["frames_enhanced"]
        assert sum(float(segment["stall_s"]) for segment in own) == pytest.approx(run["stall_s"])
    assert {segment["rung_name"] for segment in segments if "Fixed" in segment["abr"]} == {"72p"}


def test_shortfall_is_from_optimal_on_the_same_link_and_policies_get_means(sweep):
    runs, policies = sweep[1]["runs"], sweep[1]["policies"]
    for best, run in zip(runs[:4] + runs[8:12], runs[4:8] + runs[12:], strict=True):
        assert best["shortfall"] == 0
        if best["startup_s"] >= run["startup_s"]:
            assert run["shortfall"] <= best["qoe_linear"] - run["qoe_linear"] + 1e-9
        assert run["shortfall"] > 0
    assert (policies[0]["policy"], policies[0]["runs"], len(policies)) == ("optimal, model=nano, sr_fps=9", 2, 8)
    assert policies[4]["shortfall"]["mean"] == pytest.approx((runs[4]["shortfall"] + runs[12]["shortfall"]) / 2)


@pytest.mark.parametrize(("count", "t"), [(2, 12.706), (3, 4.303), (4, 3.182), (6, 2.571), (31, 2.042)])
def test_interval_is_students(count, t):
    values = [count**0.5] + [0] * (count - 1)  # their standard deviation is 1
    assert Estimate.of(values).ci95 == pytest.approx(t / count**0.5, rel=2e-3)


def test_runs_are_named_by_what_differs(title):
    link = constant(1e6)
    logs = simulate(title, [link], [OFF, replace(OFF, buffer_s=9), OFF]) + simulate(title, [link.adjusted(2)], [OFF])
    assert run_names(logs, "abcd") == [
        "link=1000k, buffer_s=30 (a)",
        "link=1000k, buffer_s=9",
        "link=1000k, buffer_s=30 (c)",
        "link=2000k, buffer_s=30",
    ]
    assert policy_names(logs[2:]) == ["aware", "aware"]


def test_log_without_rung_names_tells_one_size_apart_by_rate(title):
    [log] = simulate(title, [constant(1e6)], [replace(OFF, rung=144)])
    segment = replace(log.segments[0], rung_name=None, bitrate_bps=150e3)
    assert rung_label(log, segment) == "144p"
    log.header.rungs.append({"size": [256, 144], "bitrate_bps": 4e5})
    assert rung_label(log, segment) == "144p-150k"


@pytest.mark.parametrize("usual", [[50, 52, 55, 60], [0, 0, 0, 0, 0, 0, 0, 1.5, 3], [1, 2, 3]])
def test_axis_leaves_an_outlier_out(usual):
    left, right = axis_limits([[*usual, 3000], usual])
    assert left < min(usual) <= max(usual) < right < 100


def test_folder_of_traces_warns_of_other_files_and_must_hold_one(tmp_path, caplog):
    (tmp_path / "README.md").write_text("Some traces.\n")
    with pytest.raises(UprezError, match="no trace in the folder"):
        load_traces([str(tmp_path)], 1, None)
    assert "README.md" in caplog.text


def test_measure_takes_a_folder_and_report_opens_a_browsers_log(sweep, clip, tmp_path):
    for run in sweep[1]["runs"][3:5]:
        shutil.copy(run["log"], tmp_path)
    common = ("--reference", clip, "--metrics", "psnr", "--size", "96x54")
    printed = json.loads(invoke(measure_cli, tmp_path, *common, "--csv", tmp_path / "all.csv", "--json"))
    assert [(run["model"], run["frames"]) for run in printed["runs"]] == [("small", 72), ("nano", 72)]
    assert [row["model"] for row in read_csv(tmp_path / "all.csv")] == ["small"] * 3 + ["nano"] * 3
    log = read_log(next(tmp_path.glob("*.jsonl")))
    log.header = replace(log.header, browser="Chromium", simulated=False, settings={}, trace=None, link=None)
    (tmp_path / "web.jsonl").write_text(log.to_text())
    with pytest.raises(UprezError, match="browser showed"):
        invoke(measure_cli, tmp_path / "web.jsonl", *common)
    invoke(report_cli, tmp_path, *common, "--every", 24, "-o", tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text()
    assert "scored on 1 frame in 24" in page
    assert re.search(r"<td>[^<]*browser", page)
    assert "buffer_s" not in page


@pytest.mark.parametrize(
    "bad", [{"every": 0}, {"every": 1.5}, {"metrics": ["psrn"]}, {"size": "big"}, {"size": (0, 9)}]
)
def test_bad_quality_table_is_refused_at_once(clip, bad):
    with pytest.raises(UprezError):
        QualityTable(clip, **bad)


@pytest.fixture(scope="module")
def papers_sweep(title, clip, tmp_path_factory):
    folder = tmp_path_factory.mktemp("batches")
    words = ["--trace", "10M", "--preset", "paper", "--schedule", "corners", "auto", "--rung", 48, "--sr-fps", 1.5]
    words += ["--reference", clip, "--metrics", "psnr", "--size", "native", "--every", 1, title, "--log", folder]
    words += ["--batches-csv", folder / "batches.csv", "--segments-csv", folder / "segments.csv", "--json"]
    return folder, json.loads(invoke(simulate_cli, *words))["runs"]


def test_beside_the_papers_scheduler_auto_keeps_its_own_models(papers_sweep):
    corners, auto = (set(run["frames_by_model"]) for run in papers_sweep[1])
    assert corners == {"fsrcnn"}
    assert auto
    assert "fsrcnn" not in auto


def test_batches_add_up_to_their_run_and_say_what_was_passed_over(papers_sweep):
    folder, runs = papers_sweep
    rows = read_csv(folder / "batches.csv")
    for number, run in enumerate(runs):
        own = [row for row in rows if row["run"] == str(number)]
        assert sum(float(row["gain_db"]) * int(row["frames"]) for row in own) / 72 == pytest.approx(
            run["gain_db"], abs=1e-5
        )
        assert [int(row["corners"]) for row in own] == [
            b.corners for s in read_log(run["log"]).segments for b in s.batches
        ]
    taken, passed = ([r for r in rows if (r["run"], r["treatment"]) == ("0", name)] for name in ("fsrcnn", "bicubic"))
    assert {row["gain_db"] == row["possible_gain_db"] for row in taken} == {True}
    assert {(float(row["gain_db"]), float(row["possible_gain_db"]) != 0) for row in passed} == {(0, True)}


def test_measure_writes_the_tables_that_simulate_does(papers_sweep, clip, tmp_path):
    folder, runs = papers_sweep
    words = ["--reference", clip, "--metrics", "psnr", "--size", "native", "--csv", tmp_path / "segments.csv"]
    invoke(measure_cli, runs[0]["log"], *words, "--batches-csv", tmp_path / "batches.csv")
    for name in ("segments.csv", "batches.csv"):
        simulated = [row for row in read_csv(folder / name) if row["run"] == "0"]
        for ours, theirs in zip(read_csv(tmp_path / name), simulated, strict=True):
            scores = [key for key in theirs if key.endswith(("psnr", "gain_db"))]
            assert [float(ours[key]) for key in scores] == pytest.approx(
                [float(theirs[key]) for key in scores], abs=1e-5
            )
            assert {key: ours[key] for key in theirs if key not in scores}.items() <= theirs.items()


def steady_lead():
    """Links differ by far more than the policies do. The last has a link of its own, and no partner."""
    levels = [("a", 31.0, 0.05), ("b", 32.0, 0.06), ("c", 33.5, 0.04)]
    runs = [
        (policy, trace, psnr + lead * (policy == "new")) for trace, psnr, lead in levels for policy in ("old", "new")
    ]
    rest = {"frames_enhanced": 1, "frames_shown": 1, "stall_s": 0, "switches": 0}
    return [{"policy": p, "conditions": t, "psnr": psnr, **rest} for p, t, psnr in [*runs[::-1], ("new", "d", 50)]]


def test_steady_lead_shows_in_pairs_though_the_means_overlap():
    runs = steady_lead()
    assert pair_table(runs, compare_pairs(runs, "old")) == (
        ["policy", "less", "pairs", "psnr"],
        [["new", "old", "3", "+0.050 ± 0.025 *"]],
    )
    with pytest.raises(UprezError, match="names 0 of: new; old"):
        compare_pairs(runs, "older")


def test_sweep_pairs_each_policy_with_the_first_on_the_same_trace(sweep):
    runs, pairs = sweep[1]["runs"], sweep[1]["pairs"]
    assert [(pair["baseline"], pair["pairs"]) for pair in pairs] == [(runs[0]["policy"], 2)] * 7
    leads = [runs[at + 4]["qoe_linear"] - runs[at]["qoe_linear"] for at in (0, 8)]
    assert pairs[3]["qoe_linear"]["mean"] == pytest.approx(sum(leads) / 2)


def test_charts_hold_their_intervals_keep_labels_apart_and_leave_out_constants():
    runs = [
        run | {"psnr": 32 + run["psnr"] / 1000, "ssim": run["psnr"] / 51, "vmaf": run["psnr"]} for run in steady_lead()
    ]
    for figure in (distributions(runs, PRINT), differences(compare_pairs(runs), PRINT)):
        figure.draw_without_rendering()
        assert sum(bool(axes.get_xlabel()) for axes in figure.axes) == 3
        for axes in figure.axes:
            left, right = axes.get_xlim()
            ends = [x for bars in axes.collections for bar in bars.get_segments() for x in bar[:, 0]]
            assert all(left < x < right for x in ends)
            shown = [each for each in axes.get_xticklabels() if left <= each.get_position()[0] <= right]
            assert not any(a.get_window_extent().overlaps(b.get_window_extent()) for a, b in pairwise(shown))


@pytest.mark.parametrize(("name", "start"), [("a.PDF", b"%PDF-"), ("a.svg", b"<?xml"), ("a.png", b"\x89PNG")])
def test_report_has_the_format_of_its_suffix_and_replaces_only_a_report(sweep, tmp_path, name, start):
    log, output = sweep[1]["runs"][0]["log"], tmp_path / name
    invoke(report_cli, log, "-o", output)
    assert output.read_bytes().startswith(start)
    check_report_output(output)
    output.write_bytes(start + b" the user's own")
    with pytest.raises(UprezError, match="is not a report"):
        invoke(report_cli, log, "-o", output)


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["a.eps"], r"\.html, \.pdf"),
        (["a.html", "--chart", "pairs"], "goes with"),
        (["a.pdf", "--chart", "pairs"], "no two"),
    ],
)
def test_report_that_cannot_be_drawn_is_refused(sweep, tmp_path, words, cause):
    with pytest.raises(UprezError, match=cause):
        invoke(report_cli, sweep[1]["runs"][0]["log"], "-o", tmp_path / words[0], *words[1:])
    assert not list(tmp_path.iterdir())
