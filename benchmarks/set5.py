"""Set5 x4 luma PSNR, by the protocol of the still-picture literature: a check on the network and its training."""

from pathlib import Path
from statistics import fmean

import click
import cv2
import numpy as np
from numpy.typing import NDArray

from uprez.cli import options
from uprez_content.media.frame import Plane
from uprez_content.networks.catalog import load_model
from uprez_content.quality.pixel import psnr
from uprez_content.upscale.upscaler import Upscaler

SCALE = 4


def _matlab_weights(length: int, target: int) -> NDArray[np.float64]:
    """MATLAB's imresize: Keys' cubic with a = -0.5, widened when shrinking, mirrored at the edges."""
    width = max(1.0, length / target)
    taps = np.arange(-2 * SCALE, length + 2 * SCALE)
    x = np.abs(((np.arange(target) + 0.5) * length / target - 0.5)[:, None] - taps) / width
    near, far = 1.5 * x**3 - 2.5 * x**2 + 1, -0.5 * x**3 + 2.5 * x**2 - 4 * x + 2
    weights = np.where(x <= 1, near, np.where(x < 2, far, 0))
    mirrored = np.pad(np.eye(length), ((2 * SCALE, 2 * SCALE), (0, 0)), "symmetric")
    return np.asarray(weights / weights.sum(1, keepdims=True) @ mirrored)


def imresize(plane: Plane, height: int, width: int) -> Plane:
    exact = _matlab_weights(plane.shape[0], height) @ plane @ _matlab_weights(plane.shape[1], width).T
    return np.asarray(np.clip(exact.round(), 0, 255), np.uint8)


@click.command(help=__doc__)
@click.argument("set5", type=options.PATH)
@click.argument("model")
def main(set5: Path, model: str) -> None:
    upscaler, scores = Upscaler(load_model(model)), []
    for path in sorted(set5.glob("*.png")):
        luma = (np.asarray(cv2.imread(str(path))) @ [24.966, 128.553, 65.481] / 255 + 16).round().astype(np.uint8)
        height, width = (side - side % SCALE for side in luma.shape)
        low = imresize(luma[:height, :width], height // SCALE, width // SCALE)
        inner = np.s_[SCALE : height - SCALE, SCALE : width - SCALE]
        scores.append([psnr(luma[inner], up[inner]) for up in (imresize(low, height, width), upscaler.upscale(low))])
    print(f"bicubic {fmean(row[0] for row in scores):.2f} dB, {model} {fmean(row[1] for row in scores):.2f} dB")


if __name__ == "__main__":
    main()
