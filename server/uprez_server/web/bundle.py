"""Join the modules that a page needs together. As one file they cross a thin link in two thirds of the time."""

import posixpath
import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from graphlib import TopologicalSorter

BUNDLES = {
    "main.js": "start.js",
    "engine/adaptation.js": "engine/adapt.js",
    "extras.js": "rest.js",
    "enhance/painter.js": "enhance/webgl.js",
}
"""By its entry. Each holds what that imports, less what the ones before it hold."""
PLAYER_PARTS = {"course/lesson.js": "lesson.js", "find/transcript.js": "transcript.js"}
"""Each loads when it is used, and has its own copy of what the bundles above lack."""
STANDALONE = {
    "find/search.js": "search.js",
    "course/shelf.js": "shelf.js",
    "save/dialog.js": "save.js",
    "save/list.js": "saved.js",
    "owner/main.js": "owner.js",
}
"""Each holds all that it imports, since a page without the player may load it."""

_IMPORT = re.compile(rb'^import \{([^}]*)\} from "(\.[\w./-]+)";\n', re.MULTILINE)


def with_bundles(files: Mapping[str, bytes]) -> dict[str, bytes]:
    """Joined modules share one scope, so their top-level names must differ. Others import from their bundle."""
    bundles, homes = _bundles(files)
    others = {name: [name] for name in files if name.endswith(".js") and name not in homes}
    return {**files, **{path: _joined(path, names, files, homes) for path, names in (others | bundles).items()}}


def joined_modules(files: Mapping[str, bytes]) -> set[str]:
    """No page asks for one of these by itself."""
    return {name for names in _bundles(files)[0].values() for name in names}


def _bundles(files: Mapping[str, bytes]) -> tuple[dict[str, list[str]], dict[str, str]]:
    """Each bundle's modules, and the bundle of each module that is never copied."""
    homes: dict[str, str] = {}
    bundles = {}
    for entry, bundle in (BUNDLES | PLAYER_PARTS | STANDALONE).items():
        bundles[bundle] = _modules_of(entry, files, {} if entry in STANDALONE else homes)
        homes |= dict.fromkeys(bundles[bundle] if entry in BUNDLES else (), bundle)
    return bundles, homes


def _modules_of(entry: str, files: Mapping[str, bytes], elsewhere: Mapping[str, str]) -> list[str]:
    """Each after those that it imports."""
    imports: dict[str, list[str]] = {}
    waiting = [entry]
    while waiting:
        if (name := waiting.pop()) not in imports and name not in elsewhere:
            imports[name] = [_target(name, found) for found in _IMPORT.finditer(files[name])]
            waiting += imports[name]
    return [name for name in TopologicalSorter(imports).static_order() if name in imports]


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
