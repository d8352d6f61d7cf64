"""Bits that `uprez package --rates` saves on whole, edited titles, as they are shown, against plain encoders."""

import gzip
import math
import statistics
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import islice
from pathlib import Path

import av
import click
import m3u8
import numpy as np

from common import BATCH_FRAMES, print_markdown
from rivals import AV1_AT_CUTS, AV1_ON_GRID, X264, Curves, along, log_rate_for
from title_scores import METRICS, Result, Title
from uprez import PackageSettings, package
from uprez.cli import options
from uprez_content.encode.meter import affordable_model
from uprez_content.media.frame import Frame
from uprez_content.media.scale import resize_plane, with_luma
from uprez_content.networks.catalog import load_model
from uprez_content.title.hints import hints_from_bytes
from uprez_content.title.manifest import MANIFEST_NAME, MASTER_NAME, Manifest, RungInfo
from uprez_content.title.playlists import MEDIA_PLAYLIST_NAME
from uprez_content.upscale.upscaler import Upscaler
from uprez_player.decode.batching import DecodedBatch, cut_batches

RATES_BPS = (60_000, 150_000, 400_000)
LEAST_SIDE_FOR_TOP_RATE = 540
"""A smaller source is itself too compressed to be the truth at the top rate."""

Figures = dict[str, float]


def without_audio(title: Title) -> Path:
    """Audio would be the same bytes on every side, and would only dilute the figures."""
    if not (path := title.folder / "video.mkv").exists():
        with av.open(str(title.info.path)) as source, av.open(str(path), "w") as copy:
            stream = copy.add_stream_from_template(source.streams.video[0])
            for packet in source.demux(video=0):
                if packet.size:
                    packet.stream = stream
                    copy.mux(packet)
    return path


