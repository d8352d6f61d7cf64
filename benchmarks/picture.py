"""The README's picture: one frame of a title in H.264, in plain AV1 and in uprez, at equal bytes."""

import io
from itertools import islice
from pathlib import Path

import av
import click

from rivals import AV1_ON_GRID, X264, Rival, encode
from title_scores import Title
from uprez.cli import options
from uprez.lab.stills import side_by_side
from uprez_content.media.frame import Frame
from uprez_content.media.picture import write_picture
from whole_titles import our_rungs

DETAIL = (210, 250)


def at_size(title: Title, rival: Rival, side: int, size_bytes: int) -> bytes:
    """The smallest encode that has at least so many bytes, in quarters of a CRF."""
    low, high = (20.0, 52.0) if rival.codec == "h264" else (38.0, 70.0)
    while high - low > 0.25:
        crf = (low + high) / 2
        low, high = (crf, high) if len(encoded(title, rival, side, crf)) >= size_bytes else (low, crf)
    return encoded(title, rival, side, low)


def encoded(title: Title, rival: Rival, side: int, crf: float) -> bytes:
    if not (path := title.folder / f"{rival.name}-{side}p-crf{crf:g}.mp4").exists():
        path.write_bytes(encode(title, rival, side, crf))
    return path.read_bytes()


@click.command(help=__doc__)
@click.argument("video", type=options.PATH)
@click.option("-o", "--output", required=True, type=options.PATH)
@click.option("--cache", required=True, type=options.PATH)
@click.option("--rate", "rate_bps", default=64_000)
@click.option("--sides", type=(int, int), default=(216, 360), help="H.264's and plain AV1's.")
@click.option("--frame", default=367, help="In the cartoon title, its lead over plain AV1 is the median one.")
@click.option("--at", type=(int, int), default=(700, 130), help="The crop's left and top.")
def main(
    video: Path, output: Path, cache: Path, rate_bps: int, sides: tuple[int, int], frame: int, at: tuple[int, int]
) -> None:
    title, panels = Title(video, cache), {}
    [ours] = our_rungs(title, [rate_bps], f"uprez-{rate_bps}")
    for label, data, show in (
        ("H.264", at_size(title, X264, sides[0], len(ours.video)), title.by_lanczos),
        ("Plain AV1", at_size(title, AV1_ON_GRID, sides[1], len(ours.video)), title.by_lanczos),
        ("uprez", ours.video, ours.as_player),
    ):
        with av.open(io.BytesIO(data), "r") as container:
            picture = next(islice(show(map(Frame.from_av, container.decode(video=0))), frame, None))().to_rgb()
        rate = f"{8 * len(data) / title.info.duration_s / 1000:.0f} kbit/s"
        panels[f"{label}, {rate}"] = picture[at[1] : at[1] + DETAIL[1], at[0] : at[0] + DETAIL[0]]
    write_picture(output, side_by_side(panels), force=True)


if __name__ == "__main__":
    main()
