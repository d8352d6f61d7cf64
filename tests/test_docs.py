import re
import shlex
import subprocess
import sys
from pathlib import Path

import click
import pytest

import uprez
from footage import write_clip
from uprez.cli import cli

pytestmark = pytest.mark.real_time

ROOT = Path(__file__).parents[1]
PAGES = [*sorted(ROOT.glob("*.md")), *sorted((ROOT / "docs").rglob("*.md"))]


def test_example_session_runs(clip, tmp_path):
    command = [sys.executable, ROOT / "docs/examples/session.py", clip, tmp_path]
    output = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    assert re.fullmatch(
        r"live: \d+ bytes, \+\S+ dB over bicubic\nsimulated: \d+ bytes\n(  \d+p: VMAF \d+\n){3}", output
    )


def test_example_with_files_runs(tmp_path):
    video = write_clip(tmp_path / "small.mp4", 60, (128, 72))
    command = [sys.executable, ROOT / "docs/examples/files.py", video, tmp_path]
    output = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    assert re.fullmatch(r"enhanced 60 frames; .* [45]\d dB .*\n  at 0 s: 48 frames\n  at 2 s: 12 frames\n", output)
    video.unlink()
    assert subprocess.run(command, capture_output=True, text=True).stderr == f"error: {video}: no such file\n"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_documented_commands_parse_and_links_lead_somewhere(page):
    text = page.read_text().replace("\\\n", " ")
    for line in re.findall(r"^uprez (.*)$", "".join(re.findall(r"```sh\n(.*?)```", text, re.S)), re.M):
        command, words = cli, shlex.split(line.removesuffix("&"), comments=True)
        while isinstance(command, click.Group):
            command = command.get_command(None, words.pop(0))
        command.make_context("uprez", words)
    targets = re.findall(r"\]\((?!http)([^)#]+)", text)
    assert [target for target in targets if not (page.parent / target).exists()] == []
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#([^)]+)", text):
        headings = re.findall(r"^#+ (.*)", (page.parent / target if target else page).read_text(), re.M)
        assert anchor in [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]


def test_every_public_name_exists_and_is_documented():
    text = (ROOT / "docs/reference/api.md").read_text()
    assert [name for name in uprez.__all__ if not (getattr(uprez, name) and re.search(rf"\b{name}\b", text))] == []
