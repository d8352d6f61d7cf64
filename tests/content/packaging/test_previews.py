"""The seek bar's pictures, and a lesson's slides."""

import io
import json
from fractions import Fraction
from itertools import accumulate, pairwise

import av
import cv2
import numpy as np
from PIL import Image

from footage import scene
from uprez_content.packaging.previews import samples_of, with_slide_changes
from uprez_content.title.manifest import Manifest


def slide_changes(draw, duration_s, fps=4):
    def frames():
        for number in range(duration_s * fps):
            frame = av.VideoFrame.from_ndarray(draw(number / fps), format="rgb24")
            frame.pts, frame.time_base = number, Fraction(1, fps)
            yield frame

    return [sample.time_s for sample, is_new in with_slide_changes(samples_of(frames(), duration_s)) if is_new]


def test_slides_are_found_beside_a_speaker_and_a_pointer_however_quickly_they_follow():
    changes_s = [6, 9, 12, 15, 18, 21, 24, 38]

    def draw(time_s):
        picture, number = np.full((108, 192, 3), 255, np.uint8), sum(time_s >= each for each in changes_s)
        for line in range(3):
            cv2.putText(picture, str(7919 * (number + 3) ** (line + 2)), (5, 25 + 25 * line), 0, 0.5, (0, 0, 0))
        cv2.circle(picture, (round(time_s * 13) % 120, 95), 2, (255, 0, 0), -1)
        cv2.circle(picture, (165 + round(9 * np.sin(2.5 * time_s)), 80), 16, (90, 60, 40), -1)
        return picture

    assert slide_changes(draw, 44) == changes_s


def test_film_has_no_slides():
    assert slide_changes(lambda time_s: scene(round(24 * time_s), (192, 108)), 12) == []


def test_title_has_a_picture_for_every_stretch_and_a_short_one_has_none(long_title, title):
    previews = Manifest.from_bytes((long_title / "title.json").read_bytes()).previews
    index, packed = (
        json.loads((long_title / previews.index.uri).read_bytes()),
        (long_title / previews.pictures.uri).read_bytes(),
    )
    assert index["times_s"] == list(range(0, 60, 2)) and index["slides_s"] == []
    spans = pairwise(accumulate(index["sizes_bytes"], initial=0))
    pictures = [np.asarray(Image.open(io.BytesIO(packed[start:end]))).astype(int) for start, end in spans]
    errors = [np.abs(each - cv2.resize(scene(100, (256, 144)), (192, 108))).mean() for each in pictures]
    assert np.argmin(errors) == 5
    assert not list(title.glob("previews*"))
