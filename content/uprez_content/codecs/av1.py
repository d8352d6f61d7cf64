"""The SVT-AV1 settings of a rung."""

from uprez_content.system.cores import usable_cores

CORES_PER_LEVEL, MAX_PARALLELISM = 4, 3
"""SVT-AV1's level. Each takes more memory, and chunks are encoded side by side already. The bytes are the same."""
STITCHABLE = "enable-variance-boost=1:variance-boost-strength=1:variance-octile=8"
"""Too weak to change the picture, but with it the superblock size, which is in the sequence header, ignores the CRF."""
SPARSE_TOOLS = "sharpness=-7:enable-restoration=1:enable-tf=0:qp-scale-compress-strength=3"
"""The filters are at their strongest for a speaker beside the text. Frames are not blended, and their quantisers differ
less, since held frames are seconds apart and each may last."""
OBU_SEQUENCE_HEADER = 1


def svt_options(
    crf: float, keyframe_interval: int, cap_bps: int | None, preset: str, screen: bool = False, sparse: bool = False
) -> dict[str, str]:
    """`screen` turns on the tools for text, which save 15% on a screencast. The library's own test often misses one."""
    # No scene-cut keyframes: every rung must have the same grid. The CRF moves in quarters.
    params = f"crf={round(4 * crf) / 4:g}:keyint={keyframe_interval}:scd=0"
    # Under a cap, only one thread keeps the output the same from run to run.
    level = min(max(1, usable_cores() // CORES_PER_LEVEL), MAX_PARALLELISM)
    params += f":mbr={cap_bps // 1000}:lp=1" if cap_bps else f":lp={level}:enable-dlf=2:{STITCHABLE}"
    if screen:
        params += ":scm=1"
    if sparse:
        params += f":{SPARSE_TOOLS}"
    return {"preset": preset, "svtav1-params": params}


def sequence_header(temporal_unit: bytes) -> bytes | None:
    """The whole OBU (AV1 §5.3). SVT-AV1 gives each a size field and no extension."""
    start = 0
    while start < len(temporal_unit):
        end, size, shift = start + 1, 0, 0
        while True:
            size |= (temporal_unit[end] & 0x7F) << shift
            end, shift = end + 1, shift + 7
            if temporal_unit[end - 1] < 0x80:
                break
        if temporal_unit[start] >> 3 & 15 == OBU_SEQUENCE_HEADER:
            return temporal_unit[start : end + size]
        start = end + size
    return None
