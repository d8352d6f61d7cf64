"""Every path of the kernel gives the bytes of the reference, and of ONNX Runtime."""

import os
import platform
import runpy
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
from uprez_content.networks.catalog import FAMILY, RETIRED, TEXT_MODELS, load_model
from uprez_content.networks.run import kernels
from uprez_content.networks.run.kernels import engine
from uprez_content.networks.sr_architecture import Architecture
from uprez_content.upscale.regions import DETAIL, find_regions
from uprez_content.upscale.upscaler import Upscaler

ROOT = Path(__file__).parents[3]
SOURCES = Path(kernels.__file__).parent
HARNESS = Path(__file__).parent / "checkasm"
STRICT = ["-std=c11", "-ffp-contract=off", "-Wall", "-Wextra", "-Werror", f"-I{SOURCES}"]
PATHS = kernels.native_paths()
on_x86 = pytest.mark.skipif(platform.machine() != "x86_64", reason="needs x86-64")


def checked_paths(folder, flags, seeds, compiler="gcc", runner=(), without=(), files=()):
    if not all(map(shutil.which, (compiler, *runner))):
        pytest.skip(f"needs {compiler} {' '.join(runner)}")
    files = files or [path for path in SOURCES.glob("*.c") if path.stem not in ("module", *without)]
    subprocess.run(
        [compiler, *STRICT, *flags, *files, HARNESS / "checkasm.c", "-lm", "-o", folder / "check"], check=True
    )
    done = subprocess.run([*runner, folder / "check", str(seeds)], capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return tuple(done.stdout.split())


@pytest.mark.skipif(sys.platform != "linux" or not shutil.which("gcc"), reason="needs gcc on Linux")
def test_this_cpus_paths_are_exact_and_the_module_is_safe_under_the_sanitizers(tmp_path):
    flags = ["-O1", "-DUNROLL=", "-fPIC", "-fsanitize=address,undefined", "-fno-sanitize-recover=all"]
    build = ["gcc", *STRICT, *flags, f"-I{sysconfig.get_path('include')}"]
    subprocess.run([*build, "-c", *SOURCES.glob("*.c")], cwd=tmp_path, check=True)
    objects = [path for path in tmp_path.glob("*.o") if path.stem != "module"]
    assert checked_paths(tmp_path, flags, 64, files=objects) == PATHS

    subprocess.run([*build, "-shared", *objects, "module.o", "-lm", "-o", "_native.so"], cwd=tmp_path, check=True)
    runtime = subprocess.check_output(["gcc", "-print-file-name=libasan.so"], text=True).strip()
    # Python frees little at its exit, so the script counts references in place of the leak checker.
    variables = {"LD_PRELOAD": runtime, "ASAN_OPTIONS": "detect_leaks=0", "PYTHONMALLOC": "malloc"}
    environment = os.environ | variables | {"PYTHONPATH": str(tmp_path)}
    done = subprocess.run(
        [sys.executable, HARNESS / "module_calls.py"], env=environment, capture_output=True, text=True
    )
    assert (done.returncode, tuple(done.stdout.split())) == (0, PATHS), done.stderr


def test_neon_paths_are_exact_under_qemu(tmp_path):
    paths = checked_paths(tmp_path, ["-O2", "-static"], 64, "aarch64-linux-gnu-gcc", ["qemu-aarch64"])
    assert paths == ("reference", "neon", "neon_dotprod")


@on_x86
@pytest.mark.skipif(not Path("/usr/include/simde").is_dir(), reason="needs SIMDe")
def test_vnni_paths_are_exact_under_simde(tmp_path):
    flags = ["-O1", "-DUNROLL=", "-DEMULATED_VNNI", f"-I{HARNESS}/simde", "-Wno-psabi", "-fwrapv"]
    assert checked_paths(tmp_path, flags, 64, without=("avx2", "cpu")) == ("reference", "avx_vnni", "vnni")


@pytest.mark.parametrize("name", [*FAMILY, *TEXT_MODELS.values(), *RETIRED])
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
    ).flatmap(lambda shape: st.sampled_from([shape, shape, replace(shape, scale=1, fold=2)])),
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


