"""Train the shipped weights again, run by run. docs/reference/models.md names the footage, and says what repeats.

VIDEOS holds the clips, at any depth. PICTURES holds the folders CID22, CLIC, Kodak, T91 and Wallpapers, and nothing
else. With no MODELS, all are made. A run whose file is in the output folder is not made again.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import click
import torch

from uprez.cli import options, terminal
from uprez_content.networks.catalog import BUILT_IN, RETIRED, load_model
from uprez_content.networks.file import SUFFIX, Model
from uprez_content.networks.train.footage import list_sources
from uprez_content.networks.train.job import train_model
from uprez_content.networks.train.recipe import Recipe
from uprez_content.variants.face.train.starter import RECIPE as STARTER_RECIPE
from uprez_content.variants.face.train.starter import train_starter

# The order counts, since patches are drawn by position. A dot stands for the whole of PICTURES.
USUAL = (
    "dog_lawn.mp4 elephants_dream_432p.mp4 factory_robot.mp4 ferris_wheel_night.mp4 flower.mp4 forest_children.mp4 "
    "game_minecraft.mp4 park_athletes.mp4 pingpong.mp4 sam2_cups.mp4 skatepark.mp4 woman_bathrobe.mp4 "
    "udacity_white_right.mp4 intel_cars.mp4 speaker_b_360p.mp4 speaker_c_512.mp4 ."
)
PICTURES_TWICE = f"{USUAL} ."
FOR_FSRCNN = (
    "elephants_dream_432p.mp4 flower.mp4 sam2_cups.mp4 Kodak T91 "
    "udacity_white_right.mp4 intel_cars.mp4 opencv_vtest.avi speaker_b_360p.mp4 speaker_c_512.mp4"
)
FOR_STARTER = (
    "dog_lawn.mp4 factory_robot.mp4 forest_children.mp4 park_athletes.mp4 pingpong.mp4 sam2_cups.mp4 skatepark.mp4 "
    "woman_bathrobe.mp4 CID22 CLIC Kodak"
)
FOR_TEXT = "terminal.mp4 chalkboard.mp4 speaker_b_360p.mp4 speaker_c_512.mp4"
STARTER = "starter"
"""The generic generator that every speaker's starts from."""
TRIAL_STEPS = 2


@dataclass(frozen=True)
class Run:
    recipe: Recipe
    after: str | None = None
    """The run, or the retired model, whose weights it starts from."""
    shape: str | None = None
    """The shipped model whose architecture it takes. By default it keeps that of `after`."""
    footage: str = USUAL
    as_titles: bool = False
    drawings: int = 120
    screens: int = 0


def _recipe(steps: int, rate: float, detail: float = 0, lpips: float = 0, temporal: float = 0) -> Recipe:
    return Recipe(steps=steps, rate=rate, detail=detail, perceptual=lpips, temporal=temporal)


def _finish(recipe: Recipe, after: str) -> Run:
    return Run(recipe, after, footage=PICTURES_TWICE, as_titles=True)


def _for_text(steps: int, after: str | None, shape: str) -> Run:
    """Letters are not flipped, since a network should know which way they face."""
    return Run(Recipe(steps=steps, rate=0.01, augment=False), after, shape, FOR_TEXT, drawings=0, screens=400)


