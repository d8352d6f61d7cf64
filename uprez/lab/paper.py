"""Section 5 of Oishi and Gotoh (2022), run again on the user's footage, with their figures beside ours.

Sessions are simulated on their CPU and an unlimited link, and judged at four times the rung's size.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from uprez.lab.qoe import describe_run
from uprez.lab.reference import NATIVE, identity
from uprez.lab.simulate import simulate
from uprez.lab.table import QualityTable
from uprez_content.media.probe import probe
from uprez_content.packaging.packager import PackageSettings, package
from uprez_content.system.errors import InputError
from uprez_content.system.progress import Progress, silent
from uprez_content.title.manifest import MANIFEST_NAME
from uprez_player.settings import PAPER, Settings
from uprez_server.link.trace import constant

RUNGS = (144, 180, 270)
METHODS = ("corners", "sequential", "off")
METRICS = ("psnr", "ssim", "lpips")
FPS, FRAME_RATES = 24, (24, 30, 60)
SEGMENT_S, SEGMENT_LENGTHS_S = 20, (10, 20, 30, 40, 50)
BATCH_SIZES = (5, 10, 20, 30, 40, 50)
CRF = 23  # x264's default; the paper does not say
GIGABIT = 1e9

Row = dict[str, Any]


@dataclass(frozen=True)
class _Experiment:
    library: Path
    every: int
    progress: Progress

    def run(
        self, video: Path, rung: int, settings: Sequence[Settings], fps: int = FPS, segment_s: int = SEGMENT_S
    ) -> list[Row]:
        name = f"{identity(video)[:12]}-{rung}p{fps}-{segment_s}s"
        if not (self.library / name / MANIFEST_NAME).exists():
            package(
                video, self.library, name, PackageSettings([rung], segment_s, CRF, hints=False, fps=fps), self.progress
            )
        table = QualityTable(video, METRICS, NATIVE, self.every * fps // FPS)
        logs = simulate(self.library / name, [constant(GIGABIT)], settings, table, self.progress)
        common = {"video": video.name, "rung": rung, "fps": fps, "segment_s": segment_s}
        wanted = ("schedule", *METRICS, "frames_enhanced", "frames_shown", "treatment_changes")
        return [
            common | {"batch": each.batch_frames} | {key: run[key] for key in wanted}
            for each, run in zip(settings, map(describe_run, logs), strict=True)
        ]


def reproduce(videos: Sequence[Path], library: Path, every: int, progress: Progress = silent) -> dict[str, list[Row]]:
    """Tables 4 and 6 use every video; Table 5 the one with the highest frame rate; Figures 10 to 12 the first."""
    infos = [probe(video) for video in videos]
    for info in infos:
        if info.duration_s < 1.5 * SEGMENT_S:
            raise InputError(
                f"{info.path} is too short: Oishi and Gotoh's method enhances nothing in the first {SEGMENT_S} s"
            )
    experiment, methods = _Experiment(library, every, progress), [replace(PAPER, schedule=method) for method in METHODS]
    fastest = max(infos, key=lambda info: info.fps)
    rates = [fps for fps in FRAME_RATES if fps <= max(FPS, round(fastest.fps))]
    lengths = [length for length in SEGMENT_LENGTHS_S if length <= max(SEGMENT_S, infos[0].duration_s / 2)]
    return {
        "rungs": [row for video in videos for rung in RUNGS for row in experiment.run(video, rung, methods)],
        "frame_rates": [row for fps in rates for row in experiment.run(fastest.path, RUNGS[0], methods, fps=fps)],
        "batch_sizes": experiment.run(videos[0], RUNGS[0], [replace(PAPER, batch_frames=size) for size in BATCH_SIZES]),
        "segment_lengths": [row for s in lengths for row in experiment.run(videos[0], RUNGS[0], [PAPER], segment_s=s)],
    }