def test_variable_forces_a_path_and_models_says_which_ran():
    for path in ("onnxruntime", PATHS[-1]):
        assert uprez_json("models", "nano", env=os.environ | {"UPREZ_KERNEL": path})["models"][0]["kernel"] == path
    assert_refused(uprez("models", "nano", env=os.environ | {"UPREZ_KERNEL": "mmx"}), PATHS[-1])


def built_wheel(folder, compiler):
    """Unpacked in `folder`, with what the build said."""
    build = [sys.executable, "-m", "uv", "build", "--wheel", "-o", folder, ROOT]
    done = subprocess.run(build, check=True, capture_output=True, text=True, env=os.environ | {"CC": compiler})
    [wheel] = folder.glob("*.whl")
    zipfile.ZipFile(wheel).extractall(folder)
    return wheel, done.stderr


def test_without_a_compiler_it_installs_and_says_once_that_it_runs_on_onnx_runtime(tmp_path):
    wheel, _ = built_wheel(tmp_path, "/no/compiler")
    assert wheel.name.endswith("-py3-none-any.whl")
    done = uprez("models", "nano", "nano-x2", cwd=tmp_path)
    assert (done.stdout.count("onnxruntime"), done.stderr.count("without a C compiler")) == (2, 1)


@pytest.mark.skipif("avx2" not in PATHS or not shutil.which("gcc"), reason="needs gcc and AVX2")
def test_compiler_that_lacks_some_instructions_builds_the_other_paths_and_gives_its_reason(tmp_path):
    (compiler := tmp_path / "old-gcc").write_text(
        """#!/bin/sh
        case "$*" in *vnni.c*) echo "avx2_tmpl.h:16:1: error: attribute 'avxvnni' is unknown" >&2; exit 1;; esac
        exec gcc "$@" -O0 -DUNROLL=
        """
    )
    compiler.chmod(0o755)
    wheel, said = built_wheel(tmp_path, str(compiler))
    assert "-cp311-abi3-" in wheel.name
    assert "the kernel's avx_vnni path could not be built: attribute 'avxvnni' is unknown" in said
    script = "from uprez_content.networks.run import kernels as k; print(*k.native_paths(), k.chosen_path())"
    done = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True)
    assert (done.stdout.split(), done.stderr) == (["reference", "avx2", "avx2"], "")


@pytest.fixture
def hook():
    pytest.importorskip("hatchling")
    return runpy.run_path(str(ROOT / "hatch_build.py"))


@pytest.mark.skipif(sys.platform == "win32", reason="the compiler is a shell script")
@pytest.mark.parametrize(
    ("said", "cause"),
    [
        ("module.c:3:10: fatal error: Python.h: No such file or directory", "Python's headers are missing"),
        ("cc1: error: unrecognized command-line option", "unrecognized command-line option"),
    ],
)
def test_compiler_that_fails_is_not_called_missing(hook, tmp_path, monkeypatch, said, cause):
    (compiler := tmp_path / "cc").write_text(f"#!/bin/sh\necho '{said}' >&2; exit 1")
    compiler.chmod(0o755)
    monkeypatch.setenv("CC", str(compiler))
    files, [failure] = hook["_build"](SOURCES, tmp_path)
    assert not files and failure.startswith(f"the kernel could not be built: {cause}")


@pytest.mark.parametrize(
    ("platform", "variables", "tag"),
    [
        ("macosx-14.6-arm64", {}, "macosx_14_0_arm64"),
        ("macosx-15-arm64", {}, "macosx_15_0_arm64"),
        ("macosx-10.13-universal2", {}, "macosx_10_13_universal2"),
        (
            "macosx-10.9-universal2",
            {"MACOSX_DEPLOYMENT_TARGET": "13.3.1", "ARCHFLAGS": "-arch arm64"},
            "macosx_13_0_arm64",
        ),
        ("linux-x86_64", {"MACOSX_DEPLOYMENT_TARGET": "14"}, "linux_x86_64"),
        ("win-amd64", {}, "win_amd64"),
    ],
)
def test_wheel_has_a_tag_that_installers_accept(hook, monkeypatch, platform, variables, tag):
    monkeypatch.setattr(sysconfig, "get_platform", lambda: platform)
    monkeypatch.setattr(os, "environ", variables)
    assert hook["wheel_platform"]() == tag
