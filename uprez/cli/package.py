import contextlib
import logging
import re
import threading
from dataclasses import asdict, replace
from functools import partial
from pathlib import Path
from typing import Any, Literal

import click

from uprez.cli import options, terminal
from uprez_content.codecs.table import EFFORTS
from uprez_content.encode.ladder import DEFAULT_LADDER, parse_ladder
from uprez_content.library.index import enclosing_library
from uprez_content.library.library import Library
from uprez_content.library.names import look
from uprez_content.packaging.folder import FolderJob
from uprez_content.packaging.packager import destination, package, prepare, to_be_captioned
from uprez_content.packaging.settings import FPS_RANGE, SEGMENT_RANGE_S, PackageSettings
from uprez_content.system.errors import InputError
from uprez_content.system.workers import Workers
from uprez_content.title.chapters import chapters_from_bytes
from uprez_content.title.manifest import MANIFEST_NAME, MASTER_NAME, Manifest, RungInfo, mb_per_hour
from uprez_content.title.playlists import AUTOMATIC_CHARACTERISTIC
from uprez_server.link.trace import parse_rate

DEFAULT_TUNE_MINUTES = 5

logger = logging.getLogger(__name__)


@click.command("package", cls=options.ManyValues)
@click.argument("videos", metavar="VIDEO...|FOLDER", nargs=-1, required=True, type=options.PATH)
@options.destination
@click.option(
    "--ladder", help="The rungs' short sides, or auto to choose rates and sizes by measuring.  [default: 144,180,270]"
)
@click.option("--rates", help="One rung for each total rate, such as 60k,150k,400k, at the size that looks best.")
@click.option(
    "--codec",
    help="h264, av1 or av1,h264.  [default: h264; av1 with --rates; av1 and a few h264 rungs with --ladder auto]",
)
@click.option("--effort", type=click.Choice(EFFORTS), default=PackageSettings.effort, help="More time, fewer bits.")
@click.option(
    "--segment",
    "segment_s",
    type=float,
    help="Seconds in a segment, from {} to {}.  [default: 4, or by shots in a measured ladder]".format(
        *SEGMENT_RANGE_S
    ),
)
@click.option(
    "--crf",
    type=float,
    help="One CRF for every rung, from 1 to 51, or to 70 with --codec av1.  [default: 28, 26, 24 from 144p to 270p]",
)
@click.option(
    "--fps",
    type=float,
    help="The frame rate, from {} to {}.  [default: the source's, halved from 48 up in a measured ladder]".format(
        *FPS_RANGE
    ),
)
@options.deinterlace
@click.option("--audio", metavar="TRACK", help="The audio track, by language or by number from 1.")
@click.option("--subtitles", metavar="FILE...", multiple=True, type=options.PATH, help="SRT, VTT or ASS files to add.")
@click.option("--sidecars/--no-sidecars", default=True, help="Take the subtitle files that are named after a video.")
@click.option("--subtitle-encoding", metavar="NAME", help="Their encoding, such as cp1251.  [default: detected]")
@options.captions
@click.option("--tune", is_flag=True, help="Fine-tune the networks on the title (needs the train extra).")
@click.option("--tune-minutes", type=options.POSITIVE, help="How long to tune; implies --tune.  [default: 5]")
@click.option("--hints/--no-hints", default=True, help="Measure what enhancement gains, for the player's use.")
@options.private
@click.option("--watch", is_flag=True, help="With a folder: go on packaging what is dropped into it, until Ctrl-C.")
@options.workers
@options.json_flag
def command(
    videos: tuple[Path, ...],
    library: Path,
    name: str | None,
    ladder: str | None,
    rates: str | None,
    segment_s: float | None,
    subtitles: tuple[Path, ...],
    tune: bool,
    tune_minutes: float | None,
    watch: bool,
    jobs: int,
    cluster: str | None,
    as_json: bool,
    **fields: Any,
) -> None:
    """Make each video or audio file a title: an adaptive HLS ladder in LIBRARY/NAME. NAME may be COLLECTION/NAME.

    A folder's subfolders become collections, and the videos that are done already are skipped.
    """
    workers = Workers(jobs, cluster)
    if Path(fields["captions_model"]).is_dir():
        fields["captions_model"] = Path(fields["captions_model"]).absolute()
    if ladder is not None and rates is not None:
        raise InputError("--rates chooses the rungs' sizes itself, so it cannot go with --ladder")
    if subtitles and len(videos) > 1:
        raise InputError("subtitle files belong to one video; package the videos one at a time")
    settings = PackageSettings(
        _parse_ladder(ladder),
        PackageSettings.segment_s if segment_s is None else segment_s,
        rates=() if rates is None else [parse_rate(rate) for rate in re.split("[,;]", rates.strip(",; "))],
        subtitles=[path.absolute() for path in subtitles],
        tune_s=60 * (tune_minutes or (DEFAULT_TUNE_MINUTES if tune else 0)),
        **fields,
    )
    if watch or any(video.is_dir() for video in videos):
        if len(videos) > 1 or not videos[0].is_dir():
            raise InputError("--watch takes one folder" if watch else "give one folder, or else only files")
        if name is not None or subtitles:
            raise InputError("--name and --subtitles belong to one video, and not to a folder")
        root, collection = enclosing_library(library)
        _package_folder(FolderJob(videos[0], Library(root), settings, workers, collection), watch, as_json)
        return
    places = [destination(video, library, name, settings) for video in videos]
    owner, names = places[0][0], [title for _, title in places]
    library = owner.root
    if len(set(map(look, names))) < len(names):
        raise InputError("two videos would get the same name; package them one at a time, with --name")
    named, here = list(zip(videos, names, strict=True)), len(videos) == 1 or workers.stay_here(len(videos))
    for video, title in named if len(named) > 1 else ():  # fail before the long work
        if not to_be_captioned(video, owner, title, settings):
            prepare(video, owner, title, settings)
    with terminal.progress() as progress:
        if here:
            folders = [
                package(video, library, title, settings, progress, jobs=jobs, cluster=cluster) for video, title in named
            ]
        else:
            tasks = [partial(package, video.absolute(), library.absolute(), title, settings) for video, title in named]
            workers.run(tasks, "Packaging", progress, [video.name for video in videos])
            folders = list(map(owner.folder, names))
            owner.announce_change()  # which other machines' workers cannot do for this one's copies
    titles = [_report(folder, as_json) for folder in folders]
    if as_json:
        terminal.print_json({"titles": titles})


