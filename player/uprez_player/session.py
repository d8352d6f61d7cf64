"""One viewing: join receive, decode, enhance and playback, and take them apart again."""

import contextlib
import time
from collections.abc import Iterator, Mapping
from pathlib import Path, PurePosixPath
from urllib.parse import unquote, urlsplit

import cv2

from uprez_content.media.frame import Size
from uprez_content.media.timestamps import TIMELINE_VERSION
from uprez_content.media.tracks.dropped import warn_left_out
from uprez_content.system.atomic import refuse_overwrite, refuse_shared_name
from uprez_content.system.errors import InputError
from uprez_content.system.progress import Progress, silent
from uprez_content.system.validation import as_path, check_number
from uprez_content.variants.interface import Annotator
from uprez_player.commands import Commands
from uprez_player.decode.poster import decode_poster
from uprez_player.decode.thread import DecodeThread
from uprez_player.enhance.detection_thread import DetectionThread
from uprez_player.enhance.worker import Worker
from uprez_player.log.records import Header, Summary
from uprez_player.playback.catch_up import CatchUp
from uprez_player.playback.compositor import Compositor
from uprez_player.playback.controls import Controls, NoScreen, Screen
from uprez_player.playback.devices import open_audio_device, open_screen
from uprez_player.playback.log_collector import LogCollector
from uprez_player.playback.presenter import Outputs, Presenter, Stop
from uprez_player.playback.recorder import Recorder
from uprez_player.playback.status import StatusReporter
from uprez_player.receive.abr import make_abr_policy
from uprez_player.receive.address import Address, local_path
from uprez_player.receive.buffer import SegmentBuffer
from uprez_player.receive.local import LocalVideo
from uprez_player.receive.receiver import Receiver
from uprez_player.receive.sidecars import ModelSink
from uprez_player.receive.stream import StreamOptions
from uprez_player.settings import Settings
from uprez_player.source import open_source, timeline_for
from uprez_player.subtitles import Subtitles


def play(
    url: str | Path,
    settings: Settings | None = None,
    *,
    headless: bool = False,
    log: Path | None = None,
    record: Path | None = None,
    headers: Mapping[str, str] | None = None,
    audio: str | None = None,
    detector: Annotator | None = None,
    progress: Progress = silent,
    subtitles: str | Path | None = None,
    start_s: float | None = None,
    loop: bool = False,
    fullscreen: bool = False,
    force: bool = False,
    channel: str | None = None,
) -> Summary:
    """Play a stream or a file to its end, in real time. Call it from the main thread, which is where SDL must run."""
    settings, address = settings or Settings(), Address.of(url, headers)
    log, record = log and as_path("log", log), record and as_path("record", record)
    check_number("start_s", start_s, 0, optional=True)
    make_abr_policy(settings.abr)  # a file needs none, but a bad name is refused all the same
    refuse_shared_name(log, record)
    for output in filter(None, (log, record)):
        refuse_overwrite(output, *filter(None, [local_path(address.url)]))
    recorder = Recorder(record, force=force) if record else None
    with contextlib.ExitStack() as stack:
        session = _Session(stack, address, settings, audio, log, detector, channel)
        if start_s and not session.source.live and start_s >= session.source.end_s:
            raise InputError(f"cannot start at {start_s:g} s: the video lasts {session.source.end_s:g} s")
        if isinstance(session.source, LocalVideo):
            warn_left_out(session.source.info, keeps_subtitles=record is None, keeps_captions=record is None)
        session.subtitles.choose(subtitles, headless)
        segments, full_size = session.source.start(start_s), session.full_size()
        screen: Screen = NoScreen(settings.window)
        if not headless:
            screen = open_screen(f"uprez: {_title(address)}", settings.window, full_size, fullscreen)
        stack.callback(screen.close)
        if recorder:
            recorder.size = full_size
            stack.callback(recorder.close)
        return session.run(segments, screen, recorder, loop, progress)


