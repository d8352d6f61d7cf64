"""The server's end of a push's connection."""

import asyncio
import contextlib
from collections.abc import Callable
from typing import TypeVar

from aiohttp import WSCloseCode, WSMsgType, web

from uprez_content.library.library import Library
from uprez_content.system.errors import InputError, UprezError
from uprez_server.owner.follow.airing import Airing, Airings
from uprez_server.owner.push import protocol
from uprez_server.owner.push.inbox import PUSHES, Inbox, put
from uprez_server.owner.push.protocol import Changed, Fields, packed, unpacked
from uprez_server.owner.storage import FOLDER, sweep

SILENCE_S = 6 * protocol.IDLE_PING_S
LAST_WORD_S = 10

T = TypeVar("T")


class Receiver:
    def __init__(self, library: Library) -> None:
        self._library = library
        self._airings = Airings(library)
        self._sockets: dict[web.WebSocketResponse, Airing | None] = {}
        """Each with the show that it follows."""

    async def handle(self, request: web.Request) -> web.StreamResponse:
        socket = web.WebSocketResponse(
            protocols=[protocol.SUBPROTOCOL],
            receive_timeout=SILENCE_S,
            max_msg_size=protocol.MAX_MESSAGE_BYTES,
            timeout=1,
        )
        with contextlib.suppress(ConnectionError, TimeoutError), contextlib.ExitStack() as stack:
            await socket.prepare(request)
            self._sockets[socket] = None
            stack.callback(self._sockets.pop, socket)
            async for message in socket:
                if message.type != WSMsgType.BINARY:
                    break
                await socket.send_bytes(packed(reply := await self._reply(socket, message.data)))
                if "error" in reply:  # a close with messages unread would be a reset, which may overtake the reply
                    async with asyncio.timeout(LAST_WORD_S):
                        async for _ in socket:
                            pass
        return socket

    async def _reply(self, socket: web.WebSocketResponse, message: bytes) -> Fields:
        try:
            return await self._answer(socket, *unpacked(message))
        except ConnectionError:
            raise
        except UprezError as error:
            return {"error": str(error), "changed": isinstance(error, Changed)}
        except OSError as error:
            return {"error": f"it cannot write to its library: {error.strerror}"}
        except (LookupError, TypeError, ValueError, AttributeError, ArithmeticError, RecursionError):
            return {"error": "a message of the push is damaged"}

    async def _answer(self, socket: web.WebSocketResponse, fields: Fields, data: bytes) -> Fields:
        library = self._library
        match fields["op"]:
            case "ping":
                return {}
            case "put":
                return {"have": put(library.root, fields["stream"], fields["file"], int(fields["at"]), data)}
            case "ask":
                return await _in_thread(socket, lambda: self._ask(fields))
            case "publish":
                return await _in_thread(socket, lambda: Inbox(library, fields).publish(max(1, int(fields["rungs"]))))
            case "follow":
                self._sockets[socket], reply = await _in_thread(socket, lambda: self._airings.join(fields))
                return reply
            case "tell" | "piece" if airing := self._sockets[socket]:
                return airing.put(fields, data) if fields["op"] == "piece" else airing.tell(fields)
        raise InputError("the push needs a newer uprez on the server")

    def _ask(self, fields: Fields) -> Fields:
        self._airings.end(fields["about"]["own"]["name"])
        return Inbox(self._library, fields).ask(bool(fields["named"]))

    def sweep(self) -> None:
        sweep(self._library.root / FOLDER / PUSHES)

    async def shut_down(self) -> None:
        await asyncio.gather(*(socket.close(code=WSCloseCode.GOING_AWAY, drain=False) for socket in self._sockets))
        await asyncio.to_thread(self._airings.close)


async def _in_thread(socket: web.WebSocketResponse, work: Callable[[], T]) -> T:
    task = asyncio.ensure_future(asyncio.to_thread(work))
    while not (await asyncio.wait([task], timeout=protocol.BUSY_EVERY_S))[0]:
        with contextlib.suppress(ConnectionError):
            await socket.send_bytes(packed({"busy": True}))
    return task.result()
