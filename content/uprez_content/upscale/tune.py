"""Fine-tune built-in models on one title, and keep only those that get better on frames they never saw."""

import logging
import threading
import time
from collections.abc import Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor, wait
from dataclasses import replace
from statistics import fmean

import torch

from uprez_content.media.frame import Plane
from uprez_content.media.scale import resize_plane
from uprez_content.networks.catalog import load_model, scale_for
from uprez_content.networks.file import Model
from uprez_content.networks.train.conversion import to_model, to_network
from uprez_content.networks.train.footage import Pair
from uprez_content.networks.train.patches import MIN_PATCH_SIDE
from uprez_content.networks.train.recipe import Recipe
from uprez_content.networks.train.trainer import train
from uprez_content.quality.pixel import psnr
from uprez_content.system.progress import Progress
from uprez_content.upscale.upscaler import Upscaler

TUNED = ("small", "medium", "small-x2")
"""Each costs the viewer a download, so not all of the family are tuned."""
RECIPE = Recipe(rate=0.01, weight_decay=0, perceptual_from=0.8, augment=False)
POLL_S = 0.2
LEAST_GAIN_DB = 0.02
MOST_JUDGED = 40

Shown = tuple[Plane, Plane]
"""A decoded frame's luma and its source's."""

logger = logging.getLogger(__name__)


def tune_family(
    training: Sequence[Shown], held_out: Sequence[Shown], seconds: float, progress: Progress
) -> list[tuple[Model, float]]:
    """Each model worth shipping, with what it gains over the built-in one.

    They train side by side: networks this small get more from a core each than from sharing all the cores in turn.
    """
    started_s, threads, stop = time.monotonic(), torch.get_num_threads(), threading.Event()
    pairs = {scale: [_pair(*shown, scale) for shown in _at_scale(training, scale)] for scale in (2, 4)}
    judges = {scale: _at_scale(held_out, scale) for scale in (2, 4)}
    models = [m for m in map(load_model, TUNED) if pairs[m.architecture.scale] and judges[m.architecture.scale]]
    if not models:
        logger.warning("not tuning: the video is too short or too small, or no rung is small enough to enhance")
        return []

    def check(stage: str, done: float, total: float) -> None:
        if stop.is_set():
            raise CancelledError

    def tune(model: Model) -> tuple[Model, float]:
        torch.set_num_threads(max(1, threads // len(models)))
        scale = model.architecture.scale
        return _tune(model, pairs[scale], judges[scale], started_s + seconds, check)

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


def _at_scale(frames: Sequence[Shown], scale: int) -> list[Shown]:
    fitting = (shown for shown in frames if min(shown[0].shape) >= MIN_PATCH_SIDE)
    return [shown for shown in fitting if scale_for((shown[0].shape[1], shown[0].shape[0])) == scale]


def _pair(low: Plane, source: Plane, scale: int) -> Pair:
    return Pair(low[None], resize_plane(source, (low.shape[1] * scale, low.shape[0] * scale))[None])


def _score_db(model: Model, frames: Sequence[Shown]) -> float:
    upscaler = Upscaler(model)
    return fmean(
        psnr(high, resize_plane(upscaler.upscale(low), (high.shape[1], high.shape[0]))) for low, high in frames
    )
