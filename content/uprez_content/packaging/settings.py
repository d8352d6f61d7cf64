"""What a user can ask of the packager."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import ClassVar, Literal

from uprez_content.codecs.families import AV1, H264, CodecFamily, families_named
from uprez_content.codecs.table import EFFORTS
from uprez_content.encode.ladder import DEFAULT_LADDER, check_rates, check_sides
from uprez_content.media.video.deinterlacing import DEINTERLACE_MODES
from uprez_content.subtitles.transcription import check_language
from uprez_content.subtitles.whisper_model import DEFAULT_MODEL
from uprez_content.system.errors import InputError
from uprez_content.system.validation import as_path, check_choice, check_list, check_number

SEGMENT_RANGE_S = (0.1, 600)
MAX_MEASURED_SEGMENT_S = 30
FPS_RANGE = (0.01, 1000)
QUICK_SIDE, QUICK_FPS, QUICK_CRF = 360, 15, 30


class UsualLength(float):
    """A segment length that nobody asked for. A measured ladder then follows the shots instead."""


USUAL_SEGMENT_S = UsualLength(4.0)


@dataclass(frozen=True)
class PackageSettings:
    ladder: Sequence[int] | Literal["auto"] = DEFAULT_LADDER
    """The rungs' short sides, or "auto" for a measured ladder whose rates are chosen too."""
    segment_s: float = USUAL_SEGMENT_S
    """If it is given, a measured ladder too keeps to this grid."""
    crf: float | None = None
    """One CRF for every rung, in place of the ladder's own. With both codecs it is H.264's, and AV1's is matched."""
    hints: bool = True
    tune_s: float = 0.0
    """How long to fine-tune the networks on the title; this needs the `train` extra."""
    force: bool = False
    fps: float | None = None
    """Drop or repeat frames to reach this rate, in place of the source's own."""
    codec: str | None = None
    """`h264`, `av1` or `av1,h264`. By default AV1 for `rates`, AV1 and a few H.264 rungs for "auto", else H.264."""
    rates: Sequence[float] = ()
    """A measured ladder: one rung for each of these bits a second, audio and container included."""
    effort: str = "normal"
    """`fast`, `normal` or `best`: more time for fewer bits."""
    audio: str | int | None = None
    """The audio track's language, title or number from 1, in place of the default track."""
    subtitles: Sequence[Path] = ()
    """SRT, WebVTT or ASS files, carried beside the source's own text tracks."""
    subtitle_encoding: str | None = None
    sidecars: bool = True
    """With no `subtitles`, take the files beside the video that are named after it, such as `film.fr.srt`."""
    private: bool = False
    """Unlisted, and closed to all who lack a link."""
    deinterlace: str | None = None
    """One of `DEINTERLACE_MODES`. With None, interlaced video gets one frame for two fields."""
    captions: str | None = None
    """Write captions from speech in this language, or with "auto" in whichever is heard (the `captions` extra)."""
    captions_model: str | Path = DEFAULT_MODEL
    """A Whisper model: its name on the Hugging Face hub, or its folder."""

    is_quick: ClassVar[bool] = False

    def __post_init__(self) -> None:
        check_number("the segment length in seconds", self.segment_s, *SEGMENT_RANGE_S)
        check_number("the frame rate", self.fps, *FPS_RANGE, optional=True)
        check_number("the tuning time in seconds", self.tune_s, 0)
        check_choice("the effort", self.effort, EFFORTS)
        check_choice("deinterlace", self.deinterlace, DEINTERLACE_MODES, optional=True)
        check_language(self.captions)
        as_path("the captions' model", self.captions_model)
        check_list("subtitles", self.subtitles)
        for path in self.subtitles:
            as_path("a subtitle file", path)
        if not self.is_auto:
            check_sides(self.ladder)
        check_rates(self.rates, self.ladder)
        check_number("the CRF", self.crf, *self.crf_family.crf_range, optional=True)
        if self.is_measured:
            self._check_measured()

    def _check_measured(self) -> None:
        if self.crf is not None:
            raise InputError("--rates and --ladder auto choose each rung's CRF, so they cannot go with --crf")
        check_number(
            "a measured ladder's segment length in seconds", self.segment_s, SEGMENT_RANGE_S[0], MAX_MEASURED_SEGMENT_S
        )

    @property
    def is_auto(self) -> bool:
        return isinstance(self.ladder, str) and self.ladder == "auto"

    @property
    def is_measured(self) -> bool:
        return self.is_auto or len(self.rates) > 0

    @property
    def sorted_rates(self) -> list[int]:
        return sorted({round(rate) for rate in self.rates})

    @property
    def by_shots(self) -> bool:
        return self.is_measured and isinstance(self.segment_s, UsualLength)

    @property
    def families(self) -> list[CodecFamily]:
        if self.codec is None:
            return [AV1, H264] if self.is_auto else [AV1 if self.is_measured else H264]
        return families_named(self.codec)

    def is_fallback(self, family: CodecFamily) -> bool:
        """Whether its rungs are there only for devices that cannot decode AV1."""
        return self.is_auto and self.codec is None and family is H264

    @property
    def crf_family(self) -> CodecFamily:
        """The family on whose scale `crf` is."""
        return H264 if H264 in self.families else AV1


class QuickSettings(PackageSettings):
    """One rung that plays everywhere and takes little more than decoding, to be watched until the ladder is done."""

    is_quick = True

    @classmethod
    def like(cls, settings: PackageSettings) -> "QuickSettings":
        kept = ("force", "audio", "subtitle_encoding", "sidecars", "private")
        own = {name: getattr(settings, name) for name in kept}
        return cls([QUICK_SIDE], crf=QUICK_CRF, hints=False, fps=QUICK_FPS, effort="fast", **own)
