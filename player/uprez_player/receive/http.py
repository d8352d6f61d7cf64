"""Downloads: bounded in size and in silence, and retried with back-off."""

import asyncio
import os
import time
import uuid
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import aiohttp

from uprez_content.errors import StreamError
from uprez_player.receive.playlist import Resource

MAX_PLAYLIST_BYTES = 16 << 20
MAX_SEGMENT_BYTES = 256 << 20
MAX_REDIRECTS = 10
CONNECT_TIMEOUT_S = 5
SILENCE_TIMEOUT_S = 15
FIRST_BACKOFF_S = 0.1
MAX_BACKOFF_S = 2.0
RETRIED_STATUSES = (408, 429)
DEFINITE_TRIES = 2
"""For an answer such as 404, which a second server behind the same name may not share."""


class FetchError(StreamError):
    def __init__(self, message: str, transient: bool) -> None:
        super().__init__(message)
        self.transient = transient


class Body(NamedTuple):
    data: bytes
    url: str
    """After redirects, which is what relative URIs count from."""


@dataclass
class Transfer:
    """The progress of a download, for whoever watches it."""

    started_s: float = field(default_factory=time.monotonic)
    data: bytearray = field(default_factory=bytearray)
    validator: str | None = None
    total_bytes: int | None = None
    retries: int = 0

    @property
    def received_bytes(self) -> int:
        return len(self.data)


class Client:
    def __init__(self, on_retry: Callable[[str], None]) -> None:
        self.received_bytes = 0
        """All bodies as they crossed the link, whole or not."""
        self._on_retry = on_retry
        self._session = aiohttp.ClientSession(
            headers={"User-Agent": "uprez", "X-Playback-Session-Id": str(uuid.uuid4()), "Accept-Encoding": "gzip"},
            timeout=aiohttp.ClientTimeout(sock_connect=CONNECT_TIMEOUT_S, sock_read=SILENCE_TIMEOUT_S),
        )

    async def close(self) -> None:
        await self._session.close()

    async def get(
        self, resource: Resource, limit_bytes: int, patience_s: float, transfer: Transfer | None = None
    ) -> Body:
        """Retries until `patience_s` has passed without progress."""
        transfer = transfer or Transfer()
        give_up_s, backoff_s = time.monotonic() + patience_s, FIRST_BACKOFF_S
        while True:
            had_bytes = transfer.received_bytes
            try:
                return await self._get_once(resource, limit_bytes, transfer)
            except FetchError as error:
                transfer.retries += 1
                if transfer.validator and transfer.received_bytes > had_bytes:
                    give_up_s = time.monotonic() + patience_s
                hopeless = not error.transient and transfer.retries >= DEFINITE_TRIES
                if hopeless or time.monotonic() + backoff_s > give_up_s:
                    raise
                self._on_retry(str(error))
            await asyncio.sleep(backoff_s)
            backoff_s = min(MAX_BACKOFF_S, 2 * backoff_s)

    async def _get_once(self, resource: Resource, limit_bytes: int, transfer: Transfer) -> Body:
        """A retry asks only for what is still missing, if the server can promise that the file is the same."""
        url, span = resource.url, resource.span
        if not transfer.validator:
            transfer.data.clear()
        headers = {"If-Range": transfer.validator} if transfer.data and transfer.validator else {}
        if span or transfer.data:
            first, last = (span[0] if span else 0) + len(transfer.data), sum(span) - 1 if span else ""
            headers |= {"Range": f"bytes={first}-{last}", "Accept-Encoding": "identity"}
        try:
            async with self._session.get(url, headers=headers, max_redirects=MAX_REDIRECTS) as response:
                if response.status not in (200, 206):
                    transient = response.status >= 500 or response.status in RETRIED_STATUSES
                    raise FetchError(f"{url}: the server answered {response.status} {response.reason}", transient)
                whole = response.status == 200
                if whole:
                    transfer.data.clear()
                resumable = "Content-Encoding" not in response.headers and not (span and whole)
                transfer.validator = response.headers.get("ETag") if resumable else None
                await self._read(response, MAX_SEGMENT_BYTES if span and whole else limit_bytes, transfer)
                data = transfer.data[span[0] : sum(span)] if span and whole else transfer.data
                return Body(bytes(data), str(response.url))
        except aiohttp.TooManyRedirects as error:
            raise StreamError(f"{url}: more than {MAX_REDIRECTS} redirects") from error
        except aiohttp.ClientSSLError as error:
            raise StreamError(f"{url}: no secure connection ({error.os_error})") from error
        except (aiohttp.InvalidURL, aiohttp.NonHttpUrlClientError, UnicodeError) as error:
            raise StreamError(f"{url} is not, or does not lead to, an http or https address") from error
        except aiohttp.ClientConnectorError as error:
            cause = os.strerror(error.errno) if error.errno and error.errno > 0 else error.strerror
            raise FetchError(f"cannot connect to {error.host}:{error.port}: {cause}", transient=True) from error
        except TimeoutError as error:
            raise FetchError(f"{url}: the server does not answer", transient=True) from error
        except aiohttp.ClientError as error:
            raise FetchError(f"{url}: the connection broke ({type(error).__name__})", transient=True) from error

    async def _read(self, response: aiohttp.ClientResponse, limit_bytes: int, transfer: Transfer) -> None:
        packed_bytes = response.content_length if "Content-Encoding" in response.headers else None
        transfer.total_bytes = response.content_length and response.content_length + len(transfer.data)
        too_large = StreamError(f"{response.url} is larger than the limit of {limit_bytes:,} bytes")
        if not packed_bytes and (transfer.total_bytes or 0) > limit_bytes:
            raise too_large
        async for chunk in response.content.iter_any():
            transfer.data += chunk
            if len(transfer.data) > limit_bytes:
                raise too_large
            self.received_bytes += 0 if packed_bytes else len(chunk)
        self.received_bytes += packed_bytes or 0
