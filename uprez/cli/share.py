import logging
import re
import time
from datetime import datetime
from pathlib import Path
from typing import Any

import click

from uprez.cli import options, terminal
from uprez_content.library.library import Library
from uprez_content.library.links import ShareLink
from uprez_content.library.names import is_within
from uprez_content.library.scan import listed
from uprez_content.system.errors import InputError

UNITS_S = {"s": 1, "m": 60, "h": 3600, "d": 86_400, "w": 7 * 86_400}
EVERY_LINK = "all"

logger = logging.getLogger(__name__)


def _lifetime_s(ctx: click.Context, param: click.Parameter, value: str | None) -> float | None:
    if value is None:
        return None
    found = re.fullmatch(r"([0-9]{1,5}(?:\.[0-9]+)?) ?([smhdw])", value.strip())
    if not found or not float(found[1]):
        raise click.BadParameter(f"{value!r} is not a length of time such as 30m, 12h, 7d or 2w")
    return float(found[1]) * UNITS_S[found[2]]


@click.command("share")
@click.argument("library", type=options.PATH)
@click.argument("name", required=False)
@click.option(
    "--expires", "lifetime_s", metavar="TIME", callback=_lifetime_s, help="Such as 12h or 7d.  [default: never]"
)
@click.option("--url", metavar="ADDRESS", help="The server's address, to print the whole link.")
@click.option("--list", "lists", is_flag=True, help="List the links of NAME, or else the library's.")
@click.option(
    "--revoke",
    "revoked",
    is_flag=False,
    flag_value=EVERY_LINK,
    metavar="[ID|LINK]",
    help="End one link, or all those of NAME.",
)
@click.option("--private/--public", default=None, help="Make NAME private or public, and make no link.")
@options.json_flag
def command(
    library: Path,
    name: str | None,
    lifetime_s: float | None,
    url: str | None,
    lists: bool,
    revoked: str | None,
    private: bool | None,
    as_json: bool,
) -> None:
    """Make a secret link to a title, or to a collection and all that is ever added to it.

    NAME is a title such as Course/Lesson, or a collection such as Course. A running server heeds every change at once.
    """
    if lists + (revoked is not None) + (private is not None) + (lifetime_s is not None) > 1:
        raise InputError("give only one of --expires, --list, --revoke, --private and --public")
    owner = Library(library)
    name = name.strip("/") if name else None
    if lists:
        result, text = _list(owner, name)
    elif revoked not in (None, EVERY_LINK) or (revoked and name):
        result, text = _revoke(owner, name, revoked or "")
    elif name is None:
        raise InputError("give the NAME of a title or a collection" + ", or the link to revoke" * bool(revoked))
    elif private is not None:
        result, text = _set_private(owner, name, private)
    else:
        result, text = _share(owner, name, lifetime_s, url)
    if as_json:
        terminal.print_json(result)
    else:
        print(text)


def _share(library: Library, name: str, lifetime_s: float | None, url: str | None) -> tuple[dict[str, Any], str]:
    link, path = library.share(name, lifetime_s)
    if public := [title.name for title in library.named(name) if not title.private]:
        logger.warning(
            "unless the server has a password, what is public needs no link (see --private): %s", listed(public)
        )
    if url is None:
        logger.info("put your server's address before this path. It is shown only once")
    return _fields(link) | {"path": path}, (url or "").rstrip("/") + path


def _list(library: Library, name: str | None) -> tuple[dict[str, Any], str]:
    links = library.links(name)
    lines = [
        f"{link.id}  made {_date(link.created_s)}  {_ending(link):24}  {link.title}{'/' * link.is_collection}"
        for link in links
    ]
    return {"links": list(map(_fields, links))}, "\n".join(lines) or "There are no links."


def _revoke(library: Library, name: str | None, which: str) -> tuple[dict[str, Any], str]:
    links = [library.revoke(link, name) for link in (library.links(name) if which == EVERY_LINK else [which])]
    for link in library.links() if which == EVERY_LINK else ():
        if name and link.is_collection and is_within(library.spelled(name), link.title):
            logger.warning("the link %s to the collection %s still opens %s", link.id, link.title, name)
    return {"revoked": [link.id for link in links]}, f"Revoked {len(links)} {'link' if len(links) == 1 else 'links'}."


def _set_private(library: Library, name: str, private: bool) -> tuple[dict[str, Any], str]:
    library.set_private(name, private)
    folder = library.folder(library.spelled(name), private)
    return {"private": private, "folder": str(folder)}, f"{name} is {'private' if private else 'public'}: {folder}"


def _fields(link: ShareLink) -> dict[str, Any]:
    return {"id": link.id, "title": link.title, "created_s": link.created_s, "expires_s": link.expires_s}


def _date(time_s: float) -> str:
    return datetime.fromtimestamp(time_s).isoformat(" ", "minutes")


def _ending(link: ShareLink) -> str:
    if link.expires_s is None:
        return "never expires"
    return f"{'expired' if link.has_expired(time.time()) else 'expires'} {_date(link.expires_s)}"
