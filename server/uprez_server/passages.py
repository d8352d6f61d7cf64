"""Find words in the captions of a view's titles. `static/find/words.js` has the same rules for a page."""

import re
import unicodedata
from collections.abc import Sequence
from contextlib import suppress
from functools import cache, lru_cache, partial
from pathlib import Path
from typing import Any, NamedTuple

from uprez_content.library.titles import Title
from uprez_content.system.errors import InputError
from uprez_content.title.manifest import MASTER_NAME
from uprez_content.title.renditions import read_cues, subtitle_files
from uprez_server.names import identity_at
from uprez_server.view import View

MAX_TERMS = 12
MAX_TITLES, MAX_MOMENTS = 30, 5
MAX_TRACKS_KEPT = 1024
"""An hour of speech takes about 150 kB."""
MAX_TITLES_KEPT = 20_000

_APOSTROPHES = re.compile("['\u2019\u2018`\u00b4\u02bc]")
_ACCENTS = re.compile("[\u0300-\u036f\u0591-\u05c7\u064b-\u065f\u0640\u0670]")
_UNSPACED = re.compile("[\u0e00-\u0eff\u1000-\u109f\u1780-\u17ff\u3040-\u9fff]")
_FURIGANA = re.compile("(?<=[\u3005\u3400-\u9fff])[(\uff08][\u3041-\u30ff]+[)\uff09]")
_PLAIN = dict(zip("ßæœøđðþł\u0131ħς", ["ss", "ae", "oe", "o", "d", "d", "th", "l", "i", "h", "\u03c3"], strict=True))
_PLAIN |= {"\u0649": "\u064a", "\u06cc": "\u064a", "\u06a9": "\u0643", "\u0629": "\u0647"}


def words_of(text: str) -> list[str]:
    """Without case, accents, apostrophes and leading zeros. A number is a word of its own."""
    text = _ACCENTS.sub("", unicodedata.normalize("NFKD", _APOSTROPHES.sub("", text)).lower())
    plain = "".join(map(_plain_letter, unicodedata.normalize("NFC", text)))
    return [number or word for number, word in re.findall(r"0*([0-9]+)|([^ 0-9]+)", plain)]


@cache
def _plain_letter(letter: str) -> str:
    kind = unicodedata.category(letter)
    if "\u30a1" <= letter <= "\u30f6":  # katakana
        return chr(ord(letter) - 0x60)
    if kind[0] in "LM":
        return _PLAIN.get(letter, letter)
    if kind == "Nd":
        return str(unicodedata.digit(letter))
    return f" {letter} " if kind == "So" or letter in "+#" else "" if kind == "Cf" else " "


def _spaced(words: Sequence[str]) -> str:
    """With a space before each word, and before each letter that has none by custom."""
    return "".join(f" {word}" for word in _UNSPACED.sub(r" \g<0> ", " ".join(words)).split())


def searchable(text: str) -> str:
    return _spaced(words_of(_FURIGANA.sub("", text)))


def terms_of(query: str) -> list[str]:
    return [_spaced([word]) + " " * word[0].isdigit() for word in words_of(query)][:MAX_TERMS]


def matching_cues(terms: Sequence[str], cues: Sequence[str]) -> list[int]:
    """Those that have the start of every word, alone or with the next cue. A number must match whole."""

    def has_all(text: str) -> bool:
        return bool(terms) and all(term in f"{text} " for term in terms)

    pairs = enumerate(zip(cues, [*cues[1:], ""], strict=False))
    return [at for at, (cue, after) in pairs if has_all(cue + after) and (has_all(cue) or not has_all(after))]


class _Captions(NamedTuple):
    """Cues are the lines of one string, which takes a third of the memory."""

    starts_s: list[float]
    texts: str
    words: str


def find_passages(view: View, collection: str, query: str) -> list[dict[str, Any]]:
    """The titles that say it most, each with its first moments. Names are from the collection. Any thread may ask."""
    terms = terms_of(query)
    letters = {letter for term in terms for letter in term.split()}
    found: list[dict[str, Any]] = []
    for title in view.titles(collection):
        moments: dict[float, str] = {}
        for path in _caption_files(view, title, identity_at(f"{title.path}/{MASTER_NAME}")):
            starts_s, texts, words = _captions(path, identity_at(str(path)))
            if all(each in words for each in letters) and (hits := matching_cues(terms, words.split("\n"))):
                lines = texts.split("\n")
                moments |= {starts_s[at]: lines[at] for at in hits}
        if moments:
            name = view.name_of(title).removeprefix(collection and f"{collection}/")
            found.append({"name": name, "count": len(moments), "moments": sorted(moments.items())[:MAX_MOMENTS]})
    return sorted(found, key=lambda each: -each["count"])[:MAX_TITLES]


@lru_cache(MAX_TITLES_KEPT)
def _caption_files(view: View, title: Title, _: object) -> list[Path]:
    with suppress(OSError, ValueError, LookupError):
        return [each.path for each in subtitle_files(partial(view.path_in, title))] if title.manifest else []
    return []


@lru_cache(MAX_TRACKS_KEPT)
def _captions(path: Path, _: object) -> _Captions:
    try:
        cues = read_cues(path)
    except (OSError, InputError):
        cues = ()
    texts = [" ".join(cue.text.split()) for cue in cues]
    return _Captions([cue.start_s for cue in cues], "\n".join(texts), "\n".join(map(searchable, texts)))
