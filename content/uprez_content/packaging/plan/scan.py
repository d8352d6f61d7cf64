"""Look through a whole video, a stretch to a task: for its cuts, and for where it is calm or shows a screen."""

import statistics
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from itertools import islice

from uprez_content.encode.changes import Signature
from uprez_content.encode.screens import Look, look_at, look_step
from uprez_content.encode.source import FileReference, viewing_size
from uprez_content.media.scale import shrink
from uprez_content.packaging.chunks.job import Job, Task
from uprez_content.packaging.chunks.store import Result
from uprez_content.packaging.costs import decoding_cores
from uprez_content.packaging.plan.cuts import changes_of, context_frames, find_cuts, thumbnail
from uprez_content.packaging.plan.layout import LONGEST_S
from uprez_content.system.progress import Tick

STRETCH_FRAMES = 1000
STILL_CHANGE = 0.1
"""Slides and screencasts change less than this from frame to frame, and a person who talks several times more."""
FIRST_CHANGE_SHARE = 0.3
"""A look is dated by the first frame since the look before that has this share of the largest change."""
LESSON_SHARE = 0.2
"""With screens for so much of its time, a video is a lesson, and is coded for their text."""


@dataclass(frozen=True)
class Scan(Result):
    cuts: list[int]
    opens_still: bool
    looks: Sequence[Look]

    @property
    def is_lesson(self) -> bool:
        return statistics.fmean(look.is_screen for look in self.looks) >= LESSON_SHARE


def scan(job: Job) -> Scan:
    info = job.info
    cpu_s_per_frame = 2 * decoding_cores(info.picture_format.size, info.fps) / float(info.fps)
    stretches = [
        range(start, min(info.frames, start + STRETCH_FRAMES)) for start in range(0, info.frames, STRETCH_FRAMES)
    ]
    tasks = [
        Task([f"scan {each.start}"], partial(_scan, job.source, each), cpu_s_per_frame * len(each))
        for each in stretches
    ]
    job.run(tasks)
    found = [job.result(task.names[0], Scan) for task in tasks]
    looks = [Look(*look) for each in found for look in each.looks]
    return Scan([cut for each in found for cut in each.cuts], found[0].opens_still, looks)


def _scan(source: FileReference, stretch: range, tick: Tick) -> list[Scan]:
    fps, step = float(source.fps), look_step(float(source.fps))
    first, stop = max(0, stretch.start - max(step, context_frames(fps))), stretch.stop + context_frames(fps)
    thumbnails, looks, last = [], list[Look](), None
    for at, frame in enumerate(islice(source.frames(first, set()), stop - first), first):
        thumbnails.append(thumbnail(frame))
        tick(len(thumbnails) / (stop - first))
        if at % step == 0:
            signature = Signature(shrink(frame, viewing_size(frame.size)))
            looks += [look_at(at, last or signature, signature)] if at in stretch else []
            last = signature
    if stretch.start == 0 and len(looks) > 1:  # the first frame has none before it, and so seems quite still
        looks[0] = looks[0]._replace(is_screen=looks[1].is_screen)
    cuts, changes = find_cuts(thumbnails, fps), changes_of(thumbnails)
    opening = changes[: min([*cuts, 1 + round(LONGEST_S * fps)])]

    def dated(look: Look) -> Look:
        since = {at: changes[at - first] for at in range(max(first, look.tick - step + 1), look.tick + 1)}
        return look._replace(tick=next(at for at in since if since[at] >= FIRST_CHANGE_SHARE * max(since.values())))

    cuts = [first + cut for cut in cuts if first + cut in stretch]
    return [Scan(cuts, statistics.fmean(opening) < STILL_CHANGE, list(map(dated, looks)))]
