"""What a session records, and its running summary. docs/reference/formats.md describes each key."""

from collections import Counter, defaultdict
from collections.abc import Callable
from dataclasses import dataclass, field
from itertools import accumulate, pairwise
from typing import Any, NamedTuple

from uprez_content.networks.run.engine import FULL_WEIGHT
from uprez_content.upscale.regions import ALL

BICUBIC = "bicubic"

Notify = Callable[[str, str], None]
"""Gets an event's kind and its message."""


class Treatment(NamedTuple):
    model: str
    regions: str = ALL
    """`all`: every pixel of every frame. `detail`: flat tiles are skipped and unchanged ones reused.
    `changed`: the picture of `all`, computed only where it differs from the last."""


@dataclass
class Header:
    source: str
    """The URL played, or the title's folder in a simulation."""
    simulated: bool
    settings: dict[str, Any]
    rungs: list[dict[str, Any]]
    duration_s: float
    trace: str | None = None
    link: list[list[float]] | None = None
    """In a simulation: the link's mean kbit/s in each second, as [time, rate]."""
    live: bool = False
    """Then `duration_s` is only what was listed at the start."""
    file: bool = False
    """`source` is a local video, and not a playlist."""
    feed: bool = False
    """`source` is a camera or a video on a web server, of which nothing is kept."""
    browser: str | None = None
    """The browser that played it, if it was not the Python player."""
    link_mean_bps: float | None = None
    link_latency_s: float | None = None
    """In a simulation: the trace's means, which tell one scale or latency from another."""
    quality_every: int | None = None
    """The segments' quality was scored on one frame in this many."""
    optimised: str | None = None
    """With `--abr optimal`: the QoE that it maximised."""
    timeline_version: int = 1
    """Which rules placed the frames in time, and so which must rebuild them."""
    qoe_by_duration: bool = False
    """In its QoE, uneven segments count by their lengths. In older logs they count alike."""
    audio_only: bool = False
    """Then a segment has no size, and its one frame only marks time."""


@dataclass
class BatchRecord:
    first: int
    frames: int
    corners: int
    scale: int
    treatment: str = BICUBIC
    """Or a model's name."""
    regions: str | None = None
    covered: float = 0.0
    enhance_ms: float = 0.0
    strength: int = FULL_WEIGHT
    expected_db: float | None = None
    """With the next four, what the scheduler was told. Older logs and a browser's lack them."""
    work: float | None = None
    cut: bool | None = None
    feature: float | None = None
    is_text: bool | None = None


@dataclass
class SegmentRecord:
    index: int
    rung: int
    width: int
    height: int
    bitrate_bps: float
    uri: str
    init_uri: str | None
    sha256: str
    start_s: float
    fps: float
    bytes: int
    requested_s: float
    download_s: float
    throughput_bps: float
    buffer_s: float
    played_s: float
    stall_s: float = 0.0
    wasted_bytes: int = 0
    retries: int = 0
    first_frame: int = 0
    frames: int = 0
    """How many frames, from `first_frame` on, came due. A seek or a quit leaves fewer than the segment has."""
    dropped: list[int] = field(default_factory=list)
    bypassed: list[int] = field(default_factory=list)
    """Frames shown by bicubic because the viewer had switched enhancement off."""
    batches: list[BatchRecord] = field(default_factory=list)
    quality: dict[str, float] | None = None
    """Only from a simulation with a reference."""
    lead_sha256: list[str] = field(default_factory=list)
    """The earlier segments that it was decoded with, if it does not start at a keyframe."""
    rung_name: str | None = None
    """Unique in its stream, where `rung` may not be."""
    part: int | None = None
    """At the live edge a record is of one part, and several have the same `index`."""
    delay_s: float | None = None
    """Live: from its first frame's date in the playlist to the screen."""
    audio_bytes: int = 0
    """Of the separate audio that came with it, which `bytes` leaves out."""
    first_tick: int = 0
    ticks: list[int] = field(default_factory=list)
    """From `first_tick` on, how long each frame that came due was on the screen. Empty if no frame is long."""

    def drop_plain_ticks(self) -> None:
        if self.first_tick == self.first_frame and len(self.ticks) == sum(self.ticks):
            self.first_tick, self.ticks = 0, []

    def frame_ticks(self) -> dict[int, range]:
        """For each frame that came due, by number, its ticks from the segment's start. There are `fps` a second."""
        ticks = self.ticks or [1] * self.frames
        edges = accumulate(ticks, initial=self.first_tick if self.ticks else self.first_frame)
        return {number: range(*pair) for number, pair in enumerate(pairwise(edges), self.first_frame)}

    def batch_by_frame(self) -> dict[int, BatchRecord]:
        return {number: batch for batch in self.batches for number in range(batch.first, batch.first + batch.frames)}

    @property
    def rung_label(self) -> str:
        return self.rung_name or f"{self.rung}p"

    @property
    def duration_ticks(self) -> int:
        return sum(self.ticks) or self.frames

    @property
    def duration_s(self) -> float:
        return self.duration_ticks / self.fps

    def enhanced_frames(self, batch: BatchRecord) -> int:
        if batch.treatment == BICUBIC:
            return 0
        due = range(max(batch.first, self.first_frame), min(batch.first + batch.frames, self.first_frame + self.frames))
        return len(due) - sum(number in due for number in {*self.dropped, *self.bypassed})

    @property
    def frames_enhanced(self) -> int:
        return sum(map(self.enhanced_frames, self.batches))


