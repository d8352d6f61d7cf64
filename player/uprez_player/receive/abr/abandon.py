"""When to give up a download because the link has collapsed. Every policy shares this rule."""

from uprez_player.receive.abr.base import AbrState, Download

CHECK_EVERY_S = 0.25
GRACE_S = 1.0
"""Before this, latency says more about the rate than the link does."""


def fallback_rung(state: AbrState, rung: int, so_far: Download, total_bytes: float, buffer_s: float) -> int | None:
    """A lower rung to fetch in its place, if this download would stall playback and that one would come sooner."""
    if rung == 0 or so_far.duration_s < GRACE_S:
        return None
    rate_bps, sizes, share = max(so_far.rate_bps, 1), state.sizes_bytes[0], state.lead_in_share
    in_time = (lower for lower in range(rung) if 8 * sizes[lower] / rate_bps <= buffer_s / 2)
    fallback = max(in_time, default=0)

    def is_late(part: float, slack_s: float) -> bool:
        missing_bytes = part * total_bytes - so_far.size_bytes
        is_sooner = part * sizes[fallback] * total_bytes / sizes[rung] < missing_bytes
        return 8 * missing_bytes / rate_bps > buffer_s + slack_s and is_sooner

    plays_meanwhile_s = max(0, 1 - share - so_far.size_bytes / max(total_bytes, 1)) * state.segment_s
    return fallback if is_late(share, 0) or is_late(1, plays_meanwhile_s) else None
