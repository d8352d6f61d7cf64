import logging
import re
import time
from datetime import datetime
from pathlib import Path
from typing import Any

import click

from uprez.cli import options, terminal
from uprez_content.library.links import SharedLink, existing_title, find_link, list_links, make_link, revoke
from uprez_content.library.privacy import is_private, set_private
from uprez_content.live.folder import refuse_while_on_air
from uprez_content.system.errors import InputError
from uprez_content.system.redaction import LINK_PREFIX
from uprez_server.web.site import refresh_site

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
@click.option("--list", "lists", is_flag=True, help="List the title's links, or with no NAME the library's.")
@click.option(
    "--revoke", "revoked", is_flag=False, flag_value=EVERY_LINK, metavar="[ID|LINK]", help="End one link, or all."
)
@click.option("--private/--public", default=None, help="Make the title private or public, and make no link.")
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
    """Make a secret link to the title NAME, or to COLLECTION/NAME. A running server heeds every change at once."""
    if lists + (revoked is not None) + (private is not None) + (lifetime_s is not None) > 1:
        raise InputError("give only one of --expires, --list, --revoke, --private and --public")
    if not library.is_dir():
        raise InputError(f"the library {library} is not a folder")
    name = name.strip("/") if name else None
    if lists:
        result, text = _list(library, name)
    elif name is None:
        raise InputError("give the title's NAME")
    elif revoked is not None:
        result, text = _revoke(library, name, revoked)
    elif private is not None:
        result, text = _move(library, name, private)
    else:
        result, text = _share(library, name, lifetime_s, url)
    if as_json:
        terminal.print_json(result)
    else:
        print(text)


def _share(library: Path, name: str, lifetime_s: float | None, url: str | None) -> tuple[dict[str, Any], str]:
    link, path = make_link(library, name, time.time(), lifetime_s)
    if not is_private(library, existing_title(library, name)):
        logger.warning("%s is public, so unless the server has a password it opens without a link; see --private", name)
    if url is None:
        logger.info("put your server's address before this path. It is shown only once")
    return _fields(link) | {"path": path}, (url or "").rstrip("/") + path


def _list(library: Path, name: str | None) -> tuple[dict[str, Any], str]:
    links = list_links(library, name)
    if name and not links:
        existing_title(library, name)
    lines = [f"{link.id}  made {_date(link.created_s)}  {_ending(link):24}  {link.title}" for link in links]
    return {"links": list(map(_fields, links))}, "\n".join(lines) or "There are no links."


def _revoke(library: Path, name: str, which: str) -> tuple[dict[str, Any], str]:
    links = list_links(library, name)
    if which != EVERY_LINK:
        given = find_link(library, which.rpartition(LINK_PREFIX)[2].partition("/")[0])
        if not (links := [link for link in links if link == given or link.id == which]):
            raise InputError(f"{name} has no such link; --list shows those that it has")
    elif not links:
        existing_title(library, name)
    for link in links:
        revoke(library, link)
    return {"revoked": [link.id for link in links]}, f"Revoked {len(links)} {'link' if len(links) == 1 else 'links'}."


def _move(library: Path, name: str, private: bool) -> tuple[dict[str, Any], str]:
    folder = existing_title(library, name)
    if is_private(library, folder) != private:
        refuse_while_on_air(library, folder)
        folder = set_private(library, folder, private)
    refresh_site(library)
    return {"private": private, "folder": str(folder)}, f"{name} is {'private' if private else 'public'}: {folder}"


def _fields(link: SharedLink) -> dict[str, Any]:
    return {"id": link.id, "title": link.title, "created_s": link.created_s, "expires_s": link.expires_s}


def _date(time_s: float) -> str:
    return datetime.fromtimestamp(time_s).isoformat(" ", "minutes")


def _ending(link: SharedLink) -> str:
    if link.expires_s is None:
        return "never expires"
    return f"{'expired' if link.has_expired(time.time()) else 'expires'} {_date(link.expires_s)}"
