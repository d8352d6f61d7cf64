"""When to give up a download because the link has collapsed. Every policy shares this rule."""

from uprez_player.receive.abr.base import AbrState, Download

CHECK_EVERY_S = 0.25
GRACE_S = 1.0
"""Before this, latency says more about the rate than the link does."""


def fallback_rung(state: AbrState, rung: int, so_far: Download, total_bytes: float, buffer_s: float) -> int | None:
    """A lower rung to fetch in its place, if this download would stall playback and that one would come sooner."""
    rate_bps, left_bytes = max(so_far.rate_bps, 1), total_bytes - so_far.size_bytes
    if rung == 0 or so_far.duration_s < GRACE_S or 8 * left_bytes / rate_bps <= buffer_s:
        return None
    sizes = state.sizes_bytes[0]
    in_time = (lower for lower in range(rung) if 8 * sizes[lower] / rate_bps <= buffer_s / 2)
    fallback = max(in_time, default=0)
    return fallback if sizes[fallback] * total_bytes / sizes[rung] < left_bytes else None
