"""A title's poster: the most detailed of a few frames, so that it is not a fade or a black lead-in."""

import io
from collections.abc import Sequence
from itertools import islice
from pathlib import Path

import cv2
from PIL import Image, ImageOps

from uprez_content.media.frame import Frame
from uprez_content.media.picture import encode_picture, write_encoded_picture
from uprez_content.media.probe import VideoInfo
from uprez_content.media.reader import constant_rate_frames
from uprez_content.media.scale import shrink
from uprez_content.media.video.normalise import even
from uprez_content.title.manifest import POSTER_NAME

CANDIDATES = 8
SEEK_FRAMES = 200
LONG_SIDE = 640
JPEG_QUALITY = 75
"""The web page fetches the poster before the first segment, over the same thin link."""
THUMBNAIL_SIZE = (320, 180)
THUMBNAIL_BYTES = 3000
"""Half a second at 48 kbit/s."""
THUMBNAIL_QUALITIES = (70, 50, 30)


class PosterPicker:
    def __init__(self, frames: int) -> None:
        self.wanted = {frames * step // (2 * CANDIDATES) for step in range(CANDIDATES)}
        self._best: tuple[float, Frame] | None = None

    def offer(self, first: int, frames: Sequence[Frame]) -> None:
        for frame in (frame for index, frame in enumerate(frames, first) if index in self.wanted):
            factor = min(1, LONG_SIDE / max(frame.size))
            small = shrink(frame, (even(frame.size[0] * factor), even(frame.size[1] * factor)))
            detail = cv2.norm(cv2.Laplacian(small.y, cv2.CV_16S), cv2.NORM_L1)
            if self._best is None or detail > self._best[0]:
                self._best = detail, small

    def search(self, info: VideoInfo) -> None:
        """Offers it the frames that it wants, and seeks where that saves decoding."""
        frames, position = constant_rate_frames(info, damaged=set()), 0
        for index in sorted(self.wanted):
            if index - position > SEEK_FRAMES:
                frames, position = constant_rate_frames(info, first=index, damaged=set()), index
            self.offer(index, list(islice(frames, index - position, index - position + 1)))
            position = index + 1

    def write(self, folder: Path) -> None:
        assert self._best is not None
        write_encoded_picture(folder / POSTER_NAME, encode_picture(self._best[1].to_rgb(), ".jpg", JPEG_QUALITY))


def thumbnail(poster: bytes) -> bytes:
    """A small WebP of any poster, for the catalogue. Empty if the poster cannot be read."""
    try:
        with Image.open(io.BytesIO(poster)) as image:
            image.draft("RGB", THUMBNAIL_SIZE)
            picture = ImageOps.fit((ImageOps.exif_transpose(image) or image).convert("RGB"), THUMBNAIL_SIZE)
    except (OSError, ValueError, SyntaxError, Image.DecompressionBombError):
        return b""
    while True:
        for quality in THUMBNAIL_QUALITIES:
            picture.save(data := io.BytesIO(), "WEBP", quality=quality)
            if data.tell() <= THUMBNAIL_BYTES:
                return data.getvalue()
        picture = picture.resize((picture.width * 4 // 5, picture.height * 4 // 5))
