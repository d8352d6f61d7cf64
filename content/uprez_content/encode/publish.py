"""Make a folder of rungs a title: its poster, its manifest and its master playlist."""

from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

from uprez_content.encode.source import Block, Source
from uprez_content.media.frame import Frame
from uprez_content.system.progress import Progress
from uprez_content.title.codec_strings import has_audio
from uprez_content.title.manifest import MANIFEST_NAME, MASTER_NAME, Attachment, Manifest, RungInfo, TitleModel
from uprez_content.title.playlists import Rendition, WrittenRung, master_playlist
from uprez_content.title.poster import PosterPicker


class Publisher:
    def __init__(self, folder: Path, source: Source) -> None:
        self.frames = 0
        self.poster = PosterPicker(source.length or 0)
        self._folder = folder
        self._source = source

    def add(self, frames: Sequence[Frame]) -> None:
        self.poster.offer(self.frames, frames)
        self.frames += len(frames)

    def watching(self, blocks: Iterable[Block], progress: Progress) -> Iterator[Block]:
        for block in blocks:
            progress(f"Packaging {self._source.name}", block.first, self._source.length or 0)
            self.add(block.frames)
            yield block

    def publish(
        self,
        rungs: Sequence[WrittenRung],
        hints: Attachment | None = None,
        models: tuple[TitleModel, ...] = (),
        subtitles: Sequence[Rendition] = (),
    ) -> None:
        self.poster.write(self._folder)
        listed = tuple(RungInfo(rung.name, *rung.size, rung.average_bps, rung.codecs, rung.measured) for rung in rungs)
        with_audio = any(has_audio(rung.codecs) for rung in rungs)
        size, fps = self._source.picture_format.size, float(self._source.fps)
        manifest = Manifest(*size, fps, self.frames, with_audio, listed, hints, models)
        (self._folder / MANIFEST_NAME).write_bytes(manifest.to_bytes())
        (self._folder / MASTER_NAME).write_text(master_playlist(rungs, subtitles), encoding="utf-8")
