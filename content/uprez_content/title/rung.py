"""Read back a rung that uprez wrote."""

import io
from collections.abc import Iterator
from pathlib import Path

import av
import m3u8

from uprez_content.media.frame import Frame
from uprez_content.system.errors import InputError
from uprez_content.title.playlists import MEDIA_PLAYLIST_NAME


def rung_frames(folder: Path) -> Iterator[Frame]:
    for segment in m3u8.loads((folder / MEDIA_PLAYLIST_NAME).read_text()).segments:
        data = (folder / segment.init_section.uri).read_bytes() + (folder / segment.uri).read_bytes()
        try:
            with av.open(io.BytesIO(data), "r", format="mp4") as container:
                yield from map(Frame.from_av, container.decode(video=0))
        except av.FFmpegError as error:
            raise InputError(f"{folder / segment.uri} is damaged") from error
