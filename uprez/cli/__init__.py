"""The command line. Each command is a thin module of this package, imported only when it is run."""

import errno
import importlib
import io
import logging
import os
import signal
import sys
import threading
from typing import NoReturn

import click
from click.shell_completion import CompletionItem

from uprez_content.system.errors import UprezError
from uprez_content.system.redaction import redacted
from uprez_content.system.task_log import PACKAGES

COMMANDS = {
    "demo": "Package, serve, play and measure a video, in one go.",
    "package": "Make videos into adaptive HLS titles.",
    "live": "Make a live title from OBS, a camera or an address.",
    "serve": "Serve a library of titles over HTTP.",
    "push": "Send titles or a live show to a server, over any link.",
    "titles": "List, remove, restore, rename and describe titles.",
    "share": "Make a title or a course private, and make or end links.",
    "password": "Write the hash of a password that closes a server.",
    "site": "Write a library's pages, for any web server.",
    "save": "Save a title or a course from a server, as a library.",
    "play": "Play an HLS stream or a video file, enhanced.",
    "enhance": "Upscale every frame of a file.",
    "models": "List the models, and their cost on this CPU.",
    "measure": "Score what the viewer saw, from a log.",
    "compare": "Score a video or picture against its reference.",
    "simulate": "Play a title over traces, on a virtual clock.",
    "report": "Draw logs as an HTML page, or as figures.",
    "paper": "Run the paper's experiments on your footage.",
    "train": "Train a super-resolution network.",
    "export": "Write a model as ONNX, or as an mpv shader.",
    "roi": "Encode a video for an object detector.",
    "roi-restore": "Rebuild video for people from an ROI variant.",
    "face": "Train a generator on one speaker, and package for it.",
    "call": "Make a live call on a very thin link.",
    "hide": "Codecs that carry parameters inside the picture.",
    "completion": "Print the script for your shell's tab completion.",
}
EXIT_INTERRUPTED = 130
TRACEBACK_VARIABLE = "UPREZ_TRACEBACK"


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        with formatter.section("Commands"):  # click's own would import every one
            formatter.write_dl(list(COMMANDS.items()))

    def shell_complete(self, ctx: click.Context, incomplete: str) -> list[CompletionItem]:
        names = [CompletionItem(name, help=text) for name, text in COMMANDS.items() if name.startswith(incomplete)]
        return names + click.Command.shell_complete(self, ctx, incomplete)  # the group's own would import every one

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in COMMANDS:
            return None
        command: click.Command = importlib.import_module(f"uprez.cli.{cmd_name.replace('-', '_')}").command
        return command


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"], "show_default": True})
@click.version_option(package_name="uprez")
def cli() -> None:
    """Make video on a thin link look sharp on an ordinary CPU. Start with `uprez demo`."""


class _StderrLines(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        _say(("warning: " if record.levelno >= logging.WARNING else "") + record.getMessage())


def _say(message: str) -> None:
    """One line, with no control characters: a message may quote a file name or a server."""
    print("uprez:", "".join(c if c.isprintable() else " " for c in redacted(message)), file=sys.stderr)


def _fail(message: str, code: int = 1) -> NoReturn:
    _say(message)
    sys.exit(code)


def _unforeseen(error: BaseException) -> str:
    from importlib import metadata  # it would slow every start

    found = {name: next(iter(metadata.distributions(name=name)), None) for name in ("uprez", "av")}
    uprez, av = (each.version if each else "unknown" for each in found.values())
    return (
        f"unexpected error: {type(error).__name__}: {str(error)[:300]} (uprez {uprez}, Python "
        f"{sys.version.split()[0]}, PyAV {av}; run again with {TRACEBACK_VARIABLE}=1 for the traceback)"
    )


def _escape_what_cannot_be_printed() -> None:
    """Such as a Japanese file name, where Windows gives a pipe cp1252."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper) and (stream.encoding, stream.errors) != ("utf-8", "surrogateescape"):
            stream.reconfigure(errors="backslashreplace")


def main() -> None:
    _escape_what_cannot_be_printed()
    wants_traceback = os.environ.get(TRACEBACK_VARIABLE, "") not in ("", "0")
    if not wants_traceback:
        threading.excepthook = lambda failure: _say(_unforeseen(failure.exc_value or failure.exc_type()))
    for package in PACKAGES:
        logging.getLogger(package).addHandler(_StderrLines())
        logging.getLogger(package).setLevel(logging.INFO)
    # SIGTERM, so that partial files are cleaned up too; SIGINT, because a script's background jobs start deaf to it.
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, signal.default_int_handler)
    try:
        sys.exit(cli(prog_name="uprez", standalone_mode=False))
    except click.exceptions.NoArgsIsHelpError as error:
        error.show()
        sys.exit(error.exit_code)
    except click.ClickException as error:
        _fail(f"error: {error.format_message()}", error.exit_code)
    except (click.Abort, KeyboardInterrupt):
        _fail("interrupted", EXIT_INTERRUPTED)
    except UprezError as error:
        _fail(f"error: {error}")
    except OSError as error:
        if error.errno == errno.EPIPE:
            os._exit(1)
        _fail(f"error: {error.filename}: {error.strerror}" if error.filename else f"error: {error.strerror or error}")
    except Exception as error:
        if wants_traceback:
            raise
        _fail(_unforeseen(error))
