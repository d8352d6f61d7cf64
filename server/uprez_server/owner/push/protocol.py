"""A push's messages: in one WebSocket message, a line of JSON and then any bytes. Each has one reply, in order."""

import contextlib
import hashlib
import json
import re
from collections.abc import Mapping
from typing import Any

from uprez_content.system.errors import InputError
from uprez_server.owner.contents import MAX_FILE_BYTES, MAX_FILES, Content, check_name

PATH = "push"
SUBPROTOCOL = "uprez-push.1"
MAX_CHUNK_BYTES = 256 << 10
MAX_MESSAGE_BYTES = 1 << 20
MAX_OFFER_BYTES = 32 << 20
BUSY_EVERY_S = 1.0
"""A server that is at work on a message says so this often, lest it be taken for an outage."""
IDLE_PING_S = 20.0
WHOLE = -1
"""In place of the number of a file's bytes that the server has."""

Fields = dict[str, Any]


class Changed(InputError):
    """What was sent is not what was offered. Offering it again may mend that."""


def packed(fields: Fields, data: bytes = b"") -> bytes:
    return json.dumps(fields, separators=(",", ":")).encode() + b"\n" + data


def unpacked(message: bytes) -> tuple[Fields, bytes]:
    line, _, data = message.partition(b"\n")
    with contextlib.suppress(ValueError, RecursionError):
        if isinstance(fields := json.loads(line), dict):
            return fields, data
    raise InputError("a message of the push is damaged")


def key_of(sha256: str) -> str:
    """What a file goes by while it is sent. Its whole hash is checked before it is published."""
    if not re.fullmatch("[0-9a-f]{16,64}", sha256):
        raise InputError("a file's hash is damaged")
    return sha256[:16]


def stream_key(name: str, variant: str) -> str:
    return key_of(hashlib.sha256(f"{name}\n{variant}".encode(errors="replace")).hexdigest())


def offer_to_bytes(offer: Mapping[str, Content]) -> bytes:
    """An offer lists a stream's files. It travels as one more file, so that a long one outlasts outages too."""
    return json.dumps([[name, *offer[name]] for name in sorted(offer)], separators=(",", ":")).encode()


def offer_from_bytes(data: bytes) -> dict[str, Content]:
    offer = {str(name): Content(int(size_bytes), str(sha256)) for name, size_bytes, sha256 in json.loads(data)}
    if len(offer) > MAX_FILES:
        raise InputError(f"a title can have at most {MAX_FILES:,} files")
    for name, content in offer.items():
        check_name(name)
        if not 0 <= content.size_bytes <= MAX_FILE_BYTES:
            raise InputError(f"{name} is larger than {MAX_FILE_BYTES >> 20} MB")
    return offer
