"""Fonts and words for drawn screens: this machine's fonts, and the code and prose of Python's own library."""

import re
import sysconfig
from collections import defaultdict
from functools import cache, lru_cache
from pathlib import Path
from typing import NamedTuple

import matplotlib
import numpy as np
from matplotlib import font_manager, ft2font
from PIL import ImageFont

SCRIPTS = {
    "Cyrillic": range(0x430, 0x450),
    "Greek": range(0x3B1, 0x3CA),
    "Arabic": range(0x627, 0x63B),
    "Devanagari": range(0x915, 0x929),
    "Bengali": range(0x995, 0x9A9),
    "Thai": range(0xE01, 0xE2F),
    "Japanese": (*range(0x3041, 0x3094), *range(0x4E00, 0x4F00, 3)),
}
OTHER_SCRIPT_SHARE, PLAIN_STYLE_SHARE = 0.1, 0.7
LATIN = tuple(map(ord, "AZaz09{}é"))
PLAIN_STYLES = ("Regular", "Book", "Roman", "Medium")
UNUSUAL_STYLES = re.compile("thin|black|hairline|extra", re.IGNORECASE)
SOURCE_FILES = 60


class Face(NamedTuple):
    path: str
    is_plain: bool
    is_fixed_width: bool
    scripts: frozenset[str]


@cache
def _families() -> list[list[Face]]:
    own = Path(matplotlib.get_data_path(), "fonts/ttf").glob("[DS][eT]*.ttf")
    families = defaultdict(list)
    for path in sorted({*font_manager.findSystemFonts(), *map(str, own)}):
        try:
            font = ft2font.FT2Font(path)
        except (OSError, RuntimeError):
            continue
        known = font.get_charmap().keys()
        if all(code in known for code in LATIN[:-1]) and not UNUSUAL_STYLES.search(font.style_name):
            scripts = frozenset(name for name, codes in (SCRIPTS | {"Latin": LATIN}).items() if known >= set(codes))
            is_fixed_width = bool(font.face_flags & ft2font.FaceFlags.FIXED_WIDTH) or "Mono" in font.family_name
            face = Face(path, font.style_name in PLAIN_STYLES, is_fixed_width, scripts)
            families[font.family_name.split()[0], is_fixed_width, "Serif" in font.family_name].append(face)
    return list(families.values())


@lru_cache(256)
def _font(path: str, height: int) -> ImageFont.FreeTypeFont:
    return ImageFont.truetype(path, height)


@cache
def _code_lines() -> list[str]:
    files = sorted(Path(sysconfig.get_path("stdlib")).glob("[a-z]*.py"))[:SOURCE_FILES]
    return [line[:110] for file in files for line in file.read_text("utf-8").splitlines() if line.isascii()]


@cache
def _words() -> list[str]:
    comments = (line.strip("# ") for line in _code_lines() if line.lstrip().startswith("#"))
    return [word for line in comments for word in line.split() if re.fullmatch(r"[A-Za-z]+[.,:]?", word)]


class Typesetter:
    """One family of fonts, and text in a script that it has."""

    def __init__(self, random: np.random.Generator, is_fixed_width: bool = False) -> None:
        self._random = random
        script = str(random.choice(list(SCRIPTS))) if random.random() < OTHER_SCRIPT_SHARE else "Latin"
        self._script = script if any(script in face.scripts for faces in _families() for face in faces) else "Latin"
        fitting = [
            [face for face in faces if self._script in face.scripts]
            for faces in _families()
            if faces[0].is_fixed_width == is_fixed_width or self._script != "Latin"
        ]
        odds = np.sqrt([len(faces) for faces in fitting])  # the common families have many styles
        self._faces = fitting[random.choice(len(fitting), p=odds / odds.sum())]

    def font(self, height: float) -> ImageFont.FreeTypeFont:
        plain = [face for face in self._faces if face.is_plain and self._random.random() < PLAIN_STYLE_SHARE]
        faces = plain or self._faces
        return _font(faces[self._random.integers(len(faces))].path, round(height))

    def number(self) -> str:
        value = self._random.uniform(0, 10) * 10.0 ** self._random.integers(5)
        return str(self._random.choice(["{:.0f}", "{:.2f}", "{:,.0f}", "{:.1f}%", "${:,.2f}", "-{:.3f}"])).format(value)

    def words(self, count: int) -> str:
        random = self._random
        if self._script != "Latin":
            letters = (random.choice(SCRIPTS[self._script], random.integers(2, 9)) for _ in range(count))
            return " ".join("".join(map(chr, word)) for word in letters)
        first = random.integers(len(_words()) - count)
        text = " ".join(self.number() if random.random() < 0.08 else word for word in _words()[first : first + count])
        return str(random.choice([text, text.title(), text.upper()], p=[0.7, 0.22, 0.08]))

    def code(self, lines: int) -> list[str]:
        first = self._random.integers(len(_code_lines()) - lines)
        return _code_lines()[first : first + lines]
