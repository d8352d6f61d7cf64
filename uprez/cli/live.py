import contextlib
import os
import re
import shlex
from pathlib import Path
from typing import Any

import click

from uprez.cli import options, terminal
from uprez_content.encode.ladder import DEFAULT_LADDER, parse_ladder
from uprez_content.library.index import Index
from uprez_content.live.settings import CONTENTS, LATENCIES, LiveSettings
from uprez_content.live.show import live
from uprez_content.media.inputs.rtmp.listener import APPLICATION, Listener, kept_key
from uprez_content.media.inputs.sources import Input, input_for
from uprez_content.system.errors import InputError
from uprez_server.link.trace import parse_rate
from uprez_server.server import reachable_hosts

SOURCE_VARIABLE, KEY_VARIABLE = "UPREZ_SOURCE", "UPREZ_STREAM_KEY"

source_options = options.stacked(
    click.option("--listen", metavar="HOST:PORT", help="Take RTMP from OBS or FFmpeg, in place of SOURCE."),
    click.option("--key", help=f"The stream key for --listen, or set {KEY_VARIABLE}.  [default: one is made]"),
    click.option("--loop", is_flag=True, help="Play a file again and again."),
)


def source_of(
    stack: contextlib.ExitStack,
    source: str | None,
    listen: str | None,
    key: str | None,
    library: Path,
    name: str,
    microphone: str | None = None,
) -> Input | str:
    """A string is a file's path."""
    if listen is None:
        if key is not None:
            raise InputError("--key goes with --listen")
        if not (source := source or os.environ.get(SOURCE_VARIABLE)):
            raise InputError(f"give a SOURCE, or --listen HOST:PORT, or set {SOURCE_VARIABLE}")
        return input_for(source, microphone) or source
    if source is not None or microphone is not None:
        raise InputError("--listen takes the place of SOURCE, so give one or the other")
    key = os.environ.get(KEY_VARIABLE) or None if key is None else key
    shown_key = "(the one that you gave)"
    if key is None:
        name = (index := Index(library)).spelled(name)
        key = shown_key = kept_key(index.root / name, index.folder(name))
    listener = stack.enter_context(contextlib.closing(Listener(listen, key)))
    print("In OBS, under Settings > Stream, choose the service Custom, and enter:")
    for host in reachable_hosts(listener.host):
        print(f"  Server      rtmp://{host}:{listener.port}/{APPLICATION}")
    print(f"  Stream key  {shown_key}", flush=True)
    return listener


@click.command("live")
@click.argument("source", required=False)
@source_options
@click.option("-o", "--output", "library", metavar="LIBRARY", required=True, type=options.PATH, help="The library.")
@click.option("--name", default="live", help="The title's name, or COLLECTION/NAME.")
@click.option("--force", is_flag=True, help="Replace a title or a recording that has that name.")
@click.option("--ladder", help="The rungs' short sides.  [default: 144,180,270]")
@click.option("--rates", help="One rung for each total rate, such as 100k,200k, at a size that suits it and the CPU.")
@click.option("--codec", default=LiveSettings.codec, help="h264, av1 or av1,h264.")
@click.option(
    "--latency",
    type=click.Choice(list(LATENCIES)),
    default=LiveSettings.latency,
    help="low is under 3 s, and takes more bits. normal is about 9 s.",
)
@click.option(
    "--window", "window_s", type=float, default=LiveSettings.window_s, help="Seconds that viewers can go back."
)
@click.option(
    "--content",
    type=click.Choice(CONTENTS),
    default=LiveSettings.content,
    help="A lesson keeps its text sharp, and has speech in mono. With --rates, auto judges by the first frames.",
)
@click.option("--record", is_flag=True, help="Keep everything; the show becomes an ordinary title when it ends.")
@click.option("--fps", type=float, help="The frame rate.  [default: the source's, halved from 48 up]")
@click.option("--audio", metavar="TRACK", help="The audio track, by language or by number from 1; or none.")
@click.option("--microphone", metavar="NAME", help="With a camera: default, or a name from `uprez call devices`.")
@click.option("--hints/--no-hints", default=True, help="Measure what enhancement gains, for the player's use.")
@options.private
def command(
    source: str | None,
    listen: str | None,
    key: str | None,
    loop: bool,
    library: Path,
    name: str,
    ladder: str | None,
    rates: str | None,
    microphone: str | None,
    **fields: Any,
) -> None:
    """Make a live title in LIBRARY/NAME, until Ctrl-C.

    SOURCE is an rtsp, rtmp, udp or http address, a pipe or -, camera or camera:NAME, or a file, which is played at its
    own pace. An address with a password can come from UPREZ_SOURCE instead.
    """
    if ladder is not None and rates is not None:
        raise InputError("--rates chooses the rungs' sizes itself, so it cannot go with --ladder")
    settings = LiveSettings(
        DEFAULT_LADDER if ladder is None else parse_ladder(ladder),
        () if rates is None else [parse_rate(rate) for rate in re.split("[,;]", rates.strip(",; "))],
        **fields,
    )
    with contextlib.ExitStack() as stack:
        stop = stack.enter_context(terminal.stopped_by_interrupt())
        found = source_of(stack, source, listen, key, library, name, microphone)
        print(f"Viewers need a server, such as: uprez serve {shlex.quote(str(library))}", flush=True)
        folder = live(found, library, name, settings, loop=loop, stop=stop)
    kept = "It is now an ordinary title" if settings.record else "Its last moments stay"
    print(f"The show has ended. {kept}: {folder}" if folder else "The show has ended before any video came.")
