"""Write a video's ROI variant, and measure it on the stream as it was written."""

import contextlib
import logging
import time
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from uprez_content.encode.source import FileSource
from uprez_content.library.draft import new_variant
from uprez_content.media.frame import Size
from uprez_content.media.mark import is_ours
from uprez_content.media.picture import write_picture
from uprez_content.media.probe import VideoInfo, probe
from uprez_content.media.reader import constant_rate_frames
from uprez_content.media.tracks.dropped import warn_left_out
from uprez_content.system.atomic import atomic_file, refuse_overwrite
from uprez_content.system.errors import InputError, require_extra
from uprez_content.system.progress import Progress, silent
from uprez_content.title.poster import PosterPicker
from uprez_content.variants.roi.check import Check
from uprez_content.variants.roi.coded import Coded
from uprez_content.variants.roi.coder import PRESETS, code_frames
from uprez_content.variants.roi.detectors.base import Criteria, Detector
from uprez_content.variants.roi.detectors.coco import NAMES, class_numbers
from uprez_content.variants.roi.detectors.load import load_network
from uprez_content.variants.roi.drawing import explain, is_explanation
from uprez_content.variants.roi.encoder import CODECS
from uprez_content.variants.roi.live import size_for
from uprez_content.variants.roi.presets import CRF_PRESETS
from uprez_content.variants.roi.record import RECORD_NAME, Record, file_sha256
from uprez_content.variants.roi.residual import RESIDUAL_NAME, ResidualWriter, is_residual
from uprez_content.variants.roi.settings import RoiSettings
from uprez_content.variants.roi.stream import Stream

PICTURE_NAME = "picture.png"
MIN_SIDE = 16

logger = logging.getLogger(__name__)


class Coding(NamedTuple):
    size: Size
    options: dict[str, str]
    """The encoder's."""
    crf: float | None
    frames: Iterator[Coded]


def package_roi(
    video: Path,
    library: Path,
    name: str | None = None,
    settings: RoiSettings | None = None,
    progress: Progress = silent,
) -> Record:
    """Write `library/name/roi`, by default named after the file."""
    settings = settings or RoiSettings()
    criteria, info = Criteria(settings.threshold, class_numbers(settings.classes)), probe(video)
    if min(info.picture_format.size) < MIN_SIDE:
        raise InputError(f"{video} is smaller than the {MIN_SIDE} pixels that the encoder needs")
    for module in () if settings.real_time else ("torch", "onnx"):
        require_extra(module, "train", "every preset but live")
    detector = Detector(load_network(settings.detector), criteria)  # last, since it may have to be downloaded
    with contextlib.ExitStack() as stack:
        residual = None
        if isinstance(settings.residual, Path):
            refuse_overwrite(settings.residual, video)
            if settings.residual.is_file() and settings.residual.stat().st_size and not settings.force:
                raise InputError(f"{settings.residual} already exists; --force replaces it")
            residual = stack.enter_context(atomic_file(settings.residual))
        folder = stack.enter_context(new_variant(library, video, name, "roi", settings.force, other_files))
        warn_left_out(info, keeps_audio=False)
        residual = folder / RESIDUAL_NAME if settings.residual is True else residual
        record = _fill(folder, residual, info, detector, settings, progress)
        if residual:
            record = replace(record, residual_bytes=residual.stat().st_size, residual_sha256=file_sha256(residual))
        record.write(folder)
    return record


def other_files(folder: Path) -> Iterator[Path]:
    """What an earlier run wrote beside the stream. A user's file may have either of the last two names."""
    yield folder / RECORD_NAME
    if (picture := folder / PICTURE_NAME).is_file() and (is_ours(picture) or is_explanation(picture)):
        yield picture
    if (residual := folder / RESIDUAL_NAME).is_file() and is_residual(residual):
        yield residual


def _fill(
    folder: Path, residual: Path | None, info: VideoInfo, detector: Detector, settings: RoiSettings, progress: Progress
) -> Record:
    codec, started_s = CODECS[settings.codec], time.perf_counter()
    coding = start_coding(info, detector, settings)
    sample = (settings.check or ("sample" if settings.real_time else "all")) == "sample"
    top_only = settings.preset in PRESETS and PRESETS[settings.preset].top_only
    source = FileSource(info)
    poster = PosterPicker(info.frames)
    shown, frames = None, 0
    with contextlib.ExitStack() as stack:
        stream = Stream(folder, source, coding.size, codec, coding.options)
        check = stack.enter_context(contextlib.closing(Check(info, codec, detector, sample, top_only)))
        differences = None
        if residual:
            differences = ResidualWriter(residual, info.picture_format.size, info.fps, settings.lossless)
            stack.callback(differences.close)
        for frames, coded in enumerate(coding.frames, 1):
            progress(f"Coding {info.path.name}", frames, info.frames)
            stream.add(coded.trial.data, coded.is_keyframe)
            check.add(coded)
            poster.offer(frames - 1, [coded.source])
            shown = max(shown or coded, coded, key=_interest)
            if differences:
                differences.write(coded.source, coded.trial.picture)
        written = stream.finish()
        checked = check.finish(stream.folder, progress)
    assert shown is not None
    kept = detector.detect(shown.trial.picture)
    write_picture(
        folder / PICTURE_NAME, explain(shown.source, shown.importance(), shown.trial, shown.found or [], kept)
    )
    poster.write(folder)
    stream.title.publish([written])
    if not shown.found:  # any frame with an object would have been shown
        logger.warning("%s finds no object in %s, so the stream is coarse throughout", detector.network.name, info.path)
    elif not checked.ours.objects:
        logger.warning("the frames that were checked hold no object, so the rates say nothing; try --check all")
    return Record(
        bytes=written.size_bytes,
        uniform_bytes=checked.uniform_bytes,
        detection_rate=checked.ours.rate,
        uniform_detection_rate=checked.uniform.rate,
        false_positives=checked.ours.false_positives,
        uniform_false_positives=checked.uniform.false_positives,
        objects=checked.ours.objects,
        frames=frames,
        fps=round(frames / (time.perf_counter() - started_s), 2),
        detector=detector.network.name,
        threshold=settings.threshold,
        classes=[NAMES[label] for label in detector.criteria.labels],
        preset=settings.preset,
        codec=settings.codec,
        crf=coding.crf,
        checked_frames=checked.frames,
    )


def start_coding(info: VideoInfo, detector: Detector, settings: RoiSettings) -> Coding:
    codec, size, frames = CODECS[settings.codec], info.picture_format.size, constant_rate_frames(info)
    if settings.real_time and not settings.full_size and not settings.residual:
        size = size if min(smaller := size_for(detector.network, size)) < MIN_SIDE else smaller
    if crf_preset := CRF_PRESETS.get(settings.preset):
        encoder = crf_preset.encoder(codec, info.fps, size, settings.crf)
        return Coding(size, encoder.options, encoder.crf, crf_preset.code(frames, encoder, detector))
    preset = PRESETS[settings.preset]
    preset = preset if settings.flatten is None else replace(preset, flatten=settings.flatten)
    return Coding(size, codec.options(size), None, code_frames(frames, info.fps, codec, detector, preset))


def _interest(coded: Coded) -> tuple[bool, bool, bool, int]:
    qp = coded.trial.qp
    return bool(coded.found), bool(qp.min() < qp.max()), coded.is_keyframe, len(coded.found or [])
