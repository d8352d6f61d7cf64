"""The SVT-AV1 settings of a rung."""

from uprez_content.system.cores import usable_cores

MAX_PARALLELISM = 3
"""SVT-AV1's level. Each takes more memory, and the rungs are encoded side by side already. The bytes are the same."""


def svt_options(
    crf: float, keyframe_interval: int, cap_bps: int | None, preset: str, screen: bool = False
) -> dict[str, str]:
    """`screen` turns on the tools for text, which save 15% on a screencast. The library's own test often misses one."""
    # No scene-cut keyframes: every rung must have the same grid. The CRF moves in quarters.
    params = f"crf={round(4 * crf) / 4:g}:keyint={keyframe_interval}:scd=0"
    # Under a cap, only one thread keeps the output the same from run to run.
    params += f":mbr={cap_bps // 1000}:lp=1" if cap_bps else f":lp={min(usable_cores(), MAX_PARALLELISM)}"
    if screen:
        params += ":scm=1"
    return {"preset": preset, "svtav1-params": params}
