"""A few seconds side by side with bicubic, and what the whole would take."""

import tempfile
from collections.abc import Iterator
from dataclasses import asdict, dataclass, replace
from pathlib import Path

import cv2

from uprez_content.enhance.excerpt import Excerpt
from uprez_content.enhance.pipeline import TimedFrame
from uprez_content.enhance.result import Enhancement
from uprez_content.enhance.settings import EnhanceSettings
from uprez_content.enhance.transcode import plan_video, upscale_video, write_video
from uprez_content.media.frame import Frame
from uprez_content.media.mark import marked_file
from uprez_content.media.probe import VideoInfo, probe
from uprez_content.media.reader import constant_rate_frames
from uprez_content.media.scale import crop
from uprez_content.media.video.layout import letterbox, side_by_side
from uprez_content.system.atomic import refuse_overwrite
from uprez_content.system.cores import usable_cores
from uprez_content.system.progress import Progress

PREVIEW_S = 3.0
MAX_SIDE_SIZE = (960, 1080)
"""Of each half. A larger picture is cropped, since a player that shrank it to fit would hide the difference."""
LABEL_SCALE_PER_ROW = 1 / 800
BLACK, WHITE = 16, 235


@dataclass(frozen=True)
class Preview(Enhancement):
    """Its frames and rates are the sample's, and its size is that of the whole."""

    estimated_s: float
    estimated_bytes: int


def preview(
    video: Path, output: Path, model: str, threads: int | None, progress: Progress, settings: EnhanceSettings
) -> Preview:
    """The sample is first made just as the whole would be. So its time and size scale, and its CRF shows."""
    refuse_overwrite(output, video)
    whole, plan = plan_video(video, output, model, settings)
    sample_s = min(PREVIEW_S, whole.video_s)
    # An opening is often black or a title, so it is shown only when a start is asked for.
    sample = Excerpt.of(whole.info, whole.start_s or (whole.video_s - sample_s) / 2, sample_s, whole.crop)
    with marked_file(output, settings.force) as partial, tempfile.TemporaryDirectory() as scratch:
        path = Path(scratch, output.name)
        result = upscale_video(sample, plan, path, settings.encoding, threads or usable_cores(), progress)
        enhanced, encoding = probe(path), replace(settings, crf=None, effort="fast").encoding
        pairs = _pairs(sample, enhanced, Path(plan.model_name).name)
        write_video(Excerpt(enhanced), pairs, partial, encoding, "Writing the preview", progress)
        ratio, size_bytes = whole.video_s / sample.video_s, path.stat().st_size
    estimated_s = round(ratio * result.frames / result.fps, 1)
    return Preview(**asdict(result), estimated_s=estimated_s, estimated_bytes=round(ratio * size_bytes))


def _pairs(sample: Excerpt, enhanced: VideoInfo, model: str) -> Iterator[TimedFrame]:
    fps = sample.info.fps
    sources = constant_rate_frames(sample.info, first=round(sample.start_s * fps))
    for index, (after, source) in enumerate(zip(constant_rate_frames(enhanced, fps), sources, strict=False)):
        size = min(after.size[0], MAX_SIDE_SIZE[0]), min(after.size[1], MAX_SIDE_SIZE[1])
        left, top = ((whole - part) // 4 * 2 for whole, part in zip(after.size, size, strict=True))
        before = letterbox(sample.cropped(source), after.size)
        pair = side_by_side(crop(before, left, top, *size), crop(after, left, top, *size))
        _label(pair, "bicubic", 0)
        _label(pair, f"uprez ({model})", size[0])
        yield float(index / fps), pair


def _label(frame: Frame, text: str, left: int) -> None:
    scale = max(0.3, frame.size[1] * LABEL_SCALE_PER_ROW)
    corner, stroke = (left + round(16 * scale), round(40 * scale)), max(1, round(2 * scale))
    (width, _), _ = cv2.getTextSize(text, cv2.FONT_HERSHEY_SIMPLEX, scale, stroke)
    frame.y[: round(56 * scale), left : left + width + round(32 * scale)] = BLACK
    cv2.putText(frame.y, text, corner, cv2.FONT_HERSHEY_SIMPLEX, scale, (WHITE,), stroke, cv2.LINE_AA)
