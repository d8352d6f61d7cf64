"""Who may have what. Every request passes through `Access.authorize`."""

import base64
import math
import time
from pathlib import Path
from typing import NamedTuple

from aiohttp import web

from uprez_content.library.links import existing_title, find_link
from uprez_content.system.errors import InputError
from uprez_content.system.redaction import LINK_PREFIX
from uprez_content.variants.interface import PASSWORD_HEADER
from uprez_server.forwarded import client_network
from uprez_server.password import Password, TooManyGuesses

HEALTH_PATH = "/healthz"
REFUSAL_HEADERS = {"Cache-Control": "no-store", "Referrer-Policy": "no-referrer"}


class Grant(NamedTuple):
    is_private: bool
    """Whether the reply must be kept from shared caches and from other origins."""
    title: Path | None = None
    """The one title that a link opens. With none, it is the library's public titles."""
    prefix: str = "/"
    """The part of the request's path that leads there."""


class Access:
    def __init__(self, library: Path, password: Password | None = None, follow_symlinks: bool = False) -> None:
        self._library = library
        self._password = password
        self._follow_symlinks = follow_symlinks
        self._everyone = Grant(is_private=password is not None)

    async def authorize(self, request: web.Request) -> Grant:
        """Raises the refusal. A link needs no password, and nor does the health check, which tells nothing."""
        if request.path.startswith(LINK_PREFIX):
            return self._by_link(request.path.removeprefix(LINK_PREFIX).partition("/")[0])
        if self._password and request.path != HEALTH_PATH:
            await self._check_password(self._password, request)
        return self._everyone

    def _by_link(self, secret: str) -> Grant:
        link = find_link(self._library, secret)
        if link and link.has_expired(time.time()):
            raise web.HTTPGone(text="This link has expired. Ask for a new one.", headers=REFUSAL_HEADERS)
        try:
            folder = existing_title(self._library, link.title).resolve() if link else None
        except (InputError, OSError):
            folder = None
        if folder is None or not (self._follow_symlinks or folder.is_relative_to(self._library)):
            raise web.HTTPNotFound(text="This link does not work. Ask for a new one.", headers=REFUSAL_HEADERS)
        return Grant(True, folder, f"{LINK_PREFIX}{secret}/")

    async def _check_password(self, password: Password, request: web.Request) -> None:
        guess = _basic_password(request.headers.get(PASSWORD_HEADER) or request.headers.get("Authorization", ""))
        try:
            if guess is not None and await password.admits(guess, client_network(request), time.monotonic()):
                return
        except TooManyGuesses as refusal:
            headers = REFUSAL_HEADERS | {"Retry-After": str(math.ceil(refusal.wait_s))}
            raise web.HTTPTooManyRequests(text="Too many wrong passwords. Wait a little.", headers=headers) from None
        challenge = {"WWW-Authenticate": 'Basic realm="uprez (any user name)", charset="UTF-8"'}
        raise web.HTTPUnauthorized(text="This server needs its password.", headers=REFUSAL_HEADERS | challenge)


def _basic_password(header: str) -> bytes | None:
    """RFC 7617. The user name is ignored."""
    scheme, _, encoded = header.partition(" ")
    try:
        return base64.b64decode(encoded).partition(b":")[2] or None if scheme.lower() == "basic" else None
    except ValueError:
        return None
