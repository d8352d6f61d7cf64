"""Languages, which containers write as ISO 639-2, playlists as RFC 5646, and people by name."""

import re

from iso639 import Lang
from iso639.exceptions import DeprecatedLanguageValue, InvalidLanguageValue

_TAG = re.compile(r"(?P<language>[a-z ]+)(?:[-_](?P<subtag>[a-z]{2}|[a-z]{4}|\d{3}))?", re.IGNORECASE)


def _look_up(word: str) -> Lang | None:
    try:
        language = Lang(word.lower() if len(word) <= 3 else word.title())
    except (InvalidLanguageValue, DeprecatedLanguageValue):
        return None
    # ISO 639-3 has a code for most short words, and "und" says that the language is not known.
    return language if language.pt2b and language.type() != "Special" else None


def language_tag(text: str | None) -> str | None:
    """`fre`, `fra` and `French` all give `fr`, and `pt_br` gives `pt-BR`. None for what names no language."""
    match = _TAG.fullmatch((text or "").strip())
    if not match or not (language := _look_up(match["language"])):
        return None
    code, subtag = language.pt1 or language.pt2t, match["subtag"]
    return f"{code}-{subtag.title() if len(subtag) == 4 else subtag.upper()}" if subtag else code


def language_name(tag: str) -> str:
    """In English, with the tag's region or script: `Portuguese (BR)`."""
    code, _, subtag = tag.partition("-")
    language = _look_up(code)
    name = re.sub(r"^Modern | \(.*", "", language.name) if language else code
    return f"{name} ({subtag})" if subtag else name


def three_letter_code(tag: str) -> str:
    """ISO 639-2, as MP4 has it."""
    language = _look_up(tag.partition("-")[0])
    return language.pt2t if language else "und"
