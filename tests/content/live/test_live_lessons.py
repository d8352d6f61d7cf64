from fractions import Fraction

import av
import cv2
import m3u8
import numpy as np
import pytest

from footage import run_ffmpeg, scene, write_clip
from shows import run_show
from uprez import LiveSettings, UprezError
from uprez_content.live.lesson import warning_if_misjudged
from uprez_content.live.timeline import LiveBlock
from uprez_content.media.frame import Frame
from uprez_content.title.manifest import Manifest
from uprez_content.title.rung import rung_pictures

FPS, SIZE = 10, (640, 360)


def slide(lines):
    picture = np.full((*SIZE[::-1], 3), 255, np.uint8)
    for line in range(lines):
        cv2.putText(picture, f"{line}. Cells divide, and so they multiply", (20, 40 + 36 * line), 0, 0.8, (0, 0, 0), 2)
    return picture


def recorded(folder, pictures):
    with av.open(str(folder / "v.mkv"), "w") as container:
        video = container.add_stream("libx264", FPS, {"crf": "12", "preset": "ultrafast"})
        video.width, video.height = SIZE
        for picture in [*pictures, None]:
            container.mux(
                video.encode(None if picture is None else av.VideoFrame.from_ndarray(picture, format="rgb24"))
            )
    run_ffmpeg(
        f"-i {{}} -f lavfi -i sine=d={len(pictures) / FPS} -c:v copy -c:a flac {{}}",
        folder / "v.mkv",
        folder / "av.mkv",
    )
    return (folder / "av.mkv").read_bytes()


@pytest.fixture(scope="module")
def slides(tmp_path_factory):
    """It opens on black, and a line comes at 5.5 s."""
    return recorded(tmp_path_factory.mktemp("slides"), [0 * slide(0)] * 3 + [slide(7)] * 52 + [slide(8)] * 65)


def rung_of(folder):
    [rung] = Manifest.from_bytes((folder / "title.json").read_bytes()).rungs
    return rung


@pytest.mark.parametrize("codec", ["av1", "h264"])
def test_slides_keep_their_size_in_few_frames_with_speech_in_mono_and_go_on_so(slides, tmp_path, codec):
    options = {"ladder": LiveSettings.ladder, "rates": [40_000], "codec": codec, "latency": "normal", "record": True}
    run_show(tmp_path, slides, is_killed=True, **options)
    rung = rung_of(folder := run_show(tmp_path, slides, **options))
    assert rung.size == SIZE and rung.average_bps < 42_000
    playlist = m3u8.load(str(folder / rung.name / "index.m3u8"))
    assert [each.duration for each in playlist.segments].count(10) == 2
    with av.open(str(folder / "master.m3u8")) as container:
        assert container.streams.audio[0].channels == 1
    shown = {round(each.time * FPS) - 2: each.to_ndarray(format="gray") for each in rung_pictures(folder / rung.name)}
    assert len(shown) < 40
    assert (
        cv2.PSNR(shown[min(tick for tick in shown if tick >= 55)], slide(8)[..., 0])
        > 25
        > cv2.PSNR(shown[50], slide(8)[..., 0])
    )
    assert any(55 <= tick <= 57 for tick in shown)


def test_film_in_a_lesson_keeps_to_the_rate_and_is_warned_of(tmp_path, caplog):
    pictures = [slide(7)] * 20 + [np.roll(scene(at, SIZE), 23 * at, 1) for at in range(280)]
    options = {"ladder": LiveSettings.ladder, "rates": [40_000], "latency": "normal", "record": True}
    rung = rung_of(run_show(tmp_path, recorded(tmp_path, pictures), **options))
    assert rung.size == SIZE and rung.average_bps < 42_000
    assert caplog.text.count("--content camera") == 1


@pytest.mark.parametrize(("is_lesson", "is_away", "warnings"), [(False, False, 1), (False, True, 0), (True, False, 0)])
def test_slides_are_warned_of_once_if_the_show_opened_on_a_camera(caplog, is_lesson, is_away, warnings):
    frame = Frame.from_av(av.VideoFrame.from_ndarray(slide(7), format="rgb24").reformat(format="yuv420p"))
    blocks = [LiveBlock(tick, [frame], None, 0, is_away=is_away) for tick in range(60 * FPS)]
    assert list(map(id, warning_if_misjudged(iter(blocks), Fraction(FPS), is_lesson))) == list(map(id, blocks))
    assert len(caplog.records) == caplog.text.count("--content lesson") == warnings


def test_camera_is_not_taken_for_a_lesson_and_a_lesson_needs_rates(tmp_path):
    run_ffmpeg("-i {} -c copy {}", write_clip(tmp_path / "v.mp4", 20, SIZE, FPS), tmp_path / "v.mkv")
    folder = run_show(tmp_path, (tmp_path / "v.mkv").read_bytes(), ladder=LiveSettings.ladder, rates=[40_000])
    assert rung_of(folder).height < 200
    with pytest.raises(UprezError, match="--rates"):
        LiveSettings(content="lesson")
