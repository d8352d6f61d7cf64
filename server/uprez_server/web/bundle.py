"""Join the modules that a page needs together. As one file they cross a thin link in two thirds of the time."""

import posixpath
import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from graphlib import TopologicalSorter

BUNDLES = {
    "main.js": "start.js",
    "extras.js": "rest.js",
    "enhance/gpu.js": "enhance/webgl.js",
    "owner/main.js": "owner.js",
}
"""By its entry. Each holds what that imports, less what the ones before it hold."""

_IMPORT = re.compile(rb'^import \{([^}]*)\} from "(\.[\w./-]+)";\n', re.MULTILINE)


def with_bundles(files: Mapping[str, bytes]) -> dict[str, bytes]:
    """Joined modules share one scope, so their top-level names must differ. Others import from their bundle."""
    homes: dict[str, str] = {}
    bundles = {}
    for entry, bundle in BUNDLES.items():
        imports: dict[str, list[str]] = {}
        waiting = [entry]
        while waiting:
            if (name := waiting.pop()) not in imports and name not in homes:
                imports[name] = [_target(name, found) for found in _IMPORT.finditer(files[name])]
                waiting += imports[name]
        bundles[bundle] = [name for name in TopologicalSorter(imports).static_order() if name in imports]
        homes |= dict.fromkeys(imports, bundle)
    others = {name: [name] for name in files if name.endswith(".js") and name not in homes}
    return {**files, **{path: _joined(path, names, files, homes) for path, names in (others | bundles).items()}}


def _joined(path: str, names: Sequence[str], files: Mapping[str, bytes], homes: Mapping[str, str]) -> bytes:
    def address(importer: str, found: re.Match[bytes]) -> bytes:
        target = _target(importer, found)
        return f'"./{"../" * path.count("/")}{homes.get(target, target)}"'.encode()

    imported: dict[bytes, set[bytes]] = defaultdict(set)
    sources = []
    for name in names:
        for found in _IMPORT.finditer(files[name]):
            if _target(name, found) not in names:
                imported[address(name, found)].update(re.findall(rb"\w+", found[1]))
        sources.append(_IMPORT.sub(b"", files[name]))
    lines = [b"import {%s} from %s;\n" % (b",".join(sorted(each)), origin) for origin, each in imported.items()]
    return b"".join(lines + sources)


def _target(importer: str, found: re.Match[bytes]) -> str:
    return posixpath.normpath(posixpath.join(posixpath.dirname(importer), found[2].decode()))
