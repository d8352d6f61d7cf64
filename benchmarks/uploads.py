"""The owner's queue: how soon an upload can be watched, and what a running job costs a crowd of viewers."""

import asyncio
import base64
import contextlib
import json
import os
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from urllib.request import Request, urlopen

import click
import numpy as np
from tusclient.client import TusClient

from common import machine, print_markdown
from load import Viewing, uprez_server, view
from uprez import Library
from uprez.cli import options
from uprez_content.media.probe import probe

HEADERS = {"Authorization": "Basic " + base64.b64encode(b"owner:benchmark").decode(), "Tus-Resumable": "1.0.0"}
PIECE_BYTES = 8 << 20
JOINING_S = 10


def queue(origin: str) -> dict[str, Any]:
    """Its last upload."""
    with urlopen(Request(f"{origin}/_uprez/owner/queue", headers=HEADERS)) as response:
        upload: dict[str, Any] = json.load(response)["uploads"][-1]
    if upload["error"]:
        raise click.ClickException(upload["error"])
    return upload


@contextlib.contextmanager
def uploaded(origin: str, clip: Path) -> Iterator[None]:
    """Its job is cancelled afterwards."""
    client = TusClient(f"{origin}/_uprez/owner/uploads", HEADERS)
    (uploader := client.uploader(str(clip), chunk_size=PIECE_BYTES, metadata={"filename": clip.name})).upload()
    yield
    urlopen(Request(str(uploader.url), headers=HEADERS, method="DELETE")).close()


def first_rung(origin: str, clip: Path) -> list[object]:
    with uploaded(origin, clip):
        started_s = time.monotonic()
        while queue(origin)["state"] == "waiting":
            time.sleep(0.2)
        took_s = time.monotonic() - started_s
    length_s = probe(clip).duration_s
    return [clip.stem, *(f"{each:.0f}" for each in (length_s, took_s, length_s / 4 + 20, os.getloadavg()[0]))]


def crowd(url: str, viewers: int) -> list[object]:
    async def join(at: int) -> Viewing:
        await asyncio.sleep(JOINING_S * at / viewers)
        return await view(url)

    async def everyone() -> list[Viewing]:
        return await asyncio.gather(*map(join, range(viewers)))

    viewings = asyncio.run(everyone())
    delays_ms = 1000 * np.percentile([delay_s for each in viewings for delay_s in each.delays_s], [50, 95, 99])
    counts = sum(each.error is not None for each in viewings), sum(each.stall_s > 0 for each in viewings)
    return [*counts, *(f"{each:.1f}" for each in delays_ms), f"{os.getloadavg()[0]:.0f}"]


@click.command(help=__doc__)
@click.argument("clips", nargs=-1, required=True, type=options.PATH)
@click.option("--viewers", default=500, help="They watch the first clip, while the last is packaged.")
@click.option("--rounds", default=2, help="0 skips the viewers.")
def main(clips: tuple[Path, ...], viewers: int, rounds: int) -> None:
    with tempfile.TemporaryDirectory() as scratch:
        (password := Path(scratch, "owner.txt")).write_text("benchmark")
        with uprez_server(Path(scratch, "library"), flags=["--owner-file", str(password)]) as origin:
            rows = [first_rung(origin, clip) for clip in clips]
            print_markdown(machine(), ["Clip", "Length, s", "Can be watched after", "Target", "Load"], rows)
            Library(Path(scratch, "library")).set_private(clips[0].stem, False)
            url, rows = f"{origin}/{clips[0].stem}/master.m3u8", []
            for _ in range(rounds):
                rows.append(["none", *crowd(url, viewers)])
                with uploaded(origin, clips[-1]):
                    rows.append(["running", *crowd(url, viewers)])
                    if queue(origin)["state"] == "done":
                        raise click.ClickException("the job ended too soon; give a longer last clip")
    header = ["Job", "Errors", "Stalled", "Median, ms", "95%", "99%", "Load"]
    print_markdown(f"A segment's delay, for {viewers} viewers that join within {JOINING_S} s", header, rows)


if __name__ == "__main__":
    main()
