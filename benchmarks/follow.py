"""A show over thin uplinks: `uprez push --follow`, beside RTMP and SRT from FFmpeg to MediaMTX.

CLIP should last at least --seconds. The rivals are given the very packets of the show's top
rung, so only the transport differs. A viewer is modelled alike for all:
it joins after 12 s, stays 6 s behind the audio, stalls when the audio runs out, and passes over what is lost.
"""

import bisect
import contextlib
import itertools
import subprocess
import sys
import tempfile
import threading
import time
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import av
import click
import cv2
import m3u8
import numpy as np

from common import machine, print_markdown
from thin_link import SERVER_HOST, UPREZ, ThinLink, start_server, thin_link
from uprez import load_trace
from uprez.cli import options
from uprez_content.codecs.encoder import open_decoder
from uprez_content.encode.fragmenter import split_fragments
from uprez_content.library.titles import read_manifest
from uprez_content.live import parts
from uprez_content.live.feed import FeedFormat
from uprez_content.live.folder import show_folder
from uprez_content.live.listing import Listing
from uprez_content.live.settings import LATENCIES, SEGMENT_S, Grid
from uprez_content.media.frame import BT709, Frame
from uprez_content.media.probe import exact_rate
from uprez_content.media.scale import resize
from uprez_content.media.video.picture_format import PictureFormat
from uprez_content.title.playlists import DeclaredRung
from uprez_content.title.writer import Fragment
from uprez_server.link.trace import Period, Trace, constant, parse_rate
from uprez_server.owner.contents import content_of, files_in
from uprez_server.owner.follow.local_show import LocalShow

ROUND_TRIP_S, HOLD_BACK_S = 0.3, 6.0
LEAD_S = 25
"""For the pushes to start."""
EDGE_S, END_S = 12.0, 8.0
"""So much at each end is not counted, since a rival's reader may miss the first keyframe, and SRT's last buffer."""
OUTAGE_AT_S, OUTAGE_S = 25, 40
QUIET = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
UNGOVERNED = """import runpy, uprez_content.live.governor as governor
governor.Governor.report = lambda *_: None
runpy.run_module("uprez", run_name="__main__")"""
RAW = "-fps_mode cfr -c:v rawvideo -c:a pcm_s16le -f nut"
MEDIAMTX = "logLevel: error\nhls: no\nwebrtc: no\nrtsp: no\npaths:\n  all_others:\n"
FEW_TABLES = "pat_period=5:sdt_period=30"
"""By default, the tables of MPEG-TS alone would take 30 kbit/s."""
RETRYING = "-f fifo -attempt_recovery 1 -recover_any_error 1 -recovery_wait_time 1 -drop_pkts_on_overflow 1"
RETRYING += " -restart_with_keyframe 1 -queue_size 500"
"""FFmpeg's own way through outages, with about 10 s of packets."""


class Arrival(NamedTuple):
    """Of a stretch of audio."""

    made_s: float
    came_s: float
    duration_s: float


class Sent(NamedTuple):
    kind: str
    time_s: float
    duration_s: float
    data: bytes


def viewing(arrivals: Sequence[Arrival]) -> list[str]:
    """The stall, and the delay beyond that of a viewer beside the publisher: its median, and at the end."""
    arrivals = [each for each in arrivals[:-1] if each.made_s >= arrivals[0].made_s + EDGE_S]
    if not arrivals:
        return ["-"] * 3
    empty_s, stall_s, delays_s = arrivals[0].came_s + HOLD_BACK_S, 0.0, []
    for made_s, came_s, duration_s in arrivals:
        stall_s += max(0, came_s - empty_s)
        empty_s = max(empty_s, came_s) + duration_s
        delays_s.append(empty_s - duration_s - made_s - HOLD_BACK_S)
    return [f"{each:.1f}" for each in (stall_s, np.median(delays_s), delays_s[-1])]


