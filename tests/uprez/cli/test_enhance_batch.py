import json
import shutil

import click
import pytest

from footage import scene, uprez, write_clip
from uprez.cli.enhance import Seconds, command
from uprez_content.enhance.batch import plan_batch
from uprez_content.media.picture import write_picture
from uprez_content.system.errors import InputError, UprezError


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "in/season").mkdir(parents=True)
    write_clip(tmp_path / "in/b.mp4", 3, (32, 24))
    write_clip(tmp_path / "in/season/c.ts", 2, (32, 24))
    write_picture(tmp_path / "in/d.png", scene(0, (32, 24)))
    (tmp_path / "in/notes.txt").write_text("not a video")
    return tmp_path


@pytest.fixture
def batch(folder, capsys):
    def run(*options):
        command.main(["in", "-o", "in/large", "--model", "nano", "--json", *options], standalone_mode=False)
        return [file["status"] for file in json.loads(capsys.readouterr().out)["files"]]

    return run


def test_second_run_does_only_what_has_changed(folder, batch, caplog):
    assert (batch(), batch()) == (["done"] * 3, ["skipped"] * 3)
    assert "notes.txt" in caplog.text
    write_clip(folder / "in/b.mp4", 4, (32, 24))
    (folder / "in/large/d.png").write_bytes(b"someone else's")
    assert batch() == ["done", "done", "skipped"]
    assert (folder / "in/large/d.1.png").read_bytes() == b"someone else's"
    assert batch("--size", "48p") == batch("--size", "48p", "--force") == ["done"] * 3


def test_previews_do_not_count_as_done(folder, batch):
    batch("--preview")
    assert (folder / "in/large/b.preview.mp4").exists()
    assert batch() == ["done", "skipped", "done"]


def test_bad_file_stops_no_other(folder, capsys):
    (folder / "in/a.mp4").write_bytes(b"not a video")
    with pytest.raises(UprezError, match="2 of 5 files failed"):
        command.main(["missing.mp4", "in", "-o", "out", "--model", "nano"], standalone_mode=False)
    assert [line.split(":")[0] for line in capsys.readouterr().out.splitlines()] == [
        "out/b.mp4",
        "out/d.png",
        "out/season/c.mkv",
    ]


def test_jobs_write_the_same_files_and_name_the_bad_one(folder, batch):
    batch()
    shutil.move(folder / "in/large", folder / "here")
    (folder / "in/a.mp4").write_bytes(b"not a video")
    done = uprez("enhance", "in", "-o", "out", "--model", "nano", "--jobs", 2, "--json")
    result = json.loads(done.stdout)
    assert (done.returncode, result["done"], result["failed"], result["frames"]) == (1, 3, 1, 6)
    assert "a.mp4" in done.stderr
    assert (folder / "out/d.png").read_bytes() == (folder / "here/d.png").read_bytes()


def test_outputs_never_share_a_name(tmp_path):
    outputs = plan_batch([tmp_path / name for name in ("a.avi", "a.mkv", "b.mov")], tmp_path / "out", "av1", False)
    assert [output.name for output in outputs.values()] == ["a.avi.mkv", "a.mkv", "b.mkv"]


@pytest.mark.parametrize(
    ("inputs", "output", "cause"),
    [
        (["in"], "in", "also an input"),
        (["in/b.mp4", "in/d.png"], "in", "also an input"),
        (["in"], "out.mp4", "go into a folder"),
        (["in/b.mp4", "in/season/b.mp4"], "out", "would both become"),
    ],
)
def test_batch_that_would_lose_a_file_is_refused(folder, inputs, output, cause):
    with pytest.raises(InputError, match=cause):
        plan_batch([folder / name for name in inputs], folder / output, "h264", False)


def test_times_are_seconds_or_clock_times():
    assert [Seconds()(text) for text in ("90", "1:30", "1:01:30.5", ".5")] == [90, 90, 3690.5, 0.5]
    with pytest.raises(click.BadParameter, match="1:30"):
        Seconds()("soon")
