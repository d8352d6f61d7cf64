"""One rung, from packets that are already coded."""

import contextlib
from pathlib import Path

from uprez_content.codecs.encoder import TrackEncoder
from uprez_content.encode.fragmenter import Fragmenter
from uprez_content.encode.rung_encoder import VideoPacket
from uprez_content.encode.source import Source
from uprez_content.media.frame import Size
from uprez_content.title.playlists import WrittenRung
from uprez_content.title.writer import TitleWriter
from uprez_content.variants.roi.encoder import Codec


class Stream:
    def __init__(self, parent: Path, source: Source, size: Size, codec: Codec, options: dict[str, str]) -> None:
        """`options` are those that the packets were coded with, so that the parameter sets fit them."""
        self.folder = parent / f"{min(size)}p"
        self.title = TitleWriter(parent, source.picture_format.size, source.fps)
        self._size = size
        self._count = 0
        self._fragmenter = Fragmenter(source.fps, None)
        with contextlib.closing(TrackEncoder(codec.name, size, source.picture_format, source.fps, options)) as encoder:
            self._fragmenter.configure(encoder)

    def add(self, data: bytes, is_keyframe: bool) -> None:
        self._fragmenter.add_video([VideoPacket(data, self._count, self._count, 1, is_keyframe)])
        self.title.add_segments(self.folder.name, self._fragmenter.take())
        self._count += 1

    def finish(self) -> WrittenRung:
        self.title.add_segments(self.folder.name, self._fragmenter.take(is_ending=True))
        return self.title.end_rung(self.folder.name, self._size)