class Recording:
    """The show's top rung, and its source's picture at each second."""

    def __init__(self, title: Path, clip: Path) -> None:
        manifest = read_manifest(str(title))
        assert manifest
        self.path, self.duration_s = title.parent / "top.mp4", manifest.duration_s
        playlist = title / manifest.rungs[-1].name / "index.m3u8"
        subprocess.run(["ffmpeg", "-v", "error", "-i", playlist, "-c", "copy", self.path], check=True)
        with av.open(str(self.path)) as file:
            self.extradata = file.streams.video[0].codec_context.extradata
            self.packets = [
                Sent(
                    each.stream.type,
                    float(each.pts * each.time_base),
                    float(each.duration * each.time_base),
                    bytes(each),
                )
                for each in file.demux()
                if each.size and each.pts is not None and each.duration
            ]
        with av.open(str(clip)) as file:
            pictures = file.decode(video=0)
            self.sources = [
                resize(
                    Frame.from_av(next(each for each in pictures if each.time >= second + 0.5)), manifest.rungs[-1].size
                )
                for second in range(int(self.duration_s) - 1)
            ]

    def psnr(self, packets: Iterable[Sent]) -> str:
        """Of the luma, with the last picture held where there is none."""
        decoder, shown, first_s = open_decoder("h264", self.extradata), {}, self.packets[0].time_s
        for sent in (each for each in packets if each.kind == "video"):
            packet: av.Packet[Any] = av.Packet(sent.data)
            packet.pts = round(1000 * (sent.time_s - first_s))
            with contextlib.suppress(av.FFmpegError):
                for picture in decoder.decode(packet):
                    shown[int(np.ceil((picture.pts or 0) / 1000 - 0.501))] = Frame.from_av(picture).y
        last, scores = np.zeros_like(self.sources[0].y), []
        for second, source in enumerate(self.sources):
            last = shown.get(second, last)
            scores += [min(60, cv2.PSNR(last, source.y))] * (EDGE_S <= second < self.duration_s - END_S)
        return f"{np.mean(scores):.1f}"


def record(clip: Path, flags: str, seconds: float, library: Path) -> Path:
    """At the machine's own pace, so that its load changes nothing."""
    if not (library / "live").exists():
        decoding = ["ffmpeg", "-v", "error", "-i", str(clip), *f"-t {seconds} {RAW} -".split()]
        with subprocess.Popen(decoding, stdout=subprocess.PIPE) as source:
            words = "live", "-", "--record", "-o", str(library), *flags.split()
            subprocess.run([sys.executable, "-c", UNGOVERNED, *words], stdin=source.stdout, check=True)
    return library / "live"


def replay(title: Path, library: Path) -> None:
    """Writes the show again, part by part in real time, as `uprez live` did."""
    manifest = read_manifest(str(title))
    assert manifest
    fps, latency, names = exact_rate(manifest.fps), LATENCIES["normal"], [rung.name for rung in manifest.rungs]
    playlists = [m3u8.load(str(title / name / "index.m3u8")) for name in names]
    grid = Grid.of(fps, latency, is_lesson=playlists[0].target_duration > 2 * SEGMENT_S)

    def fragments(name: str, playlist: m3u8.M3U8) -> Iterator[Fragment]:
        for segment in playlist.segments:
            init, data = ((title / name / uri).read_bytes() for uri in (segment.init_section.uri, segment.uri))
            for at, part in enumerate(split_fragments(data)):
                yield Fragment(init, part, parts.duration_s(init, part), at == 0)

    rungs = [DeclaredRung(each.name, each.size, fps, "", each.average_bps, each.average_bps) for each in manifest.rungs]
    source = FeedFormat(PictureFormat((manifest.width, manifest.height), BT709), fps, manifest.has_audio)
    with show_folder(library, "live", "replay", (), is_recording=True, force=False) as folder:
        writer = folder.publisher(source, Listing(rungs, grid, latency.hold_back_s, 60))
        date_s = time.time() + LEAD_S
        for same in zip(*map(fragments, names, playlists), strict=True):
            time.sleep(max(0, date_s + same[0].duration_s - time.time()))
            writer.add(dict(enumerate(same)), range(len(names)), date_s)
            date_s += same[0].duration_s
        writer.finish()


