from fractions import Fraction

import cv2
import numpy as np
import pytest

from uprez_content.codecs.writer import open_writer
from uprez_content.media.frame import Frame
from uprez_content.variants.roi.detectors.base import Detector
from uprez_content.variants.roi.detectors.load import load_network


@pytest.fixture(scope="module")
def detector():
    return Detector(load_network("yolov3-tiny"))


@pytest.fixture(scope="module")
def people(tmp_path_factory):
    """scikit-image's photograph of an astronaut, sliding along."""
    from skimage.data import astronaut

    path = tmp_path_factory.mktemp("people") / "people.y4m"
    with open_writer(path, Fraction(4)) as writer:
        for index in range(6):
            canvas = np.random.default_rng(index).integers(125, 155, (256, 256, 1), np.uint8).repeat(3, 2)
            canvas[128:, 40 + 2 * index : 168 + 2 * index] = cv2.resize(
                astronaut(), (128, 128), interpolation=cv2.INTER_AREA
            )
            writer.write(Frame.from_rgb(canvas))
    return path
