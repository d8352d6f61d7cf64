"""What a subtitle file's name says: `film.fr.srt`, `film.pt-BR.forced.srt`, `film.en.hi.srt`, `2_English.srt`."""

import re
from typing import NamedTuple

from uprez_content.media.tracks.language import language_tag

SDH_FLAGS = {"sdh", "cc", "hi", "hoh"}
FLAGS = {"forced", "default", "full", *SDH_FLAGS}


class Named(NamedTuple):
    language: str | None
    flags: set[str]


def read_name(stem: str, video_stem: str = "") -> Named:
    """Words of the video's own name say nothing, or `Let.It.Be` would be Belarusian."""
    if video_stem and re.match(rf"{re.escape(video_stem)}(?:[\W_]|$)", stem, re.IGNORECASE):
        stem, is_after_title = stem[len(video_stem) :], True
    else:
        is_after_title = False
    words = [word for word in re.split(r"[.()\[\]]+", stem) if word.strip(" _-")]
    language, flags = None, set[str]()
    for word in (word.strip(" _-") for word in reversed(words)):
        if word.lower() in FLAGS:
            flags.add(word.lower())
        elif language is None and (language := _language(word, is_after_title)):
            continue
        elif not (word.isdigit() and len(word) <= 2):
            break
    if language is None and "hi" in flags:  # after a language it is a flag, and alone it is Hindi
        return Named("hi", flags - {"hi"})
    return Named(language, flags)


def _language(word: str, is_after_title: bool) -> str | None:
    for candidate in (word, re.split(r"[-_]", word)[-1]):
        tag = language_tag(candidate)
        is_major = tag and len(tag.partition("-")[0]) == 2  # the rest have codes such as `new` and `art`
        is_a_word = len(candidate) <= 3 and candidate.istitle() and not is_after_title  # `It`, `No`, `Her`
        if is_major and not is_a_word:
            return tag
    return None
