import json
import shutil
from dataclasses import replace
from fractions import Fraction
from itertools import islice

import cv2
import m3u8
import numpy as np
import pytest
import torch
from click.testing import CliRunner

from footage import assert_refused, ffprobe, scene, shared, uprez, uprez_json, write_clip
from uprez import Server
from uprez.cli import roi as roi_command
from uprez_content.media.frame import Frame
from uprez_content.media.probe import probe
from uprez_content.media.reader import constant_rate_frames
from uprez_content.quality.pixel import psnr
from uprez_content.system import store
from uprez_content.system.errors import InputError
from uprez_content.title.rung import rung_frames
from uprez_content.variants.roi.coder import PRESETS, code_frames
from uprez_content.variants.roi.detectors.base import Criteria, Detection, Detector, unmatched, with_boxes
from uprez_content.variants.roi.detectors.gradient import Gradients
from uprez_content.variants.roi.detectors.load import load_network
from uprez_content.variants.roi.encoder import COARSEST, CODECS, TrialEncoder, uniform_map
from uprez_content.variants.roi.packager import package_roi
from uprez_content.variants.roi.residual import restore
from uprez_content.variants.roi.settings import RoiSettings

FPS = Fraction(25)


@pytest.fixture(scope="module")
def variant(people, tmp_path_factory):
    library = tmp_path_factory.mktemp("library")
    return library / "people", uprez_json("roi", people, "-o", library, "--residual", "--lossless")


def frames_of(path):
    return list(constant_rate_frames(probe(path)))


@pytest.mark.parametrize("codec", CODECS)
def test_qp_map_changes_the_picture_where_it_should_and_only_there(codec):
    frame = Frame.from_rgb(scene(0, (256, 128)))
    coarse, fine, mixed = (uniform_map(frame.size, qp) for qp in (45, 15, 45))
    mixed[:, :16] = 15
    trials = [TrialEncoder(CODECS[codec], FPS).attempt(frame, qp) for qp in (coarse, mixed, fine)]
    left, right = (
        [psnr(frame.y[:, part], t.picture.y[:, part]) for t in trials] for part in (slice(120), slice(136, None))
    )
    assert len(trials[0].data) < len(trials[1].data) < len(trials[2].data)
    assert left[1] == pytest.approx(left[2], abs=1.5)
    assert right[1] == pytest.approx(right[0], abs=1.5)
    assert left[1] > left[0] + 12


@pytest.mark.parametrize("codec", CODECS)
def test_a_maps_qp_is_the_encoders_own_qp(codec):
    frame = Frame.from_rgb(scene(0, (256, 128)))
    mapped, plain = (
        TrialEncoder(CODECS[codec], FPS, qp).attempt(frame, uniform_map(frame.size, 30)) for qp in (None, 30)
    )
    assert psnr(frame.y, mapped.picture.y) == pytest.approx(psnr(frame.y, plain.picture.y), abs=0.7)


@pytest.mark.parametrize("codec", CODECS)
def test_rejected_trials_leave_no_trace_in_the_stream(codec):
    def stream(with_trials):
        encoder, data = TrialEncoder(CODECS[codec], FPS), []
        for index in range(5):
            frame = Frame.from_rgb(scene(index, (128, 72)))
            trial = encoder.attempt(frame, uniform_map(frame.size, 30 + index))
            if with_trials:
                encoder.attempt(frame, uniform_map(frame.size, 10))
            encoder.keep(trial)
            data.append(trial.data)
        return data

    assert stream(with_trials=True) == stream(with_trials=False)


def test_map_with_more_regions_than_the_encoder_takes_is_coarsened():
    frame = Frame.from_rgb(scene(0))
    noisy = np.random.default_rng(0).integers(20, 50, uniform_map(frame.size, 0).shape).astype(np.int16)
    assert psnr(frame.y, TrialEncoder(CODECS["h265"], FPS).attempt(frame, noisy).picture.y) > 33


def test_a_kept_detection_has_its_class_half_its_area_and_a_box_of_its_own():
    person = Detection(0, 0.9, (0, 0, 10, 10), 0)
    assert unmatched([person], [person._replace(box=(0, 0, 10, 5))]) == []
    assert unmatched([person], [person._replace(box=(0, 0, 10, 4.9)), person._replace(label=2)]) == [person]
    assert unmatched([person, person], [person]) == [person]


