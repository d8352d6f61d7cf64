"""What the text models gain on lessons, which words they mend and spoil, and what they cost.

Each of TITLES was packaged from the video of its name in SOURCES, by `uprez package --ladder auto`, with `--tune` for
that column. Its lowest rung is scored. It needs the program `tesseract`.
"""

import io
import math
import statistics
import time
from collections import Counter
from collections.abc import Callable, Iterator
from functools import cached_property, partial
from itertools import islice
from pathlib import Path

import av
import click

from common import machine, print_markdown
from lessons import OCR_EVERY_S, Lesson
from our_titles import OurRung
from title_scores import frames_by_tick
from uprez import Settings
from uprez.cli import options
from uprez_content.codecs.families import AV1
from uprez_content.codecs.h264 import x264_options
from uprez_content.codecs.round_trip import decode_packets, round_trip
from uprez_content.codecs.tuning import SCREEN
from uprez_content.encode.ladder import plan_ladder
from uprez_content.encode.rung_encoder import VideoCoding
from uprez_content.encode.stills import THIN, held_frames
from uprez_content.media.frame import Frame, Plane
from uprez_content.media.reader import constant_rate_frames
from uprez_content.media.scale import resize_plane, shrink
from uprez_content.networks.catalog import load_model
from uprez_content.networks.file import Model
from uprez_content.quality.pixel import psnr
from uprez_content.title.manifest import MANIFEST_NAME, Manifest
from uprez_content.title.rung import rung_frames
from uprez_content.upscale.incremental import IncrementalUpscaler
from uprez_content.upscale.text import looks_like_text
from uprez_content.upscale.upscaler import Upscaler

SCORED_EVERY_S = 3
SMALL_SIDE, SMALL_KEYFRAME_S = 360, 4
SLOPE_S, SLOPE_CRFS = 30, (63, 59)
TIMED_WHOLE_FRAMES = 5

Enhance = Callable[[int, Plane], Plane]


