from fractions import Fraction

import numpy as np
import pytest

from footage import run_ffmpeg, write_clip
from uprez_content.media.audio.samples import SAMPLE_RATE, AudioCursor, aligned_audio
from uprez_content.media.frame import BT601, BT709
from uprez_content.media.probe import probe
from uprez_content.media.reader import constant_rate_frames
from uprez_content.quality.pixel import psnr
from uprez_content.system.errors import InputError

PATTERN = "-f lavfi -i testsrc2=size=320x180:rate=25:duration=1"


@pytest.fixture
def make(ffmpeg, tmp_path):
    def make(arguments, name="made.mp4", *inputs):
        run_ffmpeg(f"{arguments} {{}}", *inputs, tmp_path / name)
        return tmp_path / name

    return make


def read(path):
    return list(constant_rate_frames(probe(path)))


def onset_s(path):
    samples = AudioCursor(aligned_audio(probe(path))).until(3)
    return np.argmax(np.abs(samples[:, 0]) > 500) / SAMPLE_RATE


@pytest.mark.parametrize("degrees", [90, 180, 270])
def test_rotation_matches_ffmpeg(make, degrees):
    turned = make(f"-i {{}} -c copy -metadata:s:v rotate={degrees}", "turned.mp4", make(PATTERN))
    upright = read(make("-i {}", "upright.y4m", turned))[0]
    frame = read(turned)[0]
    assert frame.size == ((320, 180) if degrees == 180 else (180, 320))
    assert np.array_equal(frame.y, upright.y)


def test_anamorphic_pixels_become_square(make):
    assert read(make("-f lavfi -i testsrc2=size=720x480:duration=0.2 -vf setsar=32/27"))[0].size == (854, 480)


def test_odd_sides_lose_a_pixel_and_are_not_resampled(make):
    odd = make("-f lavfi -i testsrc=size=321x181:duration=0.2 -pix_fmt yuv444p -c:v ffv1", "odd.mkv")
    raw = run_ffmpeg("-i {} -frames 1 -f rawvideo -", odd).stdout
    assert np.array_equal(read(odd)[0].y, np.frombuffer(raw, np.uint8, 321 * 181).reshape(181, 321)[:180, :320])


@pytest.mark.parametrize("form", ["yuv420p10le", "yuv444p", "yuvj420p", "yuv422p10le"])
def test_depth_chroma_and_range_give_the_same_picture(make, form):
    plain = read(make(f"{PATTERN} -qp 0", "plain.mp4"))[0]
    assert psnr(plain.y, read(make(f"{PATTERN} -qp 0 -pix_fmt {form}"))[0].y) > 50


@pytest.mark.parametrize(("name", "matrix"), [("bt709", BT709), ("smpte170m", BT601)])
@pytest.mark.parametrize("colour_range", ["tv", "pc"])
def test_colours_survive_either_matrix_and_range(make, name, matrix, colour_range):
    convert = f"-vf format=rgb24,scale=out_color_matrix={name}:out_range={colour_range},format=yuv420p"
    source = "-f lavfi -i color=0xC03020:size=64x64:duration=0.1"
    frame = read(make(f"{source} {convert} -colorspace {name} -color_range {colour_range}"))[0]
    assert frame.matrix == matrix
    assert np.abs(frame.to_rgb()[32, 32] - np.array([0xC0, 0x30, 0x20])).max() <= 4


def test_variable_rate_keeps_its_timing(make):
    """One second at 30 frames a second, then one at 10, where the brightness tells the time."""
    source = "-f lavfi -i color=size=64x64:rate=30:duration=2,geq=lum=20+100*T:cb=128:cr=128"
    frames = read(make(rf"{source} -vf select=lt(t\,1)+not(mod(n\,3)) -vsync vfr -qp 0", "made.mkv"))
    assert 58 <= len(frames) <= 60
    assert all(0 <= 20 + 100 * index / 30 - frame.y[0, 0] + 0.01 < 11 for index, frame in enumerate(frames))


@pytest.mark.parametrize("name", ["made.mkv", "made.ts", "made.mp4", "made.avi"])
@pytest.mark.parametrize("rate", [Fraction(24000, 1001), Fraction(60), Fraction(25, 2)])
def test_rate_and_count_are_exact_in_every_container(make, name, rate):
    path = make(f"-f lavfi -i testsrc2=size=64x64:rate={rate} -frames:v 50 -c:v libx264", name)
    assert (probe(path).fps, probe(path).frames, len(read(path))) == (rate, 50, 50)


def test_late_start_keeps_sound_in_step(make):
    beep = "-f lavfi -i sine=duration=0.5,adelay=400"
    late = make(f"{PATTERN} {beep} -c:v libx264 -c:a aac -output_ts_offset 600", "late.ts")
    assert len(read(late)) == 25
    assert onset_s(late) == pytest.approx(0.4, abs=0.005)


def test_sound_that_starts_after_the_picture_is_padded(make):
    path = make(f"{PATTERN} -itsoffset 0.5 -f lavfi -i sine=duration=0.5 -c:a pcm_s16le", "made.mkv")
    assert onset_s(path) == pytest.approx(0.5, abs=0.005)


def test_cover_art_is_not_the_video(make):
    cover = make("-f lavfi -i color=size=640x640 -frames 1", "cover.png")
    path = make("-i {} -i {} -map 0 -map 1 -c copy -disposition:v:0 attached_pic", "both.mp4", cover, make(PATTERN))
    assert (read(path)[0].size, len(read(path))) == ((320, 180), 25)
    song = make("-f lavfi -i sine=duration=1 -i {} -map 0 -map 1 -c:v copy", "song.mp3", cover)
    with pytest.raises(InputError, match="no video stream"):
        probe(song)


def test_text_is_not_taken_for_video(tmp_path):
    (tmp_path / "notes.txt").write_text("some words\n" * 500)
    with pytest.raises(InputError, match="not a video"):
        probe(tmp_path / "notes.txt")


def test_one_frame_is_one_frame(tmp_path):
    assert len(read(write_clip(tmp_path / "one.mp4", frames=1))) == 1
