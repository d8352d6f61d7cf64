"""The receiver and the playhead on a virtual clock. Enhancement never holds them up, so they are run first."""

import logging
import math
from bisect import bisect_right
from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from uprez.lab.title import Title
from uprez.lab.virtual_audio import VirtualAudio
from uprez.lab.virtual_buffer import Stretch, VirtualBuffer
from uprez.lab.virtual_link import VirtualLink
from uprez_content.networks.file import Model
from uprez_content.system.errors import UprezError
from uprez_content.title.hints import RungHints
from uprez_content.title.manifest import TitleModel
from uprez_player.enhance.planner import Planner
from uprez_player.log.records import Event
from uprez_player.receive.abr.abandon import CHECK_EVERY_S, fallback_rung
from uprez_player.receive.abr.base import AbrState, Download
from uprez_player.receive.abr.controller import AbrController
from uprez_player.receive.hls.playlist import Rung, Segment
from uprez_player.receive.progressive import audio_wanted_s, playable_until_s
from uprez_player.receive.sidecars import DEADLINE_SHARE, ModelSink, Sidecars
from uprez_player.settings import Settings
from uprez_server.link.trace import Trace

ENDLESS_BUFFER_S = 1e12

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class ReceivedSegment:
    index: int
    rung: Rung
    size_bytes: int
    audio_bytes: int
    wasted_bytes: int
    requested_s: float
    download: Download
    """With the audio that shared the link."""
    arrived_s: float
    """With all its audio."""
    buffer_s: float
    stretches: Sequence[Stretch]
    hints: RungHints | None

    @property
    def played_s(self) -> float:
        return self.stretches[0].played_s

    @property
    def stall_s(self) -> float:
        return sum(stretch.stall_s for stretch in self.stretches)


@dataclass
class ReceiverResult:
    rungs: Sequence[Rung]
    """The codec family that was played."""
    segments: list[ReceivedSegment] = field(default_factory=list)
    models: list[tuple[float, TitleModel, Model, str]] = field(default_factory=list)
    """Each with the time at which it came."""
    events: list[Event] = field(default_factory=list)
    total_bytes: int = 0


class Plan(NamedTuple):
    """A rung for each segment, chosen in advance."""

    rungs: tuple[int, ...]
    fixed_start: bool
    """The first segment is fetched as under `--rung`: with no other rung's playlist, and never abandoned."""


