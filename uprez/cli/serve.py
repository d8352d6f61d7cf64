import contextlib
import logging
import shlex
import sys
import time
from pathlib import Path

import click

from uprez.cli import options
from uprez.cli.site import hls_js_option
from uprez_content.system.errors import InputError
from uprez_content.title.library import streams_of
from uprez_server.catalogue import list_streams
from uprez_server.files import Files
from uprez_server.link.formats import load_trace
from uprez_server.link.trace import constant, parse_rate
from uprez_server.server import DEFAULT_HOST, Server
from uprez_server.web.assets import fetch_hls_js

LISTED_STREAMS = 10
OPEN_FILES = 65_536

logger = logging.getLogger(__name__)


def _allow_many_connections() -> None:
    """Each takes a file handle, and many systems allow only 256 or 1024 unless asked."""
    if sys.platform != "win32":
        import resource

        soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
        with contextlib.suppress(ValueError, OSError):
            resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, min(hard, OPEN_FILES)), hard))


@click.command("serve")
@click.argument("library", type=options.PATH)
@click.option("--host", default=DEFAULT_HOST, help="0.0.0.0 lets other machines in.")
@click.option("--port", type=click.IntRange(0, 65535), default=8080, help="0 picks a free one.")
@click.option("--rate", help="Limit each client to this many bits a second, such as 200k.")
@click.option("--trace", help=options.TRACE_HELP)
@options.link
@click.option("--grace", "grace_s", type=options.POSITIVE, default=10, help="Seconds for downloads to end, on exit.")
@click.option("--relay/--no-relay", default=True, help="Relay calls between those who can reach the server.")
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
) -> None:
    """Serve a library over HTTP, until Ctrl-C or SIGTERM."""
    if rate is not None and trace is not None:
        raise InputError("give --rate or --trace, not both")
    link = constant(parse_rate(rate)) if rate is not None else load_trace(trace) if trace is not None else None
    if link:
        link = link.adjusted(scale, None if latency_ms is None else latency_ms / 1000)
    elif scale != 1 or latency_ms is not None:
        raise InputError("--scale and --latency need --rate or --trace")
    _allow_many_connections()
    with (
        Server(library, host, port, link, grace_s, hls_js=hls_js, relay=relay) as server,
        contextlib.suppress(KeyboardInterrupt),
    ):
        shaped = f", at {link.mean_bps / 1000:.0f} kbit/s on average for each client" if link else ""
        print(f"Serving {library} at {server.url}/{shaped}", flush=True)
        for url in server.network_urls():
            print(f"Other devices can open {url}/", flush=True)
        streams = [f"/{entry}" for entry in streams_of(library)]
        if streams:
            logger.warning("%s is one title; serve the folder above it to get a catalogue", library)
        else:
            streams = [path for paths in list_streams(Files(library)).values() for path in paths]
        for path in streams[:LISTED_STREAMS]:
            print(f"  uprez play {shlex.quote(server.url + path)}", flush=True)
        if hls_js is None:
            fetch_hls_js()  # now, so that the first viewer does not wait for it and a lack is known at once
        while True:
            time.sleep(3600)
