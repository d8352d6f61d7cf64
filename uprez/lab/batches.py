"""A session batch by batch: what the scheduler was told, what it did, and what that gained or could have."""

from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

from uprez.lab.labels import rung_label
from uprez_content.networks.catalog import TEXT_MODELS, load_model, reference_for
from uprez_content.networks.run.engine import FULL_WEIGHT
from uprez_content.upscale.regions import ALL, CHANGED
from uprez_player.log.file import Log
from uprez_player.log.records import BICUBIC, BatchRecord, ModelRecord, SegmentRecord

_TOLD = ("expected_db", "work", "cut", "feature", "is_text")
_FIELDS = (*_TOLD, "treatment", "regions", "covered", "strength", "enhance_ms")
REFERENCE_SCALES = (2, 4)

Row = dict[str, Any]


def batches_of(log: Log) -> list[tuple[SegmentRecord, BatchRecord]]:
    return [(segment, batch) for segment in log.segments for batch in segment.batches]


def gain_db(scores: Mapping[str, Any]) -> float | None:
    """Luma PSNR over bicubic."""
    psnr, plain = scores.get("psnr"), scores.get("bicubic_psnr")
    return None if psnr is None or plain is None else round(psnr - plain, 6)


def batch_rows(log: Log, scores: Iterable[Mapping[str, float | None]]) -> list[Row]:
    """`scores` has those of each batch, which may be none."""
    rows, own_scores = [], iter(scores)
    for segment in log.segments:
        ticks = segment.frame_ticks()
        for batch, own in zip(segment.batches, own_scores, strict=False):
            due = [ticks[number] for number in range(batch.first, batch.first + batch.frames) if number in ticks]
            rows.append(
                {
                    "index": segment.index,
                    "rung_name": rung_label(log, segment),
                    "start_s": round(segment.start_s + due[0].start / segment.fps, 4) if due else None,
                    "duration_s": round(sum(map(len, due)) / segment.fps, 4),
                    "first": batch.first,
                    "frames": batch.frames,
                    "scale": batch.scale,
                    "corners": batch.corners if batch.scale > 1 or batch.corners else None,
                    **{name: getattr(batch, name) for name in _FIELDS},
                    "gain_db": gain_db(own),
                    **own,
                }
            )
    return rows


def retreated(log: Log, batches: Iterable[BatchRecord], models: Iterable[ModelRecord]) -> Log:
    """The same session with other treatments: a record for each of its batches, and the models that they name."""
    coming = iter(batches)
    segments = [replace(segment, batches=[next(coming) for _ in segment.batches]) for segment in log.segments]
    return replace(log, segments=segments, models=log.models | {model.name: model for model in models})


def enhanced_throughout(log: Log) -> Log:
    """Every batch by one model, on whole frames: that which the session used most for its kind, or else the reference.

    Gains that are known only where a scheduler chose to enhance could not show whether it chose well.
    """
    own = [batch for _, batch in batches_of(log)]
    used: Counter[tuple[tuple[int, bool], str]] = Counter()
    for batch in own:
        if batch.treatment != BICUBIC:
            used[_kind(batch), batch.treatment] += batch.frames
    names = {(scale, False): reference_for(scale) for scale in REFERENCE_SCALES}
    names |= {(scale, True): name for scale, name in TEXT_MODELS.items()}
    references = [ModelRecord(name, load_model(name).digest) for name in names.values() if name not in log.models]
    names |= dict(pair for pair, _ in reversed(used.most_common()))
    batches = (
        replace(
            batch,
            treatment=names.get(_kind(batch), BICUBIC),
            regions=CHANGED if batch.is_text else ALL,  # the same picture, sooner
            strength=FULL_WEIGHT,
        )
        for batch in own
    )
    return retreated(log, batches, references)


def _kind(batch: BatchRecord) -> tuple[int, bool]:
    return batch.scale, bool(batch.is_text)


def with_possible_gains(
    logs: Sequence[Log], rows: Sequence[Sequence[Row]], rows_of: Callable[[list[Log]], Sequence[Sequence[Row]]]
) -> list[list[Row]]:
    """`rows` are each log's batches, and `rows_of` measures those of other logs."""
    return [
        [
            row | {"possible_model": other["treatment"], "possible_gain_db": other["gain_db"]}
            for row, other in zip(own, others, strict=True)
        ]
        for own, others in zip(rows, rows_of(list(map(enhanced_throughout, logs))), strict=True)
    ]
