"""One rung, from packets that are already coded."""

import contextlib
from pathlib import Path
from typing import Any

import av

from uprez_content.codecs.encoder import TrackEncoder
from uprez_content.encode.fragmenter import FragmentMuxer
from uprez_content.encode.source import Source
from uprez_content.media.frame import Size
from uprez_content.title.playlists import WrittenRung
from uprez_content.variants.roi.encoder import Codec


class Stream:
    def __init__(self, parent: Path, source: Source, size: Size, codec: Codec, options: dict[str, str]) -> None:
        """`options` are those that the packets were coded with, so that the parameter sets fit them."""
        self.folder = parent / f"{min(size)}p"
        self._size = size
        self._count = 0
        with contextlib.closing(TrackEncoder(codec.name, size, source.picture_format, source.fps, options)) as encoder:
            self._writer = FragmentMuxer(self.folder, source.fps, encoder, None)

    def add(self, data: bytes, is_keyframe: bool) -> None:
        packet: Any = av.Packet(data)
        packet.pts, packet.dts, packet.is_keyframe = self._count, self._count, is_keyframe
        self._count += 1
        self._writer.mux_video(packet)

    def finish(self) -> WrittenRung:
        return self._writer.finish(self._size)

    def close(self) -> None:
        self._writer.abandon()
