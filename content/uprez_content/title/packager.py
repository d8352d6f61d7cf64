"""Turn a video into a title: plan its rungs, and encode them all as the frames go by."""

from __future__ import annotations

import contextlib
from collections.abc import Collection, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import replace
from itertools import islice
from pathlib import Path

from uprez_content.cores import usable_cores
from uprez_content.errors import require_extra
from uprez_content.media.audio import AudioCursor, aligned_audio
from uprez_content.media.codecs import AV1
from uprez_content.media.encoders import AudioEncoder, VideoCoding
from uprez_content.media.left_out import warn_left_out
from uprez_content.media.probe import VideoInfo, exact_rate, probe
from uprez_content.media.reader import constant_rate_frames
from uprez_content.progress import Progress, silent
from uprez_content.subtitles.cue import SubtitleTrack
from uprez_content.subtitles.renditions import gather_tracks, write_renditions
from uprez_content.title.entry import write_entry
from uprez_content.title.fragments import REORDER_FRAMES
from uprez_content.title.gains import GainMeter
from uprez_content.title.hints import hints_to_bytes
from uprez_content.title.ladder import RungPlan, h264_crf_like, in_av1, plan_ladder, with_unique_names
from uprez_content.title.library import check_replaceable, new_title, title_folder
from uprez_content.title.manifest import Attachment
from uprez_content.title.measured import budgets, measure_ladder, measured_fps
from uprez_content.title.playlists import WrittenRung
from uprez_content.title.poster import PosterPicker
from uprez_content.title.rung_writer import Chunk, MeasuredRungWriter, RungWriter
from uprez_content.title.settings import PackageSettings as PackageSettings
from uprez_content.title.tuning import TuningSet
from uprez_content.validation import as_path

CHUNK_FRAMES = 8
"""The rungs' threads meet after this many frames."""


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
        family.check_can_encode(info)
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
    kinds = {(plan.family.audio, plan.audio_bps) for plan in plans if info.audio_index is not None}
    audio = {kind: AudioEncoder(*kind) for kind in kinds}
    meters = [GainMeter(plan.size, interval) for plan in plans] if settings.hints else []
    tuning = TuningSet([plan.size for plan in plans], info.frames) if settings.tune_s else None
    with contextlib.ExitStack() as stack:
        rungs = []
        for index, plan in enumerate(plans):
            preset = plan.preset(settings.effort)
            coding = VideoCoding(plan.family, preset, plan.size, info.picture_format, info.fps, interval, plan.content)
            writer = MeasuredRungWriter if plan.target else RungWriter
            rung = writer(folder, plan, coding, info.frames, audio.get((plan.family.audio, plan.audio_bps)))
            rungs.append(stack.enter_context(contextlib.closing(rung)))
            rung.watchers += [meter.add for meter in meters[index : index + 1]] + ([tuning.add] if tuning else [])
        poster = PosterPicker(info.frames)
        frames = _write_rungs(rungs, _chunks(info, audio.values(), poster, progress))
        written = [rung.finish() for rung in rungs]
    poster.write(folder)
    hints = _write_hints(folder, meters, written) if meters else None
    models = tuning.tune(folder, settings.tune_s, progress) if tuning else ()
    renditions = write_renditions(folder, subtitles, float(frames / info.fps), float(REORDER_FRAMES / info.fps))
    write_entry(folder, info, frames, written, hints, models, renditions)


def _write_rungs(rungs: Sequence[RungWriter], chunks: Iterator[Chunk]) -> int:
    """The next chunk is decoded while the rungs encode this one. Returns the number of frames."""
    slowest_first = sorted(rungs, key=lambda rung: rung.plan.size, reverse=True)
    writing: list[Future[None]] = []
    with ThreadPoolExecutor(usable_cores()) as pool:
        try:
            for chunk in chunks:
                _wait(writing)
                writing = [pool.submit(rung.write, chunk) for rung in slowest_first]
            _wait(writing)
        finally:
            for rung in rungs:
                rung.interrupt()
    return chunk.first


def _wait(futures: Sequence[Future[None]]) -> None:
    for future in futures:
        future.result()


def _chunks(
    info: VideoInfo, encoders: Collection[AudioEncoder], poster: PosterPicker, progress: Progress
) -> Iterator[Chunk]:
    source, audio, first = constant_rate_frames(info), AudioCursor(aligned_audio(info)), 0
    while frames := list(islice(source, CHUNK_FRAMES)):
        progress(f"Packaging {info.path.name}", first, info.frames)
        poster.offer(first, frames)
        samples = audio.until(float((first + len(frames)) / info.fps)) if encoders else None
        yield Chunk(first, frames, {encoder: encoder.encode(samples) for encoder in encoders})
        first += len(frames)
    yield Chunk(first, [], {encoder: encoder.encode(None) for encoder in encoders})


def _write_hints(folder: Path, meters: list[GainMeter], written: list[WrittenRung]) -> Attachment:
    hints = [
        meter.finish([segment.file.size_bytes for segment in rung.segments])
        for meter, rung in zip(meters, written, strict=True)
    ]
    return Attachment.write(folder, "hints", ".json", hints_to_bytes(hints))
