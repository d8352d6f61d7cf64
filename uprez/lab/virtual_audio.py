"""Separate audio on a virtual link: one file at a time, beside the video."""

import math
from collections.abc import Callable

from uprez.lab.title import Title
from uprez.lab.virtual_link import Flow, VirtualLink
from uprez_player.receive.hls.playlist import Rung
from uprez_player.receive.hls.track import ROUNDING_S
from uprez_player.receive.progressive import AUDIO_PREROLL_S


class VirtualAudio:
    def __init__(self, title: Title, link: VirtualLink, is_new: Callable[[str], bool], start_s: float) -> None:
        """`is_new` says whether a playlist or an init section has yet to be fetched, and only once."""
        self._title, self._link, self._is_new = title, link, is_new
        self.end_s = max(0.0, start_s - AUDIO_PREROLL_S)
        self.segment_bytes = 0
        """Of all that have come."""
        self._flow: Flow | None = None
        self._flow_end_s: float | None = None
        """If the download is of a segment."""

    def flows(self, rung: Rung, wanted_s: float) -> list[Flow]:
        """Take in what has come, and give the download that is under way now, if any."""
        if self._flow and self._flow.has_come:
            if self._flow_end_s is not None:
                self.end_s = self._flow_end_s
                self.segment_bytes += self._flow.awaited_bytes
            self._flow = None
        if self._flow is None and self.end_s < wanted_s:
            self._request(rung)
        return [self._flow] if self._flow else []

    def _request(self, rung: Rung) -> None:
        playlist_url, segments = self._title.audio(rung) or ("", ())
        segment = next((each for each in segments if each.end_s > self.end_s + ROUNDING_S), None)
        if segment is None:
            self.end_s = math.inf
            return
        shared = next(filter(self._is_new, [playlist_url, *([segment.init.url] if segment.init else [])]), None)
        self._flow = self._link.request(self._title.wire_bytes(shared or segment.resource.url))
        self._flow_end_s = None if shared else segment.end_s
