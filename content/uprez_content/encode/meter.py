"""Score frames of a rung against their source, as the player will show them."""

import threading
from collections import defaultdict, deque
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from fractions import Fraction
from functools import cache
from statistics import fmean

import av

from uprez_content.encode.rung_encoder import VideoPacket
from uprez_content.media.frame import Frame, Plane, Size
from uprez_content.media.scale import bicubic_plane, resize_plane, shrink, with_luma
from uprez_content.networks.catalog import FAMILY, TEXT_MODELS, load_model, reference_for, scale_for, text_scale_for
from uprez_content.networks.run.engine import FULL_WEIGHT
from uprez_content.quality.pixel import decibels, psnr
from uprez_content.quality.vmaf import MIN_SIDE, SpotVmaf
from uprez_content.quality.xpsnr import Xpsnr
from uprez_content.upscale.cost import kernel_cost
from uprez_content.upscale.strength import Fit, best_strength, harmless_strength
from uprez_content.upscale.text import looks_like_text
from uprez_content.upscale.upscaler import Upscaler

MAX_LOAD = 0.65
"""Of an ordinary core, for whole frames. Timing this machine would make the title depend on who packaged it."""
LEAST_TEXT_GAIN_DB = 0.05

Scores = dict[str, dict[int, float]]
"""By the figure's name, and then by frame."""


def affordable_model(size: Size, fps: Fraction | float) -> str | None:
    """None for a rung that is shown as it is."""
    shapes = {name: load_model(name).sr_architecture for name in FAMILY}
    fitting = [
        name
        for name, shape in shapes.items()
        if shape.scale == scale_for(size) and kernel_cost(shape).frame_s(size) * fps <= MAX_LOAD
    ]
    return max(fitting, key=FAMILY.__getitem__, default=None)


def text_model_for(size: Size, source: Size) -> str | None:
    return TEXT_MODELS.get(text_scale_for(size, source) or 0)


@cache
def _upscaler(model: str) -> Upscaler:
    return Upscaler(load_model(model))


@dataclass(frozen=True)
class Measuring:
    """The ticks at which each figure is taken."""

    shown: tuple[int, ...] = ()
    """`psnr`, `xpsnr` and `vmaf_neg`, after `model`."""
    model: str | None = None
    gain: tuple[int, ...] = ()
    vmaf: tuple[int, ...] = ()
    """For the hints: the reference model's `gain`, and `vmaf` and `vmaf_enhanced`."""
    coding: tuple[int, ...] = ()
    """`coding_psnr`, against the frame that the encoder was given."""
    stretches: tuple[int, ...] = ()
    """The first frames of the stretches that each get a `strength` of their own."""
    strength: tuple[int, ...] = ()
    """Frames of the stretches that are too short to have one in `gain`."""
    text: tuple[int, ...] = ()
    """A text model is tried on those that look like text. A stretch's `text` is its strength, or 0 if it lost."""
    is_lesson: bool = False
    """Then it is tried on them all."""

    @property
    def is_for_hints(self) -> bool:
        return bool(self.gain or self.strength)

    @property
    def frames(self) -> set[int]:
        return {*self.shown, *self.gain, *self.vmaf, *self.coding, *self.strength, *self.text}

    @property
    def sources(self) -> set[int]:
        """VMAF and XPSNR look at motion, so they need a frame's neighbours too."""
        return self.frames | {at + step for at in (*self.shown, *self.vmaf) for step in (-1, 1)}


@dataclass(frozen=True, eq=False)
class Sample:
    index: int
    before: Frame
    source: Frame
    after: Frame
    decoded: Frame


