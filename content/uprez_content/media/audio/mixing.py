"""Prepare stereo for an encoder that keeps only the sum of its channels."""

import numpy as np

from uprez_content.media.audio.samples import SAMPLE_RATE, Samples


class Polarity:
    """At low rates Opus codes the sum of the two channels, so one that is the other upside down is turned over."""

    BLOCK = SAMPLE_RATE // 50
    KEPT = 0.9
    LEAST_RATIO = 10
    """Of the difference's energy to the sum's. Wide stereo has about 1."""

    def __init__(self) -> None:
        self._sum = self._difference = 0.0
        self._sign = 1

    def mended(self, samples: Samples) -> Samples:
        result = samples.copy()
        for at in range(0, len(samples), self.BLOCK):
            left, right = samples[at : at + self.BLOCK].T.astype(np.float64)
            self._sum = self.KEPT * self._sum + float(np.square(left + right).sum())
            self._difference = self.KEPT * self._difference + float(np.square(left - right).sum())
            before = self._sign
            if self._difference > self.LEAST_RATIO * self._sum + self.BLOCK:
                self._sign = -1
            elif self._sum > self._difference + self.BLOCK:
                self._sign = 1
            if -1 in (before, self._sign):
                result[at : at + self.BLOCK, 1] = np.minimum(32767, right * np.linspace(before, self._sign, len(right)))
        return result


class Centre:
    """Puts one signal in both channels, as loud as the louder was. Both are kept: each may have a speaker."""

    BLOCK = SAMPLE_RATE // 10
    KEPT = 0.9
    GAINS = 0.5, 2.0

    def __init__(self) -> None:
        self._polarity = Polarity()
        self._energies = np.zeros(3)
        self._gain: float | None = None

    def mended(self, samples: Samples) -> Samples:
        result = self._polarity.mended(samples)
        for at in range(0, len(result), self.BLOCK):
            left, right = result[at : at + self.BLOCK].T.astype(np.float64)
            both = left + right
            self._energies = self.KEPT * self._energies + np.square([left, right, both]).sum(1)
            gain = float(np.clip(np.sqrt(self._energies[:2].max() / (self._energies[2] + 1)), *self.GAINS))
            both *= np.linspace(self._gain or gain, gain, len(both))
            result[at : at + self.BLOCK] = np.clip(np.rint(both), -32768, 32767)[:, None]
            self._gain = gain
        return result


def as_loud_as_mono(samples: Samples) -> Samples:
    """A mono source is read into two channels at half the power each. A mono stream needs its level back."""
    return np.asarray(np.clip(np.rint(samples * np.sqrt(2)), -32768, 32767), np.int16)
