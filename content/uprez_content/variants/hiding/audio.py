"""A segment's audio: the first packet's position in samples, then each AAC-LC packet behind its length."""

import struct
from collections.abc import Iterator, Sequence

from uprez_content.codecs.audio import AudioPacket
from uprez_content.media.audio.samples import SAMPLE_RATE

CONFIGURATION = b"\x11\x90"  # ISO/IEC 14496-3: AAC-LC, 48 kHz, two channels
PACKET_SAMPLES = 1024


def pack_audio(packets: Sequence[AudioPacket]) -> bytes:
    body = b"".join(struct.pack(">H", len(packet.data)) + packet.data for packet in packets)
    return struct.pack(">Q", packets[0].pts) + body if packets else b""


def unpack_audio(data: bytes) -> Iterator[tuple[float, bytes]]:
    position, at = int.from_bytes(data[:8]), 8
    while at + 2 < len(data):
        end = at + 2 + int.from_bytes(data[at : at + 2])
        yield position / SAMPLE_RATE, data[at + 2 : end]
        position, at = position + PACKET_SAMPLES, end
