"""title.json: what uprez knows about a title beyond its playlists."""

import hashlib
import json
import math
from dataclasses import asdict, dataclass
from typing import Any

from uprez_content.system.errors import InputError

FORMAT_VERSION = 1
MASTER_NAME = "master.m3u8"
MANIFEST_NAME = "title.json"
JOURNAL_NAME = ".live.jsonl"
POSTER_NAME = "poster.jpg"
SESSION_DATA_ID = "uprez.title"
CHAPTERS_DATA_ID = "com.apple.hls.chapters"
REORDER_FRAMES = 2
"""Both tracks start this late, so that B-frames need neither negative times nor edit lists, on which players differ."""
FACE_SLOT = "face"
VARIANTS = ("roi", "face", "hiding")


@dataclass(frozen=True)
class Attachment:
    """A file of the title that a player may fetch, and how to know that it came whole."""

    uri: str
    size_bytes: int
    sha256: str

    @classmethod
    def of(cls, stem: str, suffix: str, data: bytes) -> "Attachment":
        """The name carries a hash of the content, so that a cache may keep the file for ever."""
        sha256 = hashlib.sha256(data).hexdigest()
        return cls(f"{stem}-{sha256[:8]}{suffix}", len(data), sha256)

    def check(self, data: bytes) -> bytes:
        if hashlib.sha256(data).hexdigest() != self.sha256:
            raise InputError(f"{self.uri} does not match its hash")
        return data


@dataclass(frozen=True)
class TitleModel:
    replaces: str
    """The built-in model that it was tuned from, or `FACE_SLOT` for a speaker's generator."""
    extra_gain_db: float
    """What it gained over that model, on frames that it did not train on."""
    file: Attachment


@dataclass(frozen=True)
class Previews:
    index: Attachment
    pictures: Attachment


@dataclass(frozen=True)
class Measurement:
    """What was asked of a rung in a measured ladder, and how it looks."""

    target_bps: int
    crf: float
    """The mean over its segments."""
    vmaf_neg: float
    model: str | None
    """The model that it was enhanced with for `vmaf_neg`; None if it is shown as it is."""
    xpsnr: float | None = None
    """Older titles lack this."""


@dataclass(frozen=True)
class RungInfo:
    name: str
    width: int
    height: int
    average_bps: int
    codecs: str | None = None
    """As the master playlist has them. Older titles lack this."""
    measured: Measurement | None = None
    audio: str | None = None
    """The rendition that it shares, if its own segments have no audio. `average_bps` and `codecs` include that."""

    @property
    def size(self) -> tuple[int, int]:
        return self.width, self.height


@dataclass(frozen=True)
class AudioInfo:
    name: str
    average_bps: int
    codecs: str


@dataclass(frozen=True)
class Live:
    """Of a show that is on, or that has ended without being recorded."""

    state: str
    """`on`, `away` while its source is, or `ended`. It stays as it was when a show is killed: see `show_status`."""
    is_recording: bool = False


@dataclass(frozen=True)
class Manifest:
    width: int
    height: int
    fps: float
    frames: int
    """Ticks, of which there are `fps` a second. A frame lasts one or more."""
    has_audio: bool
    rungs: tuple[RungInfo, ...]
    hints: Attachment | None = None
    models: tuple[TitleModel, ...] = ()
    live: Live | None = None
    """Then `frames` are those of the window, and the hints are for the last few segments."""
    audio: tuple[AudioInfo, ...] = ()
    """Renditions in folders of their own. A title of audio alone has these, and no `rungs`."""
    chapters: Attachment | None = None
    previews: Previews | None = None

    @property
    def duration_s(self) -> float:
        return self.frames / self.fps

    def to_bytes(self) -> bytes:
        optional = "live", "audio", "chapters", "previews"
        fields = {name: value for name, value in asdict(self).items() if name not in optional or value}
        return json.dumps({"version": FORMAT_VERSION, **fields}, separators=(",", ":")).encode()

    @classmethod
    def from_bytes(cls, data: bytes) -> "Manifest":
        try:
            fields = json.loads(data)
            if fields["version"] != FORMAT_VERSION:
                raise InputError(f"title format {fields['version']!r} needs a newer uprez")
            return cls(
                int(fields["width"]),
                int(fields["height"]),
                _within(fields["fps"], 1e-3, 1e4),
                int(fields["frames"]),
                bool(fields["has_audio"]),
                tuple(map(_rung, fields["rungs"])),
                _attachment(fields["hints"]) if fields.get("hints") else None,
                tuple(
                    TitleModel(str(item["replaces"]), _within(item["extra_gain_db"], 0, 60), _attachment(item["file"]))
                    for item in fields.get("models", ())
                ),
                Live(str(fields["live"]["state"]), bool(fields["live"]["is_recording"])) if "live" in fields else None,
                tuple(
                    AudioInfo(str(each["name"]), int(each["average_bps"]), str(each["codecs"]))
                    for each in fields.get("audio", ())
                ),
                _attachment(fields["chapters"]) if fields.get("chapters") else None,
                _previews(fields["previews"]) if fields.get("previews") else None,
            )
        except (ValueError, TypeError, KeyError, OverflowError, RecursionError) as error:
            raise InputError(f"{MANIFEST_NAME} is damaged") from error


def mb_per_hour(rate_bps: float) -> float:
    return rate_bps * 3600 / 8e6


def _rung(fields: dict[str, Any]) -> RungInfo:
    return RungInfo(
        str(fields["name"]),
        int(fields["width"]),
        int(fields["height"]),
        int(fields["average_bps"]),
        str(fields["codecs"]) if fields.get("codecs") else None,
        _measurement(fields["measured"]) if fields.get("measured") else None,
        str(fields["audio"]) if fields.get("audio") else None,
    )


def _measurement(fields: dict[str, Any]) -> Measurement:
    model = str(fields["model"]) if fields["model"] else None
    crf, vmaf_neg = (_within(fields[key], 0, 100) for key in ("crf", "vmaf_neg"))
    xpsnr = None if fields.get("xpsnr") is None else _within(fields["xpsnr"], -100, 100)
    return Measurement(int(fields["target_bps"]), crf, vmaf_neg, model, xpsnr)


def _previews(fields: dict[str, Any]) -> Previews:
    return Previews(_attachment(fields["index"]), _attachment(fields["pictures"]))


def _attachment(fields: dict[str, Any]) -> Attachment:
    return Attachment(str(fields["uri"]), int(_within(fields["size_bytes"], 0, math.inf)), str(fields["sha256"]))


def _within(value: Any, least: float, most: float) -> float:
    if not least <= float(value) <= most:
        raise ValueError(f"{value} is out of range")
    return float(value)
