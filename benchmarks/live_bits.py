"""Bits that live AV1 saves as shown, against x264 veryfast at its best size with the same delay and keyframes."""

import math
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import click
import m3u8
import numpy as np

from common import BATCH_FRAMES, print_markdown
from rivals import Curves, Rival, log_rate_for
from title_scores import METRICS, Result, Title
from uprez import LiveSettings, live
from uprez.cli import options
from uprez_content.encode.meter import affordable_model
from uprez_content.media.frame import Frame
from uprez_content.media.scale import resize_plane, with_luma
from uprez_content.networks.catalog import load_model
from uprez_content.title.hints import hints_from_bytes
from uprez_content.title.manifest import MANIFEST_NAME, Manifest
from uprez_content.upscale.upscaler import Upscaler
from uprez_player.decode.batching import cut_batches
from whole_titles import without_audio

RATES_BPS = (100_000, 200_000)
SCORED = ("vmaf_neg", "psnr")


class LiveX264(Rival):
    """It has B-frames and look-ahead within the same delay. Unlike a show, it need not hold its rate."""

    def options(self, side: int, crf: float, interval: int) -> dict[str, str]:
        params = f"keyint={interval}:min-keyint={interval}:scenecut=0:rc-lookahead=8:sync-lookahead=0"
        return {"preset": "veryfast", "crf": str(crf), "x264-params": params, "threads": "1"}


def shown(title: Title, rate_bps: int) -> Result:
    """A recorded show, with every frame enhanced at the strength that was last measured before it."""
    folder = title.folder / f"live-{rate_bps}"
    if not folder.exists():
        settings = LiveSettings(rates=[rate_bps], codec="av1", latency="low", record=True)
        live(without_audio(title), title.folder, folder.name, settings)
    manifest = Manifest.from_bytes((folder / MANIFEST_NAME).read_bytes())
    [rung], playlist = manifest.rungs, m3u8.load(str(folder / manifest.rungs[0].name / "index.m3u8"))
    video = b"".join(
        (folder / rung.name / part.uri).read_bytes() for part in (*playlist.segment_map, *playlist.segments)
    )
    assert manifest.hints
    [hints] = hints_from_bytes((folder / manifest.hints.uri).read_bytes(), [None])
    upscaler = Upscaler(load_model(affordable_model(rung.size, title.info.fps) or "nano-x2"))

    def as_player(frames: Iterator[Frame]) -> Iterator[Callable[[], Frame]]:
        for batch in cut_batches(((0.0, frame) for frame in frames), BATCH_FRAMES, False):
            strength = hints.strength_at(max(0, batch.features.first - round(4 * title.info.fps)))
            for at, frame in enumerate(batch.frames):
                luma = partial(upscaler.upscale_one_of, batch.regions, at, strength)
                yield partial(lambda frame, luma: with_luma(frame, resize_plane(luma(), title.size)), frame, luma)

    key = f"{folder.name}-{manifest.hints.sha256[:8]}"
    return title.known(key) or title.score(key, video, len(video), as_player, SCORED)


@click.command(help=__doc__)
@click.argument("videos", nargs=-1, required=True, type=options.PATH)
@click.option("--cache", required=True, type=options.PATH, help="Encodes and scores are kept here, and used again.")
def main(videos: tuple[Path, ...], cache: Path) -> None:
    rows = {}
    for title in (Title(video, cache) for video in videos):
        ours = [shown(title, rate_bps) for rate_bps in RATES_BPS]
        theirs = Curves(title, LiveX264("x264-live", "h264", False, 1.7), RATES_BPS, SCORED).results.values()
        rows[title.name] = [
            100 - 100 * title.rate_bps(each) / math.exp(log_rate_for(title, theirs, metric, title.mean(each, metric)))
            for each in ours
            for metric in SCORED
        ]
    rows["Median"] = np.median(list(rows.values()), 0).tolist()
    header = ["Title", *(f"{METRICS[metric]}, {rate // 1000}k" for rate in RATES_BPS for metric in SCORED)]
    print_markdown("Bits saved, %", header, ([name, *(f"{each:.0f}" for each in row)] for name, row in rows.items()))


if __name__ == "__main__":
    main()
