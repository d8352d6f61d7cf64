import threading
from fractions import Fraction
from pathlib import Path

import av
import numpy as np
import pytest
from PIL import Image, ImageCms

from footage import scene, write_clip
from uprez_content.codecs.writer import open_writer
from uprez_content.enhance.file import enhance
from uprez_content.enhance.plan import FAST_MODELS, make_plan
from uprez_content.enhance.preview import preview
from uprez_content.enhance.settings import EnhanceSettings
from uprez_content.media.frame import Frame
from uprez_content.media.mark import is_ours
from uprez_content.media.scale import bicubic, shrink
from uprez_content.networks.catalog import best_for
from uprez_content.quality.pixel import psnr
from uprez_content.system.errors import InputError
from uprez_content.system.progress import silent


def decoded(path):
    with av.open(path) as container:
        return [(frame.time, Frame.from_av(frame)) for frame in container.decode(video=0)]


def counter(path, times_s, fps=10):
    """Each frame's level is 20 plus twice its number."""
    with open_writer(path, Fraction(fps)) as writer:
        for index, time_s in enumerate(times_s):
            writer.write(Frame.from_luma(np.full((16, 32), 20 + 2 * index, np.uint8)), time_s)
    return path


@pytest.fixture(scope="module")
def small(tmp_path_factory):
    return write_clip(tmp_path_factory.mktemp("small") / "small.mp4", frames=12, size=(64, 36))


@pytest.mark.parametrize(
    ("source", "wishes", "size", "model"),
    [
        ((426, 240), {"size": "1080p"}, (1920, 1080), best_for(4)),
        ((854, 480), {"size": "1080p"}, (1920, 1080), best_for(2)),
        ((720, 540), {"size": 1080, "effort": "fast"}, (1440, 1080), FAST_MODELS[2]),
        ((270, 480), {"size": "1080", "effort": "fast"}, (1080, 1920), FAST_MODELS[4]),
        ((800, 332), {"size": "720P"}, (1734, 720), best_for(2)),
        ((320, 240), {"size": "1920x480"}, (1920, 480), best_for(2)),
        ((1280, 720), {"size": "4K"}, (3840, 2160), best_for(4)),
        ((1280, 720), {"size": (640, 360)}, (640, 360), "none"),
        ((320, 180), {}, (1280, 720), best_for(4)),
    ],
)
def test_size_picks_the_model_that_suits(source, wishes, size, model):
    plan = make_plan(Path("in.mp4"), source, "auto", EnhanceSettings(**wishes), 10**8, step=2)
    assert (plan.size, plan.model_name) == (size, model)


@pytest.mark.parametrize(
    ("wishes", "name", "cause"),
    [
        ({"size": "big"}, "out.mp4", "such as 1080p"),
        ({"size": "0x0"}, "out.mp4", "from 16 to 16384"),
        ({"size": "101x100"}, "out.mp4", "must be even"),
        ({"size": 9000}, "out.mp4", "smaller --size"),
        ({"codec": "vp9"}, "out.mp4", "h264, h265, av1"),
        ({"codec": "av1"}, "out.mov", "cannot hold AV1"),
        ({"crf": 52}, "out.mp4", "from 0 to 51"),
        ({"effort": "slow"}, "out.mp4", "fast, normal, best"),
        ({"start_s": 5}, "out.mp4", "0.50 s long"),
        ({"duration_s": float("nan")}, "out.mp4", "above 0"),
        ({}, "out.png", "must end in"),
    ],
)
def test_wrong_setting_is_refused_and_nothing_is_written(small, tmp_path, wishes, name, cause):
    with pytest.raises(InputError, match=cause):
        enhance(small, tmp_path / name, settings=EnhanceSettings(**wishes))
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(("codec", "name"), [("h264", "h264"), ("h265", "hevc"), ("av1", "av1")])
def test_each_codec_gives_the_picture_and_obeys_crf(small, tmp_path, capfd, codec, name):
    enhance(small, tmp_path / "exact.y4m", "nano")
    good, poor = tmp_path / "good.mp4", tmp_path / "poor.mkv"
    for path, crf in [(good, None), (poor, 50.5)]:
        enhance(small, path, "nano", settings=EnhanceSettings(codec=codec, crf=crf, effort="fast"))
    with av.open(good) as container:
        assert container.streams.video[0].codec_context.codec.canonical_name == name
    exact = decoded(tmp_path / "exact.y4m")
    scores = [[psnr(a.y, b.y) for (_, a), (_, b) in zip(exact, decoded(p), strict=True)] for p in (good, poor)]
    assert min(scores[0]) > 38
    assert np.mean(scores[1]) < np.mean(scores[0]) - 2
    assert capfd.readouterr().err == ""


def test_size_of_another_shape_gets_bars(small, tmp_path):
    enhance(small, tmp_path / "out.y4m", settings=EnhanceSettings("128x128", effort="fast"))
    picture = decoded(tmp_path / "out.y4m")[0][1].y
    assert (picture.shape, np.flatnonzero((picture != 16).any(1)).tolist()) == ((128, 128), list(range(28, 100)))


def test_chroma_is_bicubic_at_fast_and_nearer_the_truth_at_normal(tmp_path):
    truth = Frame.from_rgb(scene(0, (256, 144)))
    with open_writer(tmp_path / "in.y4m", Fraction(10)) as writer:
        writer.write(small := shrink(truth, (64, 36)))
    for effort in ("fast", "normal"):
        enhance(tmp_path / "in.y4m", tmp_path / f"{effort}.y4m", "small", settings=EnhanceSettings(effort=effort))
    fast, normal = (decoded(tmp_path / f"{effort}.y4m")[0][1] for effort in ("fast", "normal"))
    assert np.array_equal(fast.u, bicubic(small, truth.size).u)
    assert psnr(truth.u, normal.u) > psnr(truth.u, fast.u)