def _package_folder(job: FolderJob, watch: bool, as_json: bool) -> None:
    results: dict[str, list[Any]] = {"titles": [], "skipped": [], "failed": [], "gone": []}
    if watch:
        logger.info("watching %s, until Ctrl-C", job.folder)
    with terminal.progress() as progress, contextlib.suppress(*[KeyboardInterrupt] * watch):
        job = replace(job, progress=progress, on_gone=results["gone"].extend)
        for outcome in job.watch(threading.Event()) if watch else job.run():
            if outcome.status == "failed":
                logger.warning("not packaged: %s", outcome.error)
                results["failed"].append({"video": str(outcome.video), "error": outcome.error})
            elif outcome.status == "skipped" or outcome.folder is None:
                results["skipped"].append(str(outcome.video))
            else:
                results["titles"].append(_report(outcome.folder, as_json))
    done, skipped, failed, _ = map(len, results.values())
    if as_json:
        terminal.print_json(results)
    else:
        print(f"{done} packaged, {skipped} done already (--force packages them again), {failed} failed")
    if failed and not watch:
        raise InputError(f"{failed} of {done + skipped + failed} videos could not be packaged")


def _parse_ladder(text: str | None) -> list[int] | Literal["auto"]:
    if text is None:
        return list(DEFAULT_LADDER)
    return "auto" if text.strip().lower() == "auto" else parse_ladder(text)


def _report(folder: Path, as_json: bool) -> dict[str, Any]:
    manifest = Manifest.from_bytes((folder / MANIFEST_NAME).read_bytes())
    chapters = chapters_from_bytes((folder / manifest.chapters.uri).read_bytes()) if manifest.chapters else []
    if not as_json:
        notes = [f"{len(chapters)} chapter{'s' * (len(chapters) > 1)}"] * bool(chapters)
        notes += ["automatic captions"] * (AUTOMATIC_CHARACTERISTIC.encode() in (folder / MASTER_NAME).read_bytes())
        notes += ["no audio"] * (not manifest.has_audio)
        noted = f" ({', '.join(notes)})" if notes else ""
        print(f"{folder}: {manifest.duration_s:.1f} s{noted}{_describe(manifest)}", flush=True)
    streams = {"rungs": list(map(_rung_json, manifest.rungs)), "audio": list(map(asdict, manifest.audio))}
    title = {"name": folder.name, "folder": str(folder), "frames": manifest.frames, "fps": manifest.fps}
    return {**title, **streams, "chapters": [chapter._asdict() for chapter in chapters]}


def _rung_json(rung: RungInfo) -> dict[str, Any]:
    fields = asdict(rung)
    measured = fields.pop("measured") or {}
    return {**fields, **measured}


def _describe(manifest: Manifest) -> str:
    if not any(rung.measured for rung in manifest.rungs):
        streams = manifest.rungs or manifest.audio
        return "; " + ", ".join(
            f"{each.name} at {each.average_bps / 1000:.0f} kbit/s ({mb_per_hour(each.average_bps):.0f} MB an hour)"
            for each in streams
        )
    width = max(len(rung.name) for rung in manifest.rungs)
    lines = [
        f"  {rung.name:{width}} {rung.width:>4}x{rung.height:<4} {rung.average_bps / 1000:5.0f} kbit/s"
        f" {mb_per_hour(rung.average_bps):5.1f} MB an hour"
        f"  CRF {measured.crf:4.1f}  VMAF-NEG {measured.vmaf_neg:4.1f}  XPSNR {measured.xpsnr:4.1f} "
        + (f"with {measured.model}" if measured.model else "as it is")
        for rung in manifest.rungs
        if (measured := rung.measured)
    ]
    return "\n".join([f" at {manifest.fps:.4g} frames a second", *lines])
