"""python files.py SMALL_VIDEO FOLDER: upscale a file, play it, and read the log."""

import sys
from pathlib import Path

import uprez

video, folder = map(Path, sys.argv[1:])
try:
    made = uprez.enhance(video, folder / "large.mp4", model="small")
    scores = uprez.compare(video, folder / "large.mp4", metrics=["psnr"]).scores
    uprez.play(video, uprez.Settings(cpu=0.5), headless=True, log=folder / "file.jsonl")
except uprez.UprezError as error:
    sys.exit(f"error: {error}")

print(f"enhanced {made.frames} frames; shrunk again, they are {scores['psnr']:.0f} dB from the original")
for segment in uprez.read_log(folder / "file.jsonl").segments:
    print(f"  at {segment.start_s:.0f} s: {segment.frames} frames")
