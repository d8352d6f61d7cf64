"""Write the index of an ordinary MP4, the `moov` box (ISO/IEC 14496-12 §8.2 to §8.7)."""

import struct
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike, NDArray

from uprez_content.media.chapters import Chapter
from uprez_content.title.mp4.boxes import box, full_box
from uprez_content.title.mp4.fragments import (
    AUDIO,
    COMPOSITION_OFFSET,
    DURATION,
    FLAGS,
    NOT_A_KEYFRAME,
    SIZE,
    VIDEO,
    Run,
)

TEXT = b"sbtl"
MOVIE_TIMESCALE = 90_000
UNITY_MATRIX = struct.pack(">9I", 1 << 16, 0, 0, 0, 1 << 16, 0, 0, 0, 1 << 30)
MEDIA_HEADERS = {
    VIDEO: full_box(b"vmhd", bytes(8), flags=1),
    AUDIO: full_box(b"smhd", bytes(4)),
    TEXT: full_box(b"nmhd"),
}
MAX_CHAPTERS = MAX_CHAPTER_BYTES = 255
MAX_32_BITS = 0xFFFFFFFF


@dataclass
class Track:
    """Each run is a chunk of the file."""

    runs: list[Run] = field(default_factory=list)
    starts_s: list[float] = field(default_factory=list)
    """When each run's first sample is decoded. The title's first frame is shown at zero."""
    offsets: list[int] = field(default_factory=list)
    """From the start of the media data."""
    language: str = "und"
    name: str = ""


def movie_box(
    tracks: Sequence[Track], duration_s: float, data_offset: int, title: str, chapters: Sequence[Chapter]
) -> bytes:
    """Its size does not depend on `data_offset`, which is where the media data starts."""
    times = struct.pack(">16xIQ", MOVIE_TIMESCALE, round(duration_s * MOVIE_TIMESCALE))
    rest = struct.pack(">IH10x36s24xI", 1 << 16, 1 << 8, UNITY_MATRIX, len(tracks) + 1)
    traks = (_track_box(track, number, duration_s, data_offset) for number, track in enumerate(tracks, 1))
    return box(b"moov", full_box(b"mvhd", times, rest, version=1), *traks, _user_data(title, chapters))


def _track_box(track: Track, number: int, duration_s: float, data_offset: int) -> bytes:
    form, samples = track.runs[0].format, _joined_samples(track)
    length = int(samples[:, DURATION].sum())
    # §8.6.6: an empty edit for a track that starts late, or else one that leaves out what lies before zero.
    first_s = track.starts_s[0]
    last_s = first_s + (length + int(samples[:, COMPOSITION_OFFSET].max())) / form.timescale
    edits = [(first_s, -1)] if first_s > 1e-3 else []
    edits.append((max(0, min(duration_s, last_s) - max(0, first_s)), max(0, round(-first_s * form.timescale))))
    entries = [struct.pack(">QqI", round(span_s * MOVIE_TIMESCALE), start, 1 << 16) for span_s, start in edits]
    is_text = form.handler == TEXT
    header = struct.pack(
        ">16xI4xQ10xHH2x36sH2xH2x",
        number,
        round(sum(span_s for span_s, _ in edits) * MOVIE_TIMESCALE),
        3 * is_text,  # subtitles are alternatives to each other, and start switched off
        (form.handler == AUDIO) << 8,
        UNITY_MATRIX,
        *form.size,
    )
    language = sum(ord(letter) - 0x60 << shift for letter, shift in zip(track.language, (10, 5, 0), strict=True))
    places = box(b"dinf", full_box(b"dref", struct.pack(">I", 1), full_box(b"url ", flags=1)))
    return box(
        b"trak",
        full_box(b"tkhd", header, version=1, flags=2 if is_text else 3),
        box(b"edts", full_box(b"elst", struct.pack(">I", len(entries)), *entries, version=1)),
        box(
            b"mdia",
            full_box(b"mdhd", struct.pack(">16xIQH2x", form.timescale, length, language), version=1),
            full_box(b"hdlr", bytes(4), form.handler, bytes(12), track.name.encode(), b"\0"),
            box(b"minf", MEDIA_HEADERS[form.handler], places, _sample_table(track, samples, data_offset)),
        ),
    )


