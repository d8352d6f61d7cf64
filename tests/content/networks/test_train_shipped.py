from dataclasses import asdict

import cv2
import pytest
from click.testing import CliRunner

from footage import scene
from uprez_content.networks.catalog import BUILT_IN, PAPER_MODEL, load_model

pytest.importorskip("torch")

from train_shipped import RUNS, USUAL, main, runs_for


@pytest.mark.parametrize("name", BUILT_IN)
def test_runs_are_those_that_the_shipped_file_records(name):
    model = load_model(name)
    runs, notes = [RUNS[each] for each in runs_for(name)], model.notes
    for run in reversed(runs):
        recipe = asdict(run.recipe) | {"seconds": notes["seconds"]}
        assert recipe == {key: notes.get(key, 0) for key in recipe}
        assert (run.drawings, run.as_titles) == (notes.get("drawings", 0), notes.get("as_titles", False))
        assert run.screens == notes.get("screens", 0)
        if name != PAPER_MODEL:  # fsrcnn's notes name two of its sources only by their folders
            assert ["train" if each == "." else each for each in run.footage.split()] == notes["footage"]
        notes = notes.get("from")
    assert notes == (load_model(runs[0].after).notes if runs[0].after else None)
    assert load_model([runs[0].after, *(run.shape for run in runs if run.shape)][-1]).architecture == model.architecture


def test_trial_follows_a_warm_start_repeats_its_bytes_and_names_a_missing_clip(tmp_path):
    for name in USUAL.split()[:-1]:
        (tmp_path / name).touch()
    (tmp_path / "pictures").mkdir()
    cv2.imwrite(str(tmp_path / "pictures/still.png"), scene(0, seed=1))

    def trial(folder):
        words = [tmp_path, tmp_path / "pictures", "nano", "-o", tmp_path / folder, "--trial"]
        return CliRunner().invoke(main, list(map(str, words)), catch_exceptions=False)

    assert trial("a").exit_code == trial("b").exit_code == 0
    first, second = (load_model(str(tmp_path / folder / "trial/nano.uprez")) for folder in "ab")
    assert (first.architecture, first.notes["from"]["steps"]) == (load_model("nano").architecture, 2)
    assert first.digest == second.digest
    (tmp_path / "flower.mp4").unlink()
    assert "has no flower.mp4" in trial("c").output
