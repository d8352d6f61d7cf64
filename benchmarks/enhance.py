"""How long `uprez enhance` takes from 270p to 1080p, and how many cores it keeps busy, beside ffmpeg's Lanczos.

Each clip is first reduced to 270p. Both commands are timed whole, start-up included, with the same encoder settings.
"""

import argparse
import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from common import machine, print_markdown
from uprez_content.codecs.table import CODECS, EFFORTS
from uprez_content.enhance.settings import EnhanceSettings

FFMPEG = ["ffmpeg", "-nostdin", "-v", "error", "-y"]


def timed(*command: object) -> tuple[float, float]:
    """Seconds by the clock, and the cores that were busy on average."""
    before, started_s = os.times(), time.perf_counter()
    subprocess.run(list(map(str, command)), check=True, capture_output=True)
    after, wall_s = os.times(), time.perf_counter() - started_s
    return wall_s, (
        after.children_user + after.children_system - before.children_user - before.children_system
    ) / wall_s


def compare(small: Path, effort: str, runs: int) -> list[str]:
    encoding, output = EnhanceSettings(effort=effort).encoding, small.with_name("large.mp4")
    options = [word for name, value in encoding.options.items() for word in (f"-{name}", value)]
    lanczos = [
        *FFMPEG,
        "-i",
        small,
        "-vf",
        "scale=-2:1080:flags=lanczos",
        "-c:v",
        CODECS[encoding.codec].encoder,
        *options,
    ]
    uprez = [sys.executable, "-m", "uprez", "enhance", small, "--size", "1080p", "--effort", effort, "--force"]
    pairs = [(*timed(*lanczos, "-c:a", "copy", output), *timed(*uprez, "-o", output)) for _ in range(runs)]
    lanczos_s, _, uprez_s, cores = map(statistics.median, zip(*pairs, strict=True))
    return [f"{lanczos_s:.1f} s", f"{uprez_s:.1f} s", f"{uprez_s / lanczos_s:.2f}x", f"{cores:.2f}"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("clips", nargs="+", type=Path)
    parser.add_argument("--seconds", type=float, default=10, help="how much of each clip")
    parser.add_argument("--effort", nargs="+", choices=EFFORTS, default=["fast", "normal"])
    parser.add_argument("--runs", type=int, default=1, help="the median of this many")
    arguments = parser.parse_args()
    rows = []
    with tempfile.TemporaryDirectory() as scratch:
        small = Path(scratch, "small.mp4")
        for clip in arguments.clips:
            timed(*FFMPEG, "-i", clip, "-t", arguments.seconds, "-vf", "scale=-2:270", "-pix_fmt", "yuv420p", small)
            rows += [[clip.stem, effort, *compare(small, effort, arguments.runs)] for effort in arguments.effort]
    header = ["Clip", "Effort", "ffmpeg, Lanczos", "uprez", "Ratio", "Cores busy"]
    print_markdown(f"270p to 1080p H.264 on {machine()}, {os.cpu_count()} cores", header, rows)


if __name__ == "__main__":
    main()
