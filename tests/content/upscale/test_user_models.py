"""Users' own networks."""

import cv2
import numpy as np
import onnx
import pytest
from hypothesis import given
from hypothesis import strategies as st
from onnx import TensorProto, helper, numpy_helper

from footage import scene, shared, write_clip
from uprez import Settings, UprezError, enhance, load_trace, measure, play, read_log, simulate
from uprez_content.media.frame import BT601, Frame
from uprez_content.media.scale import enlarged
from uprez_content.quality.pixel import psnr
from uprez_content.upscale import user_upscaler as onnx_upscaler
from uprez_content.upscale.inference import Inference
from uprez_content.upscale.models import load_any_model

FRAME = Frame.from_rgb(scene(0, (90, 50)))
BLUR = np.outer([1, 2, 1], [1, 2, 1]) / 16


def write_network(path, scale=2, channels=1, dtype=np.float32, size=("w", "h"), last=False, fold=1, **saving):
    """It blurs each channel, and repeats each pixel. With `fold`, the sides must be multiples of that."""
    kernel = np.tile(BLUR, (channels * scale**2, 1, 1, 1)).astype(dtype)
    steps = [("Transpose", [], {"perm": [0, 3, 1, 2]})] * last
    steps += [(name, [], {"blocksize": fold}) for name in ("SpaceToDepth", "DepthToSpace") if fold > 1]
    steps += [("Pad", ["pads"], {"mode": "edge"}), ("Conv", ["kernel"], {"group": channels})]
    steps += [("DepthToSpace", [], {"blocksize": scale, "mode": "CRD"})]
    steps += [("Transpose", [], {"perm": [0, 2, 3, 1]})] * last
    nodes = [helper.make_node(op, [f"v{at}", *more], [f"v{at + 1}"], **kw) for at, (op, more, kw) in enumerate(steps)]
    kind, shape = helper.np_dtype_to_tensor_dtype(np.dtype(dtype)), [*size[::-1]]
    graph = helper.make_graph(
        nodes,
        "test",
        [helper.make_tensor_value_info("v0", kind, [1, *shape, channels] if last else ["n", channels, *shape])],
        [helper.make_tensor_value_info(f"v{len(nodes)}", kind, None)],
        [numpy_helper.from_array(kernel, "kernel"), numpy_helper.from_array(np.array([0, 0, 1, 1] * 2), "pads")],
    )
    onnx.save(helper.make_model(graph, opset_imports=[helper.make_opsetid("", 17)], ir_version=8), path, **saving)
    return str(path)


def expected_luma(scale):
    blurred = cv2.filter2D(FRAME.y.astype(np.float32), -1, BLUR, borderType=cv2.BORDER_REPLICATE)
    return blurred.repeat(scale, 0).repeat(scale, 1)


@pytest.mark.parametrize(
    "network",
    [
        {},
        {"scale": 1},
        {"scale": 3, "dtype": np.float16},
        {"scale": 5, "size": (24, 20)},
        {"size": (128, 64)},
        {"size": (32, "h")},
        {"last": True},
        {"fold": 8},
        {"save_as_external_data": True, "size_threshold": 100, "location": "weights.data"},
    ],
    ids=str,
)
def test_luma_network_of_any_form_gives_its_own_picture_with_no_seams(network, tmp_path):
    inference = Inference(load_any_model(write_network(tmp_path / "n.onnx", **network)))
    assert inference.scale == network.get("scale", 2)
    assert np.abs(inference.upscale(FRAME).y - expected_luma(inference.scale)).max() < 0.8


@pytest.mark.parametrize("matrix", [1, BT601])
def test_rgb_network_keeps_the_colours(matrix, tmp_path):
    inference = Inference(load_any_model(write_network(tmp_path / "n.onnx", 3, channels=3, last=True)))
    flat = Frame(
        *(np.full(shape, level, np.uint8) for shape, level in (((8, 8), 110), ((4, 4), 90), ((4, 4), 170))), matrix
    )
    large = inference.upscale(flat)
    assert [np.unique(plane).tolist() for plane in (large.y, large.u, large.v)] == [[110], [90], [170]]
    assert (large.size, large.matrix) == ((24, 24), matrix)


def test_large_frame_is_tiled(tmp_path, monkeypatch):
    monkeypatch.setattr(onnx_upscaler, "MAX_TILE_SIDE", 32)
    inference = Inference(load_any_model(write_network(tmp_path / "n.onnx")))
    assert np.abs(inference.upscale(FRAME).y - expected_luma(2)).max() < 0.8


