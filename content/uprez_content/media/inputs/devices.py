"""Cameras and microphones, through FFmpeg's input devices (see its ffmpeg-devices manual)."""

import contextlib
import os
import sys
import time
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from platform import machine
from typing import Any

import av
from av.container import InputContainer

from uprez_content.system.errors import InputError

DEFAULT = "default"
INPUT_FORMATS = {
    "linux": {"camera": "v4l2", "microphone": "alsa"},
    "darwin": {"camera": "avfoundation", "microphone": "avfoundation"},
    "win32": {"camera": "dshow", "microphone": "dshow"},
}
MEDIA_TYPES = {"camera": "video", "microphone": "audio"}
CAMERA_FPS = 30
DSHOW_AUDIO_BUFFER_MS = 40
"""DirectShow's own is about 500 ms, all of it delay."""
AGAIN_AFTER_S = 0.005
SYSTEM_ALSA_CONFIG = Path("/usr/share/alsa")


@dataclass(frozen=True)
class Device:
    kind: str
    """camera or microphone."""
    name: str
    """What --camera or --microphone takes."""
    description: str


def list_devices(platform: str = sys.platform) -> list[Device]:
    devices = []
    for kind, media_type in MEDIA_TYPES.items():
        with contextlib.suppress(av.FFmpegError, ValueError):  # a system with no such device may have no way to list it
            form = _input_format(kind, platform)
            for found in av.enumerate_input_devices(form):
                if media_type in found.media_types or not found.media_types:
                    # DirectShow takes the description too, and its own names are long paths.
                    devices.append(
                        Device(kind, found.description if form == "dshow" else found.name, found.description)
                    )
    return devices


def open_device(kind: str, name: str, platform: str = sys.platform) -> InputContainer:
    form = _input_format(kind, platform)
    address = _address(kind, name, platform)
    options = {"framerate": str(CAMERA_FPS)} if kind == "camera" else {}
    if form == "dshow" and kind == "microphone":
        options["audio_buffer_size"] = str(DSHOW_AUDIO_BUFFER_MS)
    try:
        with contextlib.suppress(av.FFmpegError):
            return av.open(address, "r", format=form, options=options)
        return av.open(address, "r", format=form)  # some devices refuse any rate but their own
    except (av.FFmpegError, ValueError) as error:
        why = getattr(error, "strerror", error)
        raise InputError(
            f"cannot open the {kind} {name!r} ({why}); uprez call devices lists those for --{kind}"
        ) from error


def captured_frames(device: InputContainer, kind: str) -> Iterator[Any]:
    """AVFoundation does not wait for the next frame: it answers EAGAIN, which ends PyAV's iteration."""
    while True:
        try:
            yield from device.decode(**{MEDIA_TYPES[kind]: 0})
            return
        except BlockingIOError:
            time.sleep(AGAIN_AFTER_S)


def _input_format(kind: str, platform: str) -> str:
    form = INPUT_FORMATS.get(platform, INPUT_FORMATS["linux"])[kind]
    if form == "alsa":
        _use_system_alsa()
    return form


def _use_system_alsa() -> None:
    """PyAV's wheels carry an ALSA that looks for its settings and plugins where it was built."""
    if SYSTEM_ALSA_CONFIG.is_dir():
        os.environ.setdefault("ALSA_CONFIG_DIR", str(SYSTEM_ALSA_CONFIG))
    for pattern in (f"lib/{machine()}-*/alsa-lib", "lib64/alsa-lib", "lib/alsa-lib"):
        for plugins in Path("/usr").glob(pattern):
            os.environ.setdefault("ALSA_PLUGIN_DIR", str(plugins))


def _address(kind: str, name: str, platform: str) -> str:
    """A name that is in FFmpeg's own form already is left as it is."""
    form, media_type = _input_format(kind, platform), MEDIA_TYPES[kind]
    if form == "avfoundation":  # VIDEO:AUDIO
        return name if ":" in name else f"{name}:none" if kind == "camera" else f":{name}"
    if form == "dshow":  # it has no default device
        if name == DEFAULT:
            name = next((device.name for device in list_devices(platform) if device.kind == kind), name)
        return name if name.startswith(f"{media_type}=") else f"{media_type}={name}"
    if form == "v4l2" and (name == DEFAULT or name.isdigit()):
        return f"/dev/video{0 if name == DEFAULT else name}"
    return name