@pytest.mark.parametrize("name", ["yolov3-tiny", "models/yolox_nano.onnx"])
def test_detector_finds_the_person_and_its_gradient_is_the_scores_own(name, people):
    network = load_network(str(shared(name)) if "/" in name else name)
    frame, gradients = frames_of(people)[0], Gradients(network)
    found = Detector(network).detect(frame)[0]
    assert found.name == "person"
    assert found.box[0] < 80 < found.box[2]
    assert found.box[1] < 190 < found.box[3]
    row = gradients.forward(torch.from_numpy(network.prepare(frame.to_rgb())))[0, found.candidate]
    assert float(row[4] * row[5]) == pytest.approx(found.score, abs=1e-3)
    faded = replace(frame, y=(0.85 * frame.y + 20).round().astype(np.uint8))
    [damage] = gradients.damage(frame, faded, [found])

    def score_after_mending(pixels):
        mended = replace(frame, y=np.where(pixels, frame.y, faded.y))
        row = gradients.forward(torch.from_numpy(network.prepare(mended.to_rgb())))[0, found.candidate]
        return float(row[4] * row[5])

    harmful = cv2.blur(damage, (8, 8)) > 0
    assert score_after_mending(harmful) > score_after_mending(~harmful) + 0.01
    assert Detector(network, Criteria(labels=[2])).detect(frame) == []


@pytest.mark.parametrize("preset", PRESETS)
def test_every_preset_keeps_the_objects_and_tries_maps_that_are_not_uniform(preset, people, detector):
    coded = list(code_frames(islice(frames_of(people), 2), FPS, CODECS["h265"], detector, PRESETS[preset]))
    assert all(
        each.judge.objects and not unmatched(each.judge.objects, detector.detect(each.trial.picture)) for each in coded
    )
    assert any(v.trial.qp.min() < v.trial.qp.max() for each in coded for v in each.judge.verdicts_by_size)


def test_reported_figures_are_those_of_the_files(variant, people, detector):
    folder, result = variant
    [rung] = folder.glob("roi/*p")
    assert result["bytes"] == sum(path.stat().st_size for path in rung.glob("*.m*4*")) < result["uniform_bytes"]
    pairs = [
        (detector.detect(a), detector.detect(b)) for a, b in zip(frames_of(people), rung_frames(rung), strict=True)
    ]
    assert result["objects"] > 0
    assert (result["objects"], result["detection_rate"]) == (sum(len(wanted) for wanted, _ in pairs), 1)
    assert not any(unmatched(*pair) for pair in pairs)
    assert (folder / "roi" / "picture.png").stat().st_size > 10_000


def test_ffmpeg_and_uprez_play_it_and_boxes_are_drawn(ffmpeg, variant, tmp_path):
    with Server(variant[0].parent) as server:
        url = f"{server.url}/people/roi/master.m3u8"
        [video] = ffprobe(url)
        uprez_json("play", url, "--headless", "--detections", "--schedule", "off", "--record", tmp_path / "r.y4m")
    assert (video["codec_name"], video["nb_read_frames"], video["has_b_frames"]) == ("hevc", "6", 0)
    assert (
        m3u8.load(str(variant[0] / "roi/master.m3u8")).playlists[0].stream_info.codecs
        == f"hvc1.1.6.L{video['level']}.90"
    )
    assert any(((frame.u == 60) & (frame.v == 40)).sum() > 200 for frame in frames_of(tmp_path / "r.y4m"))


def test_lossless_residual_restores_the_exact_source(variant, people, tmp_path):
    assert uprez("roi-restore", variant[0], "-o", tmp_path / "back.y4m", "--lossless").returncode == 0
    for source, back in zip(frames_of(people), frames_of(tmp_path / "back.y4m"), strict=True):
        assert all(np.array_equal(getattr(source, plane), getattr(back, plane)) for plane in "yuv")


def test_lossy_residual_gives_video_for_people_and_fits_only_its_own_stream(variant, people, tmp_path):
    uprez_json(
        "roi", people, "-o", tmp_path, "--preset", "live", "--codec", "h264", "--residual", tmp_path / "cold.mkv"
    )
    restore(tmp_path / "people", tmp_path / "cold.mkv", tmp_path / "back.y4m")
    assert min(psnr(a.y, b.y) for a, b in zip(frames_of(people), frames_of(tmp_path / "back.y4m"), strict=True)) > 34
    with pytest.raises(InputError, match="not written with --lossless"):
        restore(tmp_path / "people", tmp_path / "cold.mkv", tmp_path / "back.y4m", lossless=True)
    with pytest.raises(InputError, match="not the residual of this stream"):
        restore(variant[0], tmp_path / "cold.mkv", tmp_path / "back.y4m")


