"""A slip on the command line costs no file, and its error names the cause."""

import os
import shutil

import numpy as np
import pytest

from footage import contents, scene, uprez_json, write_clip
from uprez import Settings, UprezError, play
from uprez.cli import cli
from uprez_content.media.picture import PICTURE_SUFFIXES, read_picture, write_picture
from uprez_player.receive.address import Address

SIMULATE = "simulate {title} --trace 200k --sr-fps 30 --schedule off"


def run(command, **files):
    cli([word.format(**files) for word in command.split()], standalone_mode=False)


@pytest.fixture(autouse=True)
def in_own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="module")
def files(title, clip, server, tmp_path_factory):
    folder = tmp_path_factory.mktemp("slips")
    write_picture(folder / "picture.png", scene(0, (32, 24)))
    run(SIMULATE + " --log {log}", title=title, log=folder / "log.jsonl")
    return {
        "title": title,
        "clip": clip,
        "server": server.url,
        "picture": folder / "picture.png",
        "log": folder / "log.jsonl",
    }


@pytest.mark.parametrize(
    "command",
    [
        "play {title} --headless --log kept.jsonl",
        SIMULATE + " --log kept.jsonl",
        "measure {log} --reference {clip} --csv kept.jsonl",
        "measure {log} --reference {clip} --jsonl kept.jsonl",
        "report {log} -o kept.jsonl",
        "hide encode {picture} -o kept.jsonl",
        "train {clip} -o kept.jsonl",
        "face train {clip} -o kept.jsonl",
        "call receive {server}/call/room --token 0123456789 --save-model kept.jsonl",
        "roi {clip} -o library --residual kept.jsonl",
    ],
    ids=lambda command: " ".join(word for word in command.split() if "{" not in word),
)
def test_output_never_replaces_a_file_of_another_kind(command, files, tmp_path):
    (tmp_path / "kept.jsonl").write_text('{"type":"diary"}')
    before = contents(tmp_path)
    with pytest.raises(UprezError, match=r"kept\.jsonl (already )?exists"):
        run(command, **files)
    assert contents(tmp_path) == before


@pytest.mark.parametrize(
    "command",
    [
        SIMULATE + " --log out.jsonl",
        "measure {log} --reference {clip} --metrics psnr --csv out.csv --jsonl out.jsonl",
        "report {log} -o out.html",
        "hide encode {picture} -o out.uph",
    ],
    ids=lambda command: command.split()[0],
)
def test_output_replaces_an_earlier_one_of_its_kind(command, files, tmp_path):
    run(command, **files)
    for path in tmp_path.iterdir():
        path.write_bytes(path.read_bytes() + b"earlier")
    run(command, **files)
    assert {data.endswith(b"earlier") for data in contents(tmp_path).values()} == {False}


def test_two_outputs_cannot_share_a_name(title, tmp_path):
    with pytest.raises(UprezError, match="two outputs"):
        play(title, headless=True, log=tmp_path / "same.mp4", record=tmp_path / "same.mp4")


def test_second_sweep_keeps_the_first_ones_logs_and_tells_traces_of_one_name_apart(title, tmp_path):
    for name, rate in (("a", 1), ("b", 2)):
        (tmp_path / name).mkdir()
        (tmp_path / name / "link").write_text(f"0\t{rate}\n1\t{rate}\n2\t{rate}\n")
    sweep = ("simulate", "--sr-fps", 30, "--schedule", "off", "--log", "runs", "--trace", "a/link", "b/link", title)
    runs = [each for scale in (1, 0.5) for each in uprez_json(*sweep, "--scale", scale)["runs"]]
    assert [each["trace"] for each in runs] == ["a/link", "b/link"] * 2
    assert len(contents(tmp_path / "runs")) == 4


@pytest.mark.parametrize("suffix", PICTURE_SUFFIXES)
def test_every_listed_kind_of_picture_can_be_written(suffix, tmp_path):
    write_picture(tmp_path / f"p{suffix}", np.full((9, 7, 3), 90, np.uint8))
    assert np.abs(read_picture(tmp_path / f"p{suffix}").astype(int) - np.full((9, 7, 3), 90)).max() <= 1


def test_picture_too_wide_for_its_format_is_refused(tmp_path):
    with pytest.raises(UprezError, match="cannot hold a 20000x2 picture"):
        write_picture(tmp_path / "p.webp", np.zeros((2, 20_000, 3), np.uint8))


def test_file_whose_name_is_not_utf_8_plays(tmp_path):
    path = write_clip(tmp_path / "clip.mp4", frames=3, size=(64, 48)).rename(tmp_path / os.fsdecode(b"caf\xe9.mp4"))
    summary = play(path, Settings(schedule="off"), headless=True, log=tmp_path / "log")
    assert summary.frames_shown + summary.frames_dropped == 3


def test_folder_stands_for_its_only_stream_or_names_one(title, tmp_path):
    shutil.copytree(title, tmp_path / "street" / "roi")
    assert Address.of(tmp_path / "street").url.endswith("/street/roi/master.m3u8")
    with pytest.raises(UprezError, match=f"choose one, such as {title}"):
        Address.of(title.parent)


def test_address_with_no_scheme_gets_a_hint():
    with pytest.raises(UprezError, match="write http://localhost:8080/a"):
        Address.of("localhost:8080/a/master.m3u8")
