import re
from dataclasses import replace
from pathlib import Path

import click

from uprez.cli import options, terminal
from uprez_content.networks.catalog import load_model
from uprez_content.networks.sr_architecture import FSRCNN, Architecture
from uprez_content.networks.train.recipe import Recipe
from uprez_content.system.errors import InputError, require_extra


def _architecture(network: str, scale: int) -> Architecture:
    if scale == 1 and not re.search(r"\df", network):
        raise InputError("a network of --scale 1 must work on 2x2 blocks, as --network 32x6fp does")
    if network == "fsrcnn":
        return replace(FSRCNN, scale=scale)
    match = re.fullmatch(r"(\d+)x(\d+)(f?)(p?)", network)
    if not match:
        raise InputError(f"--network {network!r} is neither fsrcnn nor CHANNELSxDEPTH, such as 32x4")
    fold, last_kernel = 2 if match[3] else 1, 1 if match[4] else 3
    return Architecture("compact", scale, int(match[1]), int(match[2]), fold, last_kernel=last_kernel)


@click.command("train")
@click.argument("footage", nargs=-1, required=True, type=options.PATH)
@click.option("-o", "--output", required=True, type=options.PATH, help="The model file to write.")
@click.option(
    "--network", default="fsrcnn", help="fsrcnn, or CHANNELSxDEPTH[f][p]: f works on 2x2 blocks, p ends in a 1x1 layer."
)
@click.option("--scale", type=click.Choice([1, 2, 4]), default=4, help="How many times it enlarges. 1 needs f.")
@click.option("--from", "start", metavar="MODEL", help="Go on from this model, in place of --network and --scale.")
@click.option("--warm-start", metavar="MODEL", help="Take the layers of this model, of another size or scale.")
@click.option("--minutes", type=options.POSITIVE, default=10, help="How long to train.")
@click.option("--steps", type=click.IntRange(1), help="Train for this many steps, in place of --minutes.")
@click.option("--rate", type=options.POSITIVE, default=Recipe.rate, help="The learning rate.")
@click.option("--perceptual", type=options.Number(0), default=0, help="The weight of LPIPS in the loss.")
@click.option("--temporal", type=options.Number(0), default=0, help="The weight of flicker in the loss.")
@click.option("--detail", type=options.Number(0), default=0, help="The weight of lost detail in the loss.")
@click.option(
    "--drawings", type=click.IntRange(0, 10_000), default=0, help="Add this many pictures of text and line art."
)
@click.option("--as-titles", is_flag=True, help="Use the videos a second time, coded as `package` codes AV1.")
@click.option(
    "--screens", type=click.IntRange(0, 10_000), default=0, help="Add this many drawn screens, and code all as lessons."
)
@click.option("--cache", type=options.PATH, help="A folder that keeps the prepared footage for later runs.")
@click.option("--clean", is_flag=True, help="Shrink the footage but do not encode it, as for still pictures.")
@click.option("--threads", type=click.IntRange(1, 256), help="Threads to train with.  [default: all cores]")
def command(
    footage: tuple[Path, ...],
    output: Path,
    network: str,
    scale: int,
    start: str | None,
    warm_start: str | None,
    minutes: float,
    steps: int | None,
    rate: float,
    perceptual: float,
    temporal: float,
    detail: float,
    drawings: int,
    as_titles: bool,
    screens: int,
    cache: Path | None,
    clean: bool,
    threads: int | None,
) -> None:
    """Train a network on videos, pictures or folders of them.

    An interrupted run resumes when you give the same command again.
    """
    if start and warm_start:
        raise InputError("give --from or --warm-start, not both")
    require_extra("torch", "train", "training")
    from uprez_content.networks.train.job import train_model

    recipe = Recipe(
        minutes * 60, steps, rate, perceptual=perceptual, temporal=temporal, detail=detail, augment=not screens
    )
    origin = load_model(start) if start else _architecture(network, scale)
    donor = load_model(warm_start) if warm_start else None
    with terminal.progress() as progress:
        model = train_model(
            footage,
            output,
            origin,
            recipe,
            clean,
            threads,
            progress,
            warm_start=donor,
            drawings=drawings,
            as_titles=as_titles,
            screens=screens,
            cache=cache,
        )
    print(f"Wrote {output} after {model.notes['steps']} steps. Use it with --model.")
