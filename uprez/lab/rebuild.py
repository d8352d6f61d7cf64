"""Rebuild from a log the pictures that were shown: the same bytes, decoded and treated in the same way."""

import asyncio
import contextlib
import hashlib
import re
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from itertools import islice
from pathlib import Path
from urllib.parse import unquote, urlsplit

from uprez_content.encode.fragmenter import split_fragments
from uprez_content.media.frame import Frame
from uprez_content.media.scale import enlarged
from uprez_content.networks.catalog import find_by_digest
from uprez_content.networks.file import Model
from uprez_content.system.errors import InputError, UprezError
from uprez_content.title.hints import MAX_STRENGTH
from uprez_content.upscale.inference import Inference, finished
from uprez_content.upscale.models import AnyModel, load_any_model
from uprez_content.upscale.regions import RULES, Regions, find_regions
from uprez_player.decode.file_timeline import FileTimeline
from uprez_player.decode.segment import open_segment
from uprez_player.log import segment_cache
from uprez_player.log.file import Log
from uprez_player.log.records import BICUBIC, BatchRecord, ModelRecord, SegmentRecord
from uprez_player.receive.address import Address
from uprez_player.receive.hls.playlist import Resource
from uprez_player.receive.http import Client
from uprez_player.receive.limits import MAX_SEGMENT_BYTES
from uprez_player.receive.local import LocalVideo

HELD_BYTES = 64 << 20


class SegmentFrames:
    """Decoded as they are asked for, since a minute of 1080p is gigabytes. Going far back starts again."""

    def __init__(self, decode: Callable[[], Iterable[tuple[float, Frame]]], uri: str) -> None:
        self._decode, self._uri = decode, uri
        self._regions: tuple[object, Regions] | None = None
        self._restart()

    def _restart(self) -> None:
        self._coming = iter(self._decode())
        self._held: deque[Frame] = deque()
        self._end = 0

    def __getitem__(self, number: int) -> Frame:
        if number < self._end - len(self._held):
            self._restart()
        while self._end <= number and (timed := next(self._coming, None)):
            self._held.append(timed[1])
            self._end += 1
            if (len(self._held) - 1) * timed[1].size_bytes > HELD_BYTES:
                self._held.popleft()
        if not 0 <= number < self._end:
            raise InputError(f"the log lists frames that {self._uri} does not have")
        return self._held[number - self._end]

    def of(self, batch: BatchRecord) -> list[Frame]:
        return [self[number] for number in range(batch.first, batch.first + max(1, batch.frames))]

    def regions(self, batch: BatchRecord) -> Regions:
        """The last are kept, since several models are often tried on one batch."""
        if batch.regions not in RULES:
            raise InputError(f"the regions {batch.regions!r} need a newer uprez")
        if not 0 <= batch.strength <= MAX_STRENGTH:
            raise InputError(f"the log has a strength of {batch.strength}, which is out of range")
        key = batch.first, batch.frames, batch.regions
        if self._regions is None or self._regions[0] != key:
            self._regions = key, find_regions([frame.y for frame in self.of(batch)], batch.regions)
        return self._regions[1]


