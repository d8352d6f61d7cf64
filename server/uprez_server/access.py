"""Who may have what. Every request passes through `Access.authorize`."""

import base64
import math
import time
from functools import lru_cache
from typing import NamedTuple

from aiohttp import web

from uprez_content.library.links import ShareLink, digest_of
from uprez_content.library.records import LEDGER_PATH
from uprez_content.system.redaction import LINK_PREFIX
from uprez_content.variants.interface import PASSWORD_HEADER
from uprez_server.forwarded import client_network
from uprez_server.names import identity_at
from uprez_server.password import Password, TooManyGuesses
from uprez_server.view import Holdings, View

HEALTH_PATH = "/healthz"
PASS_COOKIE = "uprez-pass"
MAX_LINKS_KEPT = 10_000


class Refusal(Exception):
    """`reason` names one of the pages' messages."""

    def __init__(self, status: int, reason: str, headers: dict[str, str] | None = None) -> None:
        self.status = status
        self.reason = reason
        self.headers = headers or {}


class Grant(NamedTuple):
    view: View
    is_private: bool
    """Whether the reply must be kept from shared caches and from other origins."""
    prefix: str = "/"
    """The part of the request's path that leads to the view."""
    new_pass: str = ""
    """For a browser that has given the password, so that its neighbours' wrong guesses do not stop it."""


class _OpenLink(NamedTuple):
    link: ShareLink
    grant: Grant
    grounds: list[tuple[str, object]]
    """The files that it rests on, each as it was then."""

    def holds(self, now_s: float) -> bool:
        return not self.link.has_expired(now_s) and all(identity_at(path) == was for path, was in self.grounds)


class Access:
    def __init__(self, holdings: Holdings, password: Password | None = None) -> None:
        self._holdings = holdings
        self._password = password
        self._everyone = Grant(View(holdings), is_private=password is not None)
        self._open_links: dict[str, _OpenLink] = {}
        self._view = lru_cache(MAX_LINKS_KEPT)(lambda base, sides, _: View(holdings, base, sides))

    async def authorize(self, request: web.Request) -> Grant:
        """Raises `Refusal`. A link needs no password, and nor does the health check, which tells nothing."""
        if request.path.startswith(LINK_PREFIX):
            return self._by_link(request.path.removeprefix(LINK_PREFIX).partition("/")[0])
        if self._password and request.path != HEALTH_PATH:
            return await self._by_password(self._password, request)
        return self._everyone

    def _by_link(self, secret: str) -> Grant:
        known = self._open_links.pop(digest := digest_of(secret), None)
        if known is None or not known.holds(time.time()):
            known = self._open(digest, f"{LINK_PREFIX}{secret}/")
        self._open_links[digest] = known
        if len(self._open_links) > MAX_LINKS_KEPT:
            del self._open_links[next(iter(self._open_links))]
        return known.grant

    def _open(self, digest: str, prefix: str) -> _OpenLink:
        """Each file is looked at before it is read, so that a change in between is seen by the next request."""
        library = self._holdings.library
        grounds = [_ground(library.link_files.path_of(digest))]
        if (link := library.link_files.find(digest)) is None:
            raise Refusal(404, "revoked" if library.link_files.was_revoked(digest) else "unknown link")
        if link.has_expired(time.time()):
            raise Refusal(410, "expired")
        grounds.append(_ground(library.root / LEDGER_PATH if link.is_collection else library.folder(link.title)))
        ledger = self._holdings.ledger()
        name = library.target_of(link, ledger)
        title = library.find(name) if name and not link.is_collection else None
        if name is None or not (title or link.is_collection):
            raise Refusal(404, "removed" if ledger.removals_within(link.title) else "unknown link")
        if title and name != link.title:
            grounds.append(_ground(title.folder))
        view = self._view(name, (title.private,) if title else (True, False), title and title.folder.resolve())
        return _OpenLink(link, Grant(view, True, prefix), grounds)

    async def _by_password(self, password: Password, request: web.Request) -> Grant:
        guess = _basic_password(request.headers.get(PASSWORD_HEADER) or request.headers.get("Authorization", ""))
        holder = password.holder_of(request.cookies.get(PASS_COOKIE, "")) if "Cookie" in request.headers else None
        try:
            if guess is not None and await password.admits(guess, holder or client_network(request), time.monotonic()):
                return self._everyone if holder else self._everyone._replace(new_pass=password.new_pass())
        except TooManyGuesses as refusal:
            raise Refusal(429, "guessing", {"Retry-After": str(math.ceil(refusal.wait_s))}) from None
        raise Refusal(401, "password", {"WWW-Authenticate": 'Basic realm="uprez (any user name)", charset="UTF-8"'})


def _ground(path: object) -> tuple[str, object]:
    return str(path), identity_at(str(path))


def _basic_password(header: str) -> bytes | None:
    """RFC 7617. The user name is ignored."""
    scheme, _, encoded = header.partition(" ")
    try:
        return base64.b64decode(encoded).partition(b":")[2] or None if scheme.lower() == "basic" else None
    except ValueError:
        return None
