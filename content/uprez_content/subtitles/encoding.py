"""Decode a subtitle file's bytes. The formats name no encoding, and people save them in their system's code page."""

import codecs
import contextlib
import logging
import re

import chardet

from uprez_content.system.errors import InputError

MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),  # before UTF-16's mark, with which it starts
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
CODE_PAGES = {
    "ca da de en es eu fi fr ga gl id is it ms nb nl nn no pt sv": "cp1252 mac-roman",
    "bs cs hr hu pl ro sk sl sq": "cp1250 iso8859-2",
    "be bg mk ru uk": "cp1251 koi8-r koi8-u cp866",
    "sr": "cp1250 cp1251",
    "el": "cp1253 iso8859-7",
    "tr": "cp1254",
    "he": "cp1255",
    "ar fa ur": "cp1256",
    "et lt lv": "cp1257",
    "vi": "cp1258",
    "th": "cp874",
    "ja": "cp932 euc-jis-2004",
    "zh": "gb18030 big5hkscs",
    "ko": "cp949",
}
"""Languages, and the code pages that they are saved in."""

_STRAY_BYTE = re.compile("[\udc80-\udcff]")

logger = logging.getLogger(__name__)


def decode(data: bytes, source: str, encoding: str | None = None, language: str | None = None) -> str:
    """Unicode is recognised. Anything else is in `encoding`, or else in a code page that is guessed, with a warning."""
    if not (chosen := _unicode_encoding(data) or encoding):
        if text := _mostly_utf8(data):
            logger.warning("%s is UTF-8 but for a few bytes, which are read as cp1252", source)
            return text
        chosen = _guess_code_page(data, language)
        logger.warning("%s is not Unicode; reading it as %s (--subtitle-encoding names another)", source, chosen)
    try:
        return data.decode(chosen)
    except LookupError as error:
        raise InputError(f"there is no text encoding named {chosen!r}; try one such as cp1252 or shift_jis") from error
    except UnicodeError as error:
        raise InputError(f"{source} is not {chosen} text; save it as UTF-8, or give --subtitle-encoding") from error


def _unicode_encoding(data: bytes) -> str | None:
    if marked := next((encoding for mark, encoding in MARKS if data.startswith(mark)), None):
        return marked
    # Timing lines are ASCII, so in UTF-16 they have a zero byte beside each digit and colon.
    if colon := re.search(rb"\d\0:\0\d\0\d\0", data):
        return "utf-16-be" if colon.start() % 2 else "utf-16-le"
    with contextlib.suppress(UnicodeError):
        data.decode("utf-8")
        return "utf-8"
    return None


def _mostly_utf8(data: bytes) -> str | None:
    """As when another editor has added a line. Text in a code page is valid UTF-8 only here and there, by chance."""
    text = data.decode("utf-8", errors="surrogateescape")
    stray = len(_STRAY_BYTE.findall(text))
    if sum(not character.isascii() for character in text) < 3 * stray:
        return None
    return _STRAY_BYTE.sub(lambda byte: byte[0].encode(errors="surrogateescape").decode("cp1252", "replace"), text)


def _guess_code_page(data: bytes, language: str | None) -> str:
    code = (language or "").partition("-")[0]
    likely = [pages for languages, pages in CODE_PAGES.items() if code in languages.split()] or CODE_PAGES.values()
    candidates = " ".join(likely).split()
    # Timing lines and ASS's fields would drown the few words that tell code pages apart.
    words = b"\n".join(line.rpartition(b",,")[2] for line in re.split(rb"[\r\n\0]", data) if not line.isascii())
    found = chardet.detect(words, include_encodings=candidates, no_match_encoding=candidates[0], compat_names=False)
    return found["encoding"] or candidates[0]
