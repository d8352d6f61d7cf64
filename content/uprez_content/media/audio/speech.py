"""Tell speech from music. Speech here is a voice alone: with music or effects under it, it counts as music.

A voice pauses often, and its pitch glides. Music holds its notes, and fills the pauses of a voice over it.
"""

from collections import deque
from collections.abc import Iterable, Iterator
from itertools import accumulate, pairwise
from typing import NamedTuple

import cv2
import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from uprez_content.media.audio.samples import Samples

ANALYSIS_RATE = 8000
FRAMES_PER_S = 40
WINDOW = np.hanning(512).astype(np.float32)
BINS = slice(6, 224)
"""From 100 Hz to 3.5 kHz."""
ENVELOPE_BINS = 15
PAUSE_FRAMES = 3
PITCH_FRAMES = 2
GLIDES = np.linspace(0.9, 1.1, 21)
MOVED_BINS = np.rint(np.outer(GLIDES, np.r_[BINS])).astype(int).clip(BINS.start, BINS.stop - 1) - BINS.start
CHANCE_LIKENESS = 0.25
NOTE_FRAMES = 10
NOTE_PROMINENCE = 10
HUM_S = 8
HUM_WEIGHT = 0.05
"""A tone that never stops is more often a fan or the mains than a note."""

CONTEXT_S = 3
BACKGROUND_DB = 15
QUIET_DB = 25
"""So far below the title's loud seconds, noise is no sign of music; and so far below, nothing is."""
LEAST_PAUSE_DB = 8
LEAST_GLIDE = 0.03
MOST_NOTES_DB = -47
"""The notes' share of the power, less the depth of the pauses. Echoes hold a voice's pitch too, but they die away."""
MOST_PITCH_LIKENESS = 0.58
MOST_NOTE_LIKENESS = 0.28
SURE_DB = 5
SURE_LIKENESS = 0.07
"""A measure so far inside its limit leaves no doubt."""
MUSIC_WEIGHT = 2
SWITCH_COST = 3.5
"""Both are in seconds of certain speech."""

_Values = NDArray[np.floating]


class _Second(NamedTuple):
    power: float
    pause_power: float
    pause_s: float
    """When its quietest moment is."""
    note_power: float
    pitch_likeness: float
    note_likeness: float
    """How alike the harmonics are after `PITCH_FRAMES`, and after `NOTE_FRAMES`."""
    glide: float
    """How much more alike they are after `PITCH_FRAMES` if their pitch is moved."""


def speech_stretches(audio: Iterable[Samples]) -> list[tuple[float, float]]:
    """The start and end of each in seconds, from audio in pieces of one second. Each borders on music at a pause."""
    seconds = list(_measure(audio))
    is_speech = _likeliest(_evidence(seconds))
    changes = [at for at in range(1, len(seconds)) if is_speech[at] != is_speech[at - 1]]
    pauses_s = [min(seconds[at - 1 : at + 1], key=lambda second: second.pause_power).pause_s for at in changes]
    stretches = list(pairwise([0, *pauses_s, len(seconds)]))
    return stretches[0 if is_speech[0] else 1 :: 2]


def _spectra(audio: Iterable[Samples]) -> Iterator[_Values]:
    """Frames x bins of power for each second, after the last `NOTE_FRAMES` of the second before."""
    hop = ANALYSIS_RATE // FRAMES_PER_S
    kept = len(WINDOW) + (NOTE_FRAMES - 1) * hop
    signal = np.zeros((2, kept), np.float32)
    for samples in audio:
        low = cv2.resize(samples.astype(np.float32), (2, ANALYSIS_RATE), interpolation=cv2.INTER_AREA)
        signal = np.hstack([signal[:, -kept:], low.T])
        frames = sliding_window_view(signal, len(WINDOW), axis=1)[:, ::hop]
        yield np.square(np.abs(np.fft.rfft(frames * WINDOW)[..., BINS])).sum(0) / len(WINDOW) + 1