def test_threads_do_not_change_the_output(small, tmp_path):
    for threads in (1, 5):
        result = enhance(str(small), str(tmp_path / f"{threads}.y4m"), "nano", threads)
        assert (result.frames, 0 < result.fps <= result.network_fps) == (12, True)
    assert (tmp_path / "1.y4m").read_bytes() == (tmp_path / "5.y4m").read_bytes()


@pytest.mark.parametrize(
    ("times_s", "start_s", "duration_s", "wanted"),
    [
        (np.arange(40) / 10, 3, 0.3, {0: 30, 0.1: 31, 0.2: 32}),
        (np.arange(40) / 10, 3.85, 60, {0: 38, 0.1: 39}),
        (np.arange(40) / 10, 0, 0.0001, {0: 0}),
        ([*np.arange(10) / 10, 3, 3.1], 2, None, {0: 9, 1: 10, 1.1: 11}),
    ],
)
def test_excerpt_begins_with_the_frame_that_is_showing(tmp_path, times_s, start_s, duration_s, wanted):
    settings = EnhanceSettings(16, crf=0, start_s=start_s, duration_s=duration_s)
    enhance(counter(tmp_path / "in.mkv", times_s), tmp_path / "out.mkv", settings=settings)
    assert {round(t, 3): round((f.y.mean() - 20) / 2) for t, f in decoded(tmp_path / "out.mkv")} == wanted


def test_y4m_reports_the_frames_that_it_holds(tmp_path):
    source = counter(tmp_path / "in.mkv", [*np.arange(10) / 10, 1.4])
    assert enhance(source, tmp_path / "out.y4m", "nano").frames == len(decoded(tmp_path / "out.y4m")) == 15


def test_interruption_stops_the_threads_and_keeps_the_earlier_file(small, tmp_path):
    def interrupt(stage, done, total):
        if done == 3:
            raise KeyboardInterrupt

    (output := tmp_path / "out.mp4").write_bytes(b"earlier")
    with pytest.raises(KeyboardInterrupt):
        enhance(small, output, "nano", 2, interrupt)
    assert (list(tmp_path.iterdir()), output.read_bytes()) == ([output], b"earlier")
    assert not [thread for thread in threading.enumerate() if thread.name.startswith(("decode_", "upscale_"))]


def test_preview_pairs_the_middle_frames_and_scales_their_cost(tmp_path):
    source = counter(tmp_path / "in.mkv", np.arange(90) / 10)
    result = preview(source, tmp_path / "out.y4m", "nano", None, silent, EnhanceSettings())
    pairs = [frame.y for _, frame in decoded(tmp_path / "out.y4m")]
    assert (pairs[0].shape, result.frames) == ((64, 256), 30)
    for column in (64, 192):
        assert [picture[48, column] for picture in pairs] == pytest.approx(20 + 2 * np.arange(30, 60), abs=1)
    enhance(source, tmp_path / "whole.y4m", "nano")
    assert result.estimated_bytes == pytest.approx((tmp_path / "whole.y4m").stat().st_size, rel=0.01)
    assert result.estimated_s == pytest.approx(90 / result.fps, abs=0.06)


@pytest.mark.parametrize("mode", ["RGB", "RGBA", "L", "LA", "P", "I;16"])
def test_picture_keeps_its_colours_and_transparency(tmp_path, mode):
    picture = Image.fromarray(scene(0, (45, 31)))
    picture.putalpha(Image.linear_gradient("L").resize(picture.size))
    if mode == "I;16":
        wanted = picture.convert("L")
        Image.fromarray(257 * np.asarray(wanted, np.uint16)).save(tmp_path / "in.png")
    else:
        picture.convert(mode).save(tmp_path / "in.png")
        wanted = picture.convert(mode).convert(mode.replace("P", "RGBA"))
    assert enhance(tmp_path / "in.png", tmp_path / "out.png", "nano").frames == 1
    with Image.open(tmp_path / "out.png") as large:
        assert (large.size, large.mode, is_ours(tmp_path / "out.png")) == ((180, 124), wanted.mode, True)
        assert np.abs(np.asarray(large.reduce(4), float) - np.asarray(wanted)).mean() < 6


def test_photo_is_turned_upright_and_keeps_its_profile_and_date(tmp_path):
    exif, profile = Image.Exif(), ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()
    exif.update({0x0112: 6, 0x0132: "2004:05:06 07:08:09"})  # orientation, date
    Image.fromarray(scene(0, (48, 32))).save(tmp_path / "in.jpg", exif=exif, icc_profile=profile)
    enhance(tmp_path / "in.jpg", tmp_path / "out.jpg", settings=EnhanceSettings(65, effort="fast"))
    with Image.open(tmp_path / "out.jpg") as large:
        assert (large.size, large.info["icc_profile"]) == ((65, 98), profile)
        assert dict(large.getexif()) == {0x0132: "2004:05:06 07:08:09"}


def test_transparency_that_the_format_lacks_becomes_white(tmp_path, caplog):
    Image.new("RGBA", (16, 16), (0, 255, 0, 0)).save(tmp_path / "in.png")
    enhance(tmp_path / "in.png", tmp_path / "out.jpg", "nano")
    with Image.open(tmp_path / "out.jpg") as large:
        assert (large.getpixel((5, 5)), "cannot hold transparency" in caplog.text) == ((255, 255, 255), True)
