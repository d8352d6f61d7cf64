import json
import subprocess
import sys
from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest
import torch

from footage import assert_refused, ffprobe, scene, uprez, uprez_json, write_speaker
from uprez import Server, Settings, load_trace, measure, read_log, simulate
from uprez.lab.rebuild import Rebuilder
from uprez_content.media.frame import Frame
from uprez_content.media.probe import probe
from uprez_content.media.reader import constant_rate_frames
from uprez_content.media.scale import bicubic
from uprez_content.networks.catalog import load_model
from uprez_content.networks.file import Model
from uprez_content.networks.train import schedule
from uprez_content.quality.lpips import lpips
from uprez_content.quality.pixel import psnr
from uprez_content.system.progress import silent
from uprez_content.upscale.face_familiarity import fit_familiarity
from uprez_content.upscale.face_restorer import GENERIC_MODEL, FaceRestorer
from uprez_content.upscale.upscaler import Upscaler
from uprez_content.variants.face.codecs import transmit
from uprez_content.variants.face.landmarks import Landmarker
from uprez_content.variants.face.packager import load_face_model, package_face
from uprez_content.variants.face.recipe import PRESETS, FaceRecipe
from uprez_content.variants.face.stream import fitted, to_send
from uprez_content.variants.face.train.footage import Sampler, load_speaker
from uprez_content.variants.face.train.job import train_face
from uprez_content.variants.face.train.landmark_net import LandmarkNet
from uprez_content.variants.face.train.losses import Losses
from uprez_content.variants.face.train.networks import Generator, make_discriminator

pytestmark = pytest.mark.real_time

SMALL = (58, 32)


@pytest.fixture(scope="module")
def frame(speaker):
    return next(constant_rate_frames(probe(speaker)))


@pytest.fixture(scope="module")
def restorer(face_model):
    return FaceRestorer(load_face_model(face_model)[0])


@pytest.fixture(scope="module")
def footage(speaker):
    return load_speaker(speaker, PRESETS["default"], Landmarker(), 1, silent)


def test_generator_beats_bicubic_in_lpips_and_is_small(restorer, frame, face_model):
    low = to_send(frame, SMALL, gray=False)
    restored, plain = lpips(frame.to_rgb(), restorer.restore(low).to_rgb(), bicubic(low, frame.size).to_rgb())
    assert restored < 0.6 * plain
    assert face_model.stat().st_size < 1_000_000
    assert face_model.with_name("speaker.uprez.samples.png").is_file()


def test_training_starts_ahead_of_bicubic_and_draws_no_mesh(speaker, frame, tmp_path):
    low, models = to_send(frame, SMALL, False), []
    recipe = FaceRecipe(steps=20, landmark=0, adversarial=0)
    train_face(speaker, tmp_path / "m", recipe, 60, 1, False, observer=lambda *seen: models.append(seen[2]()))
    plain = bicubic(low, frame.size)
    for model in (models[0], models[9], models[-1]):
        made = FaceRestorer(model).generate(low)
        assert psnr(frame.y, made.y) > psnr(frame.y, plain.y)
        assert (made.y.astype(float) - frame.y).reshape(32, 4, 58, 4).mean((0, 2)).std() < 0.3


@pytest.mark.parametrize("codec", ["av1", "vp9"])
def test_a_crf_gives_no_worse_a_picture_than_x264_s(speaker, codec):
    sent = [to_send(each, SMALL, False) for each in constant_rate_frames(probe(speaker))]

    def quality(codec, crf):
        got = [frame for frame, _ in transmit(sent, Fraction(25), codec, crf)]
        return np.mean([psnr(a.y, b.y) for a, b in zip(sent, got, strict=True)])

    assert -1 < quality(codec, 24) - quality("h264", 24) < 5
    assert quality(codec, 24) > quality(codec, 34) + 3


def test_variant_can_be_h264_for_players_that_take_nothing_else(ffmpeg, speaker, face_model, tmp_path):
    package_face(speaker, face_model, tmp_path, codec="h264")
    assert ffprobe(tmp_path / "speaker/face/master.m3u8")[0]["codec_name"] == "h264"


def test_gray_stream_gets_its_colour_back(speaker, restorer, frame, tmp_path):
    train_face(speaker, tmp_path / "m", FaceRecipe(steps=100, gray_share=1, landmark=0, adversarial=0), 60, 1, False, 1)
    low, flat_db = to_send(frame, SMALL, gray=True), psnr(frame.v, np.full_like(frame.v, 128))
    assert (low.u == 128).all()
    assert psnr(frame.v, FaceRestorer(load_face_model(tmp_path / "m")[0]).restore(low).v) > flat_db + 2
    assert psnr(frame.v, restorer.restore(low).v) > flat_db


def test_unlike_picture_fades_to_generic_upscaling(restorer, frame):
    own, other = to_send(frame, SMALL, False), to_send(Frame.from_rgb(scene(0)), SMALL, False)
    assert np.array_equal(restorer.restore(other).y, Upscaler(load_model(GENERIC_MODEL)).upscale(other.y))
    mixes = [replace(own, y=(own.y * (1 - w) + other.y * w).astype(np.uint8)) for w in np.linspace(0, 1, 60)]
    trusts = [restorer.trust(mix) for mix in mixes]
    assert trusts == sorted(trusts, reverse=True)
    assert (trusts[0], trusts[-1], any(0 < trust < 1 for trust in trusts)) == (1, 0, True)


def test_speaker_who_leaves_is_not_painted_back_in(restorer, frame):
    low = to_send(frame, SMALL, False)
    low.y[:, 18:40] = low.y[:, :22]
    assert restorer.trust(low) == 0


