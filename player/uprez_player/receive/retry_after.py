"""Keep quiet for as long as a server has asked (RFC 9110 §10.2.3)."""

import contextlib
import math
import time
from collections.abc import Mapping
from email.utils import mktime_tz, parsedate_tz
from urllib.parse import urlsplit

from uprez_player.receive.errors import Cause, FetchError

TOO_MANY_REQUESTS = 429


def parse_retry_after_s(headers: Mapping[str, str]) -> float:
    """Zero if there is no usable value. A date counts from the server's own, since the two clocks may differ."""
    value = headers.get("Retry-After", "")
    with contextlib.suppress(ValueError):
        return float(value) if 0 < float(value) < math.inf else 0.0
    until_s, now_s = _date_s(value), _date_s(headers.get("Date", "")) or time.time()
    return max(0.0, until_s - now_s) if until_s else 0.0


def _date_s(text: str) -> float | None:
    with contextlib.suppress(ValueError, OverflowError):
        if date := parsedate_tz(text):
            return mktime_tz(date)
    return None


class Throttle:
    """A 429 is about this client, and holds for the whole server. Any other status holds for the file's folder, so
    that a backup on the same server may still be tried."""

    def __init__(self) -> None:
        self._holds: dict[str, tuple[float, str]] = {}
        """By URL prefix: when the hold ends, and the answer that began it."""

    def hold(self, url: str, status: int, answer: str, until_s: float) -> None:
        self._holds[_server(url) if status == TOO_MANY_REQUESTS else _folder(url)] = until_s, answer

    def check(self, url: str, now_s: float) -> None:
        """Raises in place of a request that would come too early."""
        self._holds = {prefix: hold for prefix, hold in self._holds.items() if hold[0] > now_s}
        if hold := self._holds.get(_server(url)) or self._holds.get(_folder(url)):
            until_s, answer = hold
            whole_s = math.ceil(round(until_s - now_s, 6))  # in floats, now + 40 - now may be over 40
            message = f"{url}: {answer}, and asks for a wait of {whole_s} s"
            raise FetchError(message, Cause.THROTTLED, until_s - now_s)


def _server(url: str) -> str:
    return "://".join(urlsplit(url)[:2])


def _folder(url: str) -> str:
    return f"{_server(url)}{urlsplit(url).path.rpartition('/')[0]}/"
