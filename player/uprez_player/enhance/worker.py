"""The thread that times and runs the networks. Other threads only leave it requests, so they never wait for it."""

import logging
import threading
import time
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future
from functools import partial
from typing import NamedTuple

from uprez_content.media.frame import Frame
from uprez_content.networks.file import Model
from uprez_content.title.manifest import TitleModel
from uprez_content.upscale.cost import Cost
from uprez_content.upscale.inference import Inference, NetworkOutput
from uprez_content.upscale.models import AnyModel, stated_model_cost
from uprez_content.upscale.regions import CHANGED, DETAIL, find_regions
from uprez_player.decode.batch_info import BatchInfo
from uprez_player.decode.queue import Batch, BatchQueue, Enhanced
from uprez_player.enhance.planner import Planner
from uprez_player.enhance.schedule.base import Job
from uprez_player.settings import Settings

CALIBRATION_SIZE = (160, 90)
CALIBRATION_RUNS = 2
IDLE_POLL_S = 0.05
RELAX_AFTER_S = 2.0

logger = logging.getLogger(__name__)


class EnhancedStill(NamedTuple):
    picture: Frame
    model: str


class Worker(threading.Thread):
    def __init__(self, settings: Settings) -> None:
        super().__init__(name="enhance", daemon=True)
        self.planner = Planner(settings)
        self.busy_s = 0.0
        self.error: Exception | None = None
        self._settings = settings
        self._requests: deque[Callable[[], None]] = deque()
        self._inferences: dict[str, Inference] = {}
        self._queue = BatchQueue(0)
        self._stopped = threading.Event()
        self._warned_of_other_speaker = False

    def attach(self, queue: BatchQueue) -> None:
        earlier, self._queue = self._queue, queue
        earlier.close()

    def adopt(self, entry: TitleModel, model: Model, url: str) -> None:
        self.planner.check(entry, model)
        self._requests.append(partial(self.planner.adopt, entry, model, url))

    def forget_title_models(self) -> None:
        self._requests.append(self.planner.forget_title_models)

    def enhance_still(self, frame: Frame, batch: BatchInfo) -> "Future[EnhancedStill]":
        """A paused frame, by the best model. The future never completes if there is none."""
        future: Future[EnhancedStill] = Future()

        def enhance() -> None:
            if (model := self.planner.best_model(batch)) and future.set_running_or_notify_cancel():
                strength = self.planner.strength(model.name, batch)
                picture = self._inference(model).upscale(frame, guided_chroma=True, strength=strength)
                future.set_result(EnhancedStill(picture, model.name))

        if self.is_alive():
            self._requests.append(enhance)
        return future

    def run(self) -> None:
        try:
            if self._settings.schedule != "off":
                self.planner.calibrate(self._cost_of)
                self._serve()
        except Exception as error:
            self.error = error

    def _cost_of(self, model: AnyModel) -> Cost:
        if self._settings.sr_fps:
            return stated_model_cost(model, self._settings.sr_fps)
        return self._inference(model).cost(CALIBRATION_SIZE, CALIBRATION_RUNS)

    def _inference(self, model: AnyModel) -> Inference:
        if model.digest not in self._inferences:
            self._inferences[model.digest] = Inference(model, self.planner.threads)
        return self._inferences[model.digest]

    def _serve(self) -> None:
        worked_s = time.monotonic()
        while not self._stopped.is_set():
            while self._requests:
                self._requests.popleft()()
            queue = self._queue
            if self._do_next(queue):
                worked_s = time.monotonic()
                continue
            with queue.changed:
                queue.changed.wait(IDLE_POLL_S)
            if time.monotonic() - worked_s > RELAX_AFTER_S:
                worked_s = time.monotonic()
                self.planner.relax()

    def _do_next(self, queue: BatchQueue) -> bool:
        pending, held_bytes, next_segment_s = queue.survey()
        job = self.planner.decide([batch.info for batch in pending], held_bytes, next_segment_s, queue.now_s)
        if job is None or queue.closed:
            return False
        candidate = self.planner.candidate(job.treatment.model)
        batch = next(batch for batch in pending if batch.info is job.batch)
        inference = self._inference(candidate.model)
        if candidate.url is None and not self._warned_of_other_speaker and not inference.suits(batch.decoded.frames[0]):
            self._warned_of_other_speaker = True
            logger.warning("%s does not know this picture, so a generic model enhances it", candidate.model.name)
        started_s = time.monotonic()
        strength = self.planner.strength(job.treatment.model, job.batch)
        pictures = self._run(job, batch, inference, strength, queue)
        seconds = time.monotonic() - started_s
        if len(pictures) == job.batch.frames and queue.now_s < job.deadline_s:
            queue.deliver(
                batch,
                Enhanced(pictures, job.treatment, candidate.model, candidate.url, seconds, strength, inference.kernel),
            )
        if not self._settings.sr_fps or seconds > 1.1 * self.planner.cost_s(job):
            self.planner.observe(job, len(pictures) / job.batch.frames, seconds)
        if len(pictures) == job.batch.frames:
            self.planner.finished(job)
        return True

    def _run(
        self, job: Job, batch: Batch, inference: Inference, strength: int, queue: BatchQueue
    ) -> list[NetworkOutput]:
        """Stops between two frames once the deadline has passed. Rests as `--cpu` and `--sr-fps` ask."""
        frames, rule = batch.decoded.frames, job.treatment.regions
        analysed = rule == DETAIL and batch.info.scale > 1
        regions = batch.decoded.regions if analysed else find_regions([frame.y for frame in frames], rule)
        sr_fps, stated_s = self._settings.sr_fps, 0.0
        if sr_fps:
            cost = stated_model_cost(inference.model, sr_fps)
            stated_s = job.batch.pixels * (
                cost.overhead_s + cost.network_s * (job.batch.work if rule == CHANGED else regions.work)
            )
        pictures: list[NetworkOutput] = []
        started_s = resumed_s = time.monotonic()
        busy_s = 0.0
        for picture in inference.run(frames, regions, strength):
            pictures.append(picture)
            busy_s += time.monotonic() - resumed_s
            rest_s = started_s + max(busy_s, stated_s * len(pictures)) / self.planner.duty - time.monotonic()
            if self._stopped.wait(max(0, rest_s)) or queue.closed or queue.now_s >= job.deadline_s:
                break
            resumed_s = time.monotonic()
        self.busy_s += busy_s
        return pictures

    def close(self) -> None:
        self._stopped.set()
        self._queue.close()
        if self.is_alive():
            self.join()
