"""The best that a plain encoder does for a clip: what FFmpeg writes as HLS, at the best size for each rate."""

import math
import shutil
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import av
from av.video.reformatter import Interpolation, VideoReformatter

from clips import Clip, Result
from uprez_content.codecs.encoder import add_video_stream, open_encoder
from uprez_content.codecs.families import AV1, H264, CodecFamily
from uprez_content.media.scale import even_size
from uprez_content.packaging.ladder import measured_preset

SIDES = (108, 144, 180, 216, 270, 360, 432, 540, 720, 1080)
CLOSE_ENOUGH = math.log(1.2)
RATE_BY_SIDE = 1.3
"""At one CRF, the rate grows about as this power of the side. It only steers the search, as does the next."""
VMAF_HEADROOM_PER_LOG_RATE = 0.45


@dataclass(frozen=True)
class PlainEncoder:
    family: CodecFamily
    first_crf: int
    max_crf: int
    crf_per_log_rate: float

    def preset(self, side: int) -> str:
        """The one that a measured rung of this size gets."""
        return measured_preset(self.family, side, "normal")

    def options(self, side: int, crf: int, interval: int) -> dict[str, str]:
        if self.family is AV1:
            return {"preset": self.preset(side), "svtav1-params": f"crf={crf}:keyint={interval}:lp=1"}
        params = f"keyint={interval}:min-keyint={interval}:scenecut=0"
        return {"preset": self.preset(side), "crf": str(crf), "x264-params": params, "threads": "1"}


def encode(clip: Clip, encoder: PlainEncoder, side: int, crf: int) -> Result:
    folder = clip.folder / "plain" / f"{encoder.family.name}-{encoder.preset(side)}-{side}p-crf{crf}"
    if not folder.exists():
        partial = folder.with_suffix(".partial")
        shutil.rmtree(partial, ignore_errors=True)
        partial.mkdir(parents=True)
        _write_hls(clip, encoder, side, crf, partial)
        partial.rename(folder)
    return clip.score(folder.name, [folder / "init.mp4", *sorted(folder.glob("*.m4s"))], clip.by_lanczos)


def _write_hls(clip: Clip, encoder: PlainEncoder, side: int, crf: int, folder: Path) -> None:
    size, scaler = even_size(clip.size, side / min(clip.size)), VideoReformatter()
    muxing = {"hls_segment_type": "fmp4", "hls_time": "600", "hls_playlist_type": "vod"}
    with av.open(str(folder / "index.m3u8"), "w", "hls", container_options=muxing) as container:
        options = encoder.options(side, crf, clip.info.frames)
        stream = add_video_stream(container, encoder.family.name, clip.info.fps)
        open_encoder(encoder.family.name, size, None, clip.info.fps, options, stream=stream)
        container.start_encoding()
        packets = []
        for index, frame in enumerate(clip.frames()):
            picture = scaler.reformat(frame.to_av(), *size, interpolation=Interpolation.LANCZOS, threads=1)
            picture.pts = index
            packets += stream.encode(picture)
        packets += stream.encode(None)
        if encoder.family is H264:  # it writes its settings once, which would weigh too much on so short a clip
            packets[:1] = av.BitStreamFilterContext("filter_units=remove_types=6", stream).filter(packets[0])
            packets[0].stream = stream
        container.mux(packets)


class SizeSearch:
    """At each rate, walks from size to size until both neighbours are worse. `results` holds every encode."""

    def __init__(self, clip: Clip, encoder: PlainEncoder, rates_bps: Sequence[int]) -> None:
        self._clip, self._encoder = clip, encoder
        self.results: dict[tuple[int, int], Result] = {}
        sides = [side for side in SIDES if side < min(clip.size)] + [min(clip.size)]
        best = min(SIDES.index(270), len(sides) - 1)
        for rate_bps in sorted(rates_bps):
            scores: dict[int, float] = {}
            while untried := [at for at in (best, best + 1, best - 1) if 0 <= at < len(sides) and at not in scores]:
                scores[untried[0]] = self._score_at(sides[untried[0]], rate_bps)
                best = max(scores, key=scores.__getitem__)

    def _score_at(self, side: int, rate_bps: int) -> float:
        """From an encode close to the rate, or minus infinity if this size cannot come down to it."""
        for _ in range(3):
            crf = self._guess_crf(side, rate_bps)
            result = self.results[side, crf] = encode(self._clip, self._encoder, side, crf)
            excess = math.log(result.rate_bps / rate_bps)
            if abs(excess) < CLOSE_ENOUGH:
                break
        if excess > CLOSE_ENOUGH and crf == self._encoder.max_crf:
            return -math.inf
        return result.vmaf_neg - excess * VMAF_HEADROOM_PER_LOG_RATE * min(40, 100 - result.vmaf_neg)

    def _guess_crf(self, side: int, rate_bps: int) -> int:
        if not self.results:
            return self._encoder.first_crf

        def distance(key: tuple[int, int]) -> float:
            return abs(math.log(key[0] / side)) + abs(math.log(self.results[key].rate_bps / rate_bps))

        near_side, near_crf = near = min(self.results, key=distance)
        excess = math.log(self.results[near].rate_bps * (side / near_side) ** RATE_BY_SIDE / rate_bps)
        return min(self._encoder.max_crf, max(10, round(near_crf + excess * self._encoder.crf_per_log_rate)))
