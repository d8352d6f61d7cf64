"""The quality table: scores for a sampled frame of each rung, batch and treatment, found once and then cached."""

import contextlib
import logging
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from itertools import chain, groupby, product
from pathlib import Path
from typing import NamedTuple

from uprez.lab.batches import Row, batch_rows
from uprez.lab.measure import PREFIXES
from uprez.lab.rebuild import Rebuilder
from uprez.lab.reference import SOURCE, JudgedSize, Reference, check_has_video, check_judged_size, identity
from uprez.lab.result_cache import ResultCache
from uprez_content.media.frame import Frame, Size
from uprez_content.media.probe import open_input
from uprez_content.media.scale import lanczos, resize, resize_plane
from uprez_content.quality.scorer import Means, Sampling, Scorer, parse_metrics
from uprez_content.quality.vmaf import SpotVmaf
from uprez_content.system.progress import Progress, silent
from uprez_content.system.validation import as_path, check_integer
from uprez_content.system.workers import Workers
from uprez_content.upscale.regions import ALL, CHANGED
from uprez_player.log.file import Log
from uprez_player.log.records import BICUBIC, BatchRecord, SegmentRecord

SAVE_EVERY_CELLS = 150
DECODED_SEGMENTS = 8
STAGE = "Filling the quality table"

logger = logging.getLogger(__name__)

_Scores = dict[str, dict[str, float]]
"""By cell and metric."""


class _Cell(NamedTuple):
    key: str
    rebuilder: Rebuilder
    segment: SegmentRecord
    batch: BatchRecord
    number: int
    ticks: range
    """All that its frame lasts."""
    tick: int
    is_lanczos: bool = False

    @property
    def place(self) -> tuple[int, float, int]:
        """Cells of one place are scored against the same frames, and the places are read in this order."""
        frame = round(self.segment.start_s * self.segment.fps) + self.tick
        return self.rebuilder.log.header.timeline_version, self.segment.fps, frame


_Sample = tuple[_Cell, ...]
"""The cells of one tick: as its frame was treated, by bicubic and by Lanczos."""


def _sample(cell: _Cell) -> _Sample:
    """`cell` has only the start of its key, which is the same for a whole log."""
    segment, batch = cell.segment, cell.batch
    key = f"{cell.key} {segment.sha256[:24]} {segment.start_s:.3f} {cell.tick} x{batch.scale}"
    plain = cell._replace(key=key, batch=BatchRecord(cell.number, 1, 0, batch.scale))
    baselines = plain, plain._replace(key=f"{key} lanczos", is_lanczos=True)
    if batch.treatment == BICUBIC:
        return plain, *baselines
    extent = "" if batch.regions in (ALL, CHANGED) else f"{batch.regions} {batch.first} {batch.frames}"
    key += f" {cell.rebuilder.log.models[batch.treatment].digest[:24]} {extent} {batch.strength}"
    return cell._replace(key=key), *baselines


