import json
from pathlib import Path

import click

from uprez.cli import options, terminal
from uprez.lab.paper import reproduce
from uprez.lab.paper_page import QUALITY_HEADER, our_quality, render
from uprez_content.system.atomic import write_bytes


@click.command("paper")
@click.argument("videos", metavar="VIDEO...", nargs=-1, required=True, type=options.PATH)
@click.option(
    "-o",
    "--output",
    "folder",
    type=options.PATH,
    default="uprez-paper",
    help="The folder for the titles and the results.",
)
@click.option("--every", type=click.IntRange(1), default=10, help="Score one frame in this many.")
@options.json_flag
def command(videos: tuple[Path, ...], folder: Path, every: int, as_json: bool) -> None:
    """Run Oishi and Gotoh's Tables 4 to 6 and Figures 10 to 12 on your footage.

    Each video must last 30 s or more, and one should have 60 frames a second. An interrupted run resumes.
    """
    with terminal.progress() as progress:
        results = reproduce(videos, folder / "library", every, progress)
    write_bytes(folder / "paper.json", json.dumps({"version": 1, **results}, indent=1).encode())
    write_bytes(folder / "paper.html", render(results, every))
    if as_json:
        terminal.print_json(results)
    else:
        terminal.print_table(QUALITY_HEADER, our_quality(results["rungs"]))
        print(f"All tables and figures, beside Oishi and Gotoh's: {(folder / 'paper.html').absolute()}")
