"""A camera's address, or a video on a web server, in the place of a stream. FFmpeg reads it, and it has one rung."""

import os
import threading
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice

import certifi

from uprez_content.live.feed import Feed, FeedFormat
from uprez_content.live.timeline import LiveBlock
from uprez_content.media.inputs.reader import ReadOptions
from uprez_content.media.inputs.sources import NetworkInput
from uprez_content.system.proxy import proxy_for
from uprez_player.receive.address import Address
from uprez_player.receive.buffer import Received, SegmentBuffer
from uprez_player.receive.hls.playlist import Resource, Rung, Segment
from uprez_player.receive.live_window import LiveWindow

SEGMENT_S = 0.33
HOLD_BACK_S = 0.9
MAX_BUFFER_S = 2.5
"""Its frames are decoded already, and take memory."""
POLL_S = 0.02
WEB_FORMATS = "mov,mpegts,matroska,flv,ogg,avi,mpeg,mpjpeg"


@dataclass(frozen=True, eq=False)
class DecodedSegment(Received):
    blocks: tuple[LiveBlock, ...] = ()


class FeedSource:
    def __init__(self, address: Address, audio: str | None) -> None:
        assert address.feed_url is not None
        self._address = address
        self._input = NetworkInput(address.feed_url, _web_options(address))
        self._audio = audio
        self._earlier_bytes = 0
        self._thread: threading.Thread | None = None
        self._feed: Feed
        self._open(0)
        self.live = self._feed.duration_s is None
        self.end_s = self._feed.duration_s or 0.0
        self.rungs = self.usable_rungs = [
            Rung(address.url, 1, self._format.picture_format.size, float(self._format.fps))
        ]
        self._buffer = SegmentBuffer(0)

    def _open(self, start_s: float) -> None:
        self._stop = threading.Event()
        self._feed = Feed(self._input, ReadOptions(audio=self._audio, for_viewer=True, start_s=start_s), self._stop)
        try:
            self._format: FeedFormat = self._feed.open()
        except BaseException:
            self._feed.close()
            raise

    @property
    def received_bytes(self) -> int:
        return self._earlier_bytes + self._feed.received_bytes

    @property
    def window(self) -> LiveWindow | None:
        live_s = self._buffer.end_s - HOLD_BACK_S
        return LiveWindow(live_s, live_s, SEGMENT_S, not self._input.may_be_a_file) if self.live else None

    def start(self, from_s: float | None = None) -> SegmentBuffer:
        """A live source has no past, and goes on from where it is."""
        if self.live and self._thread:
            self._buffer = SegmentBuffer(self._buffer.end_s)
            if not self._thread.is_alive():
                self._buffer.finish()
            return self._buffer
        from_s = 0 if self.live else max(0.0, from_s or 0.0)
        if self._thread or from_s:
            self.close()
            self._earlier_bytes = self.received_bytes
            self._open(from_s)
        self._buffer = SegmentBuffer(from_s)
        self._thread = threading.Thread(
            target=self._fill, args=(self._feed.first_time_s if from_s else 0,), daemon=True
        )
        self._thread.start()
        return self._buffer

    def _fill(self, start_s: float) -> None:
        held: list[Received] = []
        failure = None
        try:
            for received in self._segments(start_s):
                held.append(received)
                if received.segment.end_s - self._buffer.start_s >= HOLD_BACK_S:
                    while held:
                        self._buffer.put(held.pop(0))
        except Exception as error:
            failure = error
        for received in held:
            self._buffer.put(received)
        self._buffer.finish(failure)

    def _segments(self, start_s: float) -> Iterator[Received]:
        fps, blocks = float(self._format.fps), self._feed.blocks(self._format)
        index, counted_bytes = 0, self.received_bytes - self._feed.received_bytes
        while group := tuple(islice(blocks, max(1, round(SEGMENT_S * fps)))):
            while self._buffer.level_s > MAX_BUFFER_S and self._input.may_be_a_file and not self._stop.wait(POLL_S):
                pass
            size_bytes, counted_bytes = self.received_bytes - counted_bytes, self.received_bytes
            if self._buffer.level_s > MAX_BUFFER_S:  # a camera does not wait for a viewer who has paused
                continue
            segment = Segment(index, Resource(self._address.url), None, start_s, len(group) / fps)
            yield DecodedSegment(segment, self.rungs[0], b"", size_bytes, blocks=group)
            index, start_s = index + 1, segment.end_s

    def close(self) -> None:
        self._stop.set()
        self._feed.close()
        if self._thread:
            self._thread.join()


def _web_options(address: Address) -> dict[str, str]:
    url = address.feed_url or ""
    if not url.lower().startswith("http"):
        return {}
    headers = "".join(f"{name}: {value}\r\n" for name, value in address.headers_for(url).items())
    options = {"format_whitelist": WEB_FORMATS, "user_agent": "uprez", "headers": headers}
    options |= {"tls_verify": "1", "ca_file": os.environ.get("SSL_CERT_FILE") or certifi.where()}
    return options | ({"http_proxy": str(proxy)} if (proxy := proxy_for(url)) else {})
