"""Write a video's face variant: an ordinary small stream with audio, and the generator that restores it."""

import contextlib
import logging
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from uprez_content.codecs.audio import AAC, AudioEncoder
from uprez_content.codecs.table import CODECS
from uprez_content.encode.fragmenter import Fragmenter
from uprez_content.encode.rung_encoder import RungEncoder, VideoPacket
from uprez_content.encode.source import Block, FileSource, Source
from uprez_content.library.draft import new_variant
from uprez_content.media.audio.samples import Samples
from uprez_content.media.frame import Size
from uprez_content.media.probe import probe
from uprez_content.media.tracks.dropped import warn_left_out
from uprez_content.networks.face_architecture import FaceArchitecture
from uprez_content.networks.file import SUFFIX, Model
from uprez_content.system.errors import InputError
from uprez_content.system.progress import Progress, silent
from uprez_content.system.validation import check_choice, check_number
from uprez_content.title.manifest import FACE_SLOT, TitleModel
from uprez_content.title.playlists import WrittenRung
from uprez_content.title.poster import PosterPicker
from uprez_content.title.writer import TitleWriter
from uprez_content.upscale.face_familiarity import trust
from uprez_content.variants.face.codecs import CRF_RANGE, TITLE_CODECS, TITLE_CRF, title_options
from uprez_content.variants.face.stream import to_send

SPEECH_BPS = 24_000

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class FaceTitle:
    kbps: float
    """Of the video alone."""
    stream_kbps: float
    """With audio and the container."""
    model_bytes: int
    frames: int
    familiar: float
    """The share of frames that the generator will be trusted with."""


class _FaceWriter:
    def __init__(
        self, title: TitleWriter, source: Source, model: Model, size: Size, codec: str, crf: float, gray: bool
    ) -> None:
        self.video_bytes = 0
        self.familiar = 0.0
        self._model = model
        self._size = size
        self._gray = gray
        options = title_options(codec, crf, source.fps, size)
        self._video = RungEncoder(codec, size, source.picture_format, source.fps, options)
        self._audio = AudioEncoder(AAC, SPEECH_BPS) if source.has_audio else None
        self._title = title
        self._name = f"{min(size)}p"
        self._fragmenter = Fragmenter(source.fps, self._audio)
        self._fragmenter.configure(self._video)

    def write(self, block: Block) -> None:
        frames = [to_send(frame, self._size, self._gray) for frame in block.frames]
        self.familiar += sum(trust(self._model.arrays, frame.y) for frame in frames)
        self._add([packet for frame in frames for packet in self._video.encode(frame)], block.samples)

    def _add(self, packets: Sequence[VideoPacket], samples: Samples | None, is_ending: bool = False) -> None:
        self.video_bytes += sum(len(packet.data) for packet in packets)
        self._fragmenter.add_video(packets)
        self._fragmenter.add_audio(self._audio.encode(samples) if self._audio else ())
        self._title.add_segments(self._name, self._fragmenter.take(is_ending))

    def finish(self) -> WrittenRung:
        self._add(list(self._video.flush()), None, is_ending=True)
        return self._title.end_rung(self._name, self._size)

    def close(self) -> None:
        self._video.close()


def load_face_model(path: Path) -> tuple[Model, FaceArchitecture]:
    model = Model.load(path, str(path))
    if not isinstance(model.architecture, FaceArchitecture):
        raise InputError(f"{path} is not a face model; make one with uprez face train")
    return model, model.architecture


def package_face(
    video: Path,
    model_path: Path,
    library: Path,
    name: str | None = None,
    crf: float = TITLE_CRF,
    gray: bool = False,
    force: bool = False,
    progress: Progress = silent,
    *,
    codec: str | None = None,
) -> FaceTitle:
    """Write `library/name/face`, by default named after the file. The codec is AV1 wherever that can be used."""
    check_number("crf", crf, *CRF_RANGE)
    (model, shape), info = load_face_model(model_path), probe(video)
    gray = gray or bool(model.notes.get("gray_share") == 1)
    check_choice("codec", codec, TITLE_CODECS, optional=True)
    takes_av1 = CODECS["av1"].takes(shape.size, info.fps)
    if codec == "av1" and not takes_av1:
        raise InputError("the picture is too small, or its frame rate too high, for AV1; use --codec h264")
    codec = codec or ("av1" if takes_av1 else "h264")
    source = FileSource(info)
    with new_variant(library, video, name, "face", force) as folder:
        warn_left_out(info)
        title, poster = TitleWriter(folder, info.picture_format.size, info.fps), PosterPicker(info.frames)
        with contextlib.closing(_FaceWriter(title, source, model, shape.size, codec, crf, gray)) as writer:
            for block in source.blocks():
                progress(f"Packaging {source.name}", block.first, info.frames)
                poster.offer(block.first, block.frames)
                writer.write(block)
            rung = writer.finish()
        weights = title.attach(FACE_SLOT, SUFFIX, model.to_bytes())
        poster.write(folder)
        title.publish([rung], models=(TitleModel(FACE_SLOT, 0, weights),))
    frames, familiar = round(rung.duration_s * info.fps), writer.familiar
    if familiar < frames / 2:
        logger.warning("most of %s is unlike what the model was trained on, so it will be upscaled generically", video)
    kbps = float(8 * writer.video_bytes * info.fps / frames / 1000)
    return FaceTitle(
        round(kbps, 2), round(rung.average_bps / 1000, 2), weights.size_bytes, frames, round(familiar / frames, 3)
    )
