"""Open a video file, or one part of it, and read its packets."""

from __future__ import annotations

import contextlib
import os
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path
from typing import Any

import av
from av.container import InputContainer

from uprez_content.media.demux import framing, transport_stream
from uprez_content.media.pyav import open_demuxer
from uprez_content.system.errors import InputError
from uprez_content.system.validation import refuse_address

HEAD_BYTES = 1 << 20
PICTURE_FORMATS = ("_pipe", "image2", "gif", "apng")

Span = tuple[int, int]
"""The first byte and the end. An end of 0 is the end of the file."""


def open_input(path: Path) -> InputContainer:
    if not path.exists():
        refuse_address(path)
        raise InputError(f"{path}: no such file")
    if path.is_dir():
        raise InputError(f"{path} is a folder, not a video")
    if path.stat().st_size == 0:
        raise InputError(f"{path} is empty")
    try:
        # An absolute path cannot be taken for a URL, whatever colons the name holds.
        container = open_demuxer(str(path.absolute()), options={"pattern_type": "none"})
    except PermissionError as error:
        raise InputError(f"{path}: permission denied") from error
    except av.FFmpegError as error:
        is_mp4 = _head(path)[4:8] == b"ftyp"
        if is_mp4 and (end := framing.last_fragment(path)):  # FFmpeg refuses all for one torn fragment header
            with contextlib.suppress(av.FFmpegError):
                return _open_span(path, (0, end), "mov")
        cause = "is truncated or damaged: its index cannot be read" if is_mp4 else "is not a video file"
        raise InputError(f"{path} {cause}") from error
    if container.format.name.endswith(PICTURE_FORMATS) and (start := transport_stream.first_packet(_head(path))):
        container.close()
        return open_part(path, (start, 0))
    return container


def _head(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(HEAD_BYTES)


def part_spans(path: Path) -> list[Span | None]:
    """MPEG-TS is read in parts, each with one set of tracks. None stands for the whole file."""
    if not path.is_file() or not os.access(path, os.R_OK) or not transport_stream.has_tables(_head(path)):
        return [None]
    with open_input(path) as container:
        if container.format.name != "mpegts":
            return [None]
    with path.open("rb") as file:
        changes = list(dict.fromkeys(transport_stream.track_changes(file)))
    return list(pairwise([0, *changes, 0])) if changes else [None]


def open_part(path: Path, span: Span | None) -> InputContainer:
    if span is None:
        return open_input(path)
    try:
        return _open_span(path, span, "mpegts")
    except av.FFmpegError as error:
        raise InputError(f"{path} is damaged from byte {span[0]:,}") from error


def _open_span(path: Path, span: Span, form: str) -> InputContainer:
    options = {"start": str(span[0]), "end": str(span[1])}
    return open_demuxer(f"subfile:{path.absolute()}", form, container_options=options)


def read_packets(container: InputContainer, *streams: av.stream.Stream) -> Iterator[av.Packet[Any]]:
    """Of these streams, or of all."""
    with contextlib.suppress(IndexError):  # PyAV raises it after the last packet, if a stream appeared midway
        yield from (packet for packet in container.demux(*streams) if packet.size)


def may_leap(container: InputContainer) -> bool:
    """True for formats made for broadcast, whose clock may jump, and whose stated duration is only a guess."""
    return av.format.Flags.ts_discont in av.format.Flags(container.format.flags)
