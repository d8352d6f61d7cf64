"""Downloads: bounded in size, in silence and in slowness, and retried with back-off."""

import asyncio
import contextlib
import os
import uuid
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple
from urllib.parse import quote, urlsplit

import aiohttp
from yarl import URL

from uprez_content.system.errors import LimitError, StreamError
from uprez_content.system.proxy import proxy_for
from uprez_player.receive.address import Address, local_path
from uprez_player.receive.clock import Clock
from uprez_player.receive.errors import Cause, FetchError
from uprez_player.receive.hls.playlist import Resource, resolve
from uprez_player.receive.limits import MAX_REDIRECTS
from uprez_player.receive.retry_after import Throttle, parse_retry_after_s
from uprez_player.receive.transfer import Transfer

CONNECT_TIMEOUT_S = 5
SILENCE_TIMEOUT_S = 10
TRICKLE_S, TRICKLE_BYTES = 5.0, 2048
"""A body that brings fewer bytes than this in that time is asked for again, on a new connection."""
RETRY_PATIENCE_S = 2.0
"""After this long without progress, the caller gets to try something else."""
FIRST_BACKOFF_S = 0.1
MAX_BACKOFF_S = 2.0
RETRIED_STATUSES = (408, 429)
REDIRECT_STATUSES = (301, 302, 303, 307, 308)
MAX_HEADER_BYTES = 128 << 10
"""For one line. Signed redirects, cookies and security policies pass the usual 8 kB."""
MAX_EXPLANATION_BYTES, EXPLANATION_WAIT_S = 400, 1.0
MISSING_FILE_TRIES = 2
"""For an answer such as 404, which a second server behind the same name may not share."""


class Body(NamedTuple):
    data: bytes
    url: str
    """After redirects, which is what relative URIs count from."""


class Client:
    def __init__(self, address: Address, on_retry: Callable[[str], None], clock: Clock | None = None) -> None:
        self.received_bytes = 0
        """All bodies as they crossed the link, whole or not."""
        self._address, self._on_retry, self._clock = address, on_retry, clock or Clock()
        self._throttle = Throttle()
        self._session = aiohttp.ClientSession(
            headers={"User-Agent": "uprez", "X-Playback-Session-Id": str(uuid.uuid4()), "Accept-Encoding": "gzip"},
            timeout=aiohttp.ClientTimeout(connect=CONNECT_TIMEOUT_S, sock_read=SILENCE_TIMEOUT_S),
            max_line_size=MAX_HEADER_BYTES,
            max_field_size=MAX_HEADER_BYTES,
            cookie_jar=aiohttp.CookieJar(unsafe=True, quote_cookie=False),  # "unsafe" only admits hosts given by number
        )

    async def close(self) -> None:
        await self._session.close()

    async def get(self, resource: Resource, limit_bytes: int, patience_s: float = RETRY_PATIENCE_S) -> Body:
        return await self.download(Transfer(resource, limit_bytes, self._clock.now_s()), patience_s)

    async def download(self, transfer: Transfer, patience_s: float = RETRY_PATIENCE_S) -> Body:
        """Retries until `patience_s` has passed without progress. Waiting out a Retry-After is left to the caller."""
        resource, clock = transfer.resource, self._clock
        transfer.check_size(resource.span[1] if resource.span else 0)
        if path := local_path(resource.url):
            data = transfer.data[:] = await asyncio.to_thread(_read_file, path, transfer)
            self.received_bytes += len(data)
            return Body(data, resource.url)
        began_s, backoff_s, most_bytes = clock.now_s(), FIRST_BACKOFF_S, transfer.received_bytes
        while True:
            try:
                with _as_fetch_errors(resource.url):
                    return await self._attempt(transfer)
            except FetchError as error:
                transfer.retries += 1
                if transfer.validator and transfer.received_bytes >= most_bytes + TRICKLE_BYTES:
                    transfer.progressed_s, most_bytes = clock.now_s(), transfer.received_bytes
                    backoff_s = FIRST_BACKOFF_S
                missing = error.cause is Cause.MISSING and transfer.retries >= MISSING_FILE_TRIES
                overdue = clock.now_s() + backoff_s > max(began_s, transfer.progressed_s) + patience_s
                if missing or overdue or error.cause is Cause.THROTTLED:
                    raise
                self._on_retry(str(error))
            await clock.sleep(backoff_s)
            backoff_s = min(MAX_BACKOFF_S, 2 * backoff_s)

    async def _attempt(self, transfer: Transfer) -> Body:
        """It resumes an earlier attempt if the server can promise that the file is the same."""
        url = transfer.resource.url
        if not transfer.validator or transfer.complete:
            transfer.data.clear()
        while True:  # RFC 9110 §15.3.7: a 206 may hold less than was asked for
            before_bytes = transfer.received_bytes
            response, final_url = await self._request(url, transfer.request_headers())
            async with response:
                transfer.final_url = final_url
                await self._check_status(url, response)
                transfer.begin_response(response.status, response.headers, response.content_length)
                await self._read_body(response, transfer)
            if response.status == 200 or transfer.complete or transfer.total_bytes is None:
                return Body(bytes(transfer.data), final_url)
            if transfer.received_bytes == before_bytes:
                raise FetchError(f"{url}: the server sent none of the range that was asked for", Cause.SERVER)

    async def _request(self, url: str, headers: dict[str, str]) -> tuple[aiohttp.ClientResponse, str]:
        """Redirects are followed here, so that each hop gets its own proxy, and only the headers meant for it."""
        self._throttle.check(url, self._clock.now_s())
        hop = url
        for _ in range(MAX_REDIRECTS + 1):
            sent, proxy = self._address.headers_for(hop) | headers, proxy_for(hop)
            async with self._clock.timeout(CONNECT_TIMEOUT_S + SILENCE_TIMEOUT_S):  # headers can trickle too
                response = await self._session.get(_as_written(hop), headers=sent, proxy=proxy, allow_redirects=False)
            if response.status not in REDIRECT_STATUSES or "Location" not in response.headers:
                return response, hop
            response.release()
            hop = resolve(hop, response.headers["Location"])
        raise LimitError(f"{url}: more than the limit of {MAX_REDIRECTS} redirects")

    async def _check_status(self, url: str, response: aiohttp.ClientResponse) -> None:
        if response.status in (200, 206):
            return
        answer, cause = f"the server answered {response.status} {response.reason}", _cause(response.status)
        if explanation := await self._explanation(response):
            answer += f" (“{explanation}”)"
        if cause is Cause.SERVER and (wait_s := parse_retry_after_s(response.headers)):
            now_s = self._clock.now_s()
            self._throttle.hold(url, response.status, answer, now_s + wait_s)
            self._throttle.check(url, now_s)
        raise FetchError(f"{url}: {answer}", cause, explanation=explanation)

    async def _explanation(self, response: aiohttp.ClientResponse) -> str:
        """A short body in plain text, if it says more than the status. It is for a terminal, so only print is kept."""
        body = b""
        with contextlib.suppress(TimeoutError, aiohttp.ClientError, aiohttp.http.HttpProcessingError, ConnectionError):
            async with self._clock.timeout(EXPLANATION_WAIT_S):
                while response.content_type == "text/plain" and len(body) <= MAX_EXPLANATION_BYTES:
                    if not (chunk := await response.content.read(MAX_EXPLANATION_BYTES + 1)):
                        text = " ".join(body.decode(errors="replace").split()).removeprefix(f"{response.status}: ")
                        return "" if text == response.reason else "".join(filter(str.isprintable, text))
                    body += chunk
        return ""

    async def _read_body(self, response: aiohttp.ClientResponse, transfer: Transfer) -> None:
        compressed_bytes = response.content_length if "Content-Encoding" in response.headers else None
        while not (response.content.at_eof() or transfer.complete):
            recent_bytes = 0
            async with self._clock.timeout(TRICKLE_S):
                while recent_bytes < TRICKLE_BYTES and not transfer.complete:
                    if not (chunk := await response.content.readany()):
                        break
                    recent_bytes += len(chunk)
                    self.received_bytes += 0 if compressed_bytes else len(chunk)
                    transfer.add(chunk)
        self.received_bytes += compressed_bytes or 0


