"""What the user asks to play, and the headers that go with it."""

import base64
import os
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from urllib.parse import unquote, unquote_to_bytes, urlsplit
from urllib.request import url2pathname

from uprez_content.library.titles import streams_of
from uprez_content.media.inputs.sources import NetworkInput
from uprez_content.system.errors import InputError
from uprez_content.title.manifest import MASTER_NAME

CREDENTIALS = ("authorization", "cookie", "host")
"""These go only to the server that the user named, as in curl."""
PLAYLIST_SUFFIXES = (".m3u8", ".m3u")


@dataclass(frozen=True)
class Address:
    url: str
    """With no password in it, since it is logged. A local file has a `file:` URL."""
    headers: Mapping[str, str] = field(default_factory=dict)
    feed_url: str | None = field(default=None, repr=False)
    """The whole address, if it is not HLS but a video that FFmpeg reads."""

    @classmethod
    def of(cls, source: str | Path, headers: Mapping[str, str] | None = None) -> "Address":
        headers = dict(headers or {})
        for name, value in headers.items():
            if not re.fullmatch(r"[\w!#$%&'*+.^`|~-]+", name, re.ASCII) or not value.replace("\t", " ").isprintable():
                raise InputError(f"{name!r} cannot be sent as a header: its name or value has a forbidden character")
        scheme = re.match(r"([a-zA-Z][\w+.-]+)://", source) if isinstance(source, str) else None
        if scheme is None:
            return cls(_local_entry(Path(source)).absolute().as_uri(), headers)
        if scheme[1].lower() not in ("http", "https", "file"):
            return cls(NetworkInput(str(source)).name, headers, str(source))
        try:
            parts = urlsplit(str(source))
            _origin(parts.geturl())
        except ValueError as error:
            raise InputError(f"{source} is not a valid address: {error}") from error
        _, at, host = parts.netloc.rpartition("@")
        if at:
            secret = f"{unquote(parts.username or '')}:{unquote(parts.password or '')}".encode()
            headers.setdefault("Authorization", f"Basic {base64.b64encode(secret).decode()}")
        return cls(parts._replace(netloc=host).geturl(), headers)

    @property
    def video_file(self) -> Path | None:
        """The path, if this is a local file that is no playlist."""
        path = local_path(self.url)
        return path if path and path.suffix.lower() not in PLAYLIST_SUFFIXES else None

    def leading_to(self, url: str) -> "Address":
        """Credentials stay with the server that they were given for."""
        return Address.of(url, self.headers_for(url))

    def headers_for(self, url: str) -> dict[str, str]:
        trusted = _origin(url) == _origin(self.url)
        return {name: value for name, value in self.headers.items() if trusted or name.lower() not in CREDENTIALS}


def _local_entry(path: Path) -> Path:
    """A title's folder stands for its ladder; or, if it has none, for its only variant."""
    if path.is_dir():
        streams = streams_of(path)
        if MASTER_NAME in streams or len(streams) == 1:
            return path / streams[0]
        inside = streams or sorted(master.parent.name for master in path.glob(f"*/{MASTER_NAME}"))
        if inside:
            raise InputError(f"{path} is a folder of streams; choose one, such as {path / inside[0]}")
    elif not path.exists() and re.match(r"(localhost|[\w.-]+:[0-9]+|[0-9]+(\.[0-9]+){3})/", str(path)):
        raise InputError(f"{path}: no such file; for a server, write http://{path}")
    return path


def local_path(url: str) -> Path | None:
    if not url.startswith("file:"):
        return None
    path = urlsplit(url).path
    return Path(url2pathname(path) if os.name == "nt" else os.fsdecode(unquote_to_bytes(path)))


def _origin(url: str) -> tuple[str, str | None, int]:
    parts = urlsplit(url)
    return parts.scheme, parts.hostname, parts.port or (443 if parts.scheme == "https" else 80)
