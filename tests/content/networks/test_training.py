import json
from dataclasses import replace

import cv2
import pytest

from footage import scene, uprez, write_clip
from uprez import PackageSettings, Settings, load_trace, measure, package, simulate
from uprez_content.media.frame import Frame
from uprez_content.media.scale import bicubic_plane, shrink
from uprez_content.networks.catalog import FAMILY, load_model
from uprez_content.networks.sr_architecture import Architecture
from uprez_content.quality.pixel import psnr
from uprez_content.upscale.upscaler import Upscaler
from uprez_player.log import segment_cache

pytest.importorskip("torch")

from uprez_content.networks.train import schedule
from uprez_content.networks.train.job import train_model
from uprez_content.networks.train.recipe import Recipe
from uprez_content.upscale import tune


@pytest.fixture
def footage(tmp_path):
    cv2.imwrite(str(tmp_path / "still.png"), scene(0, seed=1))
    return [write_clip(tmp_path / "clip.mp4", frames=8, seed=2), tmp_path / "still.png"]


@pytest.mark.parametrize(("network", "steps"), [("fsrcnn", 50), ("16x1fp", 150)])
def test_short_training_beats_bicubic_on_an_unseen_picture(footage, tmp_path, network, steps):
    done = uprez(
        "train", *footage, "-o", tmp_path / "m.uprez", "--network", network, "--steps", steps, "--clean", "--threads", 1
    )
    assert done.returncode == 0, done.stderr
    source = Frame.from_rgb(scene(0, seed=9))
    low = shrink(source, (128, 72)).y
    upscaled = Upscaler(load_model(str(tmp_path / "m.uprez"))).upscale(low)
    assert psnr(source.y, upscaled) > psnr(source.y, bicubic_plane(low, source.size)) + 0.2


def test_interrupted_training_resumes(footage, tmp_path, monkeypatch):
    monkeypatch.setattr(schedule, "CHECKPOINT_EVERY_S", 0)
    shares = []

    def stop_halfway_once(stage, done, total):
        if stage == "Training":
            shares.append(done)
            if len(shares) == 6:
                raise KeyboardInterrupt

    arguments = (
        footage,
        tmp_path / "m.uprez",
        Architecture("compact", 4, 8, 1),
        Recipe(steps=10, perceptual=1, temporal=1, detail=1),
    )
    with pytest.raises(KeyboardInterrupt):
        train_model(*arguments, threads=1, progress=stop_halfway_once)
    train_model(*arguments, threads=1, progress=stop_halfway_once)
    assert shares[5:] == [0.5, 0.5, 0.6, 0.7, 0.8, 0.9, 1]
    assert [path.name for path in tmp_path.glob("m.*")] == ["m.uprez"]


def test_tuning_that_does_not_help_held_out_frames_is_not_kept(monkeypatch):
    monkeypatch.setattr(tune, "TUNED", ("small",))
    source = Frame.from_rgb(scene(0))
    low = shrink(source, (128, 72)).y
    already_perfect = Upscaler(load_model("small")).upscale(low)
    assert tune.tune_family([tune.Shown(low, source.y)], [tune.Shown(low, already_perfect)], 0.3, lambda *_: None) == []


def test_tuned_title_is_played_with_its_own_weights_and_measured_again(clip, tmp_path, monkeypatch):
    monkeypatch.setattr(tune, "TUNED", ("small",))
    monkeypatch.setattr(tune, "RECIPE", replace(tune.RECIPE, steps=60))  # however slow the machine
    monkeypatch.setitem(FAMILY, "small", 2.0)  # the best, whatever the weights
    title = package(clip, tmp_path, "t", PackageSettings([72], segment_s=1, tune_s=1))
    [entry] = json.loads((title / "title.json").read_text())["models"]
    settings = [Settings(sr_fps=300, title_extras=extras) for extras in (True, False)]
    tuned, plain = simulate(title, [load_trace("10M")], settings)
    assert "title:small" in tuned.summary.frames_by_model
    assert tuned.summary.bytes - plain.summary.bytes > entry["file"]["size_bytes"]
    cached = measure(tuned, clip, ["psnr"]).scores
    assert cached["psnr"] > measure(plain, clip, ["psnr"]).scores["psnr"]
    segment_cache.keep(load_model(str(title / entry["file"]["uri"])).digest, b"")
    assert measure(tuned, clip, ["psnr"], title=title).scores == cached