@given(st.integers(1, 5000), st.none() | st.integers(1, 700), st.sampled_from([1, 2, 8, 64]))
def test_tiles_give_each_pixel_once_and_have_the_size_that_the_network_needs(side, fixed, alignment):
    spans = list(onnx_upscaler._spans(side, fixed, alignment))
    assert [span.kept_from for span in spans] + [side] == [0] + [span.kept_to for span in spans]
    for start, length, kept_from, kept_to in spans:
        assert 0 <= start <= kept_from < kept_to <= start + length
        assert length == fixed if fixed else length % alignment == 0 and length <= onnx_upscaler.MAX_TILE_SIDE


@pytest.mark.parametrize(
    ("operator", "attributes", "kind", "shape", "cause"),
    [
        ("Identity", {}, TensorProto.UINT8, [1, 1, "h", "w"], r"type tensor\(uint8\)"),
        ("Identity", {}, TensorProto.FLOAT, [1, 4, "h", "w"], r"takes the shape 1x4x\?x\?"),
        ("Identity", {}, TensorProto.FLOAT, [1, 100], "takes the shape 1x100"),
        ("Flatten", {}, TensorProto.FLOAT, [1, 3, 8, 8], "does not turn a 8x8 picture into a picture"),
        ("MaxPool", {"kernel_shape": [3, 1]}, TensorProto.FLOAT, [1, 1, "h", "w"], r"turns 25x27x1 .* into 23x27x1"),
    ],
)
def test_network_that_does_not_fit_is_told_what_is_expected(operator, attributes, kind, shape, cause, tmp_path):
    ends = [helper.make_tensor_value_info("x", kind, shape)], [helper.make_tensor_value_info("y", kind, None)]
    graph = helper.make_graph([helper.make_node(operator, ["x"], ["y"], **attributes)], "test", *ends)
    onnx.save(helper.make_model(graph, opset_imports=[helper.make_opsetid("", 17)], ir_version=8), tmp_path / "n.onnx")
    with pytest.raises(UprezError, match=f"{cause}.*uprez expects one input"):
        load_any_model(str(tmp_path / "n.onnx"))


def test_file_that_is_not_onnx_is_refused(tmp_path):
    (tmp_path / "n.onnx").write_text("weights")
    with pytest.raises(UprezError, match="is not an ONNX model"):
        load_any_model(str(tmp_path / "n.onnx"))


def test_digest_covers_weights_in_another_file(tmp_path):
    path = write_network(tmp_path / "n.onnx", save_as_external_data=True, size_threshold=100, location="w.data")
    before = load_any_model(path).digest
    (tmp_path / "w.data").write_bytes((np.fromfile(tmp_path / "w.data", np.float32) * np.float32(1.01)).tobytes())
    (tmp_path / "n.onnx").touch()
    assert load_any_model(path).digest != before


@pytest.mark.parametrize("name", ["FSRCNN_x4", "ESPCN_x4", "SPAN_tiny_x4", "realesr_general_x4v3"])
def test_published_networks_enlarge_real_pictures(name):
    small = Frame.from_rgb(cv2.imread(str(shared("lpips/ex_ref.png")))[:48, :48, ::-1])
    large = Inference(load_any_model(str(shared(f"models/peers/{name}.onnx")))).upscale(small)
    assert large.size == (192, 192)
    assert min(psnr(getattr(enlarged(small, 4), plane), getattr(large, plane)) for plane in "yuv") > (
        18 if name.startswith("realesr") else 24  # a GAN departs further from bicubic
    )


@pytest.mark.parametrize("network", [{"scale": 3, "channels": 3}, {"scale": 1}], ids=str)
def test_network_is_played_logged_by_digest_and_measured_after_its_file_has_changed(network, tmp_path):
    video, path = write_clip(tmp_path / "v.mp4", 30, (64, 36)), write_network(tmp_path / "n.onnx", **network)
    summary = play(video, Settings(model=path), headless=True, log=tmp_path / "log")
    assert list(summary.frames_by_model) == [path]
    assert read_log(tmp_path / "log").models[path].digest == load_any_model(path).digest
    scores = measure(tmp_path / "log", video, ["psnr"]).scores
    assert scores["psnr"] < scores["bicubic_psnr"]  # it blurs
    write_network(path, scale=2)
    assert measure(tmp_path / "log", video, ["psnr"]).scores == scores


def test_network_is_simulated_and_enhances_a_file(title, tmp_path):
    path = write_network(tmp_path / "n.onnx", scale=3)
    for sr_fps in (None, 30):
        [log] = simulate(title, [load_trace("1M")], [Settings(model=path, rung=48, sr_fps=sr_fps)])
        assert log.summary.frames_by_model[path] >= 62
    result = enhance(write_clip(tmp_path / "v.mp4", 3, (64, 36)), tmp_path / "out.mp4", path)
    assert (result.width, result.height, result.frames) == (192, 108, 3)
