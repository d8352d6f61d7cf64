"""Speech is told from music, and they meet in a pause."""

import numpy as np
import pytest

from footage import shared
from sounds import music, panned, voice
from uprez_content.media.audio.file import probe_audio
from uprez_content.media.audio.samples import SAMPLE_RATE, AudioCursor, aligned_audio
from uprez_content.media.audio.speech import speech_stretches

TIMES_S = np.arange(8 * SAMPLE_RATE) / SAMPLE_RATE
NOISE = np.random.default_rng(0).normal(size=len(TIMES_S))
SILENCE = panned(0 * TIMES_S)


def stretches(*parts):
    return speech_stretches(np.concatenate(parts).astype(np.int16).reshape(-1, SAMPLE_RATE, 2))


@pytest.mark.parametrize(
    "sound",
    [
        lambda: panned(voice(8)),
        lambda: panned(voice(8), 0, 1),
        lambda: panned(voice(8), 1, -1),
        lambda: panned(voice(8) / 30),
        lambda: panned(voice(8) + 500 * NOISE),
        lambda: panned(voice(8) + 300 * np.sin(2 * np.pi * 150 * TIMES_S)),
    ],
    ids=["plain", "on one side", "in opposite polarity", "quiet", "in noise", "over a hum"],
)
def test_a_voice_is_speech(sound):
    assert stretches(sound()) == [(0, 8)]


@pytest.mark.parametrize(
    "sound",
    [
        lambda: music(8),
        lambda: music(8) / 3 + panned(voice(8)),
        lambda: panned(8000 * np.sin(2 * np.pi * 440 * TIMES_S)),
        lambda: panned(3000 * NOISE),
        lambda: panned(6000 * NOISE * np.exp(-40 * (TIMES_S % 0.25))),
        lambda: SILENCE,
        lambda: SILENCE[:SAMPLE_RATE],
    ],
    ids=["a tune", "a voice over a tune", "a tone", "noise", "drums", "silence", "one second"],
)
def test_all_else_is_music(sound):
    assert stretches(sound()) == []


def test_a_long_silence_does_not_end_speech():
    assert stretches(SILENCE, panned(voice(8)), SILENCE, SILENCE, panned(voice(8, 1)), SILENCE) == [(0, 48)]


@pytest.mark.parametrize("seed", range(3))
def test_an_intro_and_a_clip_stay_whole_and_end_in_pauses(seed):
    parts = music(4, seed), panned(voice(12, seed)), music(6, seed + 1), panned(voice(10, seed + 1))
    (first_s, second_s), (third_s, end_s) = stretches(*parts)
    assert (4 <= first_s < 6.5, 13.5 < second_s <= 16, 22 <= third_s < 24.5, end_s) == (True, True, True, 32)
    for at_s in first_s, second_s, third_s:
        assert np.concatenate(parts)[round(at_s * SAMPLE_RATE) :][:480].std() < 1000


@pytest.mark.parametrize(
    ("name", "is_speech"), [("speech/studio.flac", True), ("video/eval/bbb_720p60_audio.mp4", False)]
)
def test_real_recordings(name, is_speech):
    audio = AudioCursor(aligned_audio(probe_audio(shared(name))))
    assert speech_stretches(map(audio.until, range(1, 31))) == ([(0, 30)] if is_speech else [])