class OurRung:
    def __init__(self, title: Title, folder: Path, manifest: Manifest, rung: RungInfo) -> None:
        self.info = rung
        self._title = title
        playlist = m3u8.loads((path := folder / rung.name / MEDIA_PLAYLIST_NAME).read_text())
        self.video = b"".join(
            (path.parent / part.uri).read_bytes() for part in (*playlist.segment_map, *playlist.segments)
        )
        self._lengths = [round(segment.duration * manifest.fps) for segment in playlist.segments]
        assert manifest.hints
        # As the server sends them. The rivals are not charged for playlists.
        texts = [path, *(folder / name for name in (MASTER_NAME, MANIFEST_NAME, manifest.hints.uri))]
        size_bytes = len(self.video) + sum(len(gzip.compress(text.read_bytes())) for text in texts)
        model = affordable_model((rung.width, rung.height), title.info.fps)
        hints = hints_from_bytes(texts[-1].read_bytes(), [len(self._lengths)] * len(manifest.rungs))
        self._hints = hints[manifest.rungs.index(rung)]
        self._upscaler = Upscaler(load_model(model)) if model else None
        key = f"uprez-{rung.name}-{manifest.hints.sha256[:8]}"
        self.plain = title.known(key) or title.score(key, self.video, size_bytes, title.by_lanczos)
        self.shown = self.plain
        if self._upscaler:
            key += f"-{self._upscaler.model.digest[:8]}"
            self.shown = title.known(key) or title.score(key, self.video, size_bytes, self.as_player)

    def as_player(self, frames: Iterator[Frame]) -> Iterator[Callable[[], Frame]]:
        start = 0
        for length in self._lengths:
            for decoded in cut_batches(((0.0, frame) for frame in islice(frames, length)), BATCH_FRAMES, False):
                strength = self._hints.strength_at(start + decoded.features.first + len(decoded.frames) // 2)
                yield from (partial(self._enhanced, decoded, at, strength) for at in range(len(decoded.frames)))
            start += length

    def _enhanced(self, decoded: DecodedBatch, at: int, strength: int) -> Frame:
        luma = self._upscaler.upscale_one_of(decoded.regions, at, strength) if self._upscaler else decoded.frames[at].y
        return with_luma(decoded.frames[at], resize_plane(luma, self._title.size))


def rates_for(title: Title) -> Sequence[int]:
    return RATES_BPS if min(title.size) >= LEAST_SIDE_FOR_TOP_RATE else RATES_BPS[:-1]


def our_rungs(title: Title, rates_bps: Sequence[int], name: str = "uprez") -> list[OurRung]:
    if not (folder := title.folder / name).exists():
        package(without_audio(title), title.folder, name, PackageSettings(rates=rates_bps, codec="av1"))
    manifest = Manifest.from_bytes((folder / MANIFEST_NAME).read_bytes())
    return [OurRung(title, folder, manifest, rung) for rung in manifest.rungs]


def log_excess(title: Title, ours: Sequence[Result], theirs: Curves, metric: str) -> float:
    """The mean log of our bits over theirs, at the quality of each of our rungs."""
    rates = (log_rate_for(title, theirs.results.values(), metric, title.mean(each, metric)) for each in ours)
    return statistics.fmean(math.log(title.rate_bps(each)) - rate for each, rate in zip(ours, rates, strict=True))


def worst_tenth_db(title: Title, ours: Result, theirs: Curves) -> float:
    """Our lead in the PSNR of the worst tenth of frames, over the encodes that have their best mean PSNR."""
    results = list(theirs.results.values())
    best = sorted(
        (math.log(title.rate_bps(each)), title.mean(each, "worst_psnr"))
        for each in results
        if math.log(title.rate_bps(each)) < 1e-6 + log_rate_for(title, results, "psnr", title.mean(each, "psnr"))
    )
    log_rates, scores = np.array(best).T
    return title.mean(ours, "worst_psnr") - along(log_rates, scores, math.log(title.rate_bps(ours)))


def measure_title(title: Title) -> dict[str, Figures]:
    rungs = our_rungs(title, rates_for(title))
    shown, plain = [rung.shown for rung in rungs], [rung.plain for rung in rungs]
    at_cuts, on_grid, x264 = (Curves(title, rival, rates_for(title)) for rival in (AV1_AT_CUTS, AV1_ON_GRID, X264))

    def saved(excess: Callable[[str], float]) -> Figures:
        return {label: -100 * math.expm1(excess(metric)) for metric, label in METRICS.items()}

    against = partial(log_excess, title)
    return {
        "Bits saved against SVT-AV1 on a 4 s grid, %": saved(partial(against, shown, on_grid)),
        "Against SVT-AV1 with keyframes at the cuts, %": saved(partial(against, shown, at_cuts)),
        "Against x264, %": saved(partial(against, shown, x264)),
        "Share of the cuts, %": saved(lambda metric: against(shown, on_grid, metric) - against(shown, at_cuts, metric)),
        "Share of allocation, sizes and presets, %": saved(partial(against, plain, at_cuts)),
        "Share of enhancement, %": saved(
            lambda metric: against(shown, at_cuts, metric) - against(plain, at_cuts, metric)
        ),
        "Least lead of any rung, dB": {
            "Worst tenth of frames, over SVT-AV1 at the cuts": min(
                worst_tenth_db(title, each, at_cuts) for each in shown
            ),
            **{
                f"{METRICS[metric]}, over Lanczos": min(
                    title.mean(rung.shown, metric) - title.mean(rung.plain, metric) for rung in rungs
                )
                for metric in ("psnr", "xpsnr")
            },
        },
    }


@click.command(help=__doc__)
@click.argument("videos", nargs=-1, required=True, type=options.PATH)
@click.option("--cache", required=True, type=options.PATH, help="Encodes and scores are kept here, and used again.")
def main(videos: tuple[Path, ...], cache: Path) -> None:
    tables = {video.stem: measure_title(Title(video, cache)) for video in videos}
    for heading, first in next(iter(tables.values())).items():
        rows = {name: list(table[heading].values()) for name, table in tables.items()}
        rows["Median"] = np.median(list(rows.values()), 0).tolist()
        places = 2 if "dB" in heading else 1
        print_markdown(
            heading,
            ["Title", *first],
            ([name, *(f"{value:z.{places}f}" for value in row)] for name, row in rows.items()),
        )


if __name__ == "__main__":
    main()
