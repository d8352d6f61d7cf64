"""Titles that uprez packages for a benchmark, and their rungs as a viewer gets them."""

import functools
import gzip
import hashlib
import json
import time
from collections.abc import Callable, Iterator
from functools import cached_property, partial
from pathlib import Path
from typing import NamedTuple

import av
import m3u8

from common import run_uprez
from title_scores import Result, Title
from uprez_content.encode.meter import affordable_model, text_model_for
from uprez_content.media.frame import Frame, Size
from uprez_content.media.scale import resize_plane, with_luma
from uprez_content.networks.catalog import load_model
from uprez_content.title.hints import hints_from_bytes
from uprez_content.title.manifest import MANIFEST_NAME, MASTER_NAME, Manifest, RungInfo
from uprez_content.title.playlists import MEDIA_PLAYLIST_NAME
from uprez_content.upscale.inference import Inference
from uprez_content.upscale.upscaler import Upscaler

CODE_SUFFIXES = (".py", ".c", ".h", ".uprez")


@functools.cache
def _text_inference(model: str) -> Inference:
    return Inference(load_model(model))


class OurRung:
    def __init__(self, folder: Path, manifest: Manifest, rung: RungInfo) -> None:
        assert manifest.hints
        self.info = rung
        self.is_av1 = str(rung.codecs).startswith("av01")
        self.key = f"uprez-{rung.name}-{manifest.hints.sha256[:8]}"
        self._folder = folder
        self._manifest = manifest
        hints = hints_from_bytes((folder / manifest.hints.uri).read_bytes(), [None] * len(manifest.rungs))
        self._hints = hints[manifest.rungs.index(rung)]
        model = affordable_model(rung.size, manifest.fps)
        self._upscaler = Upscaler(load_model(model)) if model else None

    def _media(self, track: str) -> bytes:
        playlist = m3u8.loads((self._folder / track / MEDIA_PLAYLIST_NAME).read_text())
        return b"".join(
            (self._folder / track / part.uri).read_bytes() for part in (*playlist.segment_map, *playlist.segments)
        )

    @cached_property
    def video(self) -> bytes:
        return self._media(self.info.name)

    @cached_property
    def size_bytes(self) -> int:
        """All that a viewer fetches of the title. Text is compressed, as the server sends it."""
        assert self._manifest.hints
        tracks = list(filter(None, (self.info.name, self.info.audio)))
        texts = [
            MASTER_NAME,
            MANIFEST_NAME,
            self._manifest.hints.uri,
            *(f"{track}/{MEDIA_PLAYLIST_NAME}" for track in tracks),
        ]
        return sum(
            map(
                len, [*map(self._media, tracks), *(gzip.compress((self._folder / name).read_bytes()) for name in texts)]
            )
        )

    def as_player(self, size: Size, frames: Iterator[Frame]) -> Iterator[Callable[[], Frame]]:
        return (partial(self._enhanced, size, frame, tick) for tick, frame in enumerate(frames))

    def _enhanced(self, size: Size, frame: Frame, tick: int) -> Frame:
        if (strength := self._hints.text_strength_at(tick)) and (model := text_model_for(frame.size, size)):
            luma = _text_inference(model).upscale(frame, strength=strength).y
        else:
            luma = self._upscaler.upscale(frame.y, self._hints.strength_at(tick)) if self._upscaler else frame.y
        return with_luma(frame, resize_plane(luma, size))

    def scored(self, title: Title) -> Result:
        key = f"{self.key}-{self._upscaler.model.digest[:8] if self._upscaler else 'plain'}"
        return title.known(key) or title.score(key, self.video, self.size_bytes, partial(self.as_player, title.size))


class Packaged(NamedTuple):
    rungs: list[OurRung]
    cpu_s: float
    wall_s: float
    peak_mb: float


def code_key(release: Path | None = None) -> str:
    """Of all that decides a title's bytes, so that a cache never stands in for a packager that has changed."""
    root = (release or Path(__file__).parents[1]) / "content"
    digest = hashlib.sha256(str(av.library_versions).encode())
    for path in sorted(path for path in root.rglob("*") if path.suffix in CODE_SUFFIXES):
        digest.update(path.relative_to(root).as_posix().encode() + path.read_bytes())
    return digest.hexdigest()[:10]


def packaged(video: Path, cache: Path, flags: str, release: Path | None = None) -> Packaged:
    """By this checkout, or by a `release`."""
    name = f"{video.stem} {' '.join(flags.split())} {code_key(release)}"
    if not (timing := cache / f"{name}.json").exists():
        started_s = time.perf_counter()
        peak_mb, cpu_s = run_uprez(
            "package", video, "-o", cache, f"--name={name}", "--force", *flags.split(), release=release
        )
        timing.write_text(json.dumps({"cpu_s": cpu_s, "wall_s": time.perf_counter() - started_s, "peak_mb": peak_mb}))
    manifest = Manifest.from_bytes((cache / name / MANIFEST_NAME).read_bytes())
    return Packaged(
        [OurRung(cache / name, manifest, rung) for rung in manifest.rungs], **json.loads(timing.read_text())
    )