def followed(links: Sequence[ThinLink], title: Path, delay_s: float, folder: Path) -> list[list[str]]:
    """One show goes over all the links at once. Each link's trace begins with the show."""
    here, theres = folder / "here", [folder / str(at) for at in range(len(links))]
    urls = [start_server(link, there) for link, there in zip(links, theres, strict=True)]
    words = "push", here, "live", "--follow", "--delay", delay_s, "--to"
    pushes = [link.publisher.start(*UPREZ, *words, url, **QUIET) for link, url in zip(links, urls, strict=True)]
    local, fars, ends_s = LocalShow(here / "live"), [LocalShow(there / "live") for there in theres], dict[int, float]()
    threading.Thread(target=replay, args=(title, here), daemon=True).start()
    while len(ends_s) < len(links):
        time.sleep(0.25)
        for show in (show for show in (local, *fars) if not show.parts or show.state != "ended"):
            show.look()
        for at, link in enumerate(links):
            link.started_s = link.started_s if local.parts else time.monotonic()
            if pushes[at].poll() is not None:
                ends_s.setdefault(at, time.time())
    assert local.show
    rows, fps, dates_s = [], local.show.grid.fps, [part.date_s for part in local.parts]
    inits = {init for part in local.parts for init in part.inits}
    for at, far in enumerate(fars):
        ours, theirs = (
            {name: content_of(file) for name, file in files_in(each.folder).items()} for each in (local, far)
        )
        if pushes[at].returncode or ours != theirs:
            raise click.ClickException("the server's recording is not the publisher's")
        made_s = [local.parts[bisect.bisect(dates_s, part.date_s + 0.3) - 1].made_s for part in far.parts]
        arrivals = [
            Arrival(time_s, part.made_s, float(part.frames / fps))
            for time_s, part in zip(made_s, far.parts, strict=True)
        ]
        still_s = sum(part.frames for part in far.parts if part.inits[0] not in inits) / fps
        missed_s = (local.end - far.end) / fps
        top_s = (
            sum(
                part.frames
                for part in far.parts
                if part.fallback_rungs[-1] == len(part.inits) - 1 and part.inits[0] in inits
            )
            / fps
        )
        whole_s = ends_s[at] - local.parts[-1].made_s
        rest = f"top rung live for {float(top_s):.0f} s; all there {whole_s:.0f} s after the end"
        rows.append([f"{float(missed_s):.1f}", f"{float(still_s):.0f}", *viewing(arrivals), rest])
    return rows


def read_all(received: list[tuple[float, str, bytes]], stop: threading.Event) -> None:
    """Beside MediaMTX, again after each reconnection."""
    quick = {"analyzeduration": "1", "probesize": "32", "fpsprobesize": "0"}
    while not stop.wait(0.02):
        with (
            contextlib.suppress(av.FFmpegError, IndexError),
            av.open("rtmp://127.0.0.1/live/a", options=quick, timeout=15) as file,
        ):
            for packet in file.demux():
                received.append((time.time(), packet.stream.type, bytes(packet)))


def rival_url(protocol: str, delay_s: float) -> list[str]:
    if protocol == "RTMP":
        return ["-fifo_format", "flv", "-format_opts", "flush_packets=1", f"rtmp://{SERVER_HOST}/live/a"]
    latency = f"latency={round(1e6 * (delay_s + HOLD_BACK_S / 2))}"
    return [
        "-fifo_format",
        "mpegts",
        "-format_opts",
        FEW_TABLES,
        f"srt://{SERVER_HOST}:8890?streamid=publish:live/a&pkt_size=1316&{latency}",
    ]


def matched(
    recording: Recording, received: Iterable[tuple[float, str, bytes]], started_s: float
) -> Iterator[tuple[Sent, float]]:
    """Packets are known by their last bytes, which no container changes. Of equal ones, the next is taken."""
    places, last = defaultdict(list), {"audio": -1, "video": -1}
    for at, sent in enumerate(recording.packets):
        places[sent.kind, sent.data[-8:]].append(at)
    for came_s, kind, data in received:
        own = places[kind, data[-8:]]
        next_at = bisect.bisect(own, last.get(kind, 0))
        if next_at < len(own) and (sent := recording.packets[own[next_at]]).time_s < came_s - started_s + 5:
            last[kind] = own[next_at]
            yield sent, came_s


