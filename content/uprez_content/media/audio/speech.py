"""Tell speech from music. Speech here is a voice alone: with music or effects under it, it counts as music."""

from collections.abc import Iterable

import numpy as np

from uprez_content.media.audio.samples import SAMPLE_RATE, Samples

FRAME = SAMPLE_RATE // 50
LEAST_PAUSE_DB = 15


def speech_stretches(seconds: Iterable[Samples]) -> list[tuple[float, float]]:
    """The start and end of each, in seconds."""
    levels = np.concatenate([np.square(each, dtype=np.float32).reshape(-1, 2 * FRAME).mean(1) for each in seconds])
    windows = np.array_split(10 * np.log10(levels + 1), max(1, len(levels) // 150))
    depths_db = [np.ptp(np.percentile(window, [5, 90])) for window in windows]
    return [(0, len(levels) * FRAME / SAMPLE_RATE)] if np.median(depths_db) > LEAST_PAUSE_DB else []
