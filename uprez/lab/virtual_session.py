"""From what a virtual receiver fetched, to the log that the player would have written."""

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import chain

from uprez.lab.batches import batches_of, retreated
from uprez.lab.simulated_cpu import SimulatedCpu
from uprez.lab.table import QualityTable
from uprez.lab.title import SegmentAnalysis, Title
from uprez.lab.virtual_cpu import EnhancedBatch, run_worker
from uprez.lab.virtual_receiver import ReceivedSegment, ReceiverResult
from uprez_content.media.timestamps import TIMELINE_VERSION
from uprez_content.system.errors import InputError
from uprez_content.system.progress import Progress, silent
from uprez_player.decode.batch_info import BatchInfo, Scales
from uprez_player.decode.thread import batch_info, may_be_text
from uprez_player.enhance.planner import Planner
from uprez_player.enhance.schedule.base import ModelOption
from uprez_player.log.file import Log
from uprez_player.log.records import BICUBIC, Header, ModelRecord, SegmentRecord
from uprez_player.settings import Settings
from uprez_server.link.trace import Trace

LINK_POINTS = 1200


def play_out(
    title: Title,
    trace: Trace,
    settings: Settings,
    cpu: SimulatedCpu,
    received: ReceiverResult,
    progress: Progress = silent,
    quality: QualityTable | None = None,
) -> Log:
    """`quality` is where an oracle gets its gains from."""
    planner = cpu.planner(settings)  # afresh, since a title's models must reach it only when they arrive
    analyses, batches = [], []
    for segment in received.segments:
        progress("Simulating", segment.index, len(received.segments))
        listed = title.playlist(segment.rung)[segment.index]
        size = segment.rung.size or title.analyse(segment.rung, listed, settings.batch_frames, planner.paper_mode).size
        scales = planner.scales_for(size, settings.window) if segment.rung.has_video else Scales(1)
        is_text = may_be_text(scales, segment.hints)
        analysis = title.analyse(segment.rung, listed, settings.batch_frames, planner.paper_mode, is_text)
        start_s = round(listed.start_s, 6)
        own: Sequence[float | None] = [None] * len(analysis.batches)
        if planner.feature and segment.rung.has_video:
            scheduler = settings.schedule if isinstance(settings.schedule, str) else id(settings.schedule)
            own = title.own_features(segment.rung, listed, analysis, planner.feature, scheduler)
        analyses.append(analysis)
        batches.append(
            [
                batch_info(features, start_s, analysis.tick_s, analysis.size, scales, segment.hints, feature)
                for features, feature in zip(analysis.batches, own, strict=True)
            ]
        )
    enhances = settings.schedule != "off" and received.rungs[0].has_video
    log = Log(_header(title, trace, settings, received), events=received.events)
    parts = list(zip(received.segments, analyses, batches, strict=True))

    def gains_db(treatments: Sequence[tuple[ModelOption, str]]) -> list[dict[BatchInfo, float]]:
        plain = Log(log.header, [_record(title, *each, {}) for each in parts])
        return _true_gains(plain, list(chain(*batches)), planner, treatments, quality, progress)

    enhanced, busy_s = run_worker(planner, received, batches, gains_db) if enhances else ({}, 0.0)
    for work in enhanced.values():
        if (model := work.candidate.model).name not in log.models:
            log.add(ModelRecord(model.name, model.digest, work.candidate.url))
    for each in parts:
        log.add(_record(title, *each, enhanced))
    log.add(log.summarise(received.total_bytes, busy_s))
    return log


def _true_gains(
    plain: Log,
    batches: Sequence[BatchInfo],
    planner: Planner,
    treatments: Sequence[tuple[ModelOption, str]],
    quality: QualityTable | None,
    progress: Progress,
) -> list[dict[BatchInfo, float]]:
    """Scores the session as it would be with each treatment throughout."""
    if quality is None:
        raise InputError("the oracle must know each batch's true gain; give simulate the source video with --reference")
    logs = []
    for model, regions in treatments:
        name, candidate = model.name, planner.candidate(model.name)
        records = (
            replace(record, treatment=name, regions=regions, strength=planner.strength(name, batch))
            if model.suits(batch)
            else record
            for (_, record), batch in zip(batches_of(plain), batches, strict=True)
        )
        logs.append(retreated(plain, records, [ModelRecord(name, candidate.model.digest, candidate.url)]))
    return [
        {batch: row["gain_db"] for batch, row in zip(batches, rows, strict=True) if row["treatment"] != BICUBIC}
        for rows in replace(quality, metrics=["psnr"]).batches(logs, progress)
    ]


def _header(title: Title, trace: Trace, settings: Settings, received: ReceiverResult) -> Header:
    last = title.playlist(received.rungs[0])[-1]
    end_s = received.segments[-1].stretches[-1].played_s + received.segments[-1].stretches[-1].duration_s
    step_s = math.ceil(end_s / LINK_POINTS)
    link = [
        [at, round((trace.bits_until(at + step_s) - trace.bits_until(at)) / step_s / 1000, 1)]
        for at in range(0, math.ceil(end_s), step_s)
    ]
    return Header(
        source=str(title.folder),
        simulated=True,
        settings=settings.as_logged(),
        rungs=[{"size": rung.size, "bitrate_bps": rung.rate_bps, "name": rung.name} for rung in received.rungs],
        duration_s=last.end_s,
        trace=trace.name,
        link=link,
        timeline_version=TIMELINE_VERSION,
        qoe_by_duration=True,
        audio_only=not received.rungs[0].has_video,
        link_mean_bps=round(trace.mean_bps),
        link_latency_s=round(sum(p.latency_s * p.duration_s for p in trace.periods) / trace.duration_s, 4),
    )


def _record(
    title: Title,
    received: ReceivedSegment,
    analysis: SegmentAnalysis,
    batches: list[BatchInfo],
    enhanced: dict[BatchInfo, EnhancedBatch],
) -> SegmentRecord:
    segment, download = title.playlist(received.rung)[received.index], received.download
    records = []
    for features, batch in zip(analysis.batches, batches, strict=True):
        work = enhanced.get(batch)
        records.append(
            features.record(batch, work.job.treatment, work.seconds, work.strength) if work else features.record(batch)
        )
    record = SegmentRecord(
        index=received.index,
        rung=min(analysis.size),
        width=analysis.size[0],
        height=analysis.size[1],
        bitrate_bps=received.rung.rate_bps,
        uri=segment.resource.url,
        init_uri=segment.init.url if segment.init else None,
        sha256=analysis.sha256,
        start_s=batches[0].start_s,
        fps=round(1 / analysis.tick_s, 6),
        bytes=received.size_bytes,
        requested_s=round(received.requested_s, 3),
        download_s=round(download.duration_s, 4),
        throughput_bps=round(download.rate_bps),
        buffer_s=round(received.buffer_s, 3),
        played_s=round(received.played_s, 3),
        stall_s=round(received.stall_s, 3),
        wasted_bytes=received.wasted_bytes,
        frames=sum(batch.frames for batch in batches),
        batches=records,
        rung_name=received.rung.name or None,
        audio_bytes=received.audio_bytes,
        ticks=[ticks for features in analysis.batches for ticks in features.ticks],
    )
    record.drop_plain_ticks()
    return record
