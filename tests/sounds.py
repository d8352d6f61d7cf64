"""A drawn voice and drawn music, at 48 kHz."""

import wave

import numpy as np

from uprez_content.media.audio.samples import SAMPLE_RATE


def _harmonics(pitch_hz, gains):
    phase = 2 * np.pi * np.cumsum(pitch_hz) / SAMPLE_RATE
    return sum(gain * np.sin(number * phase) for number, gain in enumerate(gains, 1))


def voice(seconds, seed=0):
    """Syllables whose pitch glides, with pauses between them."""
    rng, parts = np.random.default_rng(seed), []
    while sum(map(len, parts)) < seconds * SAMPLE_RATE:
        length, pitch_hz = round(rng.uniform(0.15, 0.3) * SAMPLE_RATE), rng.uniform(110, 170)
        glide = np.geomspace(pitch_hz, pitch_hz * rng.choice([0.8, 1.25]), length)
        frequencies = pitch_hz * np.arange(1, 24)
        formants = sum(1 / (1 + ((frequencies - hz) / 200) ** 2) for hz in rng.uniform([300, 1000], [800, 2400]))
        parts.append(2500 * _harmonics(glide, formants) * np.hanning(length) ** 0.5)
        parts.append(np.zeros(round(rng.choice([0.02, 0.05, 0.3]) * SAMPLE_RATE)))
    return np.concatenate(parts)[: round(seconds * SAMPLE_RATE)]


def music(seconds, seed=0):
    """A tune in each channel."""
    rng, times_s = np.random.default_rng(seed), np.arange(round(seconds * SAMPLE_RATE)) / SAMPLE_RATE
    tunes = [hz * 2 ** (rng.integers(0, 12, int(2 * seconds) + 1)[(2 * times_s).astype(int)] / 12) for hz in (220, 440)]
    return np.stack([3000 * _harmonics(tune, [1, 0.5, 0.3, 0.2]) for tune in tunes], 1)


def panned(signal, left=1, right=1):
    return np.outer(signal, [left, right])


def write_wav(path, samples):
    with wave.open(str(path), "wb") as file:
        file.setparams((samples.size // len(samples), 2, SAMPLE_RATE, 0, "NONE", ""))
        file.writeframes(np.rint(samples).astype("<i2").tobytes())
    return path