def _cause(status: int) -> Cause:
    return Cause.SERVER if status >= 500 or status in RETRIED_STATUSES else Cause.MISSING


@contextlib.contextmanager
def _as_fetch_errors(url: str) -> Iterator[None]:
    try:
        yield
    except aiohttp.ClientConnectorCertificateError as error:
        reason = getattr(error.certificate_error, "verify_message", error.certificate_error)
        raise StreamError(f"{url}: its certificate is not trusted ({reason}); $SSL_CERT_FILE adds one") from error
    except aiohttp.ClientSSLError as error:
        raise FetchError(f"{url}: no secure connection ({error.os_error})", Cause.SERVER) from error
    except ValueError as error:
        raise StreamError(f"{url} is not, or does not lead to, a valid http or https address") from error
    except aiohttp.ClientHttpProxyError as error:
        raise FetchError(f"{url}: the proxy answered {error.status} {error.message}", _cause(error.status)) from error
    except aiohttp.ClientConnectorError as error:
        reason = os.strerror(error.errno) if error.errno and error.errno > 0 else error.strerror
        role = "the proxy " if isinstance(error, aiohttp.ClientProxyConnectionError) else ""
        raise FetchError(f"cannot connect to {role}{error.host}:{error.port}: {reason}", Cause.SERVER) from error
    except TimeoutError as error:
        raise FetchError(f"{url}: the server does not answer, or only trickles", Cause.NETWORK) from error
    except (aiohttp.ClientError, aiohttp.http.HttpProcessingError, ConnectionError) as error:
        raise FetchError(f"{url}: the connection broke ({type(error).__name__})", Cause.NETWORK) from error


def _as_written(url: str) -> URL:
    """Escapes stay as they are, since a signed address fails if one is respelt."""
    parts, kept = urlsplit(url), "%/:=&?~+!$,;'@()*[]"
    origin = URL(f"{parts.scheme}://{parts.netloc}").with_path("")
    query = f"?{quote(parts.query, kept)}" if parts.query else ""
    return URL(f"{str(origin).rstrip('/')}{quote(parts.path or '/', kept)}{query}", encoded=True)


def _read_file(path: Path, transfer: Transfer) -> bytes:
    try:
        if not path.is_file():
            raise FetchError(f"{path}: no such file", Cause.MISSING)
        offset, length = transfer.resource.span or (0, path.stat().st_size)
        transfer.check_size(length)
        with path.open("rb") as file:
            file.seek(offset)
            return file.read(length)
    except (OSError, ValueError, OverflowError) as error:
        raise FetchError(f"{path}: {getattr(error, 'strerror', error)}", Cause.MISSING) from error
