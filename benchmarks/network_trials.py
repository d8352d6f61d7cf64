"""Whether colour, or a wider view, would pay in a x2 network: equal short trainings on AV1 rungs."""

import math
from fractions import Fraction
from itertools import islice
from pathlib import Path

import click
import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from common import print_markdown
from uprez.cli import options
from uprez_content.codecs.av1 import svt_options
from uprez_content.codecs.round_trip import round_trip
from uprez_content.media.frame import Frame
from uprez_content.media.probe import probe
from uprez_content.media.reader import constant_rate_frames
from uprez_content.media.scale import bicubic, shrink

SIZE, FRAMES, CRFS = (960, 544), 33, (46, 54, 60)
PATCH, BATCH, CHANNELS = 48, 16, 32

Pair = tuple[Tensor, Tensor]
"""The rung's luma in blocks of 2x2 with its chroma; and in blocks of the same place, what bicubic misses."""


class Trial(nn.Module):
    """`small-x2`'s shape, with or without each addition."""

    def __init__(self, has_chroma: bool, is_wide: bool) -> None:
        super().__init__()
        self.inputs = 6 if has_chroma else 4
        self.first = nn.Conv2d(self.inputs, CHANNELS, 3, padding=1)
        self.inner = nn.ModuleList(nn.Conv2d(CHANNELS, CHANNELS, 3, padding=1) for _ in range(2))
        self.wide = nn.ModuleList(nn.Conv2d(CHANNELS, CHANNELS, 3, padding=1) for _ in range(2 * is_wide))
        self.last = nn.Conv2d(CHANNELS, 24 if has_chroma else 16, 1)
        nn.init.zeros_(self.last.weight)

    def forward(self, planes: Tensor) -> Tensor:
        planes = planes[:, : self.inputs]
        level = functional.avg_pool2d(planes, 5, 1, 2, count_include_pad=False)
        features = self.inner[0](self.first(8 * (planes - level)).relu()).relu()
        if self.wide:
            wide = self.wide[1](self.wide[0](functional.avg_pool2d(features, 2)).relu())
            features = features + functional.interpolate(wide, scale_factor=2)
        output: Tensor = self.last(self.inner[1](features).relu()) / 8
        return functional.pad(output, (0, 0, 0, 0, 0, 24 - output.shape[1]))


def blocks(frame: Frame, side: int) -> Tensor:
    planes = ((frame.y, side), (frame.u, side // 2), (frame.v, side // 2))
    return torch.cat(
        [functional.pixel_unshuffle(torch.from_numpy(plane / np.float32(255))[None], n) for plane, n in planes]
    )


def pairs_of(clips: list[Path]) -> list[Pair]:
    pairs = []
    for number, clip in enumerate(clips):
        truth = [shrink(frame, SIZE) for frame in islice(constant_rate_frames(probe(clip)), FRAMES)]
        small = (shrink(frame, (SIZE[0] // 2, SIZE[1] // 2), lanczos=True) for frame in truth)
        coded = round_trip(small, Fraction(30), svt_options(CRFS[number % 3], FRAMES, None, "5"), "av1")
        for (rung, _), wanted in islice(zip(coded, truth, strict=True), 1, None, 3):
            pairs.append((blocks(rung, 2), blocks(wanted, 4) - blocks(bicubic(rung, SIZE), 4)))
    return pairs


def train(network: Trial, pairs: list[Pair], steps: int) -> None:
    random, optimiser = np.random.default_rng(0), torch.optim.Adam(network.parameters())
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimiser, 3e-3, total_steps=steps, pct_start=0.1)
    for _ in range(steps):
        places = random.integers([len(pairs), SIZE[1] // 4 - PATCH, SIZE[0] // 4 - PATCH], size=(BATCH, 3))
        rung, missed = (
            torch.stack([pairs[at][side][:, top : top + PATCH, left : left + PATCH] for at, top, left in places])
            for side in (0, 1)
        )
        optimiser.zero_grad()
        ((network(rung) - missed).square().mean((1, 2, 3)) + 1e-4).log().mean().backward()
        optimiser.step()
        schedule.step()


def gains_db(network: Trial, pairs: list[Pair]) -> list[str]:
    with torch.no_grad():
        errors = [(missed, missed - network(rung[None])[0]) for rung, missed in pairs]
    return [
        f"{np.mean([10 * math.log10(a[part].square().mean() / b[part].square().mean()) for a, b in errors]):+z.3f}"
        for part in (slice(16), slice(16, 24))
    ]


@click.command(help=__doc__)
@click.argument("clips", nargs=-1, required=True, type=options.PATH)
@click.option("--held-out", multiple=True, required=True, type=options.PATH)
@click.option("--steps", default=3000)
def main(clips: tuple[Path, ...], held_out: tuple[Path, ...], steps: int) -> None:
    torch.set_num_threads(1)
    seen, unseen, rows = pairs_of([clip for clip in clips if clip not in held_out]), pairs_of(list(held_out)), []
    for name, shape in {
        "Luma alone": (False, False),
        "With chroma": (True, False),
        "A wider view": (False, True),
    }.items():
        torch.manual_seed(0)
        train(network := Trial(*shape), seen, steps)
        rows.append([name, *gains_db(network, unseen)])
    print_markdown("Gain over bicubic, dB", ["Network", "Luma", "Chroma"], rows)


if __name__ == "__main__":
    main()
