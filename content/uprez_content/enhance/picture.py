"""Upscale a picture, with its transparency, colour profile and EXIF."""

import io
import logging
import time
from pathlib import Path

import cv2
import numpy as np
from PIL import Image, ImageOps

from uprez_content.enhance.plan import Plan, make_plan
from uprez_content.enhance.result import Enhancement
from uprez_content.enhance.settings import EnhanceSettings
from uprez_content.inference.engine import Inference
from uprez_content.media.frame import BT601, Frame, as_plane
from uprez_content.media.layout import fitted_size
from uprez_content.media.mark import with_blank_mark
from uprez_content.system.errors import InputError

MAX_OUTPUT_PIXELS = 16384 * 16384
LOSSY_QUALITY = 95
FORMATS_WITH_ALPHA = {"PNG", "WEBP", "TIFF"}
GREY_MODES = {"1", "L", "LA"}

logger = logging.getLogger(__name__)


def upscale_picture(source: Path, path: Path, model: str, settings: EnhanceSettings, threads: int) -> Enhancement:
    started_s = time.perf_counter()
    picture = _read(source)
    plan = make_plan(source, picture.size, model, settings, MAX_OUTPUT_PIXELS, step=1)
    network_started_s = time.perf_counter()
    large = _upscaled(picture, plan, threads)
    network_s = time.perf_counter() - network_started_s
    path.write_bytes(with_blank_mark(_encoded(large, picture, path), path.suffix.lower()))
    return Enhancement.of(plan, 1, time.perf_counter() - started_s, 1 / network_s)


def _read(path: Path) -> Image.Image:
    """Upright, in 8 bits, as grey or RGB, with or without alpha."""
    data = path.read_bytes()
    try:
        with Image.open(io.BytesIO(data)) as file:
            if (count := getattr(file, "n_frames", 1)) > 1:
                logger.warning("%s holds %d pictures, and all but the first are left out", path, count)
            picture = ImageOps.exif_transpose(file)
    except Image.DecompressionBombError as error:
        raise InputError(f"{path} is too large: {error}") from error
    except (OSError, SyntaxError, ValueError) as error:
        raise InputError(f"{path} is empty, truncated or not a picture") from error
    if picture.mode.startswith("I"):  # Pillow would clip 16-bit grey, not scale it
        return Image.fromarray((np.asarray(picture) >> 8).astype(np.uint8))
    if picture.mode == "CMYK":
        picture.info.pop("icc_profile", None)
    return picture.convert(("L" if picture.mode in GREY_MODES else "RGB") + "A" * picture.has_transparency_data)


def _upscaled(picture: Image.Image, plan: Plan, threads: int) -> Image.Image:
    large = picture
    if plan.model:
        # A picture has colour at every pixel, so its chroma goes in whole, not halved as a video's is.
        y, v, u = map(as_plane, cv2.split(cv2.cvtColor(np.asarray(picture.convert("RGB")), cv2.COLOR_RGB2YCrCb)))
        small = Frame(y, u, v, BT601, full_range=True)
        frame = Inference(plan.model, threads).upscale(small, guided_chroma=plan.guided_chroma)
        large = Image.fromarray(frame.to_rgb()).convert(picture.mode.removesuffix("A"))
        if picture.has_transparency_data:
            large.putalpha(picture.getchannel("A").resize(large.size, Image.Resampling.BICUBIC))
    large = large.resize(fitted_size(picture.size, plan.size), Image.Resampling.LANCZOS)
    return large if large.size == plan.size else ImageOps.pad(large, plan.size)


def _encoded(picture: Image.Image, original: Image.Image, path: Path) -> bytes:
    suffix = path.suffix.lower()
    name = Image.registered_extensions()[suffix]
    if picture.has_transparency_data and name not in FORMATS_WITH_ALPHA:
        logger.warning("%s cannot hold transparency, so the picture is laid on white; .png keeps it", path.name)
        picture = Image.alpha_composite(Image.new("RGBA", picture.size, "white"), picture.convert("RGBA")).convert(
            "RGB"
        )
    if name == "PPM":
        picture = picture.convert("L" if suffix == ".pgm" else "RGB")
    options = {key: original.info[key] for key in ("icc_profile", "exif") if original.info.get(key)}
    if name in ("JPEG", "WEBP"):
        options["quality"] = LOSSY_QUALITY
    try:
        picture.save(data := io.BytesIO(), name, **options)
    except (OSError, ValueError) as error:
        size = f"{picture.width}x{picture.height}"
        raise InputError(f"a {suffix} file cannot hold this {size} picture ({error}); try .png") from error
    return data.getvalue()
