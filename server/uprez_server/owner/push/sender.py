"""The sender's side of pushing titles: every title's lowest rung, and then the next of each."""

import asyncio
import logging
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from functools import partial
from pathlib import Path

from uprez_content.system.progress import Progress
from uprez_server.owner.contents import Content, content_of, files_in, rung_order, stage
from uprez_server.owner.push.about import About
from uprez_server.owner.push.protocol import WHOLE, Fields, key_of, offer_to_bytes, stream_key
from uprez_server.owner.push.uplink import Connection, running

STAGE = "Sending"
ASKED_AHEAD = 3
"""Of the streams to come, so that the link does not idle while the server says what it lacks of them."""

logger = logging.getLogger(__name__)


@dataclass
class PushedTitle:
    name: str
    """On the server."""
    private: bool
    state: str = "same"
    """`sent`, `replaced`, `same`, or `removed` if the server's owner has removed it."""
    sent_bytes: int = 0


class Outgoing:
    """A title's ladder, or one of its variants."""

    def __init__(
        self, about: About, folder: Path, variant: str, leads: bool, is_named: bool, result: PushedTitle
    ) -> None:
        files = files_in(folder)
        self.about = about
        self.result = result
        self.is_named = is_named
        self.key = stream_key(about.own.name, variant)
        self.contents = {name: content_of(files[name]) for name in sorted(files)}
        self.offer = offer_to_bytes(self.contents)
        self.paths = {content: folder / name for name, content in self.contents.items()}
        self.rungs = max(1, len(rung_order(files)))
        self.stages = {
            rungs: list(dict.fromkeys(self.contents[name] for name in sorted(stage(files, rungs))))
            for rungs in ([self.rungs] if variant else range(1, self.rungs + 1))
        }
        """Those that are yet to be published, by their number of rungs."""
        self.fields: Fields = {
            "about": asdict(about),
            "variant": variant,
            "leads": leads,
            "offer": content_of(self.offer),
        }
        self.left_bytes = sum(content.size_bytes for content in self.paths)


class Sender:
    def __init__(self, streams: Sequence[Outgoing], progress: Progress) -> None:
        self._streams = streams
        self._progress = progress
        self._unasked = dict.fromkeys(streams)
        self._sent_bytes = 0
        self._left_bytes = sum(stream.left_bytes for stream in streams)

    async def run(self, connection: Connection) -> None:
        """From wherever the server has got to."""
        asked = {stream: await self._ask(connection, stream) for stream in list(self._unasked)}
        await asyncio.gather(*asked.values())
        steps = [(stream, rungs) for stream in self._streams for rungs in stream.stages]
        steps.sort(key=lambda step: (not step[0].fields["leads"], step[1]))
        last = None
        async with running() as tasks:
            surveys: dict[Outgoing, asyncio.Task[dict[Content, int]]] = {}
            for at, (stream, rungs) in enumerate(steps):
                for coming, _ in steps[at : at + ASKED_AHEAD]:
                    if coming not in surveys:
                        surveys[coming] = asyncio.create_task(self._survey(connection, coming, asked.get(coming)))
                        tasks.append(surveys[coming])
                lacking = await surveys[stream]
                if rungs not in stream.stages:
                    continue
                for content in (each for each in stream.stages[rungs] if each in lacking):
                    await self._send(connection, stream, content, lacking.pop(content))
                last = await connection.post("publish", rungs=rungs, **stream.fields)
                last.add_done_callback(partial(self._published, stream, rungs))
            if last:
                await last

    async def _ask(self, connection: Connection, stream: Outgoing) -> asyncio.Future[Fields]:
        def note(reply: asyncio.Future[Fields]) -> None:
            if not reply.cancelled():
                self._unasked.pop(stream, None)
                if reply.result()["state"] in ("same", "removed"):
                    self._finish(stream, reply.result())

        (reply := await connection.post("ask", named=stream.is_named, **stream.fields)).add_done_callback(note)
        return reply

    async def _survey(
        self, connection: Connection, stream: Outgoing, asked: asyncio.Future[Fields] | None
    ) -> dict[Content, int]:
        """The files that the server lacks, each with how much of it is there."""
        reply = await (asked or await self._ask(connection, stream))
        while reply["state"] == "unknown":
            at, file = reply["have"], key_of(content_of(stream.offer).sha256)
            while chunk := stream.offer[at : at + connection.window.chunk_bytes]:
                await connection.post("put", chunk, stream=stream.key, file=file, at=at)
                at += len(chunk)
            reply = await (await self._ask(connection, stream))
        if reply["state"] != "lacking":
            return {}
        haves = zip(stream.contents.values(), reply["have"], strict=True)
        lacking = {content: have for content, have in haves if have != WHOLE}
        if stream.result.state != "replaced":
            stream.result.state = "replaced" if reply["replaces"] else "sent"
        self._set_left(stream, sum(content.size_bytes - have for content, have in lacking.items()))
        return lacking

    async def _send(self, connection: Connection, stream: Outgoing, content: Content, at: int) -> None:
        def count(size_bytes: int, _: object) -> None:
            stream.result.sent_bytes += size_bytes
            self._sent_bytes += size_bytes
            self._set_left(stream, stream.left_bytes - size_bytes)

        with stream.paths[content].open("rb") as file:
            file.seek(at)
            while chunk := file.read(min(connection.window.chunk_bytes, content.size_bytes - at)):
                reply = await connection.post("put", chunk, stream=stream.key, file=key_of(content.sha256), at=at)
                reply.add_done_callback(partial(count, len(chunk)))
                at += len(chunk)

    def _published(self, stream: Outgoing, rungs: int, reply: asyncio.Future[Fields]) -> None:
        if reply.cancelled():
            return
        stream.stages.pop(rungs, None)
        if (state := reply.result()["state"]) in ("whole", "same"):
            self._finish(stream, reply.result())
        elif state == "partial" and rungs == 1:
            logger.info("%s can be watched now; its better rungs follow", reply.result()["name"])

    def _finish(self, stream: Outgoing, reply: Fields) -> None:
        stream.stages.clear()
        self._set_left(stream, 0)
        if reply["state"] == "removed":
            stream.result.state = "removed"
        else:
            stream.result.name, stream.result.private = str(reply["name"]), bool(reply["private"])

    def _set_left(self, stream: Outgoing, left_bytes: int) -> None:
        self._left_bytes += left_bytes - stream.left_bytes
        stream.left_bytes = left_bytes
        self._progress(STAGE, self._sent_bytes, self._sent_bytes + self._left_bytes)
