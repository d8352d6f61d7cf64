"""The crop that a container asks for: MP4's clean aperture, or Matroska's PixelCrop."""

import io
import re
from typing import NamedTuple

import av

_CROP_ELEMENTS = (b"\x54\xcc", b"\x54\xbb", b"\x54\xdd", b"\x54\xaa")  # RFC 9559 §5.1.4.1.28
_CODEC_PRIVATE = b"\x63\xa2"


class Crop(NamedTuple):
    """Pixels to take off each side."""

    left: int = 0
    top: int = 0
    right: int = 0
    bottom: int = 0


NO_CROP = Crop()


def matroska_header(stream: av.VideoStream) -> bytes:
    """PyAV does not show a stream's side data. It does copy it, so it can be read back from this."""
    if not {"mov", "matroska", "mpegts"} & set(stream.container.format.name.split(",")):
        return b""
    header = io.BytesIO()
    try:
        with av.open(header, "w", "matroska", container_options={"fflags": "bitexact", "write_crc32": "0"}) as copy:
            copy.add_stream_from_template(stream, opaque=True)
            copy.start_encoding()
    except (av.FFmpegError, ValueError):  # a codec that Matroska cannot hold
        return b""
    return header.getvalue()


def container_crop(stream: av.VideoStream) -> Crop:
    header = b"" if stream.container.format.name == "mpegts" else matroska_header(stream)
    track = header.partition(b"V_")[2].partition(_CODEC_PRIVATE)[0]
    found = (re.search(re.escape(element) + rb"(?:\x81(.)|\x82(..))", track, re.S) for element in _CROP_ELEMENTS)
    crop = Crop(*(int.from_bytes(side[1] or side[2]) if side else 0 for side in found))
    codec = stream.codec_context
    leaves_a_picture = min(codec.width - crop.left - crop.right, codec.height - crop.top - crop.bottom) >= 2
    return crop if leaves_a_picture else NO_CROP
