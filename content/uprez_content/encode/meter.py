"""Score frames of a rung against their source, as the player will show them."""

import threading
from collections import defaultdict
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from fractions import Fraction
from functools import cache

import av

from uprez_content.encode.source import viewing_size
from uprez_content.media.frame import Frame, Plane, Size
from uprez_content.media.scale import bicubic_plane, resize_plane, shrink, with_luma
from uprez_content.networks.catalog import FAMILY, load_model, reference_for, scale_for
from uprez_content.networks.run.engine import FULL_WEIGHT
from uprez_content.quality.pixel import psnr
from uprez_content.quality.vmaf import MIN_SIDE, SpotVmaf
from uprez_content.quality.xpsnr import Xpsnr
from uprez_content.upscale.cost import kernel_cost
from uprez_content.upscale.strength import Fit, best_strength
from uprez_content.upscale.upscaler import Upscaler

MAX_LOAD = 0.65
"""Of an ordinary core, for whole frames. Timing this machine would make the title depend on who packaged it."""

Scores = dict[str, dict[int, float]]
"""By the figure's name, and then by frame."""


def affordable_model(size: Size, fps: Fraction) -> str | None:
    """None for a rung that is shown as it is."""
    shapes = {name: load_model(name).sr_architecture for name in FAMILY}
    fitting = [
        name
        for name, shape in shapes.items()
        if shape.scale == scale_for(size) and kernel_cost(shape).frame_s(size) * fps <= MAX_LOAD
    ]
    return max(fitting, key=FAMILY.__getitem__, default=None)


@cache
def _upscaler(model: str) -> Upscaler:
    return Upscaler(load_model(model))


@dataclass(frozen=True)
class Measuring:
    """The frames on which each figure is taken."""

    shown: tuple[int, ...] = ()
    """`psnr`, `xpsnr` and `vmaf_neg`, after `model`."""
    model: str | None = None
    gain: tuple[int, ...] = ()
    vmaf: tuple[int, ...] = ()
    """For the hints: the reference model's `gain`, and on some of those frames `vmaf` and `vmaf_enhanced`."""
    coding: tuple[int, ...] = ()
    """`coding_psnr`, against the frame that the encoder was given."""
    spans: tuple[int, ...] = ()
    """The first frames of the stretches that each get a `strength` of their own."""
    strength: tuple[int, ...] = ()
    """Frames of the stretches that are too short to have one in `gain`."""

    @property
    def is_for_hints(self) -> bool:
        return bool(self.gain or self.strength)

    @property
    def frames(self) -> set[int]:
        return {*self.shown, *self.gain, *self.coding, *self.strength}


@dataclass(frozen=True, eq=False)
class Sample:
    index: int
    before: Frame
    source: Frame
    after: Frame
    decoded: Frame


class Sampler:
    """Decodes a rung as it is encoded. It holds source frames only until the encoder has caught up with them."""

    def __init__(self, decoder: av.VideoCodecContext, first: int, wanted: Collection[int]) -> None:
        self._decoder = decoder
        self._next = first
        self._wanted = set(wanted)
        self._sources: dict[int, Frame] = {}
        self._waiting: dict[int, Frame] = {}

    def add_source(self, index: int, frame: Frame) -> None:
        if self._is_needed(index):
            self._sources[index] = shrink(frame, viewing_size(frame.size))

    def _is_needed(self, index: int) -> bool:
        return any(index + step in self._wanted for step in (-1, 0, 1))

    def add_packet(self, packet: "av.Packet[av.VideoStream] | None") -> Iterator[Sample]:
        """`None` ends the stream."""
        for picture in self._decoder.decode(packet) if self._wanted else ():
            if self._next in self._wanted:
                self._waiting[self._next] = Frame.from_av(picture)
            self._next += 1
        for index in [index for index in self._waiting if packet is None or index + 1 in self._sources]:
            source = self._sources[index]
            before, after = (self._sources.get(index + step, source) for step in (-1, 1))
            self._wanted.remove(index)
            self._sources = {at: frame for at, frame in self._sources.items() if self._is_needed(at)}
            yield Sample(index, before, source, after, self._waiting.pop(index))


