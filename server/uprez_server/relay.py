"""The call relay. A room holds two peers, and belongs to the first token that it is entered with."""

import asyncio
import hashlib
import hmac
import time
from collections.abc import Iterable
from dataclasses import dataclass, field

from aiohttp import WSCloseCode, WSMsgType, web

from uprez_content.system.errors import StreamError
from uprez_content.variants.call.outbox import HEARTBEAT_S, SOCKET_BUFFER_BYTES, Outbox
from uprez_content.variants.call.protocol import (
    MAX_MESSAGE_BYTES,
    MIN_TOKEN_LENGTH,
    SESSION_HEADER,
    VERSIONS,
    Kind,
    Message,
)
from uprez_server.forwarded import client_network
from uprez_server.link.trace import Trace

MAX_ROOMS = 256
MAX_ROOMS_PER_ADDRESS = 32
EMPTY_ROOM_S = 300
"""Unless rooms run out, an empty one keeps its token this long, so that a dropped call can resume."""
ROUTE = r"/call/{room:[\w-]{1,64}}/{role:send|receive|join}"


class _Pacer:
    """Holds what goes to one peer to a trace. A trace's latency is a round trip, so each direction takes half."""

    def __init__(self, trace: Trace) -> None:
        self._trace, self._epoch_s, self._booked_until_s = trace, time.monotonic(), 0.0

    async def pace(self, message: Message) -> None:
        ready_s = max(0.0, message.created_s - self._epoch_s)
        ready_s += self._trace.period_at(ready_s).latency_s / 2
        self._booked_until_s = self._trace.arrival_s(max(ready_s, self._booked_until_s), message.wire_bytes)
        await asyncio.sleep(self._epoch_s + self._booked_until_s - time.monotonic())


@dataclass(frozen=True, eq=False)
class _Peer:
    role: str
    version: int
    connection: web.WebSocketResponse
    outbox: Outbox


@dataclass
class _Room:
    token_sha256: bytes
    opened_from: str
    peers: dict[str, _Peer] = field(default_factory=dict)
    """By place: the role of a peer that only sends or receives, and the session of one that does both."""
    left_s: float = field(default_factory=time.monotonic)


class Relay:
    def __init__(self, trace: Trace | None = None) -> None:
        self._trace = trace
        self._rooms: dict[str, _Room] = {}

    def peer_count(self) -> int:
        return sum(len(room.peers) for room in self._rooms.values())

    def _enter(self, request: web.Request) -> _Room:
        token = request.headers.get("Authorization", "").removeprefix("Bearer ")
        digest, name = hashlib.sha256(token.encode(errors="replace")).digest(), request.match_info["room"]
        since_s = time.monotonic() - EMPTY_ROOM_S
        self._rooms = {key: room for key, room in self._rooms.items() if room.peers or room.left_s > since_s}
        room = self._rooms.get(name) or _Room(digest, client_network(request))
        if len(token) < MIN_TOKEN_LENGTH or not hmac.compare_digest(room.token_sha256, digest):
            raise web.HTTPForbidden(text="wrong token for this room")
        if name not in self._rooms:
            own = [key for key, each in self._rooms.items() if each.opened_from == room.opened_from]
            if len(own) >= MAX_ROOMS_PER_ADDRESS and not self._evict_one(own):
                raise web.HTTPTooManyRequests(text="this address has too many calls on the relay")
            if len(self._rooms) >= MAX_ROOMS and not self._evict_one(self._rooms):
                raise web.HTTPServiceUnavailable(text="the relay has no room left")
        self._rooms[name] = room
        return room

    def _evict_one(self, names: Iterable[str]) -> bool:
        """Of these rooms, the one that has been empty the longest. False if none is empty."""
        empty = [name for name in names if not self._rooms[name].peers]
        if empty:
            del self._rooms[min(empty, key=lambda name: self._rooms[name].left_s)]
        return bool(empty)

    async def handle(self, request: web.Request) -> web.WebSocketResponse:
        if _is_from_foreign_page(request):
            raise web.HTTPForbidden(text="pages of other sites may not use this relay")
        connection = web.WebSocketResponse(
            protocols=list(VERSIONS),
            heartbeat=HEARTBEAT_S,
            max_msg_size=MAX_MESSAGE_BYTES,
            compress=False,
            writer_limit=SOCKET_BUFFER_BYTES,
        )
        version = VERSIONS.get(connection.can_prepare(request).protocol or "")
        if version is None:
            raise web.HTTPBadRequest(text=f"this is a WebSocket for {' or '.join(VERSIONS)}")
        room, role = self._enter(request), request.match_info["role"]
        place = f"join {request.headers.get(SESSION_HEADER, '')[:64]}" if role == "join" else role
        if place not in room.peers and len(room.peers) >= 2:
            raise web.HTTPConflict(text="the room has two people already")
        peer = _Peer(role, version, connection, Outbox(_Pacer(self._trace).pace if self._trace else None))
        # A newcomer with the token takes the place of a connection that may have died without a word.
        earlier, room.peers[place] = room.peers.get(place), peer
        tasks = [asyncio.create_task(_dismiss(earlier.connection))] if earlier else []
        try:
            await connection.prepare(request)
            tasks.append(asyncio.create_task(peer.outbox.pump(connection)))
            for each in room.peers.values():
                if len(room.peers) == 2 and each.role != "send":
                    each.outbox.put(Message(Kind.PEER))
            await _forward(room, place, peer)
        finally:
            for task in tasks:
                task.cancel()
            if room.peers.get(place) is peer:
                del room.peers[place]
            room.left_s = time.monotonic()
        return connection

    async def shut_down(self, app: web.Application) -> None:
        connections = [peer.connection for room in self._rooms.values() for peer in room.peers.values()]
        await asyncio.gather(*(_dismiss(connection, WSCloseCode.GOING_AWAY) for connection in connections))


def _is_from_foreign_page(request: web.Request) -> bool:
    """A browser lets any page open a WebSocket to any server, and says which page it was (RFC 6455 §10.2)."""
    origin = request.headers.get("Origin")
    return origin is not None and origin.lower().partition("://")[2] != request.host.lower()


async def _forward(room: _Room, place: str, peer: _Peer) -> None:
    try:
        async for item in peer.connection:
            if item.type != WSMsgType.BINARY:
                break
            message = Message.from_bytes(item.data)
            other = next((each for name, each in room.peers.items() if name != place), None)
            if other and message.kind.version <= other.version and other.outbox.put(message):
                peer.outbox.put(Message(Kind.KEYFRAME))
    except StreamError:
        await peer.connection.close(code=WSCloseCode.UNSUPPORTED_DATA)


async def _dismiss(connection: web.WebSocketResponse, code: int = WSCloseCode.POLICY_VIOLATION) -> None:
    if connection.prepared:
        await connection.close(code=code, drain=False)
