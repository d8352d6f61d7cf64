"""`uprez push` over a thin link that fails each minute: the bytes on the wire, and how full the link is."""

import subprocess
import tempfile
import time
from pathlib import Path

import click

from common import print_markdown
from thin_link import UPREZ, start_server, thin_link
from uprez import Library
from uprez.cli import options
from uprez_server.link.trace import Period, Trace, parse_rate
from uprez_server.owner.contents import content_of, files_in


def contents(library: Path, names: tuple[str, ...]) -> dict[str, tuple[int, str]]:
    titles = [title for name in names for title in Library(library).named(name)] or Library(library).titles()
    return {
        f"{title.name}/{name}": content_of(file) for title in titles for name, file in files_in(title.folder).items()
    }


@click.command(help=__doc__)
@click.argument("library", type=options.PATH)
@click.argument("names", nargs=-1)
@click.option("--rate", default="100k")
@click.option("--round-trip", "round_trip_s", default=0.6)
@click.option("--outage", "outage_s", default=20.0, help="Seconds of each minute.")
def main(library: Path, names: tuple[str, ...], rate: str, round_trip_s: float, outage_s: float) -> None:
    trace = Trace(rate, [Period(60 - outage_s, parse_rate(rate)), Period(outage_s, 0)])
    files = contents(library, names)
    title_bytes = sum(size_bytes for size_bytes, _ in files.values())
    with tempfile.TemporaryDirectory() as scratch, thin_link(trace, round_trip_s) as link:
        url = start_server(link, scratch)
        pushing = link.publisher.start(*UPREZ, "push", library, *names, "--to", url, stdout=subprocess.DEVNULL)
        while not link.up.offered_bytes and pushing.poll() is None:
            link.started_s = time.monotonic()
            time.sleep(0.01)
        watchable_s = 0.0
        while pushing.poll() is None:
            watchable_s = watchable_s or (link.now_s if Library(scratch).titles() else 0)
            time.sleep(0.25)
        took_s = link.now_s
        if pushing.returncode or contents(Path(scratch), ()) != files:
            raise click.ClickException("the server's titles are not those that were sent")
    room_bytes = trace.bits_until(took_s) / 8
    row = {
        "titles, kB": f"{title_bytes / 1000:.0f}",
        "first title, s": f"{watchable_s:.0f}",
        "all, s": f"{took_s:.0f}",
        "on the wire, up": f"{link.up.offered_bytes / title_bytes:.3f}",
        "both ways": f"{(link.up.offered_bytes + link.down.offered_bytes) / title_bytes:.3f}",
        "link filled": f"{link.up.carried_bytes / room_bytes:.1%}",
        "by the titles' own bytes": f"{title_bytes / room_bytes:.1%}",
    }
    print_markdown(f"{rate}, {round_trip_s} s round trips, down {outage_s} s a minute", list(row), [list(row.values())])


if __name__ == "__main__":
    main()
