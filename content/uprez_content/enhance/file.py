"""Upscale one video or picture."""

import tempfile
from pathlib import Path

from uprez_content.codecs.writer import SUFFIXES
from uprez_content.enhance.picture import upscale_picture
from uprez_content.enhance.picture_files import OUTPUT_SUFFIXES, encoded, read_frames
from uprez_content.enhance.plan import load_upscaling_model
from uprez_content.enhance.result import Enhancement
from uprez_content.enhance.settings import EnhanceSettings
from uprez_content.enhance.transcode import plan_video, upscale_video
from uprez_content.media.mark import fingerprint, marked_file
from uprez_content.media.picture import check_picture_name, is_picture, picture_kind
from uprez_content.networks.catalog import AUTO, BUILT_IN
from uprez_content.system.atomic import refuse_overwrite
from uprez_content.system.cores import usable_cores
from uprez_content.system.errors import naming_full_disk
from uprez_content.system.progress import Progress, silent
from uprez_content.system.validation import as_path, check_integer

MAX_THREADS = 256


def enhance(
    video: Path | str,
    output: Path | str,
    model: str = AUTO,
    threads: int | None = None,
    progress: Progress = silent,
    settings: EnhanceSettings | None = None,
) -> Enhancement:
    """Every frame through the network, whole; timing and the other tracks are kept. `video` may be a picture.

    `auto` is the x2 or x4 model that suits the settings' size, and with no size the best x4 one.
    """
    video, output, settings = as_path("video", video), as_path("output", output), settings or EnhanceSettings()
    check_integer("threads", threads, 1, MAX_THREADS, optional=True)
    refuse_overwrite(output, video)
    kind = picture_kind(video)
    if (kind or is_picture(video)) and output.suffix.lower() not in SUFFIXES:
        check_picture_name(output, OUTPUT_SUFFIXES)
        with marked_file(output, settings.force, recipe(video, model, settings)) as partial:
            return upscale_picture(video, partial, model, settings, threads or usable_cores())
    with tempfile.TemporaryDirectory() as scratch:
        readable = video
        if kind and kind[0] == "WEBP" and kind[1] > 1:  # FFmpeg cannot decode it
            readable = Path(scratch, f"{video.name}.png")
            with naming_full_disk(tempfile.gettempdir()):
                readable.write_bytes(encoded(read_frames(video, wants_animation=True), readable))
        excerpt, plan = plan_video(readable, output, model, settings)
        with marked_file(output, settings.force, recipe(video, model, settings)) as partial:
            return upscale_video(excerpt, plan, partial, settings.encoding, threads or usable_cores(), progress)


def recipe(source: Path, model: str, settings: EnhanceSettings) -> str:
    """All that decides the output. Files count by their content, so a folder may move between two runs."""
    weights = model if model in (AUTO, *BUILT_IN) else load_upscaling_model(model).digest
    wishes = settings.target, settings.encoding.options, settings.codec, settings.effort
    span = float(settings.start_s), float(settings.duration_s or 0)
    return repr((fingerprint(source), weights, *wishes, *span, *settings.restoration))
