"""Build the five titles of `whole_titles.py`, losslessly, from a folder of public clips. It needs `ffmpeg`.

docs/reference/benchmarks.md says where each clip comes from.
"""

import subprocess
from pathlib import Path

import click

from uprez.cli import options

EXCERPTS = {
    "cartoon": ("bbb_720p30.mp4", "-ss 42 -t 20", ""),
    "action": ("bbb_720p60_audio.mp4", "-ss 10 -t 20", "-vf fps=30"),
    "film": ("tears_of_steel_332p.webm", "-ss 10 -t 30", ""),
    "screencast": ("screencast_terminal.mp4", "", ""),
}
"""Each title's clip, and FFmpeg's options for its input and its output."""
CAMERA_SHOTS = {
    "tea_pouring.mp4": 130,
    "snowboard.mp4": 70,
    "sam2_dog.mp4": 175,
    "driving_bridge.mp4": 55,
    "beach_sunset_person.mp4": 95,
    "street_night_traffic.mp4": 45,
}
"""The frames that `camera` takes from the start of each clip."""
RENUMBERED = "settb=1/25,setpts=N"
"""So that no frame is repeated or dropped, whatever a clip's rate."""
TO_720P = (
    "crop='min(iw,ih*16/9)':ih,scale=1280:720:flags=lanczos:out_range=tv:out_color_matrix=bt709,format=yuv420p,setsar=1"
)


def write(path: Path, *arguments: object) -> None:
    lossless = ["-c:v", "libx264", "-qp", "0", "-preset", "ultrafast", "-c:a", "flac"]
    subprocess.run(["ffmpeg", "-nostdin", "-v", "error", "-y", *map(str, arguments), *lossless, path], check=True)
    print(path)


@click.command(help=__doc__)
@click.argument("clips", type=options.PATH)
@click.option("-o", "--output", required=True, type=options.PATH)
def main(clips: Path, output: Path) -> None:
    needed = [*(name for name, _, _ in EXCERPTS.values()), *CAMERA_SHOTS]
    if missing := [name for name in needed if not (clips / name).is_file()]:
        raise click.ClickException(f"{clips} lacks {', '.join(missing)}")
    output.mkdir(parents=True, exist_ok=True)
    for title, (name, reading, writing) in EXCERPTS.items():
        write(output / f"{title}.mkv", *reading.split(), "-i", clips / name, *writing.split())
    shots = [
        f"[{at}:v]trim=end_frame={frames},{TO_720P},{RENUMBERED}[v{at}]"
        for at, frames in enumerate(CAMERA_SHOTS.values())
    ]
    joined = "".join(f"[v{at}]" for at in range(len(shots))) + f"concat=n={len(shots)},{RENUMBERED}"
    inputs = [word for name in CAMERA_SHOTS for word in ("-i", clips / name)]
    tags = ["-r", 25, "-an", "-colorspace", "bt709", "-color_range", "tv"]
    write(output / "camera.mkv", *inputs, "-filter_complex", ";".join([*shots, joined]), *tags)


if __name__ == "__main__":
    main()
