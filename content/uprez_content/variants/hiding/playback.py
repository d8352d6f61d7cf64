"""A segment of the hiding variant, as a player needs it: times, frames and audio packets."""

from collections.abc import Iterator

from uprez_content.media.frame import Frame
from uprez_content.system.errors import InputError, StreamError
from uprez_content.variants.hiding.audio import CONFIGURATION, unpack_audio
from uprez_content.variants.hiding.motion import Segment


class PlayableSegment:
    aac_configuration = CONFIGURATION

    def __init__(self, data: bytes) -> None:
        try:
            self._segment = Segment(data)
        except InputError as error:
            raise StreamError(str(error)) from error
        timing = self._segment.timing
        self.frame_s = float(1 / timing.fps)
        self.times_s = [float(timing.first_frame / timing.fps) + at * self.frame_s for at in range(timing.frames)]
        self.aac_packets = list(unpack_audio(self._segment.audio))

    def frames(self) -> Iterator[Frame]:
        try:
            yield from self._segment.frames()
        except InputError as error:
            raise StreamError(str(error)) from error
