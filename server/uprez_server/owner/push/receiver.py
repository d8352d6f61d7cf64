"""The server's end of a push's connection."""

import asyncio
import contextlib
from collections.abc import Callable

from aiohttp import WSCloseCode, WSMsgType, web

from uprez_content.library.library import Library
from uprez_content.system.errors import InputError, UprezError
from uprez_server.owner.push import protocol
from uprez_server.owner.push.inbox import PUSHES, Inbox, put
from uprez_server.owner.push.protocol import Changed, Fields, packed, unpacked
from uprez_server.owner.storage import FOLDER, sweep

SILENCE_S = 6 * protocol.IDLE_PING_S
LAST_WORD_S = 10


class Receiver:
    def __init__(self, library: Library) -> None:
        self._library = library
        self._sockets: set[web.WebSocketResponse] = set()

    async def handle(self, request: web.Request) -> web.StreamResponse:
        socket = web.WebSocketResponse(
            protocols=[protocol.SUBPROTOCOL],
            receive_timeout=SILENCE_S,
            max_msg_size=protocol.MAX_MESSAGE_BYTES,
            timeout=1,
        )
        with contextlib.suppress(ConnectionError, TimeoutError), contextlib.ExitStack() as stack:
            await socket.prepare(request)
            self._sockets.add(socket)
            stack.callback(self._sockets.discard, socket)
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
                return await _in_thread(socket, lambda: Inbox(library, fields).ask(bool(fields["named"])))
            case "publish":
                return await _in_thread(socket, lambda: Inbox(library, fields).publish(max(1, int(fields["rungs"]))))
        raise InputError("the push needs a newer uprez on the server")

    def sweep(self) -> None:
        sweep(self._library.root / FOLDER / PUSHES)

    async def shut_down(self) -> None:
        await asyncio.gather(*(socket.close(code=WSCloseCode.GOING_AWAY, drain=False) for socket in self._sockets))


async def _in_thread(socket: web.WebSocketResponse, work: Callable[[], Fields]) -> Fields:
    task = asyncio.ensure_future(asyncio.to_thread(work))
    while not (await asyncio.wait([task], timeout=protocol.BUSY_EVERY_S))[0]:
        with contextlib.suppress(ConnectionError):
            await socket.send_bytes(packed({"busy": True}))
    return task.result()
