"""What the viewer can change, and the screen that they do it through."""

from collections import deque
from dataclasses import dataclass, field
from enum import Enum, auto
from typing import Protocol

from uprez_content.media.frame import Frame, Size

KEYS = (
    ("space, click", "pause"),
    ("left, right", "seek 5 s"),
    ("page up, page down", "seek 60 s"),
    ("comma, full stop", "one frame back, forward"),
    ("l, end", "back to the live edge"),
    ("up, down, wheel", "volume"),
    ("m", "mute"),
    ("e", "enhancement off and on"),
    ("s", "split view; drag its line"),
    ("r", "next rung, then automatic"),
    ("j, v", "next subtitles; hide them"),
    ("c", "screenshot"),
    ("i", "overlay"),
    ("f, double-click", "full screen"),
    ("h, ?", "these keys"),
    ("q", "quit"),
)


class Command(Enum):
    """What the screen cannot carry out itself."""

    STEP_FORWARD = auto()
    STEP_BACK = auto()
    NEXT_RUNG = auto()
    NEXT_SUBTITLES = auto()
    SCREENSHOT = auto()
    TO_LIVE_EDGE = auto()


@dataclass
class Controls:
    keys: tuple[tuple[str, str], ...] = KEYS
    """What the help key lists."""
    paused: bool = False
    enhance: bool = True
    split: bool = False
    split_at: float = 0.5
    """As a share of the picture's width."""
    overlay: bool = True
    subtitles: bool = True
    volume: float = 1.0
    muted: bool = False
    speed: float = 1.0
    seek_by_s: float = 0.0
    seek_to_s: float | None = None
    commands: deque[Command] = field(default_factory=deque)
    quit: bool = False
    message: str | None = None
    """For the screen to take, and show for a moment. Any thread may set it."""
    changed: bool = False
    """The picture has to be drawn again, even if playback stands still."""


@dataclass(frozen=True)
class Status:
    """What a screen shows of playback, beside the picture and its caption."""

    position_s: float = 0.0
    end_s: float | None = None
    """None for a live source that cannot be sought in."""
    buffered_s: float = 0.0
    """The time up to which video has been received."""
    split: tuple[float, str] | None = None
    """Where the line is, and what the picture to the right of it is."""
    subtitle: str = ""
    as_sent: bool = False
    """The picture has not been enlarged, so how the screen scales it matters."""
    start_s: float = 0.0
    is_live: bool = False
    """Then the seek bar is the window, and times count back from its end."""


class Screen(Protocol):
    @property
    def size(self) -> Size | None: ...

    def poll(self, controls: Controls) -> None: ...

    def draw(self, picture: Frame | None, caption: str | None, status: Status | None = None) -> None:
        """Out of sight, since it takes time. `flip` then shows it at once."""

    def flip(self) -> None: ...

    def close(self) -> None: ...


@dataclass
class NoScreen:
    """For headless play: everything else runs as it would."""

    size: Size | None

    def poll(self, controls: Controls) -> None:
        pass

    def draw(self, picture: Frame | None, caption: str | None, status: Status | None = None) -> None:
        pass

    def flip(self) -> None:
        pass

    def close(self) -> None:
        pass
