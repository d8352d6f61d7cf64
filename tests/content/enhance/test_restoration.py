"""Old discs and tapes, and what is converted on the way."""

import logging

import numpy as np
import pytest

from footage import run_ffmpeg, write_clip
from uprez import EnhanceSettings, compare, enhance
from uprez_content.media.probe import probe
from uprez_content.media.reader import timed_frames
from uprez_content.media.tracks.dropped import warn_left_out

pytestmark = pytest.mark.usefixtures("ffmpeg")

BAR = "color=black:s=256x96:r={}:d=1.2,geq=lum=if(between(X\\,10+3*N\\,30+3*N)\\,235\\,16):cb=128:cr=128"


def made(tmp_path, source, coding="-c:v ffvhuff", name="in.avi"):
    run_ffmpeg(f"-f lavfi -i {source} {coding} {{}}", tmp_path / name)
    return tmp_path / name


def restored(source, size=96, **wishes):
    enhance(source, output := source.with_name("out.y4m"), settings=EnhanceSettings(size, **wishes))
    return probe(output), [frame.y for _, frame in timed_frames(probe(output))]


def left_edges(lumas):
    return [set((luma[8:-8] > 128).argmax(1)) for luma in lumas]


@pytest.mark.parametrize("order", ["top", "bottom"])
def test_unflagged_fields_are_found_and_each_can_become_a_frame(tmp_path, caplog, order):
    source = made(tmp_path, BAR.format(50) + f",tinterlace=interleave_{order},setfield=prog")
    info, lumas = restored(source)
    assert (info.fps, left_edges(lumas)[2:6]) == (25, [{22}, {28}, {34}, {40}])
    assert "50 fields a second become 25 frames" in caplog.text
    info, lumas = restored(source, deinterlace="auto")
    assert (info.fps, len(lumas), left_edges(lumas)[4:8]) == (50, 60, [{22}, {25}, {28}, {31}])


def test_telecined_film_gets_its_own_frames_back(tmp_path, caplog):
    source = made(tmp_path, BAR.format("24000/1001") + ",telecine,setfield=prog")
    restored(source)
    assert "telecined" in caplog.text
    info, lumas = restored(source, deinterlace="auto")
    assert (float(info.fps), left_edges(lumas)[:24]) == (24000 / 1001, [{10 + 3 * n} for n in range(24)])


def test_progressive_video_is_not_taken_for_interlaced(tmp_path):
    assert probe(write_clip(tmp_path / "v.mp4", 40, fps=30)).survey.parity is None
    assert probe(made(tmp_path, "testsrc2=s=320x180:r=25:d=2")).survey.parity is None


def test_bars_and_noise_are_suggested_and_taken_out(tmp_path, caplog):
    caplog.set_level(logging.INFO)
    source = made(tmp_path, "color=gray:s=160x64:r=24:d=0.5,noise=c0s=12:c0f=t,pad=160:96:0:16")
    _, noisy = restored(source)
    assert "--crop auto" in caplog.text and "--denoise" in caplog.text
    info, clean = restored(source, 64, crop="auto", denoise=True)
    assert (info.picture_format.size, clean[5].min() > 100) == ((160, 64), True)
    assert clean[5].std() < noisy[5][20:-20].std() / 2


def test_pixel_shape_that_changes_is_followed_and_the_usual_one_sets_the_size(tmp_path):
    for name, width, length_s in (("4:3", 192, 0.6), ("16:9", 256, 2.4)):
        square = f"color=black:s={width}x144:d={length_s},drawbox=x=iw/2-40:y=32:w=80:h=80:c=white:t=fill,scale=176:144"
        with (tmp_path / "both.m2v").open("ab") as both:
            both.write(made(tmp_path, square, f"-aspect {name} -q:v 2", "part.m2v").read_bytes())
    info = probe(tmp_path / "both.m2v")
    white = [frame.y > 128 for _, frame in timed_frames(info)]
    assert info.picture_format.size == (256, 144)
    assert [white[at].any(0).sum() / white[at].any(1).sum() for at in (5, 50)] == pytest.approx([1, 1], abs=0.04)


@pytest.mark.parametrize(
    ("coding", "words"),
    [
        ("-pix_fmt yuv420p10le -color_trc arib-std-b67", "HDR (HLG)"),
        ("-pix_fmt yuv420p10le", "10 bits"),
        ("-metadata:s:v stereo_mode=left_right", "3D"),
    ],
)
def test_conversion_gets_a_warning(tmp_path, caplog, coding, words):
    warn_left_out(probe(made(tmp_path, "testsrc2=s=64x36:d=0.2", coding, "in.mkv")))
    assert words in caplog.text


@pytest.mark.parametrize("swapped", [False, True])
def test_compare_aligns_a_copy_that_starts_later_and_says_so(tmp_path, caplog, swapped):
    paths = [
        made(tmp_path, BAR.format(30) + f",trim=start_frame={n},setpts=PTS-STARTPTS", name=f"{n}.avi") for n in (0, 5)
    ]
    result = compare(*(paths[::-1] if swapped else paths), ["psnr"])
    assert (result.frames, np.round(result.scores["psnr"])) == (31, 100)
    assert f"5 frames {'behind' if swapped else 'ahead of'}" in caplog.text
