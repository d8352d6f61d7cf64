"""One rung, from packets that are already coded."""

from pathlib import Path
from typing import Any

import av

from uprez_content.media.frame import Size
from uprez_content.media.h264 import describe_picture
from uprez_content.media.probe import VideoInfo
from uprez_content.roi.encoder import Codec
from uprez_content.title.fragments import FragmentWriter
from uprez_content.title.playlists import WrittenRung


class Stream:
    def __init__(self, parent: Path, info: VideoInfo, size: Size, codec: Codec, options: dict[str, str]) -> None:
        """`options` are those that the packets were coded with, so that the parameter sets fit them."""
        tags = info.picture_format
        self.folder, self._size, self._count = parent / f"{min(size)}p", size, 0
        self._writer = FragmentWriter(self.folder, codec.encoder, info.fps, options, None)
        describe_picture(
            self._writer.video.codec_context, size, tags.matrix, primaries=tags.primaries, transfer=tags.transfer
        )
        self._writer.start()

    def add(self, data: bytes, is_keyframe: bool) -> None:
        packet: Any = av.Packet(data)
        packet.pts, packet.dts, packet.is_keyframe = self._count, self._count, is_keyframe
        self._count += 1
        self._writer.mux_video(packet)

    def finish(self) -> WrittenRung:
        return self._writer.finish(self._size)

    def close(self) -> None:
        self._writer.abandon()
