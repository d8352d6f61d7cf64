"""The receiver and the playhead on a virtual clock. Enhancement never holds them up, so they are run first."""

import logging
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from uprez.lab.title import Title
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
from uprez_player.receive.sidecars import DEADLINE_SHARE, ModelSink, Sidecars
from uprez_player.settings import Settings
from uprez_server.link.trace import Trace

FIRST_BATCH_S = 0.03
"""From a segment's arrival to its first frame."""
ENDLESS_BUFFER_S = 1e12

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class ReceivedSegment:
    index: int
    rung: Rung
    download: Download
    wasted_bytes: int
    arrived_s: float
    played_s: float
    stall_s: float
    buffer_s: float
    hints: RungHints | None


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
    """For one session: call one of `run`, `states` and `follow`, once."""

    def __init__(self, title: Title, trace: Trace, settings: Settings, planner: Planner) -> None:
        self._title, self._trace, self._planner = title, trace, planner
        self._abr = AbrController(title.master.rungs, settings, planner.reach)
        self._playlists = [title.playlist(rung) for rung in self._abr.rungs]
        manifest_url = title.master.manifest_url if settings.title_extras else None
        sink = ModelSink(planner.wants, self._adopt)
        self._sidecars = Sidecars(manifest_url, len(self._playlists[0]), self._abr, sink, self._warn)
        self._result = ReceiverResult(self._abr.rungs)
        self._fetched: set[str] = set()
        self._now_s = 0.0
        self._empty_s = 0.0
        """When the buffer will have played out."""

    def run(self) -> ReceiverResult:
        """The ABR policy chooses."""
        for state in self.states():
            self.receive(self._abr.choose(state, self._now_s), state)
        return self._result

    @property
    def result(self) -> ReceiverResult:
        return self._result

    def states(self) -> Iterator[AbrState]:
        """Each segment's, once there is room for it in the buffer. Answer each with `receive`."""
        segments = self._open()
        for index, segment in enumerate(segments):
            self._now_s += self._abr.wait_s(segment, self._buffer_s)
            yield self._abr.state(segments, index, self._buffer_s)

    def receive(self, rung: int, state: AbrState) -> ReceivedSegment:
        self._receive(len(self._result.segments), rung, state)
        self._fetch_sidecars()
        return self._result.segments[-1]

    def follow(self, plan: Plan) -> ReceiverResult:
        """Playback starts as it would for a policy. After that, only segments take time on the link.

        What a policy pays for playlists, init sections and sidecars depends on all its choices. A plan that pays
        nothing is never behind a policy that chose the same rungs.
        """
        self._abr.fixed_rung = plan.rungs[0] if plan.fixed_start else None
        segments = self._open()
        self._receive(0, plan.rungs[0], self._abr.state(segments, 0, 0.0))
        while len(plan.rungs) > 1 and (due := self._sidecars.due(ENDLESS_BUFFER_S)):
            if (data := self._read_sidecar(due[0].url)) is not None:
                self._sidecars.deliver(data)
        for index, rung in enumerate(plan.rungs[1:], 1):
            self._now_s += self._abr.wait_s(segments[index], self._buffer_s)
            self._add(index, rung, self._fetch(self._playlists[rung][index].resource.url), 0)
        return self._result

    def _open(self) -> Sequence[Segment]:
        first = self._abr.fixed_rung or 0
        self._fetch_once(self._title.url)
        self._fetch_once(self._abr.rungs[first].url)
        return self._playlists[first]

    @property
    def _buffer_s(self) -> float:
        return max(0.0, self._empty_s - self._now_s)

    def _fetch(self, url: str) -> Download:
        size_bytes = self._title.wire_bytes(url)
        return self._advance(self._arrival_s(size_bytes), size_bytes)

    def _fetch_once(self, url: str) -> None:
        if url not in self._fetched:
            self._fetched.add(url)
            self._fetch(url)

    def _first_byte_s(self) -> float:
        return self._now_s + self._trace.period_at(self._now_s).latency_s

    def _arrival_s(self, size_bytes: int) -> float:
        return self._trace.arrival_s(self._first_byte_s(), size_bytes)

    def _bytes_by(self, time_s: float) -> int:
        return max(0, int((self._trace.bits_until(time_s) - self._trace.bits_until(self._first_byte_s())) / 8))

    def _advance(self, until_s: float, size_bytes: int) -> Download:
        download = Download(size_bytes, until_s - self._now_s)
        self._now_s = until_s
        self._result.total_bytes += size_bytes
        return download

    def _receive(self, index: int, rung: int, state: AbrState) -> None:
        wasted_bytes = 0
        while True:
            segment = self._playlists[rung][index]
            self._fetch_once(self._abr.rungs[rung].url)
            if segment.init:
                self._fetch_once(segment.init.url)
            download, lower = self._download(rung, self._title.wire_bytes(segment.resource.url), state)
            self._abr.record(download, rung if lower is None else None)
            if lower is None:
                break
            self._event("abandon", f"segment {index}: gave up rung {rung} for rung {lower}")
            rung, wasted_bytes = lower, wasted_bytes + download.size_bytes
        self._add(index, rung, download, wasted_bytes)

    def _add(self, index: int, rung: int, download: Download, wasted_bytes: int) -> None:
        played_s = max(self._empty_s, self._now_s + FIRST_BATCH_S)
        stall_s = played_s - self._empty_s if index else 0.0
        self._empty_s = played_s + self._playlists[rung][index].duration_s
        hints = self._abr.hints[rung] if self._abr.hints else None
        times = self._now_s, played_s, stall_s, self._buffer_s
        self._result.segments.append(
            ReceivedSegment(index, self._abr.rungs[rung], download, wasted_bytes, *times, hints)
        )

    def _download(self, rung: int, size_bytes: int, state: AbrState) -> tuple[Download, int | None]:
        """What was downloaded, and the lower rung to try if it was given up."""
        end_s, check_s = self._arrival_s(size_bytes), self._now_s + CHECK_EVERY_S
        # A download that ends before the buffer does can still look too slow on the way, so every check is made.
        while check_s < end_s and rung > 0 and self._abr.fixed_rung is None:
            so_far = Download(self._bytes_by(check_s), check_s - self._now_s)
            lower = fallback_rung(state, rung, so_far, size_bytes, max(0.0, self._empty_s - check_s))
            if lower is not None:
                return self._advance(check_s, so_far.size_bytes), lower
            check_s += CHECK_EVERY_S
        return self._advance(end_s, size_bytes), None

    def _fetch_sidecars(self) -> None:
        while due := self._sidecars.due(self._buffer_s):
            url, span = due[0].url, due[0].span
            if (data := self._read_sidecar(url)) is None:
                continue
            size_bytes = span[1] if span else self._title.wire_bytes(url)
            end_s, deadline_s = self._arrival_s(size_bytes), self._now_s + DEADLINE_SHARE * self._buffer_s
            if end_s > deadline_s:
                self._advance(deadline_s, self._bytes_by(deadline_s))
                self._sidecars.postpone()
                return
            self._advance(end_s, size_bytes)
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
        self._result.models.append((self._now_s, entry, model, url))

    def _warn(self, message: str) -> None:
        logger.warning("%s", message)
        self._event("warning", message)

    def _event(self, kind: str, message: str) -> None:
        self._result.events.append(Event(round(self._now_s, 3), kind, message))