def _measure(audio: Iterable[Samples]) -> Iterator[_Second]:
    floors: deque[_Values] = deque(maxlen=HUM_S)
    for number, spectra in enumerate(_spectra(audio)):
        own = spectra[NOTE_FRAMES:]
        floors.append(sliding_window_view(own, NOTE_FRAMES, axis=0).mean(2).min(0))
        hum = 3 * np.min(floors, 0)
        powers = own.sum(1)
        pauses = sliding_window_view(powers, PAUSE_FRAMES).mean(1)
        held = sliding_window_view(spectra[1:], NOTE_FRAMES, axis=0).min(2)
        tones = np.maximum(0, held - NOTE_PROMINENCE * np.exp(_envelope(np.log(held))))
        notes = np.maximum(HUM_WEIGHT * tones, tones - hum).sum(1)
        levels = np.log(np.maximum(spectra, hum) + 1e-3 * spectra.max(1, keepdims=True))
        harmonics = _unit((levels - _envelope(levels)) * (spectra > hum))
        now, before = harmonics[NOTE_FRAMES:], harmonics[NOTE_FRAMES - PITCH_FRAMES : -PITCH_FRAMES]
        pitch, note = (now * before).sum(1), (now * harmonics[:-NOTE_FRAMES]).sum(1)
        moved = (now[:, None] * before[:, MOVED_BINS]).sum(2).max(1)
        glide = np.maximum(0, moved - np.maximum(pitch, CHANCE_LIKENESS))
        yield _Second(
            float(powers.mean()),
            float(pauses.min()),
            number + (int(pauses.argmin()) + 1) / FRAMES_PER_S,
            float(np.percentile(notes, 30)),
            *np.average([pitch, note, glide], 1, np.sqrt(powers)),
        )


def _envelope(levels: _Values) -> _Values:
    return np.asarray(cv2.blur(levels, (ENVELOPE_BINS, 1)))


def _unit(frames: _Values) -> _Values:
    """So that the sum of two frames' products is their correlation."""
    centred = frames - frames.mean(1, keepdims=True)
    return np.asarray(centred / (np.linalg.norm(centred, axis=1, keepdims=True) + 1e-3))


def _around(values: _Values) -> _Values:
    return sliding_window_view(np.pad(values, CONTEXT_S // 2, "edge"), CONTEXT_S)


def _evidence(seconds: list[_Second]) -> _Values:
    """For each second: above zero for speech, below for music, and zero where it is quiet."""
    powers, pause_powers, _, note_powers, *likenesses = map(_around, np.array(seconds).T)
    power = powers.mean(1)
    pause_db = 10 * np.log10(power / pause_powers.min(1))
    notes_db = 10 * np.log10(np.median(note_powers, 1) / power + 1e-6)
    below_db = 10 * np.log10(np.percentile(power, 90) / power)
    pitch, note, glide = (np.average(each, 1, np.sqrt(powers)) for each in likenesses)
    against_music = [
        (MOST_NOTES_DB - notes_db + pause_db) / SURE_DB,
        (MOST_PITCH_LIKENESS - pitch) / SURE_LIKENESS,
        (MOST_NOTE_LIKENESS - note) / SURE_LIKENESS,
    ]
    for_voice = np.minimum((pause_db - LEAST_PAUSE_DB) / SURE_DB, glide / LEAST_GLIDE - 1)
    voiceless_weight = np.clip(1 - below_db / BACKGROUND_DB, 0, 1)
    evidence = np.min([*against_music, np.maximum(for_voice, -voiceless_weight)], 0).clip(-MUSIC_WEIGHT, 1)
    return np.where(below_db > QUIET_DB, 0, evidence)


def _likeliest(evidence: _Values) -> list[bool]:
    """Viterbi's algorithm for two states, which needs only the lead of speech over music. A tie goes to music."""
    leads = list(accumulate(evidence, lambda lead, each: min(max(lead, -SWITCH_COST), SWITCH_COST) + each))
    is_speech = [leads[-1] > 0]
    for lead in leads[-2::-1]:
        is_speech.append(lead > (-SWITCH_COST if is_speech[-1] else SWITCH_COST))
    return is_speech[::-1]
