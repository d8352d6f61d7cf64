"""Encode one chunk. What goes in and what comes out are plain data, so that any worker can do it, at any time."""

from __future__ import annotations

import contextlib
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import islice
from typing import Any

import av

from uprez_content.encode.fan_out import encode_rungs
from uprez_content.encode.meter import Measuring, Meter, Sampler, Scores, VmafQueue
from uprez_content.encode.rung_encoder import RungEncoder, VideoCoding
from uprez_content.encode.source import BLOCK_FRAMES, Block, FileReference
from uprez_content.media.frame import Frame, Size
from uprez_content.media.scale import shrink
from uprez_content.packaging.chunks.resume import Result
from uprez_content.packaging.plan.segments import Chunk
from uprez_content.system.progress import Tick

MAX_PIXELS_AT_ONCE = 1_000_000
"""Of the encoders that share a pass over the source. An AV1 encoder's memory grows with its picture."""


@dataclass(frozen=True)
class Encode:
    coding: VideoCoding
    crfs: tuple[float, ...]
    """One for each run of the chunk."""
    cap_bps: int | None = None
    measuring: Measuring = field(default_factory=Measuring)
    keeps_packets: bool = True


@dataclass(frozen=True)
class Encoded:
    """In decoding order."""

    first: int
    sizes_bytes: list[int]
    pts: list[int]
    keyframes: list[int]
    scores: Scores
    data: bytes

    @classmethod
    def from_result(cls, result: Result) -> Encoded:
        first, sizes_bytes, pts, keyframes, scores = result.fields
        return cls(
            first, sizes_bytes, pts, keyframes, {name: dict(pairs) for name, pairs in scores.items()}, result.data
        )

    def bytes_of(self, frames: range) -> int:
        return sum(self.sizes_bytes[frames.start - self.first : frames.stop - self.first])

    def packets(self, reorder_frames: int) -> Iterator[av.Packet[av.VideoStream]]:
        at = 0
        for index, (size_bytes, pts) in enumerate(zip(self.sizes_bytes, self.pts, strict=True), self.first):
            packet: av.Packet[Any] = av.Packet(self.data[at : at + size_bytes])
            packet.pts, packet.dts, packet.is_keyframe = pts, index - reorder_frames, pts in self.keyframes
            at += size_bytes
            yield packet


class _Track:
    """One encode, as the chunk's frames go by."""

    def __init__(self, chunk: Chunk, encode: Encode, vmaf: VmafQueue) -> None:
        self._encode = encode
        self._first = chunk.frames.start
        self._crf_from = {run.start: crf for run, crf in zip(chunk.runs, encode.crfs, strict=True)}
        self._encoder: RungEncoder | None = None
        self._sampler: Sampler | None = None
        self._meter = Meter(encode.measuring, vmaf)
        self._packets: list[av.Packet[av.VideoStream]] = []

    def add(self, index: int, source: Frame, shrunk: Frame) -> None:
        if index in self._crf_from:
            self.end_run()
            self._encoder = RungEncoder(self._encode.coding, self._crf_from[index], self._encode.cap_bps, index)
            wanted = [at for at in self._encode.measuring.frames if at >= index]
            self._sampler = Sampler(self._encoder.open_decoder(), index, wanted)
        assert self._encoder and self._sampler
        self._sampler.add_source(index, source)
        self._take(self._encoder.encode(shrunk))

    def _take(self, packets: Iterable[av.Packet[av.VideoStream] | None]) -> None:
        assert self._sampler
        for packet in packets:
            self._packets += [packet] if packet else []
            for sample in self._sampler.add_packet(packet):
                self._meter.add(sample)

    def end_run(self) -> None:
        if self._encoder:
            self._take([*self._encoder.encode(None), None])
            self._meter.end_span()
        self.close()

    def close(self) -> None:
        if self._encoder:
            self._encoder.close()
        self._encoder = None

    def result(self, damaged: set[int]) -> Result:
        packets = self._packets
        sizes_bytes, pts = [packet.size for packet in packets], [packet.pts for packet in packets]
        keyframes = [packet.pts for packet in packets if packet.is_keyframe]
        scores = {name: sorted(values.items()) for name, values in self._meter.scores.items()}
        data = b"".join(map(bytes, packets)) if self._encode.keeps_packets else b""
        return Result([self._first, sizes_bytes, pts, keyframes, scores], data, sorted(damaged))


@dataclass(frozen=True)
class _SizeWriter:
    size: Size
    lanczos: bool
    tracks: Sequence[_Track]

    def write(self, block: Block) -> None:
        for index, frame in enumerate(block.frames, block.first):
            shrunk = shrink(frame, self.size, self.lanczos)
            for track in self.tracks:
                track.add(index, frame, shrunk)

    def finish(self) -> None:
        for track in self.tracks:
            track.end_run()


def encode_chunk(source: FileReference, chunk: Chunk, encodes: Sequence[Encode], tick: Tick) -> list[Result]:
    damaged: set[int] = set()
    frames = source.frames(chunk.frames.start, damaged)
    return encode_frames(frames if chunk.is_last else islice(frames, len(chunk.frames)), chunk, encodes, tick, damaged)


def encode_frames(
    frames: Iterator[Frame], chunk: Chunk, encodes: Sequence[Encode], tick: Tick, damaged: set[int]
) -> list[Result]:
    def blocks() -> Iterator[Block]:
        first = chunk.frames.start
        while block := list(islice(frames, BLOCK_FRAMES)):
            tick((first - chunk.frames.start) / len(chunk.frames))
            yield Block(first, block, None)
            first += len(block)

    vmaf = VmafQueue()
    with contextlib.ExitStack() as stack:
        tracks = [stack.enter_context(contextlib.closing(_Track(chunk, encode, vmaf))) for encode in encodes]
        sizes = [(encode.coding.size, encode.coding.content.lanczos) for encode in encodes]
        by_size = {size: [track for track, own in zip(tracks, sizes, strict=True) if own == size] for size in sizes}
        encode_rungs(blocks(), [_SizeWriter(*size, by_size[size]) for size in sorted(by_size)])
    vmaf.finish()
    return [track.result(damaged) for track in tracks]


def passes(encodes: Sequence[Encode]) -> list[list[Encode]]:
    """Groups that each need one decoding of the source, and a bounded amount of memory."""
    groups: list[list[Encode]] = []
    for encode in sorted(encodes, key=lambda encode: encode.coding.size, reverse=True):
        fitting = (
            group for group in groups if sum(each.coding.pixels for each in (*group, encode)) <= MAX_PIXELS_AT_ONCE
        )
        if (group := next(fitting, None)) is None:
            groups.append(group := [])
        group.append(encode)
    return groups
