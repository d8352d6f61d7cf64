"""Encode one chunk. What goes in and what comes out are plain data, so that any worker can do it, at any time."""

import contextlib
import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from itertools import chain, count, islice

from uprez_content.encode.ladder import scaled_for_rung
from uprez_content.encode.meter import Measuring, Meter, Sampler, Scores, VmafQueue
from uprez_content.encode.rung_encoder import RungEncoder, VideoCoding, VideoPacket
from uprez_content.encode.source import FileReference, viewing_size
from uprez_content.encode.stills import LOOK_AHEAD_S, HeldFrame, Pace, held_frames
from uprez_content.media.frame import Frame
from uprez_content.media.scale import shrink
from uprez_content.packaging.chunks.fan_out import fan_out
from uprez_content.packaging.chunks.job import MEMORY_BYTES_PER_THREAD, Task
from uprez_content.packaging.chunks.store import Result
from uprez_content.packaging.costs import decoding_cores
from uprez_content.packaging.plan.layout import Chunk
from uprez_content.system.memory import release_freed_memory
from uprez_content.system.progress import Tick

FRAMES_AT_ONCE = 4
PASS_BYTES_PER_PIXEL, HELD_BYTES_PER_PIXEL = 60, 2.5
"""For a pass's decoder and meters, and for each frame that it looks ahead."""
FILM_PASS_BYTES = 110 << 20
"""A film's passes score many more frames, and their threads leave more memory unused but held."""
MOST_PASS_BYTES = (MEMORY_BYTES_PER_THREAD, 1200 << 20)
"""For encodes that share a pass over the source: of a film, and of a lesson, whose passes cost more."""


@dataclass(frozen=True)
class Encode:
    coding: VideoCoding
    chunk: Chunk
    crfs: tuple[float, ...]
    """One for each span of the chunk."""
    cap_bps: int | None = None
    measuring: Measuring = field(default_factory=Measuring)
    keeps_packets: bool = True
    pace: Pace | None = None
    """In a lesson. Without one, every tick has a frame."""
    sent_share: float = 1.0
    clips: tuple[range, ...] = ()

    @property
    def name(self) -> str:
        """A job measures each chunk of a rung in one way."""
        frames, crfs = self.chunk.frames, ",".join(f"{crf:.3f}" for crf in self.crfs)
        purpose = "chunk" if self.keeps_packets else "trial"
        return f"{purpose} {frames.start}-{frames.stop} in {self.coding.name}, CRF {crfs}, {self.cap_bps}, {self.pace}"

    @property
    def cpu_s(self) -> float:
        return self.sent_share * self.coding.cores * float(len(self.chunk.frames) / self.coding.fps)


@dataclass(frozen=True)
class Encoded(Result):
    """The lists are in decoding order."""

    sizes_bytes: list[int]
    pts: list[int]
    dts: list[int]
    ticks: list[int]
    keyframes: list[int]
    scores: dict[str, list[tuple[int, float]]]
    damaged: list[int]
    """The source's packets that had to be skipped."""

    def bytes_of(self, frames: range, index_bytes: int = 0) -> int:
        """With so many more for each packet."""
        return sum(size + index_bytes for size, pts in zip(self.sizes_bytes, self.pts, strict=True) if pts in frames)

    @property
    def scores_by_frame(self) -> Scores:
        return {name: dict(pairs) for name, pairs in self.scores.items()}

    def packets(self) -> Iterator[VideoPacket]:
        for data, pts, dts, ticks in zip(self.pieces(self.sizes_bytes), self.pts, self.dts, self.ticks, strict=True):
            yield VideoPacket(data, pts, dts, ticks, pts in self.keyframes)


@dataclass(frozen=True)
class _Block:
    frames: list[HeldFrame]
    sources: dict[int, Frame]
    """Those that the meters need, at the size at which they are judged."""


class _Track:
    """One encode, as the chunk's frames go by."""

    def __init__(self, encode: Encode, vmaf: VmafQueue, report: Callable[[], None]) -> None:
        self.encode = encode
        self.ticks_done = 0
        self._report = report
        self._crf_from = {span.start: crf for span, crf in zip(encode.chunk.spans, encode.crfs, strict=True)}
        self._encoder: RungEncoder | None = None
        self._sampler = Sampler(encode.measuring)
        self._meter = Meter(encode.measuring, vmaf)
        self._packets: list[VideoPacket] = []

    def add_sources(self, sources: Mapping[int, Frame]) -> None:
        self._sampler.add_sources(sources)

    def add(self, held: HeldFrame) -> None:
        tick, frame, ticks, next_ticks = held
        if tick in self._crf_from:
            self.end_span()
            self._encoder = self.encode.coding.open(self._crf_from[tick], self.encode.cap_bps, tick)
            self._sampler.begin_span(self._encoder.open_decoder(), tick)
        assert self._encoder
        self._take(self._encoder.encode(frame, ticks, next_ticks))

    def _take(self, packets: Iterable[VideoPacket | None]) -> None:
        for packet in packets:
            for sample in self._sampler.add_packet(packet):
                self._meter.add(sample)
            if packet:
                self._packets.append(packet)
                self.ticks_done += packet.ticks
                self._report()

    def end_span(self) -> None:
        if self._encoder:
            self._take(self._encoder.flush())
            self._take([None])
            self._meter.end_stretch()
        self.close()

    def close(self) -> None:
        if self._encoder:
            self._encoder.close()
        self._encoder = None

    def result(self, damaged: set[int]) -> Encoded:
        packets = self._packets
        return Encoded(
            sizes_bytes=[len(packet.data) for packet in packets],
            pts=[packet.pts for packet in packets],
            dts=[packet.dts for packet in packets],
            ticks=[packet.ticks for packet in packets],
            keyframes=[packet.pts for packet in packets if packet.is_keyframe],
            scores={name: sorted(values.items()) for name, values in self._meter.scores.items()},
            damaged=sorted(damaged),
            data=b"".join(packet.data for packet in packets) if self.encode.keeps_packets else b"",
        )


