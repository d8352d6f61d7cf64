from pathlib import Path

import click

from uprez.cli import options, terminal
from uprez_content.encode.ladder import parse_ladder
from uprez_content.library.draft import title_folder
from uprez_content.media.picture import read_picture, warn_of_unread
from uprez_content.quality.pixel import psnr
from uprez_content.system.atomic import refuse_other_kind, refuse_overwrite, write_bytes
from uprez_content.variants.hiding import motion
from uprez_content.variants.hiding.container import MAGIC, QUALITY_RANGE
from uprez_content.variants.hiding.packager import package_hiding
from uprez_content.variants.hiding.stills import DEFAULT_QUALITY, decode_file, hide_decode, hide_encode
from uprez_content.variants.hiding.transform import MOST_HIDDEN

QUALITY, HIDDEN = click.IntRange(*QUALITY_RANGE), click.IntRange(0, MOST_HIDDEN)


@click.group("hide")
def command() -> None:
    """Codecs that carry coding parameters inside the picture."""


@command.command("encode")
@click.argument("image", type=options.PATH)
@click.option("-o", "--output", metavar="FILE", required=True, type=options.PATH, help="The .uph file to write.")
@click.option("--codec", type=click.Choice(list(DEFAULT_QUALITY)), default="jpeg", help="Hiding pays only in jpeg.")
@click.option("--quality", type=QUALITY, help="Higher is larger and finer.  [default: jpeg 75, fractal 50, vq 90]")
@click.option(
    "--bits",
    "hidden",
    type=HIDDEN,
    help="The most bits that a block hides; 0 is off.  [default: jpeg 6, fractal 3, vq 2]",
)
@options.json_flag
def encode(image: Path, output: Path, codec: str, quality: int | None, hidden: int | None, as_json: bool) -> None:
    """Compress a picture."""
    refuse_overwrite(output, image)
    refuse_other_kind(output, "a .uph file", MAGIC)
    rgb = read_picture(image)
    warn_of_unread(image)
    write_bytes(output, data := hide_encode(rgb, codec, quality, hidden))
    result = {
        "bytes": len(data),
        "bits_per_pixel": 8 * len(data) / rgb[..., 0].size,
        "psnr_rgb": psnr(rgb, hide_decode(data)),
    }
    if as_json:
        terminal.print_json(result)
    else:
        print("{}: {bytes:,} bytes, {bits_per_pixel:.2f} bits a pixel, {psnr_rgb:.2f} dB".format(output, **result))


@command.command("decode")
@click.argument("file", type=options.PATH)
@click.option("-o", "--output", metavar="IMAGE", required=True, type=options.PATH, help="Such as a .png or .jpg.")
@options.overwrite
def decode(file: Path, output: Path, force: bool) -> None:
    """Write the picture. From the jpeg codec, a .jpg is a standard JPEG with no further loss."""
    decode_file(file, output, force=force)


@command.command("package")
@click.argument("video", type=options.PATH)
@options.destination
@click.option("--ladder", default="180", help="The rungs' short sides.")
@click.option("--quality", type=QUALITY, default=motion.DEFAULT_QUALITY, help="Higher is larger and finer.")
@click.option("--bits", "hidden", type=HIDDEN, default=MOST_HIDDEN, help="The most bits that a block hides; 0 is off.")
@options.json_flag
def package(
    video: Path, library: Path, name: str | None, force: bool, ladder: str, quality: int, hidden: int, as_json: bool
) -> None:
    """Write LIBRARY/NAME/hiding, which only uprez can play."""
    with terminal.progress() as progress:
        rungs = package_hiding(video, library, name, parse_ladder(ladder), quality, hidden, force, progress)
    if as_json:
        terminal.print_json(
            {"rungs": [{"name": r.name, "bytes": r.size_bytes, "average_bps": r.average_bps} for r in rungs]}
        )
    else:
        rates = ", ".join(f"{rung.name} at {rung.average_bps / 1000:.0f} kbit/s" for rung in rungs)
        print(f"{title_folder(library, name, video) / 'hiding'}: {rates}")
