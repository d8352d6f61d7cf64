"""Carry one audio track: its packets where the container holds them, and otherwise as AAC with the same channels."""

import logging
from collections.abc import Iterator
from itertools import takewhile

import av
from av.container import OutputContainer
from av.stream import Stream

from uprez_content.codecs.writer import AUDIO_BPS_PER_CHANNEL
from uprez_content.enhance.excerpt import Excerpt
from uprez_content.enhance.tracks.copying import Carried, Packet, can_hold, start_s
from uprez_content.media.audio.samples import SAMPLE_RATE, track_audio
from uprez_content.media.demux.packets import track_packets
from uprez_content.media.probe import PADDING_S
from uprez_content.media.tracks.listing import AudioTrack

PRIMING_S = 0.1
"""Packets this long before the start are kept, since a decoder needs them to get the first samples right."""
AAC_LAYOUTS = {1: "mono", 2: "stereo", 3: "3.0", 4: "5.0", 5: "5.0", 6: "5.1"}
"""By the number of channels. These need no program config element, which many players cannot read."""
WIDEST_AAC_LAYOUT, MOST_AAC_CHANNELS = "7.1", 8
AAC_RATES = (32_000, 44_100, 48_000, 88_200, 96_000)

logger = logging.getLogger(__name__)


def carry_audio(
    excerpt: Excerpt, track: AudioTrack, stream: Stream | None, container: OutputContainer
) -> Carried | None:
    """`stream` is None for a track that the source's header does not list."""
    name = f"{excerpt.info.path}: audio track {track}"
    first = next(track_packets(excerpt.info, track.index), None)
    carried: Carried
    if stream is not None and track.copyable and can_hold(container, stream, first):
        copy = container.add_stream_from_template(stream)
        # Matroska cannot hide packets before zero as MP4's edit list does: it would delay the video instead.
        priming_s = 0 if excerpt.start_s and container.format.name == "matroska" else PRIMING_S
        carried = copy, _copied(excerpt, track, copy, priming_s)
    elif track.decodes:
        channels = av.AudioLayout(track.layout).nb_channels
        why = "the output cannot hold it" if track.copyable else "it changes or is cut midway"
        logger.info("%s is converted to AAC, since %s", name, why)
        if channels > MOST_AAC_CHANNELS:
            logger.warning("%s is mixed down from %d channels to %s", name, channels, WIDEST_AAC_LAYOUT)
        layout = AAC_LAYOUTS.get(channels, WIDEST_AAC_LAYOUT)
        rate = track.sample_rate if track.sample_rate in AAC_RATES else SAMPLE_RATE
        bit_rate = AUDIO_BPS_PER_CHANNEL * max(2, av.AudioLayout(layout).nb_channels)
        encoder = container.add_stream("aac", rate, layout=layout, bit_rate=bit_rate)
        carried = encoder, _encoded(excerpt, track, encoder)
    else:
        logger.warning("%s is left out: it can be neither copied nor decoded", name)
        return None
    if track.start_s < -PADDING_S and not excerpt.start_s:
        logger.warning("%s begins %.1f s before the first frame, and that part is left out", name, -track.start_s)
    return carried


def _copied(excerpt: Excerpt, track: AudioTrack, copy: Stream, priming_s: float) -> Iterator[Packet]:
    packets = track_packets(excerpt.info, track.index, excerpt.start_s)
    for packet in takewhile(lambda packet: start_s(packet) < excerpt.end_s, packets):
        if start_s(packet) >= excerpt.start_s - priming_s:
            packet.pts = packet.dts = (packet.pts or 0) - round(excerpt.start_s / packet.time_base)
            packet.stream = copy
            yield packet


def _encoded(excerpt: Excerpt, track: AudioTrack, encoder: av.AudioStream) -> Iterator[Packet]:
    layout, rate = encoder.codec_context.layout.name, encoder.codec_context.sample_rate
    fifo, wanted = av.AudioFifo(), (excerpt.end_s - excerpt.start_s) * rate
    for frame in track_audio(excerpt.info, track, excerpt.start_s, layout=layout, sample_rate=rate):
        if (count := round(min(frame.samples, wanted - fifo.samples_read))) <= 0:
            break
        fifo.write(frame)
        yield from encoder.encode(fifo.read(count))
    yield from encoder.encode(None)