class Rebuilder:
    """Looks for each file in the cache that `play --log` fills, then in the title's folder, then on the server."""

    def __init__(self, log: Log, title: Path | None = None, model: Path | None = None) -> None:
        """`model` is where a model file that the log names has moved to."""
        self.log = log
        self._given = load_any_model(str(model)) if model else None
        if self._given and self._given.digest not in {record.digest for record in log.models.values()}:
            raise InputError(f"{model} is not among the models that this session used")
        self._folder = title or (Path(log.header.source) if log.header.simulated else None)
        self._inferences: dict[str, Inference] = {}
        self._file: tuple[LocalVideo, FileTimeline] | None = None

    def decode(self, segment: SegmentRecord) -> SegmentFrames:
        if self.log.header.file:
            return SegmentFrames(list(self._from_file(segment)).copy, segment.uri)
        return SegmentFrames(partial(self._from_stream, segment), segment.uri)

    def _from_file(self, segment: SegmentRecord) -> Iterable[tuple[float, Frame]]:
        if self._file is None:
            path = Address(segment.uri).video_file or Path(segment.uri)
            video = LocalVideo(path, version=self.log.header.timeline_version)
            self._file = video, FileTimeline(video.info)
        received = self._file[0].received(segment.index)
        if hashlib.sha256(received.data).hexdigest() != segment.sha256:
            raise InputError(f"{self._file[0].info.path} has changed since it was played")
        return self._file[1].place(received).frames

    def _from_stream(self, segment: SegmentRecord) -> Iterable[tuple[float, Frame]]:
        if self.log.header.feed:
            raise InputError("only HLS and local files can be measured, since nothing of any other source is kept")
        lead = [segment_cache.recall(sha256) or b"" for sha256 in segment.lead_sha256]
        if segment.part is not None and not (all(lead) and segment_cache.recall(segment.sha256)):
            return self._from_recording(segment, segment.part)
        if not all(lead):
            raise InputError(f"{segment.uri} needs the segments before it, which have left the cache; play it again")
        data = segment_cache.recall(segment.sha256)
        if data is None or hashlib.sha256(data).hexdigest() != segment.sha256:
            init = self._read(segment.init_uri, 2) if segment.init_uri else b""
            data = init + self._read(segment.uri, 2)
            if hashlib.sha256(data).hexdigest() != segment.sha256:  # the viewer may have left before all had come
                data = data[: len(init) + segment.bytes]
            if hashlib.sha256(data).hexdigest() != segment.sha256:
                raise InputError(f"{segment.uri} is not the segment that was played; the title has changed")
        tick_rate = segment.fps if segment.ticks else None
        return open_segment(data, lead, version=self.log.header.timeline_version, tick_rate=tick_rate).frames()

    def _from_recording(self, segment: SegmentRecord, part: int) -> Iterable[tuple[float, Frame]]:
        """A show's parts are deleted, but each is one fragment of its segment."""
        init = self._read(segment.init_uri or "", 2)
        whole = self._read(re.sub(r"p(\d+)\.\d+(?=-\w+\.m4s$)", r"s\1", segment.uri), 2)
        parts = [init + fragment for fragment in islice(split_fragments(whole), part + 1)]
        if not parts or hashlib.sha256(parts[-1]).hexdigest() != segment.sha256:
            raise InputError(f"{segment.uri} is not the segment that was played; the title has changed")
        return open_segment(parts[-1], parts[:-1], version=self.log.header.timeline_version).frames()

    def _read(self, uri: str, depth: int) -> bytes:
        """`depth` is how many parts at the end of the URI's path lie inside the title's folder."""
        try:
            if self._folder:
                return self._folder.joinpath(*unquote(urlsplit(uri).path).split("/")[-depth:]).read_bytes()
            return asyncio.run(_download(uri))
        except (OSError, UprezError) as error:
            raise InputError(f"cannot get {uri} again ({error}); give the title's folder with --title") from error

    def _inference(self, name: str) -> Inference:
        if name not in self._inferences:
            self._inferences[name] = Inference(self._model(name))
        return self._inferences[name]

    def _model(self, name: str) -> AnyModel:
        record = self.log.models.get(name)
        if record is None:
            raise InputError(f"the log does not say which model {name!r} is")
        model = next((model for model in self._copies(record) if model and model.digest == record.digest), None)
        if model is None:
            raise InputError(f"the model {name} has gone or changed; give the file that was used with --model")
        return model

    def _copies(self, record: ModelRecord) -> Iterator[AnyModel | None]:
        """What may be the logged model, nearest first."""
        yield self._given
        yield find_by_digest(record.digest)
        if data := segment_cache.recall(record.digest):
            yield Model.from_bytes(data, record.name)
        if record.url:
            yield Model.from_bytes(self._read(record.url, 1), record.name)
            return
        for path in (Path(record.name), segment_cache.onnx_path(record.digest)):
            with contextlib.suppress(UprezError, OSError):
                yield load_any_model(str(path))

    def _pictures(self, batch: BatchRecord, frames: SegmentFrames) -> Iterator[tuple[Frame, Frame]]:
        """For each frame of a batch, its picture as treated and by bicubic."""
        own = frames.of(batch)
        plains = (enlarged(frame, batch.scale) for frame in own)
        if batch.treatment == BICUBIC:
            return ((picture, picture) for picture in plains)
        output = self._inference(batch.treatment).run(own, frames.regions(batch), batch.strength)
        return zip(map(finished, own, output), plains, strict=True)

    def picture(self, batch: BatchRecord, frames: SegmentFrames, number: int) -> Frame:
        """The treated picture of one frame of the segment."""
        if batch.treatment == BICUBIC:
            return enlarged(frames[number], batch.scale)
        return self._inference(batch.treatment).run_one_of(
            frames.of(batch), frames.regions(batch), number - batch.first, batch.strength
        )

    def shown(self, segment: SegmentRecord, frames: SegmentFrames) -> Iterator[tuple[int, tuple[Frame, Frame] | None]]:
        """Each frame that came due, with its number, as shown and by bicubic; None if it was dropped."""
        dropped, bypassed = set(segment.dropped), set(segment.bypassed)
        for batch in segment.batches:
            for number, (treated, by_bicubic) in enumerate(self._pictures(batch, frames), batch.first):
                if segment.first_frame <= number < segment.first_frame + segment.frames:
                    yield (
                        number,
                        None if number in dropped else (by_bicubic if number in bypassed else treated, by_bicubic),
                    )


async def _download(url: str) -> bytes:
    client = Client(Address(url), lambda message: None)
    try:
        return (await client.get(Resource(url), MAX_SEGMENT_BYTES, patience_s=1)).data
    finally:
        await client.close()
