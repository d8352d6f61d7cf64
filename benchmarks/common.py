"""What the benchmarks share: excerpts of a clip as a viewer gets them, and how results are printed."""

import json
import os
import platform
import re
import subprocess
import sys
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from itertools import islice
from pathlib import Path

from uprez_content.codecs.h264 import x264_options
from uprez_content.codecs.round_trip import round_trip
from uprez_content.encode.ladder import plan_ladder
from uprez_content.media.frame import Frame
from uprez_content.media.probe import VideoInfo, probe
from uprez_content.media.reader import constant_rate_frames
from uprez_content.media.scale import resize, shrink
from uprez_content.quality.lpips import lpips
from uprez_content.quality.pixel import psnr
from uprez_content.quality.vmaf import SpotVmaf

BATCH_FRAMES = 10
JUDGED = 5
"""The frame of each sampled batch that is scored."""
SEGMENT_S = 4


@dataclass(frozen=True)
class Excerpt:
    """A clip's first frames, and the source around the judged frame of evenly spread batches."""

    info: VideoInfo
    frames: int
    starts: list[int]
    sources: list[list[Frame]]

    @classmethod
    def of(cls, path: Path, batches: int, seconds: float | None = None, most_fps: int = 60) -> "Excerpt":
        info = probe(path)
        info = replace(info, fps=min(info.fps, Fraction(most_fps)))
        frames = min(info.frames, round((seconds or info.duration_s) * info.fps))
        count = frames // BATCH_FRAMES
        starts = sorted({BATCH_FRAMES * int((at + 0.5) * count / batches) for at in range(batches)})
        wanted = {start + JUDGED + step for start in starts for step in (-1, 0, 1)}
        kept = [frame for index, frame in enumerate(islice(constant_rate_frames(info), frames)) if index in wanted]
        return cls(info, frames, starts, [kept[at : at + 3] for at in range(0, len(kept), 3)])

    def shrunk(self, side: int) -> Iterator[Frame]:
        [plan] = plan_ladder(self.info.picture_format.size, self.info.fps, [side])
        return (shrink(frame, plan.size) for frame in islice(constant_rate_frames(self.info), self.frames))

    def encode(self, frames: Iterable[Frame], crf: float) -> tuple[list[list[Frame]], float]:
        """The sampled batches after the packager's encoder, with no cap, and the bits a second of the whole."""
        options = x264_options(crf, round(SEGMENT_S * self.info.fps), None)
        batches: dict[int, list[Frame]] = {start: [] for start in self.starts}
        total_bytes = 0
        for index, (frame, size_bytes) in enumerate(round_trip(frames, self.info.fps, options)):
            total_bytes += size_bytes
            batches.get(index - index % BATCH_FRAMES, []).append(frame)
        return list(batches.values()), float(8 * total_bytes * self.info.fps / self.frames)

    def score(self, pictures: dict[str, list[Frame]]) -> dict[str, dict[str, float]]:
        """For each method's judged frames, the mean PSNR, VMAF-NEG and LPIPS at the source's size."""
        totals = {name: {"psnr": 0.0, "vmaf_neg": 0.0, "lpips": 0.0} for name in pictures}
        vmaf = SpotVmaf()
        for at, (before, source, after) in enumerate(self.sources):
            shown = [resize(frames[at], source.size) for frames in pictures.values()]
            distances = [
                d
                for k in range(0, len(shown), 6)
                for d in lpips(source.to_rgb(), *(s.to_rgb() for s in shown[k : k + 6]))
            ]
            for total, picture, distance in zip(totals.values(), shown, distances, strict=True):
                total["psnr"] += psnr(source.y, picture.y)
                total["lpips"] += distance
                vmaf.push(before.y, source.y, after.y, picture.y)
        for total, scores in zip(list(totals.values()) * len(self.sources), vmaf.finish(), strict=True):
            total["vmaf_neg"] += scores.vmaf_neg
        return {
            name: {key: value / len(self.sources) for key, value in total.items()} for name, total in totals.items()
        }


def print_markdown(title: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    lines = [header, ["---"] * len(header), *rows]
    print(f"\n{title}\n\n" + "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines), flush=True)


def release_environment(checkout: Path | None) -> dict[str, str]:
    """In which Python imports uprez from that checkout, if there is one."""
    folders = [str(checkout.absolute() / part) for part in ("", "content", "server", "player")] if checkout else []
    own = {"PYTHONPATH": os.pathsep.join(folders), "PYTHONSAFEPATH": "1"} if checkout else {}
    return {"SDL_AUDIODRIVER": "dummy"} | os.environ | own


def run_uprez(*arguments: object, release: Path | None = None) -> tuple[float, float]:
    """The command's peak memory in MB, and its CPU seconds."""
    # A child's peak starts at its parent's size, so a small process of its own starts the command and reports.
    report = "import json,resource,subprocess,sys; subprocess.run(sys.argv[1:],check=True,stdout=subprocess.DEVNULL); "
    report += "u=resource.getrusage(resource.RUSAGE_CHILDREN); print(json.dumps([u.ru_maxrss, u.ru_utime+u.ru_stime]))"
    command = [sys.executable, "-c", report, sys.executable, "-m", "uprez", *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, check=True, env=release_environment(release))
    peak, cpu_s = json.loads(done.stdout)
    return peak / (1 << 20 if sys.platform == "darwin" else 1 << 10), cpu_s


def machine() -> str:
    cpuinfo = Path("/proc/cpuinfo")
    model = re.search(r"model name\s*: (.*)", cpuinfo.read_text()) if cpuinfo.exists() else None
    return model[1] if model else platform.processor()
