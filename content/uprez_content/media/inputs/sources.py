"""What a live source can be, but for a file: an address, a pipe or a camera. Each opens as one FFmpeg container."""

import contextlib
import io
import re
import sys
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager
from pathlib import Path
from types import SimpleNamespace
from typing import Any
from urllib.parse import urlsplit

from av.container import InputContainer

from uprez_content.media.inputs.devices import DEFAULT, open_device
from uprez_content.media.inputs.flv import SIGNATURE, FlvStream, Read, read_exactly
from uprez_content.media.pyav import open_demuxer
from uprez_content.system.errors import InputError

SCHEMES = ("rtsp", "rtsps", "rtmp", "rtmps", "udp", "http", "https")
PROBE_OPTIONS = {"analyzeduration": "1000000", "fpsprobesize": "0"}
OPEN_TIMEOUT_S, READ_TIMEOUT_S = 10.0, 5.0
HTTP_READ_TIMEOUT_S = 30.0
"""An HLS source is silent for a segment at a time."""
OPTIONS_BY_SCHEME = {
    "rtsp": {"rtsp_flags": "prefer_tcp"},
    "udp": {"overrun_nonfatal": "1", "buffer_size": str(4 << 20)},
    "rtmp": {"rtmp_buffer": "0"},
}
WEB_PROTOCOLS = "http,https,tcp,tls,crypto,httpproxy,data"
"""So that a playlist cannot lead to a local file."""


class Input(ABC):
    name: str
    """For messages, and so without a password, key or path."""
    comes_back = True
    """Whether it is opened again when it ends."""
    is_pushed = False
    """It comes to us, and a bad one is not the last."""
    may_be_a_file = False
    """Then nothing but our own reading holds it to real time."""

    @property
    def goes_on(self) -> bool:
        """Whether the container has ended only because a track began. The next repeats the last frames."""
        return False

    @property
    def may_gain_audio(self) -> bool:
        """Once it has connected: whether audio may come later, if it has none now."""
        return self.comes_back

    @abstractmethod
    def connect(self) -> AbstractContextManager[InputContainer]:
        """It may wait for ever."""

    def microphone(self) -> InputContainer | None:
        return None

    def close(self) -> None:  # noqa: B027 - most have nothing to close
        pass


class NetworkInput(Input):
    def __init__(self, url: str, options: Mapping[str, str] | None = None) -> None:
        scheme = url.partition(":")[0].lower()
        if scheme in ("srt", "whip"):
            raise InputError(
                f"uprez cannot read {scheme.upper()} itself; docs/guides/live.md shows MediaMTX in front of it"
            )
        if scheme not in SCHEMES:
            raise InputError(f"uprez cannot read a {scheme}:// address, only {', '.join(SCHEMES)}")
        try:
            # A password that is not escaped may hold a slash, so all before the last @ goes.
            parts = urlsplit(f"{scheme}://{url.partition('://')[2].rpartition('@')[2]}")
            _ = parts.port
        except ValueError:
            raise InputError(f"the {scheme}:// address has a bad host or port") from None
        self.name = f"{scheme}://{parts.netloc}"
        self.may_be_a_file = scheme.startswith("http")
        self.is_pushed = scheme == "udp"
        self._url = scheme + url[len(scheme) :]
        own = {"protocol_whitelist": WEB_PROTOCOLS} if self.may_be_a_file else OPTIONS_BY_SCHEME.get(scheme, {})
        self._options = {**PROBE_OPTIONS, **own, **(options or {})}

    def connect(self) -> InputContainer:
        timeouts_s = OPEN_TIMEOUT_S, HTTP_READ_TIMEOUT_S if self.may_be_a_file else READ_TIMEOUT_S
        return open_demuxer(self._url, container_options=dict(self._options), timeout=timeouts_s)


class ByteInput(Input):
    """Its bytes pass through us, so FLV's tracks may begin late."""

    _flv: FlvStream | None = None
    _connection: contextlib.ExitStack

    @abstractmethod
    def open_bytes(self, stack: contextlib.ExitStack) -> Read:
        """The next connection, which `stack` closes. It may wait for ever."""

    @property
    def goes_on(self) -> bool:
        return self._flv is not None and self._flv.has_new_audio

    @property
    def may_gain_audio(self) -> bool:
        return self.comes_back or self._flv is not None

    @contextlib.contextmanager
    def connect(self) -> Iterator[InputContainer]:
        is_first = not self.goes_on
        if is_first:
            self._flv, self._connection = None, contextlib.ExitStack()
        try:
            file: Any = self._new_file() if is_first else self._flv
            if flv := self._flv:
                flv.begin_container()
            with open_demuxer(file, "flv" if flv else None, container_options=dict(PROBE_OPTIONS)) as container:
                if flv:
                    flv.awaits_audio = is_first and not container.streams.audio
                yield container
        finally:
            if not self.goes_on:
                self._connection.close()

    def _new_file(self) -> Any:
        read = self.open_bytes(self._connection)
        if (start := read_exactly(read, len(SIGNATURE))) == SIGNATURE:
            self._flv = FlvStream(self.name, read)
            return self._flv
        unread = [start]
        return SimpleNamespace(read=lambda size_bytes: unread.pop() if unread else read(size_bytes) or b"")


class PipeInput(ByteInput):
    """A named pipe waits for its next writer. Standard input has none."""

    def __init__(self, path: Path | None) -> None:
        if path is None and sys.stdin.isatty():
            raise InputError("- reads video from standard input, and nothing is piped to it")
        self.name = str(path or "standard input")
        self.comes_back = path is not None
        self._path = path

    def open_bytes(self, stack: contextlib.ExitStack) -> Read:
        return stack.enter_context(io.FileIO(self._path or 0, closefd=self._path is not None)).read


class CameraInput(Input):
    def __init__(self, camera: str, microphone: str | None) -> None:
        self.name = "the camera"
        self._camera = camera
        self._microphone = microphone

    @property
    def may_gain_audio(self) -> bool:
        return False

    @contextlib.contextmanager
    def connect(self) -> Iterator[InputContainer]:
        with open_device("camera", self._camera) as container:
            yield container

    def microphone(self) -> InputContainer | None:
        return open_device("microphone", self._microphone) if self._microphone else None


def input_for(source: str | Path, microphone: str | None = None) -> Input | None:
    """None for a file."""
    text, path = str(source), Path(source)
    camera = re.fullmatch(r"camera(?::(.+))?|(/dev/(?:video[0-9]+|v4l/.+))", text)
    if camera and not path.is_file():
        return CameraInput(camera[1] or camera[2] or DEFAULT, microphone)
    if microphone:
        raise InputError("--microphone goes with a camera; any other source brings its own audio")
    if re.match(r"[A-Za-z][A-Za-z0-9+.-]+://", text):
        return NetworkInput(text)
    if text in ("-", "/dev/stdin"):
        return PipeInput(None)
    if not (path.is_fifo() or text.startswith("\\\\.\\pipe\\")):
        return None
    pipe = PipeInput(path)
    pipe.comes_back = not re.match(r"/(dev|proc/\w+)/fd/", text)  # the shell's <(command)
    return pipe
