import json
import re
import zlib
from dataclasses import replace

import cv2
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from footage import assert_refused, ffprobe, run_ffmpeg, scene, uprez, uprez_json, write_clip
from uprez import enhance
from uprez_content.codecs.h264 import x264_options
from uprez_content.codecs.round_trip import round_trip
from uprez_content.media.probe import probe
from uprez_content.media.reader import constant_rate_frames, timed_frames
from uprez_content.media.scale import bicubic_plane, shrink
from uprez_content.networks.catalog import BUILT_IN, FAMILY, PAPER_MODEL, RETIRED, load_model, scale_for
from uprez_content.networks.file import Model
from uprez_content.networks.run.graph import build_graph
from uprez_content.quality.pixel import psnr
from uprez_content.system import store
from uprez_content.system.errors import InputError
from uprez_content.upscale.upscaler import Upscaler


@pytest.fixture(scope="module")
def real_frame():
    return next(constant_rate_frames(probe(store.fetch(store.DEMO_CLIP))))


@pytest.mark.parametrize("name", [*FAMILY, PAPER_MODEL])
def test_every_general_model_beats_bicubic_on_real_footage(name, real_frame):
    upscaler = Upscaler(load_model(name))
    small = shrink(real_frame, (1280 // upscaler.scale, 720 // upscaler.scale))
    [(decoded, _)] = round_trip([small], probe(store.fetch(store.DEMO_CLIP)).fps, x264_options(20, 1, None))
    assert (
        psnr(real_frame.y, upscaler.upscale(decoded.y))
        > psnr(real_frame.y, bicubic_plane(decoded.y, (1280, 720))) + 0.05
    )


@pytest.mark.parametrize("name", BUILT_IN)
def test_graph_is_valid_onnx_and_agrees_with_torch(name):
    torch, onnx = pytest.importorskip("torch"), pytest.importorskip("onnx")
    from uprez_content.networks.train.conversion import to_network

    model, luma = load_model(name), scene(0, (64, 48))[..., 1].copy()
    onnx.checker.check_model(onnx.load_from_string(build_graph(model)))
    network, scale = to_network(model), model.architecture.scale
    with torch.no_grad():
        residual = network(torch.tensor(np.pad(luma, model.architecture.margin, "edge")).float()[None, None])[0, 0]
    wanted = np.clip(bicubic_plane(luma, (64 * scale, 48 * scale)) + residual.numpy(), 0, 255)
    error = np.abs(Upscaler(model).upscale(luma) - wanted)
    assert error.max() < 0.51 if name == "fsrcnn" else error.mean() < 0.6


@pytest.mark.parametrize("name", ["nano", "small", "small-x2"])
@pytest.mark.parametrize("size", [(1, 1), (33, 7), (90, 131)])
def test_picture_does_not_depend_on_threads_or_bands(name, size, monkeypatch):
    luma = np.random.default_rng(0).integers(0, 256, size[::-1], np.uint8)
    whole = Upscaler(load_model(name), 1).upscale(luma)
    assert np.array_equal(Upscaler(load_model(name), 2).upscale(luma), whole)
    monkeypatch.setenv("UPREZ_KERNEL", "onnxruntime")
    monkeypatch.setattr("uprez_content.networks.run.onnx_engine.BAND_PIXELS", 100)
    assert np.array_equal(Upscaler(load_model(name), 2).upscale(luma), whole)
    assert whole.shape == tuple(side * load_model(name).architecture.scale for side in luma.shape)


def test_scale_follows_the_rung_and_the_window():
    assert [scale_for(size) for size in ((480, 270), (640, 360), (960, 540), (1280, 720))] == [4, 2, 2, 1]
    assert [scale_for((480, 270), window) for window in ((480, 270), (960, 540), (1280, 720))] == [1, 2, 4]


@given(st.data())
def test_damaged_model_file_is_refused_or_unchanged(data):
    model = load_model("small")
    raw = bytearray(model.to_bytes())
    at = data.draw(st.integers(0, len(raw) - 1))
    raw[at:] = data.draw(st.sampled_from([b"", bytes([raw[at] ^ 0x15]) + raw[at + 1 :]]))
    try:
        assert Model.from_bytes(bytes(raw), "m").digest == model.digest  # only a note was hit
    except InputError as error:
        assert str(error).startswith("m: ")


def test_hostile_weights_are_refused():
    model = load_model("small")
    with pytest.raises(InputError, match="not finite"):
        Model.from_bytes(
            replace(model, arrays=model.arrays | {"bias0": model.arrays["bias0"] * np.nan}).to_bytes(), "m"
        )
    header = model.to_bytes()[: 12 + int.from_bytes(model.to_bytes()[8:12], "little")]
    with pytest.raises(InputError, match="wrong shape"):
        Model.from_bytes(header + zlib.compress(bytes(1 << 27)), "m")
    with pytest.raises(InputError, match="newer uprez"):
        Model.from_bytes(re.sub(rb'"version": \d', b'"version": 9', model.to_bytes()), "m")


@pytest.mark.parametrize("name", [*BUILT_IN, *RETIRED])
def test_model_is_written_in_the_oldest_format_that_holds_it(name):
    model = load_model(name)
    data = model.to_bytes()
    header = json.loads(data[12 : 12 + int.from_bytes(data[8:12], "little")])
    is_new = model.architecture.last_kernel == 1
    assert (header["version"], "last_kernel" in header["architecture"]) == (3 if name == "text" else 1 + is_new, is_new)
    assert Model.from_bytes(data, name).architecture == model.architecture


def test_models_lists_every_model_with_a_cost():
    rows = uprez_json("models", "nano", "small-x2")["models"]
    assert [(row["name"], row["scale"]) for row in rows] == [("nano", 4), ("small-x2", 2)]
    assert all(row["ms_144p"] > 0 for row in rows)


def test_enhance_to_y4m_is_the_networks_exact_output(tmp_path):
    source = write_clip(tmp_path / "in.mp4", frames=5, size=(64, 36))
    assert uprez_json("enhance", source, "-o", tmp_path / "out.y4m", "--model", "fsrcnn")["frames"] == 5
    upscaler = Upscaler(load_model("fsrcnn"))
    for small, large in zip(
        constant_rate_frames(probe(source)), constant_rate_frames(probe(tmp_path / "out.y4m")), strict=True
    ):
        assert np.array_equal(large.y, upscaler.upscale(small.y))
        assert np.array_equal(large.u, cv2.resize(small.u, None, fx=4, fy=4, interpolation=cv2.INTER_CUBIC))


@pytest.mark.parametrize(("codec", "suffix"), [("aac", "mp4"), ("libvorbis", "mkv")])
def test_enhance_keeps_sound_and_uneven_timing(ffmpeg, tmp_path, codec, suffix):
    source, output = tmp_path / f"in.{suffix}", tmp_path / "out.mp4"
    inputs = "-f lavfi -i testsrc2=size=64x36:rate=20:duration=2 -f lavfi -i sine=duration=2"
    run_ffmpeg(rf"{inputs} -vf select=lt(t\,1)+gt(t\,1.6) -vsync vfr -c:a {codec} {{}}", source)
    enhance(source, output, "nano")
    times = [[time_s for time_s, _ in timed_frames(probe(path))] for path in (source, output)]
    assert times[1] == pytest.approx(times[0], abs=0.002)
    video, audio = ffprobe(output)
    assert (video["width"], float(audio["duration"])) == (256, pytest.approx(2, abs=0.05))


def test_enhance_never_overwrites_its_input(clip):
    assert_refused(uprez("enhance", clip, "-o", clip), "also an input")
