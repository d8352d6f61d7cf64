"""A title's poster, which stands in for video that it does not have."""

import io

import numpy as np
from PIL import Image

from uprez_content.media.frame import Frame
from uprez_content.system.errors import StreamError
from uprez_player.receive.limits import MAX_PIXELS


def decode_poster(data: bytes) -> Frame:
    try:
        with Image.open(io.BytesIO(data), formats=["JPEG"]) as image:
            if image.width * image.height > MAX_PIXELS or min(image.size) < 2:
                raise StreamError("it is too large or too small")
            return Frame.from_rgb(np.array(image.convert("RGB").crop((0, 0, image.width & ~1, image.height & ~1))))
    except (OSError, Image.DecompressionBombError) as error:
        raise StreamError("it is damaged") from error
