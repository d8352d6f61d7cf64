"""Encode and decode in memory, to see what a viewer gets."""

from collections.abc import Iterable, Iterator, Mapping
from fractions import Fraction
from itertools import chain

import av

from uprez_content.codecs.encoder import open_decoder, open_encoder
from uprez_content.media.frame import Frame


def decode_packets(packets: Iterable[bytes], codec: str) -> Iterator[tuple[Frame, int]]:
    """Each frame, and the bytes coded since the one before."""
    decoder = open_decoder(codec)
    size_bytes = 0
    for data in chain(packets, [None]):
        size_bytes += len(data or b"")
        for picture in decoder.decode(None if data is None else av.Packet(data)):
            yield Frame.from_av(picture), size_bytes
            size_bytes = 0


def round_trip(
    frames: Iterable[Frame], fps: Fraction, options: Mapping[str, str], codec: str = "h264"
) -> Iterator[tuple[Frame, int]]:
    def packets() -> Iterator[bytes]:
        encoder = None
        for index, frame in enumerate(frames):
            encoder = encoder or open_encoder(codec, frame.size, frame, fps, options, full_range=frame.full_range)
            picture = frame.to_av()
            picture.pts = index
            yield from map(bytes, encoder.encode(picture))
        yield from map(bytes, encoder.encode(None) if encoder else ())

    return decode_packets(packets(), codec)
