"""The sender's side of following a show. On each new connection it learns from the server what is there."""

import asyncio
import time
from dataclasses import asdict
from functools import partial

from uprez_content.system.progress import Progress
from uprez_server.owner.follow.choosing import Backlog, Playhead, coming_pieces, jump_for, present
from uprez_server.owner.follow.local_show import LocalShow
from uprez_server.owner.follow.pieces import HEAD, VIDEO, FollowSettings, Piece, Show, from_runs
from uprez_server.owner.push.about import About
from uprez_server.owner.push.protocol import Fields
from uprez_server.owner.push.sender import STAGE
from uprez_server.owner.push.uplink import Connection

POLL_S = 0.05
REPORT_EVERY_S = 1.0
TELL_EVERY_S = 1.5
"""When there is nothing to send. The server takes a longer silence for an outage."""
STAGES = {"waiting": "Waiting for the show", "stopped": "The show has stopped here; waiting for it"}


class Follower:
    def __init__(self, local: LocalShow, about: About, settings: FollowSettings, progress: Progress) -> None:
        self.sent_bytes = 0
        self._local = local
        self._about = about
        self._settings = settings
        self._progress = progress
        self._first: int | None = None
        """Where the server's viewers begin."""
        self._head = Playhead()
        self._is_over = False
        self._told: tuple[object, float] = None, 0.0
        self._sent: set[Piece] = set()
        self._offsets: dict[str, int] = {}
        """Of pieces that are partly sent, and of init sections."""

    async def watch(self) -> None:
        """Also during outages, since the show's journal goes when it ends."""
        while True:
            self.look()
            await asyncio.sleep(POLL_S)

    def look(self) -> None:
        self._local.look()
        if self._first is None and self._local.parts:
            self._first = present(self._local, self._settings, time.time())

    async def run(self, connection: Connection) -> None:
        """Until the show has ended, the server's viewers have had it, and the server has every part."""
        local = self._local
        fields: Fields = {"about": asdict(self._about), "settings": asdict(self._settings)}
        if self._first is None:
            await connection.call("follow", show=None, **fields)
        while self._first is None and local.state != "ended":
            self._progress(STAGES["waiting"], 0, 0)
            await self._tell(connection, None)
            await asyncio.sleep(POLL_S)
        if self._first is None or (show := local.show) is None:
            await connection.call("tell", now=time.time(), state="ended", end=None, jump=None)
            return
        reply = await connection.call("follow", show=show.to_fields(), first=self._first, now=time.time(), **fields)
        self._sent, self._offsets = from_runs(reply["whole"], show.grid.part_frames), reply["sizes"]
        self._told = None, 0.0
        self._note(reply)
        await self._send_all(connection, show)

    async def _send_all(self, connection: Connection, show: Show) -> None:
        local, backlog, last = self._local, Backlog(self._local, show), None
        report_s = 0.0
        while True:
            await connection.room()
            position = local.end if self._is_over else self._head.position or 0
            jump = None if self._is_over else jump_for(local, show, position, self._settings, time.time())
            await self._tell(connection, jump)
            head = self._head._replace(position=position) if jump is None else Playhead(jump)
            coming = coming_pieces(local, show, head, connection.window.rate_bps)
            piece = next((each for each in coming if each not in self._sent), None)
            if piece := piece or backlog.next_piece(head.position or 0, self._sent):
                last = await self._send(connection, piece)
            elif self._is_over and local.state == "ended":
                break
            else:
                await asyncio.sleep(POLL_S)
            if time.monotonic() > report_s:
                report_s = time.monotonic() + REPORT_EVERY_S
                self._report(show, position)
        if last:
            await last

    async def _tell(self, connection: Connection, jump: int | None) -> None:
        local, now_s = self._local, time.monotonic()
        fields: Fields = {
            "state": local.state,
            "end": local.end if local.state in ("ended", "stopped") else None,
            "jump": jump,
        }
        if fields != self._told[0] or now_s - self._told[1] > TELL_EVERY_S:
            self._told = fields, now_s
            (await connection.post("tell", now=round(time.time(), 2), **fields)).add_done_callback(
                partial(self._answered, 0)
            )

    async def _send(self, connection: Connection, piece: Piece) -> asyncio.Future[Fields]:
        """One chunk, after which something else may be more urgent."""
        name, data = self._local.init(piece)
        if piece.kind != HEAD or self._offsets.get(name, 0) >= len(data):
            name, data = piece.name, self._local.data(piece)
        at = self._offsets.pop(name, 0)
        chunk = data[at : at + connection.window.chunk_bytes]
        if name == piece.name and at + len(chunk) == len(data):
            self._sent.add(piece)
        else:
            self._offsets[name] = at + len(chunk)
        self._told = self._told[0], time.monotonic()
        reply = await connection.post("piece", chunk, name=name, at=at, size=len(data))
        reply.add_done_callback(partial(self._answered, len(chunk)))
        return reply

    def _answered(self, size_bytes: int, reply: asyncio.Future[Fields]) -> None:
        if not reply.cancelled():
            self.sent_bytes += size_bytes
            self._note(reply.result())

    def _note(self, reply: Fields) -> None:
        self._head, self._is_over = Playhead(reply["at"], reply["rungs"]), reply["over"]

    def _report(self, show: Show, position: int) -> None:
        local = self._local
        if local.state == "ended" and position >= local.end:
            left_bytes = sum(
                size_bytes
                for part, sizes_bytes in zip(local.parts, local.sizes_bytes, strict=True)
                for rung, size_bytes in sizes_bytes.items()
                if Piece(rung, part.start, VIDEO) not in self._sent
            )
            return self._progress(STAGE, self.sent_bytes, self.sent_bytes + left_bytes)
        rungs = ", ".join(show.rungs[rung].name for rung in self._head.rungs) or "no picture"
        behind_s = max(0, local.end - position) / show.grid.fps
        self._progress(STAGES.get(local.state) or f"Live: {rungs}, {float(behind_s):.0f} s behind", 0, 0)
