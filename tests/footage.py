"""Generated footage, and ways to run the product and its independent checks."""

import json
import subprocess
import sys
from fractions import Fraction
from functools import cache
from pathlib import Path

import av
import cv2
import numpy as np
import pytest

from uprez_content.codecs.h264 import repeatable
from uprez_content.codecs.writer import open_writer
from uprez_content.media.frame import Frame

SHARED = Path(__file__).parents[2] / "shared" / "data"
UPREZ = [sys.executable, "-m", "uprez"]


def shared(relative):
    if not (SHARED / relative).exists():
        pytest.skip(f"needs ../shared/data/{relative}")
    return SHARED / relative


@cache
def _scene(width, height, seed):
    random = np.random.default_rng(seed)
    canvas = np.full((2 * height, 2 * width, 3), 120, np.uint8)
    for _ in range(90):
        x, y = int(random.integers(2 * width)), int(random.integers(2 * height))
        colour, reach = random.integers(20, 235, 3).tolist(), int(random.integers(3, max(5, height // 4)))
        if random.random() < 0.5:
            cv2.circle(canvas, (x, y), reach, colour, -1, cv2.LINE_AA)
        else:
            cv2.line(canvas, (x, y), (x + 3 * reach, y + int(random.integers(-reach, reach))), colour, 3, cv2.LINE_AA)
    return canvas


def scene(index, size=(512, 288), seed=0):
    """An RGB frame of a pan over shapes with clean edges."""
    width, height = size
    left, top = abs((2 * index + width) % (2 * width) - width), abs((index + height) % (2 * height) - height)
    return _scene(width, height, seed)[top : top + height, left : left + width].copy()


def write_clip(path, frames=12, size=(512, 288), fps=24, audio_s=0, seed=0):
    with av.open(str(path), "w") as container:
        video = container.add_stream("libx264", Fraction(fps), repeatable({"crf": "12", "preset": "veryfast"}))
        video.codec_context.width, video.codec_context.height = size
        audio = container.add_stream("aac", 44100, layout="mono") if audio_s else None
        for index in range(frames):
            container.mux(video.encode(av.VideoFrame.from_ndarray(scene(index, size, seed), format="rgb24")))
        container.mux(video.encode(None))
        if audio:
            tone = 0.4 * np.sin(2 * np.pi * 440 * np.arange(int(44100 * audio_s)) / 44100)
            frame = av.AudioFrame.from_ndarray(tone[None].astype(np.float32), format="fltp", layout="mono")
            frame.sample_rate, frame.pts = 44100, 0
            container.mux([*audio.encode(frame), *audio.encode(None)])
    return path


def contents(folder):
    return {path.relative_to(folder): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def run_ffmpeg(arguments, *paths):
    """Each `{}` in the arguments stands for the next path."""
    remaining = iter(paths)
    words = [str(next(remaining)) if word == "{}" else word for word in arguments.split()]
    return subprocess.run(["ffmpeg", "-y", "-hide_banner", *words], capture_output=True, check=True)


def ffprobe(source):
    command = ["ffprobe", "-v", "error", "-count_frames", "-show_streams", "-of", "json", str(source)]
    return json.loads(subprocess.run(command, capture_output=True, check=True).stdout)["streams"]


def uprez(*arguments, **options):
    return subprocess.run([*UPREZ, *map(str, arguments)], capture_output=True, text=True, timeout=380, **options)


def uprez_json(*arguments, **options):
    done = uprez(*arguments, "--json", **options)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


def assert_refused(done, cause):
    assert done.returncode != 0
    assert done.stdout == ""
    [line] = [line for line in done.stderr.splitlines() if not line.endswith("%")]
    assert cause in line


def write_speaker(path, frames=60, size=(128, 128)):
    """scikit-image's astronaut, whose head sways, on a 16:9 or square canvas."""
    from skimage.data import astronaut

    photo = astronaut()
    with open_writer(path, Fraction(25), with_audio=True) as writer:
        for index in range(frames):
            turn = cv2.getRotationMatrix2D((222, 120), 4 * np.sin(index / 5), size[1] / 230)
            turn[:, 2] += (size[0] / 2 - 222 + 3 * np.sin(index / 7), size[1] / 2 - 120)
            writer.write(Frame.from_rgb(cv2.warpAffine(photo, turn, size, borderMode=cv2.BORDER_REFLECT)))
            writer.write_audio(
                np.repeat(8000 * np.sin(np.arange(1920) * np.pi / 48), 2).reshape(-1, 2).astype(np.int16)
            )
    return path
