"""Upscale a video, with its timing and its other tracks."""

import contextlib
import logging
import math
import time
from collections.abc import Iterable
from pathlib import Path

import av

from uprez_content.codecs.file_encoding import Encoding
from uprez_content.codecs.table import CODECS
from uprez_content.codecs.writer import EncodingWriter, check_output, is_lossless, write_in_place
from uprez_content.enhance.excerpt import Excerpt
from uprez_content.enhance.pipeline import Pipeline, TimedFrame
from uprez_content.enhance.plan import Plan, make_plan
from uprez_content.enhance.restoration import restored
from uprez_content.enhance.result import Enhancement
from uprez_content.enhance.settings import EnhanceSettings
from uprez_content.enhance.tracks.carrier import TrackCarrier, warn_of_video_alone
from uprez_content.media.probe import open_input, probe
from uprez_content.media.tracks.dropped import warn_left_out
from uprez_content.system.errors import NO_ROOM, InputError
from uprez_content.system.progress import Progress

MAX_OUTPUT_PIXELS = 8192 * 4352  # H.264 level 6.2
NOTABLE_BPS = 12e6

logger = logging.getLogger(__name__)


def plan_video(video: Path, output: Path, model: str, settings: EnhanceSettings) -> tuple[Excerpt, Plan]:
    """Whatever can be refused is refused here, before the long work."""
    check_output(output)
    if settings.codec == "av1" and output.suffix.lower() == ".mov":
        raise InputError(f"cannot write {output}: a .mov file cannot hold AV1; use .mp4 or .mkv")
    if is_lossless(output) and (settings.crf is not None or settings.codec != EnhanceSettings.codec):
        logger.warning("%s is not compressed, so --codec and --crf have no effect", output)
    info, crop = restored(probe(video), settings)
    excerpt = Excerpt.of(info, settings.start_s, settings.duration_s, crop)
    plan = make_plan(video, excerpt.size, model, settings, MAX_OUTPUT_PIXELS, step=2)
    av1 = CODECS["av1"]
    if settings.codec == "av1" and not av1.takes(plan.size, info.fps):
        raise InputError(f"{video}: AV1 needs sides of {av1.min_side} or more, and at most {av1.max_fps} fps")
    return excerpt, plan


def upscale_video(
    excerpt: Excerpt, plan: Plan, path: Path, encoding: Encoding, threads: int, progress: Progress
) -> Enhancement:
    pipeline, started_s = Pipeline(plan, threads), time.perf_counter()
    with contextlib.closing(pipeline.run(excerpt.frames())) as upscaled:
        frames = write_video(excerpt, upscaled, path, encoding, f"Enhancing {excerpt.info.path.name}", progress)
    _note_growth(excerpt, path, encoding)
    return Enhancement.of(plan, frames, time.perf_counter() - started_s, pipeline.network_fps)


def _note_growth(excerpt: Excerpt, path: Path, encoding: Encoding) -> None:
    info = excerpt.info
    before_bps, after_bps = 8 * info.path.stat().st_size / info.duration_s, 8 * path.stat().st_size / excerpt.video_s
    if encoding.crf is None and not is_lossless(path) and after_bps > max(NOTABLE_BPS, 3 * before_bps):
        rates = f"{after_bps / 1e6:.0f} Mbit/s, from {before_bps / 1e6:.1f}"
        logger.info("%s has %s; --size, --denoise, a higher --crf or --codec av1 make it smaller", path.name, rates)


def write_video(
    excerpt: Excerpt, frames: Iterable[TimedFrame], path: Path, encoding: Encoding, stage: str, progress: Progress
) -> int:
    """Write these frames in place of the excerpt's own, and return how many the file holds."""
    info, count, tracks = excerpt.info, 0, None
    total = max(1, round(excerpt.video_s * info.fps))
    carries = not is_lossless(path)
    warn_left_out(info, keeps_audio=carries, keeps_other_audio=True, keeps_subtitles=carries, keeps_timing=True)
    try:
        with open_input(info.path) as source, write_in_place(path, info.fps, encoding) as writer:
            writer.end_s = excerpt.video_s
            if isinstance(writer, EncodingWriter):
                tracks = TrackCarrier(excerpt, source, writer)
            else:
                warn_of_video_alone(info.path, source)
            for count, (time_s, frame) in enumerate(frames, 1):
                progress(stage, count, total)
                writer.write(frame, time_s)
                if tracks:
                    tracks.mux_until(time_s)
            if tracks and count:
                tracks.mux_until(math.inf)
    except av.FFmpegError as error:
        if error.errno in NO_ROOM:
            raise OSError(error.errno, error.strerror, str(path)) from error
        raise InputError(f"cannot make {path.name} from {info.path}: {error.strerror}") from error
    return writer.frames
