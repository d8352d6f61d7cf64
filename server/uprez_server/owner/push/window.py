"""How much may be on its way. A little more than a round trip holds fills the link, and an outage loses no more."""

import math
from collections import deque
from typing import NamedTuple

from uprez_server.owner.push.protocol import MAX_CHUNK_BYTES

PACKET_BYTES, HEADER_BYTES = 1448, 80
CHUNK_S = 0.35
"""What is urgent waits behind two chunks at most."""
HEADROOM = 1.25
MAX_WINDOW_BYTES = 16 << 20
MEMORY_S = 4.0
FIRST_BYTES, FIRST_S = 1500, 0.25
"""What is assumed before anything is measured: 48 kbit/s."""
LEAST_PATIENCE_S = 3.0
LONGEST_TURN_S = 2.0
"""A longer wait is an outage, and says no more of the link's rate."""


class _Sent(NamedTuple):
    size_bytes: int
    time_s: float


class Window:
    def __init__(self) -> None:
        self._bytes = float(FIRST_BYTES)
        self._busy_s = FIRST_S
        self._sent: deque[_Sent] = deque()
        self.restart()

    def restart(self) -> None:
        """For a new connection, on what is probably the same link."""
        self._sent.clear()
        self._flying_bytes = 0
        self._round_trip_s = math.inf
        self._answered_s = -math.inf
        self._heard_s = -math.inf

    @property
    def rate_bps(self) -> float:
        """While the link has something to carry, so it holds however little is sent."""
        return 8 * self._bytes / self._busy_s

    @property
    def chunk_bytes(self) -> int:
        packets = max(1, round(self.rate_bps / 8 * CHUNK_S / PACKET_BYTES))
        return min(packets * PACKET_BYTES - HEADER_BYTES, MAX_CHUNK_BYTES)

    @property
    def has_room(self) -> bool:
        held_bytes = HEADROOM * self.rate_bps / 8 * self._known_round_trip_s
        return self._flying_bytes < min(held_bytes + 1.5 * self.chunk_bytes, MAX_WINDOW_BYTES)

    @property
    def _known_round_trip_s(self) -> float:
        return self._round_trip_s if math.isfinite(self._round_trip_s) else 0

    def sent(self, size_bytes: int, now_s: float) -> None:
        self._sent.append(_Sent(size_bytes, now_s))
        self._flying_bytes += size_bytes

    def heard(self, now_s: float) -> None:
        self._heard_s = now_s

    def answered(self, now_s: float) -> None:
        """The oldest message has been."""
        size_bytes, sent_s = self._sent.popleft()
        self._flying_bytes -= size_bytes
        self._round_trip_s = min(self._round_trip_s, now_s - sent_s)
        if size_bytes > 2 * HEADER_BYTES:
            turn_s = min(now_s - max(self._answered_s, sent_s + self._round_trip_s), LONGEST_TURN_S)
            kept = math.exp(-max(turn_s, CHUNK_S / 4) / MEMORY_S)
            self._bytes = kept * self._bytes + size_bytes
            self._busy_s = kept * self._busy_s + max(turn_s, 1e-4)
        self._answered_s = self._heard_s = now_s

    def is_silent(self, now_s: float) -> bool:
        """Whether a reply is overdue."""
        patience_s = max(LEAST_PATIENCE_S, 3 * self._known_round_trip_s)
        return bool(self._sent) and now_s - max(self._heard_s, self._sent[0].time_s) > patience_s
