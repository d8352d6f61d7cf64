"""The subtitle tracks that a session can show, from its stream, its video file or a file beside it."""

import logging
import threading
from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from uprez_content.media.tracks.choice import ranked_tracks
from uprez_content.subtitles.cue import Cue, SubtitleTrack, text_at
from uprez_content.subtitles.sidecars import TEXT_SUFFIXES, sidecars_of
from uprez_content.system.errors import InputError, UprezError
from uprez_player.playback.controls import Controls
from uprez_player.receive.hls.playlist import Rendition
from uprez_player.receive.local import LocalVideo
from uprez_player.receive.receiver import Receiver
from uprez_player.source import Source

NONE = "off"
UNDECLARED_CAPTIONS = Rendition("CC1", "", None, instream_id="CC1")
OVERLAPPING_CUES = 64
"""How far back to look for a cue that is still showing."""

logger = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class _Choice:
    title: str | None
    language: str | None
    default: bool
    content: Sequence[Cue] | Rendition
    """A file's cues, in the order of their starts; or the rendition that a stream's are fetched from."""
    is_special: bool = False
    """Forced: shown unasked, but not what a language asks for."""

    @classmethod
    def of(cls, track: SubtitleTrack) -> "_Choice":
        return cls(track.title, track.language, track.default, track.cues, track.forced)

    @property
    def label(self) -> str:
        return " ".join(filter(None, [self.title, self.language and f"({self.language})"])) or "unnamed"


class Subtitles:
    def __init__(self, source: Source, controls: Controls) -> None:
        self._source, self._controls = source, controls
        self._choices: list[_Choice] = []
        self._chosen: _Choice | None = None

    def choose(self, wanted: str | Path | None, headless: bool) -> None:
        """By default, the track that the video marks."""
        if wanted is None or wanted == NONE:
            if isinstance(self._source, Receiver):
                self._find(show_default=wanted is None and not headless)
            elif not headless:  # the whole file has to be read
                threading.Thread(target=self._find, args=(wanted is None,), name="subtitles", daemon=True).start()
        elif isinstance(wanted, Path) or Path(wanted).suffix.lower() in TEXT_SUFFIXES:
            self._choices = [_from_file(Path(wanted), self._source)]
            self._select(self._choices[0])
            self.choose(NONE, headless)
        else:
            self._choices = self._own_tracks()
            if wanted.upper() == UNDECLARED_CAPTIONS.name and isinstance(self._source, Receiver):
                self._choices.append(_Choice(UNDECLARED_CAPTIONS.name, None, False, UNDECLARED_CAPTIONS))
            self._select(next(iter(ranked_tracks(self._choices, wanted)), None))
            if self._chosen is None:
                offered = ", ".join(f"{number}: {choice.label}" for number, choice in enumerate(self._choices, 1))
                raise InputError(f"there is no subtitle track {wanted!r}; the video has {offered or 'none'}")

    def _find(self, show_default: bool) -> None:
        self._choices = [*self._choices, *self._own_tracks()]
        if show_default:
            self._select(next((each for each in ranked_tracks(self._choices) if each.default or each.is_special), None))

    def _select(self, choice: _Choice | None) -> None:
        self._chosen, self._controls.changed = choice, True
        if isinstance(self._source, Receiver):
            self._source.select_subtitles(choice.content if choice and isinstance(choice.content, Rendition) else None)

    def _own_tracks(self) -> list[_Choice]:
        source = self._source
        if isinstance(source, Receiver):
            return [
                _Choice(each.name, each.language, each.default, each, each.is_special)
                for each in source.subtitle_renditions
            ]
        if not isinstance(source, LocalVideo):
            return []
        from uprez_content.subtitles.captions import caption_tracks  # their libraries are slow to load
        from uprez_content.subtitles.embedded import embedded_tracks

        path = source.info.path
        beside = (file for file in sidecars_of(path) if file.suffix.lower() in TEXT_SUFFIXES)
        choices: list[_Choice] = []
        for file in (*beside, path):
            try:
                if file is path:
                    choices += map(_Choice.of, [*embedded_tracks(source.info), *caption_tracks(source.info)])
                else:
                    choices.append(_from_file(file, source))
            except (UprezError, OSError) as error:
                logger.warning("playing on without some subtitles: %s", error)
        return choices

    def select_next(self) -> str:
        """Each track in turn, and then none. Returns what to tell the viewer."""
        choices = [*self._choices, None]
        self._select(chosen := choices[(choices.index(self._chosen) + 1) % len(choices)])
        if chosen is None:
            return "Subtitles off" if self._choices else "This video has no subtitles"
        return f"Subtitles {choices.index(chosen) + 1} of {len(self._choices)}: {chosen.label}"

    def text_at(self, time_s: float) -> str:
        cues = self._chosen.content if self._chosen else ()
        if isinstance(cues, Rendition):
            assert isinstance(self._source, Receiver)
            cues = self._source.cues
        end = bisect_right(cues, time_s, key=lambda cue: cue.start_s)
        return text_at(cues[max(0, end - OVERLAPPING_CUES) : end], time_s)


def _from_file(path: Path, source: Source) -> _Choice:
    """A file that has just the video's name is shown unasked."""
    from uprez_content.subtitles.files import read_subtitles

    video_stem = source.info.path.stem if isinstance(source, LocalVideo) else ""
    track = read_subtitles(path, video_stem=video_stem)
    is_default = track.default or path.stem == video_stem
    return _Choice(track.title or path.name, track.language, is_default, track.cues, track.forced)
