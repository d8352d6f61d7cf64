"""The kernel's paths on whole frames and one thread, in turn with ONNX Runtime, OpenVINO, ncnn and an earlier release.

OpenVINO and ncnn are used if they are installed. They get the bare network, with no padding, bicubic or sum.
"""

import contextlib
import importlib.util
import os
import statistics
import struct
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import click
import cv2
import numpy as np

from common import machine, print_markdown, release_environment
from uprez.cli import options
from uprez_content.media.frame import Plane
from uprez_content.networks.catalog import FAMILY, load_model
from uprez_content.networks.file import Model
from uprez_content.networks.quantised import quantised_layers
from uprez_content.networks.run.graph import build_graph
from uprez_content.networks.run.kernels import ONNX_RUNTIME, native_paths
from uprez_content.upscale.upscaler import Upscaler

SHAPES = {4: (270, 480), 2: (360, 640)}
PRODUCTS = {"avx2": (16, 16), "avx_vnni": (16, 32), "vnni": (32, 64)}
"""For each multiply instruction, in a Winograd layer and in a direct one."""
NCNN_INT8 = 0x000D4B38
RELEASE_TIMER = """
import sys, timeit, cv2, numpy as np
from uprez_content.networks.catalog import load_model
from uprez_content.upscale.upscaler import Upscaler
cv2.setNumThreads(1)
upscaler, luma = Upscaler(load_model(sys.argv[1])), np.load(sys.argv[2])
for _ in sys.stdin:
    print(min(timeit.repeat(lambda: upscaler.upscale(luma), number=1, repeat=2)), flush=True)
"""

Timer = Callable[[], float]


def timed(run: Callable[[], object]) -> float:
    """The second of two runs, since another runtime has just had the cache."""
    run()
    started = time.perf_counter()
    run()
    return time.perf_counter() - started


