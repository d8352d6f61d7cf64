import sys
from pathlib import Path

import click

from uprez.cli import options
from uprez_content.system.atomic import atomic_file, refuse_other_kind
from uprez_server.password import HASH_PREFIX, hashed


@click.command("password")
@click.argument("file", type=options.PATH)
def command(file: Path) -> None:
    """Ask for a password, or read it from stdin, and write its hash for `serve --password-file` or `--owner-file`."""
    refuse_other_kind(file, "a password's hash", HASH_PREFIX.encode())
    if sys.stdin.isatty():
        password = click.prompt("Password", hide_input=True, confirmation_prompt=True, err=True)
    else:
        password = sys.stdin.readline().removeprefix("\ufeff")
    with atomic_file(file) as partial:
        partial.touch(0o600)
        partial.write_text(hashed(password) + "\n")
    print(f"{file} holds the password's hash")
