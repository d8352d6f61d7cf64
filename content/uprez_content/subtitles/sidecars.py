"""Find the subtitle files that lie beside a video and are named after it."""

import unicodedata
from collections.abc import Sequence
from pathlib import Path

from uprez_content.media.suffixes import VIDEO_SUFFIXES

TEXT_SUFFIXES = (".srt", ".vtt", ".ass", ".ssa", ".sbv", ".smi")
OTHER_SUFFIXES = (".sub", ".sup", ".ttml")
"""These are found so that a warning can name them."""


def sidecars_of(video: Path, neighbours: Sequence[Path] | None = None) -> list[Path]:
    """`film.srt` and `film.fr.srt`, but not `film.2.srt` if there is a `film.2.mp4`."""
    if neighbours is None:
        try:
            neighbours = list(video.parent.iterdir())
        except OSError:
            return []
    stem = _folded(video.stem)
    related = [path for path in neighbours if _folded(path.name).startswith(f"{stem}.")]
    rivals = {_folded(path.stem) for path in related if path.suffix.lower() in VIDEO_SUFFIXES} - {stem}
    return sorted(
        path
        for path in related
        if path.suffix.lower() in (*TEXT_SUFFIXES, *OTHER_SUFFIXES)
        and not any(_folded(path.name).startswith(f"{rival}.") for rival in rivals)
    )


def _folded(name: str) -> str:
    return unicodedata.normalize("NFC", name).casefold()
