"""VMAF v0.6.1 and its NEG variant, which gives no credit for mere sharpening, through PyAV's libvmaf filter."""

import contextlib
import gc
import json
import os
import tempfile
import time
import weakref
from pathlib import Path
from typing import NamedTuple

import av
import av.filter

from uprez_content.media.frame import Frame, Plane
from uprez_content.quality.filter_graph import comparing_graph, push_pair
from uprez_content.system.errors import InputError, UprezError

MIN_SIDE = 34
MAX_COLLECTIONS, COLLECTION_WAIT_S = 40, 0.05
"""The collector does nothing while another thread is in it, so it may need asking again."""
PLAIN_MODEL, NEG_MODEL = "version=vmaf_v0.6.1:name=vmaf", "version=vmaf_v0.6.1neg:name=vmaf_neg"


class Scores(NamedTuple):
    vmaf: float
    vmaf_neg: float


class Vmaf:
    """Takes every frame, since VMAF looks at motion, and scores those whose number is a multiple of `every`."""

    def __init__(self, every: int = 1, with_neg: bool = True, with_plain: bool = True) -> None:
        """Each model takes half the time. One that is left out scores 0."""
        models = [model for model, wanted in ((PLAIN_MODEL, with_plain), (NEG_MODEL, with_neg)) if wanted]
        self._options = {"n_subsample": str(every), "model": "|".join(models)}
        self._graphs: list[av.filter.Graph] = []
        """One, from the first frame on. A list, so that the finalizer can let go of it."""
        self._count = 0
        handle, name = tempfile.mkstemp(".json", "uprez-vmaf-")
        os.close(handle)
        self._log = Path(name)
        self._take_log = weakref.finalize(self, _take_log, self._graphs, self._log)

    def push(self, reference: Plane, picture: Plane) -> None:
        if not self._graphs:
            self._graphs.append(self._build(*reference.shape))
        graph = self._graphs[0]
        push_pair(graph, self._count, Frame.from_luma(picture), Frame.from_luma(reference))
        self._count += 1
        _drain(graph)

    def _build(self, height: int, width: int) -> av.filter.Graph:
        if min(width, height) < MIN_SIDE:
            raise InputError(f"VMAF needs pictures of {MIN_SIDE}x{MIN_SIDE} or more")
        return comparing_graph("libvmaf", (width, height), log_path=str(self._log), log_fmt="json", **self._options)

    def finish(self) -> dict[int, Scores]:
        """The scores by frame number."""
        if not self._graphs:
            return {}
        self._graphs[0].push(None)
        _drain(self._graphs.pop())
        # libvmaf writes its log only when the graph is freed, and the graph is in a cycle.
        for _ in range(MAX_COLLECTIONS):
            gc.collect()
            if self._log.stat().st_size:
                break
            time.sleep(COLLECTION_WAIT_S)
        try:
            frames = json.loads(self._take_log() or "")["frames"]
        except ValueError as error:
            raise UprezError(f"VMAF could not write its scores in {self._log.parent}; is that disk full?") from error
        return {f["frameNum"]: Scores(*(f["metrics"].get(name, 0.0) for name in Scores._fields)) for f in frames}


def _take_log(graphs: list[av.filter.Graph], log: Path) -> str:
    """Also run for work that is given up, so that libvmaf neither leaves its log behind nor fails to write it."""
    if graphs:
        graphs.clear()
        gc.collect()
    text = log.read_text()
    log.unlink()
    return text


def _drain(graph: av.filter.Graph) -> None:
    with contextlib.suppress(av.error.BlockingIOError, av.error.EOFError):
        while True:
            graph.pull()


class SpotVmaf:
    """Scores lone frames as they would score in their video, given the reference's frames on either side."""

    def __init__(self, with_neg: bool = True, with_plain: bool = True) -> None:
        self._vmaf = Vmaf(3, with_neg, with_plain)
        self._count = 0

    def push(self, before: Plane, reference: Plane, after: Plane, picture: Plane) -> None:
        for _ in range(1 if self._count else 3):  # the first lead-in is longer, to put the frame on a multiple of 3
            self._vmaf.push(before, before)
        self._vmaf.push(reference, picture)
        self._vmaf.push(after, after)
        self._count += 1

    def finish(self) -> list[Scores]:
        scores = self._vmaf.finish()
        return [scores[3 * (index + 1)] for index in range(self._count)]
