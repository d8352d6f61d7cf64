"""`--preset live` on a live source: an ROI variant that grows."""

import contextlib
import logging
import threading
import time
from collections import deque
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from uprez_content.codecs.encoder import TrackEncoder
from uprez_content.encode.fragmenter import Fragmenter
from uprez_content.encode.ladder import measured_fps
from uprez_content.encode.rung_encoder import VideoPacket
from uprez_content.live.feed import Stopped
from uprez_content.live.folder import show_folder
from uprez_content.live.governor import Governor
from uprez_content.live.listing import Listing
from uprez_content.live.settings import LATENCIES, Grid, LiveSettings
from uprez_content.live.show import open_feed
from uprez_content.live.timeline import LiveBlock
from uprez_content.media.frame import Frame
from uprez_content.media.inputs.reader import ReadOptions
from uprez_content.media.inputs.sources import Input
from uprez_content.system.errors import InputError
from uprez_content.title.playlists import DeclaredRung
from uprez_content.variants.roi.detectors.base import Criteria, Detector
from uprez_content.variants.roi.detectors.coco import class_numbers
from uprez_content.variants.roi.detectors.load import load_network
from uprez_content.variants.roi.encoder import CODECS, GROUP_FRAMES
from uprez_content.variants.roi.live import size_for
from uprez_content.variants.roi.packager import MIN_SIDE, other_files
from uprez_content.variants.roi.presets import CRF_PRESETS
from uprez_content.variants.roi.settings import RoiSettings

PARTS_PER_GROUP = 2
BITS_PER_PIXEL = 0.015
"""For the master playlist, which must state a rate beforehand. The true one follows the objects in view."""
PEAK_SHARE = 4
POSTER_EVERY = 60

logger = logging.getLogger(__name__)


def roi_show(
    source: str | Path | Input,
    library: Path,
    name: str,
    settings: RoiSettings,
    live: LiveSettings,
    *,
    loop: bool = False,
    stop: threading.Event,
) -> int:
    """Until `stop` is set. Of `live`, only the window and the recording count. Returns the frames that the show has."""
    if not settings.real_time:
        raise InputError("only --preset live keeps up with a live source")
    if settings.residual or settings.check:
        raise InputError("--residual and --check need a file")
    options = repr((settings.codec, settings.crf, settings.full_size))
    with contextlib.ExitStack() as stack:
        folder = stack.enter_context(
            show_folder(library, name, options, [settings.codec], live.record, settings.force, variant="roi")
        )
        kept = folder.recorded_format
        feed = open_feed(source, ReadOptions(kept.picture_format if kept else None), loop, stop)
        stack.callback(feed.close)
        detector = Detector(
            load_network(settings.detector), Criteria(settings.threshold, class_numbers(settings.classes))
        )
        try:
            own = feed.open()
        except Stopped:
            return 0
        if own.has_audio:
            logger.warning("an ROI variant has no audio, so that of %s is left out", feed.name)
        wanted = kept or replace(own, fps=measured_fps(own.fps), has_audio=False)
        size = wanted.picture_format.size
        if min(size) < MIN_SIDE:
            raise InputError(f"{feed.name} is smaller than the {MIN_SIDE} pixels that the encoder needs")
        size = size if settings.full_size or min(smaller := size_for(detector.network, size)) < MIN_SIDE else smaller
        preset, grid = CRF_PRESETS[settings.preset], Grid(wanted.fps, GROUP_FRAMES // PARTS_PER_GROUP, PARTS_PER_GROUP)
        encoder = preset.encoder(CODECS[settings.codec], grid.fps, size, settings.crf)
        rate_bps = round(BITS_PER_PIXEL * size[0] * size[1] * grid.fps)
        rung = DeclaredRung(f"{min(size)}p", size, grid.fps, "", rate_bps, PEAK_SHARE * rate_bps)
        publisher = folder.publisher(
            wanted, Listing([rung], grid, LATENCIES["low"].hold_back_s, live.window_s), other_files
        )
        first = publisher.frames
        fragmenter = Fragmenter(grid.fps, None, first, grid.part_frames)
        with contextlib.closing(
            TrackEncoder(settings.codec, size, wanted.picture_format, grid.fps, encoder.options)
        ) as model:
            fragmenter.configure(model)
        logger.info("live from %s: %s at %.4g frames a second", feed.name, rung.name, grid.fps)
        arrivals: deque[LiveBlock] = deque()
        frames = _in_real_time(feed.blocks(wanted, first), float(1 / grid.fps), arrivals)
        date_s, poster = 0.0, None
        for number, coded in enumerate(preset.code(frames, encoder, detector)):
            block = arrivals.popleft()
            if coded.is_keyframe:
                date_s = time.time() - (time.monotonic() - block.arrived_s)
                poster = None if block.is_away or number // GROUP_FRAMES % POSTER_EVERY else coded.source
            fragmenter.add_video([VideoPacket(coded.trial.data, first + number, first + number, 1, coded.is_keyframe)])
            publisher.set_away(block.is_away)
            for part in fragmenter.take():
                publisher.add({0: part}, [0], date_s, poster if part.is_independent else None)
        for part in fragmenter.take(is_ending=True):
            publisher.add({0: part}, [0], date_s, poster)
        publisher.finish()
    return publisher.frames


def _in_real_time(blocks: Iterator[LiveBlock], frame_s: float, arrivals: deque[LiveBlock]) -> Iterator[Frame]:
    governor, skipped = Governor(1, time.monotonic()), 0
    for block in blocks:
        now_s = time.monotonic()
        if governor.should_skip(now_s - block.ready_s):
            skipped += 1
            continue
        if skipped:
            logger.warning("the detector cannot keep up, so %.1f s of the source are left out", skipped * frame_s)
            skipped = 0
        governor.report(frame_s, frame_s, now_s - block.ready_s, now_s)
        arrivals.append(block)
        yield block.frames[0]
