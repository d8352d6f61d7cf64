"""Where in a live source playback can be, and where it should be."""

from typing import NamedTuple


class LiveWindow(NamedTuple):
    start_s: float
    live_s: float
    """As near to the edge as is safe."""
    slack_s: float
    """How far off that may be."""
    keeps_up: bool
    """Whether playback that has fallen behind should make it up. Other people's streams are played whole."""
