"""How long packaging takes: the default ladder beside FFmpeg's same three encodes, and `--ladder auto`."""

import subprocess
import tempfile
import time
from pathlib import Path

import click

from common import machine, print_markdown, run_uprez
from memory import repeat
from uprez.cli import options
from uprez_content.codecs.h264 import PRESET, VBV_SECONDS
from uprez_content.encode.ladder import DEFAULT_LADDER, USUAL_SHARE_OF_CAP, plan_ladder
from uprez_content.media.probe import probe
from uprez_content.packaging.settings import PackageSettings


def ffmpeg_seconds(clip: Path, folder: Path) -> float:
    """One run of the `ffmpeg` program, with its own choice of threads."""
    info = probe(clip)
    interval = round(PackageSettings.segment_s * info.fps)
    command = ["ffmpeg", "-v", "error", "-i", str(clip)]
    for plan in plan_ladder(info.picture_format.size, info.fps, DEFAULT_LADDER):
        audio_bps = plan.family.audio.rate_for(USUAL_SHARE_OF_CAP * plan.cap_bps)
        command += (
            f"-s {plan.size[0]}x{plan.size[1]} -c:v libx264 -preset {PRESET} -crf {plan.crf} -g {interval} "
            f"-sc_threshold 0 -maxrate {plan.cap_bps} -bufsize {VBV_SECONDS * plan.cap_bps} -b:a {audio_bps} "
            f"-hls_time {PackageSettings.segment_s} -hls_playlist_type vod"
        ).split()
        command.append(str(folder / f"{plan.name}.m3u8"))
    started = time.perf_counter()
    subprocess.run(command, check=True)
    return time.perf_counter() - started


def package_row(clip: Path, library: Path, flags: str, release: Path | None = None) -> list[str]:
    started = time.perf_counter()
    peak_mb, cpu_s = run_uprez("package", clip, "-o", library, "--force", *flags.split(), release=release)
    return [
        f"uprez package {flags}" + (", in the release" if release else ""),
        f"{time.perf_counter() - started:.1f}",
        f"{cpu_s:.1f}",
        f"{peak_mb:.0f}",
    ]


@click.command(help=__doc__)
@click.argument("clip", type=options.PATH)
@click.option("--auto", is_flag=True, help="Time `--ladder auto` instead.")
@click.option("--effort", default="normal", help="With --auto.")
@click.option("--library", type=options.PATH, help="Keep the title here.")
@click.option("--release", type=options.PATH, help="A checkout of a release, to time in turn.")
@click.option("--times", default=1, help="Also time the clip repeated so many times.")
def main(clip: Path, auto: bool, effort: str, library: Path | None, release: Path | None, times: int) -> None:
    with tempfile.TemporaryDirectory() as scratch:
        flags = f"--ladder auto --effort {effort}" if auto else ""
        rows = [package_row(clip, library or Path(scratch), flags)]
        if release:
            rows.append(package_row(clip, Path(scratch), flags, release))
        if times > 1:
            long = repeat(clip, times, Path(scratch, "long.mkv"))
            rows.append([f"{times} times as long", *package_row(long, Path(scratch), flags)[1:]])
        if not auto:
            rows.append(["ffmpeg", f"{ffmpeg_seconds(clip, Path(scratch)):.1f}", "", ""])
    print_markdown(
        f"{clip.name}, {probe(clip).duration_s:.0f} s; {machine()}", ["", "seconds", "CPU seconds", "peak MB"], rows
    )


if __name__ == "__main__":
    main()
