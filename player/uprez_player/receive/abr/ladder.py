"""Which rungs of a master playlist a session uses."""

import logging
from collections.abc import Sequence

import av

from uprez_content.system.errors import InputError
from uprez_player.receive.hls.playlist import Rung

PREFERRED_CODECS = ("av1", "h264")
"""Best first, and before any other."""
MAX_FLOOR_RATIO = 2.0
"""A family whose lowest rung needs over this many times the master's lowest would stall on a thin link."""

logger = logging.getLogger(__name__)


def select_ladder(rungs: Sequence[Rung], wanted: int | str | None) -> tuple[list[Rung], int | None]:
    """The rungs of one codec family, and the place among them of the rung that is `wanted` by name or short side."""
    if wanted is None:
        return _best_family(rungs), None
    matches = [rung for rung in rungs if rung.name == wanted] or [
        rung for rung in rungs if rung.side and str(wanted) in (f"{rung.side}", f"{rung.side}p")
    ]
    if not matches:
        offered = ", ".join(filter(None, map(_label, rungs))) or "no stated sizes"
        what = f"{wanted}p rung" if str(wanted).isdigit() else f"rung named {wanted!r}"
        raise InputError(f"the stream has no {what}; it has {offered}")
    *others, fixed = _best_family(matches)
    if others:
        names = ", ".join(rung.name for rung in others)
        logger.warning("several rungs are %dp; using %s, and not %s", fixed.side, fixed.name, names)
    family = _family(rungs, fixed.video_codec) if fixed.video_codec else list(rungs)
    return family, family.index(fixed)


def _label(rung: Rung) -> str:
    if rung.side is None or rung.name.startswith(f"{rung.side}p"):
        return rung.name
    return f"{rung.name} ({rung.side}p)" if rung.name else f"{rung.side}p"


def _family(rungs: Sequence[Rung], codec: str) -> list[Rung]:
    """A rung that states no codec belongs to every family."""
    return [rung for rung in rungs if rung.video_codec in (codec, None)]


def _best_family(rungs: Sequence[Rung]) -> list[Rung]:
    floors_bps = {rung.video_codec: rung.rate_bps for rung in reversed(rungs) if rung.video_codec}

    def rank(codec: str) -> tuple[bool, bool, int]:
        starts_high = floors_bps[codec] > MAX_FLOOR_RATIO * rungs[0].rate_bps
        return not _decodes(codec), starts_high, (*PREFERRED_CODECS, codec).index(codec)

    return _family(rungs, min(floors_bps, key=rank)) if floors_bps else list(rungs)


def _decodes(codec: str) -> bool:
    """FFmpeg's own AV1 decoder works only with hardware."""
    return not av.codecs_available.isdisjoint(("libdav1d", "libaom-av1") if codec == "av1" else (codec,))