def _joined_samples(track: Track) -> NDArray[np.int64]:
    """In the first run's timescale. A run's last sample lasts until the next run, so a hole shifts nothing."""
    timescale = track.runs[0].format.timescale
    samples = np.concatenate([run.samples for run in track.runs])
    counts = [len(run.samples) for run in track.runs]
    factors = np.repeat([timescale / run.format.timescale for run in track.runs], counts)
    for column in (DURATION, COMPOSITION_OFFSET):
        samples[:, column] = np.rint(samples[:, column] * factors)
    dts, end = 0, 0
    for count, next_s in zip(counts, track.starts_s[1:], strict=False):
        end += count
        dts += int(samples[end - count : end - 1, DURATION].sum())
        samples[end - 1, DURATION] = max(1, round((next_s - track.starts_s[0]) * timescale) - dts)
        dts += int(samples[end - 1, DURATION])
    return samples


def _sample_table(track: Track, samples: NDArray[np.int64], data_offset: int) -> bytes:
    entries = list(dict.fromkeys(run.format.sample_entry for run in track.runs))
    chunks = np.array([(len(run.samples), entries.index(run.format.sample_entry) + 1) for run in track.runs])
    changes = np.flatnonzero(np.diff(chunks, axis=0, prepend=-1).any(axis=1))
    keyframes = np.flatnonzero(samples[:, FLAGS] & NOT_A_KEYFRAME == 0)
    is_reordered = samples[:, COMPOSITION_OFFSET].any()
    is_long = track.offsets[-1] > MAX_32_BITS // 2  # the index, which comes first, is far smaller than the other half
    return box(
        b"stbl",
        full_box(b"stsd", struct.pack(">I", len(entries)), *entries),
        _table(b"stts", _run_lengths(samples[:, DURATION])),
        _table(b"stss", keyframes + 1) if len(keyframes) < len(samples) else b"",
        _table(b"ctts", _run_lengths(samples[:, COMPOSITION_OFFSET])) if is_reordered else b"",
        _table(b"stsc", np.column_stack([changes + 1, chunks[changes]])),
        _table(b"stsz", samples[:, SIZE], before=bytes(4)),
        _table(b"co64" if is_long else b"stco", np.add(track.offsets, data_offset), ">u8" if is_long else ">u4"),
    )


def _table(kind: bytes, rows: ArrayLike, number_type: str = ">u4", before: bytes = b"") -> bytes:
    numbers = np.asarray(rows).astype(number_type)
    return full_box(kind, before, struct.pack(">I", len(numbers)), numbers.tobytes())


def _run_lengths(values: NDArray[np.int64]) -> NDArray[np.int64]:
    starts = np.flatnonzero(np.diff(values, prepend=values[0] - 1))
    return np.column_stack([np.diff(starts, append=len(values)), values[starts]])


def _user_data(title: str, chapters: Sequence[Chapter]) -> bytes:
    """The name as iTunes writes it, and the chapters as Nero does, which FFmpeg and VLC read."""
    name = box(b"ilst", box(b"\xa9nam", full_box(b"data", bytes(4), title.encode(errors="replace"), flags=1)))
    marks = []
    for start_s, _, label in chapters[:MAX_CHAPTERS]:
        text = label.encode(errors="replace")[:MAX_CHAPTER_BYTES].decode(errors="ignore").encode()
        marks.append(struct.pack(">QB", round(start_s * 1e7), len(text)) + text)
    return box(
        b"udta",
        full_box(b"meta", full_box(b"hdlr", bytes(4), b"mdirappl", bytes(9)), name),
        full_box(b"chpl", struct.pack(">4xB", len(marks)), *marks, version=1) if marks else b"",
    )
