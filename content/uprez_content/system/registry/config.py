"""What the readers of pip's, uv's and npm's settings share."""

import codecs
import os
import sys
from dataclasses import dataclass, field
from pathlib import Path


@dataclass
class IndexSettings:
    find_links: list[str] = field(default_factory=list)
    extra_indexes: list[str] = field(default_factory=list)
    main_index: str | None = None
    no_index: bool = False


def read_config(path: Path) -> str:
    """Empty for a file that is missing or cannot be opened. Windows tools may have saved it with a byte-order mark."""
    try:
        data = path.read_bytes()
    except OSError:
        return ""
    utf16 = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    return "\n".join(data.decode("utf-16" if utf16 else "utf-8-sig", "replace").splitlines())


def user_config_folder() -> Path:
    variable = "APPDATA" if sys.platform == "win32" else "XDG_CONFIG_HOME"
    return Path(os.environ.get(variable) or Path.home() / ".config")


def system_config_folders() -> list[Path]:
    if sys.platform == "win32":
        return [Path(os.environ.get("PROGRAMDATA", "C:/ProgramData"))]
    return [*map(Path, (os.environ.get("XDG_CONFIG_DIRS") or "/etc/xdg").split(os.pathsep)), Path("/etc")]


def is_true(value: str | None) -> bool:
    return (value or "").lower() in ("1", "true", "yes", "on", "y", "t")
