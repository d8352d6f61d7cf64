import json
import subprocess
import sys
from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest

from detection_scores import count, count_hits, detect_in, mean_average_precision
from footage import ffprobe, scene, write_clip
from uprez_content.media.frame import Frame
from uprez_content.media.probe import probe
from uprez_content.media.reader import constant_rate_frames
from uprez_content.quality.pixel import psnr
from uprez_content.system.errors import InputError
from uprez_content.variants.roi.box_map import BACKGROUND_OFFSET, EMPTY_OFFSET, blur_background, qp_offsets
from uprez_content.variants.roi.crf_encoder import CrfEncoder
from uprez_content.variants.roi.detectors.base import Criteria, Detection
from uprez_content.variants.roi.emphasis import Emphasis, Pipeline, retouched
from uprez_content.variants.roi.encoder import CODECS
from uprez_content.variants.roi.margins import Goal, goals_for, logit
from uprez_content.variants.roi.packager import package_roi
from uprez_content.variants.roi.record import Record
from uprez_content.variants.roi.residual import restore
from uprez_content.variants.roi.settings import RoiSettings
from uprez_content.variants.roi.tracker import boxes_between


def person(left, score=0.9):
    return Detection(0, score, (left, 20, left + 30, 100), 0)


def test_boxes_move_to_the_nearest_of_their_class_and_the_rest_are_held():
    car = person(10)._replace(label=2)
    boxes = boxes_between([person(0), person(200)], [person(220), car, person(40), person(600)], 0.25)
    assert sorted((each.label, each.box[0]) for each in boxes) == [(0, 10), (0, 205), (0, 600), (2, 10)]


