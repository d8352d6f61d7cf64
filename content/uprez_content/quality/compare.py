"""Compare two videos, or two pictures."""

import logging
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import islice
from pathlib import Path

from uprez_content.media.frame import Frame, Size
from uprez_content.media.picture import is_picture, read_picture, warn_of_unread
from uprez_content.media.probe import VideoInfo, probe
from uprez_content.media.reader import constant_rate_frames, timed_frames
from uprez_content.media.scale import resize
from uprez_content.media.tracks.dropped import warn_of_torn_end
from uprez_content.quality.lpips import PackageLpips, lpips
from uprez_content.quality.offset import MAX_OFFSET, frame_offset
from uprez_content.quality.scorer import METRICS, Means, Sampling, Scorer, parse_metrics
from uprez_content.system.errors import InputError
from uprez_content.system.progress import Progress, silent
from uprez_content.system.validation import as_path, check_choice, check_integer

LENGTH_SLACK_S = 0.1
ASPECT_SLACK = 0.03
SAME_RATE = 2e-4
LPIPS_TRUNKS = ("alex", "vgg", "squeeze")

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class Comparison:
    scores: dict[str, float]
    """Each metric's mean over frames."""
    frames: int
    size: Size
    sampled_every: dict[str, int]


def same_shape(a: Size, b: Size) -> bool:
    return abs(a[0] * b[1] / (a[1] * b[0]) - 1) <= ASPECT_SLACK + 1 / min(*a, *b)


def compare(
    reference: Path,
    distorted: Path,
    metrics: Iterable[str] = METRICS,
    every: int | None = None,
    lpips_trunk: str | None = None,
    progress: Progress = silent,
) -> Comparison:
    """At the reference's size. `lpips_trunk` uses the `lpips` package in place of the built-in AlexNet."""
    metrics = parse_metrics(metrics)
    reference, distorted = as_path("reference", reference), as_path("distorted", distorted)
    check_integer("every", every, 1, optional=True)
    check_choice("lpips_trunk", lpips_trunk, LPIPS_TRUNKS, optional=True)
    rgb = (
        [read_picture(reference), read_picture(distorted)] if is_picture(reference) and is_picture(distorted) else None
    )
    for path in (reference, distorted) if rgb else ():
        warn_of_unread(path)
    frames, pairs = (
        (1, iter([(Frame.from_rgb(rgb[0]), Frame.from_rgb(rgb[1]))])) if rgb else _pair(reference, distorted)
    )
    sampling, means = Sampling.for_length(frames, every), Means()
    scorer = Scorer(metrics, sampling, distance=PackageLpips(lpips_trunk) if lpips_trunk else lpips)
    for done, (wanted, got) in enumerate(pairs, 1):
        progress("Comparing", done, frames)
        if not same_shape(wanted.size, got.size):
            raise InputError("the two differ in shape: {}x{} and {}x{}".format(*wanted.size, *got.size))
        scorer.push(means, wanted, resize(got, wanted.size), rgb=rgb if wanted.size == got.size else None)
    scorer.finish()
    return Comparison({metric: means.values()[metric] for metric in metrics}, done, wanted.size, sampling.of(metrics))


def _pair(reference: Path, distorted: Path) -> tuple[int, Iterator[tuple[Frame, Frame]]]:
    """Frame by frame if their counts agree. Otherwise each frame of the reference meets the one on screen with it."""
    wanted, got = probe(reference), probe(distorted)
    for info in dict.fromkeys((wanted, got)):
        warn_of_torn_end(info)
    wanted, got = _held_alike(wanted, got)
    # An untagged file, such as y4m, is taken to share the other's matrix; a tagged one is converted to it.
    got = replace(got, picture_format=replace(got.picture_format, matrix=wanted.picture_format.matrix))
    is_alike = abs(wanted.fps / got.fps - 1) <= SAME_RATE and abs(wanted.frames - got.frames) <= 2 * MAX_OFFSET
    if is_alike and (offset := frame_offset(wanted, got)):
        how = f"{abs(offset)} {'frame' if abs(offset) == 1 else 'frames'} {'ahead of' if offset > 0 else 'behind'}"
        logger.warning("%s runs %s %s; they are aligned, and only what both have is scored", distorted, how, reference)
        first, second = max(0, offset), max(0, -offset)
        frames = islice(constant_rate_frames(wanted), first, None), islice(constant_rate_frames(got), second, None)
        return min(wanted.frames - first, got.frames - second), zip(*frames, strict=False)
    count = len(wanted.frame_times_s)
    if count == len(got.frame_times_s):
        if abs(wanted.frame_times_s - got.frame_times_s).max() > 0.5 / wanted.fps:
            _warn_of_rates(wanted, got, f"both have {count} frames, which are paired in order")
        return count, ((a, b) for (_, a), (_, b) in zip(timed_frames(wanted), timed_frames(got), strict=False))
    by_time = wanted.frames != got.frames
    slack_s = max(LENGTH_SLACK_S, 1 / min(wanted.fps, got.fps) if wanted.fps != got.fps else 0)
    if by_time and abs(wanted.duration_s - got.duration_s) > slack_s:
        raise InputError(
            f"the two differ in length: {reference} has {wanted.frames} frames ({wanted.duration_s:.2f} s), "
            f"{distorted} has {got.frames} ({got.duration_s:.2f} s)"
        )
    if abs(wanted.fps / got.fps - 1) > SAME_RATE:
        how = "each frame of the first is scored against the one on the screen with it"
        _warn_of_rates(wanted, got, how if by_time else "their frames are paired in order")
    elif by_time:
        longer = reference if wanted.frames > got.frames else distorted
        logger.warning("the last %d frames of %s are not scored", abs(wanted.frames - got.frames), longer)
    others = constant_rate_frames(got, wanted.fps if by_time else got.fps)
    return wanted.frames, zip(constant_rate_frames(wanted), others, strict=False)


def _held_alike(wanted: VideoInfo, got: VideoInfo) -> tuple[VideoInfo, VideoInfo]:
    """A frame that is held for the audio is scored only if the other copy has frames of its own for that time."""
    pairs = [(one, other) for one in (wanted.unheld(), wanted) for other in (got.unheld(), got)]
    return min(pairs, key=lambda pair: max(LENGTH_SLACK_S, abs(pair[0].duration_s - pair[1].duration_s)))


def _warn_of_rates(wanted: VideoInfo, got: VideoInfo, consequence: str) -> None:
    logger.warning("the frame rates differ: %s, and %s; %s", _rate_of(wanted), _rate_of(got), consequence)


def _rate_of(info: VideoInfo) -> str:
    is_steady = len(info.frame_times_s) == info.frames
    return f"{info.path} has {'' if is_steady else 'a variable rate of up to '}{float(info.fps):.5g} frames a second"
