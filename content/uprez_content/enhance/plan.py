"""Choose the output's size, and the model that suits it."""

import logging
from dataclasses import dataclass
from fractions import Fraction
from pathlib import Path

from uprez_content.enhance.settings import EnhanceSettings
from uprez_content.media.frame import Size
from uprez_content.networks.catalog import AUTO, FAMILY, best_for
from uprez_content.networks.face_architecture import FaceArchitecture
from uprez_content.system.errors import InputError
from uprez_content.upscale.models import AnyModel, load_any_model

DEFAULT_SCALE = 4
MOST_ZOOM_FOR_X2 = 2.5
"""Up to here, x2 and a little bicubic is chosen over x4 and a reduction, which takes several times as long."""
FAST_MODELS = {2: "small-x2", 4: "nano"}
USUAL_SHAPES = (Fraction(16, 9), Fraction(4, 3))
NO_MODEL = "none"

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class Plan:
    model: AnyModel | None
    """None where the source is as large as the output already."""
    size: Size
    guided_chroma: bool = False
    """Only for our own family: FSRCNN and users' networks are baselines, which must stay as published."""

    @property
    def model_name(self) -> str:
        return self.model.name if self.model else NO_MODEL


def load_upscaling_model(name: str) -> AnyModel:
    model = load_any_model(name)
    if isinstance(model.architecture, FaceArchitecture):
        raise InputError(f"{name} is a face model, which works only on its own speaker's stream")
    return model


def make_plan(source: Path, size: Size, model: str, settings: EnhanceSettings, most_pixels: int, step: int) -> Plan:
    """The output's sides are multiples of `step`."""
    wanted = _wanted_size(size, settings.target, step)
    zoom = min(wanted[0] / size[0], wanted[1] / size[1]) if wanted else DEFAULT_SCALE
    if model == AUTO and wanted and zoom <= 1:
        logger.warning("%s is %dx%d already, so it is only resized, with no network", source, *size)
        return Plan(None, wanted)
    if model == AUTO:
        scale = 2 if zoom <= MOST_ZOOM_FOR_X2 else 4
        model = FAST_MODELS[scale] if settings.effort == "fast" else best_for(scale)
    loaded = load_upscaling_model(model)
    upscaled = size[0] * loaded.architecture.scale, size[1] * loaded.architecture.scale
    width, height = wanted or upscaled
    if width * height > most_pixels:
        advice = "give a smaller --size" if wanted else "give a --size, or try a x2 model"
        raise InputError(f"{source} would come out at {width}x{height}, beyond {most_pixels:,} pixels; {advice}")
    return Plan(loaded, (width, height), guided_chroma=model in FAMILY and settings.effort != "fast")


def _wanted_size(source: Size, target: int | Size | None, step: int) -> Size | None:
    if target is None:
        return None
    if isinstance(target, tuple | list):
        width, height = map(int, target)
    else:
        short, long = int(target), step * round(target * _shape(source) / step)
        width, height = (long, short) if source[0] >= source[1] else (short, long)
    if width % step or height % step:
        raise InputError(f"a video's sides must be even, and {width}x{height} is not")
    return width, height


def _shape(size: Size) -> Fraction:
    """The long side over the short. 426x240 and 854x480 are 16:9, but for their rounding."""
    short, long = sorted(size)
    return next((shape for shape in USUAL_SHAPES if abs(short * shape - long) <= 1), Fraction(long, short))
