"""The indexes in pip's configuration files and variables."""

import configparser
import contextlib
import os
import sys
from pathlib import Path

from uprez_content.system.errors import InputError
from uprez_content.system.registry.client import Client
from uprez_content.system.registry.config import (
    IndexSettings,
    is_true,
    read_config,
    system_config_folders,
    user_config_folder,
)

SECTIONS = ("global", "install", "download")
"""Later ones win."""
SYSTEM_FILE = Path("/etc/pip.conf")
"""Unlike the others, it is in no folder named pip."""


def pip_settings(client: Client) -> IndexSettings:
    """Also gives the client pip's certificates, proxy and timeout."""
    sections: dict[str, dict[str, str]] = {name: {} for name in SECTIONS}
    for path in _pip_files():
        parser = configparser.RawConfigParser(strict=False)
        try:
            parser.read_string(read_config(path))
        except configparser.Error as error:
            raise InputError(f"pip's settings in {path} cannot be read: {type(error).__name__}") from error
        for name in filter(parser.has_section, SECTIONS):
            sections[name] |= {_pip_key(key): value for key, value in parser.items(name)}
    variables = {_pip_key(key[4:]): value for key, value in os.environ.items() if key.startswith("PIP_")}
    values = {key: value for layer in (*sections.values(), variables) for key, value in layer.items() if value}
    client.ca_path, client.client_cert, client.proxy = map(values.get, ("cert", "client-cert", "proxy"))
    client.trusted_hosts += values.get("trusted-host", "").split()
    with contextlib.suppress(ValueError):
        client.timeout_s = float(values.get("timeout") or values.get("default-timeout") or client.timeout_s)
    find_links, extra_indexes = (values.get(key, "").split() for key in ("find-links", "extra-index-url"))
    return IndexSettings(find_links, extra_indexes, values.get("index-url"), is_true(values.get("no-index")))


def _pip_key(name: str) -> str:
    return name.lower().replace("_", "-").removeprefix("--")


def _pip_files() -> list[Path]:
    """Later ones win."""
    chosen = os.environ.get("PIP_CONFIG_FILE")
    if chosen == os.devnull:
        return []
    name = "pip.ini" if sys.platform == "win32" else "pip.conf"
    system, user = system_config_folders(), [user_config_folder()]
    if sys.platform == "darwin":
        system.append(Path("/Library/Application Support"))
        user.append(Path.home() / "Library/Application Support")
    legacy = Path.home() / ("pip" if sys.platform == "win32" else ".pip") / name
    system_files, user_files = ([folder / "pip" / name for folder in folders] for folders in (system, user))
    if sys.platform not in ("win32", "darwin"):
        system_files.append(SYSTEM_FILE)
    if chosen and Path(chosen).exists():
        return [*system_files, Path(sys.prefix, name), Path(chosen)]
    return [*system_files, legacy, *user_files, Path(sys.prefix, name)]
