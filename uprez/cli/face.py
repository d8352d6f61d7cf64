from dataclasses import replace
from pathlib import Path

import click

from uprez.cli import options, terminal
from uprez_content.library.draft import title_folder
from uprez_content.system.errors import require_extra
from uprez_content.variants.face.codecs import CRF_RANGE, TITLE_CODECS, TITLE_CRF
from uprez_content.variants.face.packager import package_face
from uprez_content.variants.face.recipe import PRESETS, SHORT_SIDE_RANGE


@click.group("face")
def command() -> None:
    """Train a generator on one speaker, and package video for it."""


@command.command("train")
@click.argument("video", type=options.PATH)
@click.option("-o", "--output", metavar="MODEL", required=True, type=options.PATH, help="The model file to write.")
@click.option("--minutes", type=options.POSITIVE, default=5, help="The time budget, with preparation.")
@click.option("--steps", type=click.IntRange(1), help="Train for this many steps, in place of --minutes.")
@click.option("--preset", type=click.Choice(list(PRESETS)), default="default", help="paper keeps Ando's settings.")
@click.option(
    "--size",
    type=click.IntRange(*SHORT_SIDE_RANGE),
    help="The restored picture's short side.  [default: up to 720; paper: 160]",
)
@click.option(
    "--share", type=options.Number(0, 1, min_open=True), default=1, help="Train on this first part of the video."
)
@click.option("--gray", is_flag=True, help="Train for gray streams only.")
@click.option(
    "--landmarks/--no-landmarks", default=True, help="Use dlib's 68 points, which may not be used commercially."
)
@click.option("--dlib/--no-dlib", "find_faces", default=True, help="Without dlib, nothing checks that there is a face.")
@click.option("--threads", type=click.IntRange(1, 256), help="Threads to train with.  [default: all cores]")
@options.overwrite
@options.json_flag
def train(
    video: Path,
    output: Path,
    minutes: float,
    steps: int | None,
    preset: str,
    size: int | None,
    share: float,
    gray: bool,
    landmarks: bool,
    find_faces: bool,
    threads: int | None,
    force: bool,
    as_json: bool,
) -> None:
    """Train a speaker's generator. An interrupted run resumes when you give the same command again."""
    require_extra("torch", "face", "training")
    from uprez_content.variants.face.train.job import train_face

    recipe = PRESETS[preset]
    recipe = replace(
        recipe,
        steps=steps,
        short_side=size or recipe.short_side,
        gray_share=1 if gray else recipe.gray_share,
        landmark=recipe.landmark if landmarks and find_faces else 0,
    )
    with terminal.progress() as progress:
        result = train_face(video, output, recipe, 60 * minutes, share, find_faces, threads, progress, force=force)
    if as_json:
        terminal.print_json(vars(result))
    else:
        print(f"{output}: {result.model_bytes / 1000:.0f} kB after {result.steps} steps. Samples: {result.sheet}")


@command.command("package")
@click.argument("video", type=options.PATH)
@click.option("--model", required=True, type=options.PATH, help="From uprez face train.")
@options.destination
@click.option(
    "--crf",
    type=options.Number(*CRF_RANGE),
    default=TITLE_CRF,
    help="On x264's scale: higher is smaller and coarser.",
)
@click.option("--codec", type=click.Choice(TITLE_CODECS), help="The small stream's codec.  [default: av1]")
@click.option("--gray", is_flag=True, help="Send luma only; the generator restores the colour.")
@options.json_flag
def package(
    video: Path,
    model: Path,
    library: Path,
    name: str | None,
    force: bool,
    crf: float,
    codec: str | None,
    gray: bool,
    as_json: bool,
) -> None:
    """Write LIBRARY/NAME/face. It holds a small stream with audio, and the generator."""
    with terminal.progress() as progress:
        result = package_face(video, model, library, name, crf, gray, force, progress, codec=codec)
    if as_json:
        terminal.print_json(vars(result))
    else:
        rates = f"video at {result.kbps:.1f} kbit/s, {result.stream_kbps:.1f} in all"
        folder = title_folder(library, name, video) / "face"
        print(f"{folder}: {rates}, and a model of {result.model_bytes / 1000:.0f} kB")
