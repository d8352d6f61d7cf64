"""Peak memory of the packager and the player, on a clip and on the same clip many times over. It plays in real time."""

import tempfile
from pathlib import Path

import av
import click

from common import machine, print_markdown, run_uprez
from uprez import Server, read_log
from uprez.cli import options
from uprez_content.media.probe import open_input, probe


def repeat(clip: Path, times: int, output: Path) -> Path:
    length_s = probe(clip).duration_s
    with open_input(clip) as first, av.open(str(output), "w") as looped:
        copies = {s.index: looped.add_stream_from_template(s) for s in (*first.streams.video, *first.streams.audio)}
        for turn in range(times):
            with open_input(clip) as source:
                for packet in source.demux(list(copies)):
                    if packet.pts is None or packet.dts is None:
                        continue
                    if 0 <= packet.pts * packet.time_base < length_s:
                        shift = round(turn * length_s / packet.time_base)
                        packet.pts, packet.dts = packet.pts + shift, packet.dts + shift
                        packet.stream = copies[packet.stream.index]
                        looped.mux(packet)
    return output


@click.command(help=__doc__)
@click.argument("clip", type=options.PATH)
@click.option("--times", default=10)
def main(clip: Path, times: int) -> None:
    rows = []
    with tempfile.TemporaryDirectory() as scratch, Server(Path(scratch)) as server:
        for name, video in (("once", clip), ("long", repeat(clip, times, Path(scratch, "long.mkv")))):
            packager_mb, _ = run_uprez("package", video, "-o", scratch, "--name", name)
            path = Path(scratch, "log.jsonl")
            player_mb, _ = run_uprez("play", server.title_url(name), "--headless", "--log", path)
            log = read_log(path)
            assert log.summary is not None
            played = f"{log.summary.enhanced_share:.1%}", log.summary.frames_dropped, log.summary.stall_s
            rows.append([f"{log.header.duration_s:.0f}", f"{packager_mb:.0f}", f"{player_mb:.0f}", *played])
    print_markdown(machine(), ["length s", "packager MB", "player MB", "enhanced", "dropped", "stall s"], rows)


if __name__ == "__main__":
    main()
