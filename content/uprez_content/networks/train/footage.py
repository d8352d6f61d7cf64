"""Training pairs from video and pictures, passed through the packager's own scaler and encoders."""

import hashlib
import os
import zipfile
import zlib
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import islice
from pathlib import Path

import numpy as np

from uprez_content.media.frame import Frame, Plane
from uprez_content.media.picture import is_picture, read_picture
from uprez_content.media.probe import probe
from uprez_content.media.reader import constant_rate_frames
from uprez_content.media.scale import shrink
from uprez_content.networks.train.clips import Clip, lesson_clips, picture_clips, truth_size, video_clips
from uprez_content.networks.train.compression import compress_as_lesson, compress_at_random
from uprez_content.networks.train.drawing import draw_picture
from uprez_content.networks.train.screens import screen_clip
from uprez_content.system.atomic import atomic_file
from uprez_content.system.errors import InputError
from uprez_content.system.progress import Progress, silent

FRAMES_PER_PAIR = 9
"""One pair is kept from each run of this many frames of a clip."""
CLEAN_ZOOMS = (1.0, 0.9, 0.8, 0.7, 0.6)
CACHE_VERSION = 1
"""Raise it when the same source would give other pairs."""


@dataclass(frozen=True, eq=False)
class Pair:
    """Consecutive frames' luma, as a viewer gets it and as it should look. Shape: frames x height x width."""

    low: Plane
    high: Plane


def list_sources(paths: Sequence[Path]) -> list[Path]:
    files = [file for path in paths for file in (sorted(path.rglob("*")) if path.is_dir() else [path])]
    return [file for file in files if not file.is_dir() and not file.name.startswith(".")]


def make_pairs(
    paths: Sequence[Path],
    scale: int,
    clean: bool = False,
    progress: Progress = silent,
    *,
    drawings: int = 0,
    as_titles: bool = False,
    screens: int = 0,
    cache: Path | None = None,
) -> list[Pair]:
    """With `clean`, nothing is encoded: that is the setting of the still-picture literature.

    `drawings` pictures of text and line art are added. With `as_titles`, videos and drawings are used a second time,
    coded as the packager codes AV1. With `screens`, so many drawn screen recordings are added instead, and everything
    is coded as lessons are. A `cache` folder keeps each source's pairs for the next run.
    """
    if screens and (clean or drawings or as_titles):
        raise InputError("--screens cannot go with --clean, --drawings or --as-titles")
    sources: list[Path | int] = [*list_sources(paths), *range(drawings + screens)]
    pairs: list[Pair] = []
    for done, source in enumerate(sources):
        progress("Preparing footage", done, len(sources))
        is_photograph = isinstance(source, Path) and is_picture(source)
        for as_title in (False, True) if as_titles and not clean and not is_photograph else (False,):
            make = (
                partial(_lesson_pairs, source, scale) if screens else partial(_pairs_of, source, scale, clean, as_title)
            )
            coding = "lesson" if screens else as_title
            pairs += _cached(cache / _cache_name(source, scale, clean, coding), make) if cache else make()
    if not pairs:
        raise InputError("found no video or pictures to train on")
    return pairs


def _pairs_of(source: Path | int, scale: int, clean: bool, as_title: bool) -> list[Pair]:
    random = _random_for(source, scale, as_title)
    frames: Iterable[Frame]
    if isinstance(source, int) or is_picture(source):
        picture = draw_picture(random) if isinstance(source, int) else read_even_picture(source)
        frames, clips = [picture], picture_clips(picture, scale, random)
    else:
        frames, clips = _spaced_frames(source), video_clips(source, scale, random)
    if clean:
        return [_clean_pair(frame, zoom, scale) for frame in frames for zoom in CLEAN_ZOOMS]
    compress = partial(compress_at_random, random=random, as_title=as_title)
    return [pair for clip in clips for pair in _encoded_pairs(clip, scale, random, compress)]


def _lesson_pairs(source: Path | int, scale: int) -> list[Pair]:
    random = _random_for(source, scale, False)
    clips: Iterable[Clip]
    if isinstance(source, int):
        clips = [screen_clip(random, scale)]
    elif is_picture(source):
        clips = picture_clips(read_even_picture(source), scale, random)
    else:
        clips = lesson_clips(source, scale, random)
    compress = partial(compress_as_lesson, random=random, scale=scale)
    return [pair for clip in clips for pair in _encoded_pairs(clip, scale, random, compress)]


def _random_for(source: Path | int, scale: int, as_title: bool) -> np.random.Generator:
    """`source` is a file or a drawing's number. It seeds its own choices, so other sources do not change its pairs."""
    seed = source if isinstance(source, int) else zlib.crc32(os.fsencode(source.name))
    return np.random.default_rng([scale, seed, as_title])


def read_even_picture(path: Path) -> Frame:
    rgb = read_picture(path)
    return Frame.from_rgb(rgb[: rgb.shape[0] // 2 * 2, : rgb.shape[1] // 2 * 2])


def _spaced_frames(path: Path) -> Iterator[Frame]:
    yield from islice(constant_rate_frames(probe(path)), 0, None, 50)


def _clean_pair(frame: Frame, zoom: float, scale: int) -> Pair:
    width, height = truth_size(frame.size, zoom, scale)
    high = shrink(frame, (width, height))
    return Pair(shrink(high, (width // scale, height // scale)).y[None], high.y[None].copy())


def _encoded_pairs(
    clip: Clip, scale: int, random: np.random.Generator, compress: Callable[[list[Frame]], list[Frame]]
) -> Iterator[Pair]:
    low_size = clip.size[0] // scale, clip.size[1] // scale
    lows = compress([shrink(frame, low_size) for frame in clip.frames])
    for end in range(len(lows), 1, -FRAMES_PER_PAIR):
        at = max(0, end - 2 - int(random.integers(4)))
        highs = [shrink(frame, clip.size).y for frame in clip.frames[at : at + 2]]
        yield Pair(np.stack([frame.y for frame in lows[at : at + 2]]), np.stack(highs))


def _cache_name(source: Path | int, scale: int, clean: bool, coding: bool | str) -> str:
    identity = source if isinstance(source, int) else (source.name, source.stat().st_size, source.stat().st_mtime_ns)
    return hashlib.sha256(repr((CACHE_VERSION, identity, scale, clean, coding)).encode()).hexdigest()[:24] + ".npz"


def _cached(path: Path, make: Callable[[], list[Pair]]) -> list[Pair]:
    try:
        with np.load(path) as stored:
            planes = list(stored.values())
        return [Pair(low, high) for low, high in zip(planes[0::2], planes[1::2], strict=True)]
    except (OSError, ValueError, EOFError, zipfile.BadZipFile):  # absent or damaged
        pairs = make()
    path.parent.mkdir(parents=True, exist_ok=True)
    with atomic_file(path) as unfinished, unfinished.open("wb") as file:
        np.savez(file, *(plane for pair in pairs for plane in (pair.low, pair.high)))
    return pairs
