"""Fine-tune built-in models on one title, and keep only those that get better on frames they never saw."""

import logging
import time
from collections.abc import Iterator, Sequence
from statistics import fmean

from uprez_content.media.frame import Plane
from uprez_content.media.scale import resize_plane
from uprez_content.progress import Progress
from uprez_content.quality.pixel import psnr
from uprez_content.sr.catalog import load_model, scale_for
from uprez_content.sr.model import Model
from uprez_content.sr.train.export import to_model, to_network
from uprez_content.sr.train.footage import Pair
from uprez_content.sr.train.patches import PATCH_SIDE
from uprez_content.sr.train.recipe import Recipe
from uprez_content.sr.train.trainer import train
from uprez_content.sr.upscaler import Upscaler

TIME_SHARES = {"small": 0.3, "medium": 0.7, "small-x2": 0.4}
"""The models that are tuned. Each costs the viewer a download, so not all of the family are."""
RATE = 0.006
PERCEPTUAL = 2.0
"""As the built-in models have: without it, tuning would gain decibels just by giving up their LPIPS."""
LEAST_GAIN_DB = 0.02
MOST_JUDGED = 40

Shown = tuple[Plane, Plane]
"""A decoded frame's luma and its source's."""

logger = logging.getLogger(__name__)


def tune_family(
    training: Sequence[Shown], held_out: Sequence[Shown], seconds: float, progress: Progress
) -> Iterator[tuple[Model, float]]:
    """Yields each model worth shipping, with what it gains over the built-in one."""
    end_s = time.monotonic() + seconds
    pairs = {scale: [_pair(*shown, scale) for shown in _at_scale(training, scale)] for scale in (2, 4)}
    judges = {scale: _at_scale(held_out, scale) for scale in (2, 4)}
    models = [load_model(name) for name in TIME_SHARES]
    models = [model for model in models if pairs[model.architecture.scale] and judges[model.architecture.scale]]
    if not models:
        logger.warning("not tuning: the video is too short or too small, or no rung is small enough to enhance")
    for position, model in enumerate(models):
        scale = model.architecture.scale
        judged = judges[scale][:: -(-len(judges[scale]) // MOST_JUDGED)]
        started_s = time.monotonic()
        before_db = _score_db(model, judged)
        share = TIME_SHARES[model.name] / sum(TIME_SHARES[later.name] for later in models[position:])
        budget_s = max(0.1, share * (end_s - started_s) - 2 * (time.monotonic() - started_s))
        network = to_network(model)
        recipe = Recipe(budget_s, rate=RATE, weight_decay=0, perceptual=PERCEPTUAL, augment=False)
        steps = train(network, pairs[scale], recipe, progress=_renamed(progress, f"Tuning {model.name}"))
        tuned = to_model(network, model.name, {"tuned_steps": steps})
        gain_db = _score_db(tuned, judged) - before_db
        verdict = "kept" if gain_db >= LEAST_GAIN_DB else "not kept"
        logger.info("tuned %s: %+.2f dB on %d held-out frames, %s", model.name, gain_db, len(judged), verdict)
        if gain_db >= LEAST_GAIN_DB:
            yield tuned, gain_db


def _renamed(progress: Progress, stage: str) -> Progress:
    return lambda _, done, total: progress(stage, done, total)


def _at_scale(frames: Sequence[Shown], scale: int) -> list[Shown]:
    fitting = (shown for shown in frames if min(shown[0].shape) >= PATCH_SIDE)
    return [shown for shown in fitting if scale_for((shown[0].shape[1], shown[0].shape[0])) == scale]


def _pair(low: Plane, source: Plane, scale: int) -> Pair:
    return Pair(low[None], resize_plane(source, (low.shape[1] * scale, low.shape[0] * scale))[None])


def _score_db(model: Model, frames: Sequence[Shown]) -> float:
    upscaler = Upscaler(model)
    return fmean(
        psnr(high, resize_plane(upscaler.upscale(low), (high.shape[1], high.shape[0]))) for low, high in frames
    )
