"""The stages that make a title of a video: plan its segments and rungs, encode its chunks, and write its files."""

import contextlib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path

from uprez_content.codecs.families import AV1, H264
from uprez_content.encode.budget import MIN_LESSON_BPS
from uprez_content.encode.ladder import (
    SizePlan,
    h264_crf_like,
    in_av1,
    measured_fps,
    plan_ladder,
    with_unique_names,
    with_usual_preset,
)
from uprez_content.encode.screens import warn_of_blurred_text
from uprez_content.encode.source import FileReference
from uprez_content.media.chapters import read_chapters
from uprez_content.media.probe import VideoInfo, exact_rate, probe
from uprez_content.media.reader import warn_of_damage
from uprez_content.media.video.deinterlacing import deinterlaced
from uprez_content.packaging.chunks.audio import encode_audio, listen, write_rendition
from uprez_content.packaging.chunks.hinting import rung_hints
from uprez_content.packaging.chunks.job import Job
from uprez_content.packaging.chunks.joining import join_rung
from uprez_content.packaging.chunks.rungs import Rung, encode_chunks
from uprez_content.packaging.chunks.store import resumable
from uprez_content.packaging.costs import EFFORTS, WRITING_CORES, encoding_cpu_s, measured_cpu_s
from uprez_content.packaging.loudness import check_loudness
from uprez_content.packaging.plan.budgets import MeasuredPlan
from uprez_content.packaging.plan.keyframes import find_clips, lay_out
from uprez_content.packaging.plan.layout import Layout, on_grid
from uprez_content.packaging.plan.lesson import AUTO_AIMS, plan_lesson
from uprez_content.packaging.plan.measured import measure_ladder
from uprez_content.packaging.plan.scan import scan
from uprez_content.packaging.previews import write_previews
from uprez_content.packaging.settings import PackageSettings
from uprez_content.packaging.subtitles import write_renditions
from uprez_content.packaging.tuning import tune_on
from uprez_content.subtitles.cue import SubtitleTrack
from uprez_content.system.progress import Bar, Progress
from uprez_content.system.workers import Workers
from uprez_content.title.hints import hints_to_bytes
from uprez_content.title.manifest import REORDER_FRAMES
from uprez_content.title.poster import PosterPicker
from uprez_content.title.writer import TitleWriter


def checked_video(video: Path, settings: PackageSettings) -> VideoInfo:
    """At the title's frame rate. Raises what can be known before any work."""
    info = deinterlaced(probe(video, audio=settings.audio), settings.deinterlace)
    if settings.fps:
        info = replace(info, fps=exact_rate(settings.fps))
    elif settings.is_measured:
        info = replace(info, fps=measured_fps(info.fps))
    for family in settings.families:
        family.check_can_encode(str(video), info.picture_format.size, info.fps)
    return info


@contextlib.contextmanager
def encoded_title(
    info: VideoInfo,
    source: FileReference,
    subtitles: Sequence[SubtitleTrack],
    settings: PackageSettings,
    workers: Workers,
    title: Path,
    progress: Progress,
) -> Iterator[Callable[[Path], None]]:
    """Yields what writes the title into an empty folder. Until the block ends, finished chunks stay beside `title`."""
    with contextlib.ExitStack() as stack:
        pool = None if workers == Workers() else stack.enter_context(workers.open())
        store = stack.enter_context(resumable(title, _identity(source, settings)))
        job = Job(
            info, source, store, pool, Bar(f"Packaging {info.path.name}", progress, _expected_cpu_s(info, settings))
        )
        layout, rungs = _encode(job, settings)
        yield lambda folder: _write(job, layout, rungs, folder, subtitles, settings, progress)
    job.bar.finish()


def _segment_frames(info: VideoInfo, settings: PackageSettings) -> int:
    return max(1, round(settings.segment_s * info.fps))


def _identity(source: FileReference, settings: PackageSettings) -> dict[str, str]:
    """What finished chunks depend on."""
    numbers = settings.segment_s, settings.crf or 0, settings.fps or 0, *settings.rates
    ladder = settings.is_auto or [int(side) for side in settings.ladder]
    options = ladder, [float(each) for each in numbers], settings.families, settings.effort, settings.hints
    reading = str(settings.audio), settings.deinterlace
    return {
        "the video": source.sha256,
        "an option": repr((options, settings.by_shots, settings.is_fallback(H264), reading)),
    }


def _expected_cpu_s(info: VideoInfo, settings: PackageSettings) -> float:
    effort = EFFORTS[settings.effort]
    rungs = len(settings.rates or effort.rates.usual) * len(settings.families)
    return measured_cpu_s(info, effort, rungs) if settings.is_measured else info.duration_s


