from pathlib import Path
from typing import Any

import click

from uprez.cli import options, terminal
from uprez_content.roi.check import CHECKS, UNIFORM_QP
from uprez_content.roi.coder import FLATTENINGS
from uprez_content.roi.crf_encoder import CRF_RANGE
from uprez_content.roi.encoder import CODECS
from uprez_content.roi.packager import PICTURE_NAME, package_roi
from uprez_content.roi.presets import PRESET_NAMES
from uprez_content.roi.settings import RoiSettings


@click.command("roi")
@click.argument("video", metavar="VIDEO", required=False, type=options.PATH)
@options.destination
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
    video: Path | None, library: Path, name: str | None, residual: str | None, as_json: bool, **settings: Any
) -> None:
    """Make the smallest standard stream in which a detector still finds its objects."""
    if video is None:
        if not residual:
            raise click.UsageError("Missing argument 'VIDEO'.")
        video, residual = Path(residual), ""  # in `--residual VIDEO`, the option has taken the argument for its own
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
    print(f"How it chose: {library / (name or video.stem) / 'roi' / PICTURE_NAME}")
