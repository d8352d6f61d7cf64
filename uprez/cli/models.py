import click
import cv2

from uprez.cli import options, terminal
from uprez_content.networks.catalog import BUILT_IN
from uprez_content.networks.run.user_model import UserModel
from uprez_content.upscale.inference import Inference
from uprez_content.upscale.models import AnyModel, load_any_model
from uprez_content.upscale.upscaler import default_threads

SIZES = {"144p": (256, 144), "270p": (480, 270)}
RUNS = 5
SLOW_FRAME_S = 0.5
"""A network that takes this long is timed once."""


def _network(model: AnyModel) -> str:
    if isinstance(model, UserModel):
        return f"ONNX {'luma' if model.architecture.channels == 1 else 'RGB'} {model.architecture.dtype}"
    shape = model.sr_architecture
    marks = "f" * (shape.fold - 1) + "p" * (shape.last_kernel == 1)
    return "FSRCNN" if shape.kind == "fsrcnn" else f"{shape.channels}x{shape.depth}{marks} int8"


def _frame_ms(inference: Inference, size: tuple[int, int]) -> float:
    is_slow = inference.cost((64, 64), 1).frame_s(size) > SLOW_FRAME_S
    return round(1000 * inference.cost(size, 1 if is_slow else RUNS).frame_s(size), 2)


@click.command("models")
@click.argument("names", metavar="[MODEL]...", nargs=-1)
@click.option("--model", "more", multiple=True, metavar="MODEL", help=options.MODEL_HELP)
@options.threads
@options.json_flag
def command(names: tuple[str, ...], more: tuple[str, ...], threads: int | None, as_json: bool) -> None:
    """List the built-in models, or those given, each with its cost on this CPU for whole frames."""
    threads = threads or default_threads()
    cv2.setNumThreads(1)
    rows = []
    for model in [load_any_model(name) for name in names + more or BUILT_IN]:
        size_bytes = model.size_bytes if isinstance(model, UserModel) else len(model.to_bytes())
        row = {"name": model.name, "network": _network(model), "scale": model.architecture.scale, "bytes": size_bytes}
        inference = Inference(model, threads)
        rows.append(
            row
            | {f"ms_{name}": _frame_ms(inference, size) for name, size in SIZES.items()}
            | {"kernel": inference.kernel}
        )
    if as_json:
        terminal.print_json({"threads": threads, "models": rows})
    else:
        header = ["model", "network", "scale", "bytes", *(f"ms at {name}" for name in SIZES), "kernel"]
        terminal.print_table(header, ([str(value) for value in row.values()] for row in rows), text_columns=2)
