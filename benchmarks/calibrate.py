"""The constants that the scheduler takes from training footage: each model's relative gain, and the gain predictor."""

from pathlib import Path

import click
import numpy as np

from common import print_markdown
from uprez.cli import options
from uprez_content.media.scale import bicubic_plane
from uprez_content.networks.catalog import FAMILY, RETIRED, load_model, reference_for
from uprez_content.networks.train.footage import make_pairs
from uprez_content.quality.pixel import psnr
from uprez_content.upscale.gain import features
from uprez_content.upscale.upscaler import Upscaler


@click.command(help=__doc__)
@click.argument("footage", nargs=-1, required=True, type=options.PATH)
@click.option("--cache", type=options.PATH, help="As for `uprez train`.")
def main(footage: tuple[Path, ...], cache: Path | None) -> None:
    for scale in (4, 2):
        frames = [(pair.low[0], pair.high[0]) for pair in make_pairs(footage, scale, cache=cache)[::3]]
        plain = np.array([psnr(high, bicubic_plane(low, (high.shape[1], high.shape[0]))) for low, high in frames])
        models = map(load_model, FAMILY | RETIRED)
        upscalers = [Upscaler(model) for model in models if model.architecture.scale == scale]
        gains = {
            u.model.name: np.array([psnr(high, u.upscale(low)) for low, high in frames]) - plain for u in upscalers
        }
        reference = gains[reference_for(scale)]
        rows = [[name, f"{gain.mean():.3f}", f"{gain.mean() / reference.mean():.2f}"] for name, gain in gains.items()]
        print_markdown(f"x{scale}", ["model", "gain, dB", "catalog.FAMILY or RETIRED"], rows)
        if scale == 4:
            inputs = np.array([features(low) for low, _ in frames])
            fit = np.linalg.lstsq(inputs, reference)[0]
            correlation = np.corrcoef(inputs @ fit, reference)[0, 1]
            print(f"\ngain.COEFFICIENTS = {fit.round(3).tolist()}; correlation {correlation:.2f}")


if __name__ == "__main__":
    main()
