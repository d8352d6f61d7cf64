"""What speech takes and how well it comes through, as a rendition and in 0.3's coding. Needs `pesq` and `pystoi`.

Each file's audio is packaged alone. The rate counts every byte that a listener fetches, with text files gzipped as the
server sends them. PESQ and ESTOI are means over the stretches of speech, in pieces of 10 s.
"""

import contextlib
import gzip
import io
import tempfile
from collections.abc import Iterable
from pathlib import Path
from statistics import fmean

import av
import click
import numpy as np
from numpy.typing import NDArray
from pesq import NoUtterancesError, pesq
from pystoi import stoi

from common import print_markdown
from uprez.cli import options
from uprez_content.codecs.families import AV1, H264
from uprez_content.encode.source import FileReference
from uprez_content.media.audio.file import probe_audio
from uprez_content.media.audio.samples import FrameResampler, track_audio
from uprez_content.packaging.chunks.audio import AudioCoding, encode_audio, listen, shared_coding, write_rendition
from uprez_content.packaging.chunks.job import Job
from uprez_content.packaging.chunks.store import ResultStore
from uprez_content.system.progress import Bar, silent
from uprez_content.title.writer import TitleWriter

RATE = 16_000
PIECE_S = 10
TOTAL_BPS = 40_000
MOST_LAG = RATE // 50

Signal = NDArray[np.float32]


def mono(frames: Iterable[av.AudioFrame]) -> Signal:
    resampler = FrameResampler("flt", "mono", RATE)
    return np.concatenate([part[0] for frame in frames for part in resampler.convert(frame)])


def scores(source: Signal, heard: Signal, stretches_s: Iterable[tuple[float, float]]) -> tuple[float, float]:
    """Wideband PESQ, and ESTOI. The second does not align its signals itself."""
    found, heard = [], np.pad(heard, (MOST_LAG, len(source)))
    for start_s, end_s in stretches_s:
        start, end = round(start_s * RATE), min(len(source), round(end_s * RATE))
        for places in np.array_split(np.arange(start, end), max(1, (end - start) // (PIECE_S * RATE))):
            wanted, near = source[places], heard[places[0] : places[-1] + 1 + 2 * MOST_LAG]
            got = near[np.abs(np.correlate(near, wanted)).argmax() :][: len(wanted)]
            with contextlib.suppress(NoUtterancesError):
                found.append((pesq(RATE, wanted, got, "wb"), stoi(wanted, got, RATE, extended=True)))
    return fmean(each[0] for each in found), fmean(each[1] for each in found)


def measure(job: Job, coding: AudioCoding, folder: Path) -> tuple[float, Signal]:
    """The kbit/s that a listener fetches, and what the listener hears."""
    encode_audio(job, [coding])
    title = TitleWriter(folder, (0, 0), job.info.fps)
    track = write_rendition(job, coding, title)
    title.publish([], audio=[track])
    texts = (path for path in folder.rglob("*") if path.suffix in (".m3u8", ".json"))
    size_bytes = track.size_bytes + sum(len(gzip.compress(path.read_bytes())) for path in texts)
    names = track.segments[0].init_uri, *(segment.uri for segment in track.segments)
    data = b"".join((folder / track.name / str(name)).read_bytes() for name in names)
    with av.open(io.BytesIO(data), "r", format="mp4") as container:
        return 8 * size_bytes / job.info.duration_s / 1000, mono(container.decode(audio=0))


@click.command(help=__doc__)
@click.argument("files", nargs=-1, required=True, type=options.PATH)
@click.option("--aac", is_flag=True, help="Measure the H.264 rungs' audio in place of the AV1 rungs'.")
def main(files: tuple[Path, ...], aac: bool) -> None:
    family, rows = H264 if aac else AV1, []
    for path in files:
        info = probe_audio(path)
        assert info.audio_track
        source = mono(track_audio(info, info.audio_track))
        with tempfile.TemporaryDirectory() as work:
            job = Job(info, FileReference(path, "", info.fps), ResultStore(Path(work)), None, Bar("", silent, 1))
            soundtrack = listen(job)
            row = [100 * soundtrack.speech_share]
            released = AudioCoding(family.audio, family.audio.rate_for(TOTAL_BPS))
            for coding in shared_coding(soundtrack, family, TOTAL_BPS), released:
                rate_kbps, heard = measure(job, coding, Path(tempfile.mkdtemp(dir=work)))
                row += [rate_kbps, *scores(source, heard, soundtrack.speech_s or [(0, info.duration_s)])]
        rows.append(row)
    named = zip([*(path.name for path in files), "Mean"], [*rows, np.mean(rows, 0)], strict=True)
    print_markdown(
        f"Speech in {family.audio.encoder}",
        ["File", "Speech", "kbit/s", "PESQ", "ESTOI", "0.3: kbit/s", "PESQ", "ESTOI"],
        ([name, f"{row[0]:.0f}%", *(f"{value:.2f}" for value in row[1:])] for name, row in named),
    )


if __name__ == "__main__":
    main()
