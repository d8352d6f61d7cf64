"""The text models, and running a network only where the picture changed."""

from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from footage import scene
from networks import random_model
from uprez.lab.drawn_lesson import FPS, _editor, _slide, _table
from uprez_content.codecs.families import AV1
from uprez_content.codecs.h264 import x264_options
from uprez_content.codecs.round_trip import round_trip
from uprez_content.media.frame import Frame
from uprez_content.media.scale import shrink
from uprez_content.networks.catalog import TEXT_MODELS, load_model, text_scale_for
from uprez_content.networks.sr_architecture import Architecture
from uprez_content.quality.pixel import psnr
from uprez_content.upscale.incremental import IncrementalUpscaler, stale_rects
from uprez_content.upscale.strength import Fit, best_strength, guessed_text_strength, harmless_strength
from uprez_content.upscale.text import looks_like_text, mended_levels
from uprez_content.upscale.upscaler import Upscaler
from uprez_player.decode.batching import TEXT_MARGIN

SHAPES = [
    Architecture("compact", 1, 8, 6, 2, last_kernel=1),
    Architecture("compact", 2, 8, 2, 2),
    Architecture("compact", 4, 8, 1),
    Architecture("fsrcnn", 2, 6, 1, shrink=3),
]
edits = st.lists(st.tuples(*[st.integers(0, 150)] * 2, *[st.integers(1, 40)] * 2), max_size=5)


@pytest.fixture(scope="module")
def pages():
    """A slide, an editor and a table. Training never drew these."""
    size = (1280, 720)
    return _slide(size, 4, 0), _editor(size, 40, 0, True), _table(size, 1)


@settings(max_examples=40)
@given(
    st.sampled_from(SHAPES),
    st.sampled_from([None, "onnxruntime"]),
    st.tuples(st.integers(1, 150), st.integers(1, 150)),
    st.lists(st.tuples(edits, st.sampled_from([64, 64, 30])), min_size=1, max_size=4),
)
def test_any_changes_at_any_size_give_the_bytes_of_whole_frames(architecture, path, shape, steps):
    upscaler, random = Upscaler(random_model(architecture), path=path), np.random.default_rng(shape)
    incremental, luma = IncrementalUpscaler(upscaler), random.integers(0, 256, shape, np.uint8)
    incremental.upscale(luma[: max(1, len(luma) - len(steps) % 2)])
    for changes, strength in [([], 64), *steps]:
        luma = luma.copy()
        for top, left, rows, columns in changes:
            luma[top : top + rows, left : left + columns] ^= 128
        assert np.array_equal(incremental.upscale(luma, strength), upscaler.upscale(luma, strength))


def test_work_follows_what_changed():
    before = np.zeros((1080, 1920), np.uint8)
    typed, scattered = before.copy(), before.copy()
    typed[500:520, 300:312] = scattered[::100, ::100] = 1
    assert stale_rects(before, before.copy(), TEXT_MARGIN) == ([], 0)
    assert 0 < stale_rects(before, typed, TEXT_MARGIN)[1] < 0.005
    assert stale_rects(before, scattered, TEXT_MARGIN)[1] < 0.5
    assert stale_rects(before, before + 1, TEXT_MARGIN) == stale_rects(None, before, TEXT_MARGIN)
    assert {load_model(name).architecture.margin for name in TEXT_MODELS.values()} == {TEXT_MARGIN}


def test_text_mends_what_av1_coded_hard_and_is_not_asked_to_mend_a_clean_screen(pages):
    upscaler = Upscaler(load_model("text"))
    for page in pages:
        [(coded, _)] = round_trip([page], Fraction(FPS), AV1.options(60, 1, None, "8", True, True), "av1")
        assert psnr(page.y, upscaler.upscale(coded.y)) > psnr(page.y, coded.y) + 0.3
        assert guessed_text_strength(1, mended_levels(page.y)) == 0
        [(coarse, _)] = round_trip([page], Fraction(FPS), x264_options(44, 1, None))
        assert guessed_text_strength(1, mended_levels(coarse.y)) > 0


def test_text_x2_beats_the_general_model_of_its_size_on_text(pages):
    leads_db = []
    for page in pages:
        [(coded, _)] = round_trip([shrink(page, (640, 360))], Fraction(FPS), x264_options(24, 1, None))
        text, general = (Upscaler(load_model(name)).upscale(coded.y) for name in ("text-x2", "medium-x2"))
        leads_db.append(psnr(page.y, text) - psnr(page.y, general))
    assert min(leads_db) > 0 and np.mean(leads_db) > 0.3


def test_one_clean_slide_weakens_a_stretch_and_does_not_turn_its_model_off():
    coarse, clean, spoilt = Fit(6, 1, 1), Fit(3, 0.25, 1), Fit(3, -0.1, 1)
    assert harmless_strength([coarse]) == best_strength([coarse]) == 64
    assert harmless_strength([coarse] * 3 + [clean]) == 32 < best_strength([coarse] * 3 + [clean])
    assert harmless_strength([coarse, spoilt]) == 0


def test_screens_look_like_text_and_scenes_and_blank_pictures_do_not(pages):
    assert all(looks_like_text(shrink(page, size).y) for page in pages for size in [(1280, 720), (640, 360)])
    assert not looks_like_text(Frame.from_rgb(scene(0, (640, 360))).y)
    assert not any(looks_like_text(np.full(shape, 16, np.uint8)) for shape in [(360, 640), (1, 1)])


@pytest.mark.parametrize(
    ("size", "window", "scale"),
    [
        ((640, 360), None, 2),
        ((640, 360), (640, 360), 1),
        ((1280, 720), None, 1),
        ((1280, 720), (1920, 1080), 2),
        ((1920, 1080), (3840, 2160), 1),
        ((3840, 2160), None, None),
    ],
)
def test_text_is_enlarged_only_up_to_720p_and_only_for_a_larger_window(size, window, scale):
    assert text_scale_for(size, window) == scale
