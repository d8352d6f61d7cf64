"""Train a speaker's generator within a time budget."""

import logging
import time
from collections.abc import Callable
from dataclasses import asdict, dataclass
from pathlib import Path

import numpy as np
import torch
from torch import nn

from uprez_content.media.picture import write_picture
from uprez_content.media.scale import enlarged
from uprez_content.networks.face_architecture import SCALE
from uprez_content.networks.file import Model, check_model_output
from uprez_content.networks.train.schedule import Budget, has_bfloat16
from uprez_content.system.atomic import refuse_overwrite, write_bytes
from uprez_content.system.errors import UprezError
from uprez_content.system.progress import Progress, silent
from uprez_content.system.validation import check_integer, check_number
from uprez_content.upscale.face_familiarity import fit_familiarity
from uprez_content.upscale.face_restorer import FaceRestorer
from uprez_content.variants.face.landmarks import Landmarker
from uprez_content.variants.face.recipe import FaceRecipe
from uprez_content.variants.face.train.footage import Sampler, Speaker, load_speaker
from uprez_content.variants.face.train.landmark_net import LandmarkNet
from uprez_content.variants.face.train.losses import Losses
from uprez_content.variants.face.train.networks import make_discriminator, make_optimizers, starting_generator

LANDMARK_STEPS_A_MINUTE, LANDMARK_STEPS = 60, (60, 300)
LOOK_EVERY_STEPS = 25
"""While no face has been found in the generator's output, dlib looks again this often."""
SHEET_FRAMES = 4
CLOSING_S = 1.0

logger = logging.getLogger(__name__)

Observer = Callable[[int, float, Callable[[], Model]], None]
"""Called after each step with its number, the seconds spent, and a way to get the model as it stands."""


@dataclass(frozen=True)
class FaceTraining:
    steps: int
    seconds: float
    model_bytes: int
    landmarks_from_step: int | None
    sheet: str


def train_face(
    video: Path,
    output: Path,
    recipe: FaceRecipe,
    seconds: float,
    share: float = 1.0,
    find_faces: bool = True,
    threads: int | None = None,
    progress: Progress = silent,
    observer: Observer | None = None,
    *,
    force: bool = False,
) -> FaceTraining:
    """On the first `share` of the video. An interrupted run resumes from a checkpoint beside `output`."""
    started_s = time.monotonic()
    check_number("the seconds of training", seconds, above=0)
    check_number("share", share, above=0, most=1)
    check_integer("threads", threads, 1, optional=True)
    refuse_overwrite(output, video)
    check_model_output(output)
    if threads:
        torch.set_num_threads(threads)
    torch.manual_seed(0)
    landmarker = Landmarker(with_points=bool(recipe.landmark)) if find_faces else None
    speaker = load_speaker(video, recipe, landmarker, share, progress)
    generator, discriminator, landmarks = starting_generator(speaker.architecture), make_discriminator(), LandmarkNet()
    optimizers = make_optimizers(generator, recipe)
    critic = torch.optim.Adam(discriminator.parameters(), 0.0002, betas=(0.5, 0.999))
    checkpoint, sheet = (output.with_name(f"{output.name}.{end}") for end in ("checkpoint", "samples.png"))
    parts = nn.ModuleList([generator, discriminator, landmarks])
    budget = Budget(
        seconds - CLOSING_S, recipe.steps, checkpoint, parts, [*optimizers, critic], time.monotonic() - started_s
    )
    if speaker.points and budget.steps == 0:
        progress("Fitting landmarks", 0, 1)
        error = landmarks.fit(speaker, int(np.clip(LANDMARK_STEPS_A_MINUTE * seconds / 60, *LANDMARK_STEPS)))
        logger.info("the landmark network is %.1f pixels from dlib", error)
    landmarks.requires_grad_(False)
    familiarity = fit_familiarity([frame.y for frame in speaker.low[len(speaker.low) // 2]])

    def snapshot() -> Model:
        return Model(
            output.name,
            speaker.architecture,
            generator.arrays() | familiarity,
            asdict(recipe) | {"steps": budget.steps},
        )

    sampler, losses, found_at = Sampler(speaker, recipe, budget.steps), Losses(recipe, discriminator, landmarks), None
    for done in budget:
        progress("Training", done, 1)
        if landmarker and speaker.points and found_at is None and budget.steps % LOOK_EVERY_STEPS == 0:
            low = speaker.low[0][next(iter(speaker.boxes))]
            found_at = budget.steps if landmarker.find(FaceRestorer(snapshot()).generate(low).y) else None
        batch = sampler.sample()
        with torch.autocast("cpu", enabled=has_bfloat16()):
            made = generator(batch)
            loss = torch.stack(list(losses.generator(made, batch, found_at is not None).values())).sum()
            critic_loss = losses.discriminator(made, batch) if recipe.adversarial else None
        if not loss.isfinite():
            raise UprezError("training diverged")
        loss.backward(inputs=[parameter for parameter in generator.parameters() if parameter.requires_grad])
        budget.step(optimizers, constant_rate=recipe.paper)
        if critic_loss is not None:
            critic_loss.backward()
            budget.step([critic], constant_rate=True)
        if budget.just_saved:
            _write_sheet(sheet, snapshot(), speaker, force)
        if observer:
            observer(budget.steps + 1, budget.seconds, snapshot)
    data = snapshot().to_bytes()
    write_bytes(output, data)
    _write_sheet(sheet, snapshot(), speaker, force)
    checkpoint.unlink(missing_ok=True)
    return FaceTraining(budget.steps, round(time.monotonic() - started_s, 1), len(data), found_at, str(sheet))


def _write_sheet(path: Path, model: Model, speaker: Speaker, force: bool) -> None:
    """Rows: bicubic, the generator, the source."""
    restorer = FaceRestorer(model)
    columns = []
    for index in np.linspace(0, len(speaker.high) - 1, SHEET_FRAMES).astype(int):
        low = speaker.low[len(speaker.low) // 2][index]
        frames = enlarged(low, SCALE), restorer.generate(low), speaker.high[index]
        columns.append(np.vstack([frame.to_rgb() for frame in frames]))
    write_picture(path, np.hstack(columns), force=force)
