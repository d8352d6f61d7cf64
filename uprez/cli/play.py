from dataclasses import fields
from typing import Any

import click

from uprez.cli import options, terminal
from uprez_content.system.errors import InputError
from uprez_content.variants.roi.detectors.base import Criteria, Detector
from uprez_content.variants.roi.detectors.coco import class_numbers
from uprez_content.variants.roi.detectors.defaults import DEFAULT_DETECTOR
from uprez_content.variants.roi.detectors.load import load_network
from uprez_player.log.records import Summary
from uprez_player.playback.controls import KEYS
from uprez_player.session import play
from uprez_player.settings import Settings


def describe(summary: Summary) -> str:
    models = ", ".join(f"{name} {frames}" for name, frames in summary.frames_by_model.items())
    video = (
        f"Showed {summary.frames_shown} frames and dropped {summary.frames_dropped}. "
        f"Enhanced {summary.frames_enhanced} ({summary.enhanced_share:.0%}){f': {models}' if models else ''}.\n"
    )
    link = (
        f"Started in {summary.startup_s:.2f} s and stalled for {summary.stall_s:.2f} s. "
        f"Received {summary.bytes / 1000:,.0f} kB. Rung switches: {summary.switches}."
    )
    return video + link if summary.frames_shown else link


def _parse_headers(ctx: click.Context, param: click.Parameter, values: tuple[str, ...]) -> dict[str, str]:
    if any(":" not in value for value in values):
        raise click.BadParameter("write each as 'Name: value'")
    return {name.strip(): value.strip() for name, _, value in (value.partition(":") for value in values)}


@click.command("play", epilog="\b\nKeys:\n" + "\n".join(f"  {keys:<20}{action}" for keys, action in KEYS))
@click.argument("url", metavar="URL|FILE")
@click.option(
    "--header",
    "headers",
    multiple=True,
    callback=_parse_headers,
    metavar="'NAME: VALUE'",
    help="Send this with each request. It may be repeated.",
)
@click.option("--audio", metavar="NAME", help="The audio track's name or language.  [default: the video's own]")
@click.option("--subtitles", metavar="NAME|FILE", help="A subtitle track's language, name or number, or a file.")
@click.option("--channel", metavar="NAME", help="In an .m3u list, the channel's name or number.  [default: the first]")
@click.option("--start", "start_s", type=options.Time(), help="Start at this time, in seconds or as 1:30.")
@click.option("--loop", is_flag=True, help="Play again from the start, until you quit.")
@click.option("--fullscreen", is_flag=True, help="Start in full screen.")
@click.option("--headless", is_flag=True, help="Run in real time with no window and no sound.")
@click.option("--abr", default=Settings.abr, help=options.ABR_HELP)
@click.option("--schedule", default=Settings.schedule, help=options.SCHEDULE_HELP)
@options.session
@click.option("--log", type=options.PATH, help="Write a JSON Lines log, for measure and report.")
@click.option("--record", type=options.PATH, help="Save what was shown; .y4m is lossless.")
@options.overwrite
@click.option("--detections", is_flag=True, help="Draw what a detector finds, as on an ROI variant.")
@options.detector
@options.json_flag
def command(
    url: str, detections: bool, detector: str, threshold: float, classes: tuple[str, ...], as_json: bool, **given: Any
) -> None:
    """Play an HLS stream, a camera's address or a video, enhancing what pays most before its deadline."""
    settings = Settings(**{field.name: given.pop(field.name) for field in fields(Settings)})
    if not detections and (any(classes) or detector != DEFAULT_DETECTOR):
        raise InputError("--detector and --classes need --detections")
    object_detector = (
        Detector(load_network(detector), Criteria(threshold, class_numbers(classes)), threads=1) if detections else None
    )
    with terminal.progress() as progress:
        summary = play(url, settings, detector=object_detector, progress=progress, **given)
    if as_json:
        terminal.print_json(vars(summary))
    else:
        print(describe(summary))