def rivalled(
    links: Sequence[tuple[str, ThinLink]], recording: Recording, delay_s: float, folder: Path
) -> list[list[str]]:
    (folder / "mediamtx.yml").write_text(MEDIAMTX)
    stop, logs = threading.Event(), [list[tuple[float, str, bytes]]() for _ in links]
    for (_, link), log in zip(links, logs, strict=True):
        link.server.start("mediamtx", folder / "mediamtx.yml", cwd=folder, **QUIET)
        link.server.call(threading.Thread(target=read_all, args=(log, stop), daemon=True).start)
    time.sleep(3)
    starts_s = []
    for protocol, link in links:
        words = [
            "ffmpeg",
            "-nostdin",
            "-re",
            "-i",
            recording.path,
            "-map",
            "0",
            "-c",
            "copy",
            "-tag:v",
            "7",
            "-tag:a",
            "10",
        ]
        words = words[:-4] if protocol == "SRT" else words
        link.publisher.start(*words, *RETRYING.split(), *rival_url(protocol, delay_s), **QUIET)
        while not link.up.offered_bytes:
            link.started_s = time.monotonic()
            time.sleep(0.01)
        starts_s.append(time.time())
    time.sleep(recording.duration_s + 30)
    stop.set()
    rows = []
    for log, started_s in zip(logs, starts_s, strict=True):
        came = list(matched(recording, list(log), started_s))
        had, inside = (
            {sent for sent, _ in came},
            [each for each in recording.packets if EDGE_S <= each.time_s < recording.duration_s - END_S],
        )
        lost_s = [
            sum(each.duration_s for each in inside if each.kind == kind and each not in had)
            for kind in ("audio", "video")
        ]
        arrivals = [
            Arrival(started_s + sent.time_s, came_s, sent.duration_s) for sent, came_s in came if sent.kind == "audio"
        ]
        rows.append(
            [f"{lost_s[0]:.1f}", f"{lost_s[1]:.0f}", *viewing(arrivals), recording.psnr(sent for sent, _ in came)]
        )
    return rows


def scaled(trace: Trace, rate_bps: float, seconds: float) -> Trace:
    """To this mean while the show is on."""
    return trace.adjusted(rate_bps * seconds / trace.bits_until(seconds))


@click.command(help=__doc__)
@click.argument("clip", type=options.PATH)
@click.argument("trace_files", nargs=-1, type=options.PATH)
@click.option(
    "--link",
    "rate",
    default="60k",
    help="The links' mean rate. A steady one is added, and one that fails once.",
)
@click.option("--flags", default="--rates 40k", help="For `uprez live`, in H.264.")
@click.option("--seconds", default=150.0)
@click.option("--delay", "delay_s", default=2.0)
@click.option("--keep", "kept", type=options.PATH, help="A library in which the encoded show is kept for the next run.")
def main(
    kept: Path | None, clip: Path, trace_files: tuple[Path, ...], rate: str, flags: str, seconds: float, delay_s: float
) -> None:
    rate_bps = parse_rate(rate)
    failing = [Period(OUTAGE_AT_S, rate_bps), Period(OUTAGE_S, 0), Period(3600, rate_bps)]
    traces = {"steady": constant(rate_bps), f"down for {OUTAGE_S} s": Trace(rate, failing)}
    traces |= {path.stem: scaled(load_trace(path), rate_bps, seconds) for path in trace_files}
    with tempfile.TemporaryDirectory() as scratch, contextlib.ExitStack() as stack:

        def link(trace: Trace) -> ThinLink:
            return stack.enter_context(thin_link(trace, ROUND_TRIP_S))

        title = record(clip, flags, seconds, kept or Path(scratch, "recorded"))
        ours = followed(list(map(link, traces.values())), title, delay_s, Path(scratch))
        stack.close()
        recording = Recording(Path(scratch, "here/live"), clip)
        pairs = list(itertools.product(traces, ("RTMP", "SRT")))
        theirs = rivalled(
            [(protocol, link(traces[name])) for name, protocol in pairs], recording, delay_s, Path(scratch)
        )
    whole = recording.psnr(recording.packets)
    rows = [[name, "uprez", *row[:-1], whole, row[-1]] for name, row in zip(traces, ours, strict=True)]
    rows += [[*pair, *row, ""] for pair, row in zip(pairs, theirs, strict=True)]
    header = [
        "Link",
        "By",
        "Audio lost, s",
        "No video, s",
        "Stall, s",
        "Added delay, s",
        "At the end",
        "Recording, dB",
        "",
    ]
    rows.sort(key=lambda row: list(traces).index(row[0]))
    print_markdown(f"live {flags}, {recording.duration_s:.0f} s, over {rate}; {machine()}", header, rows)


if __name__ == "__main__":
    main()
