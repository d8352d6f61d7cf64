import os
import shlex
import sys
from pathlib import Path
from typing import Any

import click

from uprez.cli import options, subtitles, terminal
from uprez_content.library.library import Library
from uprez_content.library.scan import listed
from uprez_content.library.titles import Title
from uprez_content.system.errors import InputError
from uprez_server.catalogue import clock_time

library_argument = click.argument("library", type=options.PATH)


@click.group("titles")
def command() -> None:
    """List, remove, restore, rename and describe a library's titles, and change their subtitles.

    NAME is a title such as Course/Lesson, or a collection such as Course.
    """


@command.command("list")
@library_argument
@click.option("--removed", is_flag=True, help="List instead those that can be restored.")
@options.json_flag
def list_titles(library: Path, removed: bool, as_json: bool) -> None:
    """List the titles, private ones too."""
    owner = Library(library)
    titles = [_fields(title) for title in (owner.removed() if removed else owner.titles())]
    if as_json:
        terminal.print_json({"titles": titles})
    elif titles:
        terminal.print_table(("Name", "Access", "Notes", "Length"), map(_row, titles), text_columns=3)
    else:
        print("There are no titles.")


def _fields(title: Title) -> dict[str, Any]:
    source = title.record.source
    return {
        "name": title.name,
        "private": title.private,
        "title": title.title,
        "description": title.description,
        "folder": title.path,
        "duration_s": title.manifest.duration_s if title.manifest else None,
        "damaged": title.is_damaged,
        "show": show.state if (show := title.show) else None,
        "source": source.path if source else None,
        "source_gone": bool(source and source.has_place and not os.path.exists(source.path)),  # noqa: PTH110
    }


def _row(fields: dict[str, Any]) -> list[str]:
    notes = [f"“{fields['title']}”"] * (fields["title"] != fields["name"].rpartition("/")[2])
    notes += ["damaged"] * fields["damaged"] + ["its video is gone"] * fields["source_gone"]
    notes += [f"show: {fields['show']}"] * bool(fields["show"])
    length = "" if fields["duration_s"] is None else clock_time(fields["duration_s"])
    return [fields["name"], "private" if fields["private"] else "public", ", ".join(notes), length]


@command.command("remove")
@library_argument
@click.argument("name")
@click.option("--yes", "-y", is_flag=True, help="Do not ask first.")
def remove(library: Path, name: str, yes: bool) -> None:
    """Take a title or a collection away. Its videos are not touched, and are not packaged again."""
    owner = Library(library)
    names = [title.name for title in owner.named(name)]
    if not yes:
        what = names[0] if len(names) == 1 else f"{len(names)} titles ({listed(names)})"
        click.echo(f"Remove {what}? It can be restored for a week. [y/N] ", nl=False, err=True)
        answer = sys.stdin.readline()
        if not sys.stdin.isatty():
            click.echo(err=True)
        if answer.strip().lower() not in ("y", "yes"):
            raise InputError("nothing was removed" + "; --yes removes without asking" * (not answer))
    undo = shlex.join(["uprez", "titles", "restore", str(library), name])
    print(f"Removed {listed(owner.remove(name))}. For a week, this undoes it: {undo}")


@command.command("restore")
@library_argument
@click.argument("name")
def restore(library: Path, name: str) -> None:
    """Bring back what was removed in the last week, with its links."""
    print(f"Restored {listed(Library(library).restore(name))}.")


@command.command("rename")
@library_argument
@click.argument("old")
@click.argument("new")
def rename(library: Path, old: str, new: str) -> None:
    """Give a title or a collection a new name. Its links go on working, and its old address leads to the new one."""
    print(f"{old} is now {Library(library).rename(old, new)}.")


command.add_command(subtitles.command)


@command.command("set")
@library_argument
@click.argument("name")
@click.option("--title", metavar="TEXT", help="The name that pages show. The address stays as it is.")
@click.option("--description", metavar="TEXT", help="What pages say of it.")
def describe(library: Path, name: str, title: str | None, description: str | None) -> None:
    """Give a title or a collection a display name and a description. Empty text takes either away."""
    if title is None and description is None:
        raise InputError("give --title, --description or both")
    Library(library).describe(name, title, description)
    print(f"Changed {name}.")
