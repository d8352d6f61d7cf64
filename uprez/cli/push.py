import os
import sys
from dataclasses import asdict
from pathlib import Path
from typing import Any

import click

from uprez.cli import options, terminal
from uprez_content.system.errors import InputError
from uprez_server.owner.follow.pieces import AFTER_OUTAGE, FollowSettings
from uprez_server.owner.push.client import push
from uprez_server.owner.push.sender import STAGE
from uprez_server.password import HASH_PREFIX

OWNER_VARIABLE = "UPREZ_OWNER_PASSWORD"
STATES = {"sent": "sent", "replaced": "replaced", "same": "there already", "removed": "left out"}


def _password() -> str:
    if not (password := os.environ.get(OWNER_VARIABLE, "")):
        if sys.stdin.isatty():
            password = click.prompt("The owner's password", hide_input=True, err=True)
        else:
            password = sys.stdin.readline().removeprefix("\ufeff")
    if not password.strip() or password.startswith(HASH_PREFIX):
        raise InputError(f"give the owner's password itself, in {OWNER_VARIABLE} or on standard input")
    return password.strip()


@click.command("push")
@click.argument("library", type=options.PATH)
@click.argument("names", metavar="[NAME...]", nargs=-1)
@click.option("--to", "url", metavar="URL", required=True, help="The server, which runs with --owner-file.")
@click.option("--follow", is_flag=True, help="Send a show of `uprez live --record` while it is on, and then the rest.")
@click.option(
    "--delay",
    "delay_s",
    type=float,
    help=f"With --follow: seconds that the server holds back, to hide outages.  [default: {FollowSettings.delay_s:g}]",
)
@click.option(
    "--after-outage",
    type=click.Choice(AFTER_OUTAGE),
    help="With --follow: viewers resume where a longer one stopped them, or skip to the present.  [default: resume]",
)
@options.json_flag
def command(library: Path, names: tuple[str, ...], url: str, follow: bool, as_json: bool, **fields: Any) -> None:
    """Send titles, collections or the whole library to a server, through any outages.

    Only what the server lacks is sent. The owner's password is in UPREZ_OWNER_PASSWORD, or is asked for.
    """
    if (given := {name: value for name, value in fields.items() if value is not None}) and not follow:
        raise InputError("--delay and --after-outage go with --follow")
    settings, password = FollowSettings(**given) if follow else None, _password()
    with terminal.progress(in_bytes=STAGE) as progress:
        pushed = push(library, url, password, [name.strip("/") for name in names], progress, follow=settings)
    if as_json:
        terminal.print_json({**asdict(pushed), "sent_bytes": pushed.sent_bytes})
    else:
        for title in pushed.titles:
            access = "" if title.state == "removed" else ", private" if title.private else ", public"
            print(f"{title.name}: {STATES[title.state]}{access}")
        print(f"Sent {terminal.size_text(pushed.sent_bytes)}.")
    if pushed.left_out:
        raise InputError(f"{len(pushed.left_out)} of {len(pushed.left_out) + len(pushed.titles)} titles were left out")
