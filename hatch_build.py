"""What a build adds to pyproject.toml: the project's URLs, and the compiled kernel."""

import contextlib
import os
import re
import shutil
import subprocess
import sys
import sysconfig
import tempfile
from pathlib import Path
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface
from hatchling.metadata.plugin.interface import MetadataHookInterface
from setuptools import Distribution, Extension
from setuptools.command.build_ext import build_ext
from setuptools.errors import BaseError, CCompilerError

PAGES = {"Source": "", "Documentation": "/tree/HEAD/docs", "Changelog": "/blob/HEAD/CHANGELOG.md", "Issues": "/issues"}
REMOTE = re.compile(r"(?:(?:https|ssh)://(?:[^/]*@)?|\w+@)(?P<host>[\w.-]+)[:/](?P<path>[\w.-]+/[\w./-]+?)(?:\.git)?/?")
"""It leaves any credentials out."""
KERNELS = "uprez_content/networks/run/kernels"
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
    """On the stable ABI, so that one wheel serves every Python. Without a compiler, the wheel has no kernel."""

    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        self._scratch = tempfile.TemporaryDirectory()
        sources = Path(self.root, "content", KERNELS)
        try:
            built = _compile(sources, self._scratch.name)
        except (BaseError, CCompilerError, OSError, ValueError) as error:
            if os.environ.get("UPREZ_REQUIRE_KERNEL"):
                raise
            self.app.display_warning(f"uprez: the kernel was not built, so ONNX Runtime takes its place: {error}")
            return
        if version == "editable":
            (sources / built.name).unlink(missing_ok=True)  # a running process may have it mapped
            shutil.copy(built, sources)
            return
        platform = sysconfig.get_platform().replace("-", "_").replace(".", "_")
        build_data |= {"pure_python": False, "tag": f"cp311-abi3-{platform}"}
        build_data["force_include"][str(built)] = f"{KERNELS}/{built.name}"

    def finalize(self, version: str, build_data: dict[str, Any], artifact_path: str) -> None:
        self._scratch.cleanup()


def _compile(sources: Path, folder: str) -> Path:
    is_windows = sys.platform == "win32"
    extension = Extension(
        "_native",
        sorted(map(str, sources.glob("*.c"))),
        extra_compile_args=MSVC_FLAGS if is_windows else FLAGS,
        libraries=[] if is_windows else ["m"],
        py_limited_api=True,
    )
    command = build_ext(Distribution({"ext_modules": [extension], "packages": []}))
    command.build_lib = command.build_temp = folder
    command.ensure_finalized()
    command.run()
    return Path(command.get_ext_fullpath(extension.name))
