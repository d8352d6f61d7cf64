"""Turn a video into a title: plan its rungs, and encode them all as the frames go by."""

from __future__ import annotations

import contextlib
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from uprez_content.codecs.families import AV1
from uprez_content.codecs.rung_encoder import VideoCoding
from uprez_content.media.dropped_tracks import warn_left_out
from uprez_content.media.probe import VideoInfo, exact_rate, probe
from uprez_content.packaging.encode import encode_rungs
from uprez_content.packaging.fragments import REORDER_FRAMES
from uprez_content.packaging.gains import GainMeter
from uprez_content.packaging.ladder import RungPlan, h264_crf_like, in_av1, plan_ladder, with_unique_names
from uprez_content.packaging.measured import budgets, measure_ladder, measured_fps
from uprez_content.packaging.publish import Publisher
from uprez_content.packaging.rung_writer import MeasuredRungWriter, RungWriter
from uprez_content.packaging.settings import PackageSettings as PackageSettings
from uprez_content.packaging.source import FileSource
from uprez_content.packaging.subtitles import gather_tracks, write_renditions
from uprez_content.packaging.tuning import TuningSet
from uprez_content.subtitles.cue import SubtitleTrack
from uprez_content.system.errors import require_extra
from uprez_content.system.progress import Progress, silent
from uprez_content.system.validation import as_path
from uprez_content.title.hints import hints_to_bytes
from uprez_content.title.library import check_replaceable, new_title, title_folder
from uprez_content.title.manifest import Attachment
from uprez_content.title.playlists import WrittenRung


def package(
    video: Path,
    library: Path,
    name: str | None = None,
    settings: PackageSettings | None = None,
    progress: Progress = silent,
) -> Path:
    """Write the title `library/name`, by default named after the file, and return its folder."""
    settings = settings or PackageSettings()
    info, folder = prepare(video, library, name, settings)
    warn_left_out(info, keeps_subtitles=True)
    subtitles = gather_tracks(info, settings.subtitles, settings.subtitle_encoding)
    with new_title(folder, settings.force) as partial:
        _fill(partial, info, _plan_rungs(info, settings, progress), subtitles, settings, progress)
    return folder


def prepare(video: Path, library: Path, name: str | None, settings: PackageSettings) -> tuple[VideoInfo, Path]:
    """The video at the title's frame rate, and the title's folder. Raises what can be known before any work."""
    if settings.tune_s:
        require_extra("torch", "train", "tuning")
    video, library = as_path("video", video), as_path("library", library)
    info = probe(video, audio=settings.audio)
    if settings.fps:
        info = replace(info, fps=exact_rate(settings.fps))
    elif settings.is_measured:
        info = replace(info, fps=measured_fps(info.fps))
    for family in settings.families:
        family.check_can_encode(str(video), info.picture_format.size, info.fps)
        if settings.is_measured:
            budgets(info, family, _segment_frames(info, settings), settings)
    folder = title_folder(library, video.stem if name is None else name)
    check_replaceable(folder, settings.force)
    return info, folder


def _segment_frames(info: VideoInfo, settings: PackageSettings) -> int:
    return max(1, round(settings.segment_s * info.fps))


def _plan_rungs(info: VideoInfo, settings: PackageSettings, progress: Progress) -> list[RungPlan]:
    if isinstance(settings.ladder, str) or settings.is_measured:
        return with_unique_names(measure_ladder(info, _segment_frames(info, settings), settings, progress))
    crf = h264_crf_like(settings.crf) if settings.crf and settings.crf_family is AV1 else settings.crf
    source = info.picture_format.size
    plans = plan_ladder(source, info.fps, settings.ladder, crf)
    return with_unique_names(
        [in_av1(plan, source) if family is AV1 else plan for family in settings.families for plan in plans]
    )


def _fill(
    folder: Path,
    info: VideoInfo,
    plans: Sequence[RungPlan],
    subtitles: Sequence[SubtitleTrack],
    settings: PackageSettings,
    progress: Progress,
) -> None:
    interval = _segment_frames(info, settings)
    source = FileSource(info)
    publisher = Publisher(folder, source)
    meters = [GainMeter(plan.size, interval) for plan in plans] if settings.hints else []
    tuning = TuningSet([plan.size for plan in plans], info.frames) if settings.tune_s else None
    with contextlib.ExitStack() as stack:
        rungs = []
        for index, plan in enumerate(plans):
            preset = plan.preset(settings.effort)
            coding = VideoCoding(plan.family, preset, plan.size, info.picture_format, info.fps, interval, plan.content)
            writer = MeasuredRungWriter if plan.target else RungWriter
            rung = writer(folder, plan, coding, info.frames, source.has_audio)
            rungs.append(stack.enter_context(contextlib.closing(rung)))
            rung.watchers += [meter.add for meter in meters[index : index + 1]] + ([tuning.add] if tuning else [])
        written = encode_rungs(publisher.watching(source.blocks(), progress), rungs)
    hints = _write_hints(folder, meters, written) if meters else None
    models = tuning.tune(folder, settings.tune_s, progress) if tuning else ()
    renditions = write_renditions(
        folder, subtitles, float(publisher.frames / info.fps), float(REORDER_FRAMES / info.fps)
    )
    publisher.publish(written, hints, models, renditions)


def _write_hints(folder: Path, meters: list[GainMeter], written: list[WrittenRung]) -> Attachment:
    hints = [
        meter.finish([segment.file.size_bytes for segment in rung.segments])
        for meter, rung in zip(meters, written, strict=True)
    ]
    return Attachment.write(folder, "hints", ".json", hints_to_bytes(hints))
