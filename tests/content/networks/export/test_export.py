import subprocess

import cv2
import onnx
import pytest

from exported import through_libplacebo, through_onnx
from footage import assert_refused, run_ffmpeg, scene, uprez
from networks import SHAPES, random_model
from uprez_content.media.frame import Frame
from uprez_content.media.scale import bicubic_plane
from uprez_content.networks.catalog import BUILT_IN, load_model
from uprez_content.networks.export import mpv
from uprez_content.networks.export.file import export
from uprez_content.networks.sr_architecture import Architecture
from uprez_content.system.errors import InputError
from uprez_content.upscale.upscaler import Upscaler

LUMA = Frame.from_rgb(scene(0, (96, 54))).y


def saved(folder, model):
    """A name that `export` takes, for a built-in model or one of `SHAPES`."""
    if model not in SHAPES:
        return model
    (folder / "model.uprez").write_bytes(random_model(SHAPES[model]).to_bytes())
    return str(folder / "model.uprez")


def assert_like_the_player(picture, name, luma):
    expected = Upscaler(load_model(name)).upscale(luma)
    plain = bicubic_plane(luma, expected.shape[::-1])
    assert cv2.PSNR(picture, expected) > max(50, cv2.PSNR(plain, expected) + 10)


@pytest.mark.parametrize("model", [*BUILT_IN, "0.1/nano", *SHAPES])
def test_onnx_file_gives_the_players_picture_at_any_size(tmp_path, model):
    name = saved(tmp_path, model)
    export(name, tmp_path / "out.onnx")
    onnx.checker.check_model(tmp_path / "out.onnx", full_check=True)
    for luma in (LUMA, LUMA[:33, :47].copy()):
        assert_like_the_player(through_onnx(tmp_path / "out.onnx", luma), name, luma)


@pytest.fixture(scope="module")
def libplacebo(ffmpeg):
    try:
        run_ffmpeg("-init_hw_device vulkan -f lavfi -i color=s=16x16:d=0.04 -vf hwupload,libplacebo -f null -")
    except subprocess.CalledProcessError:
        pytest.skip("needs ffmpeg's libplacebo filter and a Vulkan driver")


@pytest.mark.parametrize("model", SHAPES)
def test_shader_gives_the_players_picture_in_libplacebo(tmp_path, libplacebo, model):
    name = saved(tmp_path, model)
    export(name, tmp_path / "out.glsl")
    assert_like_the_player(through_libplacebo(tmp_path / "out.glsl", LUMA, SHAPES[model].scale), name, LUMA)


def test_export_replaces_only_its_own_files(tmp_path):
    for name in ("out.onnx", "out.glsl"):
        export("nano", tmp_path / name)
        export("small", tmp_path / name)
        (tmp_path / name).write_text("// someone else's")
        with pytest.raises(InputError, match="exists and is not"):
            export("nano", tmp_path / name)


def test_what_cannot_be_exported_is_refused(tmp_path):
    assert_refused(uprez("export", "nano", "-o", tmp_path / "out.pb"), "must end in .onnx or .glsl")
    (tmp_path / "wide.uprez").write_bytes(random_model(Architecture("compact", 2, 68, 0)).to_bytes())
    for model, cause in (("huge", "no model named"), (tmp_path / "wide.uprez", "wider than the 64 channels")):
        with pytest.raises(InputError, match=cause):
            export(model, tmp_path / "out.glsl")
    assert [path.name for path in tmp_path.iterdir()] == ["wide.uprez"]


def test_shader_stands_aside_for_a_video_whose_textures_would_be_too_large(tmp_path, libplacebo, monkeypatch):
    assert 960 * 540 < mpv.max_pixels(load_model("large-x2")) < 1920 * 1080
    pictures = []
    for ceiling in (LUMA.size, LUMA.size - 1):
        monkeypatch.setattr(mpv, "max_pixels", lambda model, ceiling=ceiling: ceiling)
        export("nano-x2", tmp_path / "out.glsl")
        pictures.append(through_libplacebo(tmp_path / "out.glsl", LUMA, 2))
    expected = Upscaler(load_model("nano-x2")).upscale(LUMA)
    assert cv2.PSNR(pictures[0], expected) > 50 > cv2.PSNR(pictures[1], expected)
