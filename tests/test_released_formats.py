"""Files as each format's first release wrote them. They must open in every later release, so never redo them."""

import hashlib
import json
from pathlib import Path

import pytest

from uprez import Settings, load_trace, read_log, simulate
from uprez.lab.rebuild import Rebuilder
from uprez_content.hiding.motion import Segment
from uprez_content.hiding.stills import hide_decode
from uprez_content.media.picture import read_picture
from uprez_content.quality.pixel import psnr
from uprez_content.sr.catalog import find_by_digest, load_model

RELEASED = Path(__file__).parent / "released"
EXPECTED = json.loads((RELEASED / "expected.json").read_text())


@pytest.mark.parametrize("name", EXPECTED["models"])
def test_released_weights_are_found_by_their_digest(name):
    digest = EXPECTED["models"][name]
    assert find_by_digest(digest).digest == digest
    assert load_model(name if name == "fsrcnn" else f"0.1/{name}").digest == digest
    assert find_by_digest(digest[::-1]) is None


def test_weights_of_0_2_are_found_by_their_digest():
    digests = list(json.loads((RELEASED / "models-0.2.json").read_text()).values())
    assert [find_by_digest(digest).digest for digest in digests] == digests


def test_title_still_plays_with_its_hints():
    [log] = simulate(RELEASED / "title", [load_trace("1M")], [Settings(sr_fps=30)])
    assert (log.summary.frames_shown, log.events) == (24, [])


def test_log_still_rebuilds_the_frames_that_were_shown():
    rebuilder = Rebuilder(read_log(RELEASED / "session.jsonl"), RELEASED / "title")
    segment = rebuilder.log.segments[-1]
    last = list(rebuilder.shown(segment, rebuilder.decode(segment)))[-1][1][0]
    assert segment.batches[-1].regions == "detail"
    assert psnr(read_picture(RELEASED / "shown.png")[..., 0].copy(), last.y) > 50  # OpenCV's bicubic varies by a level


@pytest.mark.parametrize("codec", ["jpeg", "fractal", "vq"])
def test_hidden_parameter_picture_still_decodes(codec):
    assert psnr(read_picture(RELEASED / f"{codec}.png"), hide_decode((RELEASED / f"{codec}.uph").read_bytes())) > 50


def test_hidden_parameter_video_still_decodes_exactly():
    last = list(Segment((RELEASED / "video.uph").read_bytes()).frames())[-1]
    assert hashlib.sha256(last.y.tobytes()).hexdigest() == EXPECTED["video"]
