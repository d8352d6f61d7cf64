"""What a title offers beyond its segments: manifest, hints and tuned weights. None of it is trusted, or needed."""

import math
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from uprez_content.networks.file import MAX_MODEL_BYTES, Model
from uprez_content.system.errors import InputError, UprezError
from uprez_content.title.hints import MAX_HINT_BYTES, hints_from_bytes, recent_hints_from_bytes
from uprez_content.title.manifest import FACE_SLOT, Attachment, Manifest, TitleModel
from uprez_player.receive.abr.controller import AbrController
from uprez_player.receive.hls.playlist import Resource, Rung, resolve

MAX_MANIFEST_BYTES = 64 << 10
TYPICAL_MANIFEST_BYTES = 500
MAX_TITLE_MODELS = 8
DEADLINE_SHARE = 0.5
"""A download is given up when it has used this share of the buffer."""
MOST_SLOW_TRIES = 5
LEAST_PIECE_BYTES = 8192
LIVE_REFRESH_S = 10.0


@dataclass(frozen=True)
class Sidecar:
    url: str
    size_bytes: int
    limit_bytes: int
    accept: Callable[[bytes], None]
    is_tuned: bool = False


@dataclass(frozen=True)
class ModelSink:
    wants: Callable[[TitleModel], bool]
    take: Callable[[TitleModel, Model, str], None]
    """Gets the manifest's entry, the model and its URL."""


class Sidecars:
    """A list of downloads that grows as they are accepted. The caller does the fetching."""

    def __init__(
        self,
        manifest_url: str | None,
        segments: int | None,
        abr: AbrController,
        models: ModelSink,
        warn: Callable[[str], None],
    ) -> None:
        """`segments` is None for a live show."""
        self._url = manifest_url or ""
        self._segments = segments
        self._abr = abr
        self._models = models
        self._warn = warn
        self._slow_tries = 0
        self._pieces = b""
        self._span: tuple[int, int] | None = None
        self._wanted: deque[Sidecar] = deque()
        self._refresh_at_s = math.inf
        self._want_manifest()

    def _want_manifest(self) -> None:
        if self._url:
            self._wanted.append(Sidecar(self._url, TYPICAL_MANIFEST_BYTES, MAX_MANIFEST_BYTES, self._take_manifest))

    def refresh(self, now_s: float) -> None:
        """A live show's hints are fetched again now and then."""
        if self._segments is None and not self._wanted:
            if now_s >= self._refresh_at_s:
                self._want_manifest()
            self._refresh_at_s = math.inf if self._wanted else min(self._refresh_at_s, now_s + LIVE_REFRESH_S)

    def due(self, buffer_s: float) -> tuple[Resource, int] | None:
        """What to fetch next and its limit in bytes, if the buffer can spare the time. A large file comes in pieces."""
        if not self._wanted:
            return None
        sidecar, spare_bytes = self._wanted[0], self._abr.spare_bytes(buffer_s)
        left_bytes = sidecar.size_bytes - len(self._pieces)
        if spare_bytes < min(left_bytes, LEAST_PIECE_BYTES):
            return None
        if sidecar.is_tuned and not self._abr.affords_tuned_model(left_bytes, buffer_s):
            return None
        self._span = (
            None
            if spare_bytes >= sidecar.size_bytes and not self._pieces
            else (len(self._pieces), min(left_bytes, spare_bytes))
        )
        return Resource(sidecar.url, self._span), sidecar.limit_bytes

    def deliver(self, data: bytes) -> None:
        """It hashes and parses the file, so the player calls it off the event loop."""
        sidecar = self._wanted[0]
        self._pieces += data
        if self._span and len(data) == self._span[1] and len(self._pieces) < sidecar.size_bytes:
            return
        try:
            sidecar.accept(self._pieces)
        except UprezError as error:
            self.drop(str(error))
        else:
            self._wanted.popleft()
            self._pieces, self._slow_tries = b"", 0

    def postpone(self) -> None:
        """The link fell away during the download. It is tried again after a later segment, a few times."""
        self._slow_tries += 1
        if self._slow_tries >= MOST_SLOW_TRIES:
            self.drop("it is too slow to come")

    def drop(self, why: str) -> None:
        self._pieces, self._slow_tries = b"", 0
        name = self._wanted.popleft().url.rpartition("/")[2]
        if self._segments is not None:  # a show's next hints come soon
            self._warn(f"playing on without {name}: {why}")

    def _take_manifest(self, data: bytes) -> None:
        manifest = Manifest.from_bytes(data)
        self._abr.source_side = min(manifest.width, manifest.height)
        if manifest.hints:
            self._want(manifest.hints, MAX_HINT_BYTES, partial(self._take_hints, manifest))
        for entry in filter(self._models.wants, manifest.models[:MAX_TITLE_MODELS]):
            self._want(
                entry.file, MAX_MODEL_BYTES, partial(self._take_model, entry), is_tuned=entry.replaces != FACE_SLOT
            )

    def _want(
        self, file: Attachment, limit_bytes: int, accept: Callable[[bytes], None], is_tuned: bool = False
    ) -> None:
        if file.size_bytes > limit_bytes:
            self._warn(f"playing on without {file.uri}: it is larger than the limit of {limit_bytes:,} bytes")
        else:
            url = resolve(self._url, file.uri)
            size_bytes = file.size_bytes
            self._wanted.append(Sidecar(url, size_bytes, size_bytes, lambda data: accept(file.check(data)), is_tuned))

    def _take_hints(self, manifest: Manifest, data: bytes) -> None:
        if self._segments is None:
            hints = recent_hints_from_bytes(data, len(manifest.rungs))
        else:
            hints = hints_from_bytes(data, [self._segments] * len(manifest.rungs))
        places = [_place_in(manifest, rung) for rung in self._abr.rungs]
        audio_bps = {audio.name: audio.average_bps for audio in manifest.audio}
        self._abr.audio_bps = [audio_bps.get(manifest.rungs[at].audio or "", 0) for at in places]
        self._abr.hints = [hints[at] for at in places]

    def _take_model(self, entry: TitleModel, data: bytes) -> None:
        self._models.take(entry, Model.from_bytes(data, f"title:{entry.replaces}"), resolve(self._url, entry.file.uri))


def _place_in(manifest: Manifest, rung: Rung) -> int:
    """By the rung's name. A master that was rewritten may have lost the names, and then a unique size will do."""
    same_size = [at for at, listed in enumerate(manifest.rungs) if (listed.width, listed.height) == rung.size]
    matches = [at for at in same_size if manifest.rungs[at].name == rung.name] or same_size
    if len(matches) != 1:
        raise InputError("the hints are for other rungs")
    return matches[0]
