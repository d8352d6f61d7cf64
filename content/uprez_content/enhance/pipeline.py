"""Decode in one thread and upscale in several, while the caller encodes."""

import contextlib
import threading
import time
from collections import deque
from collections.abc import Generator, Iterator
from concurrent.futures import Future, ThreadPoolExecutor

import cv2

from uprez_content.enhance.plan import Plan
from uprez_content.media.frame import Frame
from uprez_content.media.video.layout import letterbox
from uprez_content.upscale.inference import Inference

FRAMES_AHEAD = 4
"""Beyond one for each thread. They keep the network busy while the encoder takes a slow frame."""

TimedFrame = tuple[float, Frame]


class Pipeline:
    """Each thread takes a whole frame, which scales better than sharing a small network's layers between them."""

    def __init__(self, plan: Plan, threads: int) -> None:
        self._plan, self._threads = plan, threads
        self._network = Inference(plan.model) if plan.model else None
        self._lock, self._working = threading.Lock(), 0
        self._frames, self._busy_s = 0, 0.0

    @property
    def network_fps(self) -> float:
        """Over the time in which at least one frame was being upscaled."""
        return self._frames / self._busy_s

    def run(self, frames: Iterator[TimedFrame]) -> Generator[TimedFrame, None, None]:
        """The upscaled frames, in order. Close it to stop the threads."""
        decoder, upscalers = ThreadPoolExecutor(1, "decode"), ThreadPoolExecutor(self._threads, "upscale")

        def decode_next() -> Future[TimedFrame] | None:
            timed = next(frames, None)
            return upscalers.submit(self._upscale, *timed) if timed else None

        opencv_threads = cv2.getNumThreads()
        cv2.setNumThreads(1)  # its own threads would only fight ours for the cores
        try:
            pending = deque(decoder.submit(decode_next) for _ in range(self._threads + FRAMES_AHEAD))
            while upscaling := pending.popleft().result():
                pending.append(decoder.submit(decode_next))
                yield upscaling.result()
        finally:
            decoder.shutdown(cancel_futures=True)
            upscalers.shutdown(cancel_futures=True)
            cv2.setNumThreads(opencv_threads)

    def _upscale(self, time_s: float, frame: Frame) -> TimedFrame:
        with self._timed():
            if self._network:
                frame = self._network.upscale(frame, guided_chroma=self._plan.guided_chroma)
            return time_s, letterbox(frame, self._plan.size)

    @contextlib.contextmanager
    def _timed(self) -> Iterator[None]:
        with self._lock:
            self._busy_s -= 0 if self._working else time.perf_counter()
            self._working += 1
        try:
            yield
        finally:
            with self._lock:
                self._working -= 1
                self._frames += 1
                self._busy_s += 0 if self._working else time.perf_counter()
