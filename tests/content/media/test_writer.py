import subprocess
from fractions import Fraction

import av
import cv2
import numpy as np
import pytest

from footage import contents, run_ffmpeg, scene
from uprez_content.codecs.writer import FORMATS, SUFFIXES, open_writer
from uprez_content.media.frame import Frame
from uprez_content.media.mark import is_ours
from uprez_content.media.picture import PICTURE_SUFFIXES, is_picture, warn_of_unread, write_picture


def write(path, seed=0, force=False):
    if is_picture(path):
        return write_picture(path, scene(0, (64, 48), seed), force=force)
    with open_writer(path, Fraction(25), force=force) as writer:
        for index in range(3):
            writer.write(Frame.from_rgb(scene(index, (64, 48), seed)))


@pytest.mark.parametrize("suffix", [*SUFFIXES, *PICTURE_SUFFIXES, ".MP4", ".PNG"])
def test_own_file_is_replaced_and_another_is_set_aside(tmp_path, caplog, suffix):
    path = tmp_path / f"out{suffix}"
    path.write_bytes(b"a wedding")
    write(path)
    first = path.read_bytes()
    write(path, seed=1)
    assert path.read_bytes() != first
    assert {name.name: data for name, data in contents(tmp_path).items() if name.name != path.name} == {
        f"out.1{suffix}": b"a wedding"
    }
    assert caplog.text.count(f"out.1{suffix}") == 1


@pytest.mark.parametrize("name", ["out.mp4", "out.png"])
def test_force_replaces_any_file(tmp_path, name):
    (tmp_path / name).write_bytes(b"a wedding")
    write(tmp_path / name, force=True)
    assert [path.name for path in tmp_path.iterdir() if is_ours(path)] == [name] == list(map(str, contents(tmp_path)))


@pytest.mark.parametrize("suffix", [*SUFFIXES, ".png", ".jpg", ".bmp", ".webp", ".ppm", ".tif"])
def test_ffmpeg_reads_a_marked_file_without_a_word_and_its_copy_is_not_ours(ffmpeg, tmp_path, suffix):
    ours, copy = tmp_path / f"ours{suffix}", tmp_path / f"copy{suffix}"
    write(ours)
    done = subprocess.run(["ffmpeg", "-v", "warning", "-i", ours, "-f", "null", "-"], capture_output=True)
    assert (done.returncode, done.stderr) == (0, b"")
    run_ffmpeg("-i {} -c copy {}" if suffix in FORMATS else "-i {} {}", ours, copy)
    assert (is_ours(ours), is_ours(copy)) == (True, False)


@pytest.mark.parametrize("name", ["out.mkv", "out.y4m", "out.ppm"])
def test_file_that_was_edited_in_place_is_no_longer_ours(tmp_path, name):
    write(tmp_path / name)
    data = bytearray((tmp_path / name).read_bytes())
    data[len(data) // 2] ^= 1
    (tmp_path / name).write_bytes(data)
    assert not is_ours(tmp_path / name)


def test_reading_a_picture_names_what_it_leaves_out(tmp_path, caplog):
    cv2.imwritemulti(str(tmp_path / "opaque.tif"), [np.full((4, 4, 4), 255, np.uint8)])
    cv2.imwritemulti(str(tmp_path / "rich.tif"), [np.full((4, 4, 4), 255, np.uint16)] * 2)
    for name in ("opaque.tif", "rich.tif"):
        warn_of_unread(tmp_path / name)
    assert [words in caplog.text for words in ("opaque", "2 pictures", "16 bits", "alpha")] == [False, True, True, True]


def test_y4m_keeps_time_by_repeating_and_says_what_it_drops(tmp_path, caplog):
    with open_writer(tmp_path / "out.y4m", Fraction(10)) as writer:
        for level, time_s in enumerate([0, 0.3, 0.32, 0.4]):
            writer.write(Frame.from_luma(np.full((16, 16), level, np.uint8)), time_s)
        writer.end_s = 0.6
    with av.open(tmp_path / "out.y4m") as container:
        assert [frame.to_ndarray()[0, 0] for frame in container.decode()] == [0, 0, 0, 2, 3, 3]
    assert "1 frames that came faster are left out" in caplog.text


def test_same_frames_give_the_same_file_whatever_the_memory_held(tmp_path):
    """x264 can only fail this on a CPU with AVX-512."""
    random, files = np.random.default_rng(0), set()
    for _ in range(20):
        litter = [random.bytes(size) for size in random.integers(100, 100_000, 200).tolist()]
        del litter
        with open_writer(tmp_path / "out.mp4", Fraction(10)) as writer:
            for index in range(12):
                writer.write(Frame.from_rgb(scene(index, (192, 108), 1)))
        files.add((tmp_path / "out.mp4").read_bytes())
    assert len(files) == 1
