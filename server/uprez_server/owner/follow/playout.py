"""List each part of a pushed show when it is due, with whatever has come of it. The time is always an argument."""

import math
from fractions import Fraction

from uprez_content.live import parts
from uprez_content.live.broadcast import wants_poster
from uprez_content.live.stand_in import StandIn, last_picture
from uprez_content.live.writer import ShowWriter
from uprez_content.media.frame import Frame
from uprez_content.title.show_status import UplinkStatus
from uprez_content.title.writer import Fragment
from uprez_server.owner.follow.choosing import SKIP_MARGIN_S
from uprez_server.owner.follow.pieces import HEAD, VIDEO, FollowSettings, Part, Piece, Show
from uprez_server.owner.follow.spool import Spool
from uprez_server.owner.push.protocol import unpacked

PICTURE_PATIENCE_S = 3.0
"""Audio waits so long for its video. Viewers have about twice that in hand, except at low latency."""
BETTER_PATIENCE_S = 0.5
"""A segment waits so long for a better rung that is on its way."""
SILENT_S = 3.0
NOTICE_S = 20.0
CATCH_UP = 0.05
"""Of the time played. Players gain as much on the edge."""


class Playout:
    def __init__(self, show: Show, spool: Spool, writer: ShowWriter, settings: FollowSettings) -> None:
        self.settings = settings
        self.rungs: list[int] = []
        """For each rung, the one that it lists in the open segment. There are none while a still picture stands in."""
        self._show = show
        self._spool = spool
        self._writer = writer
        self._hold_back_s = show.listing.hold_back_s
        self._behind_s = 0.0
        """Beyond the chosen delay, since outages."""
        self._heard: tuple[Part, float] | None = None
        """The next part, and when its audio came."""
        self._expected_s = math.inf
        self._stood_in_s = -math.inf
        self._notice = UplinkStatus(), -math.inf
        self._stand_ins: dict[int, StandIn] = {}
        self._shown: list[Fragment] = []
        """The last segment that had video, in its first rung."""
        self._segments = 0
        self._is_joining = True
        """It has begun or jumped at a keyframe, which may be a segment ago, and has yet to catch up."""

    @property
    def position(self) -> int:
        return self._writer.frames + self._skipped

    @property
    def _skipped(self) -> int:
        return int(self._spool.record["skipped"])

    def jump(self, tick: int, now_s: float) -> None:
        """The listed show has no hole: its times go on where they were."""
        if (frames := tick - self.position) > 0:
            self._spool.note(skipped=self._skipped + frames)
            self.close()
            self.rungs, self._behind_s, self._heard = [], 0.0, None
            self._is_joining = True
            if self._writer.frames:
                self._writer.cut()
                self._notice = UplinkStatus("skipped", round(frames / self._show.grid.fps)), now_s

    def status(self, now_s: float, heard_s: float) -> UplinkStatus:
        """`heard_s` is when the sender last was."""
        if now_s - heard_s > SILENT_S and now_s - self._expected_s > self._hold_back_s - 1:
            return UplinkStatus("lost")
        if now_s - self._notice[1] < NOTICE_S:
            return self._notice[0]
        return UplinkStatus("sound" if now_s - self._stood_in_s < self._hold_back_s else "up")

    def advance(self, now_s: float, skew_s: float) -> bool:
        """Lists the next part, if it is time. `skew_s` leads from the sender's clock to that of `now_s`."""
        if not (heard := self._heard or self._next_part()):
            return False
        self._heard, (part, heard_s) = heard, heard
        due_s = part.made_s + skew_s + self.settings.delay_s + self._behind_s
        waited_s = now_s - max(due_s, heard_s)
        rungs = self._best_rungs(part, waited_s) if part.start == part.first else self.rungs
        is_whole = all(self._spool.has_part(rung, part.start) for rung in rungs)
        if waited_s < (0 if is_whole else PICTURE_PATIENCE_S):
            return False
        if rungs and is_whole:
            self._list(part, rungs)
        else:
            self._stand_in(part)
            self._stood_in_s = now_s
        self._keep_pace(part, now_s - due_s, now_s)
        self._heard = None
        return True

    def _next_part(self) -> tuple[Part, float] | None:
        heads = (Piece(rung, self.position, HEAD) for rung in range(len(self._show.rungs)))
        if head := next(filter(self._spool.has, heads), None):
            part = Part.from_fields(unpacked(self._spool.read(head.name))[0], self._show)
            if self._spool.has(*(head._replace(rung=rung) for rung in self._show.lowest(part))):
                return part._replace(start=head.start), self._spool.arrivals_s[head.name]
        return None

    def _best_rungs(self, part: Part, waited_s: float) -> list[int]:
        def is_there(rung: int) -> bool:
            is_coming = waited_s < BETTER_PATIENCE_S and self._spool.has(Piece(rung, part.start, HEAD))
            return is_coming or self._spool.has_part(rung, part.start)

        choices = ([part.fallback_rungs[each] for each in self._show.below(at)] for at in range(len(part.inits)))
        return [next(filter(is_there, reversed(own)), own[0]) for own in choices]

    def _init(self, part: Part, rung: int) -> bytes:
        return self._spool.read(part.inits[part.fallback_rungs.index(rung)])

    def _head(self, part: Part, rung: int) -> bytes:
        """With the times that it has here."""
        head = unpacked(self._spool.read(Piece(rung, part.start, HEAD).name))[1]
        return parts.shifted(self._init(part, rung), head, -self._skipped / self._show.grid.fps)

    def _list(self, part: Part, rungs: list[int]) -> None:
        self.close()
        duration_s, is_first = Fraction(part.frames) / self._show.grid.fps, part.start == part.first
        fragments = {
            rung: Fragment(
                self._init(part, rung),
                parts.joined(self._head(part, rung), self._spool.read(Piece(rung, part.start, VIDEO).name)),
                duration_s,
                is_first,
            )
            for rung in set(rungs)
        }
        self._shown = [*([] if is_first else self._shown), fragments[rungs[0]]]
        poster = self._last_picture() if is_first and wants_poster(self._segments) else None
        self._segments += is_first
        self._writer.add(fragments, rungs, part.date_s, poster)
        self.rungs = rungs

    def _last_picture(self) -> Frame | None:
        return last_picture(self._shown[0].init, [each.data for each in self._shown]) if self._shown else None

    def _stand_in(self, part: Part) -> None:
        """For the rest of the segment, since video can come back only at a keyframe."""
        show = self._show
        if part.start == part.first or not self._stand_ins:
            self.close()
            picture = self._last_picture()
            for rung in show.lowest(part):
                coding = show.family(rung), show.rungs[rung].size, show.header.source, self._init(part, rung)
                self._stand_ins[rung] = StandIn(*coding, picture, self._writer.frames)
        fragments = {rung: each.part(self._head(part, rung), part.frames) for rung, each in self._stand_ins.items()}
        self.rungs = []
        rungs = [part.fallback_rungs[show.below(rung)[0]] for rung in range(len(show.rungs))]
        self._writer.add(fragments, rungs, part.date_s)

    def _keep_pace(self, part: Part, late_s: float, now_s: float) -> None:
        """Once viewers have run out, the show goes on from now, or it would run away from them."""
        duration_s = float(part.frames / self._show.grid.fps)
        slack_s = max(self._hold_back_s, PICTURE_PATIENCE_S + 1)
        if late_s > slack_s + self._is_joining * (self._show.grid.segment_s + SKIP_MARGIN_S):
            self._behind_s += late_s
            self._notice = UplinkStatus("resumed", round(self._behind_s)), now_s
        elif self.settings.after_outage == "skip":
            self._behind_s = max(0, self._behind_s - CATCH_UP * duration_s)
        self._expected_s = now_s + duration_s
        self._is_joining &= late_s > duration_s

    def close(self) -> None:
        while self._stand_ins:
            self._stand_ins.popitem()[1].close()
