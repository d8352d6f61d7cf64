"""Shorten audio without raising its pitch, by leaving out one period of it, as WebRTC's NetEq does."""

import numpy as np

from uprez_content.media.audio.samples import SAMPLE_RATE, Samples

SHORTEST, LONGEST = SAMPLE_RATE // 400, SAMPLE_RATE // 66
"""The periods that are looked for, which are those of voices."""
NEEDED_SAMPLES = 2 * LONGEST


def shortened(samples: Samples) -> Samples:
    """Of at least `NEEDED_SAMPLES`."""
    mono = samples[:NEEDED_SAMPLES].mean(1)
    energies = np.convolve(mono**2, np.ones(LONGEST), "valid")
    likeness = np.correlate(mono, mono[:LONGEST], "valid") / np.sqrt(energies + 1)
    period = SHORTEST + int(likeness[SHORTEST:].argmax())
    fade = np.linspace(0, 1, LONGEST)[:, None]
    blended = samples[:LONGEST] * (1 - fade) + samples[period : period + LONGEST] * fade
    return np.concatenate([blended.astype(np.int16), samples[period + LONGEST :]])
