"""The seek bar's pictures: small WebP files one after another, and an index by which a page asks for one by range."""

import json
from collections.abc import Sequence

FORMAT_VERSION = 1


def previews_to_bytes(pictures: Sequence[tuple[float, bytes]], slides_s: Sequence[float]) -> tuple[bytes, bytes]:
    """The index and the pictures. Each of those stands for the title from its time until the next one's."""
    index = {
        "version": FORMAT_VERSION,
        "times_s": [time_s for time_s, _ in pictures],
        "sizes_bytes": [len(data) for _, data in pictures],
        "slides_s": slides_s,
    }
    return json.dumps(index, separators=(",", ":")).encode(), b"".join(data for _, data in pictures)
