"""Try each configured source until one gives the archive with the pinned hash."""

import hashlib
from collections.abc import Sequence

from uprez_content.system.errors import UprezError
from uprez_content.system.registry.client import RegistryError, without_credentials
from uprez_content.system.registry.npm import NpmRegistry, configured_registries
from uprez_content.system.registry.python_index import PythonIndex, configured_indexes


def download_archive(requirement: str, sha256: str, advice: str) -> bytes:
    """`requirement` is `name==version` for a Python index, or `name@version` for npm. `advice` ends the error."""
    sources: Sequence[PythonIndex | NpmRegistry]
    sources = configured_indexes() if "==" in requirement else configured_registries()
    failures: list[str] = []
    for source in sources:
        try:
            if (archive := _from_source(source, requirement, sha256, failures)) is not None:
                return archive
        except RegistryError as error:
            failures.append(str(error))
    causes = "; ".join(failures) or "your settings allow no index or registry"
    raise UprezError(f"cannot download {requirement} ({causes}); {advice}")


def _from_source(source: PythonIndex | NpmRegistry, requirement: str, sha256: str, failures: list[str]) -> bytes | None:
    """Adds to `failures` why each file would not do."""
    earlier = len(failures)
    for url in source.archive_urls(requirement, sha256):
        try:
            archive = source.client.get(url).body
        except RegistryError as error:
            failures.append(str(error))
            continue
        if hashlib.sha256(archive).hexdigest() == sha256:
            return archive
        failures.append(f"{without_credentials(url)}: its sha256 hash is not the pinned one")
    if len(failures) == earlier:
        failures.append(f"{without_credentials(source.location)}: no such archive with the pinned sha256 hash")
    return None
