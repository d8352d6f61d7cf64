"""What is sent next: audio, the lowest rung, better rungs that the link can carry, and then what was missed."""

from collections.abc import Container, Iterator, Sequence
from typing import NamedTuple

from uprez_server.owner.follow.local_show import LocalShow
from uprez_server.owner.follow.pieces import HEAD, VIDEO, FollowSettings, Part, Piece, Show

AUDIO_LEAD_S = 6.0
"""Audio goes so far ahead of video, and no further, or after an outage no picture would come until it had caught up."""
LINK_SHARE = 0.8
RATE_SEGMENTS = 2
"""A rung's rate is that of so many of its last segments."""
SKIP_MARGIN_S = 2.0


class Playhead(NamedTuple):
    """How far the server has got, as it last said."""

    position: int | None = None
    """The start of the next part that it will list."""
    rungs: Sequence[int] = ()
    """Those of which it lists the open segment. There are none while it has only audio."""


def affordable_rungs(local: LocalShow, show: Show, link_bps: float) -> set[int]:
    """A better rung is sent as well as those below it."""
    count = RATE_SEGMENTS * show.grid.segment_parts
    recent, sizes_bytes = local.parts[-count:], local.sizes_bytes[-count:]
    duration_s = float(sum(part.frames for part in recent) / show.grid.fps)
    rates_bps = [8 * sum(each.get(rung, 0) for each in sizes_bytes) / duration_s for rung in range(len(show.rungs))]
    rungs = set(show.lowest(recent[-1]))
    for rung in sorted(set(range(len(rates_bps))) - rungs, key=rates_bps.__getitem__):
        if sum(rates_bps[each] for each in (*rungs, rung)) <= LINK_SHARE * link_bps:
            rungs.add(rung)
    return rungs


def coming_pieces(local: LocalShow, show: Show, head: Playhead, link_bps: float) -> Iterator[Piece]:
    """Those that viewers can still get, the most urgent first."""
    coming = local.parts[local.index(head.position or 0) :]
    if not coming:
        return
    lead = round(AUDIO_LEAD_S / show.grid.part_s)

    def is_open(part: Part) -> bool:
        return part.first < coming[0].start

    for at in range(len(coming) + lead):
        if at < len(coming):
            yield from (Piece(rung, coming[at].start, HEAD) for rung in show.lowest(coming[at]))
        if at >= lead:
            part = coming[at - lead]
            yield from _both(part, head.rungs if is_open(part) else show.lowest(part))
    better = affordable_rungs(local, show, link_bps)
    for part in (part for part in coming if not is_open(part)):
        yield from _both(part, sorted(better))


def _both(part: Part, rungs: Sequence[int]) -> Iterator[Piece]:
    return (Piece(rung, part.start, kind) for rung in rungs if rung in part.fallback_rungs for kind in (HEAD, VIDEO))


class Backlog:
    """What has been played out without all its rungs, for the recording."""

    def __init__(self, local: LocalShow, show: Show) -> None:
        self._local = local
        self._firsts = [0] * len(show.rungs)
        """For each rung, the first part that may be lacking."""

    def next_piece(self, position: int, sent: Container[Piece]) -> Piece | None:
        """The lowest rung's first."""
        for rung, first in enumerate(self._firsts):
            for at in range(first, self._local.index(position)):
                self._firsts[rung] = at
                if piece := next((each for each in _both(self._local.parts[at], [rung]) if each not in sent), None):
                    return piece
        return None


def jump_for(local: LocalShow, show: Show, position: int, settings: FollowSettings, now_s: float) -> int | None:
    """Where the server should go on, if not at `position`."""
    if (at := local.index(position)) == len(local.parts):
        return None
    late_s = now_s - settings.delay_s - local.parts[at].made_s
    if settings.after_outage == "skip" and late_s > show.listing.hold_back_s + show.grid.segment_s + SKIP_MARGIN_S:
        target = present(local, settings, now_s)
        return target if target > position else None
    return None if local.parts[at].start == position else local.parts[at].start


def present(local: LocalShow, settings: FollowSettings, now_s: float) -> int:
    """The start of the segment that is due now."""
    due = (part.first for part in reversed(local.parts) if part.made_s <= now_s - settings.delay_s)
    return next(due, local.parts[0].start)
