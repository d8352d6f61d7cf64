"""A small video codec on top of the JPEG-style one. It is not H.264, and no standard decoder reads it.

A segment is a keyframe and then predicted frames. Residual blocks hide their DC code words as a picture's do. The DC
bits of a frame that are left over hide in the next frame's vectors: they cannot hide in their own frame's, on which
they depend.
"""

import struct
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from uprez_content.media.frame import BT601, BT709, Frame, Plane
from uprez_content.system.errors import InputError
from uprez_content.variants.hiding import dct, vectors
from uprez_content.variants.hiding.bits import Bits, DamagedError
from uprez_content.variants.hiding.blocks import count_blocks, join, split, to_plane
from uprez_content.variants.hiding.container import Codec, Header, Reader, Writer
from uprez_content.variants.hiding.parity import Integers
from uprez_content.variants.hiding.transform import DC_BITS, MOST_HIDDEN, decode_blocks, encode_blocks

CODECS_VALUE = "uphd.1"
SUFFIX = ".uph"
DEFAULT_QUALITY = 60
MAX_FRAME_PIXELS = 1920 * 1088
MAX_SEGMENT_FRAMES = 2400
BIT_PRICE = 0.18
"""The squared error that a bit is worth, as a share of the squared step."""
KEYFRAME_STEP = 0.7
DC_ROUNDING = 0.3
VECTOR_OFFSET = 64

TIMING, CODED, VECTORS, AUDIO = 20, 21, 22, 24
_TIMING = struct.Struct(">IHIIBBI")
_NO_BITS: Bits = np.zeros(0, np.uint8)


@dataclass(frozen=True)
class Timing:
    first_frame: int
    frames: int
    fps: Fraction


