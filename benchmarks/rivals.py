"""The best that a plain encoder does for a title, as HLS: each metric gets its best size at each rate."""

import io
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import islice

import av
import numpy as np
from av.video.reformatter import VideoReformatter

from rate_distortion import upper_hull
from title_scores import METRICS, Result, Title, lanczos
from uprez_content.codecs.encoder import add_video_stream, open_encoder
from uprez_content.codecs.h264 import without_sei
from uprez_content.media.frame import Size
from uprez_content.media.probe import VideoInfo
from uprez_content.media.reader import constant_rate_frames
from uprez_content.media.scale import even_size
from uprez_content.system.atomic import write_bytes

SIDES = (108, 144, 180, 216, 270, 360, 432, 540, 720, 1080)
GRID_S, LONGEST_S = 4, 10
CLOSE_ENOUGH = math.log(1.3)
RATE_BY_SIDE = 1.3
"""At one CRF, the rate grows about as this power of the side. It only steers the search, as do the next two tables."""
LOG_RATES = {
    "av1": {10: 2.5, 36: 1.02, 54: 0, 58: -0.33, 61: -0.68, 63: -1.19, 70: -1.7},
    "h264": {10: 2.7, 32: 0, 51: -1.8},
}
SLOPES = {"vmaf_neg": 0.5, "psnr": 3.0, "xpsnr": 2.6, "ssimulacra2": 0.25}
"""Of each metric's `straightened` score, against the log of the rate."""
MUXING = {"movflags": "frag_keyframe+empty_moov+default_base_moof+skip_trailer", "fflags": "bitexact"}


@dataclass(frozen=True)
class Rival:
    name: str
    codec: str
    at_cuts: bool
    usual_excess: float
    """About how many times our bits it needs. Its encodes are made near there, so that little is interpolated."""

    def options(self, side: int, crf: float, interval: int) -> dict[str, str]:
        if self.codec == "av1":
            return {"preset": "5" if side <= 432 else "6", "svtav1-params": f"crf={crf:g}:keyint={interval}:lp=1"}
        params = f"keyint={interval}:min-keyint={interval}:scenecut=0"
        return {"preset": "slow", "crf": str(crf), "x264-params": params, "threads": "1"}

    def runs(self, title: Title) -> list[range]:
        """The frames that each encoder takes. As in Av1an, each shot has its own, and a long one is split evenly."""
        if not self.at_cuts:
            return [range(title.info.frames)]
        counts = (math.ceil(len(shot) / round(LONGEST_S * title.info.fps)) for shot in title.shots)
        parts = (part for shot, count in zip(title.shots, counts, strict=True) for part in np.array_split(shot, count))
        return [range(part[0], part[-1] + 1) for part in parts]


AV1_AT_CUTS = Rival("cuts", "av1", at_cuts=True, usual_excess=1.12)
X264 = Rival("x264", "h264", at_cuts=False, usual_excess=2.1)


def encode(title: Title, rival: Rival, side: int, crf: float) -> bytes:
    size = even_size(title.size, side / min(title.size))
    options = rival.options(side, crf, round((LONGEST_S if rival.at_cuts else GRID_S) * title.info.fps))
    return encode_runs(title.info, rival.codec, size, options, rival.runs(title))


def encode_runs(info: VideoInfo, codec: str, size: Size, options: dict[str, str], runs: Sequence[range]) -> bytes:
    """As fragmented MP4, with a fragment for each keyframe. Each run of frames has an encoder of its own."""
    fps, frames, scaler, output = info.fps, constant_rate_frames(info), VideoReformatter(), io.BytesIO()
    with av.open(output, "w", "mp4", container_options=dict(MUXING)) as container:
        stream = add_video_stream(container, codec, fps)
        encoder = open_encoder(codec, size, None, fps, options, stream=stream)
        for run in runs:
            encoder = open_encoder(codec, size, None, fps, options) if run.start else encoder
            packets = []
            for index, frame in enumerate(islice(frames, len(run)), run.start):
                picture = lanczos(frame, size, scaler).to_av()
                picture.pts = index
                packets += encoder.encode(picture)
            for packet in [*packets, *encoder.encode(None)]:
                copy = av.Packet(without_sei(bytes(packet)) if codec == "h264" else bytes(packet))
                copy.pts, copy.dts, copy.is_keyframe = packet.pts, packet.dts, packet.is_keyframe
                copy.stream, copy.time_base, copy.duration = stream, 1 / fps, 1
                container.mux(copy)
    return output.getvalue()


