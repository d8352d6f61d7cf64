"""Make one downloaded segment whole: with its init section, decrypted, and checked. The work runs in a thread."""

import asyncio
import base64
import hashlib
import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol
from urllib.parse import unquote_to_bytes

from cryptography.hazmat.primitives import padding
from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes

from uprez_content.system.errors import LimitError, StreamError
from uprez_player.receive.errors import DamagedError
from uprez_player.receive.hls.playlist import Key, Resource, Segment
from uprez_player.receive.http import Client
from uprez_player.receive.limits import MAX_INIT_BYTES, MAX_KEY_BYTES

CACHED_FILES = 16
KEY_BYTES = 16
HASH_IN_NAME = re.compile(r"/(?:\d+|init)-([0-9a-f]{8})\.\w+$")


class Demuxed(Protocol):
    @property
    def origin_s(self) -> float | None:
        """The first timestamp, on the stream's own clock."""


Demux = Callable[[bytes], Demuxed]
"""Raises `StreamError` for data that is not a segment."""


@dataclass(frozen=True)
class Prerequisites:
    """What a segment shares with others."""

    init: bytes
    """Decrypted."""
    secret: bytes | None


class SegmentLoader:
    def __init__(self, client: Client) -> None:
        self._client = client
        self._cache: dict[Resource, bytes] = {}

    def clear_cache(self) -> None:
        self._cache.clear()

    async def prerequisites(self, segment: Segment) -> Prerequisites:
        secret = await self._secret(segment.key)
        if segment.init is None:
            return Prerequisites(b"", secret)
        init, init_secret = await self._cached(segment.init, MAX_INIT_BYTES), await self._secret(segment.init_key)
        if segment.init_key and init_secret:
            init = await asyncio.to_thread(_decrypt, segment.init, init, init_secret, segment.init_key.iv)
        return Prerequisites(init, secret)

    async def assemble(self, segment: Segment, body: bytes, demux: Demux | None, hashed: bool) -> bytes:
        """Data that decodes alone. `hashed` says that files are named by their hash, as in an uprez title."""
        return await asyncio.to_thread(_assemble, segment, await self.prerequisites(segment), body, demux, hashed)

    async def _cached(self, resource: Resource, limit_bytes: int) -> bytes:
        data = self._cache.pop(resource, None)
        if data is None:
            data = (await self._client.get(resource, limit_bytes)).data
        self._cache = dict([*self._cache.items(), (resource, data)][-CACHED_FILES:])
        return data

    async def _secret(self, key: Key | None) -> bytes | None:
        if key is None:
            return None
        inline = key.url.startswith("data:")
        secret = _inline_data(key.url) if inline else await self._cached(Resource(key.url), MAX_KEY_BYTES)
        if secret[KEY_BYTES:] in (b"\n", b"\r\n"):  # as `echo` leaves it
            secret = secret[:KEY_BYTES]
        if len(secret) != KEY_BYTES:
            raise DamagedError(f"the key {key.url[:200]} has {len(secret)} bytes, where AES-128 needs {KEY_BYTES}")
        return secret


def _assemble(segment: Segment, shared: Prerequisites, body: bytes, demux: Demux | None, hashed: bool) -> bytes:
    url = segment.resource.url
    clear = _decrypt(segment.resource, body, shared.secret, segment.key.iv) if segment.key and shared.secret else body
    data = shared.init + clear
    body_matches = _matches_name(segment.resource, body) if hashed else None
    init_matches = _matches_name(segment.init, shared.init) if hashed else None
    damaged = body_matches is False or init_matches is False
    if demux and (damaged or not body_matches):
        try:
            demux(data)
        except StreamError as error:
            kind = LimitError if isinstance(error, LimitError) else DamagedError
            raise kind(f"cannot play {url}: {error}") from error
    if damaged:
        raise DamagedError(f"{url} is damaged: it does not match the hash in its name", data)
    return data


def _decrypt(resource: Resource, data: bytes, secret: bytes, iv: bytes) -> bytes:
    """RFC 8216 §4.3.2.4: CBC with PKCS7 padding, begun anew in each file."""
    cipher = Cipher(algorithms.AES(secret), modes.CBC(iv)).decryptor()
    unpadder = padding.PKCS7(8 * KEY_BYTES).unpadder()
    try:
        return unpadder.update(cipher.update(data) + cipher.finalize()) + unpadder.finalize()
    except ValueError as error:
        raise DamagedError(f"cannot decrypt {resource.url}: the key is wrong, or the file damaged") from error


def _matches_name(resource: Resource | None, data: bytes) -> bool | None:
    """None if the name holds no hash."""
    name = HASH_IN_NAME.search(resource.url) if resource else None
    return hashlib.sha256(data).hexdigest().startswith(name[1]) if name else None


def _inline_data(url: str) -> bytes:
    """RFC 2397."""
    kind, _, content = url.partition(",")
    try:
        return base64.b64decode(unquote_to_bytes(content)) if kind.endswith(";base64") else unquote_to_bytes(content)
    except ValueError:
        return b""
