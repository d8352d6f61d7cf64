import cv2
import numpy as np
import pytest

from uprez_content.media.frame import Frame
from uprez_content.media.scale import shrink, with_luma
from uprez_content.quality.pixel import psnr
from uprez_content.upscale.chroma import with_guided_chroma


@pytest.mark.parametrize("scale", [2, 4])
def test_coloured_lettering_is_closer_to_the_source_than_by_bicubic(scale):
    rgb = np.full((96, 256, 3), (240, 240, 200), np.uint8)
    cv2.putText(rgb, "uprez 42", (8, 64), cv2.FONT_HERSHEY_SIMPLEX, 1.5, (200, 0, 40), 3, cv2.LINE_AA)
    source = Frame.from_rgb(rgb)
    low = shrink(source, (256 // scale, 96 // scale))
    guided, plain = with_guided_chroma(low, source.y), with_luma(low, source.y)
    assert guided.y is source.y
    assert psnr(source.v, guided.v) > psnr(source.v, plain.v) + 2


@pytest.mark.parametrize("size", [(1, 1), (33, 7), (64, 48)])
def test_grey_picture_stays_grey_at_any_size(size):
    luma = np.random.default_rng(0).integers(0, 256, (2 * size[1], 2 * size[0]), np.uint8)
    guided = with_guided_chroma(Frame.from_luma(luma[::2, ::2].copy()), luma)
    assert guided.u.shape == size[::-1]
    assert (guided.u == 128).all()
    assert (guided.v == 128).all()
