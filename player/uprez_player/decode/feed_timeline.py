"""The segments of a camera, or of a video on a web server, which come decoded and in order."""

from uprez_player.decode.timeline import Placed
from uprez_player.receive.buffer import Received
from uprez_player.receive.feed import DecodedSegment


class FeedTimeline:
    def place(self, received: Received) -> Placed:
        assert isinstance(received, DecodedSegment)
        segment, frame_s = received.segment, received.segment.duration_s / len(received.blocks)
        timed = [(segment.start_s + at * frame_s, block) for at, block in enumerate(received.blocks)]
        frames = [(time_s, block.frames[0]) for time_s, block in timed]
        audio = [(time_s, block.samples) for time_s, block in timed if block.samples is not None]
        return Placed(received, round(segment.start_s, 6), segment.end_s, frame_s, frames, audio, len(frames))