def _encode(job: Job, settings: PackageSettings) -> tuple[Layout, list[Rung]]:
    info = job.info
    job.bar.advance(0)
    plans: Sequence[SizePlan | MeasuredPlan]
    if settings.is_measured:
        layout, measured = _measured_rungs(job, settings)
        plans = with_unique_names(measured)
    else:
        layout = on_grid(info.frames, info.fps, _segment_frames(info, settings), is_measured=False)
        plans = with_unique_names(_sized_rungs(info, settings))
        if not settings.is_quick:
            warn_of_blurred_text(info, max(min(plan.size) for plan in plans))
    rungs = [Rung(info, layout, plan, settings) for plan in plans]
    job.bar.expect(encoding_cpu_s(info, [rung.sent_share * rung.coding.cores for rung in rungs], settings.is_measured))
    if not settings.is_measured:
        encode_audio(job, [rung.audio for rung in rungs])
    encode_chunks(job, layout, rungs)
    return layout, rungs


def _measured_rungs(job: Job, settings: PackageSettings) -> tuple[Layout, list[MeasuredPlan]]:
    info, found, soundtrack = job.info, scan(job), listen(job)
    shared = soundtrack if info.audio_index is not None and (found.is_lesson or soundtrack.is_speech) else None
    if settings.by_shots:
        layout = lay_out(found, info.frames, info.fps, _lowest_video_bps(info, settings, found.is_lesson, bool(shared)))
    else:
        layout = on_grid(info.frames, info.fps, _segment_frames(info, settings), is_measured=True)
        layout = replace(layout, clips=find_clips(found, info.frames))
    if found.is_lesson:
        return layout, plan_lesson(job, found, layout, shared, settings)
    return layout, measure_ladder(job, layout, shared, settings)


def _lowest_video_bps(info: VideoInfo, settings: PackageSettings, is_lesson: bool, is_speech: bool) -> float:
    """About what the lowest rung will have, which is needed before the rungs can be planned."""
    family = settings.families[0]
    rates = EFFORTS[settings.effort].rates
    auto_bps = AUTO_AIMS[family][0].total_bps if is_lesson else (rates.talk if is_speech else rates.usual)[0]
    audio_bps = 0 if info.audio_index is None else family.audio.rate_for(0)
    return max(MIN_LESSON_BPS, min(settings.sorted_rates, default=auto_bps) - audio_bps)


def _sized_rungs(info: VideoInfo, settings: PackageSettings) -> list[SizePlan]:
    assert not isinstance(settings.ladder, str)
    crf = h264_crf_like(settings.crf) if settings.crf and settings.crf_family is AV1 else settings.crf
    source = info.picture_format.size
    plans = plan_ladder(source, info.fps, settings.ladder, crf)
    return [
        with_usual_preset(in_av1(plan, source) if family is AV1 else plan, settings.effort)
        for family in settings.families
        for plan in plans
    ]


def _write(
    job: Job,
    layout: Layout,
    rungs: Sequence[Rung],
    folder: Path,
    subtitles: Sequence[SubtitleTrack],
    settings: PackageSettings,
    progress: Progress,
) -> None:
    info, title, joined = job.info, TitleWriter(folder, job.info.picture_format.size, job.info.fps), []
    shared = dict.fromkeys(rung.audio for rung in rungs if rung.shares_audio)
    audio = {coding: write_rendition(job, coding, title) for coding in shared if coding}
    for rung in rungs:
        joined.append(join_rung(job, layout, rung, title, audio.get(rung.audio) if rung.audio else None))
        job.bar.advance(WRITING_CORES * info.duration_s)
    written = [each.written for each in joined]
    warn_of_damage(info, {number for each in joined for number in each.damaged})
    check_loudness(info, folder, min(written, key=lambda rung: rung.average_bps))
    (poster := PosterPicker(info.frames)).search(info)
    poster.write(folder)
    hints = None
    if settings.hints:
        hints = title.attach(
            "hints", ".json", hints_to_bytes([rung_hints(each.written, each.scores) for each in joined])
        )
    models = tune_on(info, folder, written, title, settings.tune_s, progress) if settings.tune_s else ()
    renditions = write_renditions(title, subtitles, written[0].duration_s, float(REORDER_FRAMES / info.fps))
    chapters, previews = read_chapters(info), write_previews(title, written)
    title.publish(written, hints, models, renditions, list(audio.values()), chapters=chapters, previews=previews)
