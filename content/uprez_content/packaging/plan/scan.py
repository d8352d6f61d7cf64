"""Look through a whole video for its cuts, a stretch to a task."""

import statistics
from dataclasses import dataclass
from functools import partial
from itertools import islice

from uprez_content.encode.source import FileReference
from uprez_content.packaging.chunks.job import Job, Task
from uprez_content.packaging.chunks.store import Result
from uprez_content.packaging.costs import decoding_cores
from uprez_content.packaging.plan.cuts import changes_of, context_frames, find_cuts, thumbnail
from uprez_content.packaging.plan.layout import LONGEST_S, Layout, by_shots
from uprez_content.system.progress import Tick

STRETCH_FRAMES = 1000
STILL_CHANGE = 0.1
"""Slides and screencasts change less than this from frame to frame, and a person who talks several times more."""


@dataclass(frozen=True)
class Scanned(Result):
    cuts: list[int]
    opening_change: float
    """The mean in its first shot."""


def lay_out_shots(job: Job) -> Layout:
    frames, cores = job.info.frames, decoding_cores(job.info.picture_format.size, job.info.fps)
    stretches = [range(start, min(frames, start + STRETCH_FRAMES)) for start in range(0, frames, STRETCH_FRAMES)]
    tasks = [
        Task([f"scan {each.start}"], partial(_scan, job.source, each), cores * len(each) / float(job.info.fps))
        for each in stretches
    ]
    job.run(tasks)
    found = [job.result(task.names[0], Scanned) for task in tasks]
    cuts = [cut for each in found for cut in each.cuts]
    return by_shots(frames, job.info.fps, cuts, opens_still=found[0].opening_change < STILL_CHANGE)


def _scan(source: FileReference, stretch: range, tick: Tick) -> list[Scanned]:
    fps = float(source.fps)
    first, stop = max(0, stretch.start - context_frames(fps)), stretch.stop + context_frames(fps)
    thumbnails = []
    for frame in islice(source.frames(first, set()), stop - first):
        thumbnails.append(thumbnail(frame))
        tick(len(thumbnails) / (stop - first))
    cuts = find_cuts(thumbnails, fps)
    opening = thumbnails[: min([*cuts, 1 + round(LONGEST_S * fps)])]
    return [Scanned([first + cut for cut in cuts if first + cut in stretch], statistics.fmean(changes_of(opening)))]