@pytest.mark.parametrize("preset", PRESETS)
def test_onnx_runtime_agrees_with_torch(footage, preset):
    shape = replace(footage.architecture, width=56, residual=preset != "paper")
    lows = [[to_send(each, shape.size, False) for each in footage.high[:1]]]
    one = replace(footage, architecture=shape, high=[fitted(footage.high[0], shape.size)], low=lows, boxes={})
    generator, batch = Generator(shape), Sampler(one, replace(PRESETS[preset], gray_share=0), 0).sample()
    with torch.no_grad():
        generator.place.normal_()
        for _ in range(30):  # batch normalisation has to have seen something
            generator(batch)
        wanted = generator.eval()(batch)[0][0, 0].clamp(0, 255).numpy()
    model = Model("m", shape, generator.arrays() | fit_familiarity([each.y for each in footage.low[0]]))
    assert np.abs(FaceRestorer(Model.from_bytes(model.to_bytes(), "m")).generate(lows[0][0]).y - wanted).max() < 1.5


def test_landmark_loss_follows_dlib_and_reaches_the_generator_once_a_face_is_found(footage):
    torch.manual_seed(0)
    landmarks, generator = LandmarkNet(), Generator(footage.architecture)
    assert landmarks.fit(footage, 80) < 2.5
    batch, losses = (
        Sampler(footage, PRESETS["paper"], 0).sample(),
        Losses(PRESETS["paper"], make_discriminator(), landmarks),
    )
    assert landmarks.distance(batch.high[0][:1].roll(3, -1), batch.high[0][:1], batch.face[None]) == pytest.approx(
        3, abs=1
    )
    assert list(losses.generator(generator(batch), batch, face_is_found=False)) == ["pixel", "adversarial"]
    losses.generator(generator(batch), batch, face_is_found=True)["landmark"].backward()
    assert all(matrix.grad.abs().sum() > 0 for matrix in generator.matrices.values())


def test_interrupted_training_resumes_and_needs_no_dlib(speaker, tmp_path, monkeypatch):
    monkeypatch.setattr(schedule, "CHECKPOINT_EVERY_S", 0)
    monkeypatch.setitem(sys.modules, "dlib", None)
    steps = []

    def stop(step, seconds, snapshot):
        steps.append(step)
        if len(steps) in (3, 5):
            raise KeyboardInterrupt

    for _ in range(2):
        with pytest.raises(KeyboardInterrupt):
            train_face(
                speaker, tmp_path / "m", replace(PRESETS["paper"], short_side=80), 600, find_faces=False, observer=stop
            )
    assert steps == [1, 2, 3, 3, 4]


def test_variant_is_ordinary_av1_that_plays_restored_without_torch(ffmpeg, speaker, face_model, tmp_path):
    result = uprez_json("face", "package", speaker, "--model", face_model, "-o", tmp_path)
    assert result["model_bytes"] == face_model.stat().st_size
    assert 0 < result["kbps"] < result["stream_kbps"]
    program = "import sys; sys.modules['torch'] = sys.modules['dlib'] = None; from uprez.cli import main; main()"
    with Server(tmp_path) as server:
        url = f"{server.url}/speaker/face/master.m3u8"
        video, audio = ffprobe(url)
        options = ["--headless", "--json", "--log", tmp_path / "log", "--record", tmp_path / "shown.y4m"]
        played = json.loads(
            subprocess.run([sys.executable, "-c", program, "play", url, *options], capture_output=True).stdout
        )
    assert (video["codec_name"], video["width"], video["nb_read_frames"], audio["codec_name"]) == (
        "av1",
        58,
        "60",
        "aac",
    )
    assert played["frames_by_model"]["title:face"] > 0
    rebuilder, recorded = (
        Rebuilder(read_log(tmp_path / "log")),
        list(constant_rate_frames(probe(tmp_path / "shown.y4m"))),
    )
    [segment] = rebuilder.log.segments
    for number, pictures in rebuilder.shown(segment, rebuilder.decode(segment)):
        assert pictures is None or np.array_equal(pictures[0].u, recorded[number].u)
    scores = measure(tmp_path / "log", speaker, ["psnr"]).scores
    assert scores["psnr"] > scores["bicubic_psnr"]


def test_generator_comes_in_pieces_over_a_thin_link_without_a_stall(face_model, tmp_path):
    package_face(write_speaker(tmp_path / "long.mp4", 1500, (232, 128)), face_model, tmp_path)
    [log] = simulate(tmp_path / "long/face", [load_trace("250k")], [Settings(sr_fps=60)])
    assert log.summary.stall_s == 0
    assert [segment.batches[-1].treatment == "title:face" for segment in log.segments[::14]] == [False, True]


def test_bad_footage_and_damaged_models_get_one_line(clip, speaker, face_model, tmp_path):
    assert_refused(uprez("face", "train", clip, "-o", tmp_path / "m"), "shows no face")
    assert_refused(uprez("face", "train", speaker, "-o", tmp_path / "m", "--share", 0.2), "too short")
    for data, cause in (
        (face_model.read_bytes()[:9000], "truncated"),
        (load_model("small").to_bytes(), "not a face model"),
    ):
        (tmp_path / "bad").write_bytes(data)
        assert_refused(
            uprez("face", "package", speaker, "--model", tmp_path / "bad", "-o", tmp_path / "library"), cause
        )
    assert [path.name for path in tmp_path.iterdir()] == ["bad"]


def test_smallest_size_trains_and_sets_someone_else_s_sheet_aside(speaker, tmp_path):
    (tmp_path / "m.uprez.samples.png").write_bytes(b"mine")
    done = train_face(speaker, tmp_path / "m.uprez", FaceRecipe(short_side=32, steps=2, landmark=0), 60, 1, False)
    assert (done.steps, (tmp_path / "m.uprez.samples.1.png").read_bytes()) == (2, b"mine")