def test_video_with_no_objects_gives_a_valid_coarse_stream_and_a_warning(tmp_path, detector):
    clip = write_clip(tmp_path / "shapes.mp4", frames=34, size=(128, 72))
    done = uprez("roi", clip, "-o", tmp_path, "--classes", "giraffe", "--check", "sample", "--json")
    assert "finds no object" in done.stderr
    assert json.loads(done.stdout)["objects"] == 0
    assert [
        segment.duration * 24 for segment in m3u8.load(str(tmp_path / "shapes/roi/72p/index.m3u8")).segments
    ] == pytest.approx([32, 2], abs=0.01)
    [coded] = code_frames(
        [Frame.from_luma(np.zeros((72, 128), np.uint8))], FPS, CODECS["h265"], detector, PRESETS["full"]
    )
    assert (coded.trial.qp == COARSEST).all()


@pytest.mark.parametrize(
    ("name", "damage", "cause"),
    [
        ("m.weights", lambda data: data[: len(data) // 2], "truncated"),
        ("m.weights", lambda data: data + bytes(400), "belongs to another"),
        ("m.cfg", lambda data: b"hello", "not a YOLOv3 cfg"),
        ("m.onnx", lambda data: b"\x08\x07junk", "not an ONNX model"),
    ],
)
def test_wrong_or_truncated_model_gets_one_line(people, tmp_path, name, damage, cause):
    for suffix, asset in ((".cfg", store.YOLO_CFG), (".weights", store.YOLO_WEIGHTS), (".onnx", store.YOLO_CFG)):
        data = store.fetch(asset).read_bytes()
        (tmp_path / f"m{suffix}").write_bytes(damage(data) if name.endswith(suffix) else data)
    assert_refused(uprez("roi", people, "-o", tmp_path / "library", "--detector", tmp_path / name), cause)
    assert not (tmp_path / "library").exists()


def test_unknown_class_and_existing_variant_get_one_line(variant, people):
    assert_refused(
        uprez("roi", people, "-o", variant[0].parent, "--classes", "person,unicorn"), "no class named 'unicorn'"
    )
    assert_refused(uprez("roi", people, "-o", variant[0].parent), "--force")


def test_forced_run_drops_the_stale_residual_and_keeps_the_user_s_files(variant, people, tmp_path):
    folder = shutil.copytree(variant[0], tmp_path / "people") / "roi"
    (folder / "256p/notes.txt").write_text("mine")
    package_roi(people, tmp_path, settings=RoiSettings(codec="h264", classes=["toaster"], force=True))
    names = [".files.json", "256p", "master.m3u8", "picture.png", "poster.jpg", "roi.json", "title.json"]
    assert sorted(path.name for path in folder.iterdir()) == names
    assert (folder / "256p/notes.txt").read_text() == "mine"


def test_video_may_follow_the_bare_residual_option(monkeypatch, tmp_path):
    def stop(video, library, name, settings, progress):
        raise InputError(video.name, settings.residual)

    monkeypatch.setattr(roi_command, "package_roi", stop)
    result = CliRunner().invoke(roi_command.command, ["--residual", "street.mp4", "-o", str(tmp_path)])
    assert result.exception.args == ("street.mp4", True)


@pytest.mark.parametrize("bad", [{"threshold": "high"}, {"preset": "x"}, {"classes": "car"}, {"residual": 5}], ids=str)
def test_settings_are_checked_when_they_are_made(bad):
    with pytest.raises(InputError, match=f"^{next(iter(bad))} must be"):
        RoiSettings(**bad)


def test_label_s_outline_hugs_its_text():
    gray = Frame.from_luma(np.full((120, 320), 128, np.uint8))
    drawn = with_boxes(gray, [Detection(0, 0.93, (8, 8, 300, 100), 0)]).y[12:90, 12:290]
    dark, light = (np.flatnonzero(mask.any(0)) for mask in (drawn < 100, drawn > 156))
    assert (0 <= light[0] - dark[0] <= 2, 0 <= dark[-1] - light[-1] <= 2) == (True, True)
