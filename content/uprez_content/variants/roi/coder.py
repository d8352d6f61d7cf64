"""Code a run of frames for a detector, one frame at a time, each checked as it will be decoded."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from fractions import Fraction
from functools import partial

import numpy as np

from uprez_content.media.frame import Frame
from uprez_content.variants.roi.coded import Coded
from uprez_content.variants.roi.detectors.base import Detector, Floats
from uprez_content.variants.roi.encoder import COARSEST, Codec, TrialEncoder, uniform_map
from uprez_content.variants.roi.flatten import flatten, one_colour
from uprez_content.variants.roi.judge import Judge
from uprez_content.variants.roi.repair import relaxed, repair
from uprez_content.variants.roi.search import Effort, highest_uniform, search


@dataclass(frozen=True)
class Preset:
    effort: Effort | None
    """None carries the map from frame to frame, and repairs it only when the check fails."""
    top_only: bool = False
    flatten: str = "empty"
    """One of `FLATTENINGS`."""


FLATTENINGS = ("off", "empty", "all")
"""Which frames are flattened: none, those with no object, or all."""
PRESETS = {
    "fast": Preset(None),
    "full": Preset(Effort(qp_step=9, single_steps=1, shrink_trials=3, shrink_share=0.75)),
    "paper": Preset(Effort(qp_step=1, single_steps=16, shrink_trials=24, shrink_share=0), top_only=True, flatten="off"),
}


@dataclass(frozen=True, eq=False)
class Searched(Coded):
    judge: Judge


def code_frames(
    frames: Iterable[Frame], fps: Fraction, codec: Codec, detector: Detector, preset: Preset
) -> Iterator[Searched]:
    from uprez_content.variants.roi.detectors.gradient import Gradients

    gradients, encoder, carried = Gradients(detector.network), TrialEncoder(codec, fps), None
    blank: Frame | None = None
    for frame in frames:
        found = detector.detect(frame)
        judge = Judge(frame, found[:1] if preset.top_only else found, detector, gradients, encoder)
        # Once a group has paid for its background, flattening it again would cost more than leaving it.
        blank = None if judge.objects else one_colour(frame) if encoder.at_keyframe else blank
        if preset.flatten != "off":
            judge.input = blank or (flatten(judge) if preset.flatten == "all" else frame)
        if preset.effort:
            search(judge, preset.effort)
        else:
            repair(
                judge,
                judge.encode(carried if carried is not None and judge.objects else uniform_map(frame.size, COARSEST)),
            )
            if judge.best.lost:
                highest_uniform(judge)
        trial, is_keyframe = judge.best.trial, encoder.at_keyframe
        encoder.keep(trial)
        carried = relaxed(trial.qp)
        yield Searched(frame, found, trial, is_keyframe, partial(_importance, judge), judge)


def _importance(judge: Judge) -> Floats:
    coarse = judge.verdicts_by_size[0].trial
    harms = judge.importance(coarse.picture, judge.objects) if judge.objects else [np.zeros(coarse.qp.shape)]
    return np.asarray(np.maximum(0, np.sum(harms, 0)), np.float32)
