"""Lessons beside other encodes of them: the words that OCR still reads, and PSNR, against all the bytes.

It needs the programs `tesseract` and `ffmpeg`. Words are the share of those that Tesseract reads in the source, in one
frame every 12 s, that it also reads in what is shown. PSNR is the median of luma, once a second.
"""

import hashlib
import io
import json
import math
import os
import re
import statistics
import subprocess
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from functools import cached_property, partial
from pathlib import Path
from typing import NamedTuple

import av
import click
import cv2
import numpy as np
from av.video.reformatter import VideoReformatter
from matplotlib.figure import Figure

from common import machine, print_markdown
from our_titles import OurRung, packaged
from rivals import encode_runs, log_rate_for
from title_scores import Show, Title, frames_by_tick, lanczos
from uprez.cli import options
from uprez_content.codecs.audio import OPUS
from uprez_content.media.frame import Frame, Plane
from uprez_content.media.probe import probe
from uprez_content.media.reader import constant_rate_frames
from uprez_content.quality.pixel import psnr
from uprez_content.system.atomic import write_bytes

OCR_EVERY_S = 12
NUMBER = re.compile(r"\W?\d[\d.,:]*\W?")
READABLE_SLACK = 0.02
"""Two encodes read alike if their shares of the words differ by no more than this."""
FIXED_RIVALS = {
    "Kolibri's settings": "-vf scale=-2:'min(ih,720)' -c:v libx264 -profile:v baseline -level 3.0 -preset slow -crf 32 "
    "-c:a aac -b:a 32k -ac 1 -f mp4",
    "Kiwix's low": "-vf scale=480:-2 -c:v libvpx-vp9 -b:v 140k -qmin 30 -qmax 40 -g 240 -speed 4 "
    "-c:a libvorbis -b:a 48k -ar 44100 -f webm",
}
PLAIN_AV1, PLAIN_AV1_KEYFRAME_S = "Plain AV1", 10


class Point(NamedTuple):
    maker: str
    setting: str
    kbps: float
    words: float
    psnr: float


def words_in(luma: Plane) -> Counter[str]:
    """With the numbers, however short."""
    done = subprocess.run(
        ["tesseract", "-", "-", "--psm", "11"],
        input=cv2.imencode(".pgm", luma)[1].tobytes(),
        capture_output=True,
        check=True,
        env=os.environ | {"OMP_THREAD_LIMIT": "1"},
    )
    return Counter(word for word in done.stdout.decode().split() if _is_word(word) or NUMBER.fullmatch(word))


def _is_word(text: str) -> bool:
    return len(text) > 2 and text.isalnum()


class Lesson:
    def __init__(self, path: Path, cache: Path) -> None:
        self.info = probe(path)
        self.size = self.info.picture_format.size
        self.folder = cache / path.stem
        self.folder.mkdir(parents=True, exist_ok=True)
        self._seconds = {round((second + 0.5) * self.info.fps): second for second in range(int(self.info.duration_s))}

    @cached_property
    def sources(self) -> dict[int, Plane]:
        return {at: frame.y for at, frame in enumerate(constant_rate_frames(self.info)) if at in self._seconds}

    def words(self, luma: Plane, with_numbers: bool = False) -> Counter[str]:
        if not (path := self.folder / f"words-{hashlib.sha256(luma.tobytes()).hexdigest()[:16]}.json").exists():
            path.write_text(json.dumps(words_in(luma)))
        return Counter({word: n for word, n in json.loads(path.read_text()).items() if with_numbers or _is_word(word)})

    def point(self, maker: str, setting: str, video: bytes, size_bytes: int, show: Show) -> Point:
        if not (path := self.folder / f"score-{hashlib.sha256(video).hexdigest()[:16]}.json").exists():
            psnrs, read, wanted = [], 0, 0
            with av.open(io.BytesIO(video), "r") as container:
                for at, make in enumerate(show(frames_by_tick(container, self.info.fps, self.info.frames))):
                    if at in self._seconds:
                        psnrs.append(psnr(self.sources[at], shown := make().y))
                        if self._seconds[at] % OCR_EVERY_S == OCR_EVERY_S // 2:
                            truth = self.words(self.sources[at])
                            read, wanted = read + (self.words(shown) & truth).total(), wanted + truth.total()
            path.write_text(json.dumps([read / max(1, wanted), statistics.median(psnrs)]))
        return Point(maker, setting, 8 * size_bytes / self.info.duration_s / 1000, *json.loads(path.read_text()))

    def by_lanczos(self, frames: Iterator[Frame]) -> Iterator[Callable[[], Frame]]:
        scaler = VideoReformatter()
        return (partial(lanczos, frame, self.size, scaler) for frame in frames)

    def of_rung(self, maker: str, rung: OurRung) -> Point:
        return self.point(maker, rung.info.name, rung.video, rung.size_bytes, partial(rung.as_player, self.size))

    def of_ffmpeg(self, name: str, flags: str) -> Point:
        if not (path := self.folder / f"rival-{hashlib.sha256(flags.encode()).hexdigest()[:8]}").exists():
            command = ["ffmpeg", "-nostdin", "-v", "error", "-y", "-i", str(self.info.path), "-threads", "1"]
            subprocess.run([*command, *flags.split(), f"{path}.partial"], check=True)
            Path(f"{path}.partial").rename(path)
        return self.point(name, "", video := path.read_bytes(), len(video), self.by_lanczos)

    def of_plain_av1(self, crf: int) -> Point:
        """At full size, with the screen tools, and with the cheapest audio that uprez 0.3 had."""
        if not (path := self.folder / f"av1-crf{crf}.mp4").exists():
            params = f"crf={crf}:keyint={round(PLAIN_AV1_KEYFRAME_S * self.info.fps)}:scm=1:lp=1"
            write_bytes(
                path,
                encode_runs(
                    self.info, "av1", self.size, {"preset": "8", "svtav1-params": params}, [range(self.info.frames)]
                ),
            )
        audio_bytes = 0 if self.info.audio_index is None else round(OPUS.rate_for(0) / 8 * self.info.duration_s)
        video = path.read_bytes()
        return self.point(PLAIN_AV1, f"CRF {crf}", video, len(video) + audio_bytes, self.by_lanczos)


