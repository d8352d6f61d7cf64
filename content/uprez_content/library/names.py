"""Names of titles and collections, such as `Course/Lesson 1`: checking, mending, comparing and sorting them."""

import hashlib
import itertools
import re
import unicodedata
from collections.abc import Callable
from pathlib import Path

from uprez_content.system.errors import InputError
from uprez_content.title.manifest import VARIANTS

MAX_NAME_BYTES = 200
PRIVATE_FOLDER = ".private"
"""No release of uprez serves or lists a name that starts with a dot, and nor does its nginx configuration."""
SITE_PAGE, SITE_ASSETS = "index.html", "_uprez"
PAGE_MARK = b'<meta name="generator" content="uprez">'

SITE_PAGE_PATTERN = r"index(-[0-9]+)?\.html"
"""A long catalogue has numbered pages after its first."""
_SITE_NAME = re.compile(rf"{SITE_ASSETS}|{SITE_PAGE_PATTERN}|index\.json|uprez-(saved\.html|worker\.js)", re.IGNORECASE)
_NUMBER = re.compile(r"(\d{1,20})")
_STRAY_BYTE = re.compile("[\udc80-\udcff]")
_FORBIDDEN = re.compile(r"[\\\x00-\x1f]")


def look(name: str) -> str:
    """Equal for names that look the same: in their accents, widths, apostrophes, spaces and invisible characters."""
    if not name.isascii():
        name = unicodedata.normalize("NFKC", name).replace("\N{RIGHT SINGLE QUOTATION MARK}", "'")
        name = "".join(character for character in name if unicodedata.category(character) != "Cf")
    return "/".join(" ".join(part.split()) for part in name.split("/"))


def natural_order(name: str) -> list[str]:
    """`Lesson 2` comes before `Lesson 10`."""
    parts = _NUMBER.split((name if name.isascii() else look(name)).casefold())
    parts[1::2] = [f"{int(part):020}" for part in parts[1::2]]
    return [*parts, name]


def joined(*parts: str) -> str:
    return "/".join(filter(None, parts))


def collections_of(name: str) -> list[str]:
    """`a` and `a/b`, for `a/b/c`."""
    return list(itertools.accumulate(name.split("/")[:-1], joined))


def is_within(name: str, collection: str) -> bool:
    return name == collection or name.startswith(f"{collection}/")


def is_usable(part: str) -> bool:
    return bool(part.strip()) and part[0] != "." and not _FORBIDDEN.search(part) and not _SITE_NAME.fullmatch(part)


def checked(name: str) -> str:
    """A name that the owner gave, mended if it is too long or badly encoded."""
    if not isinstance(name, str) or not all(map(is_usable, name.removesuffix("/").split("/"))):
        raise InputError(
            f"{name!r} cannot name a title: give NAME or COLLECTION/NAME, with no leading dot, backslash or control "
            f"character, and not {SITE_PAGE} or {SITE_ASSETS}, which the library's pages use"
        )
    return "/".join(_shortened(_decoded(part)) for part in name.removesuffix("/").split("/"))


def mended(file_name: str) -> str:
    """Whatever a disk holds, as one part of a name."""
    part = unicodedata.normalize("NFC", _FORBIDDEN.sub(" ", _decoded(file_name)))
    return _shortened(part.lstrip(". ").rstrip() or "Untitled")


def is_reserved(part: str) -> bool:
    return part.casefold() in VARIANTS or bool(_SITE_NAME.fullmatch(part))


def name_for(video: Path, given: str | None = None) -> str:
    """By default the file's stem. A title with a variant's name would make a title of the folder around it."""
    if given is not None:
        return given
    return mended(video.name if is_reserved(mended(video.stem)) else video.stem)


def first_free(name: str, is_free: Callable[[str], bool]) -> str:
    """The name, or else `name (2)`, `name (3)` and so on."""
    collection, _, last = name.rpartition("/")
    numbered = (joined(collection, _shortened(f"{last} ({number})")) for number in itertools.count(2))
    return next(filter(is_free, itertools.chain([name], numbered)))


def _decoded(part: str) -> str:
    """Bytes that are not UTF-8 come as surrogates. A few are accents from Windows; many are another alphabet."""
    stray = len(_STRAY_BYTE.findall(part))
    if not stray:
        return part.encode(errors="replace").decode()
    if stray > len(re.findall("[A-Za-z]", part)):
        import chardet  # it would slow every start

        data = part.encode(errors="surrogateescape")
        return _FORBIDDEN.sub(" ", data.decode(chardet.detect(data)["encoding"] or "cp1252", "replace"))
    return _STRAY_BYTE.sub(lambda byte: byte[0].encode(errors="surrogateescape").decode("cp1252", "replace"), part)


def _shortened(part: str) -> str:
    """The hash keeps apart long names that begin alike."""
    if len(data := part.encode()) <= MAX_NAME_BYTES:
        return part
    ending = f"…{hashlib.sha256(look(part).encode()).hexdigest()[:6]}"
    return data[: MAX_NAME_BYTES - len(ending.encode())].decode(errors="ignore").rstrip() + ending
