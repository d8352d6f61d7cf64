"""Receive an HLS stream, in a thread with an event loop of its own."""

import asyncio
from collections.abc import Callable, Sequence
from concurrent.futures import Future
from typing import NamedTuple

from uprez_content.subtitles.cue import Cue
from uprez_content.system.errors import InputError, StreamError
from uprez_content.system.loop import LoopThread
from uprez_content.title.manifest import POSTER_NAME
from uprez_player.log.records import Notify
from uprez_player.receive.address import Address
from uprez_player.receive.back_buffer import BackBuffer
from uprez_player.receive.buffer import SegmentBuffer
from uprez_player.receive.caption_controller import CaptionController
from uprez_player.receive.errors import Cause, cause_of
from uprez_player.receive.hls.playlist import Rendition, Resource, Rung, resolve
from uprez_player.receive.hls.renditions import subtitle_renditions
from uprez_player.receive.hls.track import ROUNDING_S
from uprez_player.receive.http import Client
from uprez_player.receive.limits import MAX_POSTER_BYTES
from uprez_player.receive.live_window import LiveWindow
from uprez_player.receive.segment_loader import Demux, SegmentLoader
from uprez_player.receive.segment_request import FetchContext
from uprez_player.receive.sidecar_loader import SidecarLoader
from uprez_player.receive.stream import Stream, StreamOptions
from uprez_player.receive.stream_controller import StreamController
from uprez_player.receive.subtitle_stream_controller import SubtitleStreamController

MAX_EDGE_WAIT_S, EDGE_POLL_S = 4.0, 0.01


class _RungChange(NamedTuple):
    name: str | None


class Receiver:
    def __init__(
        self, address: Address, options: StreamOptions, demuxers: tuple[Demux, Demux], notify: Notify, epoch_s: float
    ) -> None:
        """`demuxers` are for a segment of video and one of audio."""

        async def connect() -> Client:
            return Client(address, lambda message: notify("retry", message), options.clock)

        self._loop = LoopThread("receive")
        self._client = client = self._loop.run(connect())
        self._stream = stream = Stream(address.url, client, options, notify)
        self._context = FetchContext(stream, client, SegmentLoader(client), *demuxers, options.clock, notify, epoch_s)
        self._back_buffer, self._sidecars = BackBuffer(), SidecarLoader(self._context)
        self._run: Future[None] | None = None
        self._rung_change: _RungChange | None = None
        self._subtitles: SubtitleStreamController | CaptionController | None = None
        self._subtitles_run: Future[None] | None = None

    def open(self) -> None:
        self._loop.run(self._stream.open())

    @property
    def received_bytes(self) -> int:
        return self._client.received_bytes

    @property
    def rungs(self) -> Sequence[Rung]:
        return self._stream.abr.rungs

    @property
    def usable_rungs(self) -> Sequence[Rung]:
        return self._stream.abr.usable_rungs

    @property
    def live(self) -> bool:
        return not self._stream.playlists.video.playlist.ended

    @property
    def end_s(self) -> float:
        return self._stream.playlists.video.end_s

    @property
    def window(self) -> LiveWindow | None:
        if not self.live:
            return None
        track, is_show = self._stream.playlists.video, self._stream.master.manifest_url is not None
        edge_s = track.edge_s(self._context.clock.now_s())
        slack_s = 0 if track.playlist.part_hold_back_s else track.playlist.target_s
        return LiveWindow(track.segments[0].start_s, edge_s - track.hold_back_s, slack_s, is_show)

    @property
    def subtitle_renditions(self) -> Sequence[Rendition]:
        return subtitle_renditions(self.rungs)

    @property
    def cues(self) -> Sequence[Cue]:
        """The selected subtitles as far as they are known, in the playlist's time."""
        return self._subtitles.cues if self._subtitles else ()

    def select_subtitles(self, rendition: Rendition | None) -> None:
        """Takes effect at once, and lasts across seeks."""
        if self._subtitles_run:
            self._subtitles_run.cancel()
        controller = CaptionController if rendition and rendition.instream_id else SubtitleStreamController
        self._subtitles = controller(self._context, rendition, self._back_buffer) if rendition else None
        self._subtitles_run = self._loop.submit(self._subtitles.run()) if self._subtitles else None

    def load_poster(self, use: Callable[[bytes], None]) -> None:
        """Beside playback, which never waits for it. `use` is called in a thread, and only if the title has one."""

        async def load(url: str) -> None:
            try:
                await asyncio.to_thread(use, (await self._client.get(Resource(url), MAX_POSTER_BYTES)).data)
            except StreamError as error:
                if cause_of(error) is not Cause.MISSING:
                    self._context.notify("warning", f"playing on without the poster: {error}")

        if manifest_url := self._stream.master.manifest_url:
            self._loop.submit(load(resolve(manifest_url, POSTER_NAME)))

    def fix_rung(self, name: str | None) -> None:
        """From the next `start` on, stay on the rung of this name; or, for None, let the ABR policy choose."""
        names = [rung.name for rung in self.rungs]
        if name is not None and name not in names:
            raise InputError(f"the stream has no rung {name!r}; it has {', '.join(names)}")
        self._rung_change = _RungChange(name)

    def start(self, from_s: float | None = None) -> SegmentBuffer:
        """Fill a new buffer from this time on, or from where the stream says. Any earlier buffer is given up."""
        if self._run:
            self._run.cancel()
        if self._rung_change:
            self._loop.run(self._change_rung(self._rung_change.name))
            self._rung_change = None
        track = self._stream.playlists.video
        if (window := self.window) and track.playlist.part_hold_back_s:
            is_edge = from_s is None or from_s >= window.live_s
            from_s = self._loop.run(self._load_to_edge(window)) if is_edge or from_s is None else from_s
        else:
            if from_s is None:
                from_s = track.start_s(self._stream.master.start or track.playlist.start)
            from_s = min(from_s, track.latest_start_s) if window else from_s
        buffer = SegmentBuffer(max(self._stream.playlists.video.segments[0].start_s, from_s))
        self._run = self._loop.submit(self._fill(buffer))
        return buffer

    async def _fill(self, buffer: SegmentBuffer) -> None:
        await StreamController(self._context, buffer, self._back_buffer, self._sidecars).run()

    async def _load_to_edge(self, window: LiveWindow) -> float:
        """Into the back buffer, from the last keyframe, which is slow on a thin link. Returns where to start."""
        clock, buffer = self._context.clock, SegmentBuffer(max(window.start_s, window.live_s))
        loading = asyncio.ensure_future(self._fill(buffer))
        deadline_s = clock.now_s() + MAX_EDGE_WAIT_S + buffer.start_s - window.live_s
        try:
            while not loading.done() and clock.now_s() < deadline_s:
                window, track = self.window or window, self._stream.playlists.video
                if track.is_awaited and buffer.end_s >= track.end_s - ROUNDING_S and window.live_s >= buffer.start_s:
                    break
                await clock.sleep(EDGE_POLL_S)
        finally:
            loading.cancel()
        return min(window.live_s, buffer.end_s)

    async def _change_rung(self, name: str | None) -> None:
        """On the loop, after the last run has stopped. What that run left in the back buffer is of other rungs."""
        abr = self._stream.abr
        abr.fixed_rung = next((at for at, rung in enumerate(abr.rungs) if rung.name == name), None)
        self._back_buffer.clear()

    def close(self) -> None:
        self._loop.close(self._client.close)
