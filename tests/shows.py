"""Shows that run in the test's own process, as fast as they can."""

import contextlib
import io
import queue
import time
from unittest import mock

from uprez import LiveSettings, live
from uprez_content.live import writer
from uprez_content.media.inputs.sources import ByteInput
from uprez_content.system.errors import StreamError


class Fed(ByteInput):
    """It waits, as for a publisher, until it is sent a whole video."""

    name = "the test's source"
    comes_back = False

    def __init__(self, *data):
        self.sent = queue.SimpleQueue()
        for each in data:
            self.sent.put(each)

    def open_bytes(self, stack):
        if (data := self.sent.get()) is None:
            raise StreamError("the show has ended")
        return io.BytesIO(data).read

    def close(self):
        self.sent.put(None)


def run_show(library, source, stop=None, is_killed=False, **settings):
    """One that `is_killed` is left as it stood when its source ended."""
    settings = LiveSettings(**{"ladder": [32], "latency": "low", "hints": False} | settings)
    killed = mock.patch("uprez_content.live.broadcast.Broadcast._finish") if is_killed else contextlib.nullcontext()
    with mock.patch.object(writer, "LAST_PARTS_S", 0), killed:
        return live(Fed(source) if isinstance(source, bytes) else source, library, "show", settings, stop=stop)


def until(condition, limit_s=90):
    deadline_s = time.monotonic() + limit_s
    while not condition():
        assert time.monotonic() < deadline_s
        time.sleep(0.05)
