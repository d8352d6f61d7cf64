"""What a show travels as. Each part of each rung is two pieces: a head, which has its audio, and its video."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from uprez_content.codecs.families import AV1, H264, CodecFamily
from uprez_content.live.encoder import PEAK_SHARE
from uprez_content.live.journal import Header, header_fields, header_of
from uprez_content.live.listing import Listing
from uprez_content.live.settings import WINDOW_RANGE_S, Grid
from uprez_content.media.frame import check_size_limit
from uprez_content.system.errors import InputError
from uprez_content.system.validation import check_choice, check_number
from uprez_content.title.playlists import MEDIA_PLAYLIST_NAME, DeclaredRung
from uprez_server.owner.contents import check_name
from uprez_server.owner.push.protocol import Fields

HEAD, VIDEO = "head", "video"
INIT_NAME = re.compile(r"init-[0-9a-f]{8}\.mp4")
PIECE_NAME = re.compile(rf"([0-9]{{1,2}})-([0-9]{{1,10}})\.({HEAD}|{VIDEO})")
AFTER_OUTAGE = ("resume", "skip")
MOST_DELAY_S = 600
MOST_RUNGS = 32


@dataclass(frozen=True)
class FollowSettings:
    delay_s: float = 2.0
    """How long the server holds each part back. An outage that is shorter goes unseen."""
    after_outage: str = "resume"
    """After a longer one, viewers `resume` where the show stopped, or `skip` to the present."""

    def __post_init__(self) -> None:
        check_number("the delay in seconds", self.delay_s, 0, MOST_DELAY_S)
        check_choice("what follows an outage", self.after_outage, AFTER_OUTAGE)


class Piece(NamedTuple):
    rung: int
    start: int
    kind: str

    @property
    def name(self) -> str:
        return f"{self.rung}-{self.start}.{self.kind}"

    @classmethod
    def named(cls, name: str) -> "Piece | None":
        return cls(int(found[1]), int(found[2]), found[3]) if (found := PIECE_NAME.fullmatch(name)) else None


class Part(NamedTuple):
    """The same stretch of every rung. A head begins with this."""

    start: int
    frames: int
    first: int
    """The start of its segment."""
    date_s: float
    made_s: float
    """When viewers beside the sender could have had it, on the sender's clock."""
    fallback_rungs: list[int]
    inits: list[str]

    @property
    def end(self) -> int:
        return self.start + self.frames

    @classmethod
    def from_fields(cls, fields: Fields, show: "Show") -> "Part":
        start, frames, first, date_s, made_s, fallbacks, inits = fields["part"]
        part = cls(int(start), int(frames), int(first), float(date_s), float(made_s), list(map(int, fallbacks)), inits)
        if not (
            0 <= part.first <= part.start
            and 0 < part.frames <= show.grid.part_frames
            and all(0 < time_s < 1e11 for time_s in (part.date_s, part.made_s))
            and len(fallbacks) == len(inits) == len(show.rungs)
            and all(0 <= rung < len(inits) for rung in part.fallback_rungs)
            and all(map(INIT_NAME.fullmatch, inits))
        ):
            raise InputError("a part of the show is damaged")
        return part


@dataclass(frozen=True)
class Show:
    id: str
    header: Header
    rungs: list[DeclaredRung]

    @property
    def grid(self) -> Grid:
        return self.listing.grid

    @property
    def listing(self) -> Listing:
        pacing = self.header.pacing
        assert pacing
        grid = Grid(self.header.source.fps, pacing.part_frames, pacing.segment_parts)
        return Listing(self.rungs, grid, pacing.hold_back_s, pacing.window_s)

    def family(self, rung: int) -> CodecFamily:
        return AV1 if self.rungs[rung].codecs.startswith("av01") else H264

    def below(self, rung: int) -> list[int]:
        """It and the lower rungs of its codec, from the lowest."""
        return [other for other in range(rung + 1) if self.family(other) is self.family(rung)]

    def lowest(self, part: Part) -> list[int]:
        """Of each codec."""
        return sorted({part.fallback_rungs[self.below(rung)[0]] for rung in range(len(self.rungs))})

    def to_fields(self) -> Fields:
        rungs = [[each.name, *each.size, each.codecs, each.average_bps] for each in self.rungs]
        return {"id": self.id, "header": header_fields(self.header), "rungs": rungs}

    @classmethod
    def from_fields(cls, fields: Fields) -> "Show":
        header = header_of(fields["header"], Path("the push"))
        rungs = [declared(header, *each) for each in fields["rungs"]]
        if not (header.pacing and re.fullmatch("[0-9a-f]{8}", fields["id"]) and 0 < len(rungs) <= MOST_RUNGS):
            raise InputError("the show's description is damaged")
        check_number("the frame rate", float(header.source.fps), 0.01, 1000)
        check_number("the window", header.pacing.window_s, *WINDOW_RANGE_S)
        for number in header.pacing[:3]:
            check_number("the show's pacing", number, 1, 1000)
        for rung in rungs:
            check_name(f"{rung.name}/{MEDIA_PLAYLIST_NAME}")
            check_size_limit(Path(rung.name), rung.size)
        return cls(fields["id"], header, rungs)


def declared(header: Header, name: str, width: int, height: int, codecs: str | None, rate_bps: int) -> DeclaredRung:
    size = int(width), int(height)
    return DeclaredRung(str(name), size, header.source.fps, str(codecs), int(rate_bps), round(PEAK_SHARE * rate_bps))


def to_runs(pieces: Iterable[Piece], step: int) -> list[list[int | str]]:
    """In few bytes, for a reply: each run is a rung, a kind, and the first and last start of parts `step` apart."""
    runs: list[list[int | str]] = []
    for rung, kind, start in sorted((piece.rung, piece.kind, piece.start) for piece in pieces):
        if runs and runs[-1][:2] == [rung, kind] and runs[-1][3] == start - step:
            runs[-1][3] = start
        else:
            runs.append([rung, kind, start, start])
    return runs


def from_runs(runs: Iterable[tuple[int, str, int, int]], step: int) -> set[Piece]:
    return {Piece(rung, start, kind) for rung, kind, first, last in runs for start in range(first, last + 1, step)}
