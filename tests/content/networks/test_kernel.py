"""Every path of the kernel gives the bytes of the reference, and of ONNX Runtime."""

import os
import platform
import shutil
import subprocess
import sys
import sysconfig
import zipfile
from dataclasses import replace
from pathlib import Path

import cv2
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from footage import assert_refused, scene, uprez, uprez_json
from networks import random_model
from uprez_content.networks.catalog import FAMILY, RETIRED, load_model
from uprez_content.networks.quantised import quantised_layers
from uprez_content.networks.run import kernels
from uprez_content.networks.run.kernels import _native, engine
from uprez_content.networks.sr_architecture import Architecture
from uprez_content.upscale.regions import DETAIL, find_regions
from uprez_content.upscale.upscaler import Upscaler

SOURCES = Path(kernels.__file__).parent
HARNESS = Path(__file__).parent / "checkasm"
STRICT = ["-std=c11", "-ffp-contract=off", "-Wall", "-Wextra", "-Werror", f"-I{SOURCES}"]
PATHS = kernels.native_paths()
on_x86 = pytest.mark.skipif(platform.machine() != "x86_64", reason="needs x86-64")


def checked_paths(folder, flags, seeds, compiler="gcc", runner=(), without=()):
    if not all(map(shutil.which, (compiler, *runner))):
        pytest.skip(f"needs {compiler} {' '.join(runner)}")
    files = [path for path in SOURCES.glob("*.c") if path.stem not in ("module", *without)]
    subprocess.run(
        [compiler, *STRICT, *flags, *files, HARNESS / "checkasm.c", "-lm", "-o", folder / "check"], check=True
    )
    done = subprocess.run([*runner, folder / "check", str(seeds)], capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return tuple(done.stdout.split())


def test_this_cpus_paths_are_exact_under_the_sanitizers(tmp_path):
    flags = ["-O1", "-DUNROLL=", "-fsanitize=address,undefined", "-fno-sanitize-recover=all"]
    assert checked_paths(tmp_path, flags, 64) == PATHS


def test_neon_paths_are_exact_under_qemu(tmp_path):
    paths = checked_paths(tmp_path, ["-O2", "-static"], 64, "aarch64-linux-gnu-gcc", ["qemu-aarch64"])
    assert paths == ("reference", "neon", "neon_dotprod")


@on_x86
@pytest.mark.skipif(not Path("/usr/include/simde").is_dir(), reason="needs SIMDe")
def test_vnni_paths_are_exact_under_simde(tmp_path):
    flags = ["-O1", "-DUNROLL=", "-DEMULATED_VNNI", f"-I{HARNESS}/simde", "-Wno-psabi", "-fwrapv"]
    assert checked_paths(tmp_path, flags, 64, without=("avx2", "cpu")) == ("reference", "avx_vnni", "vnni")


@pytest.mark.skipif(not shutil.which("gcc"), reason="needs gcc")
def test_module_builds_without_warnings():
    subprocess.run(
        ["gcc", *STRICT, "-fsyntax-only", f"-I{sysconfig.get_path('include')}", SOURCES / "module.c"], check=True
    )


@pytest.mark.parametrize("name", [*FAMILY, *RETIRED])
def test_shipped_models_give_onnx_runtimes_bytes_whole_by_regions_and_in_threads(name):
    lumas = [scene(index, (150, 101))[..., 1].copy() for index in range(3)]
    for luma in lumas:
        luma[:60, :60] = 90
        luma[60:, 100:] = lumas[0][60:, 100:]
    regions = find_regions(lumas, DETAIL)
    assert not regions.kept.all() and regions.fresh[1].sum() < regions.kept.sum()

    def pictures(path, threads):
        upscaler = Upscaler(load_model(name), threads, path)
        assert upscaler.engine.name == path
        return np.stack(
            [upscaler.upscale(lumas[0]), *upscaler.upscale_batch(regions), upscaler.upscale_one_of(regions, 2, 41)]
        )

    expected = pictures("onnxruntime", 1)
    for path in PATHS[1:]:
        assert np.array_equal(pictures(path, 2), expected), path


@settings(max_examples=40)
@given(
    st.builds(
        Architecture,
        st.just("compact"),
        st.sampled_from([2, 4]),
        st.integers(1, 70),
        st.integers(0, 3),
        st.sampled_from([1, 2]),
        last_kernel=st.sampled_from([1, 3]),
    ),
    st.tuples(st.integers(1, 13), st.integers(1, 40)),
    st.sampled_from([1, 255]),
    st.sampled_from([64, 64, 0, 23, 96]),
)
def test_any_compact_network_at_any_size_gives_onnx_runtimes_bytes(architecture, shape, step, strength):
    model = random_model(architecture)
    luma = np.random.default_rng(shape).integers(0, 255 // step + 1, shape, np.uint8) * np.uint8(step)
    expected = Upscaler(model, path="onnxruntime").upscale(luma, strength)
    for path in PATHS:
        upscaler = Upscaler(model, path=path)
        assert (upscaler.engine.name, upscaler.upscale(luma, strength).tolist()) == (path, expected.tolist())


@pytest.mark.parametrize("fused", [True, False])
def test_bicubic_at_x4_is_opencvs_to_the_last_pixel(monkeypatch, fused):
    luma, upscaler = np.random.default_rng(5).integers(0, 256, (270, 700), np.uint8), Upscaler(load_model("nano"))
    if not fused:
        monkeypatch.setitem(engine._edge_orders, 4, None)
    assert np.array_equal(upscaler.upscale(luma), Upscaler(load_model("nano"), path="onnxruntime").upscale(luma))


@pytest.mark.skipif(not cv2.ipp.useIPP(), reason="the kernel follows the bicubic of OpenCV's x86 build")
@pytest.mark.parametrize("instructions", ["avx2", "avx512"])
def test_bicubic_at_x4_is_fused_whichever_code_opencv_runs(instructions):
    script = """if True:
        import numpy as np
        from uprez_content.networks.catalog import load_model
        from uprez_content.upscale.upscaler import Upscaler
        luma, model = np.random.default_rng(1).integers(0, 256, (4, 100_000), np.uint8), load_model("nano")
        assert Upscaler(model).engine._fuses(luma)
        assert np.array_equal(Upscaler(model).upscale(luma), Upscaler(model, path="onnxruntime").upscale(luma))
    """
    subprocess.run([sys.executable, "-c", script], env=os.environ | {"OPENCV_IPP": instructions}, check=True)


@pytest.mark.parametrize(("name", "value"), [("kernel1", 127), ("bias1", 1e7), ("output_step0", 1e-11)])
def test_weights_that_could_overflow_run_on_onnx_runtime(name, value):
    model = load_model("nano")
    changed = replace(model, arrays=model.arrays | {name: np.full_like(model.arrays[name], value)})
    assert Upscaler(changed).engine.name == "onnxruntime"


def test_shapes_that_do_not_fit_are_refused():
    layers = tuple(map(tuple, quantised_layers(load_model("nano"))))
    kernel, bias, gain = layers[0]
    wrong = [(2, 2, layers), (4, 1, layers), (4, 2, layers[1:]), (4, 2, layers[:2]), (4, 2, layers * 7), (4, 2, ())]
    firsts = [
        (kernel, bias[1:], gain),
        (kernel[0], bias, gain),
        (kernel, bias, gain.astype(float)),
        (kernel, bias, gain * np.nan),
    ]
    for arguments in [*wrong, *((4, 2, (first, *layers[1:])) for first in firsts)]:
        with pytest.raises(ValueError):
            _native.create(PATHS[-1], *arguments)
    network = _native.create(PATHS[-1], 4, 2, layers)
    scratch, luma, picture = (np.zeros(shape, np.uint8) for shape in (_native.scratch_bytes(network), (6, 8), (24, 32)))
    good = [scratch, luma, (0, 6, 0, 8), None, picture, 64]
    _native.run(network, *good)
    changes = [
        (0, scratch[1:]),
        (1, luma.T),
        (2, (0, 7, 0, 8)),
        (2, (1, 6, 0, 8)),
        (2, (-2, 6, 0, 8)),
        (4, picture[1:]),
    ]
    for at, value in [*changes, (3, luma), (5, 200)]:
        with pytest.raises(ValueError):
            _native.run(network, *good[:at], value, *good[at + 1 :])


def test_variable_forces_a_path_and_models_says_which_ran():
    for path in ("onnxruntime", PATHS[-1]):
        assert uprez_json("models", "nano", env=os.environ | {"UPREZ_KERNEL": path})["models"][0]["kernel"] == path
    assert_refused(uprez("models", "nano", env=os.environ | {"UPREZ_KERNEL": "mmx"}), PATHS[-1])


def test_without_a_compiler_it_installs_and_says_once_that_it_runs_on_onnx_runtime(tmp_path):
    build = [sys.executable, "-m", "uv", "build", "--wheel", "-o", tmp_path, Path(__file__).parents[3]]
    subprocess.run(build, check=True, capture_output=True, env=os.environ | {"CC": "/no/compiler"})
    [wheel] = tmp_path.glob("*-py3-none-any.whl")
    zipfile.ZipFile(wheel).extractall(tmp_path)
    done = uprez("models", "nano", "nano-x2", cwd=tmp_path)
    assert (done.stdout.count("onnxruntime"), done.stderr.count("without a C compiler")) == (2, 1)
