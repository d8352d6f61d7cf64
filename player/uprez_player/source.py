"""What a session plays from: an HLS stream, or a video file."""

import contextlib
from collections.abc import Iterator

from uprez_content.system.errors import InputError
from uprez_player.decode.file_timeline import FileTimeline
from uprez_player.decode.segment import open_audio, open_segment
from uprez_player.decode.timeline import StreamTimeline, Timeline
from uprez_player.log.records import Notify
from uprez_player.receive.address import Address
from uprez_player.receive.local import LocalVideo
from uprez_player.receive.receiver import Receiver
from uprez_player.receive.stream import StreamOptions

Source = Receiver | LocalVideo


@contextlib.contextmanager
def open_source(address: Address, options: StreamOptions, notify: Notify, epoch_s: float) -> Iterator[Source]:
    if address.video_file:
        if options.settings.rung:
            raise InputError("--rung chooses among a stream's rungs, and a file has none")
        yield LocalVideo(address.video_file, audio=options.audio)
        return
    with contextlib.closing(Receiver(address, options, (open_segment, open_audio), notify, epoch_s)) as receiver:
        receiver.open()
        yield receiver


def timeline_for(source: Source, parameter_sets: dict[str, bytes] | None = None) -> Timeline:
    """A new one after each seek. `parameter_sets` is what outlives them."""
    return FileTimeline(source.info) if isinstance(source, LocalVideo) else StreamTimeline(parameter_sets)