def _steps(quality: int, is_keyframe: bool) -> Integers:
    """Flat, in whole numbers from the quality alone, so that every machine gets the same."""
    step = 2 + (100 - quality) ** 2 // 110
    return np.full(64, max(2, step * int(100 * KEYFRAME_STEP) // 100) if is_keyframe else step, np.int64)


def _rebuild(prediction: Integers, dc: Integers, ac: Integers, coded: Integers, steps: Integers) -> Plane:
    shape = prediction.shape[0], prediction.shape[1]
    residual = np.zeros((count_blocks(shape, dct.SIDE), 64))
    residual[coded] = dct.inverse(np.column_stack([dc, ac]) * steps)
    return to_plane(prediction + join(residual, shape, dct.SIDE))


def _predictions(
    shapes: Sequence[tuple[int, int]], previous: Sequence[Plane], motion: Integers | None
) -> list[Integers]:
    if motion is None:
        return [np.full(shape, 128, np.int64) for shape in shapes]
    return [vectors.predict(plane, motion, index > 0) for index, plane in enumerate(previous)]


def encode_segment(
    frames: Sequence[Frame],
    timing: Timing,
    quality: int,
    hidden: int = MOST_HIDDEN,
    in_vectors: bool = True,
    audio: bytes = b"",
) -> tuple[bytes, list[Frame]]:
    """The segment, and its frames as a decoder will show them."""
    writer, matrix = Writer(Header(Codec.MOTION, *frames[0].size, 3, quality, hidden)), frames[0].matrix
    _check_size(writer.header, len(frames))
    in_vectors = in_vectors and hidden > 0
    fields = (
        timing.first_frame,
        len(frames),
        timing.fps.numerator,
        timing.fps.denominator,
        matrix,
        in_vectors,
        len(audio),
    )
    writer.add(TIMING, np.frombuffer(_TIMING.pack(*fields), np.uint8))
    writer.add(AUDIO, np.frombuffer(audio, np.uint8))
    shown: list[Frame] = []
    planes: list[Plane] = []
    unsent = _NO_BITS
    for frame in frames:
        steps, motion, taken = _steps(quality, not planes), None, 0
        price = BIT_PRICE * float(steps[0]) ** 2
        if planes:
            motion, taken = vectors.search(frame.y, planes[0], price**0.5, unsent if in_vectors else _NO_BITS)
            for axis in range(2):
                writer.add(VECTORS + axis, np.diff(motion[:, axis], prepend=0) + VECTOR_OFFSET)
        writer.add(DC_BITS, unsent[taken:])
        predictions, planes, left_over = _predictions(writer.header.shapes, planes, motion), [], []
        for index, (plane, prediction) in enumerate(zip((frame.y, frame.u, frame.v), predictions, strict=True)):
            coefficients = dct.forward(split(plane - prediction, dct.SIDE))
            exact = coefficients[:, 0] / steps[0]
            dc = (np.sign(exact) * np.floor(np.abs(exact) + (0.5 if motion is None else DC_ROUNDING))).astype(np.int64)
            sent = np.diff(dc, prepend=0) if motion is None else dc
            ac, coded, bits = encode_blocks(
                writer, coefficients, steps, price, sent, index > 0, skips=motion is not None
            )
            writer.add(CODED, np.packbits(coded))
            planes.append(_rebuild(prediction, dc[coded], ac[coded], np.flatnonzero(coded), steps))
            left_over.append(bits)
        unsent = np.concatenate(left_over)
        shown.append(Frame(planes[0], planes[1], planes[2], matrix))
    writer.add(DC_BITS, unsent)
    return writer.to_bytes(), shown


def _check_size(header: Header, frames: int) -> None:
    if header.width * header.height > MAX_FRAME_PIXELS or frames > MAX_SEGMENT_FRAMES:
        raise InputError(f"this codec takes up to 1080p, and {MAX_SEGMENT_FRAMES} frames in a segment")


class Segment:
    def __init__(self, data: bytes) -> None:
        self._reader = reader = Reader(data)
        if reader.header.codec != Codec.MOTION:
            raise InputError("it is a picture, not a video segment")
        first, frames, rate, base, self._matrix, self._in_vectors, audio_bytes = _TIMING.unpack(
            reader[TIMING].take(_TIMING.size).tobytes()
        )
        if (
            not (frames and rate and base and 0.01 < rate / base < 1000)
            or reader.header.planes != 3
            or self._matrix not in (BT601, BT709)
        ):
            raise DamagedError
        _check_size(reader.header, frames)
        self.timing, self.audio = Timing(first, frames, Fraction(rate, base)), reader[AUDIO].take(audio_bytes).tobytes()

    def _read_vectors(self) -> Integers:
        count = count_blocks(self._reader.header.shapes[0], vectors.SIDE)
        steps = [self._reader[VECTORS + axis].take(count).astype(np.int64) - VECTOR_OFFSET for axis in range(2)]
        motion = np.cumsum(np.stack(steps, 1), 0)
        if np.abs(motion).max() > vectors.LIMIT:
            raise DamagedError
        return motion

    def frames(self) -> Iterator[Frame]:
        reader, motion, planes = self._reader, None, list[Plane]()
        for number in range(1, self.timing.frames + 1):
            following = self._read_vectors() if number < self.timing.frames else None
            reader[DC_BITS].lead_with(
                vectors.hidden_bits(following) if following is not None and self._in_vectors else _NO_BITS
            )
            predictions, planes = _predictions(reader.header.shapes, planes, motion), []
            for index, (shape, prediction) in enumerate(zip(reader.header.shapes, predictions, strict=True)):
                count = count_blocks(shape, dct.SIDE)
                coded = np.flatnonzero(np.unpackbits(reader[CODED].take(-(-count // 8)), count=count))
                dc, ac = decode_blocks(reader, len(coded), index > 0)
                steps = _steps(reader.header.quality, motion is None)
                planes.append(_rebuild(prediction, np.cumsum(dc) if motion is None else dc, ac, coded, steps))
            yield Frame(planes[0], planes[1], planes[2], self._matrix)
            motion = following
