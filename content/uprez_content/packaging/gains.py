"""Measure, on a rung's samples, what enhancement gains: the content of the hint file."""

from collections.abc import Sequence

import numpy as np

from uprez_content.media.frame import Size
from uprez_content.media.scale import bicubic_plane, resize_plane
from uprez_content.packaging.samples import Sample
from uprez_content.quality.pixel import psnr
from uprez_content.quality.vmaf import MIN_SIDE, SpotVmaf
from uprez_content.sr.catalog import load_model, reference_for, scale_for
from uprez_content.sr.upscaler import Upscaler
from uprez_content.title.hints import BLOCK_FRAMES, RungHints

VMAF_SAMPLES_PER_SEGMENT = 2


class GainMeter:
    def __init__(self, size: Size, segment_frames: int) -> None:
        scale = scale_for(size)
        self._upscaler = Upscaler(load_model(reference_for(scale))) if scale > 1 else None
        self._segment_frames = segment_frames
        self._blocks_per_vmaf = max(1, segment_frames // (BLOCK_FRAMES * VMAF_SAMPLES_PER_SEGMENT))
        self._gains: list[int] = []
        self._vmaf = SpotVmaf(with_neg=False)
        self._vmaf_frames: list[int] = []

    def add(self, sample: Sample) -> None:
        size = sample.source.shape[1], sample.source.shape[0]
        enhanced = plain = sample.decoded
        if self._upscaler:
            enhanced = self._upscaler.upscale(sample.decoded)
            plain = bicubic_plane(sample.decoded, (enhanced.shape[1], enhanced.shape[0]))
        plain, enhanced = resize_plane(plain, size), resize_plane(enhanced, size)
        due = len(self._gains) % self._blocks_per_vmaf == self._blocks_per_vmaf // 2 or not self._gains
        self._gains.append(round(100 * (psnr(sample.source, enhanced) - psnr(sample.source, plain))))
        if due and min(size) >= MIN_SIDE:
            self._vmaf_frames.append(sample.index)
            for picture in (plain, enhanced):
                self._vmaf.push(sample.before, sample.source, sample.after, picture)

    def finish(self, segment_bytes: Sequence[int]) -> RungHints:
        scores = [score.vmaf for score in self._vmaf.finish()]
        plain, enhanced = (self._by_segment(scores[start::2], len(segment_bytes)) for start in range(2))
        return RungHints(segment_bytes, plain, enhanced, self._gains)

    def _by_segment(self, scores: list[float], segments: int) -> list[int]:
        """The mean of each segment's samples; one that has none goes by its neighbours."""
        if not scores:
            return [0] * segments
        owners = np.array(self._vmaf_frames) // self._segment_frames
        sampled = np.unique(owners)
        means = np.bincount(owners, scores)[sampled] / np.bincount(owners)[sampled]
        return [round(10 * score) for score in np.interp(range(segments), sampled, means).tolist()]
