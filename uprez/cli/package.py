from functools import partial
from pathlib import Path

import click

from uprez.cli import options, terminal
from uprez.jobs import Workers
from uprez_content.errors import InputError
from uprez_content.media.probe import probe
from uprez_content.title.ladder import parse_ladder
from uprez_content.title.library import check_replaceable, title_folder
from uprez_content.title.manifest import MANIFEST_NAME, Manifest
from uprez_content.title.packager import PackageSettings, package


@click.command("package")
@click.argument("videos", metavar="VIDEO...", nargs=-1, required=True, type=options.PATH)
@options.destination
@click.option("--ladder", default="144,180,270", help="The rungs' short sides.")
@click.option(
    "--segment", "segment_s", type=options.POSITIVE, default=PackageSettings.segment_s, help="Seconds in a segment."
)
@click.option("--crf", type=options.POSITIVE, help="One CRF for every rung.  [default: 28, 26, 24 from 144p to 270p]")
@click.option("--fps", type=options.POSITIVE, help="The frame rate.  [default: the source's]")
@click.option("--tune", is_flag=True, help="Fine-tune the networks on the title (needs the train extra).")
@click.option("--tune-minutes", type=options.POSITIVE, help="How long to tune; implies --tune.  [default: 5]")
@click.option("--hints/--no-hints", default=True, help="Measure what enhancement gains, for the player's use.")
@options.workers
@options.json_flag
def command(
    videos: tuple[Path, ...],
    library: Path,
    name: str | None,
    ladder: str,
    segment_s: float,
    crf: float | None,
    fps: float | None,
    tune: bool,
    tune_minutes: float | None,
    hints: bool,
    force: bool,
    jobs: int,
    cluster: str | None,
    as_json: bool,
) -> None:
    """Make each video a title: an adaptive HLS ladder in LIBRARY/NAME."""
    workers = Workers(jobs, cluster)
    tune_s = 60 * (tune_minutes or (5 if tune else 0))
    settings = PackageSettings(parse_ladder(ladder), segment_s, crf, hints, tune_s, force, fps)
    names = [video.stem if name is None else name for video in videos]
    if len(set(names)) < len(names):
        raise InputError("two videos would get the same name; package them one at a time, with --name")
    named, here = list(zip(videos, names, strict=True)), workers.stay_here(len(videos))
    for video, title in named if len(named) > 1 or not here else ():  # fail before the long work
        probe(video)
        check_replaceable(title_folder(library, title), force)
    with terminal.progress() as progress:
        if here:
            folders = [package(video, library, title, settings, progress) for video, title in named]
        else:
            tasks = [partial(package, video.absolute(), library.absolute(), title, settings) for video, title in named]
            workers.run(tasks, "Packaging", progress)
            folders = [title_folder(library, title) for title in names]
    titles = []
    for title, folder in zip(names, folders, strict=True):
        manifest = Manifest.from_bytes((folder / MANIFEST_NAME).read_bytes())
        titles.append(
            {"name": title, "folder": str(folder), "frames": manifest.frames, "rungs": list(map(vars, manifest.rungs))}
        )
        if not as_json:
            rungs = ", ".join(f"{rung.name} at {rung.average_bps / 1000:.0f} kbit/s" for rung in manifest.rungs)
            print(f"{folder}: {manifest.duration_s:.1f} s; {rungs}")
    if as_json:
        terminal.print_json({"titles": titles})
