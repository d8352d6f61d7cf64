"""What `--deinterlace` asks for."""

import logging
from dataclasses import replace

from uprez_content.media.probe import VideoInfo
from uprez_content.media.video.picture_format import Fields

DEINTERLACE_MODES = ("auto", "field", "telecine", "frame", "off")

logger = logging.getLogger(__name__)


def deinterlaced(info: VideoInfo, mode: str | None) -> VideoInfo:
    """The video as it is read in this mode, and at the rate that it then has. With None, it stays as it is."""
    found = info.survey
    if mode is None or (mode == "auto" and not found.parity):
        return info
    mode = mode if mode != "auto" else "telecine" if found.is_telecined else "field"
    fields = Fields(mode, found.parity or (None if found.is_flagged else "tff"), float(1 / info.fps))
    return replace(info, picture_format=replace(info.picture_format, fields=fields), fps=info.fps * fields.rate_factor)


def warn_of_no_fields(info: VideoInfo, mode: str | None) -> None:
    if mode == "auto" and not info.survey.parity:
        logger.warning("%s: its fields show no motion between them; --deinterlace field forces it", info.path)
