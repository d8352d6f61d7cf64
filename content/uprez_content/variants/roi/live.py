"""`--preset live`: one pass, with the detector on one frame in a few, and no torch."""

import math
from collections import deque
from collections.abc import Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from functools import partial
from itertools import islice, pairwise

from uprez_content.media.frame import Frame, Size
from uprez_content.media.scale import even_size, shrink
from uprez_content.variants.roi.box_map import blur_background, candidates_of, importance_of, qp_offsets
from uprez_content.variants.roi.coded import Coded
from uprez_content.variants.roi.crf_encoder import CrfEncoder
from uprez_content.variants.roi.detectors.base import Detection, Detector, Network
from uprez_content.variants.roi.encoder import GROUP_FRAMES, QpMap
from uprez_content.variants.roi.tracker import boxes_between

DETECT_EVERY = 5
LEAST_SHRINK = 0.9

Run = tuple[list[Frame], list[Detection]]
"""Consecutive frames, and the candidates in the first."""


def size_for(network: Network, source: Size) -> Size:
    """As many pixels as the detector takes in, at the source's aspect. It would not see more."""
    factor = math.sqrt(math.prod(network.footprint(source)) / math.prod(source))
    return source if factor > LEAST_SHRINK else even_size(source, factor)


def code_live(frames: Iterable[Frame], encoder: CrfEncoder, detector: Detector) -> Iterator[Coded]:
    threshold = detector.criteria.threshold
    waiting: deque[tuple[Frame, list[Detection] | None, QpMap]] = deque()

    def mapped() -> Iterator[tuple[Frame, QpMap]]:
        for (run, before), (_, after) in pairwise(_detected_runs(iter(frames), detector)):
            for step, frame in enumerate(run):
                boxes = boxes_between(before, after, step / DETECT_EVERY)
                offsets = qp_offsets(encoder.size, (each.scaled(frame.size, encoder.size) for each in boxes), threshold)
                waiting.append((frame, None if step else [each for each in before if each.score >= threshold], offsets))
                yield blur_background(shrink(frame, encoder.size), offsets), offsets

    for index, trial in enumerate(encoder.encode(mapped())):
        source, found, offsets = waiting.popleft()
        yield Coded(source, found, trial, index % GROUP_FRAMES == 0, partial(importance_of, offsets))


def _detected_runs(frames: Iterator[Frame], detector: Detector) -> Iterator[Run]:
    """The detector works on the next run while the encoder has this one. An empty run comes last."""
    pending: deque[tuple[list[Frame], Future[list[Detection]]]] = deque()
    with ThreadPoolExecutor(1) as pool:
        while True:
            if run := list(islice(frames, DETECT_EVERY)):
                pending.append((run, pool.submit(detector.detect, run[0], candidates_of(detector.criteria))))
            if not pending:
                break
            if len(pending) > 1 or not run:
                earlier, detecting = pending.popleft()
                yield earlier, detecting.result()
    yield [], []
