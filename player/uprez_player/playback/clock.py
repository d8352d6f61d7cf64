"""The playhead, and the time that it runs on."""

from typing import Protocol

SNAP_S = 0.08
SLEW = 0.1


class Timer(Protocol):
    """The `time` module, or a test's stand-in for it."""

    def monotonic(self) -> float: ...

    def sleep(self, seconds: float, /) -> None: ...


class Clock:
    """Runs on the system's clock, which is smooth, and follows the audio device's, which is right but steps."""

    def __init__(self, timer: Timer) -> None:
        self._timer = timer
        self._position_s = 0.0
        self._since_s: float | None = None
        self._speed = 1.0

    @property
    def running(self) -> bool:
        return self._since_s is not None

    def now_s(self) -> float:
        return self._position_s + (
            0 if self._since_s is None else self._speed * (self._timer.monotonic() - self._since_s)
        )

    def set_speed(self, speed: float) -> None:
        if speed != self._speed and self.running:
            self.stop()
            self.start()
            self._speed = speed

    def start(self) -> None:
        if self._since_s is None:
            self._since_s = self._timer.monotonic()

    def stop(self, at_s: float | None = None) -> None:
        self._position_s, self._since_s = self.now_s() if at_s is None else at_s, None

    def follow(self, audio_s: float) -> None:
        error_s = audio_s - self.now_s()
        self._position_s += error_s if abs(error_s) > SNAP_S else SLEW * error_s


def timecode(time_s: float) -> str:
    minutes, seconds = divmod(int(max(0, time_s)), 60)
    return f"{minutes // 60}:{minutes % 60:02d}:{seconds:02d}" if minutes >= 60 else f"{minutes}:{seconds:02d}"
