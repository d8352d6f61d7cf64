"""What the viewer saw, segment by segment, beside what bicubic would have shown."""

import logging
from collections import deque
from collections.abc import Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from statistics import median_high
from typing import Any, TypeVar

from uprez.lab.batches import batch_rows, batches_of
from uprez.lab.labels import rung_label
from uprez.lab.rebuild import Rebuilder
from uprez.lab.reference import SOURCE, JudgedSize, Reference, check_has_video, check_judged_size
from uprez_content.media.frame import Frame
from uprez_content.media.scale import lanczos, resize
from uprez_content.quality.scorer import METRICS, Means, Sampling, Scorer, parse_metrics
from uprez_content.system.errors import InputError
from uprez_content.system.progress import Progress, silent
from uprez_content.system.validation import as_path, check_integer
from uprez_player.log.file import Log, read_log
from uprez_player.log.records import BatchRecord, SegmentRecord

BICUBIC_PREFIX, LANCZOS_PREFIX = "bicubic_", "lanczos_"
PREFIXES = ("", BICUBIC_PREFIX, LANCZOS_PREFIX)
CHECK_EVERY_FRAMES = 30
PREFETCH = 6

_Item = TypeVar("_Item")
logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class Measurement:
    scores: dict[str, float]
    """Each metric's mean over frames, and the same without enhancement as `bicubic_psnr`, `lanczos_psnr` and so on."""
    segments: list[dict[str, Any]]
    frames: int
    sampled_every: dict[str, int]
    batches: list[dict[str, Any]]


def measure(
    log: Path | Log,
    reference: Path,
    metrics: Iterable[str] = METRICS,
    size: JudgedSize = SOURCE,
    every: int | None = None,
    title: Path | None = None,
    progress: Progress = silent,
    *,
    model: Path | None = None,
) -> Measurement:
    """Each frame of the source is scored against what was on the screen at its time, be that long or dropped."""
    metrics = parse_metrics(metrics)
    check_judged_size(size)
    check_integer("every", every, 1, optional=True)
    title, model = title and as_path("title", title), model and as_path("model", model)
    log = log if isinstance(log, Log) else read_log(as_path("log", log))
    if log.header.browser:
        raise InputError(
            "what a browser showed cannot be rebuilt, so its log cannot be measured; uprez report draws it"
        )
    check_has_video(log.header)
    rebuilder = Rebuilder(log, title, model)
    total = sum(segment.frames for segment in log.segments)
    if total == 0:
        raise InputError("the log has no whole segment to measure")
    source = Reference(as_path("reference", reference), log.header)
    _warn_of_slower_rungs(log, source)
    scored = sum(round(s.duration_s * (source.info.fps if source.is_faster_than(s) else s.fps)) for s in log.segments)
    sampling = Sampling.for_length(
        scored, every, widest=max(1, median_high(segment.duration_ticks for segment in log.segments))
    )
    by_batch = {id(batch): Means() for _, batch in batches_of(log)}
    scorer, scored_size = None, None
    for done, (batch, wanted, pictures) in enumerate(_ahead(_pictures(rebuilder, source, size))):
        progress("Measuring", min(done, scored), scored)
        if scorer is None or wanted.size != scored_size:  # VMAF takes one size a run
            if scorer:
                scorer.finish()
            scorer, scored_size = Scorer(metrics, sampling, PREFIXES), wanted.size
        scorer.push(by_batch[id(batch)], wanted, *pictures)
    if scorer:
        scorer.finish()
    overall, by_segment = Means(), {id(segment): Means() for segment in log.segments}
    for segment, batch in batches_of(log):
        overall.include(by_batch[id(batch)])
        by_segment[id(segment)].include(by_batch[id(batch)])
    names = [prefix + metric for metric in metrics for prefix in PREFIXES]
    rows = [_row(log, segment, _rounded(names, by_segment[id(segment)])) for segment in log.segments]
    batches = batch_rows(log, (_rounded(names, by_batch[id(batch)]) for _, batch in batches_of(log)))
    return Measurement({name: overall.values()[name] for name in names}, rows, total, sampling.of(metrics), batches)


def _warn_of_slower_rungs(log: Log, source: Reference) -> None:
    if rates := sorted({round(segment.fps, 2) for segment in log.segments if source.is_faster_than(segment)}):
        logger.warning(
            "the frame rates differ: %s has %.5g frames a second, and the session played %s; "
            "each of its frames is scored against the one that was on the screen",
            source.info.path,
            source.info.fps,
            f"{rates[0]:g}" if len(rates) == 1 else f"{rates[0]:g} to {rates[-1]:g}",
        )


def _pictures(
    rebuilder: Rebuilder, source: Reference, size: JudgedSize
) -> Iterator[tuple[BatchRecord, Frame, tuple[Frame, ...]]]:
    """The source's frame; and at its size, the one on the screen as it was shown, by bicubic, and by Lanczos."""
    on_screen: tuple[Frame, ...] = ()
    for segment in rebuilder.log.segments:
        frames, ticks = rebuilder.decode(segment), segment.frame_ticks()
        batches = segment.batch_by_frame()
        for number, pictures in rebuilder.shown(segment, frames):
            if (number - segment.first_frame) % CHECK_EVERY_FRAMES == 0:
                source.check(segment, ticks[number].start, frames[number])
            if pictures:
                (shown, by_bicubic), judged = pictures, source.size_for(size, pictures[0].size)
                plain = resize(by_bicubic, judged)
                on_screen = (
                    plain if shown is by_bicubic else resize(shown, judged),
                    plain,
                    lanczos(frames[number], judged),
                )
            for tick in ticks[number] if on_screen else ():
                for wanted in source.frames_due(segment, tick):
                    yield batches[number], resize(wanted, on_screen[0].size), on_screen


def _ahead(items: Iterator[_Item]) -> Iterator[_Item]:
    """Run an iterator a few items ahead in another thread, so that rebuilding and scoring overlap."""
    pool = ThreadPoolExecutor(1)
    try:
        coming = deque(pool.submit(next, items, None) for _ in range(PREFETCH))
        while (item := coming.popleft().result()) is not None:
            coming.append(pool.submit(next, items, None))
            yield item
    finally:
        pool.shutdown(cancel_futures=True)


def _rounded(names: list[str], means: Means) -> dict[str, float | None]:
    scores = means.values()
    return {name: round(scores[name], 6) if name in scores else None for name in names}


def _row(log: Log, segment: SegmentRecord, scores: dict[str, float | None]) -> dict[str, Any]:
    return {
        "index": segment.index,
        "start_s": round(segment.start_s, 3),
        "rung": segment.rung,
        "bytes": segment.bytes,
        "stall_s": segment.stall_s,
        "frames": segment.frames,
        "frames_dropped": len(segment.dropped),
        "frames_enhanced": segment.frames_enhanced,
        **scores,
        "rung_name": rung_label(log, segment),
        **({} if segment.delay_s is None else {"part": segment.part, "delay_s": segment.delay_s}),
    }
