"""One viewing: join receive, enhance and playback, and take them apart again."""

import contextlib
import time
from collections.abc import Iterator
from dataclasses import asdict
from pathlib import Path
from urllib.parse import unquote, urlsplit

import cv2

from uprez_content.errors import InputError
from uprez_content.media.frame import Size
from uprez_content.progress import Progress, silent
from uprez_content.roi.detectors.base import Detector
from uprez_player.enhance.decoder import Decoder
from uprez_player.enhance.spotter import Spotter
from uprez_player.enhance.worker import Worker
from uprez_player.log import Header, Summary
from uprez_player.playback.controls import Controls, NoScreen
from uprez_player.playback.devices import open_screen, open_speaker
from uprez_player.playback.ledger import Ledger
from uprez_player.playback.presenter import Outputs, Presenter
from uprez_player.playback.recorder import Recorder
from uprez_player.receive.extras import ModelSink
from uprez_player.receive.receiver import Receiver
from uprez_player.settings import Settings


def play(
    url: str,
    settings: Settings | None = None,
    *,
    headless: bool = False,
    log: Path | None = None,
    record: Path | None = None,
    detector: Detector | None = None,
    progress: Progress = silent,
) -> Summary:
    """Play a stream to its end, in real time. Call it from the main thread, which is where SDL must run."""
    settings = settings or Settings()
    if not url.lower().startswith(("http://", "https://")):
        raise InputError(f"{url} is not an http or https address; start a server with uprez serve")
    epoch_s = time.monotonic()
    ledger, recorder, worker = Ledger(log, epoch_s), Recorder(record) if record else None, Worker(settings)
    with contextlib.ExitStack() as stack:
        # OpenCV's own threads would only fight the three stages for the cores.
        stack.callback(cv2.setNumThreads, cv2.getNumThreads())
        cv2.setNumThreads(1)
        stack.callback(worker.close)
        worker.start()
        receiver = Receiver(
            settings, worker.planner.reach, ModelSink(worker.planner.wants, worker.adopt), ledger.event, epoch_s
        )
        stack.callback(receiver.close)
        receiver.open(url)
        segments = receiver.start(0)
        duration_s, full_size = receiver.timeline[-1].end_s, _full_size(receiver, worker, settings)
        caption = f"uprez: {unquote(urlsplit(url).path).rpartition('/')[0].strip('/')}"
        screen = NoScreen(settings.window) if headless else open_screen(caption, settings.window, full_size)
        stack.callback(screen.close)
        if recorder:
            recorder.size = full_size
            stack.callback(recorder.close)

        def on_tick(now_s: float) -> None:
            if worker.error:
                raise worker.error
            progress("Playing", now_s, duration_s)

        outputs = Outputs(
            screen, ledger, lambda: None if isinstance(screen, NoScreen) else open_speaker(), recorder, on_tick
        )
        presenter = Presenter(outputs, Controls(), duration_s)
        stack.callback(presenter.close)
        rungs = [{"size": rung.size, "bitrate_bps": rung.rate_bps} for rung in receiver.navigator.rungs]
        ledger.begin(Header(url, False, asdict(settings), rungs, duration_s))
        try:
            while True:
                decoder = Decoder(
                    segments,
                    settings.batch_frames,
                    worker.planner.paper_mode,
                    lambda size: worker.planner.scale_for(size, screen.size),
                )
                worker.attach(decoder.batches)
                decoder.start()
                with contextlib.closing(decoder), _spotting(detector, decoder):
                    target_s = presenter.play(decoder)
                if target_s is None:
                    break
                ledger.event("seek", f"to {target_s:.1f} s")
                segments = receiver.start(target_s)
        finally:
            offset_ms = None if presenter.av_offset_s is None else round(1000 * presenter.av_offset_s, 1)
            summary = ledger.finish(receiver.received_bytes, worker.busy_s, offset_ms)
    return summary


@contextlib.contextmanager
def _spotting(detector: Detector | None, decoder: Decoder) -> Iterator[None]:
    if detector is None:
        yield
        return
    with contextlib.closing(Spotter(detector, decoder.batches)) as spotter:
        spotter.start()
        yield


def _full_size(receiver: Receiver, worker: Worker, settings: Settings) -> Size | None:
    """The largest picture that the session can make."""
    navigator = receiver.navigator
    rungs = navigator.rungs if navigator.fixed_rung is None else [navigator.rungs[navigator.fixed_rung]]
    scaled = [(rung.size, worker.planner.scale_for(rung.size, settings.window)) for rung in rungs if rung.size]
    return max(((size[0] * scale, size[1] * scale) for size, scale in scaled), default=None)
