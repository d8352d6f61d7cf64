"""Find a package's tarball in the npm registry that the user's .npmrc files and variables name."""

import base64
import contextlib
import json
import os
import re
import shutil
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import urljoin, urlsplit

from uprez_content.system.registry.client import (
    Client,
    RegistryError,
    basic_authorization,
    local_path,
    without_credentials,
)
from uprez_content.system.registry.config import is_true, read_config

PUBLIC_REGISTRY = "https://registry.npmjs.org/"
ACCEPT = "application/vnd.npm.install-v1+json, application/json; q=0.5"
VARIABLE_PREFIX = "npm_config_"


@dataclass(frozen=True)
class NpmRegistry:
    client: Client
    location: str
    """Ends in a slash."""

    def archive_urls(self, requirement: str, sha256: str) -> Iterator[str]:
        """For `name@version`: the customary address first, which saves fetching the list of every version."""
        name, _, version = requirement.rpartition("@")
        customary = f"{self.location}{name}/-/{name}-{version}.tgz"
        yield customary
        page = self.client.get(self.location + name, ACCEPT)
        try:
            listed = urljoin(page.url, json.loads(page.body)["versions"][version]["dist"]["tarball"])
        except (ValueError, TypeError, KeyError, RecursionError) as error:
            raise RegistryError(f"{without_credentials(page.url)}: no version {version}") from error
        # A mirror may repeat the public registry's addresses; npm too reads them as the mirror's own.
        listed = listed.replace(PUBLIC_REGISTRY, self.location, 1)
        if listed != customary and local_path(listed) is None:
            yield listed


def configured_registries() -> list[NpmRegistry]:
    """One, or none if npm is set to work offline."""
    values = _settings()
    if is_true(values.get("offline")):
        return []
    location = values.get("registry", PUBLIC_REGISTRY).rstrip("/") + "/"
    host = urlsplit(location).hostname
    proxy = values.get("https-proxy") or values.get("proxy")
    exempt = any(
        f".{host}".endswith(f".{name.lstrip('.')}") for name in re.findall(r"[^,\s]+", values.get("noproxy", ""))
    )
    client = Client(
        ca_path=values.get("cafile"),
        proxy=None if exempt or proxy == "false" else proxy,
        trusted_hosts=["*"] if values.get("strict-ssl") == "false" else [],
        authorizations=_authorizations(values),
    )
    return [NpmRegistry(client, location)]


def _settings() -> dict[str, str]:
    """Variables win over the project's file, that over the user's, and that over the global one."""
    variables = {
        _variable_key(key[len(VARIABLE_PREFIX) :]): value
        for key, value in os.environ.items()
        if key.lower().startswith(VARIABLE_PREFIX) and value
    }
    folders = (Path.cwd(), *Path.cwd().parents)
    project = next((f for f in folders if (f / "package.json").exists() or (f / "node_modules").exists()), folders[0])
    user_file = Path(variables.get("userconfig", "~/.npmrc")).expanduser()
    values = _read_npmrc(user_file) | _read_npmrc(project / ".npmrc") | variables
    prefix = values.get("prefix") or Path(shutil.which("node") or "/bin/node").resolve().parents[1]
    values = _read_npmrc(Path(values.get("globalconfig") or Path(prefix, "etc/npmrc")).expanduser()) | values
    return {key: value for key, value in values.items() if value not in ("", "null")}


def _variable_key(name: str) -> str:
    return name if name.startswith("//") else name.lower().replace("_", "-")


def _read_npmrc(path: Path) -> dict[str, str]:
    values = {}
    for line in read_config(path).splitlines():
        if match := re.match(r"""\s*([^#;=\s]+)\s*=\s*(?:"(.*?)"|'(.*?)'|([^#;]*))""", line):
            values[_expanded(match[1])] = _expanded((match[2] or match[3] or match[4] or "").strip())
    return values


def _expanded(text: str) -> str:
    return re.sub(r"\$\{(\w+)\??\}", lambda match: os.environ.get(match[1], ""), text)


def _authorizations(values: dict[str, str]) -> dict[str, str]:
    """From keys such as `//host/path/:_authToken`."""
    headers = {}
    for key, value in values.items():
        scope, _, kind = key.rpartition(":")
        prefix = scope.rstrip("/") + "/"
        if scope.startswith("//") and kind in ("_authToken", "_auth"):
            headers[prefix] = f"{'Bearer' if kind == '_authToken' else 'Basic'} {value}"
        elif scope.startswith("//") and kind == "_password":
            with contextlib.suppress(ValueError):
                password = base64.b64decode(value).decode()
                headers.setdefault(prefix, basic_authorization(values.get(f"{scope}:username", ""), password))
    return headers
