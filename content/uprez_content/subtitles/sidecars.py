"""Find the files that lie beside a video and are named after it."""

import unicodedata
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path

from uprez_content.media.suffixes import AUDIO_SUFFIXES, VIDEO_SUFFIXES

TEXT_SUFFIXES = (".srt", ".vtt", ".ass", ".ssa", ".sbv", ".smi")
SUBTITLE_SUFFIXES = (*TEXT_SUFFIXES, ".sub", ".sup", ".ttml")
"""The others are found so that a warning can name them."""
DESCRIPTION_SUFFIXES = (".txt", ".description")


def sidecars_of(video: Path, suffixes: Sequence[str] = SUBTITLE_SUFFIXES) -> list[Path]:
    try:
        stem = f"{_folded(video.stem)}."
        related = [path for path in video.parent.iterdir() if _folded(path.name).startswith(stem)]
    except OSError:
        return []
    return sidecars_by_video(related, suffixes, video)[video]


def sidecars_by_video(files: Sequence[Path], suffixes: Sequence[str], *also: Path) -> dict[Path, list[Path]]:
    """`film.srt` and `film.fr.srt` go with `film.mp4`, but not `film.2.srt` if there is a `film.2.mp4`.

    A description has the video's own stem, or its whole name. `also` are videos whatever their suffix.
    An audio file counts as a video, unless it accompanies a video of the same name.
    """
    found: dict[Path, list[Path]] = {path: [] for path in files if path.suffix.lower() in VIDEO_SUFFIXES}
    stems = {_folded(video.stem) for video in found}
    audio = (path for path in files if path.suffix.lower() in AUDIO_SUFFIXES and _folded(path.stem) not in stems)
    found |= {path: [] for path in (*audio, *also)}
    by_stem = defaultdict(list)
    for video in found:
        by_stem[_folded(video.stem)].append(video)
    for path in sorted(path for path in files if path.suffix.lower() in suffixes):
        stem = whole = _folded(path.stem)
        while stem not in by_stem and "." in stem:
            stem = stem.rpartition(".")[0]
        for video in by_stem.get(stem, ()):
            if path.suffix.lower() not in DESCRIPTION_SUFFIXES or whole in (stem, _folded(video.name)):
                found[video].append(path)
    return found


def _folded(name: str) -> str:
    return unicodedata.normalize("NFC", name).casefold()
