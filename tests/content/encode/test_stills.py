from fractions import Fraction
from itertools import islice

import cv2
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from footage import scene, shared
from uprez_content.codecs.h264 import x264_options
from uprez_content.codecs.round_trip import round_trip
from uprez_content.encode.stills import EXACT, FULL, THIN, held_frames
from uprez_content.media.frame import Frame
from uprez_content.media.probe import probe
from uprez_content.media.reader import constant_rate_frames
from uprez_content.quality.pixel import psnr

FPS, SIZE = 30, (330, 186)


def slide(*lines, ink=30):
    page = np.full(SIZE[::-1], 225, np.uint8)
    for number, line in enumerate(lines):
        cv2.putText(page, line, (8, 24 + 28 * number), cv2.FONT_HERSHEY_SIMPLEX, 0.6, ink, 1, cv2.LINE_AA)
    return page


def noisy(lumas, sigma):
    random = np.random.default_rng(0)
    return [np.clip(luma + random.normal(0, sigma, luma.shape), 0, 255).astype(np.uint8) for luma in lumas]


def hold(lumas, pace=THIN, fps=FPS):
    return list(held_frames(map(Frame.from_luma, lumas), 0, Fraction(fps), pace))


def shown(held):
    return [each.frame.y for each in held for _ in range(each.ticks)]


def with_inset(page, picture):
    page = page.copy()
    page[-len(picture) :, -picture.shape[1] :] = picture
    return page


def test_slide_that_stays_is_only_repeated_every_two_seconds():
    assert [(each.tick, each.ticks) for each in hold([slide("one")] * 150)] == [(0, 60), (60, 60), (120, 30)]


@pytest.mark.parametrize("kind", ["camera", "encoder"])
def test_noise_alone_sends_no_frame(kind):
    lumas = [slide("Noise is no news", "0123456789")] * 120
    if kind == "camera":
        lumas = noisy(lumas, 3)
    else:  # each keyframe of the source has noise of its own
        frames = map(Frame.from_luma, noisy(lumas, 1))
        lumas = [frame.y for frame, _ in round_trip(frames, Fraction(FPS), x264_options(28, 10, None, "veryfast"))]
    assert [each.tick for each in hold(lumas)] == [0, 60]


@pytest.mark.parametrize("pace", [THIN, FULL])
@settings(max_examples=15)
@given(lengths=st.lists(st.integers(1, 40), min_size=1, max_size=8), fps=st.sampled_from([5, 24, 25, 30]))
def test_frames_cover_every_tick_and_no_change_is_early_or_over_a_fifth_of_a_second_late(pace, lengths, fps):
    pages = [slide(*[f"{number} changed"] * (1 + number % 2 * 5)) for number in range(len(lengths))]
    numbers = np.repeat(range(len(lengths)), lengths)
    held = hold([pages[number] for number in numbers], pace, fps)
    assert [each.tick for each in held] == np.cumsum([0, *(each.ticks for each in held)])[:-1].tolist()
    assert [each.next_ticks for each in held[:-1]] == [each.ticks for each in held[1:]]
    late = int(0.2 * fps) if pace is THIN else 0
    for tick, (luma, _) in enumerate(zip(shown(held), numbers, strict=True)):
        assert any(cv2.norm(luma, pages[each], cv2.NORM_INF) <= 4 for each in numbers[max(0, tick - late) : tick + 1])


@pytest.mark.parametrize("ink", [30, 190, 208], ids=["black", "grey", "faint"])
def test_what_is_rubbed_out_leaves_no_ghost(ink):
    after = slide("stays")
    before = np.minimum(after, slide("", "rubbed out", ink=ink))
    assert cv2.norm(shown(hold([before] * 20 + [after] * 20))[27], after, cv2.NORM_INF) <= 1


def test_faint_highlight_behind_text_is_shown():
    page = slide("a selected line")
    selected = page.copy()
    selected[6:32, :180] = np.minimum(selected[6:32, :180], 215)
    assert cv2.norm(shown(hold([page] * 20 + [selected] * 20))[27], selected, cv2.NORM_INF) == 0


def test_new_slide_is_sent_once_as_it_looks_when_the_source_has_sharpened_it():
    page = slide("The source's encoder", "sharpens this slowly")
    soft = cv2.GaussianBlur(page, (0, 0), 0.8)
    settling = [cv2.addWeighted(soft, share, page, 1 - share, 0) for share in np.linspace(0.5, 0, 12)]
    held = hold([slide()] * 10 + settling + [page] * 30)
    assert [each.tick for each in held] == [0, 10]
    assert psnr(page, held[1].frame.y) > psnr(page, settling[0]) + 10


def test_pointer_moves_at_seven_frames_a_second_and_a_scroll_at_five():
    page = slide(*["some words to scroll"] * 6)
    pointing = [cv2.circle(slide(), (20 + 8 * at, 150), 2, 0, -1) for at in range(31)]
    assert {each.ticks for each in hold(pointing)[:-1]} == {4}
    assert {
        each.ticks for each in hold([page] * 60 + [np.roll(page, 5 * at, 0) for at in range(1, 13)] + [page] * 60)
    } >= {6}


def test_camera_beside_a_slide_keeps_its_frame_rate_and_is_never_partly_held():
    page = slide("A slide")
    lumas = [with_inset(page, cv2.cvtColor(scene(at, (96, 80)), cv2.COLOR_RGB2GRAY)) for at in range(90)]
    held = hold(lumas)
    assert {each.ticks for each in held} == {2}
    assert all(np.array_equal(each.frame.y, lumas[each.tick]) for each in held[1:])


@pytest.mark.parametrize("fps", [25, 30])
def test_real_speaker_keeps_twelve_frames_a_second_with_no_seam_across_the_face(fps):
    frames = islice(constant_rate_frames(probe(shared("video/faces/speaker_a_256.mp4")), Fraction(fps)), 6 * fps)
    lumas = [
        with_inset(slide("A slide"), cv2.resize(frame.y, (128, 128), interpolation=cv2.INTER_AREA)) for frame in frames
    ]
    held, face = hold(lumas, fps=fps), np.s_[-100:-20, -100:-30]
    assert max(each.ticks for each in held) <= fps / 12
    assert max(cv2.norm(each.frame.y[face], lumas[each.tick][face], cv2.NORM_INF) for each in held[1:]) == 0


def test_rung_that_is_finer_than_the_noise_drops_only_repeats():
    lumas = [luma for luma in noisy([slide("Every level counts")] * 6, 2) for _ in range(3)]
    held = hold(lumas, EXACT)
    assert [each.ticks for each in held] == [3] * 6
    assert all(map(np.array_equal, shown(held), lumas))
