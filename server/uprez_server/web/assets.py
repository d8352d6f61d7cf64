"""The files that pages share: scripts, styles, hls.js, and models as WebGL passes.

They lie in `_uprez/VERSION/`, where the version is a hash of what they are made from, so a browser keeps them for ever.
"""

import hashlib
import json
import logging
import math
import re
from dataclasses import dataclass
from pathlib import Path

from uprez_content.library.names import SITE_ASSETS
from uprez_content.networks import catalog, export
from uprez_content.networks.file import SUFFIX, Model
from uprez_content.networks.sr_architecture import Architecture
from uprez_content.networks.tuned import tuned_gain
from uprez_content.system import store
from uprez_content.system.errors import InputError, UprezError
from uprez_server.catalogue import Stream
from uprez_server.view import View
from uprez_server.web.bundle import joined_modules, with_bundles
from uprez_server.web.words import word_files

TUNED_FOLDER = "tuned"
HLS_JS_NAME = "hls.js"
WORKER_SOURCE = "save/worker.js"
OFFLINE_LIST_NAME = "offline.json"
"""It names the files that a saved title's page, or the page of saved titles, may ask for."""
ONLINE_ONLY = re.compile(rf"(search|shelf|badges|show|engine/\w+-stream)\.js|owner.*|{WORKER_SOURCE}")
STATIC = Path(__file__).parent / "static"

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class PageModel:
    """A model that a page may run."""

    model: Model
    path: str
    """Of its passes, from the library. A tuned model's lie in its title, and are as private as that is."""
    automatic: bool
    """Whether the page may choose it without being asked to."""
    is_for_text: bool = False

    @property
    def is_tuned(self) -> bool:
        return f"/{TUNED_FOLDER}/" in self.path


class Assets:
    def __init__(self, hls_js: Path | None = None) -> None:
        """`hls_js` is the user's own copy; without one, it comes from the store when it is first needed."""
        self.given_hls_js = _read_module(hls_js) if hls_js else None
        paths = sorted(STATIC.rglob("*.*"))
        files = {path.relative_to(STATIC).as_posix(): _without_comments(path.read_bytes()) for path in paths}
        self.static = word_files() | with_bundles(files)
        asked_for = self.static.keys() - joined_modules(files)
        offline = sorted(name for name in asked_for if not ONLINE_ONLY.fullmatch(name))
        self.static[OFFLINE_LIST_NAME] = json.dumps(offline).encode()
        generator = [path.read_bytes() for path in sorted(Path(export.__file__).parent.glob("*.py"))]
        sources = [*self.static.values(), *generator, self.given_hls_js or store.HLS_JS_MODULE.sha256.encode()]
        self.folder = f"{SITE_ASSETS}/{hashlib.sha256(b''.join(sources)).hexdigest()[:12]}"

    def models_for(self, view: View, stream: Stream) -> list[PageModel]:
        """From the least gain up. A model is automatic unless another of its scale gains more for no more work."""
        ranked = [(gain, *self._built_in(name)) for name, gain in catalog.FAMILY.items()]
        for_text = {name: self._built_in(name) for name in catalog.TEXT_MODELS.values()}
        for entry in stream.manifest.models if stream.manifest else ():
            stem = entry.file.uri.removesuffix(SUFFIX)
            if model := tuned_model(view, stream.folder + stem, f"title:{entry.replaces}"):
                path = f"{stream.folder}{self.folder}/{TUNED_FOLDER}/{stem}.json"
                if entry.replaces in catalog.TEXT_MODELS.values():
                    for_text[model.name] = model, path
                else:
                    ranked.append((tuned_gain(model, entry.extra_gain_db), model, path))
        models = [PageModel(*self._built_in(catalog.PAPER_MODEL), automatic=False)]
        models += [PageModel(*each, f"title:{name}" not in for_text, True) for name, each in for_text.items()]
        least_macs: dict[int, float] = {}
        for _, model, path in sorted(ranked, key=lambda each: each[0])[::-1]:
            scale, macs = model.sr_architecture.scale, model.sr_architecture.macs_per_pixel
            models.insert(0, PageModel(model, path, macs < least_macs.get(scale, math.inf)))
            least_macs[scale] = min(macs, least_macs.get(scale, math.inf))
        return models

    def built_in_at(self, path: str) -> Model | None:
        """The model whose passes belong at this path of the assets' folder."""
        built_in = map(self._built_in, catalog.BUILT_IN) if path.startswith("models/") else ()
        return next((model for model, its_path in built_in if its_path == f"{self.folder}/{path}"), None)

    def _built_in(self, name: str) -> tuple[Model, str]:
        model = catalog.load_model(name)
        return model, f"{self.folder}/models/{name}-{model.digest[:8]}.json"


def tuned_model(view: View, stem: str, name: str = "") -> Model | None:
    file = view.find(stem + SUFFIX)
    try:
        model = Model.from_bytes(file.body or b"" if file else b"", name)
    except InputError:
        return None
    return model if isinstance(model.architecture, Architecture) else None


def _without_comments(source: bytes) -> bytes:
    """Those that have lines to themselves, JSDoc's types, and indentation: a third of what would cross the link."""
    return re.sub(rb"(?ms)^ *(?://[^\n]*\n|/\*(?:(?!\*/).)*\*/\n)|^ +|/\*\* @type [^\n]*?\*/ ", b"", source)


def stored_hls_js() -> bytes:
    """It may have to be downloaded, and raises `UprezError` if it cannot be."""
    return store.fetch(store.HLS_JS_MODULE).read_bytes()


def fetch_hls_js() -> bytes | None:
    """For a server, which carries on without it after a warning."""
    try:
        return stored_hls_js()
    except (UprezError, OSError) as error:
        logger.warning("most browsers need hls.js to play HLS that uprez did not write (see --hls-js): %s", error)
        return None


def _read_module(given: Path) -> bytes:
    path = store.fetch(store.HLS_JS_MODULE, given)
    code = path.read_bytes()
    if not re.search(rb"\bexport\s*\{", code):
        raise InputError(f"{given} is not the ES module of hls.js; give its dist/hls.min.mjs, or the package")
    return code
