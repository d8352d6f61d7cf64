"""Encode and decode pictures with any of the three still codecs."""

from pathlib import Path

import cv2
import numpy as np

from uprez_content.media.frame import Plane, as_plane
from uprez_content.media.picture import write_encoded_picture, write_picture
from uprez_content.system.atomic import check_writable, refuse_overwrite
from uprez_content.system.errors import InputError
from uprez_content.system.validation import check_choice, check_integer
from uprez_content.variants.hiding import blocks, fractal, jpeg, vq
from uprez_content.variants.hiding.container import MAX_FILE_BYTES, QUALITY_RANGE, Codec, Header, Reader, Writer
from uprez_content.variants.hiding.jfif import to_jpeg
from uprez_content.variants.hiding.transform import MOST_HIDDEN

DEFAULT_QUALITY = {"jpeg": 75, "fractal": 50, "vq": 90}
DEFAULT_HIDDEN = {"jpeg": MOST_HIDDEN, "fractal": 3, "vq": 2}
_ENCODERS = {"jpeg": jpeg.encode, "fractal": fractal.encode, "vq": vq.encode}


def hide_encode(rgb: Plane, codec: str = "jpeg", quality: int | None = None, hidden: int | None = None) -> bytes:
    """`hidden` is the most bits that a block hides; 0 turns hiding off."""
    check_choice("codec", codec, _ENCODERS)
    check_integer("quality", quality, *QUALITY_RANGE, optional=True)
    check_integer("hidden bits", hidden, 0, MOST_HIDDEN, optional=True)
    if rgb.dtype != np.uint8 or rgb.ndim != 3 or rgb.shape[2] != 3:
        raise InputError("a picture must be height x width x 3, of uint8")
    settings = (
        DEFAULT_QUALITY[codec] if quality is None else quality,
        DEFAULT_HIDDEN[codec] if hidden is None else hidden,
    )
    Header(Codec[codec.upper()], rgb.shape[1], rgb.shape[0], 3, *settings)  # refuse a huge picture before converting it
    planes = blocks.from_rgb(rgb)
    writer = Writer(Header(Codec[codec.upper()], rgb.shape[1], rgb.shape[0], len(planes), *settings))
    _ENCODERS[codec](writer, planes)
    return writer.to_bytes()


def hide_decode(data: bytes) -> Plane:
    """To RGB."""
    reader = Reader(data)
    if reader.header.codec == Codec.MOTION:
        raise InputError("it is a video segment; play its title instead")
    if reader.header.codec == Codec.JPEG:  # by way of the standard file, so that the two show the same picture
        standard = np.frombuffer(to_jpeg(reader.header, jpeg.decode_levels(reader)), np.uint8)
        picture = cv2.imdecode(standard, cv2.IMREAD_COLOR)
        assert picture is not None
        return as_plane(cv2.cvtColor(picture, cv2.COLOR_BGR2RGB))
    return blocks.to_rgb((fractal if reader.header.codec == Codec.FRACTAL else vq).decode(reader))


def decode_file(path: Path, output: Path, *, force: bool = False) -> None:
    """A JPEG-style file becomes a `.jpg` with no further loss."""
    check_writable(output)
    refuse_overwrite(output, path)
    with path.open("rb") as file:
        data = file.read(MAX_FILE_BYTES)
    try:
        reader = Reader(data)
        if reader.header.codec == Codec.JPEG and output.suffix.lower() in (".jpg", ".jpeg"):
            write_encoded_picture(output, to_jpeg(reader.header, jpeg.decode_levels(reader)), force=force)
            return
        picture = hide_decode(data)
    except InputError as error:
        raise InputError(f"{path}: {error}") from error
    write_picture(output, picture, force=force)
