from dataclasses import asdict
from pathlib import Path
from typing import Any

import click

from uprez.cli import options, terminal
from uprez_player.save.saving import SaveSettings, save
from uprez_player.save.selection import CODEC_PREFIXES


@click.command("save")
@click.argument("url")
@click.option("-o", "--output", "library", metavar="FOLDER", required=True, type=options.PATH, help="A library.")
@click.option(
    "--rung",
    "rungs",
    multiple=True,
    metavar="WHICH",
    help="lowest, highest, a side such as 180, or a rung's name. It may be repeated.  [default: all]",
)
@click.option("--codec", type=click.Choice(list(CODEC_PREFIXES)), help="Only this codec's rungs.")
@click.option("--name", help="The name of the title or the course.  [default: its own]")
@options.private
@click.option("--force", is_flag=True, help="Replace a title of that name that came from elsewhere.")
@click.option("--dry-run", is_flag=True, help="Give the size, and save nothing.")
@options.json_flag
def command(url: str, library: Path, as_json: bool, **settings: Any) -> None:
    """Save the title or the course at URL, as a library that `uprez serve` can give out with no other link.

    Run it again to go on after an interruption, or to fetch what is new.
    """
    with terminal.progress() as progress:
        titles = save(url, library, SaveSettings(**settings), progress)
    if as_json:
        terminal.print_json({"titles": list(map(asdict, titles))})
    else:
        for each in (each for each in titles if not each.error):
            print(f"{library / each.name}: {each.status}, {each.size_bytes / 1e6:.1f} MB", *each.rungs, sep=", ")
    if any(each.error for each in titles):
        raise click.exceptions.Exit(1)