@pytest.mark.parametrize("seed", range(5))
def test_map_is_finest_on_every_box_at_any_size(seed):
    random = np.random.default_rng(seed)
    size = tuple((2 * random.integers(200, 400, 2)).tolist())
    boxes = [person(left) for left in random.uniform(-10, 200, 3)]
    offsets = qp_offsets(size, boxes, 0.7)
    assert offsets.shape == (-(-size[1] // 8), -(-size[0] // 8))
    assert [offsets[7, int(each.box[0] + 15) // 8] for each in boxes] == [0, 0, 0]
    assert (offsets[-1, -1], qp_offsets(size, [], 0.7).min()) == (BACKGROUND_OFFSET, EMPTY_OFFSET)


@pytest.mark.parametrize("codec", CODECS)
@pytest.mark.parametrize("real_time", [False, True])
def test_offsets_reach_the_encoder_and_every_frame_comes_back_in_order(codec, real_time):
    frames = [Frame.from_rgb(scene(5 * index, (256, 128))) for index in range(4)]
    even, split = np.zeros((16, 32), np.int16), np.zeros((16, 32), np.int16)
    split[:, 16:] = 18
    encoder = CrfEncoder(CODECS[codec], Fraction(25), (256, 128), 24, real_time)
    plain, mapped = (list(encoder.encode((frame, offsets) for frame in frames)) for offsets in (even, split))
    assert [trial.source for trial in mapped] == frames
    left, right = (
        [psnr(frames[3].y[:, part], trials[3].picture.y[:, part]) for trials in (plain, mapped)]
        for part in (slice(120), slice(136, None))
    )
    assert (abs(left[1] - left[0]) < 2, right[1] < right[0] - 5) == (True, True)


@pytest.mark.parametrize("threshold", [0.5, 0.7])
def test_goals_stay_on_the_source_s_side_of_the_threshold(threshold):
    sure, faint, absent = person(0, threshold + 0.01), person(100, threshold - 0.15), person(200, 0.1)
    high, low = goals_for([sure, faint, absent], [sure, faint], threshold)
    assert logit(threshold - 0.3) < low.least < low.most < logit(threshold) < high.least - 0.5


@pytest.mark.parametrize("change", [1, -1])
def test_retouching_moves_a_score_towards_its_band_behind_another_scaler(people, detector, change):
    frame = next(constant_rate_frames(probe(people)))
    found = detector.detect(frame)[0]
    middle = logit(found.score) + 2 * change
    step = Emphasis(detector).step(frame, [Goal(0, found.box, middle - 0.1, middle + 0.1)], Pipeline(True, True))
    changed = retouched(frame, step, 3)
    assert change * (logit(detector.detect(changed, Criteria(0.01))[0].score) - logit(found.score)) > 0.3
    assert psnr(frame.y, changed.y) > 44


def test_robust_stream_keeps_its_objects_through_ffmpeg_s_own_pipeline(ffmpeg, people, detector, tmp_path):
    record = package_roi(people, tmp_path, settings=RoiSettings(preset="robust"))
    truth, found = (
        [[each for each in frame if each.score >= 0.7] for frame in detect_in(video, (256, 256), detector)]
        for video in (people, tmp_path / "people/roi/master.m3u8")
    )
    assert count_hits(truth, found) == count(truth) == count(found) > 0
    assert record.bytes < record.uniform_bytes
    assert Record.read(tmp_path / "people/roi") == record


def test_live_needs_no_torch_and_its_residual_restores_the_source(ffmpeg, people, tmp_path):
    program = "import sys; sys.modules['torch'] = sys.modules['onnx'] = None; from uprez.cli import main; main()"
    options = ["--preset", "live", "--check", "all", "--residual", "--lossless", "--json"]
    done = subprocess.run([sys.executable, "-c", program, "roi", people, "-o", tmp_path, *options], capture_output=True)
    result = json.loads(done.stdout)
    assert (result["checked_frames"], result["objects"] > 0, result["detection_rate"] > 0.8) == (6, True, True)
    restore(tmp_path / "people", None, tmp_path / "back.y4m", lossless=True)
    for source, back in zip(*(constant_rate_frames(probe(p)) for p in (people, tmp_path / "back.y4m")), strict=True):
        assert np.array_equal(source.y, back.y)


def test_background_is_blurred_and_the_boxes_are_left_as_they_are():
    frame = Frame.from_luma(np.random.default_rng(0).integers(0, 256, (200, 400), np.uint8))
    blurred = blur_background(frame, qp_offsets(frame.size, [person(40)], 0.7)).y
    assert np.array_equal(blurred[20:100, 40:70], frame.y[20:100, 40:70])
    assert blurred[:, 200:].std() < frame.y.std() / 4


@pytest.mark.parametrize(
    ("settings", "side"), [({}, 416), ({"full_size": True}, 640), ({"residual": True}, 640)], ids=str
)
def test_live_codes_only_the_pixels_that_the_detector_takes_in(ffmpeg, people, tmp_path, settings, side):
    large = tmp_path / "large.mp4"
    subprocess.run(["ffmpeg", "-v", "error", "-i", people, "-s", "640x640", "-crf", "10", large], check=True)
    record = package_roi(large, tmp_path, settings=RoiSettings(preset="live", check="all", **settings))
    assert ffprobe(tmp_path / "large/roi/master.m3u8")[0]["height"] == side
    assert (record.objects > 0, record.detection_rate > 0.8) == (True, True)


@pytest.mark.parametrize("codec", CODECS)
def test_live_checks_a_sample_and_a_higher_crf_is_smaller(ffmpeg, tmp_path, codec):
    clip = write_clip(tmp_path / "shapes.mp4", frames=67, size=(128, 72))
    settings = RoiSettings(preset="live", codec=codec, classes=["giraffe"], crf=12)
    fine = package_roi(clip, tmp_path, "fine", settings)
    coarse = package_roi(clip, tmp_path, "coarse", replace(settings, crf=24))
    assert (fine.frames, fine.checked_frames, coarse.bytes < 0.8 * fine.bytes) == (67, 8, True)
    assert ffprobe(tmp_path / "fine/roi/master.m3u8")[0]["nb_read_frames"] == "67"


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"crf": 30}, "--crf is for"),
        ({"preset": "live", "crf": 70}, "crf must"),
        ({"preset": "live", "flatten": "all"}, "flattens nothing"),
    ],
)
def test_option_that_a_preset_cannot_use_is_refused(settings, cause):
    with pytest.raises(InputError, match=cause):
        RoiSettings(**settings)


def test_average_precision_of_a_hit_a_false_alarm_and_another_hit():
    truth, found = [[person(0), person(100)]], [[person(0, 0.9), person(300, 0.8), person(100, 0.7)]]
    assert mean_average_precision(truth, found, 0.5) == pytest.approx((1 + 2 / 3) / 2)
