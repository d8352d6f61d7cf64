"""Read and write pictures and animations, with their transparency, colour profile, resolution and EXIF."""

import io
import logging
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image, ImageCms, ImageOps, ImageSequence

from uprez_content.media.picture import PICTURE_SUFFIXES, check_picture_size
from uprez_content.system.errors import InputError

OUTPUT_SUFFIXES = (*PICTURE_SUFFIXES, ".jfif", ".avif", ".gif")
LOSSY_QUALITY = 95
FORMATS_WITH_ALPHA = {"PNG", "WEBP", "TIFF", "AVIF", "GIF"}
FORMATS_WITH_PROFILE = {"PNG", "WEBP", "TIFF", "AVIF", "JPEG"}
FORMATS_WITH_DPI = {"PNG", "TIFF", "JPEG", "BMP"}
ANIMATED_FORMATS = {"PNG", "WEBP", "GIF", "AVIF"}
GREY_MODES = {"1", "L", "LA"}
UNTIMED_FRAME_MS = 100

logger = logging.getLogger(__name__)


def format_of(path: Path) -> str:
    if not (name := Image.registered_extensions().get(path.suffix.lower())):
        raise InputError(f"this Pillow cannot write {path.suffix} files; try .png")
    return name


def read_frames(path: Path, wants_animation: bool) -> list[Image.Image]:
    """Upright, in 8 bits, as grey or RGB, with or without alpha."""
    check_picture_size(path)
    try:
        with Image.open(io.BytesIO(path.read_bytes())) as file:
            count = getattr(file, "n_frames", 1)
            keeps_all = wants_animation and file.format in ANIMATED_FORMATS
            if count > 1 and not keeps_all:
                logger.warning("%s holds %d pictures, and all but the first are left out", path, count)
            if file.mode.startswith(("I", "F")) or any(
                ";16" in str(tile[3]) or "65535" in str(tile[3]) for tile in file.tile
            ):
                logger.warning("%s has more than 8 bits a sample, of which 8 are kept", path)
            frames = ImageSequence.Iterator(file) if keeps_all else [file]
            return [_plain(ImageOps.exif_transpose(frame), path) for frame in frames]
    except Image.DecompressionBombError as error:
        raise InputError(f"{path} is too large: {error}") from error
    except FileNotFoundError:
        raise
    except (OSError, SyntaxError, ValueError, EOFError) as error:
        raise InputError(f"{path} is empty, truncated or not a picture") from error


def _plain(picture: Image.Image, path: Path) -> Image.Image:
    if picture.mode.startswith(("I", "F")):  # Pillow would clip them, not scale them
        levels = np.nan_to_num(np.asarray(picture, np.float64))
        low, high = 0.0, 1.0 if picture.mode == "F" else 65535.0
        if levels.min() < -0.5 * high or levels.max() > 1.5 * high:
            low, high = min(0.0, levels.min()), levels.max() + 1e-9
            logger.warning("%s: its samples from %g to %g are spread from black to white", path, low, high)
        grey = Image.fromarray(np.rint(255 * np.clip((levels - low) / (high - low), 0, 1)).astype(np.uint8))
        grey.info = {key: value for key, value in picture.info.items() if key != "transparency"}
        return grey
    if picture.mode in ("CMYK", "LAB"):
        picture = _in_srgb(picture, path.name)
    return picture.convert(("L" if picture.mode in GREY_MODES else "RGB") + "A" * picture.has_transparency_data)


def _in_srgb(picture: Image.Image, name: str) -> Image.Image:
    info = dict(picture.info)
    profile, mode = info.pop("icc_profile", None), "RGBA" if picture.mode == "RGBA" else "RGB"
    converted = None
    try:
        if profile:
            source = picture.convert("L") if picture.mode == "LA" else picture
            converted = ImageCms.profileToProfile(
                source, io.BytesIO(profile), ImageCms.createProfile("sRGB"), outputMode=mode
            )
    except (ImageCms.PyCMSError, OSError):
        logger.warning("%s: its colour profile cannot be used, so its colours may be off", name)
    converted = converted or picture.convert(mode)
    if picture.mode == "LA":
        converted.putalpha(picture.getchannel("A"))
    converted.info = info
    return converted


def encoded(frames: Sequence[Image.Image], path: Path, zoom: float = 1.0) -> bytes:
    """Each frame has its original's `info`. The resolution grows by `zoom`, so that a print keeps its size."""
    suffix, name = path.suffix.lower(), format_of(path)
    if frames[0].has_transparency_data and name not in FORMATS_WITH_ALPHA:
        logger.warning("%s cannot hold transparency, so the picture is laid on white; .png keeps it", path.name)
    first, *rest = frames = [_fitted(frame, name, path) for frame in frames]
    options: dict[str, Any] = {key: first.info[key] for key in ("icc_profile", "exif") if first.info.get(key)}
    if name in ("JPEG", "WEBP", "AVIF"):
        options["quality"] = LOSSY_QUALITY
    if min(dpi := first.info.get("dpi", (0, 0))) > 1:
        if name in FORMATS_WITH_DPI:
            options["dpi"] = tuple(min(65535, round(float(each) * zoom)) for each in dpi)
        else:
            logger.info("%s cannot state the picture's resolution of %.0f dpi", path.name, dpi[0] * zoom)
    if rest:
        durations = [frame.info.get("duration") or UNTIMED_FRAME_MS for frame in frames]
        options |= {"save_all": True, "append_images": rest, "duration": durations}
        options |= {"loop": first.info.get("loop", 1)} if "loop" in first.info or name != "GIF" else {}
        options |= {"disposal": 2} if name == "GIF" else {}
    for frame in frames:
        frame.info = {}
    try:
        first.save(data := io.BytesIO(), name, **options)
    except (OSError, ValueError, RuntimeError) as error:
        size = f"{first.width}x{first.height}"
        raise InputError(f"a {suffix} file cannot hold this {size} picture ({error}); try .png") from error
    return data.getvalue()


def _fitted(picture: Image.Image, name: str, path: Path) -> Image.Image:
    """To what the format can hold."""
    loses_alpha = picture.has_transparency_data and name not in FORMATS_WITH_ALPHA
    becomes_colour = picture.mode in GREY_MODES and (name == "WEBP" or loses_alpha)
    if picture.info.get("icc_profile") and (name not in FORMATS_WITH_PROFILE or becomes_colour):
        picture = _in_srgb(picture, path.name)
    info = picture.info
    if loses_alpha:
        picture = Image.alpha_composite(Image.new("RGBA", picture.size, "white"), picture.convert("RGBA")).convert(
            "RGB"
        )
    if name == "PPM":
        picture = picture.convert("L" if path.suffix.lower() == ".pgm" else "RGB")
    picture.info = info
    return picture
