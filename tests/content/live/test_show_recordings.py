"""A recording stays whole through a slow machine, a kill and a damaged journal, and its playlists keep the rules."""

import json
import os
import shutil
import subprocess
import time
from concurrent.futures import ThreadPoolExecutor
from urllib.request import urlopen

import m3u8
import numpy as np
import pytest

from numbered import number_of, numbered
from origin import watch
from shows import run_show
from uprez import Server, UprezError
from uprez_content.live.governor import Governor

SLOW = {"ladder": [32, 48], "record": True, "window_s": 1}


def slow_video(numbers, **how):
    """Five frames a second, so that a segment has twenty."""
    return numbered(numbers, times_s=np.arange(len(numbers)) / 5, size=(48, 48), **how)


@pytest.fixture(scope="module")
def killed_once(tmp_path_factory):
    run_show(library := tmp_path_factory.mktemp("killed"), slow_video(range(116)), is_killed=True, **SLOW)
    return library


@pytest.fixture
def show(killed_once, tmp_path):
    return shutil.copytree(killed_once / "show", tmp_path / "show")


def playlist(path):
    return m3u8.loads(path.read_text())


def numbers_in(show):
    return [number_of(luma) for luma in watch(str(show), 48).lumas]


@pytest.mark.usefixtures("ffmpeg")
@pytest.mark.parametrize("codec", ["h264", "av1"])
def test_ffmpeg_decodes_all_of_a_show_that_stepped_down_and_up(tmp_path, codec, monkeypatch):
    levels = iter([level for level in (0, 1, 2, 3, 0) for _ in range(20)] + [0] * 99)
    monkeypatch.setattr(Governor, "report", lambda self, *_: setattr(self, "level", next(levels)))
    run_show(tmp_path, slow_video(range(100)), codec=codec, **SLOW)
    path = tmp_path / "show/48p/index.m3u8"
    assert len({segment.init_section.uri for segment in playlist(path).segments}) > 1
    command = ["ffmpeg", "-v", "error", "-i", path, "-fps_mode", "passthrough", "-s", "2x2", "-f", "rawvideo", "-"]
    done = subprocess.run(command, capture_output=True, check=True)
    decoded = [number_of(frame[:4]) for frame in np.frombuffer(done.stdout, np.uint8).reshape(-1, 6)]
    assert decoded == pytest.approx(numbers_in(tmp_path / "show"), abs=1) and len(decoded) > 70


DAMAGES = {
    "none": lambda lines: lines,
    "empty": lambda lines: [],
    "zeros": lambda lines: [bytes(999)],
    "header alone": lambda lines: lines[:1],
    "no header": lambda lines: [b"\xff" + lines[0], *lines[1:]],
    "cut short": lambda lines: [*lines[:3], lines[3][:20]],
    "a hole": lambda lines: lines[:3] + lines[7:],
    "other types": lambda lines: [lines[0], *(json.dumps(json.loads(x) | {"start": "x"}).encode() for x in lines[1:])],
}


@pytest.mark.parametrize("damage", DAMAGES)
def test_damaged_journal_is_rebuilt_from_the_segments(show, damage, caplog):
    before = {path: path.read_bytes() for path in show.rglob("s*.m4s")}
    journal = show / ".live.jsonl"
    journal.write_bytes(b"\n".join(DAMAGES[damage](journal.read_bytes().splitlines())))
    run_show(show.parent, slow_video(range(20)), **SLOW)
    assert {path: path.read_bytes() for path in before} == before
    numbers = numbers_in(show)
    assert numbers == pytest.approx([*range(len(numbers) - 20), *range(20)], abs=1) and len(numbers) > 120
    assert ("rebuilt from the segments" in caplog.text) == (damage != "none") and "left out" not in caplog.text


def test_recording_with_no_journal_is_not_replaced_by_another_command(show):
    (show / ".live.jsonl").unlink()
    before = set(show.rglob("s*.m4s"))
    for other in ({"record": False}, {"codec": "av1"}, {"ladder": [32]}):
        with pytest.raises(UprezError, match="--force"):
            run_show(show.parent, slow_video(range(20)), **SLOW | other)
    assert before <= set(show.rglob("s*.m4s"))
    run_show(show.parent, slow_video(range(20)), **SLOW | {"ladder": [32], "force": True})
    assert len(list(show.rglob("*.m4s"))) == 1


def test_segments_that_a_power_cut_tore_are_replaced_by_another_rungs_or_left_out_with_a_warning(show, caplog):
    for path in [*show.glob("48p/s1-*"), *show.glob("*/s2-*")]:
        os.truncate(path, 300)
    for path in show.rglob("p[12].*"):
        path.unlink()
    run_show(show.parent, slow_video(range(20)), is_killed=True, **SLOW)
    run_show(show.parent, slow_video(range(20)), **SLOW)
    assert numbers_in(show)[:80] == pytest.approx([*range(40), *range(60, 100)], abs=1)
    assert "4.0 s of the recording" in caplog.text and len(list(show.glob("*/s2-*"))) == 2


def test_media_sequence_never_falls_at_an_end_a_longer_window_or_the_next_show(show):
    def sequences():
        return np.array([playlist(show / "48p" / name).media_sequence for name in ("index.m3u8", "live.m3u8")])

    assert playlist(show / "master.m3u8").playlists[0].uri == "32p/live.m3u8"
    whole, window = sequences()
    assert whole == 0 < window
    run_show(show.parent, slow_video(range(20)), **SLOW | {"window_s": 600})
    assert list(sequences()) == [0, window] and playlist(show / "48p/live.m3u8").is_endlist
    segments = len(playlist(show / "48p/index.m3u8").segments)
    run_show(show.parent, slow_video(range(20)), force=True, **SLOW)
    assert min(sequences()) >= segments and numbers_in(show) == pytest.approx(range(20), abs=1)


def test_server_gives_parts_for_the_window_and_for_the_whole_recording(show):
    (show / "48p/low.m3u8").touch()
    with Server(show.parent) as server:
        window, whole = (m3u8.load(f"{server.url}/show/48p/{name}.m3u8") for name in ("live", "index"))
    assert whole.media_sequence == 0 and whole.preload_hint.uri == window.preload_hint.uri
    assert [each.uri for each in whole.segments[window.media_sequence :]] == [each.uri for each in window.segments]
    assert [each.uri[:2] for each in whole.segments[:5]] == ["s0", "s1", "s2", "s3", "s4"]


def test_request_for_a_part_past_a_segments_last_waits_for_the_next_segments_first(show):
    path = show / "48p/low.m3u8"
    begun = path.read_text()
    head, _, rest = begun.rpartition("\ns4-")
    path.write_text(f"{head}\ns4-{rest.split()[0]}\n{rest[rest.index('#EXT-X-PRELOAD') :]}")
    with Server(show.parent) as server, ThreadPoolExecutor(1) as pool:
        url = f"{server.url}/show/48p/live.m3u8?_HLS_msn=4&_HLS_part="
        assert b'PART:DURATION=0.40000,URI="p4.9-' in urlopen(url + "9").read()
        held = pool.submit(urlopen, url + "10")
        time.sleep(0.3)
        assert not held.done()
        (show / "next").write_text(begun)
        (show / "next").replace(path)
        assert b'PART:DURATION=0.40000,URI="p5.0-' in held.result(30).read()