def cells(model: Model, luma: Plane) -> tuple[int, int]:
    shape = model.sr_architecture
    rows, columns = ((side + 2 * shape.margin) // shape.fold for side in luma.shape)
    return rows, columns


def by_openvino(model: Model, luma: Plane) -> Timer:
    import onnx
    import openvino

    core, features = openvino.Core(), np.full((1, *cells(model, luma), 4), 100, np.uint8)
    graph = onnx.load_from_string(build_graph(model))
    for tensor in graph.graph.initializer:  # OpenVINO cannot read a scale for each channel. One takes the same time
        if any(tensor.name in node.input[4:6] for node in graph.graph.node):
            tensor.CopyFrom(onnx.numpy_helper.from_array(onnx.numpy_helper.to_array(tensor).ravel()[0], tensor.name))
    graph = core.read_model(graph.SerializeToString(), b"")
    graph.reshape(list(features.shape))
    request = core.compile_model(graph, "CPU", {"INFERENCE_NUM_THREADS": 1}).create_infer_request()
    return partial(timed, lambda: request.infer([features], share_inputs=True, share_outputs=True))


def by_ncnn(model: Model, luma: Plane, folder: Path) -> Timer:
    """Its activations are signed, so it takes the same time as for ours, and gives another picture."""
    import ncnn

    layers, weights = quantised_layers(model), b""
    lines = ["7767517", f"{len(layers) + 1} {len(layers) + 1}", "Input in 0 1 b0"]
    for at, (kernel, _, _) in enumerate(layers):
        outputs, is_last = len(kernel), at == len(layers) - 1
        settings = (
            f"0={outputs} 1={kernel.shape[-1]} 5=1 6={kernel.size} 8={2 if is_last else 102} 9={int(not is_last)}"
        )
        lines.append(f"Convolution c{at} 1 1 b{at} b{at + 1} {settings}")
        scales = [0] * outputs + [500] * outputs + [1] * (1 if is_last else 2)
        weights += (
            struct.pack("<I", NCNN_INT8)
            + kernel.tobytes()
            + bytes(-kernel.size % 4)
            + np.array(scales, "<f4").tobytes()
        )
    (folder / "net.param").write_text("\n".join(lines))
    (folder / "net.bin").write_bytes(weights)
    net = ncnn.Net()
    net.opt.num_threads = 1
    assert net.load_param(str(folder / "net.param")) == net.load_model(str(folder / "net.bin")) == 0
    features = np.ones((layers[0].kernel.shape[1], *cells(model, luma)), np.float32)

    def run() -> None:
        extractor = net.create_extractor()
        extractor.input("b0", ncnn.Mat(features))
        assert extractor.extract(f"b{len(layers)}")[0] == 0

    return partial(timed, run)


@contextlib.contextmanager
def by_release(checkout: Path, name: str, luma: Plane, folder: Path) -> Iterator[Timer]:
    np.save(folder / "luma.npy", luma)
    command = [sys.executable, "-c", RELEASE_TIMER, name, str(folder / "luma.npy")]
    with subprocess.Popen(
        command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, env=release_environment(checkout), bufsize=0
    ) as timer:

        def ask() -> float:
            assert timer.stdin and timer.stdout
            timer.stdin.write(b"\n")
            return float(timer.stdout.readline())

        yield ask


def multiplies(model: Model, luma: Plane, path: str) -> float:
    """The instructions that a frame needs. Winograd's layers have a quarter of the products."""
    shape, (winograd, direct) = model.sr_architecture, PRODUCTS[path]
    per_position = sum(
        layer.inputs * layer.outputs * layer.kernel**2 / (4 * winograd if at and layer.kernel == 3 else direct)
        for at, layer in enumerate(shape.layers)
    )
    return per_position * luma.size / shape.fold**2


def peak_multiplies_per_s(path: str, folder: Path) -> float:
    subprocess.run(
        [os.environ.get("CC", "cc"), "-O1", Path(__file__).with_name("peak.c"), "-o", folder / "peak"], check=True
    )
    return max(float(subprocess.check_output([folder / "peak", path])) for _ in range(5))


@click.command(help=__doc__)
@click.argument("names", metavar="[MODEL]...", nargs=-1)
@click.option("--release", type=options.PATH, help="A checkout of the release to compare with.")
@click.option("--rounds", default=7)
def main(names: tuple[str, ...], release: Path | None, rounds: int) -> None:
    cv2.setNumThreads(1)
    paths, rows = native_paths()[1:], []
    with tempfile.TemporaryDirectory() as scratch, contextlib.ExitStack() as stack:
        folder = Path(scratch)
        peaks = {path: peak_multiplies_per_s(path, folder) for path in paths if path in PRODUCTS}
        for name in names or FAMILY:
            model = load_model(name)
            luma = np.random.default_rng(0).integers(0, 256, SHAPES[model.architecture.scale], np.uint8)
            timers = {"release": stack.enter_context(by_release(release, name, luma, folder))} if release else {}
            timers["ONNX Runtime"] = partial(timed, partial(Upscaler(model, path=ONNX_RUNTIME).upscale, luma))
            if importlib.util.find_spec("openvino"):
                timers["OpenVINO"] = by_openvino(model, luma)
            if importlib.util.find_spec("ncnn"):
                timers["ncnn"] = by_ncnn(model, luma, folder)
            timers |= {path: partial(timed, partial(Upscaler(model, path=path).upscale, luma)) for path in paths}
            runs = dict(
                zip(timers, np.array([[timer() for timer in timers.values()] for _ in range(rounds)]).T, strict=True)
            )
            row = {"Model": name} | {label: f"{1000 * statistics.median(times):.1f}" for label, times in runs.items()}
            for path in paths:
                row[f"{path}, times {next(iter(runs))}"] = f"{np.median(next(iter(runs.values())) / runs[path]):.2f}"
                if path in peaks:
                    row[f"{path}, of peak"] = (
                        f"{multiplies(model, luma, path) / np.median(runs[path]) / peaks[path]:.0%}"
                    )
            rows.append(row)
    print_markdown(
        f"ms for a frame: 270p at x4, 360p at x2; {machine()}", list(rows[0]), [list(row.values()) for row in rows]
    )


if __name__ == "__main__":
    main()
