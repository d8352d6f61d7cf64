"""`--preset robust`: encode a group, see how it fares behind another scaler, retouch its frames, and encode again."""

from collections.abc import Iterable, Iterator
from functools import partial
from itertools import islice

from uprez_content.media.frame import Frame
from uprez_content.variants.roi.box_map import candidates_of, importance_of, qp_offsets
from uprez_content.variants.roi.coded import Coded
from uprez_content.variants.roi.crf_encoder import CrfEncoder
from uprez_content.variants.roi.detectors.base import Detector
from uprez_content.variants.roi.emphasis import Emphasis, Pipeline, retouched
from uprez_content.variants.roi.encoder import GROUP_FRAMES
from uprez_content.variants.roi.margins import goals_for

ROUNDS = (
    (Pipeline(antialias=True, other_matrix=False), 9.0),
    (Pipeline(antialias=False, other_matrix=True), 7.0),
    (Pipeline(antialias=True, other_matrix=False), 5.0),
)
"""How the detector is fed in each round, and the most levels by which that round changes a pixel."""


def code_robust(frames: Iterable[Frame], encoder: CrfEncoder, detector: Detector) -> Iterator[Coded]:
    emphasis, remaining = Emphasis(detector), iter(frames)
    while group := list(islice(remaining, GROUP_FRAMES)):
        yield from _code_group(group, encoder, detector, emphasis)


def _code_group(group: list[Frame], encoder: CrfEncoder, detector: Detector, emphasis: Emphasis) -> Iterator[Coded]:
    threshold, criteria = detector.criteria.threshold, candidates_of(detector.criteria)
    sharp = [detector.detect(frame, criteria) for frame in group]
    smooth = [detector.detect(frame, criteria, antialias=True) for frame in group]
    goals = [goals_for(*both, threshold) for both in zip(sharp, smooth, strict=True)]
    maps = [
        # With its neighbours' boxes, since what one frame leaves coarse the next must pay for.
        qp_offsets(frame.size, (each for near in smooth[max(0, at - 1) : at + 2] for each in near), threshold)
        for at, frame in enumerate(group)
    ]
    trials = list(encoder.encode(zip(group, maps, strict=True)))
    for pipeline, levels in ROUNDS:
        steps = [emphasis.step(trial.picture, each, pipeline) for trial, each in zip(trials, goals, strict=True)]
        if all(step is None for step in steps):
            break
        inputs = (retouched(trial.source, step, levels) for trial, step in zip(trials, steps, strict=True))
        trials = list(encoder.encode(zip(inputs, maps, strict=True)))
    for at, (source, candidates, trial, offsets) in enumerate(zip(group, sharp, trials, maps, strict=True)):
        found = [each for each in candidates if each.score >= threshold]
        yield Coded(source, found, trial, at == 0, partial(importance_of, offsets))
