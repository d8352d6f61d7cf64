"""The x264 settings of a rung. Training data goes through the same ones."""

from collections.abc import Mapping

PRESET = "slow"
VBV_SECONDS = 2
NAL_SEI = 6
SCREEN_PARAMS = "b-pyramid=none:ref=4:psy=0:rc-lookahead=12"
"""Four reference frames keep 1080p within level 4, which every phone has. Text gains nothing from added grain, and
a short look-ahead halves the memory."""
SCREEN_REORDERED_TICKS = 2
"""With no pyramid a frame is decoded at most one frame early, and a title allows two ticks for that."""


def x264_options(
    crf: float,
    keyframe_interval: int,
    cap_bps: int | None,
    preset: str = PRESET,
    stitchable: bool = False,
    screen: bool = False,
) -> dict[str, str]:
    """`stitchable` gives encodes at any CRF the same parameter sets, so that they can follow one another."""
    # No scene-cut keyframes: every rung must have the same grid.
    params = f"keyint={keyframe_interval}:min-keyint={keyframe_interval}:scenecut=0:open-gop=0"
    if stitchable:
        params += ":stitchable=1"
    if screen:
        params += f":{SCREEN_PARAMS}"
    if cap_bps:
        params += f":vbv-maxrate={cap_bps // 1000}:vbv-bufsize={VBV_SECONDS * cap_bps // 1000}"
    # One thread keeps the output the same from run to run, which threaded rate control does not.
    return {"crf": str(crf), "preset": preset, "profile": "high", "x264-params": params, "threads": "1"}


def repeatable(options: Mapping[str, str]) -> dict[str, str]:
    """By default x264's bytes differ between CPUs and, with AVX-512, between runs."""
    params = filter(None, (options.get("x264-params"), "cpu-independent=1"))
    return {**options, "x264-params": ":".join(params)}


def without_sei(access_unit: bytes) -> bytes:
    """x264 opens each encode with 700 bytes of text about its settings. The input has start codes (H.264 Annex B)."""
    units = access_unit.split(b"\0\0\1")
    return b"\0\0\1".join(unit for unit in units if not unit or unit[0] & 31 != NAL_SEI)
