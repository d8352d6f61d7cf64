"""Audio output. How much of it the device has played is the master clock."""

import ctypes
import time

import numpy as np

from uprez_content.media.audio.buffer import AudioBuffer
from uprez_content.media.audio.samples import SAMPLE_RATE, Samples, silence
from uprez_player.playback.sdl import sdl2, sdl_error
from uprez_player.playback.time_stretch import NEEDED_SAMPLES, shortened

DEVICE_SAMPLES = 512
QUEUED_SAMPLES = SAMPLE_RATE // 4
LEAST_QUEUED_SAMPLES = SAMPLE_RATE // 12
"""Below this, silence is queued in place of audio that has not come, so that the clock keeps running."""
JITTER_SAMPLES = SAMPLE_RATE // 20
SAMPLE_BYTES = 4
STUCK_S = 0.5


class AudioDevice:
    def __init__(self) -> None:
        wanted = sdl2.SDL_AudioSpec(SAMPLE_RATE, sdl2.AUDIO_S16SYS, 2, DEVICE_SAMPLES)
        failed = sdl2.SDL_InitSubSystem(sdl2.SDL_INIT_AUDIO) != 0
        self._device = 0 if failed else sdl2.SDL_OpenAudioDevice(None, 0, wanted, None, 0)
        if not self._device:
            raise sdl_error("no sound device")
        self._sent = 0
        self._owed = 0.0
        """Samples to leave out, so as to play faster."""
        self._moved = (-1, 0.0)

    def restart(self, time_s: float) -> None:
        """Stop, and be ready to go on from this time."""
        sdl2.SDL_PauseAudioDevice(self._device, 1)
        sdl2.SDL_ClearQueuedAudio(self._device)
        self._sent = round(time_s * SAMPLE_RATE)

    def _queued(self) -> int:
        return int(sdl2.SDL_GetQueuedAudioSize(self._device)) // SAMPLE_BYTES

    def feed(self, track: AudioBuffer, volume: float, speed: float = 1.0) -> None:
        """Top the device's queue up, and let it play."""
        queued = self._queued()
        known = (track.end or 0) - self._sent
        count = max(min(QUEUED_SAMPLES - queued, known), LEAST_QUEUED_SAMPLES - queued)
        if count >= DEVICE_SAMPLES:
            self._owed = self._owed + (speed - 1) * count if speed > 1 else 0
            if self._owed > 0 and known >= NEEDED_SAMPLES:
                whole = track.read(self._sent, max(count, NEEDED_SAMPLES))
                self._queue(samples := shortened(whole), volume)
                self._sent += len(whole) - len(samples)
                self._owed -= len(whole) - len(samples)
            else:
                self._queue(track.read(self._sent, count), volume)
        sdl2.SDL_PauseAudioDevice(self._device, 0)

    def play_now(self, samples: Samples, volume: float) -> None:
        """For a call, where audio that would come late is dropped."""
        if self._queued() == 0:
            self._queue(silence(JITTER_SAMPLES), 0)
        if self._queued() < 3 * JITTER_SAMPLES:
            self._queue(samples, volume)
        sdl2.SDL_PauseAudioDevice(self._device, 0)

    def _queue(self, samples: Samples, volume: float) -> None:
        scaled = (samples * volume**2).astype(np.int16)  # squared, as loudness is heard
        sdl2.SDL_QueueAudio(self._device, scaled.ctypes.data_as(ctypes.c_void_p), scaled.nbytes)
        self._sent += len(samples)

    def position_s(self) -> float | None:
        """What is being heard. None if the device has stopped taking samples, as when it is unplugged."""
        taken = self._sent - self._queued()
        if taken != self._moved[0]:
            self._moved = taken, time.monotonic()
        if time.monotonic() - self._moved[1] > STUCK_S:
            return None
        return (taken - DEVICE_SAMPLES) / SAMPLE_RATE

    def close(self) -> None:
        sdl2.SDL_CloseAudioDevice(self._device)
        sdl2.SDL_QuitSubSystem(sdl2.SDL_INIT_AUDIO)