class VmafQueue:
    """One libvmaf for many meters and their threads, since each is slow to close. Scores arrive at `finish`."""

    def __init__(self) -> None:
        self._vmafs: dict[bool, SpotVmaf] = {}
        self._places: dict[bool, list[tuple[dict[int, float], int]]] = defaultdict(list)
        self._lock = threading.Lock()

    def push(self, scores: dict[int, float], sample: Sample, picture: Plane, neg: bool) -> None:
        width, height = (max(side, MIN_SIDE) for side in sample.source.size)
        planes = [resize_plane(y, (width, height)) for y in (sample.before.y, sample.source.y, sample.after.y, picture)]
        with self._lock:
            if neg not in self._vmafs:
                self._vmafs[neg] = SpotVmaf(with_neg=neg, with_plain=not neg)
            self._vmafs[neg].push(*planes)
            self._places[neg].append((scores, sample.index))

    def finish(self) -> None:
        for neg, vmaf in self._vmafs.items():
            for (scores, index), each in zip(self._places[neg], vmaf.finish(), strict=True):
                scores[index] = each.vmaf_neg if neg else each.vmaf


class Meter:
    """The network's strength is fitted to a whole stretch, whose frames are therefore scored when it ends."""

    def __init__(self, measuring: Measuring, vmaf: VmafQueue) -> None:
        self.scores: Scores = defaultdict(dict)
        self._measuring = measuring
        self._vmaf = vmaf
        self._xpsnr = Xpsnr()
        self._span = 0
        self._fits: dict[int, Fit] = {}
        self._held: list[Sample] = []

    def add(self, sample: Sample) -> None:
        measuring, index = self._measuring, sample.index
        if (span := max((start for start in measuring.spans if start <= index), default=0)) != self._span:
            self.end_span()
            self._span = span
        if index in measuring.coding:
            given = shrink(sample.source, sample.decoded.size)
            self.scores["coding_psnr"][index] = psnr(given.y, sample.decoded.y)
        if index in (measuring.gain + measuring.strength or measuring.shown):
            model = _reference_model(sample) if measuring.is_for_hints else measuring.model
            self._fits[index] = Fit.of(sample.source.y, _shown(sample, model, 0), _shown(sample, model, FULL_WEIGHT))
        if index in measuring.shown or index in measuring.vmaf:
            self._held.append(sample)

    def end_span(self) -> None:
        strength = best_strength(self._fits.values())
        if self._measuring.is_for_hints and self._fits:
            self.scores["strength"][self._span] = strength
            self.scores["gain"] |= {
                at: self._fits[at].gain_db(strength) for at in self._measuring.gain if at in self._fits
            }
        for sample in self._held:
            if sample.index in self._measuring.shown:
                self._score_shown(sample, with_luma(sample.decoded, _shown(sample, self._measuring.model, strength)))
            if sample.index in self._measuring.vmaf and min(sample.source.size) >= MIN_SIDE:
                self._vmaf.push(
                    self.scores["vmaf"], sample, _shown(sample, model := _reference_model(sample), 0), neg=False
                )
                if model:
                    self._vmaf.push(self.scores["vmaf_enhanced"], sample, _shown(sample, model, strength), neg=False)
        self._fits, self._held = {}, []

    def _score_shown(self, sample: Sample, shown: Frame) -> None:
        self.scores["psnr"][sample.index] = psnr(sample.source.y, shown.y)
        self.scores["xpsnr"][sample.index] = self._xpsnr.score(sample.before, sample.source, shown)
        self._vmaf.push(self.scores["vmaf_neg"], sample, shown.y, neg=True)


def _reference_model(sample: Sample) -> str | None:
    scale = scale_for(sample.decoded.size)
    return reference_for(scale) if scale > 1 else None


def _shown(sample: Sample, model: str | None, strength: int) -> Plane:
    """At the source's size."""
    luma = sample.decoded.y
    if model and strength:
        luma = _upscaler(model).upscale(luma, strength)
    elif model:
        luma = bicubic_plane(luma, (luma.shape[1] * _upscaler(model).scale, luma.shape[0] * _upscaler(model).scale))
    return resize_plane(luma, sample.source.size)