class TextLesson:
    def __init__(self, title: Path, source: Path, cache: Path) -> None:
        self.lesson = Lesson(source, cache)
        self.info = self.lesson.info
        self.title = title
        self.manifest = Manifest.from_bytes((title / MANIFEST_NAME).read_bytes())
        self.rung = OurRung(title, self.manifest, min(self.manifest.rungs, key=lambda rung: rung.average_bps))
        self.ticks = {self._tick(second) for second in range(0, int(self.info.duration_s), SCORED_EVERY_S)}

    def _tick(self, second: int) -> int:
        return round((second + 0.5) * self.info.fps)

    def _scored(self, frames: Iterator[Frame]) -> dict[int, Plane]:
        return {at: frame.y for at, frame in enumerate(frames) if at in self.ticks}

    @cached_property
    def lowest(self) -> dict[int, Plane]:
        with av.open(io.BytesIO(self.rung.video), "r") as container:
            return self._scored(frames_by_tick(container, self.info.fps, self.info.frames))

    @cached_property
    def small(self) -> dict[int, Plane]:
        """As `--ladder 360` codes it."""
        [plan] = plan_ladder(self.lesson.size, self.info.fps, [SMALL_SIDE])
        coding = x264_options(plan.crf, round(SMALL_KEYFRAME_S * self.info.fps), plan.cap_bps)
        shrunk = (shrink(frame, plan.size) for frame in constant_rate_frames(self.info))
        return self._scored(frame for frame, _ in round_trip(shrunk, self.info.fps, coding))

    def shown(self, lumas: dict[int, Plane], enhance: Enhance) -> dict[int, Plane]:
        return {at: resize_plane(enhance(at, luma), self.lesson.size) for at, luma in lumas.items()}

    def psnr(self, shown: dict[int, Plane]) -> float:
        return statistics.fmean(psnr(self.lesson.sources[at], luma) for at, luma in shown.items())

    def mended_and_spoilt(self, before: dict[int, Plane], after: dict[int, Plane]) -> tuple[int, int]:
        mended = spoilt = Counter[str]()
        for at in map(self._tick, range(OCR_EVERY_S // 2, int(self.info.duration_s), OCR_EVERY_S)):
            truth = self.lesson.words(self.lesson.sources[at], with_numbers=True)
            was, now = (self.lesson.words(each[at], with_numbers=True) & truth for each in (before, after))
            mended, spoilt = mended + (now - was), spoilt + (was - now)
        return mended.total(), spoilt.total()

    def db_per_log_rate(self) -> float:
        """What more bits would buy, from the lesson's start at the lowest rung's CRF and at a finer one."""
        frames = round(SLOPE_S * self.info.fps)
        held = list(held_frames(islice(constant_rate_frames(self.info), frames), 0, self.info.fps, THIN))
        content = SCREEN._replace(sparse=True)
        coding = VideoCoding(AV1, "7", self.lesson.size, self.info.picture_format, self.info.fps, frames, content)
        points = []
        for crf in SLOPE_CRFS:
            encoder = coding.open(crf)
            packets = [packet for each in held for packet in encoder.encode(*each[1:])] + list(encoder.flush())
            encoder.close()
            decoded = zip(held, decode_packets((packet.data for packet in packets), AV1.name), strict=True)
            shown = {
                at: frame.y for each, (frame, _) in decoded for at in self.ticks if 0 <= at - each.tick < each.ticks
            }
            points.append((math.log(sum(len(packet.data) for packet in packets)), self.psnr(shown)))
        return (points[1][1] - points[0][1]) / (points[1][0] - points[0][0])

    def cores(self, upscaler: Upscaler) -> tuple[float, float]:
        """For every frame of the rung: where it changed, and whole."""
        incremental = IncrementalUpscaler(upscaler)
        spent_s: list[float] = []
        whole_s: list[float] = []
        for frame in rung_frames(self.title / self.rung.info.name):
            spent_s.append(_cpu_s(partial(incremental.upscale, frame.y)))
            if len(whole_s) < TIMED_WHOLE_FRAMES:
                whole_s.append(_cpu_s(partial(upscaler.upscale, frame.y)))
        return sum(spent_s) / self.info.duration_s, statistics.median(whole_s) * len(spent_s) / self.info.duration_s


def _cpu_s(work: Callable[[], object]) -> float:
    started_s = time.thread_time()
    work()
    return time.thread_time() - started_s


def _by(model: Model) -> Enhance:
    upscaler = Upscaler(model)
    return lambda at, luma: upscaler.upscale(luma)


def lowest_row(each: TextLesson) -> list[str]:
    plain, text = each.lowest, each.shown(each.lowest, _by(load_model("text")))
    gain_db = each.psnr(text) - each.psnr(plain)
    row = [f"{each.psnr(plain):.2f}", f"{gain_db:+.2f}", f"{-math.expm1(-gain_db / each.db_per_log_rate()):.0%}"]
    row.append("{}, {}".format(*each.mended_and_spoilt(plain, text)))
    if entry := next((entry for entry in each.manifest.models if entry.replaces == "text"), None):
        tuned = each.shown(plain, _by(Model.load(each.title / entry.file.uri)))
        row += [f"{each.psnr(tuned) - each.psnr(plain):+.2f}", "{}, {}".format(*each.mended_and_spoilt(plain, tuned))]
    return [*row, "", ""][:6]


def small_row(each: TextLesson) -> list[str]:
    plain = each.shown(each.small, lambda at, luma: luma)
    general, text = (each.shown(each.small, _by(load_model(name))) for name in ("medium-x2", "text-x2"))
    gains = (f"{each.psnr(shown) - each.psnr(plain):+.2f}" for shown in (general, text))
    return [f"{each.psnr(plain):.2f}", *gains, "{}, {}".format(*each.mended_and_spoilt(plain, text))]


def cost_row(each: TextLesson) -> list[str]:
    changed, whole = each.cores(Upscaler(load_model("text")))
    return [f"{changed:.2f}", f"{whole:.2f}", f"{changed / whole:.0%}"]


def check_row(each: TextLesson) -> list[str]:
    """For ordinary video without hints: what it costs to look for text, beside playing with a light model."""
    upscaler, frames = Upscaler(load_model("small")), list[Frame]()
    played_s = _cpu_s(lambda: frames.extend(rung_frames(each.title / each.rung.info.name)))
    played_s += _cpu_s(lambda: [upscaler.upscale(frame.y).shape for frame in frames])
    check_s = _cpu_s(lambda: [looks_like_text(frame.y) for frame in frames[:: Settings().batch_frames]])
    return [f"{check_s / played_s:.1%}"]


TABLES = {
    "lowest": (lowest_row, ["PSNR", "text", "Bytes saved", "Mended, spoilt", "Tuned", "Mended, spoilt"]),
    "small": (small_row, ["Bicubic", "medium-x2", "text-x2", "Mended, spoilt"]),
    "cost": (cost_row, ["Cores", "For whole frames", "Share"]),
    "check": (check_row, ["Share of playing"]),
}


@click.command(help=__doc__)
@click.argument("sources", type=options.PATH)
@click.argument("titles", nargs=-1, required=True, type=options.PATH)
@click.option("--cache", required=True, type=options.PATH, help="What OCR has read is kept here.")
@click.option("--table", "tables", multiple=True, type=click.Choice(list(TABLES)), help="By default, all.")
def main(sources: Path, titles: tuple[Path, ...], cache: Path, tables: tuple[str, ...]) -> None:
    rows: dict[str, list[list[str]]] = {name: [] for name in tables or TABLES}
    for title in titles:
        if (source := next(sources.glob(f"{title.name}.*"), None)) is None:
            raise click.ClickException(f"{sources} has no video named {title.name}")
        lesson = TextLesson(title, source, cache)
        for name, own in rows.items():
            own.append([title.name, *TABLES[name][0](lesson)])
    for name, own in rows.items():
        print_markdown(f"{name}; {machine()}", ["Lesson", *TABLES[name][1]], own)


if __name__ == "__main__":
    main()
