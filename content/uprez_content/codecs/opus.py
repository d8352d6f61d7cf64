"""Pack two Opus frames into one packet (RFC 6716 §3.2), which halves what an MP4's index costs.

Asked for packets so long, libopus gives their frames fewer bits, and speech sounds worse for its size.
"""

from collections.abc import Iterable, Iterator

from uprez_content.codecs.audio import AudioPacket

CODE_BITS = 0b11
ONE_FRAME, TWO_EQUAL_FRAMES, TWO_FRAMES = range(3)
MOST_ONE_BYTE_LENGTH = 251


def paired(packets: Iterable[AudioPacket]) -> Iterator[AudioPacket]:
    """Only SILK's packets of 60 ms have one frame. The rest stay as they are."""
    waiting = None
    for packet in packets:
        if waiting and (data := _joined(waiting.data, packet.data)):
            yield AudioPacket(data, waiting.pts, waiting.samples + packet.samples)
            waiting = None
        else:
            yield from [waiting] if waiting else []
            waiting = packet
    yield from [waiting] if waiting else []


def _joined(first: bytes, second: bytes) -> bytes | None:
    toc, length = first[0], len(first) - 1
    if toc != second[0] or toc & CODE_BITS != ONE_FRAME or length > MOST_ONE_BYTE_LENGTH:
        return None
    header = [toc | TWO_EQUAL_FRAMES] if len(first) == len(second) else [toc | TWO_FRAMES, length]
    return bytes(header) + first[1:] + second[1:]
