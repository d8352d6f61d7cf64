"""What a visitor is told in place of what they asked for."""

import base64
import hashlib
import posixpath
from functools import lru_cache
from urllib.parse import quote

from aiohttp import web

from uprez_server.files import CONTENT_TYPES
from uprez_server.web.assets import Assets
from uprez_server.web.pages import render
from uprez_server.web.words import language_for

REASON_HEADER = "Uprez-Reason"
"""By it, a page that is already playing knows what to tell its viewer."""
MESSAGES = {
    "missing": ("Page not found", "There is nothing at this address. Check that all of it was copied."),
    "waiting": ("This show has not begun", "Its page waits, and plays it when it does."),
    "removed": ("This video was removed", "Its owner has taken it down."),
    "expired": ("This link has expired", "Ask whoever sent it for a new one."),
    "revoked": ("This link was revoked", "It no longer opens anything. Ask whoever sent it for a new one."),
    "unknown link": ("This link does not work", "Check that all of it was copied, or ask for a new one."),
    "password": ("This server needs its password", "Load the page again to enter it. Any user name will do."),
    "guessing": ("Too many wrong passwords", "Wait a little, and then load the page again."),
}


def message(
    request: web.BaseRequest, assets: Assets, status: int, reason: str, headers: dict[str, str], home: str = ""
) -> web.Response:
    """A page, unless a program is asking for one of a stream's files. `home` is the catalogue's relative address."""
    headers = headers | {"Cache-Control": "no-store", REASON_HEADER: reason}
    is_for_stream = posixpath.splitext(request.path)[1].lower() in CONTENT_TYPES
    if is_for_stream and "text/html" not in request.headers.get("Accept", ""):
        return web.Response(status=status, text="{}. {}".format(*MESSAGES[reason]), headers=headers)
    page, policy = _page(assets, reason, home, language_for(request.headers.get("Accept-Language", "")))
    headers["Content-Security-Policy"] = policy
    response = web.Response(status=status, body=page, content_type="text/html", charset="utf-8", headers=headers)
    response.enable_compression()
    return response


@lru_cache(64)
def _page(assets: Assets, reason: str, home: str, language: str) -> tuple[bytes, str]:
    """It carries its own style, since a visitor who is refused can fetch nothing else."""
    icon = "data:image/svg+xml," + quote(assets.static["icon.svg"])
    style = assets.static["site.css"].decode().replace("icon.svg", icon)
    digest = base64.b64encode(hashlib.sha256(style.encode()).digest()).decode()
    policy = f"default-src 'none'; style-src 'sha256-{digest}'; img-src data:; base-uri 'none'; form-action 'none'"
    heading, advice = MESSAGES[reason]
    return render(
        "message.html",
        root=home,
        style=style,
        icon=icon,
        policy=policy,
        heading=heading,
        advice=advice,
        language=language,
    ), policy
