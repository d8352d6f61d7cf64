"""Run a detector on frames before they are shown, for `play --detections`. Playback never waits for it either."""

import threading
import time

from uprez_content.variants.interface import Annotator
from uprez_player.decode.queue import BatchQueue

IDLE_S = 0.02
SAFETY = 1.5


class DetectionThread(threading.Thread):
    """On a CPU too slow for every frame it takes the next one that it can still finish."""

    def __init__(self, detector: Annotator, queue: BatchQueue) -> None:
        super().__init__(name="detect", daemon=True)
        self._detector, self._queue = detector, queue

    def run(self) -> None:
        done_s, cost_s = float("-inf"), 0.0
        while not self._queue.closed:
            after_s = max(done_s, self._queue.now_s + SAFETY * cost_s)
            ahead = (
                (b, at) for b in self._queue.held() for at, time_s in enumerate(b.decoded.times_s) if time_s > after_s
            )
            if (chosen := next(ahead, None)) is None:
                time.sleep(IDLE_S)
                continue
            (batch, index), started_s = chosen, time.monotonic()
            batch.overlays[index] = self._detector.annotate(batch.decoded.frames[index])
            done_s, cost_s = batch.decoded.times_s[index], time.monotonic() - started_s

    def close(self) -> None:
        self._queue.close()
        self.join()