@dataclass(frozen=True)
class _SizeWriter:
    """Tracks that are given the same frames."""

    tracks: Sequence[_Track]

    def write(self, block: _Block) -> None:
        encode = self.tracks[0].encode
        size, content = encode.coding.size, encode.coding.content
        for track in self.tracks:
            track.add_sources(block.sources)
        for held in block.frames:
            frame = scaled_for_rung(held.frame, size, content, any(held.tick in clip for clip in encode.clips))
            for track in self.tracks:
                track.add(held._replace(frame=frame))

    def finish(self) -> None:
        for track in self.tracks:
            track.end_span()


def _blocks(frames: Iterator[Frame], encodes: Sequence[Encode]) -> Iterator[_Block]:
    chunk, pace, fps = encodes[0].chunk, encodes[0].pace, encodes[0].coding.fps
    needed, sources = {at for encode in encodes for at in encode.measuring.sources}, dict[int, Frame]()

    def watched() -> Iterator[Frame]:
        for at, frame in enumerate(frames, chunk.frames.start):
            viewed = shrink(frame, viewing_size(frame.size), lanczos=bool(pace)) if pace or at in needed else frame
            sources.update({at: viewed} if at in needed else {})
            yield viewed if pace else frame

    source = watched()
    sent: Iterator[HeldFrame] = map(HeldFrame, count(chunk.frames.start), source)
    if pace:  # each span begins with a keyframe, so nothing is held across two
        parts = ((span, source if span is chunk.spans[-1] else islice(source, len(span))) for span in chunk.spans)
        sent = chain.from_iterable(held_frames(part, span.start, fps, pace) for span, part in parts)
    while block := list(islice(sent, FRAMES_AT_ONCE)):
        yield _Block(block, sources.copy())
        sources.clear()


def encode_frames(frames: Iterator[Frame], encodes: Sequence[Encode], tick: Tick, damaged: set[int]) -> list[Encoded]:
    """The encodes are of one chunk, whose frames these are, and have one pace."""
    chunk, vmaf = encodes[0].chunk, VmafQueue()

    def report() -> None:
        done = sum(track.ticks_done * track.encode.cpu_s for track in tracks)
        tick(done / len(chunk.frames) / sum(encode.cpu_s for encode in encodes))

    with contextlib.ExitStack() as stack:
        tracks = [stack.enter_context(contextlib.closing(_Track(encode, vmaf, report))) for encode in encodes]
        sizes = [
            (encode.coding.size, encode.coding.content.lanczos, encode.coding.content.clip_side) for encode in encodes
        ]
        by_size = {size: [track for track, own in zip(tracks, sizes, strict=True) if own == size] for size in sizes}
        fan_out(_blocks(frames, encodes), [_SizeWriter(by_size[size]) for size in sorted(by_size, reverse=True)])
    vmaf.finish()
    release_freed_memory()
    return [track.result(damaged) for track in tracks]


def _encode_chunk(source: FileReference, encodes: Sequence[Encode], tick: Tick) -> list[Encoded]:
    chunk, damaged = encodes[0].chunk, set[int]()
    frames = source.frames(chunk.frames.start, damaged)
    return encode_frames(frames if chunk.is_last else islice(frames, len(chunk.frames)), encodes, tick, damaged)


def encoding_tasks(source: FileReference, encodes: Iterable[Encode]) -> list[Task]:
    """A chunk's encodes share one decoding of the source, as far as memory allows."""
    groups: dict[tuple[Chunk, Pace | None], list[list[Encode]]] = {}
    for encode in sorted(encodes, key=lambda encode: -encode.coding.memory_bytes):
        own = groups.setdefault((encode.chunk, encode.pace), [])
        fitting = (group for group in own if _memory_bytes([*group, encode]) <= MOST_PASS_BYTES[bool(encode.pace)])
        if (group := next(fitting, None)) is None:
            own.append(group := [])
        group.append(encode)
    return [
        Task([each.name for each in group], partial(_encode_chunk, source, group), _cpu_s(group), _memory_bytes(group))
        for own in groups.values()
        for group in own
    ]


def _memory_bytes(encodes: Sequence[Encode]) -> int:
    coding = encodes[0].coding
    pixels = math.prod(viewing_size(coding.source.size))
    own_bytes = HELD_BYTES_PER_PIXEL * LOOK_AHEAD_S * coding.fps * pixels if encodes[0].pace else FILM_PASS_BYTES
    return round(PASS_BYTES_PER_PIXEL * pixels + own_bytes) + sum(each.coding.memory_bytes for each in encodes)


def _cpu_s(encodes: Sequence[Encode]) -> float:
    coding, ticks = encodes[0].coding, len(encodes[0].chunk.frames)
    reading = decoding_cores(coding.source.size, coding.fps) * (2 if encodes[0].pace else 1)
    return sum(encode.cpu_s for encode in encodes) + reading * float(ticks / coding.fps)
