"""Look through a whole video for its cuts, a stretch to a task."""

import statistics
from functools import partial
from itertools import islice

from uprez_content.encode.source import FileReference
from uprez_content.packaging.chunks.job import Job, Task
from uprez_content.packaging.chunks.resume import Result
from uprez_content.packaging.plan.cuts import changes_of, context_frames, find_cuts, thumbnail
from uprez_content.packaging.plan.segments import LONGEST_S, Layout, by_shots
from uprez_content.system.progress import Tick

STRETCH_FRAMES = 1000
STILL_CHANGE = 0.1
"""Slides and screencasts change less than this from frame to frame, and a person who talks several times more."""


def lay_out_shots(job: Job) -> Layout:
    frames = job.info.frames
    stretches = [range(start, min(frames, start + STRETCH_FRAMES)) for start in range(0, frames, STRETCH_FRAMES)]
    job.run([Task([("cuts", each)], partial(_scan, job.source, each), len(each)) for each in stretches])
    found = [job.result(("cuts", each)).fields for each in stretches]
    cuts = [cut for stretch_cuts, _ in found for cut in stretch_cuts]
    return by_shots(frames, job.info.fps, cuts, opens_still=found[0][1] < STILL_CHANGE)


def _scan(source: FileReference, stretch: range, tick: Tick) -> list[Result]:
    """Its cuts, and the mean change in its first shot."""
    fps = float(source.fps)
    first, stop = max(0, stretch.start - context_frames(fps)), stretch.stop + context_frames(fps)
    thumbnails = []
    for frame in islice(source.frames(first, set()), stop - first):
        thumbnails.append(thumbnail(frame))
        tick(len(thumbnails) / (stop - first))
    cuts = find_cuts(thumbnails, fps)
    opening = thumbnails[: min([*cuts, 1 + round(LONGEST_S * fps)])]
    return [Result([[first + cut for cut in cuts if first + cut in stretch], statistics.fmean(changes_of(opening))])]
