"""Fine-tune built-in models on one title, and keep only those that get better on frames they never saw."""

import logging
import threading
import time
from collections.abc import Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor, wait
from dataclasses import replace
from statistics import fmean
from typing import NamedTuple

import torch

from uprez_content.media.frame import Plane
from uprez_content.media.scale import resize_plane
from uprez_content.networks.catalog import TEXT_MODELS, load_model, scale_for
from uprez_content.networks.file import Model
from uprez_content.networks.train.conversion import to_model, to_network
from uprez_content.networks.train.footage import Pair
from uprez_content.networks.train.patches import MIN_PATCH_SIDE
from uprez_content.networks.train.recipe import Recipe
from uprez_content.networks.train.trainer import train
from uprez_content.quality.pixel import psnr
from uprez_content.system.progress import Progress
from uprez_content.upscale.inference import is_for_text
from uprez_content.upscale.upscaler import Upscaler

TUNED = ("small", "medium", "small-x2", *TEXT_MODELS.values())
"""Each costs the viewer a download, so not all of the family are tuned."""
RECIPE = Recipe(rate=0.01, weight_decay=0, perceptual_from=0.8, augment=False)
POLL_S = 0.2
LEAST_GAIN_DB = 0.02
MOST_JUDGED = 40

logger = logging.getLogger(__name__)


class Shown(NamedTuple):
    """A decoded frame's luma, and its source's."""

    low: Plane
    source: Plane
    text_model: str | None = None
    """If it is a screen."""


def tune_family(
    training: Sequence[Shown], held_out: Sequence[Shown], seconds: float, progress: Progress
) -> list[tuple[Model, float]]:
    """Each model worth shipping, with what it gains over the built-in one.

    They train side by side: networks this small get more from a core each than from sharing all the cores in turn.
    """
    started_s, threads, stop = time.monotonic(), torch.get_num_threads(), threading.Event()
    models = [model for model in map(load_model, TUNED) if _for(model, training) and _for(model, held_out)]
    kinds = {(model.architecture.scale, is_for_text(model)): model for model in models}
    pairs = {kind: [_pair(shown, kind[0]) for shown in _for(model, training)] for kind, model in kinds.items()}
    if not models:
        logger.warning("not tuning: the video is too short or too small, or no rung is small enough to enhance")
        return []

    def check(stage: str, done: float, total: float) -> None:
        if stop.is_set():
            raise CancelledError

    def tune(model: Model) -> tuple[Model, float]:
        torch.set_num_threads(max(1, threads // len(models)))
        own = pairs[model.architecture.scale, is_for_text(model)]
        return _tune(model, own, _for(model, held_out), started_s + seconds, check)

    with ThreadPoolExecutor(len(models)) as pool:
        runs = [pool.submit(tune, model) for model in models]
        try:
            while wait(runs, POLL_S).not_done:
                progress("Tuning", time.monotonic() - started_s, seconds)
        finally:
            stop.set()
            torch.set_num_threads(threads)
    return [(model, gain_db) for model, gain_db in (run.result() for run in runs) if gain_db >= LEAST_GAIN_DB]


def _tune(
    model: Model, pairs: list[Pair], judges: list[Shown], end_s: float, progress: Progress
) -> tuple[Model, float]:
    judged, started_s = judges[:: -(-len(judges) // MOST_JUDGED)], time.monotonic()
    before_db, network = _score_db(model, judged), to_network(model)
    budget_s = max(0.1, end_s - started_s - 2 * (time.monotonic() - started_s))
    # The built-in model's own loss: without it, tuning would gain decibels just by giving up LPIPS and VMAF.
    recipe = replace(RECIPE, seconds=budget_s, **{term: model.notes.get(term, 0) for term in ("perceptual", "detail")})
    steps = train(network, pairs, recipe, progress=progress)
    tuned = to_model(network, model.name, {"tuned_steps": steps})
    gain_db = _score_db(tuned, judged) - before_db
    verdict = "kept" if gain_db >= LEAST_GAIN_DB else "not kept"
    logger.info("tuned %s: %+.2f dB on %d held-out frames, %s", model.name, gain_db, len(judged), verdict)
    return tuned, gain_db


def _for(model: Model, frames: Sequence[Shown]) -> list[Shown]:
    fitting = (shown for shown in frames if min(shown.low.shape) >= MIN_PATCH_SIDE)
    if is_for_text(model):
        return [shown for shown in fitting if shown.text_model == model.name]
    general = (shown for shown in fitting if not shown.text_model)
    return [shown for shown in general if scale_for((shown.low.shape[1], len(shown.low))) == model.architecture.scale]


def _pair(shown: Shown, scale: int) -> Pair:
    height, width = shown.low.shape
    return Pair(shown.low[None], resize_plane(shown.source, (width * scale, height * scale))[None])


def _score_db(model: Model, frames: Sequence[Shown]) -> float:
    upscaler = Upscaler(model)
    return fmean(
        psnr(high, resize_plane(upscaler.upscale(low), (high.shape[1], high.shape[0]))) for low, high, _ in frames
    )
