"""Subtitles as MP4's own timed text (3GPP TS 26.245 §5.16, §5.17)."""

import struct
from collections.abc import Sequence

import numpy as np

from uprez_content.subtitles.cue import Cue
from uprez_content.title.mp4.boxes import box
from uprez_content.title.mp4.fragments import Run, TrackFormat
from uprez_content.title.mp4.movie import TEXT

TIMESCALE = 1000
MAX_TEXT_CHARACTERS = 4000
_CENTRED_AT_THE_FOOT = struct.pack(">6xHIbb4x8x", 1, 0, 1, -1)
_WHITE_ARIAL = struct.pack(">4xHBBI", 1, 0, 16, 0xFFFFFFFF) + box(b"ftab", struct.pack(">HHB", 1, 1, 5), b"Arial")
FORMAT = TrackFormat(TEXT, TIMESCALE, box(b"tx3g", _CENTRED_AT_THE_FOOT, _WHITE_ARIAL))


def timed_text(cues: Sequence[Cue]) -> tuple[Run, bytes]:
    """Samples cannot overlap, so each has all that is on the screen for its time. The cues are in order."""
    waiting = [(round(cue.start_s * TIMESCALE), round(cue.end_s * TIMESCALE), cue.text) for cue in reversed(cues)]
    times = sorted({0, *(max(0, time) for cue in waiting for time in cue[:2])})
    shown: list[tuple[int, int, str]] = []
    samples = []
    for time in times:
        while waiting and waiting[-1][0] <= time:
            shown.append(waiting.pop())
        shown = [cue for cue in shown if cue[1] > time]
        text = "\n".join(cue[2] for cue in shown)[:MAX_TEXT_CHARACTERS].encode()
        samples.append(struct.pack(">H", len(text)) + text)
    durations = np.diff(times, append=times[-1] + 1)
    rows = [(duration, len(sample), 0, 0) for duration, sample in zip(durations, samples, strict=True)]
    return Run(FORMAT, 0, 0, np.array(rows, np.int64)), b"".join(samples)