class VirtualReceiver:
    """For one session: call one of `run`, `states` and `follow`, once. After that, `seek` may be called."""

    def __init__(self, title: Title, trace: Trace, settings: Settings, planner: Planner) -> None:
        self._title, self._link, self._planner = title, VirtualLink(trace), planner
        self._abr = AbrController(title.master.rungs, settings, planner.reach)
        self._abr.longest_s = title.longest_s
        self._playlists = [title.playlist(rung) for rung in self._abr.rungs]
        manifest_url = title.master.manifest_url if settings.title_extras else None
        sink = ModelSink(planner.wants, self._adopt)
        self._sidecars = Sidecars(manifest_url, len(self._playlists[0]), self._abr, sink, self._warn)
        self._result = ReceiverResult(self._abr.rungs)
        self._fetched: set[str] = set()
        self._reserve_s = 0.0
        self._start_at(0.0)

    def _start_at(self, start_s: float) -> None:
        self._buffer = VirtualBuffer(start_s)
        self._audio = VirtualAudio(self._title, self._link, self._is_new, start_s)

    def run(self) -> ReceiverResult:
        """The ABR policy chooses."""
        for state in self.states():
            self.receive(self._abr.choose(state, self._link.now_s), state)
        return self._result

    def seek(self, time_s: float, watched_s: float) -> tuple[float, float]:
        """To where nothing has been fetched. Returns the wait, and the stalls in the seconds that are then watched."""
        self._start_at(time_s)
        sought_s, segments = self._link.now_s, self._playlists[0]
        for index in range(bisect_right(segments, time_s, key=lambda each: each.end_s), len(segments)):
            state = self._state(index)
            self._receive(index, self._abr.choose(state, self._link.now_s), state)
            if self._buffer.end_s >= time_s + watched_s and not self._buffer.waiting_s:
                break
        watched = [stretch for stretch in self._buffer.stretches if stretch.start_s < time_s + watched_s]
        return watched[0].played_s - sought_s, sum(stretch.stall_s for stretch in watched)

    @property
    def result(self) -> ReceiverResult:
        return self._result

    def states(self) -> Iterator[AbrState]:
        """Each segment's, once there is room for it in the buffer. Answer each with `receive`."""
        self._open()
        return map(self._state, range(len(self._playlists[0])))

    def receive(self, rung: int, state: AbrState) -> ReceivedSegment:
        self._receive(len(self._result.segments), rung, state)
        self._fetch_sidecars()
        self._result.total_bytes = round(self._link.received_bytes)
        return self._result.segments[-1]

    def follow(self, plan: Plan) -> ReceiverResult:
        """Playback starts as it would for a policy. After that, only segments take time on the link.

        What a policy pays for playlists, init sections and sidecars depends on all its choices. A plan that pays
        nothing is never behind a policy that chose the same rungs.
        """
        self._abr.fixed_rung = plan.rungs[0] if plan.fixed_start else None
        self._open()
        self._receive(0, plan.rungs[0], self._state(0))
        while len(plan.rungs) > 1 and (due := self._sidecars.due(ENDLESS_BUFFER_S)):
            if (data := self._read_sidecar(due[0].url)) is not None:
                self._sidecars.deliver(data)
        self._fetched |= {rung.url for rung in self._abr.rungs}
        self._fetched |= {each.init.url for segments in self._playlists for each in segments if each.init}
        for index, rung in enumerate(plan.rungs[1:], 1):
            self._link.now_s += self._abr.wait_s(self._playlists[0][index], self._buffer_s)
            self._receive(index, rung, None)
        self._buffer.release(self._link.now_s)
        self._result.total_bytes = round(self._link.received_bytes)
        return self._result

    def _open(self) -> None:
        self._fetch_once(self._title.url)
        self._fetch_once(self._abr.rungs[self._abr.fixed_rung or 0].url)

    def _state(self, index: int) -> AbrState:
        segments = self._playlists[self._abr.fixed_rung or 0]
        self._link.now_s += self._abr.wait_s(segments[index], self._buffer_s)
        return self._abr.state(segments, index, self._buffer_s, self._buffer.start_s)

    @property
    def _buffer_s(self) -> float:
        return self._buffer.level_s(self._link.now_s)

    def _is_new(self, url: str) -> bool:
        is_new = url not in self._fetched
        self._fetched.add(url)
        return is_new

    def _fetch_once(self, url: str) -> None:
        if self._is_new(url):
            self._link.fetch(self._title.wire_bytes(url))

    def _receive(self, index: int, rung: int, state: AbrState | None) -> None:
        """With no `state`, it is never abandoned."""
        link, buffer, wasted_bytes = self._link, self._buffer, 0
        first, earlier_audio_bytes = len(buffer.stretches), self._audio.segment_bytes
        while True:
            segment, variant = self._playlists[rung][index], self._abr.rungs[rung]
            self._fetch_once(variant.url)
            if segment.init:
                self._fetch_once(segment.init.url)
            requested_s = link.now_s
            size_bytes, download, other = self._download(rung, segment, state)
            self._abr.record(download, rung if other is None else None)
            if other is None:
                break
            self._event("abandon", f"segment {index}: gave up rung {rung} for rung {other}")
            rung, wasted_bytes = other, wasted_bytes + size_bytes
        self._complete(variant, segment)
        self._result.segments.append(
            ReceivedSegment(
                index,
                variant,
                size_bytes,
                self._audio.segment_bytes - earlier_audio_bytes,
                wasted_bytes,
                requested_s,
                download,
                link.now_s,
                self._buffer_s + buffer.waiting_s,
                buffer.stretches[first:],
                self._abr.hints[rung] if self._abr.hints else None,
            )
        )

    def _download(self, rung: int, segment: Segment, state: AbrState | None) -> tuple[int, Download, int | None]:
        """How much of the segment came, all that crossed the link, and the rung to try if it was given up."""
        link, variant = self._link, self._abr.rungs[rung]
        size_bytes, cuts = self._title.wire_bytes(segment.resource.url), self._title.cuts(variant, segment)
        coming, ends_s = deque(cuts.fragments), list[float]()
        video, started_s, earlier_bytes = link.request(size_bytes), link.now_s, link.received_bytes
        # A download that ends before the buffer does can still look too slow on the way, so every check is made.
        check_s = started_s + CHECK_EVERY_S if state and rung > 0 and self._abr.fixed_rung is None else math.inf
        while True:
            wanted_s = audio_wanted_s(segment, ends_s, self._buffer.start_s) if cuts.frame_ends_s else 0
            audio = self._audio.flows(variant, wanted_s)
            so_far = Download(round(link.received_bytes - earlier_bytes), link.now_s - started_s)
            self._hand_on_part(variant, ends_s, so_far)
            if video.has_come and not coming:
                return size_bytes, so_far, None
            if state and link.now_s >= check_s:
                total_bytes = so_far.size_bytes + size_bytes - video.received_bytes
                if (lower := fallback_rung(state, rung, so_far, total_bytes, self._buffer_s)) is not None:
                    return round(video.received_bytes), so_far, lower
                check_s += CHECK_EVERY_S
            video.awaited_bytes = coming[0][0] if coming else size_bytes
            link.run([video, *audio], check_s)
            if video.has_come and coming:
                if state and len(coming) == len(cuts.fragments) > 1:
                    so_far = Download(round(link.received_bytes - earlier_bytes), link.now_s - started_s)
                    if (higher := self._abr.reconsider(state, rung, so_far, link.now_s)) is not None:
                        return round(video.received_bytes), so_far, higher
                ends_s = cuts.frame_ends_s[: coming.popleft()[1]]

    def _complete(self, rung: Rung, segment: Segment) -> None:
        """The video is whole. It plays as far as its audio has come."""
        ends_s = self._title.cuts(rung, segment).frame_ends_s
        while (audio := self._audio.flows(rung, segment.end_s)) and self._audio.end_s < segment.end_s:
            self._hand_on_part(rung, ends_s, None)
            self._link.run(audio)
        if ends_s:
            self._reserve_s = self._abr.reserve_s(rung, None)
        is_last = segment == self._title.playlist(rung)[-1]
        self._buffer.put(segment.end_s, 0 if is_last else self._reserve_s, self._link.now_s)

    def _hand_on_part(self, rung: Rung, ends_s: Sequence[float], so_far: Download | None) -> None:
        if (until_s := playable_until_s(ends_s, self._audio.end_s)) is not None:
            self._reserve_s = self._abr.reserve_s(rung, so_far)
            self._buffer.put(until_s, self._reserve_s, self._link.now_s)

    def _fetch_sidecars(self) -> None:
        while due := self._sidecars.due(self._buffer_s - self._reserve_s):
            url, span = due[0].url, due[0].span
            if (data := self._read_sidecar(url)) is None:
                continue
            size_bytes = span[1] if span else self._title.wire_bytes(url)
            if not self._link.fetch(size_bytes, self._link.now_s + DEADLINE_SHARE * self._buffer_s):
                self._sidecars.postpone()
                return
            self._sidecars.deliver(data[span[0] : sum(span)] if span else data)
            if span:  # one piece between two segments
                return

    def _read_sidecar(self, url: str) -> bytes | None:
        try:
            return self._title.read(url)
        except (OSError, UprezError) as error:
            self._sidecars.drop(str(error))
            return None

    def _adopt(self, entry: TitleModel, model: Model, url: str) -> None:
        self._planner.adopt(entry, model, url)
        self._result.models.append((self._link.now_s, entry, model, url))

    def _warn(self, message: str) -> None:
        logger.warning("%s", message)
        self._event("warning", message)

    def _event(self, kind: str, message: str) -> None:
        self._result.events.append(Event(round(self._link.now_s, 3), kind, message))
