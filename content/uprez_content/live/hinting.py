"""Measure a live show's hints on one frame of each segment, beside the encoding, and only if there is time."""

from __future__ import annotations

from collections.abc import Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import NamedTuple

import av

from uprez_content.encode.meter import Measuring, Meter, Sample, VmafQueue
from uprez_content.encode.rung_encoder import VideoPacket
from uprez_content.encode.source import viewing_size
from uprez_content.live.journal import Score
from uprez_content.media.frame import Frame
from uprez_content.media.scale import shrink

SAMPLE_FRAME = 6
"""Past the keyframe, which is better than the rest, and with little to decode before it."""
VMAF_EVERY = 4
"""Of segments. VMAF takes most of the time."""


class Coded(NamedTuple):
    decoder: av.VideoCodecContext
    packets: Sequence[VideoPacket]


class LiveMeter:
    def __init__(self) -> None:
        self._pool = ThreadPoolExecutor(1, "hints")
        self._job: tuple[int, Future[list[Score]]] | None = None
        self._count = 0
        self._last: list[Score] = []

    def offer(self, sequence: int, sources: Sequence[Frame], rungs: Sequence[Coded]) -> None:
        """`sources` are the sample frame and its two neighbours."""
        if self._job is None:
            self._job = sequence, self._pool.submit(self._measure, sources, rungs)

    def take(self, before: int, wait: bool = False) -> tuple[int, list[Score]] | None:
        """The number of a segment that comes before this one, and each rung's scores."""
        if self._job is None or self._job[0] >= before or not (wait or self._job[1].done()):
            return None
        (sequence, job), self._job = self._job, None
        return sequence, job.result()

    def _measure(self, sources: Sequence[Frame], rungs: Sequence[Coded]) -> list[Score]:
        before, source, after = (shrink(frame, viewing_size(frame.size)) for frame in sources)
        with_vmaf, vmaf = self._count % VMAF_EVERY == 0, VmafQueue()
        meters = [Meter(Measuring(gain=(0,), vmaf=(0,) if with_vmaf else ()), vmaf) for _ in rungs]
        for meter, rung in zip(meters, rungs, strict=True):
            meter.add(Sample(0, before, source, after, _sample_frame(rung)))
            meter.end_stretch()
        vmaf.finish()
        scores = []
        for at, figures in enumerate(meter.scores for meter in meters):
            plain = figures["vmaf"].get(0, 0)
            vmafs = round(10 * plain), round(10 * figures["vmaf_enhanced"].get(0, plain))
            strength = round(figures["strength"][0])
            scores.append(
                Score(*(vmafs if with_vmaf else self._last[at][:2]), round(100 * figures["gain"][0]), strength)
            )
        self._count += 1
        self._last = scores
        return scores

    def close(self) -> None:
        self._pool.shutdown()


def _sample_frame(rung: Coded) -> Frame:
    pictures = []
    for packet in [*(av.Packet(packet.data) for packet in rung.packets), None]:
        pictures += rung.decoder.decode(packet)
        if len(pictures) > SAMPLE_FRAME:
            break
    return Frame.from_av(pictures[SAMPLE_FRAME])
