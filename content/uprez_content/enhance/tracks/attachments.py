"""Fonts, cover art and other files inside a container."""

import logging
from collections.abc import Iterator
from pathlib import Path

from av.container import InputContainer, OutputContainer
from av.stream import AttachmentStream, Disposition, Stream

from uprez_content.enhance.tracks.copying import Packet, codec_name
from uprez_content.media.pyav import clean_tags

COVER_TYPES = {"mjpeg": ("cover.jpg", "image/jpeg"), "png": ("cover.png", "image/png")}
ANY_TYPE = "application/octet-stream"

logger = logging.getLogger(__name__)


def is_cover(stream: Stream) -> bool:
    return bool(stream.disposition & Disposition.attached_pic)


def carry_attachments(path: Path, source: InputContainer, container: OutputContainer) -> Iterator[Packet]:
    """Adds them to the container, and yields the packets of those that it holds as tracks."""
    left_out = []
    for stream in source.streams:
        if not (isinstance(stream, AttachmentStream) or is_cover(stream)):
            continue
        name, mimetype = COVER_TYPES.get(codec_name(stream), (f"attachment-{stream.index}", ANY_TYPE))
        tags = clean_tags(stream.metadata)
        name, mimetype = tags.get("filename", name), tags.get("mimetype", mimetype)
        if container.format.name == "matroska":
            data = stream.data if isinstance(stream, AttachmentStream) else bytes(_cover_packet(source, stream))
            container.add_attachment(name, mimetype, data)
        elif container.format.name == "mp4" and codec_name(stream) in COVER_TYPES:
            packet = _cover_packet(source, stream)
            packet.stream = container.add_stream_from_template(stream, opaque=True)
            packet.stream.disposition, packet.pts, packet.dts = Disposition.attached_pic, 0, 0
            yield packet
        else:
            left_out.append(name)
    if left_out:
        logger.warning("%s: attached files are left out (%s); an .mkv file keeps them", path, ", ".join(left_out))


def _cover_packet(source: InputContainer, stream: Stream) -> Packet:
    """Covers are the first packets that a demuxer gives, in the order of their streams."""
    return next(source.demux(stream))
