"""The decoder and the enhancement worker on a virtual clock, against a playhead that is already known."""

import math
from bisect import bisect_right
from collections import deque
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from uprez.lab.oracle import Foresight, Oracle, TrueGains
from uprez.lab.oracle_search import Slot
from uprez.lab.virtual_buffer import Stretch
from uprez.lab.virtual_receiver import ReceivedSegment, ReceiverResult
from uprez_player.decode.batch_info import BatchInfo
from uprez_player.decode.queue import DECODE_AHEAD_S
from uprez_player.enhance.planner import Candidate, Planner
from uprez_player.enhance.schedule.base import Job

DECODE_S_PER_PIXEL = 1.2e-8
"""Decoding and analysis, on the benchmark machine. It only matters for a segment that arrives just in time."""
NUDGE_S = 1e-6
ROUNDING_S = 1e-4
LONGEST_IDLE_S = 1.001
"""Under a long frame, the scheduler is asked again this often."""


@dataclass(frozen=True)
class EnhancedBatch:
    job: Job
    candidate: Candidate
    seconds: float
    strength: int


class _Playhead:
    def __init__(self, stretches: Sequence[Stretch]) -> None:
        self._walls = [stretch.played_s for stretch in stretches]
        self._starts = [stretch.start_s for stretch in stretches]
        self._ends = [*self._starts[1:], stretches[-1].start_s + stretches[-1].duration_s]

    def at(self, wall_s: float) -> float:
        index = bisect_right(self._walls, wall_s) - 1
        return (
            self._starts[0] if index < 0 else min(self._ends[index], self._starts[index] + wall_s - self._walls[index])
        )

    def reaches(self, media_s: float) -> float:
        index = max(0, bisect_right(self._starts, media_s + ROUNDING_S) - 1)
        return self._walls[index] + max(0.0, media_s - self._starts[index])


def run_worker(
    planner: Planner, received: ReceiverResult, segments: Sequence[Sequence[BatchInfo]], gains_db: TrueGains
) -> tuple[dict[BatchInfo, EnhancedBatch], float]:
    """The batches that were enhanced in time, and the seconds of work, including work that was thrown away.

    Only an oracle is told `gains_db`.
    """
    playhead = _Playhead([stretch for segment in received.segments for stretch in segment.stretches])
    decoding, whole = _decode_times(received.segments, segments, playhead)
    if isinstance(oracle := planner.policy, Oracle):
        slots = _slots(decoding, whole, playhead, planner.paper_mode)
        oracle.foresight = Foresight(slots, playhead.reaches, gains_db)
    starts = deque(playhead.reaches(batch.start_s) for batches in segments for batch in batches)
    models = deque(received.models)
    pending: list[BatchInfo] = []
    held: list[BatchInfo] = []
    decoded: deque[float] = deque()
    enhanced: dict[BatchInfo, EnhancedBatch] = {}
    wall_s = busy_s = 0.0
    while starts:
        now_s = playhead.at(wall_s)
        while decoding and decoding[0][0] <= wall_s:
            pending.append(decoding.popleft()[1])
        while whole and whole[0][0] <= wall_s:
            decoded.append(whole.popleft()[1])
        while models and models[0][0] <= wall_s:
            planner.adopt(*models.popleft()[1:])
        while pending and pending[0].start_s <= now_s:
            del pending[0]
        while decoded and decoded[0] <= now_s:
            decoded.popleft()
        held = [batch for batch in held if batch.start_s + batch.duration_s > now_s]
        held_bytes = sum(batch.output_bytes for batch in held)
        job = planner.decide(pending, held_bytes, decoded[0] if decoded else None, now_s) if pending else None
        if job is None:
            arrivals = decoding if isinstance(oracle, Oracle) else whole  # its plan counts on each batch's own time
            wall_s = min(starts[0], arrivals[0][0] if arrivals else starts[0], wall_s + LONGEST_IDLE_S) + NUDGE_S
        else:
            seconds, deadline_s = planner.cost_s(job), playhead.reaches(min(job.deadline_s, job.batch.start_s))
            if wall_s + seconds < deadline_s:
                name = job.treatment.model
                enhanced[job.batch] = EnhancedBatch(
                    job, planner.candidate(name), seconds, planner.strength(name, job.batch)
                )
                planner.finished(job)
                pending.remove(job.batch)
                held.append(job.batch)
            frame_s = seconds / job.batch.frames  # the worker can give up only between two frames
            spent_s = min(seconds, frame_s * max(1, math.ceil((deadline_s - wall_s) / frame_s)))
            wall_s, busy_s = wall_s + spent_s + NUDGE_S, busy_s + spent_s * planner.duty
        while starts and starts[0] < wall_s:
            starts.popleft()
    return enhanced, busy_s


def _slots(
    decoding: Iterable[tuple[float, BatchInfo]],
    whole: Sequence[tuple[float, float]],
    playhead: _Playhead,
    paper_mode: bool,
) -> dict[BatchInfo, Slot]:
    """Under the paper's rule, a whole segment is ready once the one before it plays, and is due at its own start."""
    turns_s = [0.0, *(playhead.reaches(start_s) for _, start_s in whole)]
    segment_ready_s = {start_s: max(at_s, turn_s) for (at_s, start_s), turn_s in zip(whole, turns_s, strict=False)}
    slots = {}
    for decoded_s, batch in decoding:
        ready_s = segment_ready_s[batch.segment_start_s] if paper_mode else decoded_s
        deadline_s = batch.segment_start_s if paper_mode else batch.start_s
        is_late = playhead.at(ready_s) > deadline_s - ROUNDING_S  # playback is waiting for it
        due_s = ready_s if is_late else playhead.reaches(deadline_s)
        slots[batch] = Slot(ready_s, due_s, playhead.reaches(batch.start_s + batch.duration_s), batch.output_bytes)
    return slots


def _decode_times(
    downloads: Sequence[ReceivedSegment], segments: Sequence[Sequence[BatchInfo]], playhead: _Playhead
) -> tuple[deque[tuple[float, BatchInfo]], deque[tuple[float, float]]]:
    """When each batch is decoded; and when each segment is whole, with its start."""
    batches: deque[tuple[float, BatchInfo]] = deque()
    whole: deque[tuple[float, float]] = deque()
    wall_s = previous_played_s = 0.0
    for download, segment in zip(downloads, segments, strict=True):
        start_s = segment[0].start_s
        turn_s = min(previous_played_s, playhead.reaches(start_s - DECODE_AHEAD_S) if start_s > DECODE_AHEAD_S else 0)
        wall_s, previous_played_s = max(wall_s, turn_s), download.played_s
        for batch in segment:
            at = bisect_right(download.stretches, batch.start_s + ROUNDING_S, key=lambda stretch: stretch.start_s)
            wall_s = max(wall_s, download.stretches[max(0, at - 1)].arrived_s)
            wall_s += DECODE_S_PER_PIXEL * batch.frames * batch.pixels
            batches.append((wall_s, batch))
        whole.append((wall_s, start_s))
    return batches, whole