def rival_kbps(points: list[Point], words: float) -> float:
    """The least at which any rival keeps so many words, between its own points if need be."""
    best, curves = math.inf, defaultdict(list)
    for point in sorted(points, key=lambda point: point.kbps):
        curves[point.maker].append(point)
    for curve in curves.values():
        for below, point in zip([curve[0], *curve], curve, strict=False):
            if point.words >= words:
                best = min(
                    best, math.exp(np.interp(words, [below.words, point.words], np.log([below.kbps, point.kbps])))
                )
                break
    return best


def draw(tables: dict[str, list[Point]], path: Path) -> None:
    figure = Figure((4 * len(tables), 6.4), layout="constrained")
    for (name, points), (top, bottom) in zip(
        tables.items(), figure.subplots(2, len(tables), sharex=True, squeeze=False).T, strict=True
    ):
        for maker in dict.fromkeys(point.maker for point in points):
            _, _, kbps, words, psnrs = zip(
                *sorted((each for each in points if each.maker == maker), key=lambda each: each.kbps), strict=True
            )
            top.semilogx(kbps, 100 * np.array(words), "o-", label=maker)
            bottom.semilogx(kbps, psnrs, "o-")
        top.set(title=name, ylabel="Words read, %", ylim=(0, 103))
        bottom.set(xlabel="kbit/s, in all", ylabel="Luma PSNR, dB")
        bottom.set_xticks([15, 30, 60, 120, 240], ["15", "30", "60", "120", "240"])
        bottom.minorticks_off()
    figure.axes[0].legend(loc="lower right")
    figure.savefig(path, dpi=80)


def compare_camera(video: Path, cache: Path, release: Path, rates: str) -> None:
    """The bytes for the same XPSNR and SSIMULACRA2, by the line through the release's rungs."""
    title = Title(video, cache)
    ours, theirs = (
        [rung.scored(title) for rung in packaged(video, cache, f"--rates {rates}", each).rungs]
        for each in (None, release)
    )
    rows = []
    for result in theirs:
        rates_bps = [
            math.exp(log_rate_for(title, ours, metric, title.mean(result, metric)))
            for metric in ("xpsnr", "ssimulacra2")
        ]
        rows.append(
            [f"{title.rate_bps(result) / 1000:.1f}", *(f"{each / title.rate_bps(result):.2f}" for each in rates_bps)]
        )
    print_markdown(f"{video.stem}: our bytes, over the release's", ["Its kbit/s", "XPSNR", "SSIMULACRA2"], rows)


@click.command(help=__doc__)
@click.argument("videos", nargs=-1, type=options.PATH)
@click.option("--cache", required=True, type=options.PATH, help="Encodes and scores are kept here, and used again.")
@click.option("--release", type=options.PATH, help="A checkout of a release, to package each video too.")
@click.option("--release-rates", default="40k,80k", show_default=True)
@click.option("--crfs", default="70,63,50", show_default=True, help="Of plain AV1.")
@click.option("--camera", type=options.PATH, help="A speaker before a fixed camera, to compare with the release.")
@click.option("--chart", type=options.PATH, help="Draw the curves in this picture.")
def main(
    videos: tuple[Path, ...],
    cache: Path,
    release: Path | None,
    release_rates: str,
    crfs: str,
    camera: Path | None,
    chart: Path | None,
) -> None:
    tables = {}
    for video in videos:
        lesson = Lesson(video, cache)
        ours = packaged(video, cache, "--ladder auto")
        points = [lesson.of_rung("uprez" if rung.is_av1 else "uprez, H.264", rung) for rung in ours.rungs]
        rivals = [lesson.of_plain_av1(int(crf)) for crf in crfs.split(",")]
        rivals += [lesson.of_ffmpeg(*rival) for rival in FIXED_RIVALS.items()]
        for rung in packaged(video, cache, f"--rates {release_rates}", release).rungs if release else ():
            rivals.append(lesson.of_rung("The release", rung))
        tables[video.stem] = points + rivals
        share = points[0].kbps / rival_kbps(rivals, points[0].words - READABLE_SLACK)
        print_markdown(
            f"{video.stem}: {f'{share:.2f} of the best rival' if share else 'no rival reads as well'}. Packaged in "
            f"{ours.cpu_s / lesson.info.duration_s:.2f} CPU s a second and {ours.peak_mb:.0f} MB; {machine()}",
            ["", "", "kbit/s", "Words", "PSNR"],
            ([*each[:2], f"{each.kbps:.1f}", f"{each.words:.1%}", f"{each.psnr:.1f}"] for each in tables[video.stem]),
        )
    if camera and release:
        compare_camera(camera, cache, release, "40k,80k")
    if chart:
        draw(tables, chart)


if __name__ == "__main__":
    main()
