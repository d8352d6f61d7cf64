"""A screen, from the packager's hints to what the players show by a text model."""

import shutil
from dataclasses import replace
from fractions import Fraction
from itertools import islice

import numpy as np
import pytest

from footage import uprez, write_clip
from uprez import (
    PackageSettings,
    QualityTable,
    Server,
    Settings,
    describe_runs,
    measure,
    package,
    play,
    read_log,
    simulate,
)
from uprez.lab.batches import with_possible_gains
from uprez.lab.drawn_lesson import EDITOR_FROM_S, FPS, lesson_frames
from uprez.lab.rebuild import Rebuilder
from uprez_content.codecs.writer import open_writer
from uprez_content.media.probe import probe
from uprez_content.media.reader import constant_rate_frames
from uprez_content.networks.catalog import FAMILY, load_model
from uprez_content.quality.pixel import psnr
from uprez_content.title.hints import hints_from_bytes
from uprez_content.title.manifest import Manifest
from uprez_content.title.rung import rung_frames
from uprez_content.upscale.upscaler import Upscaler

SIZE = (640, 360)


def write(path, frames):
    with open_writer(path, Fraction(FPS), with_audio=False) as writer:
        for frame in frames:
            writer.write(frame)
    return path


@pytest.fixture(scope="module")
def lesson(made_once):
    typing = islice(lesson_frames(SIZE), (EDITOR_FROM_S + 6) * FPS, (EDITOR_FROM_S + 10) * FPS)
    return made_once("typing/lesson.mp4", lambda path: write(path, typing))


@pytest.fixture(scope="module")
def title(lesson, made_once):
    wanted = PackageSettings([360], segment_s=2, crf=42)
    return made_once("typing-library/lesson", lambda path: package(lesson, path.parent, settings=wanted))


def manifest_of(title):
    return Manifest.from_bytes((title / "title.json").read_bytes())


def hints_of(title):
    manifest = manifest_of(title)
    return hints_from_bytes((title / manifest.hints.uri).read_bytes(), [None] * len(manifest.rungs))


def test_hints_call_for_a_text_model_on_a_coarse_screen_but_not_on_a_fine_one_or_a_film(title, lesson, tmp_path):
    [rung], [hints], upscaler = manifest_of(title).rungs, hints_of(title), Upscaler(load_model("text"))
    pairs = zip(constant_rate_frames(probe(lesson)), rung_frames(title / rung.name), strict=True)
    for tick, (source, frame) in islice(enumerate(pairs), 0, None, FPS // 2):
        gain_db = psnr(source.y, upscaler.upscale(frame.y, hints.text_strength_at(tick))) - psnr(source.y, frame.y)
        assert gain_db > 0.1 and hints.gain_db(tick, 1) == pytest.approx(gain_db, abs=0.3)
    fine = package(lesson, tmp_path, settings=PackageSettings([360], crf=5))
    assert [hints.text for hints in hints_of(fine)] == [[]]
    film = package(write_clip(tmp_path / "film.mp4", 12), tmp_path, settings=PackageSettings([48]))
    assert [(hints.text, hints.text_strength_at(0)) for hints in hints_of(film)] == [([], 0)]


@pytest.mark.parametrize("has_hints", [True, False])
def test_lesson_is_shown_by_a_text_model_as_whole_frames_would_be_for_a_part_of_their_cost(title, tmp_path, has_hints):
    if not has_hints:
        title = shutil.copytree(title, tmp_path / "title")
        (title / "title.json").write_bytes(replace(manifest_of(title), hints=None).to_bytes())
    [log] = simulate(title, "1M", Settings(sr_fps=300, window=SIZE))
    batches = [batch for segment in log.segments for batch in segment.batches if batch.treatment != "bicubic"]
    assert {(batch.treatment, batch.regions, batch.scale) for batch in batches} == {("text", "changed", 1)}
    assert sum(batch.work * batch.frames for batch in batches) < 0.5 * sum(batch.frames for batch in batches)
    rebuilder, whole = Rebuilder(log), Upscaler(load_model("text"))
    segment = log.segments[1]
    frames, batch_of = rebuilder.decode(segment), segment.batch_by_frame()
    for number, (shown, plain) in islice(rebuilder.shown(segment, frames), 12):
        assert np.array_equal(shown.y, whole.upscale(plain.y, batch_of[number].strength))


def test_oracle_and_the_batch_table_know_the_text_models_and_what_only_the_changes_cost(title, lesson):
    table = QualityTable(lesson, ["psnr"], every=20)
    every = [Settings(schedule=name, sr_fps=fps, window=SIZE) for fps in (300, 0.1) for name in ("oracle", "auto")]
    logs = simulate(title, "1M", every, table)
    oracle, auto, *_ = describe_runs(logs)
    assert list(oracle["frames_by_model"]) == ["text"] and 0 < auto["oracle_share"] <= 1
    rows, _, _, starved = with_possible_gains(logs, table.batches(logs), table.batches)
    assert {row["regions"] for row in rows if row["gain_db"]} == {"changed"}
    assert {(row["is_text"], row["treatment"], row["possible_model"]) for row in starved} == {(True, "bicubic", "text")}
    assert min(row["possible_gain_db"] for row in starved) > 0


def test_scheduler_that_does_not_know_text_is_given_neither_its_batches_nor_its_models(title):
    class Unaware:
        def choose(self, state, now_s):
            seen.update(model.name for model in state.models)
            assert {(batch.scale, batch.is_text) for batch in state.pending} <= {(2, False)}

    seen = set()
    simulate(title, "1M", Settings(schedule=Unaware(), sr_fps=300))
    assert seen == set(FAMILY)


@pytest.mark.real_time
def test_player_shows_a_lesson_by_the_text_model_and_measure_finds_its_gain(title, lesson, tmp_path):
    with Server(title.parent) as server:
        wanted = Settings(window=SIZE, rung=min(SIZE))
        play(server.title_url("lesson"), wanted, headless=True, log=tmp_path / "log")
    log = read_log(tmp_path / "log")
    assert {batch.treatment for segment in log.segments for batch in segment.batches} - {"bicubic"} == {"text"}
    scores = measure(log, lesson, ["psnr"]).scores
    assert scores["psnr"] > scores["bicubic_psnr"]


def test_enhance_with_the_text_model_keeps_the_size(tmp_path):
    source = write(tmp_path / "in.mp4", islice(lesson_frames(SIZE), 3))
    uprez("enhance", source, "-o", tmp_path / "out.y4m", "--model", "text")
    whole = Upscaler(load_model("text"))
    pairs = list(zip(*(constant_rate_frames(probe(path)) for path in (source, tmp_path / "out.y4m")), strict=True))
    assert len(pairs) == 3 and all(np.array_equal(whole.upscale(before.y), after.y) for before, after in pairs)
