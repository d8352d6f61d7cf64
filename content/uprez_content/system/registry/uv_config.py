"""The indexes in uv's configuration files and variables."""

import os
import re
import tomllib
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

from uprez_content.system.errors import InputError
from uprez_content.system.registry.client import Client, basic_authorization, local_path, without_credentials
from uprez_content.system.registry.config import (
    IndexSettings,
    is_true,
    read_config,
    system_config_folders,
    user_config_folder,
)


def uv_settings(client: Client) -> IndexSettings:
    """Also gives the client uv's credentials and insecure hosts."""
    settings = IndexSettings()
    for folder, table in [(Path(), _uv_variables()), *_uv_tables()]:  # earlier ones win
        try:
            _add_uv_table(settings, client, table, folder)
        except (TypeError, KeyError, AttributeError, ValueError) as error:
            raise InputError(f"uv's index settings in {folder} cannot be read") from error
    client.client_cert = client.client_cert or os.environ.get("SSL_CLIENT_CERT")
    return settings


def _add_uv_table(settings: IndexSettings, client: Client, table: dict[str, Any], folder: Path) -> None:
    def located(location: str) -> str:
        path = local_path(location)
        return location if path is None else str(folder / path)

    main = [{"url": table["index-url"], "default": True}] if table.get("index-url") else []
    for index in (*table.get("index", ()), *main, *({"url": url} for url in table.get("extra-index-url", ()))):
        url, variable = located(index["url"]), "UV_INDEX_" + re.sub(r"\W", "_", index.get("name", "")).upper()
        user, password = (os.environ.get(f"{variable}_{part}", "") for part in ("USERNAME", "PASSWORD"))
        if user or password:
            host = urlsplit(without_credentials(url)).netloc
            client.authorizations[f"//{host}/"] = basic_authorization(user, password)
        if index.get("default"):
            settings.main_index = settings.main_index or url
        if index.get("format") == "flat":
            settings.find_links.append(url)
        elif not index.get("default") and not index.get("explicit"):
            settings.extra_indexes.append(url)
    settings.find_links += map(located, table.get("find-links", ()))
    settings.no_index |= bool(table.get("no-index") or table.get("offline"))
    client.trusted_hosts += [host.rpartition("//")[2] for host in table.get("allow-insecure-host", ())]


def _uv_variables() -> dict[str, Any]:
    """In the form of uv.toml."""

    def indexes(variable: str) -> list[dict[str, Any]]:
        words = (re.fullmatch(r"(?:([\w.-]+)=)?(.+)", word) for word in os.environ.get(variable, "").split())
        return [{"name": m[1] or "", "url": m[2], "default": variable == "UV_DEFAULT_INDEX"} for m in words if m]

    return {
        "index": indexes("UV_DEFAULT_INDEX") + indexes("UV_INDEX"),
        "index-url": os.environ.get("UV_INDEX_URL"),
        "extra-index-url": os.environ.get("UV_EXTRA_INDEX_URL", "").split(),
        "find-links": [location for location in os.environ.get("UV_FIND_LINKS", "").split(",") if location],
        "offline": is_true(os.environ.get("UV_OFFLINE")),
        "allow-insecure-host": os.environ.get("UV_INSECURE_HOST", "").split(),
    }


def _uv_tables() -> list[tuple[Path, dict[str, Any]]]:
    """Each table of settings, with the folder that its relative paths start from."""
    if chosen := os.environ.get("UV_CONFIG_FILE"):
        paths = [Path(chosen)]
    elif is_true(os.environ.get("UV_NO_CONFIG")):
        paths = []
    else:
        nearby = (
            folder / name for folder in (Path.cwd(), *Path.cwd().parents) for name in ("uv.toml", "pyproject.toml")
        )
        project = next(([path] for path in nearby if _uv_table(path)), [])
        paths = [*project, *(folder / "uv/uv.toml" for folder in (user_config_folder(), *system_config_folders()))]
    tables = [(path.parent, _uv_table(path)) for path in paths]
    return [(folder, part) for folder, table in tables for part in (table, table.get("pip", {}))]


def _uv_table(path: Path) -> dict[str, Any]:
    try:
        table = tomllib.loads(read_config(path))
    except tomllib.TOMLDecodeError as error:
        if path.name == "pyproject.toml":  # uv passes over one too
            return {}
        raise InputError(f"uv's settings in {path} cannot be read: {error}") from error
    return dict(table.get("tool", {}).get("uv", {})) if path.name == "pyproject.toml" else table
