"""Files as each format's first release wrote them. They must open in every later release, so never redo them."""

import base64
import hashlib
import json
import shutil
from pathlib import Path
from urllib.error import HTTPError
from urllib.request import Request, urlopen

import pytest

from uprez import LiveSettings, Server, Settings, live, load_trace, measure, read_log, simulate
from uprez.lab.rebuild import Rebuilder
from uprez_content.media.picture import read_picture
from uprez_content.networks.catalog import find_by_digest, load_model
from uprez_content.quality.pixel import psnr
from uprez_content.variants.hiding.motion import Segment
from uprez_content.variants.hiding.stills import hide_decode
from uprez_server.web.site import write_site

RELEASED = Path(__file__).parent / "released"
EXPECTED = json.loads((RELEASED / "expected.json").read_text())


@pytest.mark.parametrize("name", EXPECTED["models"])
def test_released_weights_are_found_by_their_digest(name):
    digest = EXPECTED["models"][name]
    assert find_by_digest(digest).digest == digest
    assert load_model(name if name == "fsrcnn" else f"0.1/{name}").digest == digest
    assert find_by_digest(digest[::-1]) is None


@pytest.mark.parametrize("release", ["0.2", "0.4"])
def test_later_weights_are_found_by_their_digest(release):
    digests = list(json.loads((RELEASED / f"models-{release}.json").read_text()).values())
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


def test_title_of_0_2_is_served_whole_and_plays():
    library = RELEASED / "0.2/library"
    with Server(library) as server:
        for path in (library / "title").rglob("*.*"):
            if path.suffix != ".html":
                assert urlopen(f"{server.url}/{path.relative_to(library)}").read() == path.read_bytes()
        assert b"<video" in urlopen(server.page_url("title")).read()
    [log] = simulate(library / "title", [load_trace("1M")], [Settings(sr_fps=30)])
    assert (log.summary.frames_shown, log.events) == (36, [])


@pytest.mark.parametrize(("release", "title"), [("0.2", "title"), ("0.3", "Trips/title"), ("0.4", "Course/lesson")])
def test_log_measures_to_the_same_figures(release, title):
    folder = RELEASED / release
    expected = json.loads((folder / "measured.json").read_text())
    scores = measure(
        folder / "session.jsonl", folder / "source.mp4", ["psnr", "ssim", "vmaf"], title=folder / "library" / title
    ).scores
    names = [prefix + metric for prefix in ("", "bicubic_") for metric in ("psnr", "ssim", "vmaf")]
    assert [scores[name] for name in names] == pytest.approx([expected[name] for name in names], rel=2e-4)


def test_site_of_0_2_is_renewed_without_force_and_leaves_nothing_behind(tmp_path):
    library = shutil.copytree(RELEASED / "0.2/library", tmp_path / "library")
    (tmp_path / "hls.light.min.mjs").write_text("export {Hls as default}")
    assert len(write_site(library, hls_js=tmp_path / "hls.light.min.mjs")) == 2
    assert not (library / "_uprez/52644aa0c87a").exists()
    assert sorted(path.name for path in library.rglob("*.html")) == ["index.html", "index.html", "uprez-saved.html"]


def test_title_of_0_3_plays_with_each_shot_at_its_strength():
    [log] = simulate(RELEASED / "0.3/library/Trips/title", ["1M"], [Settings(sr_fps=300)])
    assert (log.summary.frames_shown, log.events) == (72, [])
    assert {batch.strength for batch in log.segments[-1].batches} == {49}


def test_link_and_password_of_0_3_still_open_what_they_opened():
    folder = RELEASED / "0.3"
    link, password = ((folder / name).read_text().strip() for name in ("link.txt", "password.txt"))
    login = {"Authorization": "Basic " + base64.b64encode(b"me:open sesame").decode()}
    with Server(folder / "library", password=password) as server:
        assert b"36p/index.m3u8" in urlopen(f"{server.url}{link}master.m3u8").read()
        catalogue = urlopen(Request(server.url, headers=login)).read()
        assert b"Trips" in catalogue and b"secret" not in catalogue
        with pytest.raises(HTTPError, match="401"):
            urlopen(server.url)


def test_show_that_0_3_left_interrupted_goes_on(tmp_path):
    show = shutil.copytree(RELEASED / "0.3/library/show", tmp_path / "show")
    [published] = show.glob("36p/s0-*")
    live(RELEASED / "0.3/source.mp4", tmp_path, "show", LiveSettings([36], latency="low", record=True))
    assert published.name in (show / "36p/index.m3u8").read_text()
    [log] = simulate(show, ["1M"], [Settings(sr_fps=300)])
    assert log.summary.frames_shown == 72  # the 48 that were published, and the rest of the file


def test_course_link_of_0_4_opens_its_private_lesson_which_plays_by_a_text_model():
    folder = RELEASED / "0.4"
    with Server(folder / "library") as server:
        assert b"index.m3u8" in urlopen(f"{server.url}{(folder / 'link.txt').read_text().strip()}master.m3u8").read()
        assert b"secret" not in urlopen(server.url).read()
    [log] = simulate(folder / "library/Course/lesson", ["1M"], [Settings(sr_fps=300)])
    assert {batch.treatment for segment in log.segments for batch in segment.batches} & {"text", "text-x2"}


@pytest.mark.parametrize("codec", ["jpeg", "fractal", "vq"])
def test_hidden_parameter_picture_still_decodes(codec):
    assert psnr(read_picture(RELEASED / f"{codec}.png"), hide_decode((RELEASED / f"{codec}.uph").read_bytes())) > 50


def test_hidden_parameter_video_still_decodes_exactly():
    last = list(Segment((RELEASED / "video.uph").read_bytes()).frames())[-1]
    assert hashlib.sha256(last.y.tobytes()).hexdigest() == EXPECTED["video"]