class _Session:
    def __init__(
        self,
        stack: contextlib.ExitStack,
        address: Address,
        settings: Settings,
        audio: str | None,
        log: Path | None,
        detector: Annotator | None,
        channel: str | None,
    ) -> None:
        self._stack, self._settings, self._detector = stack, settings, detector
        self._parameter_sets: dict[str, bytes] = {}
        self._audio = audio
        epoch_s = time.monotonic()
        self._collector, self._worker, self._controls = LogCollector(log, epoch_s), Worker(settings), Controls()
        # OpenCV's own threads would only fight the stages for the cores.
        stack.callback(cv2.setNumThreads, cv2.getNumThreads())
        cv2.setNumThreads(1)
        stack.callback(self._worker.close)
        self._worker.start()
        planner = self._worker.planner
        options = StreamOptions(settings, audio, planner.reach, ModelSink(planner.wants, self._worker.adopt))
        self.source, self._address = stack.enter_context(open_source(address, options, self._notify, epoch_s, channel))
        self._catch_up = CatchUp(self._controls)
        self.subtitles = Subtitles(self.source, self._controls)

    def _notify(self, kind: str, message: str) -> None:
        if kind == "reload":
            self._worker.forget_title_models()
        self._collector.event(kind, message)

    def full_size(self) -> Size | None:
        """The largest picture that the session can make."""
        sizes = [rung.size for rung in self.source.usable_rungs if rung.size]
        scaled = [(size, self._worker.planner.scale_for(size, self._settings.window)) for size in sizes]
        return max(((size[0] * scale, size[1] * scale) for size, scale in scaled), default=None)

    def run(
        self, segments: SegmentBuffer, screen: Screen, recorder: Recorder | None, loop: bool, progress: Progress
    ) -> Summary:
        source, collector = self.source, self._collector
        presenter = self._presenter(screen, recorder, progress)
        collector.begin(self._header())
        try:
            while True:
                self._segments = segments
                self._catch_up.begin(source.window, segments.start_s)
                with self._decoding(segments, screen) as decoder:
                    outcome = presenter.play(decoder)
                if not isinstance(outcome, Stop) and (source.live or outcome < source.end_s):
                    segments = source.start(outcome)
                elif loop and outcome is not Stop.QUIT and presenter.has_shown_a_frame:
                    segments = source.start(0.0)
                else:
                    break
                collector.event("seek", f"to {segments.start_s:.1f} s")
        finally:
            offset_ms = None if presenter.av_offset_s is None else round(1000 * presenter.av_offset_s, 1)
            summary = collector.finish(source.received_bytes, self._worker.busy_s, offset_ms)
        return summary

    def _presenter(self, screen: Screen, recorder: Recorder | None, progress: Progress) -> Presenter:
        source, worker, controls = self.source, self._worker, self._controls

        def on_tick(now_s: float) -> None:
            if worker.error:
                raise worker.error
            self._catch_up.tick(
                source.window, self._segments.playhead_s, self._segments.level_s, self._segments.starved
            )
            progress("Playing live" if source.live else "Playing", now_s, 0 if source.live else source.end_s)

        commands = Commands(_title(self._address), source, self.subtitles, controls)
        open_audio = (lambda: None) if isinstance(screen, NoScreen) else open_audio_device
        compositor = Compositor(controls, worker.enhance_still)
        is_seen = recorder is not None or not isinstance(screen, NoScreen)
        if isinstance(source, Receiver) and not source.rungs[0].has_video and is_seen:
            source.load_poster(lambda data: compositor.set_poster(decode_poster(data)))
        presenter = Presenter(
            Outputs(screen, open_audio, self._collector, recorder, on_tick, commands.carry_out),
            controls,
            compositor,
            StatusReporter(
                controls, lambda: None if source.live else source.end_s, self.subtitles.text_at, lambda: source.window
            ),
        )
        self._stack.callback(commands.close)
        self._stack.callback(presenter.close)
        return presenter

    def _header(self) -> Header:
        source, address = self.source, self._address
        return Header(
            address.url,
            simulated=False,
            settings=self._settings.as_logged(),
            rungs=[{"size": rung.size, "bitrate_bps": rung.rate_bps, "name": rung.name} for rung in source.rungs],
            duration_s=source.end_s,
            live=source.live,
            file=address.video_file is not None,
            feed=address.feed_url is not None,
            timeline_version=TIMELINE_VERSION,
            qoe_by_duration=True,
            audio_only=not source.rungs[0].has_video,
        )

    @contextlib.contextmanager
    def _decoding(self, segments: SegmentBuffer, screen: Screen) -> Iterator[DecodeThread]:
        """The threads that last until the next seek."""
        planner = self._worker.planner
        decoder = DecodeThread(
            segments,
            timeline_for(self.source, self._parameter_sets, self._audio),
            self._settings.batch_frames,
            planner.paper_mode,
            lambda size: planner.scales_for(size, screen.size),
            self._collector.event,
            planner.feature,
        )
        self._worker.attach(decoder.batches)
        with contextlib.ExitStack() as threads:
            decoder.start()
            threads.callback(decoder.close)
            if self._detector:
                (detection := DetectionThread(self._detector, decoder.batches)).start()
                threads.callback(detection.close)
            yield decoder


def _title(address: Address) -> str:
    path = PurePosixPath(unquote(urlsplit(address.url).path, errors="replace"))
    return (path.name if address.video_file or address.feed_url else path.parent.name or path.name) or address.url