@dataclass
class ModelRecord:
    name: str
    digest: str
    url: str | None = None
    kernel: str | None = None
    """What ran it, in a real session."""


@dataclass
class Event:
    at_s: float
    kind: str
    message: str


@dataclass
class Summary:
    frames_shown: int
    frames_dropped: int
    frames_enhanced: int
    startup_s: float
    stall_s: float
    switches: int
    bytes: int
    stalls: int
    pixels_enhanced: float
    """The share of all pixels shown that carry a network's output."""
    treatment_changes: int
    mean_bitrate_bps: float
    frames_by_model: dict[str, int]
    enhance_s: float
    av_offset_ms: float | None = None
    """The largest gap between a frame and the audio at the moment it was shown."""

    @property
    def enhanced_share(self) -> float:
        return self.frames_enhanced / max(1, self.frames_shown)


class Tally:
    """A running summary, so that a session of any length need not hold its segments."""

    def __init__(self) -> None:
        self._sums: dict[str, float] = defaultdict(float)
        self._by_model: Counter[str] = Counter()
        self._last: SegmentRecord | None = None
        self._treatment: str | None = None

    def add(self, segment: SegmentRecord) -> None:
        sums, last, self._last = self._sums, self._last, segment
        if last is None:
            sums["startup_s"] = segment.played_s
        elif (last.rung, last.bitrate_bps) != (segment.rung, segment.bitrate_bps):
            sums["switches"] += 1
        for name in ("stall_s", "bytes", "audio_bytes", "wasted_bytes", "duration_s"):
            sums[name] += getattr(segment, name)
        if segment.width:
            sums["frames"] += segment.frames
            sums["dropped"] += len(segment.dropped)
        sums["stalls"] += segment.stall_s > 0
        for batch in segment.batches:
            frames = segment.enhanced_frames(batch)
            self._by_model[batch.treatment] += frames
            sums["covered"] += batch.covered * frames
            sums["enhance_ms"] += batch.enhance_ms
            sums["changes"] += self._treatment not in (None, batch.treatment)
            self._treatment = batch.treatment

    def summary(self, total_bytes: int | None = None, enhance_s: float | None = None) -> Summary:
        """The two figures that the segments only approximate may be given."""
        sums = self._sums
        shown, played_bytes = int(sums["frames"] - sums["dropped"]), sums["bytes"] + sums["audio_bytes"]
        return Summary(
            frames_shown=shown,
            frames_dropped=int(sums["dropped"]),
            frames_enhanced=self._by_model.total(),
            startup_s=sums["startup_s"],
            stall_s=round(sums["stall_s"], 3),
            switches=int(sums["switches"]),
            bytes=int(played_bytes + sums["wasted_bytes"]) if total_bytes is None else total_bytes,
            stalls=int(sums["stalls"]),
            pixels_enhanced=round(sums["covered"] / max(1, shown), 4),
            treatment_changes=int(sums["changes"]),
            mean_bitrate_bps=round(8 * played_bytes / (sums["duration_s"] or 1)),
            frames_by_model=dict(+self._by_model),
            enhance_s=round(sums["enhance_ms"] / 1000 if enhance_s is None else enhance_s, 3),
        )
