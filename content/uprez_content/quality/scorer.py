"""Score a run of frames by several metrics at once, against one reference."""

import math
import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from itertools import count

from uprez_content.media.frame import Frame, Plane
from uprez_content.quality.lpips import lpips
from uprez_content.quality.pixel import psnr, ssim, wpsnr
from uprez_content.quality.ssimulacra2 import Ssimulacra2
from uprez_content.quality.vmaf import Vmaf
from uprez_content.quality.xpsnr import Xpsnr
from uprez_content.system.errors import InputError, require_extra

METRICS = ("psnr", "wpsnr", "ssim", "lpips", "vmaf", "vmaf_neg")
"""The API's default."""
ALL_METRICS = ("psnr", "wpsnr", "xpsnr", "ssim", "lpips", "vmaf", "vmaf_neg", "ssimulacra2")
# By default a slow metric sees about this many frames, but never goes more than so many frames without one.
LPIPS_FRAMES, LPIPS_WIDEST_STEP = 60, 47
VMAF_FRAMES, VMAF_WIDEST_STEP = 600, 11

Lpips = Callable[..., list[float]]


def parse_metrics(names: str | Iterable[str]) -> tuple[str, ...]:
    parts = re.split(r"[,\s]+", names.strip()) if isinstance(names, str) else names
    asked = {
        str(part).lower().replace("-", "_") for part in (parts if isinstance(parts, Iterable) else [parts]) if part
    }
    if not asked or asked - set(ALL_METRICS):
        wrong = ", ".join(sorted(asked - set(ALL_METRICS)))
        raise InputError(f"there is no metric named {wrong!r}; choose from {', '.join(ALL_METRICS)}")
    return tuple(metric for metric in ALL_METRICS if metric in asked)


@dataclass(frozen=True)
class Sampling:
    lpips_every: int = 1
    vmaf_every: int = 1

    @classmethod
    def for_length(cls, frames: int, every: int | None, widest: int = LPIPS_WIDEST_STEP) -> "Sampling":
        if every:
            return cls(every, every)
        return cls(
            _step(frames / LPIPS_FRAMES, min(widest, LPIPS_WIDEST_STEP)),
            _step(frames / VMAF_FRAMES, min(widest, VMAF_WIDEST_STEP)),
        )

    def of(self, metrics: Sequence[str]) -> dict[str, int]:
        """The metrics that skip frames, each with its step."""
        steps = {
            "lpips": self.lpips_every,
            "ssimulacra2": self.lpips_every,
            "vmaf": self.vmaf_every,
            "vmaf_neg": self.vmaf_every,
        }
        return {metric: steps[metric] for metric in metrics if steps.get(metric, 1) > 1}


def _step(least: float, most: int) -> int:
    """A step that shares a factor with the batch or the keyframe interval would keep landing on their first frames."""
    return min(most, next(step for step in count(max(1, math.ceil(least))) if math.gcd(step, 30) == 1))


class Means:
    def __init__(self) -> None:
        self._sums: dict[str, float] = defaultdict(float)
        self._counts: dict[str, int] = defaultdict(int)

    def add(self, metric: str, value: float, weight: int = 1) -> None:
        self._sums[metric] += value * weight
        self._counts[metric] += weight

    def include(self, other: "Means") -> None:
        for metric, value in other.values().items():
            self.add(metric, value, other._counts[metric])

    def values(self) -> dict[str, float]:
        return {metric: total / self._counts[metric] for metric, total in self._sums.items() if self._counts[metric]}


class Scorer:
    """Each frame brings one picture for each of `prefixes`, and the `Means` that its scores are added to."""

    def __init__(
        self,
        metrics: Sequence[str],
        sampling: Sampling,
        prefixes: Sequence[str] = ("",),
        distance: Lpips = lpips,
        before: Frame | None = None,
    ) -> None:
        """`before` is the reference's frame before the first, for XPSNR."""
        self._metrics, self._sampling, self._prefixes, self._distance = metrics, sampling, prefixes, distance
        self._vmaf_metrics = [metric for metric in metrics if metric.startswith("vmaf")]
        self._vmafs = [Vmaf(sampling.vmaf_every, "vmaf_neg" in metrics) for _ in prefixes if self._vmaf_metrics]
        self._runs: list[tuple[int, Means]] = []
        self._count = 0
        self._xpsnrs = [Xpsnr() for _ in prefixes]
        self._before = before
        if "ssimulacra2" in metrics:
            require_extra("ssimulacra2", "ssimulacra2", "SSIMULACRA2")

    def push(self, means: Means, reference: Frame, *pictures: Frame, rgb: Sequence[Plane] | None = None) -> None:
        """`rgb` gives the same pictures, reference first, where they were never YUV."""
        if not self._runs or self._runs[-1][1] is not means:
            self._runs.append((self._count, means))
        distinct = list(dict.fromkeys(pictures))
        scores: dict[str, list[float]] = {}
        if "psnr" in self._metrics:
            scores["psnr"] = [psnr(reference.y, picture.y) for picture in distinct]
        if "wpsnr" in self._metrics:
            scores["wpsnr"] = [wpsnr(reference, picture) for picture in distinct]
        if "xpsnr" in self._metrics:
            before, self._before = self._before or reference, reference
            scores["xpsnr"] = [
                each.score(before, reference, picture) for each, picture in zip(self._xpsnrs, distinct, strict=False)
            ]
        if "ssimulacra2" in self._metrics and self._count % self._sampling.lpips_every == 0:
            wanted, *others = rgb or [frame.to_rgb() for frame in (reference, *distinct)]
            scores["ssimulacra2"] = list(map(Ssimulacra2(wanted).score, others))
        if "ssim" in self._metrics:
            scores["ssim"] = ssim(reference.y, *(picture.y for picture in distinct))
        if "lpips" in self._metrics and self._count % self._sampling.lpips_every == 0:
            scores["lpips"] = self._distance(*(rgb or [frame.to_rgb() for frame in (reference, *distinct)]))
        for prefix, picture in zip(self._prefixes, pictures, strict=True):
            for metric, values in scores.items():
                means.add(prefix + metric, values[distinct.index(picture)])
        for vmaf, picture in zip(self._vmafs, pictures, strict=False):
            vmaf.push(reference.y, picture.y)
        self._count += 1

    def finish(self) -> None:
        """VMAF's scores reach their `Means` only now."""
        for prefix, vmaf in zip(self._prefixes, self._vmafs, strict=False):
            runs = list(self._runs)
            for number, scores in sorted(vmaf.finish().items(), reverse=True):
                while runs[-1][0] > number:
                    runs.pop()
                for metric in self._vmaf_metrics:
                    runs[-1][1].add(prefix + metric, getattr(scores, metric))
