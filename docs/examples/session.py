"""python session.py VIDEO FOLDER: package a video, play it over a thin link, and see what the viewer got."""

import sys
from pathlib import Path

import uprez

video, folder = map(Path, sys.argv[1:])
title = uprez.package(video, folder / "library", "example", uprez.PackageSettings(ladder=[72, 144], segment_s=1))
link = uprez.load_trace("steady", scale=2)

with uprez.Server(title.parent, trace=link) as server:
    summary = uprez.play(server.title_url("example"), headless=True, log=folder / "session.jsonl")
scores = uprez.measure(folder / "session.jsonl", video, metrics=["psnr"]).scores
print(f"live: {summary.bytes} bytes, {scores['psnr'] - scores['bicubic_psnr']:+.2f} dB over bicubic")

[log] = uprez.simulate(title, [link], [uprez.Settings(sr_fps=60)], uprez.QualityTable(video, ["vmaf"]))
print(f"simulated: {log.summary.bytes} bytes")
for segment in log.segments:
    print(f"  {segment.rung}p: VMAF {segment.quality['vmaf']:.0f}")
