"""Real sessions at 270p on one thread: auto beside the paper's player, and a model that is far too slow."""

import tempfile
from dataclasses import replace
from pathlib import Path

import click
import cv2
import numpy as np

from common import machine, print_markdown, run_uprez
from uprez import PackageSettings, QualityTable, Server, package, read_log
from uprez.cli import options
from uprez.lab.qoe import mean_quality
from uprez.lab.rebuild import Rebuilder
from uprez.lab.reference import Reference
from uprez_content.media.scale import resize_plane
from uprez_content.networks.catalog import load_model
from uprez_content.networks.file import Model
from uprez_content.networks.sr_architecture import FSRCNN
from uprez_content.upscale.cost import measure_cost
from uprez_content.upscale.upscaler import Upscaler
from uprez_player.log.file import Log

RUNG = 270
SESSIONS = {
    "auto": ["--headless"],
    "window": [],
    "slow": ["--headless", "--model", "SLOW"],
    "corners": ["--headless", "--schedule", "corners", "--model", "fsrcnn"],
    "battery": ["--headless", "--cpu", "0.2"],
}


def write_slow_model(path: Path) -> float:
    """A wider and deeper FSRCNN that really burns the time, and adds nothing. Returns how much slower it is."""
    shape = replace(FSRCNN, shrink=64, depth=11)
    model = Model("slow", shape, {name: np.zeros(size, dtype) for name, (dtype, size) in shape.array_shapes().items()})
    path.write_bytes(model.to_bytes())
    slow, usual = (measure_cost(Upscaler(each), (480, 270), 2).network_s for each in (model, load_model("fsrcnn")))
    return slow / usual


def share_after_first_second(log: Log) -> float:
    later = [(s, b) for s in log.segments for b in s.batches if s.start_s + (b.first + b.frames) / s.fps > 1]
    return sum(segment.enhanced_frames(batch) for segment, batch in later) / sum(batch.frames for _, batch in later)


def flicker(log: Log, clip: Path, title: Path) -> float:
    """Over the whole session: the mean square of (change shown - change in the source), as a multiple of bicubic's."""
    rebuilder, source = Rebuilder(log, title), Reference(clip, log.header)
    totals, before = np.zeros(2), None
    for segment in log.segments:
        for number, pictures in rebuilder.shown(segment, rebuilder.decode(segment)):
            wanted = source.frame(segment, number)
            errors = [cv2.subtract(resize_plane(p.y, wanted.size), wanted.y, dtype=cv2.CV_16S) for p in pictures or ()]
            if errors and before:
                totals += [cv2.norm(a, b, cv2.NORM_L2SQR) for a, b in zip(errors, before, strict=True)]
            before = errors
    return float(totals[0] / totals[1])


@click.command(help=__doc__)
@click.argument("clip", type=options.PATH)
@click.option("--session", "names", multiple=True, type=click.Choice(list(SESSIONS)), default=list(SESSIONS))
@click.option("--every", default=61, help="Score one frame in this many; 0 skips quality.")
@click.option("--title", type=options.PATH, help="The clip, already packaged.")
def main(clip: Path, names: tuple[str, ...], every: int, title: Path | None) -> None:
    rows, logs = [], {}
    with tempfile.TemporaryDirectory() as scratch, Server(title.parent if title else Path(scratch)) as server:
        slow = Path(scratch, "slow.uprez")
        print(f"{machine()}; the slow model costs {write_slow_model(slow):.1f} times FSRCNN")
        title = title or package(clip, Path(scratch), "title", PackageSettings([RUNG], fps=30))
        for name in names:
            arguments = [word.replace("SLOW", str(slow)) for word in SESSIONS[name]]
            url, path = server.title_url(title.name), Path(scratch, "log.jsonl")
            peak_mb, cpu_s = run_uprez("play", url, "--rung", RUNG, "--threads", 1, "--log", path, *arguments)
            log = read_log(path)
            summary, logs[name] = log.summary, log
            assert summary is not None
            rows.append(
                [
                    name,
                    f"{share_after_first_second(log):.1%}",
                    f"{summary.pixels_enhanced:.0%}",
                    f"{summary.frames_dropped / (summary.frames_shown + summary.frames_dropped):.2%}",
                    f"{summary.stall_s:.1f}",
                    f"{summary.startup_s:.2f}",
                    summary.av_offset_ms or "-",
                    f"{peak_mb:.0f}",
                    f"{cpu_s / log.header.duration_s:.0%}",
                    summary.treatment_changes,
                    summary.frames_by_model,
                ]
            )
        header = [
            "session",
            "enhanced after 1 s",
            "pixels",
            "dropped",
            "stall s",
            "start s",
            "A/V ms",
            "peak MB",
            "CPU",
            "changes",
            "models",
        ]
        print_markdown(f"{clip.name} at {RUNG}p30", header, rows)
        judged = {name: log for name, log in logs.items() if name not in ("slow", "window") and every}
        if judged:
            QualityTable(clip, ("psnr", "lpips"), every=every).annotate(list(judged.values()))
            means = {name: mean_quality(log) for name, log in judged.items()}
            gains = [
                [n, f"{q['psnr'] - q['bicubic_psnr']:+.3f}", f"{q['bicubic_lpips'] - q['lpips']:+.4f}"]
                for n, q in means.items()
            ]
            print_markdown("Gain over bicubic, at the source's size", ["session", "PSNR", "LPIPS"], gains)
        if "auto" in judged:
            print(f"\nFlicker with auto, as a multiple of bicubic's: {flicker(logs['auto'], clip, title):.3f}")


if __name__ == "__main__":
    main()
