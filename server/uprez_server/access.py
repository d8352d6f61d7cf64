"""Who may have what. Every request passes through `Access.authorize`."""

import base64
import math
import time
from functools import lru_cache
from typing import NamedTuple

from aiohttp import web

from uprez_content.library.links import ShareLink, digest_of
from uprez_content.library.records import LEDGER_PATH
from uprez_content.system.errors import InputError
from uprez_content.system.redaction import LINK_PREFIX
from uprez_content.variants.interface import PASSWORD_HEADER
from uprez_server.forwarded import client_network, is_from_other_origin
from uprez_server.names import identity_at, is_common
from uprez_server.password import Password, TooManyGuesses
from uprez_server.view import Holdings, View

HEALTH_PATH = "/healthz"
OWNER_PREFIX = "/_uprez/owner/"
OWNER_REALM = "uprez's owner (any user name)"
VIEWER_REALM = "uprez (any user name)"
PASS_COOKIE, OWNER_PASS_COOKIE = "uprez-pass", "uprez-owner-pass"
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
    """A cookie for a browser that has given the password, so that its neighbours' wrong guesses do not stop it."""
    is_owner: bool = False
    link_id: str = ""


class _OpenLink(NamedTuple):
    link: ShareLink
    grant: Grant
    grounds: list[tuple[str, object]]
    """The files that it rests on, each as it was then."""

    def holds(self, now_s: float) -> bool:
        return not self.link.has_expired(now_s) and all(identity_at(path) == was for path, was in self.grounds)


class Access:
    def __init__(self, holdings: Holdings, password: str | None = None, owner_password: str | None = None) -> None:
        """Either may be a hash."""
        self._holdings = holdings
        self._password = None if password is None else Password(password)
        self._owner = None if owner_password is None else Password(owner_password)
        if (
            self._password
            and self._owner
            and (self._password.matches(owner_password or "") or self._owner.matches(password or ""))
        ):
            raise InputError("the owner's password must not be the one that viewers have")
        self._anyone = Grant(View(holdings, sides=()), is_private=password is not None)
        self._everything = Grant(View(holdings, "", (True, False)), True, f"{OWNER_PREFIX}library/", is_owner=True)
        self._everyone = Grant(View(holdings), is_private=password is not None)
        self._open_links: dict[str, _OpenLink] = {}
        self._view = lru_cache(MAX_LINKS_KEPT)(lambda base, sides, _: View(holdings, base, sides))

    async def authorize(self, request: web.Request) -> Grant:
        """Raises `Refusal`. A link needs no password, and nor do the health check and the pages' own files."""
        if request.path.startswith(LINK_PREFIX):
            return self._by_link(request.path.removeprefix(LINK_PREFIX).partition("/")[0])
        if self._owner and request.path.startswith(OWNER_PREFIX):
            if is_from_other_origin(request):
                raise web.HTTPForbidden(text="403: another site's page cannot act for the owner")
            return await _by_password(self._owner, request, self._everything)
        if is_common(request.path):
            return self._anyone
        if self._password and request.path != HEALTH_PATH:
            return await _by_password(self._password, request, self._everyone)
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
        return _OpenLink(link, Grant(view, True, prefix, link_id=link.id), grounds)


async def _by_password(password: Password, request: web.Request, grant: Grant) -> Grant:
    cookie, realm = (OWNER_PASS_COOKIE, OWNER_REALM) if grant.is_owner else (PASS_COOKIE, VIEWER_REALM)
    guess = _basic_password(request.headers.get(PASSWORD_HEADER) or request.headers.get("Authorization", ""))
    holder = password.holder_of(request.cookies.get(cookie, "")) if "Cookie" in request.headers else None
    try:
        if guess is not None and await password.admits(guess, holder or client_network(request), time.monotonic()):
            return grant if holder else grant._replace(new_pass=f"{cookie}={password.new_pass()}")
    except TooManyGuesses as refusal:
        raise Refusal(429, "guessing", {"Retry-After": str(math.ceil(refusal.wait_s))}) from None
    raise Refusal(401, "password", {"WWW-Authenticate": f'Basic realm="{realm}", charset="UTF-8"'})


def _ground(path: object) -> tuple[str, object]:
    return str(path), identity_at(str(path))


def _basic_password(header: str) -> bytes | None:
    """RFC 7617. The user name is ignored."""
    scheme, _, encoded = header.partition(" ")
    try:
        return base64.b64decode(encoded).partition(b":")[2] or None if scheme.lower() == "basic" else None
    except ValueError:
        return None
