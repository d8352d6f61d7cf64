"""Describe playback for the screen: the caption, the seek bar's figures and the subtitle."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import PurePath

from uprez_player.playback.clock import timecode
from uprez_player.playback.compositor import Composite
from uprez_player.playback.controls import Controls, Status
from uprez_player.receive.buffer import SegmentBuffer
from uprez_player.receive.live_window import LiveWindow

AT_EDGE_S = 3.0


class StatusReporter:
    def __init__(
        self,
        controls: Controls,
        end_s: Callable[[], float | None],
        subtitle_at: Callable[[float], str],
        window: Callable[[], LiveWindow | None] = lambda: None,
    ) -> None:
        """`end_s` gives None while the stream is live."""
        self._controls, self._end_s, self._subtitle_at = controls, end_s, subtitle_at
        self._window = window
        self._described: tuple[Status, SegmentBuffer] | None = None

    def describe(
        self, shown: Composite | None, position_s: float, segments: SegmentBuffer, buffering: bool
    ) -> tuple[str | None, Status]:
        """Times are the playlist's."""
        controls, end_s = self._controls, self._end_s()
        as_sent = shown is not None and shown.source.batch.info.is_as_sent
        split = None
        if shown and controls.split and (shown.model or not as_sent):
            split = controls.split_at, self._treatment(shown)
        status = Status(position_s, end_s, segments.end_s, split, self._subtitle(position_s), as_sent)
        if (window := self._window()) and window.live_s > max(0, window.start_s):
            status = replace(status, start_s=window.start_s, end_s=window.live_s, is_live=True)
        self._described = status, segments
        if not controls.overlay:
            return "buffering" if buffering else None, status
        behind_s = window.live_s - window.slack_s - position_s if window else 0
        live = f"{timecode(behind_s)} behind live" if behind_s > AT_EDGE_S else "LIVE"
        parts = [live if end_s is None else f"{timecode(position_s)} / {timecode(end_s)}"]
        if shown:
            received = shown.source.batch.source
            name = received.rung.name if received.rung.size else ""
            parts += [name or f"{min(shown.source.frame.size)}p"] if received.rung.has_video else []
            parts += [f"buffer {segments.level_s:.0f} s"] if received.download_s else []
            parts.append(self._treatment(shown) if received.rung.has_video else "audio")
        parts += ["muted"] if controls.muted else [f"volume {controls.volume:.0%}"] if controls.volume < 1 else []
        parts += ["paused"] if controls.paused else ["buffering"] if buffering else []
        return "  |  ".join(parts), status

    def is_stale(self) -> bool:
        """Whether more video or a cue has come since the last description, as they may during a pause."""
        if self._described is None:
            return False
        status, segments = self._described
        return (status.buffered_s, status.subtitle) != (segments.end_s, self._subtitle(status.position_s))

    def _subtitle(self, position_s: float) -> str:
        return self._subtitle_at(position_s) if self._controls.subtitles else ""

    def _treatment(self, shown: Composite) -> str:
        if shown.model:
            return f"enhanced ({PurePath(shown.model).name})"
        if shown.source.batch.info.is_as_sent:
            return "as sent"
        plain = "bicubic" if shown.source.batch.info.scale > 1 else "as sent"
        return plain if self._controls.enhance else "enhancement off"
