"""What a session plays from: an HLS stream, a video file, or a camera's or a video's address."""

import contextlib
import logging
from collections.abc import Iterator, Sequence
from dataclasses import replace

from uprez_content.system.errors import InputError, StreamError
from uprez_player.decode.feed_timeline import FeedTimeline
from uprez_player.decode.file_timeline import FileTimeline
from uprez_player.decode.segment import open_audio, open_segment
from uprez_player.decode.timeline import StreamTimeline, Timeline
from uprez_player.log.records import Notify
from uprez_player.receive.address import Address
from uprez_player.receive.entry import Channel, IsChannelList, IsVideo
from uprez_player.receive.feed import FeedSource
from uprez_player.receive.local import LocalVideo
from uprez_player.receive.receiver import Receiver
from uprez_player.receive.stream import StreamOptions

MAX_NESTED_LISTS = 3
NAMED_CHANNELS = 8

Source = Receiver | LocalVideo | FeedSource

logger = logging.getLogger(__name__)


@contextlib.contextmanager
def open_source(
    address: Address, options: StreamOptions, notify: Notify, epoch_s: float, channel: str | None = None
) -> Iterator[tuple[Source, Address]]:
    """With the address that it turned out to be at."""
    for _ in range(MAX_NESTED_LISTS + 1):
        if (address.video_file or address.feed_url) and options.settings.rung:
            raise InputError("--rung chooses among a stream's rungs, and a file has none")
        with contextlib.ExitStack() as stack:
            try:
                source = _opened(stack, address, options, notify, epoch_s)
            except IsVideo as found:
                address = replace(address, feed_url=found.url)
            except IsChannelList as found:
                address, channel = address.leading_to(_chosen(found.channels, channel).url), None
            else:
                if channel is not None:
                    raise InputError(f"--channel is for an .m3u list of channels, and {address.url} is not one")
                yield source, address
                return
    raise StreamError(f"{address.url} is a list of lists, more than {MAX_NESTED_LISTS} deep")


def _opened(
    stack: contextlib.ExitStack, address: Address, options: StreamOptions, notify: Notify, epoch_s: float
) -> Source:
    if address.video_file:
        return LocalVideo(address.video_file, audio=options.audio)
    if address.feed_url:
        return stack.enter_context(contextlib.closing(FeedSource(address, options.audio)))
    receiver = Receiver(address, options, (open_segment, open_audio), notify, epoch_s)
    stack.enter_context(contextlib.closing(receiver)).open()
    return receiver


def _chosen(channels: Sequence[Channel], wanted: str | None) -> Channel:
    """By its number from 1, its name, or a part of its name."""
    listed = ", ".join(f"{number} {each.name}".strip() for number, each in enumerate(channels[:NAMED_CHANNELS], 1))
    listed += f" and {len(channels) - NAMED_CHANNELS} more" if len(channels) > NAMED_CHANNELS else ""
    if wanted is None:
        if len(channels) > 1:
            logger.warning("playing the list's first channel; --channel chooses among %s", listed)
        return channels[0]
    name = wanted.casefold()
    matches = [each for number, each in enumerate(channels, 1) if name in (str(number), each.name.casefold())]
    if not (matches := matches or [each for each in channels if name in each.name.casefold()]):
        raise InputError(f"the list has no channel {wanted!r}; it has {listed}")
    return matches[0]


def timeline_for(source: Source, parameter_sets: dict[str, bytes] | None = None, audio: str | None = None) -> Timeline:
    """A new one after each seek. `parameter_sets` is what outlives them."""
    if isinstance(source, FeedSource):
        return FeedTimeline()
    return FileTimeline(source.info) if isinstance(source, LocalVideo) else StreamTimeline(parameter_sets, audio)
