"""Fine-tune the networks on a title's own frames."""

import random
from collections.abc import Sequence
from itertools import chain, repeat
from pathlib import Path

from uprez_content.encode.meter import text_model_for
from uprez_content.encode.source import viewing_size
from uprez_content.media.probe import VideoInfo
from uprez_content.media.reader import constant_rate_frames
from uprez_content.media.scale import shrink
from uprez_content.networks.catalog import TEXT_MODELS, scale_for
from uprez_content.networks.file import SUFFIX
from uprez_content.packaging.chunks.hinting import middle_of_block
from uprez_content.system.progress import Progress
from uprez_content.title.hints import GAIN_TICKS
from uprez_content.title.manifest import RungInfo, TitleModel
from uprez_content.title.playlists import WrittenRung
from uprez_content.title.rung import rung_ticks
from uprez_content.title.writer import TitleWriter
from uprez_content.upscale.text import looks_like_text

HELD_BYTES = 900 << 20
HELD_OUT_EVERY = 8
"""One sample in this many, the same on every rung, is never trained on and judges the result."""


def tune_on(
    info: VideoInfo,
    title: Path,
    rungs: Sequence[RungInfo | WrittenRung],
    writer: TitleWriter,
    seconds: float,
    progress: Progress,
) -> tuple[TitleModel, ...]:
    """It keeps a random share of one frame in each block, so that memory does not grow with the title's length.

    That frame is the first to start from the block's middle on: while a frame lasts, the source may have moved on.
    """
    from uprez_content.upscale.tune import Shown, tune_family

    viewed = viewing_size(info.picture_format.size)
    rungs = [rung for rung in rungs if scale_for(rung.size) > 1 or _is_text(rung)]
    pixels = sum(rung.size[0] * rung.size[1] * scale_for(rung.size) ** 2 for rung in rungs)
    share = HELD_BYTES / max(1, pixels) / max(1, info.frames / GAIN_TICKS)
    training: list[Shown] = []
    held_out: list[Shown] = []
    ticks = (chain(rung_ticks(title / rung.name, info.fps), repeat(None)) for rung in rungs)
    awaited: set[int] = set()
    for index, (source, *decoded) in enumerate(zip(constant_rate_frames(info, damaged=set()), *ticks, strict=False)):
        progress(f"Gathering frames of {info.path.name}", index, info.frames)
        if index == middle_of_block(index - index % GAIN_TICKS, info.frames):
            awaited = set(range(len(rungs)))
        fresh = {at: frame for at, frame in enumerate(decoded) if frame and at in awaited}
        awaited -= fresh.keys()
        if kept := [at for at in fresh if random.Random(index * 10_000 + rungs[at].size[1]).random() < share]:
            luma = shrink(source, viewed).y
            samples = held_out if index // GAIN_TICKS % HELD_OUT_EVERY == 1 else training
            for at in kept:
                is_text = _is_text(rungs[at]) or looks_like_text(luma)
                samples.append(Shown(fresh[at].y, luma, text_model_for(rungs[at].size, viewed) if is_text else None))
    return tuple(
        TitleModel(model.name, round(gain_db, 3), writer.attach(model.name, SUFFIX, model.to_bytes()))
        for model, gain_db in tune_family(training, held_out, seconds, progress)
    )


def _is_text(rung: RungInfo | WrittenRung) -> bool:
    return rung.measured is not None and rung.measured.model in TEXT_MODELS.values()
