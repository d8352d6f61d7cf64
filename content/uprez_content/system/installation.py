"""How uprez was installed, and so which command adds an extra to it."""

import contextlib
import json
import shlex
import subprocess
import sys
import tomllib
from importlib import metadata
from pathlib import Path


def install_command(extra: str) -> str:
    prefix, source, installer = Path(sys.prefix), _source(), _record("INSTALLER")
    origin = f" @ {source}" if source else ""
    if (
        receipt := prefix / "uv-receipt.toml"
    ).is_file():  # uv rebuilds the environment, so earlier extras are named too
        extras = ",".join(sorted({extra, *_receipt_extras(receipt)}))
        words = ["uv", "tool", "install", "--force", f"uprez[{extras}]{origin}"]
    elif (prefix / "pipx_metadata.json").is_file():
        words = ["pipx", "install", "--force", f"uprez[{extra}]{origin}"]
    elif installer is None:  # run from a checkout, by its path
        words = [sys.executable, "-m", "pip", "install", f"{Path(__file__).parents[3]}[{extra}]"]
    elif installer.strip() == "uv":
        words = ["uv", "pip", "install", "--python", sys.executable, f"uprez[{extra}]"]
    else:  # pip keeps the uprez that is installed, and adds what the extra needs
        words = [sys.executable, "-m", "pip", "install", f"uprez[{extra}]"]
    return subprocess.list2cmdline(words) if sys.platform == "win32" else shlex.join(words)


def _record(name: str) -> str | None:
    """A file of the installed distribution's .dist-info folder."""
    try:
        return metadata.distribution("uprez").read_text(name)
    except metadata.PackageNotFoundError:
        return None


def _source() -> str | None:
    """The repository, wheel or folder that uprez came from (PEP 610). None if it came from an index."""
    with contextlib.suppress(ValueError, KeyError, TypeError):
        origin = json.loads(_record("direct_url.json") or "")
        if vcs := origin.get("vcs_info"):
            revision = f"@{vcs['requested_revision']}" if "requested_revision" in vcs else ""
            return f"{vcs['vcs']}+{origin['url']}{revision}"
        return str(origin["url"])
    return None


def _receipt_extras(receipt: Path) -> list[str]:
    with contextlib.suppress(OSError, ValueError, KeyError, TypeError):
        requirements = tomllib.loads(receipt.read_text("utf-8"))["tool"]["requirements"]
        return [extra for each in requirements if each["name"] == "uprez" for extra in each.get("extras", ())]
    return []
