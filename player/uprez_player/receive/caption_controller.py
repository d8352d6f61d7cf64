"""Read closed captions out of the video that has been received. Video never waits for it."""

import asyncio
import contextlib
from typing import TYPE_CHECKING

from uprez_content.subtitles.cue import Cue, in_order
from uprez_content.system.errors import StreamError
from uprez_player.receive.back_buffer import BackBuffer
from uprez_player.receive.buffer import Received
from uprez_player.receive.hls.playlist import Rendition
from uprez_player.receive.limits import MAX_CUES
from uprez_player.receive.segment_request import FetchContext

if TYPE_CHECKING:
    from uprez_content.subtitles.captions import CaptionDecoder

POLL_S = 0.1
CONTIGUOUS_S = 0.5


class CaptionController:
    def __init__(self, context: FetchContext, rendition: Rendition, videos: BackBuffer) -> None:
        self._context = context
        self._service = rendition.instream_id
        self._videos = videos
        self.cues: tuple[Cue, ...] = ()
        """In the playlist's time. Any thread may read it."""

    async def run(self) -> None:
        from uprez_content.subtitles.captions import FIELDS, CaptionDecoder  # slow to import, and seldom needed

        if self._service not in FIELDS:
            self._context.notify("warning", f"of closed captions, only {' and '.join(FIELDS)} can be shown")
            return
        decoder, read, end_s = CaptionDecoder(self._service), set[Received](), 0.0
        while True:
            held = sorted(self._videos.segments, key=lambda video: video.segment.start_s)
            read &= set(held)
            for video in (video for video in held if video not in read):
                if abs(video.segment.start_s - end_s) > CONTIGUOUS_S:  # a seek
                    decoder, read = CaptionDecoder(self._service), set()
                await asyncio.to_thread(self._read, decoder, video)
                read.update(held[: held.index(video) + 1])
                end_s = video.segment.end_s
                del decoder.cues[:-MAX_CUES]
                earlier = [
                    cue for cue in self.cues if cue.end_s <= (decoder.cues[0].start_s if decoder.cues else end_s)
                ]
                self.cues = in_order([*earlier, *decoder.cues])[-MAX_CUES:]
            await asyncio.sleep(POLL_S)

    def _read(self, decoder: "CaptionDecoder", video: Received) -> None:
        with contextlib.suppress(StreamError):
            packets: list[tuple[float, bytes]] = getattr(self._context.demux_video(video.data), "video_packets", list)()
            for time_s, data in packets:
                decoder.add(video.segment.start_s + time_s - packets[0][0], data)
