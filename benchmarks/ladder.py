"""What AV1 and a measured ladder save: against the default ladder, and against the best plain x264 and SVT-AV1."""

import statistics
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import click
import m3u8

from clips import Clip, Result
from common import BATCH_FRAMES, print_markdown
from plain import PlainEncoder, SizeSearch
from rate_distortion import Curve, Point, bd_rate_of_curves, best_curve, plot_curves
from uprez import PackageSettings, package
from uprez.cli import options
from uprez_content.codecs.families import AV1, H264
from uprez_content.media.frame import Plane
from uprez_content.media.scale import resize_plane
from uprez_content.packaging.enhanced_quality import affordable_model
from uprez_content.sr.catalog import load_model
from uprez_content.sr.regions import DETAIL, find_regions
from uprez_content.sr.upscaler import Upscaler
from uprez_content.title.manifest import MANIFEST_NAME, Manifest, RungInfo
from uprez_content.title.playlists import MEDIA_PLAYLIST_NAME

RATES_BPS = (40_000, 85_000, 185_000, 400_000)
PLAIN_X264 = PlainEncoder(H264, first_crf=36, max_crf=51, crf_per_log_rate=8)
PLAIN_AV1 = PlainEncoder(AV1, first_crf=58, max_crf=70, crf_per_log_rate=15)


@dataclass(frozen=True)
class ScoredRung:
    info: RungInfo
    shown: Result
    unenhanced: Result


def packaged(clip: Clip, name: str, settings: PackageSettings) -> list[ScoredRung]:
    title = clip.folder / name
    if not title.exists():
        package(clip.path, clip.folder, name, settings)
    return [_score(clip, title, rung) for rung in Manifest.from_bytes((title / MANIFEST_NAME).read_bytes()).rungs]


def _score(clip: Clip, title: Path, rung: RungInfo) -> ScoredRung:
    playlist = m3u8.loads((title / rung.name / MEDIA_PLAYLIST_NAME).read_text())
    files = [title / rung.name / part.uri for part in (*playlist.segment_map, *playlist.segments)]
    key = Path(files[-1]).stem  # it holds a hash of the bytes
    unenhanced = clip.score(key, files, clip.by_lanczos)
    name = affordable_model((rung.width, rung.height), clip.info.fps)
    upscaler = Upscaler(load_model(name)) if name else None

    def as_player(lumas: Sequence[Plane], index: int) -> Plane:
        if upscaler is None:
            return resize_plane(lumas[index], clip.size)
        first = index - index % BATCH_FRAMES
        regions = find_regions(lumas[first : first + BATCH_FRAMES], DETAIL)
        return resize_plane(upscaler.upscale_one_of(regions, index - first), clip.size)

    shown = clip.score(f"{key}-{upscaler.model.digest[:12] if upscaler else 'shown'}", files, as_player)
    return ScoredRung(rung, shown, unenhanced)


def _points(results: Sequence[Result], metric: str = "vmaf_neg") -> list[Point]:
    return [(result.rate_bps, getattr(result, metric)) for result in results]


class ClipRun:
    def __init__(self, clip: Clip) -> None:
        self.name = clip.name
        self.h264, self.av1 = (
            packaged(clip, f"default-{codec}", PackageSettings(codec=codec, hints=False)) for codec in ("h264", "av1")
        )
        self._top_bps = round(self.h264[-1].shown.rate_bps)
        self.measured = packaged(clip, "measured", PackageSettings(rates=(*RATES_BPS, self._top_bps), hints=False))
        self.plain_x264, self.plain_av1 = (
            list(SizeSearch(clip, encoder, RATES_BPS).results.values()) for encoder in (PLAIN_X264, PLAIN_AV1)
        )

    def curves(self, metric: str = "vmaf_neg") -> dict[str, Curve]:
        results = {
            "uprez --rates": [rung.shown for rung in self.measured],
            "the same, not enhanced": [rung.unenhanced for rung in self.measured],
            "best plain SVT-AV1": self.plain_av1,
            "best plain x264": self.plain_x264,
        }
        return {name: best_curve(_points(each, metric), RATES_BPS[0], RATES_BPS[-1]) for name, each in results.items()}

    def against_default(self) -> dict[str, float]:
        [at_top] = (r for r in self.measured if r.info.measured and r.info.measured.target_bps == self._top_bps)
        misses = [r.shown.rate_bps / r.info.measured.target_bps - 1 for r in self.measured if r.info.measured]
        ladders = (best_curve(_points([rung.shown for rung in ladder])) for ladder in (self.h264, self.av1))
        return {
            "`--codec av1`, BD-rate %": 100 * bd_rate_of_curves(*ladders),
            "270p H.264, kbit/s": self._top_bps / 1000,
            "`--rates` there, VMAF-NEG": at_top.shown.vmaf_neg - self.h264[-1].shown.vmaf_neg,
            "and dB": at_top.shown.psnr - self.h264[-1].shown.psnr,
            "Highest landing %": 100 * max(misses),
        }

    def against_plain(self) -> dict[str, float]:
        shown, unenhanced, av1, x264 = self.curves().values()
        shown_db, _, av1_db, _ = self.curves("psnr").values()
        pairs = {
            "Against x264": (x264, shown),
            "Against SVT-AV1": (av1, shown),
            "Codec: SVT-AV1 against x264": (x264, av1),
            "Packaging: not enhanced, against SVT-AV1": (av1, unenhanced),
            "Enhancement: against not enhanced": (unenhanced, shown),
            "Against SVT-AV1 in PSNR": (av1_db, shown_db),
        }
        return {name: 100 * bd_rate_of_curves(*pair) for name, pair in pairs.items()}


def _print(title: str, figures: dict[str, dict[str, float]]) -> None:
    columns = list(next(iter(figures.values())))
    median = {column: statistics.median(row[column] for row in figures.values()) for column in columns}
    rows = [
        [name, *(f"{value:.0f}" if "kbit/s" in column else f"{value:+.1f}" for column, value in row.items())]
        for name, row in (figures | {"Median": median}).items()
    ]
    print_markdown(title, ["Clip", *columns], rows)


@click.command(help=__doc__)
@click.argument("clips", nargs=-1, required=True, type=options.PATH)
@click.option("--cache", required=True, type=options.PATH, help="Encodes and scores are kept here, and used again.")
@click.option("--plot", type=options.PATH, help="A picture of every clip's rate-quality curves.")
def main(clips: tuple[Path, ...], cache: Path, plot: Path | None) -> None:
    runs = [ClipRun(Clip(path, cache)) for path in clips]
    _print("Against the default ladder, as shown", {run.name: run.against_default() for run in runs})
    _print("BD-rate % in VMAF-NEG, 40 to 400 kbit/s", {run.name: run.against_plain() for run in runs})
    if plot:
        plot_curves(plot, {run.name: run.curves() for run in runs}, "VMAF-NEG")


if __name__ == "__main__":
    main()
