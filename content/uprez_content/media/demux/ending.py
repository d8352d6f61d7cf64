"""Read a file as far as it goes, and tell whether its end is torn, as a recorder that crashed leaves it.

FFmpeg passes over a torn end in silence in most containers, and a recording often states no length to compare with.
"""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import av
from av.container import InputContainer

from uprez_content.media.demux.container import may_leap, read_packets
from uprez_content.media.demux.framing import is_whole

MISSING_END_S = 0.5


class Ending:
    def __init__(self) -> None:
        self._is_unreadable = False
        self._is_cut: dict[int, bool] = {}
        """For each stream, whether its latest packet is."""

    def packets(self, container: InputContainer) -> Iterator[av.Packet[Any]]:
        """Up to the first that cannot be read. A last picture that is cut short is left out, or it would be held."""
        cut: list[av.Packet[Any]] = []
        drops_cut_picture, self._is_cut = not may_leap(container), {}
        try:
            for packet in read_packets(container):
                self._is_cut[packet.stream_index] = packet.is_corrupt
                if drops_cut_picture and packet.stream.type == "video":
                    if packet.is_corrupt:
                        cut.append(packet)
                        continue
                    yield from cut
                    cut.clear()
                yield packet
        except av.FFmpegError:
            self._is_unreadable = True

    def is_torn(self, path: Path, format_name: str) -> bool:
        """Once the packets have been read."""
        return self._is_unreadable or any(self._is_cut.values()) or not is_whole(path, format_name)
