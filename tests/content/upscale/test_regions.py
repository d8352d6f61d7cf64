import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from footage import scene
from uprez_content.media.scale import bicubic_plane
from uprez_content.networks.catalog import load_model
from uprez_content.quality.pixel import mse, psnr
from uprez_content.upscale.regions import DETAIL, TILE_HEIGHT, TILE_WIDTH, UNCHANGED_LEVELS, find_regions, rectangles
from uprez_content.upscale.temporal_denoise import temporal_denoise
from uprez_content.upscale.upscaler import Upscaler

SIZE = (246, 134)


def still():
    return scene(0, SIZE)[..., 1].copy()


def moving_square(frames=6):
    lumas = [still() for _ in range(frames)]
    for index, luma in enumerate(lumas):
        luma[40:55, 30 + 9 * index : 45 + 9 * index] = 235
    return lumas


@pytest.fixture(params=["nano", "small", "small-x2"])
def upscaler(request):
    return Upscaler(load_model(request.param))


@given(arrays(bool, (5, 7)))
def test_rectangles_cover_each_tile_once_and_no_other(tiles):
    count = np.zeros((5 * TILE_HEIGHT, 7 * TILE_WIDTH), int)
    for top, bottom, left, right in rectangles(tiles, count.shape[::-1]):
        count[top:bottom, left:right] += 1
    assert np.array_equal(count, tiles.repeat(TILE_HEIGHT, 0).repeat(TILE_WIDTH, 1))


def test_still_picture_is_computed_once():
    regions = find_regions([still()] * 10, DETAIL)
    assert not regions.fresh[1:].any()
    assert regions.work <= 0.1


def test_moving_object_leaves_no_ghost_and_no_seam(upscaler):
    lumas = moving_square()
    regions = find_regions(lumas, DETAIL)
    assert regions.work < 0.5
    for index, picture in enumerate(upscaler.upscale_batch(regions)):
        [afresh] = upscaler.upscale_batch(type(regions)([lumas[index]], regions.kept, regions.kept[None]))
        assert np.abs(picture.astype(int) - afresh).max() <= 3


def test_slow_fade_cannot_drift():
    """Each step is below the threshold; their sum is not."""
    regions = find_regions([still() + step for step in range(2 * UNCHANGED_LEVELS + 4)], DETAIL)
    assert np.flatnonzero(regions.fresh.any((1, 2))).tolist() == [0, UNCHANGED_LEVELS + 1, 2 * UNCHANGED_LEVELS + 2]


def test_flat_tiles_are_bicubic_and_the_rest_fade_in(upscaler):
    luma = still()
    luma[:, 120:] = 90
    regions, scale = find_regions([luma], DETAIL), upscaler.scale
    [picture] = upscaler.upscale_batch(regions)
    assert 0.3 < regions.covered < 0.6
    assert np.array_equal(picture[:, 140 * scale :], bicubic_plane(luma, picture.shape[::-1])[:, 140 * scale :])
    weights = regions.weights(scale).astype(int)
    assert max(np.abs(np.diff(weights, axis=axis)).max() for axis in (0, 1)) == 16
    assert np.array_equal(picture[weights == 64], upscaler.upscale(luma)[weights == 64])


@given(st.integers(0, 5))
def test_one_frame_alone_is_the_batchs_own(index):
    upscaler, lumas = Upscaler(load_model("nano")), moving_square()
    regions = find_regions(lumas, DETAIL)
    assert np.array_equal(upscaler.upscale_one_of(regions, index), list(upscaler.upscale_batch(regions))[index])


def test_coding_noise_is_calmed_and_motion_is_left_alone():
    random = np.random.default_rng(0)
    noisy = [(still() + random.integers(-3, 4, still().shape)).astype(np.uint8) for _ in range(3)]
    assert mse(still(), temporal_denoise(noisy)[1]) < 0.5 * mse(still(), noisy[1])
    moving = moving_square()
    assert all(psnr(a, b) > 55 for a, b in zip(moving, temporal_denoise(moving), strict=True))
