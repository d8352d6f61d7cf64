import contextlib
import logging
import os
import shlex
import sys
import time
from pathlib import Path
from typing import Any
from urllib.parse import quote

import click

from uprez.cli import options
from uprez.cli.site import hls_js_option
from uprez_content.system.errors import InputError
from uprez_content.title.manifest import MASTER_NAME
from uprez_server.access import OWNER_PREFIX
from uprez_server.catalogue import streams_of
from uprez_server.link.formats import load_trace
from uprez_server.link.trace import constant, parse_rate
from uprez_server.server import DEFAULT_HOST, Server
from uprez_server.view import Holdings, View
from uprez_server.web.assets import fetch_hls_js

LISTED_STREAMS = 10
PASSWORD_VARIABLE = "UPREZ_PASSWORD"
OWNER_VARIABLE = "UPREZ_OWNER_PASSWORD"
OPEN_FILES = 65_536

logger = logging.getLogger(__name__)


def _allow_many_connections() -> None:
    """Each takes a file handle, and many systems allow only 256 or 1024 unless asked."""
    if sys.platform != "win32":
        import resource

        soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
        with contextlib.suppress(ValueError, OSError):
            resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, min(hard, OPEN_FILES)), hard))


def _password(file: Path | None, variable: str) -> str | None:
    if file is None:
        return os.environ.get(variable)
    try:
        return file.read_text("utf-8-sig").partition("\n")[0]
    except UnicodeError as error:
        raise InputError(f"{file} is not UTF-8 text") from error


@click.command("serve")
@click.argument("library", type=options.PATH)
@click.option("--host", default=DEFAULT_HOST, help="0.0.0.0 lets other machines in.")
@click.option("--port", type=click.IntRange(0, 65535), default=8080, help="0 picks a free one.")
@click.option("--rate", help="Limit each client to this many bits a second, such as 200k.")
@click.option("--trace", help=options.TRACE_HELP)
@options.link
@click.option("--grace", "grace_s", type=options.POSITIVE, default=10, help="Seconds for downloads to end, on exit.")
@click.option("--relay/--no-relay", default=True, help="Relay calls between those who can reach the server.")
@click.option("--cert", type=options.PATH, help="Serve HTTPS with this certificate chain, in PEM.")
@click.option("--key", type=options.PATH, help="Its private key, unless that is in the same file.")
@click.option(
    "--password-file",
    type=options.PATH,
    help=f"Close the server with the password, or its hash, in this file or in {PASSWORD_VARIABLE}.",
)
@click.option(
    "--owner-file",
    type=options.PATH,
    help=f"Take pushes and uploads from whoever has the password, or its hash, in this file or in {OWNER_VARIABLE}.",
)
@click.option("--follow-symlinks", is_flag=True, help="Serve folders that are linked in from outside the library.")
@hls_js_option
def command(
    library: Path,
    host: str,
    port: int,
    rate: str | None,
    trace: str | None,
    scale: float,
    latency_ms: float | None,
    grace_s: float,
    relay: bool,
    hls_js: Path | None,
    password_file: Path | None,
    owner_file: Path | None,
    **settings: Any,
) -> None:
    """Serve a library over HTTP, until Ctrl-C or SIGTERM."""
    if rate is not None and trace is not None:
        raise InputError("give --rate or --trace, not both")
    link = constant(parse_rate(rate)) if rate is not None else load_trace(trace) if trace is not None else None
    if link:
        link = link.adjusted(scale, None if latency_ms is None else latency_ms / 1000)
    elif scale != 1 or latency_ms is not None:
        raise InputError("--scale and --latency need --rate or --trace")
    password = _password(password_file, PASSWORD_VARIABLE)
    settings["owner_password"] = _password(owner_file, OWNER_VARIABLE)
    _allow_many_connections()
    with (
        Server(library, host, port, link, grace_s, hls_js=hls_js, relay=relay, password=password, **settings) as server,
        contextlib.suppress(KeyboardInterrupt),
    ):
        shaped = f", at {link.mean_bps / 1000:.0f} kbit/s on average for each client" if link else ""
        print(f"Serving {library} at {server.url}/{shaped}", flush=True)
        for url in server.network_urls():
            print(f"Other devices can open {url}/", flush=True)
        if settings["owner_password"]:
            print(f"The owner's page is {server.url}{OWNER_PREFIX}", flush=True)
        for secret, name in ((password, "the password"), (settings["owner_password"], "the owner's password")):
            if secret and not settings["cert"] and server.network_urls():
                logger.warning("without HTTPS, %s crosses the network as it is; see --cert", name)
        view = View(Holdings(library, settings["follow_symlinks"]))
        if only := view.title(""):
            logger.warning("%s is one title; serve the folder above it to get a catalogue", library)
        streams = [stream for title in ([only] if only else view.titles()) for stream in streams_of(view, title)]
        for stream in streams[:LISTED_STREAMS]:
            print(f"  uprez play {shlex.quote(f'{server.url}/{quote(stream.folder)}{MASTER_NAME}')}", flush=True)
        if hls_js is None and any(not (stream.manifest or stream.show) for stream in streams):
            fetch_hls_js()  # now, so that the first viewer does not wait for it and a lack is known at once
        while True:
            time.sleep(3600)
