"""The ways in which loading fails. `recovery` decides by these what to do next."""

from enum import Enum, auto

from uprez_content.system.errors import StreamError


class Cause(Enum):
    NETWORK = auto()
    """A timeout, a trickle or a broken connection."""
    SERVER = auto()
    """A 5xx, a refused connection, or a live playlist that is still empty."""
    THROTTLED = auto()
    """The server has said when to ask again."""
    MISSING = auto()
    """A definite answer, such as 403 or 404."""


class FetchError(StreamError):
    def __init__(self, message: str, cause: Cause, retry_after_s: float = 0.0, explanation: str = "") -> None:
        super().__init__(message)
        self.cause, self.retry_after_s = cause, retry_after_s
        self.explanation = explanation
        """The server's own words, if it gave any. The message has them too."""


class EmptyPlaylistError(FetchError):
    """A live playlist that lists no segment yet."""

    def __init__(self, url: str, target_s: float) -> None:
        super().__init__(f"{url} lists no segments yet", Cause.SERVER, target_s / 2)  # RFC 8216 §6.3.4


class DamagedError(StreamError):
    def __init__(self, message: str, partial_data: bytes | None = None) -> None:
        super().__init__(message)
        self.partial_data = partial_data
        """What came, if some of it may still decode."""


class UnavailableError(StreamError):
    """This segment cannot be had, though the stream goes on."""


def cause_of(error: StreamError) -> Cause | None:
    """None if the file came, and is of no use."""
    return error.cause if isinstance(error, FetchError) else None


def retry_after_s(error: Exception) -> float:
    return error.retry_after_s if isinstance(error, FetchError) else 0.0
