"""The models that ship with uprez. docs/reference/models.md describes them, and how they are trained."""

from functools import cache
from pathlib import Path

from uprez_content.media.frame import Size
from uprez_content.networks.file import SUFFIX, Model
from uprez_content.system.errors import InputError

WEIGHTS = Path(__file__).parent / "weights"
AUTO = "auto"
PAPER_MODEL = "fsrcnn"
FAMILY = {
    "nano": 0.68,
    "small": 1.0,
    "medium": 1.12,
    "large": 1.25,
    "nano-x2": 0.61,
    "small-x2": 1.0,
    "medium-x2": 1.08,
    "large-x2": 1.27,
}
"""What `auto` chooses from, each with its gain as a multiple of its scale's reference model's, as
`benchmarks/calibrate.py` measures it on the three held-out training clips."""
TEXT_MODELS = {1: "text", 2: "text-x2"}
"""For screens, by scale."""
BUILT_IN = (*FAMILY, *TEXT_MODELS.values(), PAPER_MODEL)
RETIRED = {
    "0.1/nano": 0.66,
    "0.1/small": 0.96,
    "0.1/medium": 1.18,
    "0.1/large": 1.3,
    "0.1/small-x2": 0.88,
    "0.1/medium-x2": 0.98,
}
"""Earlier releases' weights, which old logs and titles refer to, with their gains as in `FAMILY`."""
MAX_SIDE_FOR_X4, MAX_SIDE_FOR_X2 = 300, 540
MAX_SIDE_FOR_TEXT_X2, MAX_SIDE_FOR_TEXT, LEAST_ZOOM_FOR_TEXT_X2 = 720, 1200, 1.2


@cache
def _built_in(name: str) -> Model:
    return Model.load(WEIGHTS / f"{name}{SUFFIX}", name)


def load_model(name: str) -> Model:
    """A built-in model by its name, or a file. A file's model is named by its absolute path."""
    if name in BUILT_IN or name in RETIRED:
        return _built_in(name)
    path = Path(name)
    if not path.is_file():
        raise InputError(f"there is no model named {name!r}; choose {', '.join(BUILT_IN)} or a model file")
    return Model.load(path, str(path.absolute()))


def find_by_digest(digest: str) -> Model | None:
    """The weights with this digest, among those that any release has shipped."""
    return next((model for model in map(_built_in, (*BUILT_IN, *RETIRED)) if model.digest == digest), None)


def reference_for(scale: int) -> str:
    """The model that hints are measured with."""
    return "small" if scale == 4 else "small-x2"


def best_for(scale: int) -> str:
    return "large" if scale == 4 else "large-x2"


def scale_for(size: Size, window: Size | None = None) -> int:
    """4, 2, or 1 for a picture that is shown as it is."""
    most = 4 if min(size) <= MAX_SIDE_FOR_X4 else 2 if min(size) <= MAX_SIDE_FOR_X2 else 1
    if window is None:
        return most
    zoom = min(window[0] / size[0], window[1] / size[1])
    return min(most, 1 if zoom <= 1 else 2 if zoom <= 2 else 4)


def text_scale_for(size: Size, window: Size | None = None) -> int | None:
    """Of the text model for a screen. None if the picture is too large for either."""
    if min(size) > MAX_SIDE_FOR_TEXT_X2:
        return 1 if min(size) <= MAX_SIDE_FOR_TEXT else None
    if window is None:
        return min(2, scale_for(size))
    return 2 if min(window[0] / size[0], window[1] / size[1]) >= LEAST_ZOOM_FOR_TEXT_X2 else 1
