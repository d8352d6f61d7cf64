import click
import cv2

from uprez.cli import options, terminal
from uprez_content.sr.catalog import BUILT_IN, load_model
from uprez_content.sr.cost import measure_cost
from uprez_content.sr.upscaler import Upscaler, default_threads

SIZES = {"144p": (256, 144), "270p": (480, 270)}
RUNS = 5


@click.command("models")
@click.argument("names", metavar="[MODEL]...", nargs=-1)
@options.threads
@options.json_flag
def command(names: tuple[str, ...], threads: int | None, as_json: bool) -> None:
    """List the models, each with its cost on this CPU for whole frames."""
    threads = threads or default_threads()
    cv2.setNumThreads(1)
    rows = []
    for model in map(load_model, names or BUILT_IN):
        shape, upscaler = model.generic, Upscaler(model, threads)
        network = "FSRCNN" if shape.kind == "fsrcnn" else f"{shape.channels}x{shape.depth}{'f' * (shape.fold - 1)} int8"
        times = {
            f"ms_{name}": round(1000 * measure_cost(upscaler, size, RUNS).frame_s(size), 2)
            for name, size in SIZES.items()
        }
        rows.append(
            {"name": model.name, "network": network, "scale": shape.scale, "bytes": len(model.to_bytes())} | times
        )
    if as_json:
        terminal.print_json({"threads": threads, "models": rows})
    else:
        header = ["model", "network", "scale", "bytes", *(f"ms at {name}" for name in SIZES)]
        terminal.print_table(header, ([str(value) for value in row.values()] for row in rows), text_columns=2)
