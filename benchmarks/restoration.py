"""Would a x1 network pay, on a rung that is shown as it is? Train one that a core could run at 720p30, and score it."""

import math
from collections.abc import Iterator, Sequence
from itertools import islice
from pathlib import Path

import click
import numpy as np
import torch

from common import print_markdown
from uprez.cli import options
from uprez_content.codecs.tuning import ContentTuning
from uprez_content.media.frame import Frame
from uprez_content.media.probe import probe
from uprez_content.media.reader import constant_rate_frames
from uprez_content.media.scale import even_size, shrink
from uprez_content.networks.sr_architecture import Architecture
from uprez_content.networks.train import patches
from uprez_content.networks.train.compression import TITLE_AV1
from uprez_content.networks.train.conversion import to_model
from uprez_content.networks.train.footage import Pair
from uprez_content.networks.train.network import Network
from uprez_content.networks.train.recipe import Recipe
from uprez_content.networks.train.trainer import train
from uprez_content.quality.pixel import psnr
from uprez_content.quality.vmaf import SpotVmaf
from uprez_content.upscale.upscaler import Upscaler

FRAMES, SCORED = 33, range(3, 32, 7)
CRFS = (42, 52)
CODING = TITLE_AV1._replace(content=ContentTuning(0.12))
PATCH_SIDE = 64


def excerpt(clip: Path, side: int) -> list[Frame]:
    frames = islice(constant_rate_frames(probe(clip)), FRAMES)
    return [shrink(frame, even_size(frame.size, min(1, side / min(frame.size)))) for frame in frames]


def pairs_of(footage: Sequence[Path]) -> Iterator[Pair]:
    for at, clip in enumerate(footage):
        frames = excerpt(clip, 540)
        coded = CODING.apply(frames, CRFS[at % 2])
        yield from (Pair(coded[index].y[None], frames[index].y[None]) for index in range(0, FRAMES, 3))


def savings(clip: Path, upscaler: Upscaler) -> list[float]:
    """The change in bits at equal PSNR and at equal VMAF-NEG, by the slope between two CRFs."""
    frames, scores = excerpt(clip, 720), []
    for crf in CRFS:
        coded = CODING.apply(frames, crf)
        for show in (np.asarray, upscaler.upscale):
            vmaf, shown = SpotVmaf(with_plain=False), {at: show(coded[at].y) for at in SCORED}
            for at, luma in shown.items():
                vmaf.push(frames[at - 1].y, frames[at].y, frames[at + 1].y, luma)
            decibels = np.mean([psnr(frames[at].y, luma) for at, luma in shown.items()])
            scores.append([decibels, np.mean([each.vmaf_neg for each in vmaf.finish()])])
    fine, fine_restored, coarse, coarse_restored = np.array(scores)
    log_rate_span = CODING.family.log_rate(CRFS[0]) - CODING.family.log_rate(CRFS[1])
    gains = (fine_restored - fine + coarse_restored - coarse) / 2
    return [100 * math.expm1(-each) for each in gains * log_rate_span / (fine - coarse)]


@click.command(help=__doc__)
@click.argument("footage", nargs=-1, required=True, type=options.PATH)
@click.option("--clip", "clips", multiple=True, required=True, type=options.PATH, help="To score it on.")
@click.option("--steps", default=4000)
def main(footage: tuple[Path, ...], clips: tuple[Path, ...], steps: int) -> None:
    torch.set_num_threads(1)
    shape = Architecture("compact", 2, 16, 2, fold=2, last_kernel=1)
    object.__setattr__(shape, "scale", 1)  # no model file may have this scale
    patches.PATCH_SIDE = PATCH_SIDE  # the detail loss needs as many output pixels
    train(network := Network(shape), list(pairs_of(footage)), Recipe(steps=steps, rate=0.02, detail=0.3))
    upscaler = Upscaler(to_model(network, "x1", {}))
    rows = [[clip.stem, *(f"{each:+.1f}" for each in savings(clip, upscaler))] for clip in clips]
    print_markdown("Bits, percent", ["clip", "at equal PSNR", "at equal VMAF-NEG"], rows)


if __name__ == "__main__":
    main()