class Sampler:
    """Decodes a rung as it is encoded. It holds source frames only until the encoder has caught up with them."""

    def __init__(self, measuring: Measuring) -> None:
        self._needed = measuring.sources
        self._wanted = deque(sorted(measuring.frames))
        self._sources: dict[int, Frame] = {}
        self._shown: deque[tuple[int, Frame]] = deque()
        """Wanted ticks, with what is shown at them."""
        self._ends: deque[int] = deque()
        """The tick at which each frame that has yet to be decoded ends."""
        self._decoder: av.VideoCodecContext | None = None
        self._position = 0

    def begin_span(self, decoder: av.VideoCodecContext, first: int) -> None:
        self._decoder = decoder
        self._position = first
        self._ends.clear()

    def add_sources(self, sources: Mapping[int, Frame]) -> None:
        self._sources |= {at: frame for at, frame in sources.items() if at in self._needed}

    def add_packet(self, packet: VideoPacket | None) -> Iterator[Sample]:
        """`None` ends the span."""
        if packet:
            self._position += packet.ticks
            self._ends.append(self._position)
        for picture in (
            self._decoder.decode(packet and av.Packet(packet.data)) if self._decoder and self._wanted else ()
        ):
            end, frame = self._ends.popleft(), None
            while self._wanted and self._wanted[0] < end:
                self._shown.append((self._wanted.popleft(), frame := frame or Frame.from_av(picture)))
        while self._shown and (
            packet is None or (after := self._shown[0][0] + 1) in self._sources or after not in self._needed
        ):
            index, decoded = self._shown.popleft()
            before, source, later = (self._sources.get(index + step, self._sources[index]) for step in (-1, 0, 1))
            self._sources = {at: frame for at, frame in self._sources.items() if at >= index}
            yield Sample(index, before, source, later, decoded)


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
        self._stretch = 0
        self._fits: dict[int, Fit] = {}
        self._text_fits: dict[int, tuple[Fit, Fit]] = {}
        """A text model's, and beside it that of the general one."""
        self._text_model: str | None = None
        self._held: list[Sample] = []

    def add(self, sample: Sample) -> None:
        measuring, index = self._measuring, sample.index
        if (stretch := max((start for start in measuring.stretches if start <= index), default=0)) != self._stretch:
            self.end_stretch()
            self._stretch = stretch
        if index in measuring.coding:
            given = shrink(sample.source, sample.decoded.size)
            self.scores["coding_psnr"][index] = psnr(given.y, sample.decoded.y)
        if index in (measuring.gain + measuring.strength or measuring.shown):
            self._fits[index] = _fit(sample, _reference_model(sample) if measuring.is_for_hints else measuring.model)
        if index in measuring.text and (measuring.is_lesson or looks_like_text(sample.source.y)):
            self._text_model = text_model_for(sample.decoded.size, sample.source.size)
            self._text_fits[index] = _fit(sample, self._text_model), _fit(sample, _reference_model(sample))
        if index in measuring.shown or index in measuring.vmaf:
            self._held.append(sample)

    def end_stretch(self) -> None:
        strength, text_strength = best_strength(self._fits.values()), self._text_strength()
        if self._measuring.is_for_hints and self._fits:
            self.scores["strength"][self._stretch] = strength
            self.scores["gain"] |= {
                at: self._fits[at].gain_db(strength)
                for at in self._measuring.gain
                if at in self._fits and not text_strength
            }
        if self._measuring.text and self._stretch not in self.scores["text"]:
            self.scores["text"][self._stretch] = text_strength
        if text_strength:
            self.scores["gain"] |= {at: fit.gain_db(text_strength) for at, (fit, _) in self._text_fits.items()}
        text = (self._text_model, text_strength) if text_strength else None
        for sample in self._held:
            if sample.index in self._measuring.shown:
                luma = _shown(sample, *(text or (self._measuring.model, strength)))
                self._score_shown(sample, with_luma(sample.decoded, luma))
            if sample.index in self._measuring.vmaf and min(sample.source.size) >= MIN_SIDE:
                model, weight = text or (_reference_model(sample), strength)
                self._vmaf.push(self.scores["vmaf"], sample, _shown(sample, model, 0), neg=False)
                if model:
                    self._vmaf.push(self.scores["vmaf_enhanced"], sample, _shown(sample, model, weight), neg=False)
        self._fits, self._text_fits, self._held = {}, {}, []

    def _text_strength(self) -> int:
        """It must harm no sample, and gain more than the best general model would."""
        if not self._text_fits:
            return 0
        fits, rivals = zip(*self._text_fits.values(), strict=True)
        strength = harmless_strength(fits)
        gain_db = fmean(fit.gain_db(strength) for fit in fits)
        # A rival's own gain is over its enlarged picture shrunk again, which is softer than a picture left as it is.
        rival_db = max(FAMILY.values()) * fmean(
            decibels(rival.plain) + rival.gain_db(best_strength(rivals)) - decibels(fit.plain)
            for fit, rival in self._text_fits.values()
        )
        return strength if gain_db > max(LEAST_TEXT_GAIN_DB, rival_db) else 0

    def _score_shown(self, sample: Sample, shown: Frame) -> None:
        self.scores["psnr"][sample.index] = psnr(sample.source.y, shown.y)
        self.scores["xpsnr"][sample.index] = self._xpsnr.score(sample.before, sample.source, shown)
        self._vmaf.push(self.scores["vmaf_neg"], sample, shown.y, neg=True)


def _fit(sample: Sample, model: str | None) -> Fit:
    plain = _shown(sample, model, 0)
    return Fit.of(sample.source.y, plain, _shown(sample, model, FULL_WEIGHT) if model else plain)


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
