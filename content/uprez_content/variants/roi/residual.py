"""Tiered storage (Nakao et al., §5.2): what has to be added to the ROI stream to get video for people.

Format 1 is Matroska with one H.264 track of source - ROI + 128, and the tags below. The lossless kind wraps modulo
256. The lossy kind cannot, since a small error would then be a large one, so it has 10 bits and is centred on 512.
"""

from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction
from pathlib import Path

import av
import numpy as np

from uprez_content.codecs.encoder import add_video_stream, open_encoder
from uprez_content.codecs.writer import LOSSLESS_SUFFIX, open_writer
from uprez_content.media.frame import Frame, Plane, Size, plane_views
from uprez_content.media.probe import exact_rate, open_input
from uprez_content.system.atomic import refuse_overwrite
from uprez_content.system.errors import InputError
from uprez_content.system.progress import Progress, silent
from uprez_content.title.manifest import MANIFEST_NAME, Manifest
from uprez_content.title.rung import rung_frames
from uprez_content.variants.roi.record import Record, file_sha256

FORMAT_VERSION = "1"
VERSION_TAG, KIND_TAG = "UPREZ_RESIDUAL", "UPREZ_KIND"
RESIDUAL_NAME = "residual.mkv"
TAGS_WITHIN_BYTES = 4096
LOSSY_CRF = 12
"""The differences are not scaled up to 10 bits, so this is as fine as CRF 24 is on 8."""


class ResidualWriter:
    def __init__(self, path: Path, size: Size, fps: Fraction, lossless: bool) -> None:
        self._lossless = lossless
        self._container = av.open(str(path.absolute()), "w", format="matroska")
        self._container.metadata.update({VERSION_TAG: FORMAT_VERSION, KIND_TAG: "lossless" if lossless else "lossy"})
        options = {"qp": "0"} if lossless else {"crf": str(LOSSY_CRF), "tune": "psnr"}
        self._format = "yuv420p" if lossless else "yuv420p10le"
        self._stream = add_video_stream(self._container, "h264", fps)
        open_encoder(
            "h264", size, None, fps, options | {"preset": "fast"}, stream=self._stream, pixel_format=self._format
        )

    def write(self, source: Frame, coded: Frame) -> None:
        picture = av.VideoFrame(*source.size, self._format)
        for target, name in zip(plane_views(picture, np.uint8 if self._lossless else np.uint16), "yuv", strict=True):
            difference = getattr(source, name).astype(np.int16) - getattr(coded, name)
            target[:] = (difference + 128) % 256 if self._lossless else difference + 512
        self._container.mux(self._stream.encode(picture))

    def close(self) -> None:
        self._container.mux(self._stream.encode(None))
        self._container.close()


def is_residual(path: Path) -> bool:
    with path.open("rb") as file:
        return VERSION_TAG.encode() in file.read(TAGS_WITHIN_BYTES)


def restore(
    title: Path,
    residual: Path | None,
    output: Path,
    lossless: bool = False,
    progress: Progress = silent,
    *,
    force: bool = False,
) -> int:
    """Write the restored video, and return its number of frames. `lossless` insists on the exact source frames."""
    folder = title / "roi" if (title / "roi").is_dir() else title
    record, residual = Record.read(folder), residual or folder / RESIDUAL_NAME
    manifest = Manifest.from_bytes((folder / MANIFEST_NAME).read_bytes())
    if record.residual_sha256 is None:
        raise InputError(f"{folder} was made without --residual, so it cannot be restored")
    if file_sha256(residual) != record.residual_sha256:
        raise InputError(f"{residual} is damaged, or is not the residual of this stream")
    refuse_overwrite(output, residual)
    if lossless and output.suffix.lower() != LOSSLESS_SUFFIX:
        raise InputError(f"exact frames need an output that ends in {LOSSLESS_SUFFIX}")
    with open_input(residual) as container, open_writer(output, exact_rate(manifest.fps), force=force) as writer:
        if container.metadata.get(VERSION_TAG) != FORMAT_VERSION:
            raise InputError(f"{residual} needs a newer uprez")
        exact = container.metadata[KIND_TAG] == "lossless"
        if lossless and not exact:
            raise InputError(f"{residual} was not written with --lossless")
        done = 0
        for done, (coded, picture) in enumerate(
            zip(rung_frames(folder / manifest.rungs[0].name), container.decode(video=0), strict=False), 1
        ):
            progress("Restoring", done, manifest.frames)
            y, u, v = _restored(coded, picture, exact)
            writer.write(replace(coded, y=y, u=u, v=v))
        if done != manifest.frames:
            raise InputError(f"{folder} is damaged: {done} of its {manifest.frames} frames decode")
    return done


def _restored(coded: Frame, residual: av.VideoFrame, exact: bool) -> Iterator[Plane]:
    for difference, plane in zip(
        plane_views(residual, np.uint8 if exact else np.uint16), (coded.y, coded.u, coded.v), strict=True
    ):
        total = difference.astype(np.int16) + plane
        yield ((total - 128) % 256 if exact else np.clip(total - 512, 0, 255)).astype(np.uint8)