@dataclass(frozen=True)
class QualityTable:
    reference: Path
    metrics: Sequence[str] = ("psnr", "vmaf")
    size: JudgedSize = SOURCE
    every: int = 10
    title: Path | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "reference", as_path("reference", self.reference))
        object.__setattr__(self, "title", None if self.title is None else as_path("title", self.title))
        object.__setattr__(self, "metrics", parse_metrics(self.metrics))
        check_integer("every", self.every, 1)
        check_judged_size(self.size)

    def annotate(
        self, logs: Sequence[Log], progress: Progress = silent, *, jobs: int = 1, cluster: str | None = None
    ) -> None:
        """Set every segment's `quality`. The logs are of one title, and the reference is read once for all of them."""
        for log in logs:
            check_has_video(log.header)
        open_input(self.reference).close()
        if any(log.header.browser for log in logs):
            logger.warning("what a browser showed cannot be rebuilt, so its logs get no quality")
            logs = [log for log in logs if not log.header.browser]
        samples = [(segment, list(chain(*own))) for log in logs for segment, own in self._samples(log, False)]
        means = self._means([own for _, own in samples], Workers(jobs, cluster), progress)
        for log in logs:
            log.header.quality_every = self.every
        for (segment, _), quality in zip(samples, means, strict=True):
            segment.quality = quality

    def batches(
        self, logs: Sequence[Log], progress: Progress = silent, *, jobs: int = 1, cluster: str | None = None
    ) -> list[list[Row]]:
        """For each log, a row for each batch, with its features, its treatment, its scores and bicubic's.

        A batch in which no sampled frame falls is scored on its middle one.
        """
        for log in logs:
            check_has_video(log.header)
        samples = [batch for log in logs for _, own in self._samples(log, True) for batch in own]
        without_lanczos = [[sample[:2] for sample in batch] for batch in samples]
        means = iter(self._means(without_lanczos, Workers(jobs, cluster), progress))
        return [batch_rows(log, means) for log in logs]

    def anchored(self) -> "QualityTable":
        """For a process that works in another folder."""
        return replace(self, reference=self.reference.absolute(), title=self.title and self.title.absolute())

    def _means(
        self, groups: Sequence[Sequence[_Sample]], workers: Workers, progress: Progress
    ) -> list[dict[str, float]]:
        cells = {cell.key: cell for group in groups for sample in group for cell in sample}
        with contextlib.closing(ResultCache()) as cache:
            scores = {key: cache.get(key) for key in cells}
            missing = sorted((cell for key, cell in cells.items() if scores[key] is None), key=lambda cell: cell.place)
            for found in self._fill(missing, workers, progress) if missing else ():
                cache.update(found)
                scores |= found
        return [
            {
                prefix + metric: round(sum(scores[cell.key][metric] for cell in side) / len(side), 6)
                for metric in self.metrics
                for prefix, side in zip(PREFIXES, zip(*group, strict=True), strict=False)
            }
            for group in groups
        ]

    def _samples(self, log: Log, in_every_batch: bool) -> Iterator[tuple[SegmentRecord, list[list[_Sample]]]]:
        """For each segment, those of each of its batches."""
        rebuilder = Rebuilder(log, self.title and self.title.absolute())
        prefix = f"quality {identity(self.reference)[:24]} {self.size} {','.join(self.metrics)}"
        prefix += f" v{log.header.timeline_version}"
        for segment in log.segments:
            ticks = segment.frame_ticks()
            due = list(chain(*ticks.values()))
            sampled = set(due[min(self.every // 2, len(due) - 1) :: self.every])
            samples = []
            for batch in segment.batches:
                own = [
                    (at, tick) for at in range(batch.first, batch.first + batch.frames) for tick in ticks.get(at, ())
                ]
                middle = own[len(own) // 2 :][:1] if in_every_batch else []
                chosen = [(at, tick) for at, tick in own if tick in sampled] or middle
                cells = (_Cell(prefix, rebuilder, segment, batch, at, ticks[at], tick) for at, tick in chosen)
                samples.append(list(map(_sample, cells)))
            yield segment, samples

    def _fill(self, cells: list[_Cell], workers: Workers, progress: Progress) -> Iterable[_Scores]:
        places = [list(group) for _, group in groupby(cells, lambda cell: cell.place)]
        if workers.stay_here(len(places)):
            return self._score(cells, progress)
        tasks = [partial(self.anchored()._score_all, list(chain(*share))) for share in workers.shares(places)]
        return workers.run(tasks, STAGE, progress)

    def _score_all(self, cells: list[_Cell]) -> _Scores:
        return {key: scores for found in self._score(cells, silent) for key, scores in found.items()}

    def _score(self, cells: list[_Cell], progress: Progress) -> Iterator[_Scores]:
        headers = {cell.place[0]: cell.rebuilder.log.header for cell in cells}
        sources = {version: Reference(self.reference, header) for version, header in headers.items()}
        owners = {(cell.place[0], cell.segment.sha256): cell for cell in cells}
        decode = lru_cache(DECODED_SEGMENTS)(lambda key: owners[key].rebuilder.decode(owners[key].segment))
        pending, done = _PendingScores(self.metrics), 0
        made: dict[tuple[int, int, str], Frame] = {}
        for (version, _, _), group in groupby(cells, lambda cell: cell.place):
            progress(STAGE, done, len(cells))
            source, members = sources[version], list(group)
            originals = _source_frames(source, members[0])
            by_size: dict[Size, dict[str, Frame]] = defaultdict(dict)
            earlier, made = made, {}  # a long frame is sampled at several places in a row
            for cell in members:
                frames = decode((version, cell.segment.sha256))
                if cell.tick == cell.ticks.start:
                    source.check(cell.segment, cell.tick, frames[cell.number])
                which = id(cell.segment), cell.number, cell.batch.treatment
                picture = made[which] = earlier.get(which) or cell.rebuilder.picture(cell.batch, frames, cell.number)
                size = source.size_for(self.size, picture.size)
                by_size[size][cell.key] = (
                    lanczos(frames[cell.number], size) if cell.is_lanczos else resize(picture, size)
                )
                done += 1
            for (size, pictures), first in product(by_size.items(), range(len(originals) - 2)):
                pending.add(originals[first : first + 3], size, pictures)
            if len(pending.means) >= SAVE_EVERY_CELLS:
                yield pending.finish()
                pending = _PendingScores(self.metrics)
        yield pending.finish()


def _source_frames(source: Reference, cell: _Cell) -> list[Frame]:
    """Those that the cell's frame is shown in place of, with one more on each side for VMAF's motion."""
    if source.is_faster_than(cell.segment) and (due := source.due(cell.segment, cell.tick)):
        return [source.own_frame(index) for index in range(due.start - 1, due.stop + 1)]
    return [source.frame(cell.segment, cell.tick + step) for step in (-1, 0, 1)]


class _PendingScores:
    """Scores on their way to the cache. VMAF's come only at the end."""

    def __init__(self, metrics: Sequence[str]) -> None:
        self.means: dict[str, Means] = defaultdict(Means)
        self._vmaf_metrics = [metric for metric in metrics if metric.startswith("vmaf")]
        self._others = [metric for metric in metrics if metric not in self._vmaf_metrics]
        self._vmafs: dict[Size, tuple[SpotVmaf, list[str]]] = {}

    def add(self, around: list[Frame], size: Size, pictures: dict[str, Frame]) -> None:
        wanted, means = resize(around[1], size), Means()
        earlier = resize(around[0], size) if "xpsnr" in self._others else None
        Scorer(self._others, Sampling(), list(pictures), before=earlier).push(means, wanted, *pictures.values())
        values = means.values()
        for key in pictures:
            own = self.means[key]
            for metric in self._others:
                own.add(metric, values[key + metric])
        if self._vmaf_metrics:
            if size not in self._vmafs:
                self._vmafs[size] = SpotVmaf("vmaf_neg" in self._vmaf_metrics), []
            before, after = (resize_plane(frame.y, size) for frame in around[::2])
            for key, picture in pictures.items():
                self._vmafs[size][0].push(before, wanted.y, after, picture.y)
                self._vmafs[size][1].append(key)

    def finish(self) -> _Scores:
        for vmaf, keys in self._vmafs.values():
            for key, scores in zip(keys, vmaf.finish(), strict=True):
                for metric in self._vmaf_metrics:
                    self.means[key].add(metric, getattr(scores, metric))
        return {key: means.values() for key, means in self.means.items()}
