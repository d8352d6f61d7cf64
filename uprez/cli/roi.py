import contextlib
import json
import os
import sys
from pathlib import Path
from typing import Any

import click

from uprez.cli import options, terminal
from uprez.cli.live import SOURCE_VARIABLE, source_of, source_options
from uprez_content.library.draft import title_folder
from uprez_content.live.settings import LiveSettings
from uprez_content.media.inputs.sources import input_for
from uprez_content.system.errors import InputError
from uprez_content.variants.roi.check import CHECKS, UNIFORM_QP
from uprez_content.variants.roi.coder import FLATTENINGS
from uprez_content.variants.roi.crf_encoder import CRF_RANGE
from uprez_content.variants.roi.encoder import CODECS
from uprez_content.variants.roi.packager import PICTURE_NAME, package_roi
from uprez_content.variants.roi.presets import PRESET_NAMES
from uprez_content.variants.roi.settings import RoiSettings
from uprez_content.variants.roi.show import roi_show


@click.command("roi")
@click.argument("source", metavar="VIDEO|SOURCE", required=False)
@options.destination
@source_options
@click.option("--window", "window_s", type=float, help="With a live source: seconds that are kept.  [default: 60]")
@click.option("--record", is_flag=True, help="With a live source: keep everything.")
@options.detector
@click.option(
    "--preset",
    type=click.Choice(PRESET_NAMES),
    default=RoiSettings.preset,
    help="robust holds behind other scalers, and live runs in real time. "
    "fast, full and paper are smaller, but fit one pipeline.",
)
@click.option(
    "--crf",
    type=options.Number(*CRF_RANGE),
    help="For robust and live: higher is smaller, and keeps fewer objects.  [default: by the size]",
)
@click.option(
    "--check", type=click.Choice(CHECKS), help="Which frames the figures are measured on.  [default: all; live: sample]"
)
@click.option(
    "--full-size", is_flag=True, help="For live: keep the source's size, not only what the detector takes in."
)
@click.option("--codec", type=click.Choice(list(CODECS)), default=RoiSettings.codec, help="The stream's codec.")
@click.option(
    "--flatten",
    type=click.Choice(FLATTENINGS),
    help="Blank the frames that have no object; all also blurs around objects.  [default: empty; paper: off]",
)
@click.option(
    "--residual",
    is_flag=False,
    flag_value="",
    metavar="[FILE]",
    help="Also write what roi-restore needs, here or in the variant's folder.",
)
@click.option("--lossless", is_flag=True, help="Make the residual restore the exact source frames.")
@options.json_flag
def command(
    source: str | None,
    library: Path,
    name: str | None,
    listen: str | None,
    key: str | None,
    loop: bool,
    window_s: float | None,
    record: bool,
    residual: str | None,
    as_json: bool,
    **settings: Any,
) -> None:
    """Make the smallest standard stream in which a detector still finds its objects.

    With --preset live it takes any SOURCE that `uprez live` does, and runs until Ctrl-C.
    """
    if source is None and residual:
        source, residual = residual, ""  # in `--residual VIDEO`, the option has taken the argument for its own
    if source is None and listen is None and not os.environ.get(SOURCE_VARIABLE):
        raise click.UsageError("Missing argument 'VIDEO'.")
    if source is not None and not (listen or key or loop or input_for(source)):
        if record or window_s is not None:
            raise InputError("--window and --record are for a live source, or a file with --loop")
        _from_file(Path(source), library, name, residual, as_json, settings)
        return
    if (roi := RoiSettings(residual=residual is not None, **settings)).preset != "live":
        raise InputError(f"only --preset live can read an address or another live source; {roi.preset} needs a file")
    live = LiveSettings(window_s=LiveSettings.window_s if window_s is None else window_s, record=record)
    name = name or (Path(source).stem if source and loop else "live")
    with contextlib.ExitStack() as stack:
        stop = stack.enter_context(terminal.stopped_by_interrupt())
        with contextlib.redirect_stdout(sys.stderr if as_json else sys.stdout):
            found = source_of(stack, source, listen, key, library, name)
        frames = roi_show(found, library, name, roi, live, loop=loop, stop=stop)
    print(json.dumps({"frames": frames}) if as_json else f"The show has ended, after {frames} frames.")


def _from_file(
    video: Path, library: Path, name: str | None, residual: str | None, as_json: bool, settings: dict[str, Any]
) -> None:
    kept = Path(residual) if residual else residual is not None
    with terminal.progress() as progress:
        record = package_roi(video, library, name, RoiSettings(residual=kept, **settings), progress)
    if as_json:
        terminal.print_json(vars(record))
        return
    rows = [
        ["ROI", f"{record.bytes:,}", f"{record.detection_rate:.1%}", str(record.false_positives)],
        [
            f"QP {UNIFORM_QP}",
            f"{record.uniform_bytes:,}",
            f"{record.uniform_detection_rate:.1%}",
            str(record.uniform_false_positives),
        ],
    ]
    terminal.print_table(["stream", "bytes", "detections kept", "false positives"], rows)
    whole = record.checked_frames == record.frames
    frames = f"{record.frames} frames" if whole else f"a sample of {record.checked_frames} of {record.frames} frames"
    ratio = f"{'' if whole else 'about '}{record.bytes / record.uniform_bytes:.2f}"
    print(f"{record.objects} detections in {frames}; {ratio} times the size.")
    print(f"How it chose: {title_folder(library, name, video) / 'roi' / PICTURE_NAME}")
