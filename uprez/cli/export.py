from pathlib import Path

import click

from uprez.cli import options
from uprez_content.networks.export.file import export


@click.command("export")
@click.argument("model")
@click.option("-o", "--output", required=True, type=options.PATH, help="FILE.onnx, or FILE.glsl for mpv.")
def command(model: str, output: Path) -> None:
    """Write MODEL, a name from `uprez models` or a model file, for other software."""
    export(model, output)
    print(f"{output}: {model}, {output.stat().st_size / 1000:.0f} kB")
