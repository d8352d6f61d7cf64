"""Still pictures, as RGB."""

import contextlib
import logging
import warnings
from collections.abc import Sequence
from pathlib import Path

import cv2
import numpy as np
from PIL import Image

from uprez_content.media.frame import MAX_PIXELS, Plane, check_size_limit
from uprez_content.media.mark import marked_file, with_blank_mark
from uprez_content.system.errors import InputError

PICTURE_SUFFIXES = (".png", ".jpg", ".jpeg", ".bmp", ".webp", ".ppm", ".pgm", ".tif", ".tiff")
FORMATS = ("PNG", "JPEG", "BMP", "WEBP", "PPM", "TIFF", "GIF", "AVIF")

logger = logging.getLogger(__name__)


def picture_kind(path: Path) -> tuple[str, int] | None:
    """By its content: Pillow's name for its format, and how many frames it has."""
    with contextlib.suppress(OSError, SyntaxError, ValueError, EOFError, Image.DecompressionBombError):
        if path.is_file():
            Image.init()
            with (
                warnings.catch_warnings(action="ignore"),
                Image.open(path, formats=[*filter(Image.OPEN.get, FORMATS)]) as file,
            ):
                return str(file.format), getattr(file, "n_frames", 1)
    return None


def is_picture(path: Path) -> bool:
    """An animated GIF is a video, and so is a camera's bare MJPEG. What cannot be read goes by its name."""
    if path.suffix.lower() in (".mjpg", ".mjpeg"):
        return False
    kind = picture_kind(path)
    return kind[0] != "GIF" or kind[1] == 1 if kind else path.suffix.lower() in (*PICTURE_SUFFIXES, ".jfif", ".avif")


def check_picture_size(path: Path) -> None:
    """By its header, before anything is decoded."""
    try:
        with warnings.catch_warnings(action="ignore"), Image.open(path) as file:
            size = file.size
    except Image.DecompressionBombError as error:
        raise InputError(f"{path} is larger than the limit of {MAX_PIXELS:,} pixels") from error
    except (OSError, SyntaxError, ValueError, EOFError):  # its reader names the cause
        return
    check_size_limit(path, size)


def read_picture(path: Path) -> Plane:
    check_picture_size(path)
    data = np.frombuffer(path.read_bytes(), np.uint8)
    cv2.utils.logging.setLogLevel(cv2.utils.logging.LOG_LEVEL_SILENT)  # our one line says it
    try:
        picture = cv2.imdecode(data, cv2.IMREAD_COLOR) if data.size else None
    except cv2.error:
        picture = None
    if picture is None and (picture_kind(path) or [""])[0] in ("AVIF", "GIF"):  # not in every build of OpenCV
        with contextlib.suppress(OSError), Image.open(path) as file:
            return np.array(file.convert("RGB"))
    if picture is None:
        raise InputError(f"{path} is empty, truncated or not a picture")
    check_size_limit(path, (picture.shape[1], picture.shape[0]))  # for a format that only OpenCV knows
    return np.ascontiguousarray(picture[..., ::-1], np.uint8)


def warn_of_unread(path: Path) -> None:
    """Say what `read_picture`, which has read this file, left out of it."""
    _, pages = cv2.imdecodemulti(np.frombuffer(path.read_bytes(), np.uint8), cv2.IMREAD_UNCHANGED)
    if len(pages) > 1:
        logger.warning("%s holds %d pictures, and all but the first are left out", path, len(pages))
    for page in pages[:1]:
        if page.dtype != np.uint8:
            logger.warning("%s has %d bits a sample, of which 8 are kept", path, 8 * page.itemsize)
        if page.shape[2:] == (4,) and page[..., 3].min() < np.iinfo(f"u{page.itemsize}").max:
            logger.warning("%s: left out the alpha channel", path)


def encode_picture(rgb: Plane, suffix: str, jpeg_quality: int = 90) -> bytes:
    settings = [cv2.IMWRITE_JPEG_QUALITY, jpeg_quality] if suffix in (".jpg", ".jpeg") else []
    cv2.utils.logging.setLogLevel(cv2.utils.logging.LOG_LEVEL_SILENT)
    pixels = cv2.cvtColor(rgb, cv2.COLOR_RGB2GRAY if suffix == ".pgm" else cv2.COLOR_RGB2BGR)
    fits, data = cv2.imencode(suffix, pixels, settings)
    if not fits:
        raise InputError(f"a {suffix} file cannot hold a {rgb.shape[1]}x{rgb.shape[0]} picture; try .png")
    return data.tobytes()


def check_picture_name(path: Path, suffixes: Sequence[str] = PICTURE_SUFFIXES) -> None:
    if path.suffix.lower() not in suffixes:
        raise InputError(f"cannot write {path}: the name must end in {', '.join(suffixes)}")


def write_picture(path: Path, rgb: Plane, *, force: bool = False) -> None:
    """Without `force`, a file at `path` that uprez did not write is set aside."""
    check_picture_name(path)
    write_encoded_picture(path, encode_picture(rgb, path.suffix.lower()), force=force)


def write_encoded_picture(path: Path, data: bytes, *, force: bool = False, recipe: str = "") -> None:
    """As `write_picture`, for bytes that are in the format of the path's suffix already."""
    with marked_file(path, force, recipe) as partial:
        partial.write_bytes(with_blank_mark(data, path.suffix.lower()))
