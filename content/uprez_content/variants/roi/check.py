"""Measure a written ROI stream beside a uniform one, by decoding both and running the detector again."""

import contextlib
import json
import tempfile
from dataclasses import dataclass
from pathlib import Path

from uprez_content.encode.source import FileSource
from uprez_content.media.probe import VideoInfo
from uprez_content.system.progress import Progress
from uprez_content.title.rung import rung_frames
from uprez_content.variants.roi.coded import Coded
from uprez_content.variants.roi.detectors.base import Detection, Detector
from uprez_content.variants.roi.encoder import GROUP_FRAMES, Codec, TrialEncoder, uniform_map
from uprez_content.variants.roi.stream import Stream
from uprez_content.variants.roi.tally import Tally

UNIFORM_QP = 30
CHECKS = ("all", "sample")
SAMPLED_GROUPS, SAMPLED_FRAMES = 8, 4
"""A sample is one group of frames in so many, and one frame in so many of those."""


@dataclass(frozen=True)
class Checked:
    ours: Tally
    uniform: Tally
    uniform_bytes: int
    """From a sample, it is scaled up by the ROI stream's own bytes."""
    frames: int


class Check:
    def __init__(self, info: VideoInfo, codec: Codec, detector: Detector, sample: bool, top_only: bool) -> None:
        self._detector, self._wanted, self._size = detector, 1 if top_only else None, info.picture_format.size
        self._every_group, self._every_frame = (SAMPLED_GROUPS, SAMPLED_FRAMES) if sample else (1, 1)
        self._last_whole_group = max(0, info.frames // GROUP_FRAMES - 1)
        self._groups, self._has_objects, self._bytes, self._sampled_bytes = set[int](), False, 0, 0
        self._baseline, self._frames = TrialEncoder(codec, info.fps, UNIFORM_QP), 0
        with contextlib.ExitStack() as stack:
            scratch = Path(stack.enter_context(tempfile.TemporaryDirectory()))
            # What the source holds goes to a file, so that memory does not grow with the video's length.
            self._truth = stack.enter_context(tempfile.TemporaryFile("w+"))
            self._uniform = Stream(scratch, FileSource(info), self._size, codec, codec.options(self._size, UNIFORM_QP))
            self.close = stack.pop_all().close

    def add(self, coded: Coded) -> None:
        index, self._frames = self._frames, self._frames + 1
        self._has_objects = self._has_objects if coded.found is None else bool(coded.found)
        self._bytes += len(coded.trial.data)
        if coded.is_keyframe:
            self._consider(index // GROUP_FRAMES)
        if not self._is_sampled(index):
            return
        self._sampled_bytes += len(coded.trial.data)
        self._baseline.keep(plain := self._baseline.attempt(coded.source, uniform_map(coded.source.size, UNIFORM_QP)))
        self._uniform.add(plain.data, coded.is_keyframe)
        found = coded.found
        if index % self._every_frame:
            found = None
        elif found is None:
            found = self._detector.detect(coded.source)
        print(json.dumps(found), file=self._truth)

    def finish(self, rung: Path, progress: Progress) -> Checked:
        written, tallies, sampled, checked = self._uniform.finish(), (Tally(), Tally()), 0, 0
        ours = (frame for index, frame in enumerate(rung_frames(rung)) if self._is_sampled(index))
        self._truth.seek(0)
        for line, *frames in zip(self._truth, ours, rung_frames(self._uniform.folder), strict=True):
            progress("Checking the decoded stream", sampled := sampled + 1, GROUP_FRAMES * len(self._groups))
            if (rows := json.loads(line)) is not None:
                found, checked = [Detection(*row) for row in rows], checked + 1
                for tally, frame in zip(tallies, frames, strict=True):
                    decoded = [each.scaled(frame.size, self._size) for each in self._detector.detect(frame)]
                    tally.add(found[: self._wanted], found, decoded)
        return Checked(*tallies, round(written.size_bytes * self._bytes / self._sampled_bytes), checked)

    def _consider(self, group: int) -> None:
        """Of each run of groups, the first that opens with an object is sampled, or else the last."""
        run = range(group - group % self._every_group, group + 1)
        is_last = len(run) == self._every_group or group >= self._last_whole_group
        if self._groups.isdisjoint(run) and (self._has_objects or is_last):
            self._groups.add(group)

    def _is_sampled(self, index: int) -> bool:
        return index // GROUP_FRAMES in self._groups
