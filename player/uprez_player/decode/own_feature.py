"""A number that a user's scheduler computes from each batch's frames, with its `batch_feature` method."""

import math
import numbers
import reprlib
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

from uprez_content.media.frame import Frame, Plane
from uprez_content.system.errors import InputError
from uprez_player.plugins import call_policy

METHOD = "batch_feature"

OwnFeature = Callable[[Sequence[Frame]], float]


def own_feature(scheduler: Any) -> OwnFeature | None:
    if not callable(getattr(scheduler, METHOD, None)):
        return None

    def compute(frames: Sequence[Frame]) -> float:
        guarded = [replace(each, y=_read_only(each.y), u=_read_only(each.u), v=_read_only(each.v)) for each in frames]
        value = call_policy(scheduler, METHOD, guarded)
        if not (isinstance(value, numbers.Real) and math.isfinite(value)):
            raise InputError(
                f"{type(scheduler).__name__}.{METHOD} must return one finite number, not {reprlib.repr(value)}"
            )
        return float(value)

    return compute


def _read_only(plane: Plane) -> Plane:
    """These are the very frames that will be shown."""
    view = plane.view()
    view.flags.writeable = False
    return view
