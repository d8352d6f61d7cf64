"""Run a live show: from a source, through a ladder, into a title that grows."""

import contextlib
import logging
import threading
from dataclasses import replace
from fractions import Fraction
from pathlib import Path

from uprez_content.codecs.families import warn_of_lacking_h264
from uprez_content.encode.ladder import measured_fps
from uprez_content.live.broadcast import Broadcast
from uprez_content.live.encoder import PEAK_SHARE
from uprez_content.live.feed import Feed, FeedFormat, FileFeed, Stopped
from uprez_content.live.folder import show_folder
from uprez_content.live.ladder import plan_live
from uprez_content.live.lesson import opens_on_screen, warning_if_misjudged
from uprez_content.live.listing import Listing
from uprez_content.live.settings import LATENCIES, NO_AUDIO, Grid, LiveSettings
from uprez_content.media.inputs.reader import ReadOptions
from uprez_content.media.inputs.sources import Input, input_for
from uprez_content.media.probe import exact_rate
from uprez_content.system.cores import usable_cores
from uprez_content.system.errors import InputError
from uprez_content.system.progress import Progress, silent
from uprez_content.system.validation import as_path
from uprez_content.title.playlists import DeclaredRung

logger = logging.getLogger(__name__)


def live(
    source: str | Path | Input,
    library: str | Path,
    name: str,
    settings: LiveSettings | None = None,
    progress: Progress = silent,
    *,
    loop: bool = False,
    stop: threading.Event | None = None,
) -> Path | None:
    """Until `stop` is set, or a file or standard input ends. Returns the title's folder; None if nothing came."""
    settings, library = settings or LiveSettings(), as_path("library", library)
    ladder = [int(side) for side in settings.ladder], [float(rate) for rate in settings.rates]
    options = repr((ladder, settings.families, settings.latency, float(settings.fps or 0)))
    options += "" if settings.content == "auto" else f" {settings.content}"
    codecs = [family.name for family in settings.families]
    with contextlib.ExitStack() as stack:
        folder = stack.enter_context(
            show_folder(library, name, options, codecs, settings.record, settings.force, settings.private)
        )
        kept = folder.recorded_format
        with_audio = settings.audio != NO_AUDIO
        track = settings.audio if with_audio else None
        reading = ReadOptions(kept.picture_format if kept else None, track, with_audio=with_audio)
        feed = stack.enter_context(contextlib.closing(open_feed(source, reading, loop, stop or threading.Event())))
        try:
            own = feed.open()
        except Stopped:
            return None
        wanted = kept or replace(own, fps=_frame_rate(own, settings), has_audio=with_audio and own.has_audio)
        may_gain_audio = with_audio and feed.may_gain_audio and not (kept or wanted.has_audio)
        going_on, blocks = folder.interrupted if folder.may_go_on else None, None
        is_lesson = settings.content == "lesson"
        if settings.content == "auto" and going_on:
            is_lesson = going_on.is_lesson
        elif settings.content == "auto" and len(settings.rates):
            blocks = feed.blocks(replace(wanted, has_audio=wanted.has_audio or may_gain_audio))
            is_lesson, blocks = opens_on_screen(blocks, wanted.fps)
            blocks = warning_if_misjudged(blocks, wanted.fps, is_lesson)
        latency = LATENCIES[settings.latency]
        grid = Grid.of(wanted.fps, latency, is_lesson)
        plans = plan_live(wanted, grid, settings, usable_cores(), is_lesson)
        if may_gain_audio:
            # Players take no new track midway, so one is there from the start, and silent until audio comes.
            with contextlib.suppress(InputError):  # a rate that has no room for it
                plans = plan_live(replace(wanted, has_audio=True), grid, settings, usable_cores(), is_lesson)
                wanted = replace(wanted, has_audio=True)
        warn_of_lacking_h264(settings.families)
        rates_bps = [plan.budget.total_bps for plan in plans]
        rungs = [
            DeclaredRung(plan.name, plan.size, grid.fps, "", rate_bps, round(PEAK_SHARE * rate_bps))
            for plan, rate_bps in zip(plans, rates_bps, strict=True)
        ]
        publisher = folder.publisher(wanted, Listing(rungs, grid, latency.hold_back_s, settings.window_s))
        described = ", ".join(f"{rung.name} at {rung.average_bps / 1000:.0f} kbit/s" for rung in rungs)
        logger.info("live from %s at %.4g frames a second: %s", feed.name, grid.fps, described)
        if is_lesson and settings.content == "auto":
            logger.info("it shows a screen, so it is coded as a lesson, with speech in mono; see --content")
        blocks = blocks or feed.blocks(wanted, publisher.frames)
        Broadcast(plans, wanted, grid, settings, publisher).run(blocks, progress)
    return folder.path if publisher.frames else None


def open_feed(source: str | Path | Input, options: ReadOptions, loop: bool, stop: threading.Event) -> Feed | FileFeed:
    if not isinstance(source, str | Path | Input):
        raise InputError(f"the source must be an address or a path, not {source!r}")
    if (found := source if isinstance(source, Input) else input_for(source)) is None:
        return FileFeed(as_path("source", source), options, stop, loop)
    if loop:
        raise InputError("--loop is for a file; any other source is taken up again by itself")
    return Feed(found, options, stop)


def _frame_rate(source: FeedFormat, settings: LiveSettings) -> Fraction:
    return exact_rate(settings.fps) if settings.fps else measured_fps(source.fps)
