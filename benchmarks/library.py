"""A large library: a folder run with nothing to do, one more title on a site, private links, and first visits."""

import argparse
import gzip
import http.client
import os
import shutil
import statistics
import tempfile
import time
from dataclasses import replace
from itertools import takewhile
from pathlib import Path
from urllib.parse import urlsplit
from urllib.request import urlopen

import av

from chromium import launch
from common import machine, print_markdown, run_uprez
from uprez import Library, PackageSettings, Server, package
from uprez_content.library.records import RECORD_NAME, Record
from uprez_content.library.sources import Source
from uprez_content.media.probe import probe
from uprez_content.title.poster import PosterPicker

REQUESTS = 2000
MOMENT_S = 0.2
ROUNDS = 5
THIN_LINK = "48k"


def title_of(video: Path, folder: Path) -> Path:
    """Of its first few frames, with the poster that the whole would have."""
    with av.open(video) as whole, av.open(moment := folder / f"{video.stem}.mp4", "w") as output:
        stream = output.add_stream_from_template(whole.streams.video[0])
        for packet in takewhile(lambda each: (each.dts or 0) * each.time_base < MOMENT_S, whole.demux(video=0)):
            packet.stream = stream
            output.mux(packet)
    title = package(moment, folder / "few", None, PackageSettings([72], hints=False))
    info = probe(video)
    (poster := PosterPicker(info.frames)).search(info)
    poster.write(title)
    return title


def fill(folder: Path, title: Path, count: int) -> None:
    """As a folder run would leave `folder/videos` and `folder/library`, without encoding the video so many times."""
    (folder / "videos").mkdir(parents=True)
    original = Record.read(title).source
    assert original is not None
    for number in range(count):
        video = folder / "videos" / f"Lesson {number}.mp4"
        os.link(original.path, video)
        copy = folder / "library" / video.stem
        shutil.copytree(title, copy, copy_function=os.link, ignore=shutil.ignore_patterns(RECORD_NAME))
        Record(source=replace(Source.of(video, title_name=video.stem), sha256=original.sha256)).write(copy)


def cpu_s(*arguments: object) -> float:
    return min(run_uprez(*arguments)[1] for _ in range(2))


def site_rows(library: Path, title: Path) -> list[list[str]]:
    rows = []
    for label, more in (("into the library", []), ("with -o", ["-o", library.with_name("site")])):
        first_s, times_s = run_uprez("site", library, *more)[1], []
        for name in ("A", "Lesson 2500a", "Z"):  # a title at the front shifts every page of the catalogue
            shutil.copytree(title, library / f"{name} {label}")
            times_s.append(run_uprez("site", library, *more)[1])
        rows.append(
            [
                f"site {label}: the first run; one more title",
                f"{first_s:.1f} s; {min(times_s):.2f} to {max(times_s):.2f} s",
            ]
        )
    return rows


def reply_ratio(folder: Path, count: int) -> float:
    """The server's thread shares this process with the client, whose own time is taken off."""
    library = Library(folder / "library")
    titles = library.titles()
    segment = next(titles[0].folder.glob("*/*.m4s")).relative_to(titles[0].folder)
    public = [f"/{title.name}/{segment}".replace(" ", "%20") for title in titles[:count]]
    for title in titles[count : 2 * count]:
        library.hide(title)
    private = [f"{library.share(title.name)[1]}{segment}" for title in titles[count : 2 * count]]
    with Server(library.root) as server:
        connection = http.client.HTTPConnection(urlsplit(server.url).netloc)

        def server_s(paths: list[str]) -> float:
            before_s = time.process_time() - time.thread_time()
            for number in range(REQUESTS):
                connection.request("GET", paths[number % len(paths)])
                reply = connection.getresponse()
                assert reply.status == 200 and reply.read()
            return time.process_time() - time.thread_time() - before_s

        return statistics.median(server_s(private) / server_s(public) for _ in range(ROUNDS))


def first_visit(library: Path) -> str:
    with Server(library, trace=THIN_LINK) as server, launch() as browser:
        urlopen(server.url).close()  # a server reads each title once, for its first visitor
        page = browser.new_page(viewport={"width": 360, "height": 740})
        page.goto(server.url)
        page.wait_for_load_state("networkidle")
        entries = page.evaluate("performance.getEntries().filter((each) => each.responseEnd).map((e) => e.toJSON())")
    usable_s = entries[0]["domContentLoadedEventEnd"] / 1000
    whole_s = max(each["responseEnd"] for each in entries) / 1000
    size_kb = sum(each["transferSize"] for each in entries) / 1000
    posters = sum(each["initiatorType"] == "img" for each in entries)
    return f"usable at {usable_s:.1f} s; with {posters} posters, {size_kb:.0f} kB at {whole_s:.1f} s"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("videos", nargs="+", type=Path, help="lessons, of which a moment each is used")
    parser.add_argument("--titles", type=int, default=5000)
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        work = Path(name)
        for video in arguments.videos:
            title = title_of(video, work)
        rows = [[f"a catalogue of {len(arguments.videos)} at {THIN_LINK}", first_visit(work / "few")]]
        for count in (1, arguments.titles // 10, arguments.titles):
            fill(folder := work / str(count), title, count)
            skipping_s = cpu_s("package", folder / "videos", "-o", folder / "library")
            rows.append([f"a folder run that skips {count}", f"{skipping_s:.2f} s"])
        with Server(folder / "library") as server:
            front = urlopen(server.url).read()
        rows.append(
            ["its front page", f"{len(front) / 1000:.1f} kB, and {len(gzip.compress(front)) / 1000:.1f} gzipped"]
        )
        rows.append([f"that page at {THIN_LINK}", first_visit(folder / "library")])
        rows += site_rows(folder / "library", title)
        fill(work / "links", title, 2 * (count := arguments.titles // 10))
        rows.append(
            [f"a reply from {count} private titles, over a public one", f"{reply_ratio(work / 'links', count):.2f}"]
        )
    print_markdown(f"{machine()}; commands are in CPU seconds, with Python's start", ["What", "Result"], rows)


if __name__ == "__main__":
    main()
