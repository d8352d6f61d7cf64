"""What a build adds to pyproject.toml: the project's URLs, and the compiled kernel."""

import contextlib
import os
import re
import shutil
import subprocess
import sys
import sysconfig
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface
from hatchling.metadata.plugin.interface import MetadataHookInterface
from setuptools import Distribution, Extension
from setuptools.command.build_ext import build_ext
from setuptools.errors import BaseError, CCompilerError, CompileError, PlatformError

PAGES = {"Source": "", "Documentation": "/tree/HEAD/docs", "Changelog": "/blob/HEAD/CHANGELOG.md", "Issues": "/issues"}
REMOTE = re.compile(r"(?:(?:https|ssh)://(?:[^/]*@)?|\w+@)(?P<host>[\w.-]+)[:/](?P<path>[\w.-]+/[\w./-]+?)(?:\.git)?/?")
"""It leaves any credentials out."""
KERNELS = "uprez_content/networks/run/kernels"
FAILURES_NAME = "build-failures.txt"
OPTIONAL_PATHS = ("avx2", "avx_vnni", "vnni", "neon", "neon_dotprod")
"""An older compiler lacks the instructions of some. cpu.c passes over those that are marked WITHOUT_."""
# A fused multiply-add that the source does not ask for would change the bytes.
FLAGS = ["-std=c11", "-O3", "-g0", "-ffp-contract=off", "-fvisibility=hidden"]
MSVC_FLAGS = ["/std:c11", "/O2", "/fp:precise"]


class ProjectUrls(MetadataHookInterface):
    """From the repository that this checkout was cloned from. One with no remote gets none."""

    def update(self, metadata: dict[str, Any]) -> None:
        metadata["urls"] = {}
        with contextlib.suppress(OSError):
            command = ["git", "--git-dir=.git", "config", "remote.origin.url"]
            remote = subprocess.run(command, cwd=self.root, capture_output=True, text=True).stdout.strip()
            if found := REMOTE.fullmatch(remote):
                metadata["urls"] = {
                    name: f"https://{found['host']}/{found['path']}{end}" for name, end in PAGES.items()
                }


class Kernel(BuildHookInterface):
    """On the stable ABI, so that one wheel serves every Python. Whatever cannot be built is left out."""

    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        self._scratch = tempfile.TemporaryDirectory()
        sources, folder = Path(self.root, "content", KERNELS), Path(self._scratch.name)
        files, failures = _build(sources, folder)
        if failures and os.environ.get("UPREZ_REQUIRE_KERNEL"):
            raise CompileError("; ".join(failures))
        if files and version != "editable":
            build_data |= {"pure_python": False, "tag": f"cp311-abi3-{wheel_platform()}"}
        for failure in failures:
            self.app.display_warning(f"uprez: {failure}")
        if failures:  # installers hide a build's warnings, so uprez repeats them where they matter
            (folder / FAILURES_NAME).write_text("\n".join(failures), "utf-8")
            files.append(folder / FAILURES_NAME)
        if version == "editable":
            for name in (FAILURES_NAME, *(file.name for file in files)):
                (sources / name).unlink(missing_ok=True)  # a running process may have the module mapped
            for file in files:
                shutil.copy(file, sources)
        else:
            build_data["force_include"] |= {str(file): f"{KERNELS}/{file.name}" for file in files}

    def finalize(self, version: str, build_data: dict[str, Any], artifact_path: str) -> None:
        self._scratch.cleanup()


def wheel_platform() -> str:
    platform = sysconfig.get_platform()
    if found := re.fullmatch(r"macosx-([\d.]+)-(\w+)", platform):
        major, minor, *_ = *(os.environ.get("MACOSX_DEPLOYMENT_TARGET") or found[1]).split("."), "0"
        machines = set(re.findall(r"-arch +(\w+)", os.environ.get("ARCHFLAGS", ""))) or {found[2]}
        machine = machines.pop() if len(machines) == 1 else "universal2"
        # From macOS 11 on, installers know only the major versions.
        platform = f"macosx-{major}.{minor if int(major) < 11 else 0}-{machine}"
    return re.sub(r"[-.]", "_", platform)


def _build(sources: Path, folder: Path) -> tuple[list[Path], list[str]]:
    """The module, if it could be built, and what was left out, each with its cause."""
    is_windows = sys.platform == "win32"
    extension = Extension(
        "_native",
        sorted(str(file) for file in sources.glob("*.c") if file.stem not in OPTIONAL_PATHS),
        extra_compile_args=MSVC_FLAGS if is_windows else FLAGS,
        libraries=[] if is_windows else ["m"],
        py_limited_api=True,
    )
    failures = []

    class EachPath(build_ext):
        def build_extension(self, extension: Extension) -> None:
            for name in OPTIONAL_PATHS:
                try:
                    with _explained():
                        extension.extra_objects += self.compiler.compile(
                            [str(sources / f"{name}.c")], str(folder), extra_postargs=extension.extra_compile_args
                        )
                except CompileError as error:
                    failures.append(f"the kernel's {name} path could not be built: {error}")
                    extension.define_macros.append((f"without_{name}".upper(), "1"))
            super().build_extension(extension)

    try:
        with _explained():
            command = EachPath(Distribution({"ext_modules": [extension], "packages": []}))
            command.build_lib = command.build_temp = str(folder)
            command.ensure_finalized()
            command.run()
    except CompileError as error:
        return [], [f"the kernel could not be built: {error}"]
    return [Path(command.get_ext_fullpath(extension.name))], failures


@contextlib.contextmanager
def _explained() -> Iterator[None]:
    """A failure becomes a `CompileError` in the compiler's own words. setuptools gives only an exit code."""
    with tempfile.TemporaryFile() as output:
        try:
            with _redirected(1, output.fileno()), _redirected(2, output.fileno()):
                yield
        except (BaseError, CCompilerError, OSError, ValueError) as error:
            output.seek(0)
            said = output.read().decode(errors="replace")
            print(said, end="", file=sys.stderr)
            if isinstance(error, PlatformError) or (not said and "No such file" in str(error)):
                raise CompileError(f"uprez was installed without a C compiler ({error})") from error
            if re.search(r"error.*Python\.h", said):
                raise CompileError("Python's headers are missing (Debian has them in python3-dev)") from error
            first = re.search(r"\berror\b:? *(.+)", said, re.I)
            raise CompileError(first[1].strip() if first else str(error)) from error


@contextlib.contextmanager
def _redirected(descriptor: int, target: int) -> Iterator[None]:
    saved = os.dup(descriptor)
    os.dup2(target, descriptor)
    try:
        yield
    finally:
        os.dup2(saved, descriptor)
        os.close(saved)
