"""The encoders of a video file, and their settings. Unlike a rung's, they use every core and place their keyframes."""

from dataclasses import dataclass

DEFAULT_CRFS = {"h264": 16, "h265": 20, "av1": 26}
"""High enough in quality that the encoder keeps the detail that a network has added."""
PRESETS = {
    "h264": {"fast": "veryfast", "normal": "faster", "best": "slow"},
    "h265": {"fast": "superfast", "normal": "faster", "best": "slow"},
    "av1": {"fast": "10", "normal": "8", "best": "5"},
}


@dataclass(frozen=True)
class Encoding:
    codec: str = "h264"
    preset: str = "veryfast"
    crf: float | None = None

    @property
    def options(self) -> dict[str, str]:
        crf = DEFAULT_CRFS[self.codec] if self.crf is None else self.crf
        if self.codec == "av1":  # the library takes quarters, and FFmpeg's own option only whole numbers
            return {"preset": self.preset, "svtav1-params": f"crf={round(4 * crf) / 4:g}"}
        quiet = {"x265-params": "log-level=none"} if self.codec == "h265" else {}
        return {"preset": self.preset, "crf": f"{crf:g}"} | quiet
