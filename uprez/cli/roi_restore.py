from pathlib import Path

import click

from uprez.cli import options, terminal
from uprez_content.variants.roi.residual import restore


@click.command("roi-restore")
@click.argument("title", metavar="LIBRARY/NAME", type=options.PATH)
@click.argument("residual", required=False, type=options.PATH)
@click.option("-o", "--output", required=True, type=options.PATH, help=".mp4, .mkv or .mov; .y4m is lossless.")
@click.option("--lossless", is_flag=True, help="Fail unless the frames will be exactly the source's.")
@options.overwrite
def command(title: Path, residual: Path | None, output: Path, lossless: bool, force: bool) -> None:
    """Rebuild video for people from an ROI variant and its residual.

    RESIDUAL is needed if it is not in the variant's folder.
    """
    with terminal.progress() as progress:
        frames = restore(title, residual, output, lossless, progress, force=force)
    print(f"{output}: {frames} frames")