RUNS = {
    "base": Run(_recipe(9000, 0.03), shape="small"),
    "nano": Run(_recipe(2000, 0.03), "base", "nano"),
    "small-1": Run(_recipe(9000, 0.02), "base", footage=PICTURES_TWICE),
    "small": _finish(_recipe(16000, 0.015, detail=0.2), "small-1"),
    "medium-1": Run(_recipe(6500, 0.02), "base", "medium", PICTURES_TWICE),
    "medium": _finish(_recipe(14000, 0.015, detail=0.2), "medium-1"),
    "large-1": Run(_recipe(700, 0.005, detail=0.2, lpips=2, temporal=0.5), "0.1/large"),
    "large-2": _finish(_recipe(3000, 0.01, detail=0.2), "large-1"),
    "large": _finish(_recipe(500, 0.003, detail=0.2, lpips=1, temporal=0.3), "large-2"),
    "nano-x2": Run(_recipe(3000, 0.03), shape="nano-x2", as_titles=True),
    "medium-x2-1": Run(_recipe(4500, 0.02, detail=0.4), "base", "medium-x2", as_titles=True),
    "medium-x2": _finish(_recipe(12000, 0.015, detail=0.3), "medium-x2-1"),
    "small-x2-1": Run(_recipe(2200, 0.02, detail=0.4), "medium-x2-1", "small-x2", as_titles=True),
    "small-x2": _finish(_recipe(10000, 0.015, detail=0.4), "small-x2-1"),
    "large-x2-1": Run(_recipe(1800, 0.01, detail=0.4, lpips=2, temporal=0.5), "0.1/large", "large-x2", as_titles=True),
    "large-x2-2": _finish(_recipe(7000, 0.01, detail=0.2), "large-x2-1"),
    "large-x2": _finish(_recipe(700, 0.003, detail=0.3, lpips=1.5, temporal=0.3), "large-x2-2"),
    "text": _for_text(20000, None, "text"),
    "text-x2": _for_text(12000, "medium-x2", "text-x2"),
    "fsrcnn": Run(_recipe(5541, 0.02), shape="fsrcnn", footage=FOR_FSRCNN, drawings=0),
}


def runs_for(name: str | None) -> Iterator[str]:
    """Those that lead to a model, from the first to its own."""
    if name in RUNS:
        yield from runs_for(RUNS[name].after)
    if name and name not in RETIRED:
        yield name


def _located(name: str, videos: Path, pictures: Path) -> Path:
    found = min(videos.rglob(name), default=None) if Path(name).suffix else pictures / name
    if found is None or not found.exists():
        raise click.ClickException(f"{videos if found is None else pictures} has no {name}")
    return found


def _train(name: str, footage: Sequence[Path], folder: Path, is_trial: bool) -> None:
    output = folder / f"{name}{SUFFIX}"
    if name == STARTER:
        train_starter(footage, output, replace(STARTER_RECIPE, steps=TRIAL_STEPS) if is_trial else STARTER_RECIPE)
        return
    run = RUNS[name]
    if is_trial:
        run = replace(run, recipe=replace(run.recipe, steps=TRIAL_STEPS), drawings=min(1, run.drawings))
        run = replace(run, screens=min(1, run.screens))
    earlier: Model | None = None
    if run.after:
        earlier = load_model(run.after if run.after in RETIRED else str(folder / f"{run.after}{SUFFIX}"))
    start = load_model(run.shape).sr_architecture if run.shape else earlier
    assert start
    with terminal.progress() as progress:
        train_model(
            footage,
            output,
            start,
            run.recipe,
            progress=progress,
            warm_start=earlier if run.shape else None,
            drawings=run.drawings,
            as_titles=run.as_titles,
            screens=run.screens,
            cache=folder / "pairs",
        )


@click.command(help=__doc__)
@click.argument("videos", type=options.PATH)
@click.argument("pictures", type=options.PATH)
@click.argument("models", nargs=-1, type=click.Choice([*BUILT_IN, STARTER]))
@click.option("-o", "--output", required=True, type=options.PATH, help="The folder for the weights.")
@click.option("--trial", is_flag=True, help="Only try each run: two steps on one picture, written to OUTPUT/trial.")
def main(videos: Path, pictures: Path, models: tuple[str, ...], output: Path, trial: bool) -> None:
    names = [name for model in models or (*BUILT_IN, STARTER) for name in runs_for(model)]
    wanted = {name: FOR_STARTER if name == STARTER else RUNS[name].footage for name in names}
    footage = {name: [_located(each, videos, pictures) for each in text.split()] for name, text in wanted.items()}
    folder = output / "trial" if trial else output
    folder.mkdir(parents=True, exist_ok=True)
    torch.set_num_threads(1)  # sums then keep their order
    for name, paths in footage.items():
        if not (folder / f"{name}{SUFFIX}").exists():
            _train(name, list_sources([pictures])[:1] if trial else paths, folder, trial)
        print(folder / f"{name}{SUFFIX}")


if __name__ == "__main__":
    main()
