import csv
import json
import shutil

import numpy as np
import pytest

from footage import assert_refused, uprez, uprez_json, write_clip
from uprez import Server, compare, measure, play, read_log
from uprez.lab.rebuild import Rebuilder
from uprez_content.media.probe import probe
from uprez_content.media.reader import constant_rate_frames
from uprez_content.media.scale import resize
from uprez_content.system.errors import InputError

pytestmark = pytest.mark.real_time


@pytest.fixture(scope="module")
def session(title, tmp_path_factory):
    """A log and its recording, from a server that has since gone."""
    folder = tmp_path_factory.mktemp("session")
    with Server(title.parent) as server:
        play(server.title_url("clip"), headless=True, log=folder / "log.jsonl", record=folder / "shown.y4m")
    return folder / "log.jsonl", folder / "shown.y4m"


def test_rebuilt_frames_are_exactly_the_recorded_ones(session):
    rebuilder, rebuilt = Rebuilder(read_log(session[0])), []
    assert rebuilder.log.summary.frames_enhanced > 0
    for segment in rebuilder.log.segments:
        for _, pictures in rebuilder.shown(segment, rebuilder.decode(segment)):
            rebuilt.append(resize(pictures[0], (1024, 576)) if pictures else rebuilt[-1])
    for ours, recorded in zip(rebuilt, constant_rate_frames(probe(session[1])), strict=True):
        assert all(np.array_equal(getattr(ours, plane), getattr(recorded, plane)) for plane in "yuv")


def test_scores_are_those_of_the_recording(session, clip):
    scores = measure(session[0], clip, ["psnr", "ssim"], size=(1024, 576)).scores
    assert scores["psnr"] > scores["bicubic_psnr"]
    recorded = compare(session[1], clip, ["psnr", "ssim"]).scores  # both are symmetric, and taken at the first's size
    assert {name: scores[name] for name in recorded} == pytest.approx(recorded)


def test_json_csv_and_json_lines_agree(session, clip, tmp_path):
    files = ["--csv", tmp_path / "m.csv", "--jsonl", tmp_path / "m.jsonl"]
    result = uprez_json("measure", session[0], "--reference", clip, "--every", 12, "--size", "native", *files)
    assert result["sampled_every"]["lpips"] == 12
    assert [json.loads(line) for line in (tmp_path / "m.jsonl").read_text().splitlines()] == result["segments"]
    rows = list(csv.DictReader((tmp_path / "m.csv").read_text().splitlines()))
    for metric in ("psnr", "wpsnr", "ssim", "lpips", "vmaf", "vmaf_neg", "bicubic_vmaf"):
        assert np.mean([float(row[metric]) for row in rows]) == pytest.approx(result[metric], abs=1e-4)


def test_dropped_frames_count_against_quality(session, clip):
    log = read_log(session[0])
    before = measure(log, clip, ["psnr"]).segments[2]["psnr"]
    log.segments[2].dropped = list(range(1, 24))
    assert measure(log, clip, ["psnr"]).segments[2]["psnr"] < before - 3


@pytest.mark.parametrize(
    ("changes", "cause"),
    [({"seed": 5}, "pictures differ"), ({"frames": 24}, "it lasts 1.0 s"), ({"size": (288, 288)}, "288x288")],
)
def test_reference_that_is_not_the_titles_is_refused(session, tmp_path, changes, cause):
    with pytest.raises(InputError, match=cause):
        measure(session[0], write_clip(tmp_path / "other.mp4", **{"frames": 72} | changes), ["psnr"])


def test_log_cut_short_is_measured_to_its_last_whole_line(session, clip, tmp_path):
    text = session[0].read_text()
    (tmp_path / "cut").write_text(text[: text.rindex('{"type":"segment"') + 50])
    done = uprez("measure", tmp_path / "cut", "--reference", clip, "--metrics", "psnr", "--json")
    assert len(json.loads(done.stdout)["segments"]) == 2
    assert "warning" in done.stderr


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ('"version":1', '"version":2', "newer uprez"),
        ('"uprez-log"', "7", "not an uprez log"),
        ('"fps":24.0', '"fps":"x"', "is damaged"),
    ],
)
def test_log_that_cannot_be_read_gets_one_line(session, clip, tmp_path, old, new, cause):
    (tmp_path / "bad").write_text(session[0].read_text().replace(old, new, 1))
    assert_refused(uprez("measure", tmp_path / "bad", "--reference", clip), cause)


def test_without_cache_or_server_the_title_folder_serves_unless_it_has_changed(
    session, clip, title, tmp_path, monkeypatch
):
    cached = measure(session[0], clip, ["psnr"]).scores
    monkeypatch.setenv("UPREZ_CACHE", str(tmp_path / "empty"))
    with pytest.raises(InputError, match="--title"):
        measure(session[0], clip, ["psnr"])
    copy = shutil.copytree(title, tmp_path / "copy")
    assert measure(session[0], clip, ["psnr"], title=copy).scores == cached
    for segment in copy.glob("*/*.m4s"):
        segment.write_bytes(b"other")
    with pytest.raises(InputError, match="has changed"):
        measure(session[0], clip, ["psnr"], title=copy)
