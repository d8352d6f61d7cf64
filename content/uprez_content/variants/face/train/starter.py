"""Train the generic generator that every speaker's starts from. `benchmarks/train_shipped.py` runs this."""

from collections.abc import Iterator, Sequence
from fractions import Fraction
from pathlib import Path

import numpy as np
import torch

from uprez_content.media.frame import Frame
from uprez_content.media.picture import is_picture
from uprez_content.media.scale import crop, shrink
from uprez_content.networks.face_architecture import SCALE, FaceArchitecture
from uprez_content.networks.file import Model
from uprez_content.networks.train.clips import picture_clips, video_clips
from uprez_content.networks.train.footage import list_sources, read_even_picture
from uprez_content.networks.train.schedule import Budget, has_bfloat16
from uprez_content.system.atomic import write_bytes
from uprez_content.upscale.face_familiarity import fit_familiarity
from uprez_content.variants.face.recipe import FaceRecipe
from uprez_content.variants.face.train.footage import Sampler, Speaker, received_versions
from uprez_content.variants.face.train.losses import pixel_loss
from uprez_content.variants.face.train.networks import Generator, make_optimizers

SHAPE = FaceArchitecture(48, 48)
RECIPE = FaceRecipe(gray_share=0.05, batch=6, rate=0.01, steps=5000)
CROPS_OF_A_VIDEO_CLIP, KEPT_FRAMES = 4, slice(None, None, -6)


def train_starter(footage: Sequence[Path], output: Path, recipe: FaceRecipe = RECIPE) -> None:
    """By the pixel loss alone, with no map of what stands where. An interrupted run resumes."""
    torch.manual_seed(0)
    high: list[Frame] = []
    lows: list[Frame] = []
    for number, clip in enumerate(_crops(footage)):
        [low] = received_versions([shrink(frame, SHAPE.size) for frame in clip], Fraction(25), [number])
        high += clip[KEPT_FRAMES]
        lows += low[KEPT_FRAMES]
    generator, checkpoint = Generator(SHAPE), output.with_name(f"{output.name}.checkpoint")
    generator.place.requires_grad_(False)
    optimizers = make_optimizers(generator, recipe)
    budget = Budget(0, recipe.steps, checkpoint, generator, optimizers)
    sampler = Sampler(Speaker(SHAPE, high, [lows], {}, {}), recipe, budget.steps)
    for _ in budget:
        batch = sampler.sample()
        with torch.autocast("cpu", enabled=has_bfloat16()):
            loss = pixel_loss(generator(batch), batch.high)
        loss.backward()
        budget.step(optimizers)
    arrays = generator.arrays() | fit_familiarity([frame.y for frame in lows[:: -(-len(lows) // 100)]])
    notes = {"footage": [path.name for path in footage], "steps": budget.steps}
    write_bytes(output, Model(output.name, SHAPE, arrays, notes).to_bytes())
    checkpoint.unlink(missing_ok=True)


def _crops(footage: Sequence[Path]) -> Iterator[list[Frame]]:
    """Short clips, each of one square of a video or a picture."""
    random, side = np.random.default_rng(0), SCALE * SHAPE.width
    for path in list_sources(footage):
        still = is_picture(path)
        for clip in (
            picture_clips(read_even_picture(path), SCALE, random) if still else video_clips(path, SCALE, random)
        ):
            frames = [shrink(frame, clip.size) for frame in clip.frames] if min(clip.size) >= side else []
            for _ in range((1 if still else CROPS_OF_A_VIDEO_CLIP) if frames else 0):
                left, top = (2 * int(random.integers((length - side) // 2 + 1)) for length in clip.size)
                squares = (crop(frame, left, top, side, side) for frame in frames)
                yield [Frame(each.y.copy(), each.u.copy(), each.v.copy()) for each in squares]
