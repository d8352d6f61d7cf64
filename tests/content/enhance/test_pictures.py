"""Pictures as browsers, scanners and editors save them."""

import cv2
import numpy as np
import onnx
import pytest
from onnx import TensorProto, helper, numpy_helper
from PIL import Image, ImageCms, features

from footage import scene
from uprez import enhance

PICTURE = Image.fromarray(scene(0, (48, 32)))


def enhanced(source, suffix=".png", model="nano"):
    enhance(source, output := source.with_name(f"out{suffix}"), model)
    return Image.open(output)


@pytest.mark.parametrize(
    ("name", "kind"), [("a.jfif", "JPEG"), ("a.gif", "GIF"), ("a.avif", "AVIF"), ("download", "PNG")]
)
def test_picture_is_known_by_its_content(tmp_path, name, kind):
    if kind == "AVIF" and not features.check("avif"):
        pytest.skip("this Pillow has no AVIF")
    PICTURE.save(tmp_path / name, kind)
    large = enhanced(tmp_path / name, name[1:] if "." in name else ".png").convert("RGB")
    assert cv2.PSNR(np.asarray(large.resize(PICTURE.size)), np.asarray(PICTURE)) > 22 and large.size == (192, 128)


def test_animation_keeps_its_frames_and_their_times(tmp_path):
    first, *rest = (Image.fromarray(scene(5 * at, (48, 32))) for at in range(3))
    first.save(tmp_path / "a.webp", save_all=True, append_images=rest, duration=[100, 300, 200])
    large = enhanced(tmp_path / "a.webp", ".webp")
    assert [(large.seek(at), large.load(), large.info["duration"])[2] for at in range(large.n_frames)] == [
        100,
        300,
        200,
    ]
    assert enhance(tmp_path / "a.webp", tmp_path / "out.mp4", "nano").frames == 3


def test_hidden_colour_leaves_no_fringe(tmp_path):
    alpha = cv2.circle(np.zeros((32, 32), np.uint8), (16, 16), 10, 255, -1)
    Image.fromarray(np.dstack([(alpha[..., None] > 0) * np.uint8([250, 220, 40]), alpha])).save(tmp_path / "a.png")
    pixels = np.asarray(enhanced(tmp_path / "a.png"), float)
    assert (np.abs(pixels[..., :3] - [250, 220, 40]) * pixels[..., 3:] / 255).max() < 8


@pytest.mark.parametrize(("name", "level"), [("a.png", np.uint16([32768] * 3)), ("a.tif", np.float32([0.5]))])
def test_deep_picture_keeps_its_brightness_with_a_warning(tmp_path, caplog, name, level):
    cv2.imwrite(str(tmp_path / name), np.tile(level, (16, 16, 1)))
    assert np.mean(enhanced(tmp_path / name)) == pytest.approx(128, abs=1.5)
    assert "8 bits" in caplog.text


def test_resolution_grows_with_the_picture(tmp_path):
    PICTURE.save(tmp_path / "a.tif", dpi=(300, 300))
    assert enhanced(tmp_path / "a.tif", ".jpg").info["dpi"] == (1200, 1200)


def test_colours_are_converted_where_the_output_holds_no_profile(tmp_path):
    profile = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()
    swapped = profile.replace(b"rXYZ", b"....").replace(b"gXYZ", b"rXYZ").replace(b"....", b"gXYZ")
    Image.new("RGB", (16, 16), (200, 0, 0)).save(tmp_path / "a.png", icc_profile=swapped)
    assert enhanced(tmp_path / "a.png", ".bmp").getpixel((9, 9)) == pytest.approx((0, 200, 0), abs=5)


@pytest.mark.parametrize("width", [40, 700])
def test_rgb_network_that_trims_its_borders_gets_full_colour_and_is_padded(tmp_path, width):
    kernel = np.zeros((12, 3, 15, 15), np.float32)
    kernel[np.arange(12), np.arange(12) // 4, 7, 7] = 1
    nodes = [
        helper.make_node("Conv", ["x", "k"], ["c"]),
        helper.make_node("DepthToSpace", ["c"], ["y"], blocksize=2, mode="CRD"),
    ]
    ends = [[helper.make_tensor_value_info(end, TensorProto.FLOAT, [1, 3, f"{end}h", f"{end}w"])] for end in "xy"]
    graph = helper.make_graph(nodes, "repeat", *ends, [numpy_helper.from_array(kernel, "k")])
    onnx.save(helper.make_model(graph, opset_imports=[helper.make_opsetid("", 17)], ir_version=8), tmp_path / "n.onnx")
    pixels = np.random.default_rng(0).integers(0, 256, (20, width, 3), np.uint8)
    Image.fromarray(pixels).save(tmp_path / "a.png")
    assert np.array_equal(
        enhanced(tmp_path / "a.png", model=str(tmp_path / "n.onnx")), pixels.repeat(2, 0).repeat(2, 1)
    )