def straightened(metric: str, score: float) -> float:
    """On this scale a score is nearly a line in the log of the rate, so that interpolation favours nobody."""
    return -math.log(102 - score) if metric in ("vmaf_neg", "ssimulacra2") else score


class Curves:
    """At each rate, walks from size to size until both neighbours of each metric's best size are worse."""

    def __init__(
        self, title: Title, rival: Rival, rates_bps: Sequence[int], metrics: Sequence[str] = (*METRICS,)
    ) -> None:
        self._metrics = metrics
        self._title = title
        self._rival = rival
        self.results: dict[tuple[int, int], Result] = {}
        sides = [side for side in SIDES if 1.1 * side < min(title.size)] + [min(title.size)]
        start = min(SIDES.index(360), len(sides) - 1)
        for rate_bps in sorted(rates_bps):
            scores: dict[int, dict[str, float]] = {}
            best = {start}
            while untried := [
                at for each in best for at in (each, each + 1, each - 1) if at in range(len(sides)) and at not in scores
            ]:
                scores[untried[0]] = self._scores_at(sides[untried[0]], rate_bps * rival.usual_excess)
                best = {max(scores, key=lambda at: scores[at][metric]) for metric in metrics}
            start = min(max(best) + 1, len(sides) - 1)

    def result(self, side: int, crf: int) -> Result:
        key = f"{self._rival.name}-{side}p-crf{crf}"
        if known := self._title.known(key):
            return known
        if not (path := self._title.folder / f"{key}.mp4").exists():
            write_bytes(path, encode(self._title, self._rival, side, crf))
        video = path.read_bytes()
        return self._title.score(key, video, len(video), self._title.by_lanczos, self._metrics)

    def _scores_at(self, side: int, rate_bps: float) -> dict[str, float]:
        """From an encode close to the rate, or minus infinity if this size cannot come down to it."""
        for _ in range(3):
            crf = self._guess_crf(side, rate_bps)
            result = self.results[side, crf] = self.result(side, crf)
            excess = math.log(self._title.rate_bps(result) / rate_bps)
            if abs(excess) < CLOSE_ENOUGH:
                break
        penalty = math.inf if excess > CLOSE_ENOUGH else excess
        return {
            name: straightened(name, self._title.mean(result, name)) - SLOPES[name] * penalty for name in self._metrics
        }

    def _guess_crf(self, side: int, rate_bps: float) -> int:
        crfs, log_rates = (np.array(column) for column in zip(*LOG_RATES[self._rival.codec].items(), strict=True))
        if not self.results:
            return round(float(np.interp(0.5, -log_rates, crfs)))

        def excess(key: tuple[int, int]) -> float:
            return math.log(self._title.rate_bps(self.results[key]) * (side / key[0]) ** RATE_BY_SIDE / rate_bps)

        near = min(self.results, key=lambda key: abs(excess(key)) + abs(math.log(key[0] / side)))
        return round(float(np.interp(excess(near) - np.interp(near[1], crfs, log_rates), -log_rates, crfs)))


def log_rate_for(title: Title, results: Iterable[Result], metric: str, score: float) -> float:
    """Of the best of these encodes, at that score. Past its ends, the hull goes on at the slope of its last third."""
    hull = np.array(
        upper_hull((title.rate_bps(each), straightened(metric, title.mean(each, metric))) for each in results)
    )
    return along(hull[:, 1], hull[:, 0], straightened(metric, score))


def along(xs: np.ndarray, ys: np.ndarray, x: float) -> float:
    end = float(np.clip(x, xs[0], xs[-1]))
    inner = end + math.copysign((xs[-1] - xs[0]) / 3, end - x)
    at_end, at_inner = np.interp([end, inner], xs, ys)
    return float(at_end + (x - end) * (at_end - at_inner) / (end - inner))
