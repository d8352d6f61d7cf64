"""Read back a rung that uprez wrote."""

import io
from collections.abc import Iterator
from fractions import Fraction
from itertools import repeat
from pathlib import Path

import av
import m3u8

from uprez_content.media.frame import Frame
from uprez_content.system.errors import InputError
from uprez_content.title.playlists import MEDIA_PLAYLIST_NAME


def rung_frames(folder: Path) -> Iterator[Frame]:
    """Each frame once, however long it lasts."""
    return map(Frame.from_av, rung_pictures(folder))


def rung_ticks(folder: Path, fps: Fraction) -> Iterator[Frame | None]:
    """For each tick up to the last frame's first, the frame that starts then, if one does."""
    last_s: float | None = None
    for picture in rung_pictures(folder):
        yield from repeat(None, 0 if last_s is None else round((picture.time - last_s) * fps) - 1)
        yield Frame.from_av(picture)
        last_s = picture.time


def rung_pictures(folder: Path) -> Iterator[av.VideoFrame]:
    for segment in m3u8.loads((folder / MEDIA_PLAYLIST_NAME).read_text()).segments:
        data = (folder / segment.init_section.uri).read_bytes() + (folder / segment.uri).read_bytes()
        try:
            with av.open(io.BytesIO(data), "r", format="mp4") as container:
                yield from container.decode(video=0)
        except av.FFmpegError as error:
            raise InputError(f"{folder / segment.uri} is damaged") from error
