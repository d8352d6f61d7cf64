"""Exported models against the player's picture: shaders through ffmpeg's libplacebo filter, and ONNX files."""

import argparse
import subprocess
import tempfile
from pathlib import Path

import cv2
import numpy as np
import onnxruntime

from uprez_content.media.frame import Plane
from uprez_content.media.probe import probe
from uprez_content.media.reader import constant_rate_frames
from uprez_content.media.scale import bicubic_plane, shrink
from uprez_content.networks.catalog import BUILT_IN, load_model
from uprez_content.networks.export.file import export
from uprez_content.upscale.upscaler import Upscaler

SIZE = (320, 180)


def through_libplacebo(shader: Path, luma: Plane, scale: int) -> Plane:
    """`luma` has even sides. It needs ffmpeg, and a Vulkan driver such as Mesa's for the CPU."""
    rows, columns = luma.shape
    filters = "setparams=range=tv:colorspace=bt709:color_primaries=bt709:color_trc=bt709,hwupload,"
    filters += f"libplacebo=w={columns * scale}:h={rows * scale}:dithering=none:custom_shader_path={shader.name}"
    filters += ":format=yuv420p,hwdownload,format=yuv420p"
    command = f"ffmpeg -init_hw_device vulkan -f rawvideo -s {columns}x{rows} -i - -vf {filters} -f rawvideo -"
    frame = luma.tobytes() + b"\x80" * (luma.size // 2)
    output = subprocess.run(command.split(), input=frame, capture_output=True, check=True, cwd=shader.parent).stdout
    return np.frombuffer(output, np.uint8, luma.size * scale**2).reshape(rows * scale, -1)


def through_onnx(model: Path, luma: Plane) -> Plane:
    [upscaled] = onnxruntime.InferenceSession(model).run(["upscaled"], {"luma": luma[None, None] / np.float32(255)})
    return np.asarray(np.rint(upscaled[0, 0] * 255), np.uint8)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("video", type=Path)
    parser.add_argument("--models", nargs="+", default=BUILT_IN)
    arguments = parser.parse_args()
    luma = shrink(next(constant_rate_frames(probe(arguments.video))), SIZE).y
    print("| Model | Shader's passes | Shader, dB | ONNX, dB | Bicubic, dB |\n|---|---|---|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        shader, onnx_file = Path(folder, "model.glsl"), Path(folder, "model.onnx")
        for name in arguments.models:
            export(name, shader)
            export(name, onnx_file)
            upscaler = Upscaler(load_model(name))
            expected = upscaler.upscale(luma)
            pictures = [through_libplacebo(shader, luma, upscaler.scale), through_onnx(onnx_file, luma)]
            pictures.append(bicubic_plane(luma, (expected.shape[1], expected.shape[0])))
            scores = " | ".join(f"{cv2.PSNR(picture, expected):.1f}" for picture in pictures)
            print(f"| `{name}` | {shader.read_text().count('//!HOOK')} | {scores} |", flush=True)


if __name__ == "__main__":
    main()
