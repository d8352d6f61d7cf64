"""A lesson that uprez draws itself: slides, a pointer, typing, scrolling and a pen. The fonts are matplotlib's."""

import math
from collections.abc import Iterator
from fractions import Fraction
from functools import cache, lru_cache
from pathlib import Path

import matplotlib
import numpy as np
from PIL import Image, ImageDraw, ImageFont

from uprez_content.codecs.writer import open_writer
from uprez_content.media.frame import Frame, Size
from uprez_content.system.progress import Progress, silent

FPS, DURATION_S = 15, 48
PAGE = (1920, 1080)
"""Positions are on a page of this size, whatever the video's."""
EDITOR_FROM_S, TABLE_FROM_S = 14, 36
TYPED_PER_S, SCROLL_FROM_S, SCROLLED_LINES = 9, 29, 8
PAPER, INK, BLUE, RED, NIGHT = "#fbfbf8", "#1d2733", "#17508c", "#c22f2f", "#1e2228"

POINTS = [
    "A loan grows by the same share every year",
    "So the interest itself earns interest",
    "After n years it is P \N{MULTIPLICATION SIGN} (1 + r)\N{SUPERSCRIPT LATIN SMALL LETTER N}",
    "At 7% a debt doubles in about ten years",
]
CODE = '''"""How a loan grows, year by year."""

from dataclasses import dataclass


@dataclass
class Loan:
    principal: float = 1200.00
    rate: float = 0.07

    def after(self, years: int) -> float:
        """What is owed, if nothing has been paid back."""
        return self.principal * (1 + self.rate) ** years

    def years_to_double(self) -> int:
        years = 0
        while self.after(years) < 2 * self.principal:
            years += 1
        return years


loan = Loan(principal=1200, rate=0.07)
print("It doubles in", loan.years_to_double(), "years")
'''
TYPED = """for year in range(0, 31, 5):
    owed = loan.after(year)
    print(f"{year:4} {owed:10.2f}")"""


def write_lesson(path: Path, size: Size = PAGE, progress: Progress = silent) -> Path:
    with open_writer(path, Fraction(FPS)) as writer:
        for number, frame in enumerate(lesson_frames(size)):
            progress("Drawing a lesson", number, FPS * DURATION_S)
            writer.write(frame)
    return path


def lesson_frames(size: Size = PAGE) -> Iterator[Frame]:
    for number in range(FPS * DURATION_S):
        time_s = number / FPS
        if time_s < EDITOR_FROM_S:
            yield _slide(size, min(len(POINTS), int(time_s / 3) + 1), round(min(max(time_s - 10, 0), 2), 2))
        elif time_s < TABLE_FROM_S:
            typed = min(len(TYPED), max(0, int((time_s - EDITOR_FROM_S - 3) * TYPED_PER_S)))
            scrolled = min(SCROLLED_LINES, max(0, (time_s - SCROLL_FROM_S) * SCROLLED_LINES))
            yield _editor(size, typed, scrolled, has_caret=time_s % 1 < 0.5)
        else:
            yield _table(size, min(1, max(0, (time_s - TABLE_FROM_S - 4) / 2)))


@cache
def _font(name: str, height: int) -> ImageFont.FreeTypeFont:
    return ImageFont.truetype(Path(matplotlib.get_data_path(), "fonts/ttf", f"{name}.ttf"), height)


def _page(colour: str, heading: str = "") -> tuple[Image.Image, ImageDraw.ImageDraw]:
    image = Image.new("RGB", PAGE, colour)
    canvas = ImageDraw.Draw(image)
    if heading:
        canvas.rectangle((0, 0, PAGE[0], 150), BLUE)
        canvas.text((90, 38), heading, "white", _font("DejaVuSans-Bold", 64))
    return image, canvas


def _frame(image: Image.Image, size: Size) -> Frame:
    return Frame.from_rgb(np.asarray(image.resize(size, Image.Resampling.LANCZOS)))


@lru_cache(1)
def _slide(size: Size, points: int, pointed_s: float) -> Frame:
    image, canvas = _page(PAPER, "Compound interest")
    for number, point in enumerate(POINTS[:points]):
        canvas.text((120, 270 + 150 * number), f"\N{BULLET}  {point}", INK, _font("DejaVuSans", 56))
    x, y = 1500 - 420 * pointed_s, 950 - 80 * pointed_s - 40 * math.sin(math.pi * pointed_s)
    canvas.polygon([(x, y), (x, y + 40), (x + 11, y + 30), (x + 29, y + 29)], "white", "black", 2)
    return _frame(image, size)


@lru_cache(2)
def _editor(size: Size, typed: int, scrolled: float, has_caret: bool) -> Frame:
    (image, canvas), font = _page(NIGHT), _font("DejaVuSansMono", 24)
    lines = (CODE + TYPED[:typed]).split("\n")
    for number, line in enumerate(lines):
        top = round(50 + 36 * (number - scrolled))
        canvas.text((40, top), f"{number + 1:3}", "#6f7885", font)
        canvas.text((130, top), line, "#9ccf8a" if '"""' in line else "#e2e6ec", font)
    if has_caret:
        left = 132 + font.getlength(lines[-1])
        canvas.line((left, top, left, top + 28), "white", 2)
    return _frame(image, size)


@lru_cache(1)
def _table(size: Size, circled: float) -> Frame:
    image, canvas = _page(PAPER, "What 1,200 becomes")
    rates = (3, 5, 7, 9, 12, 15)
    rows = [
        [f"{years} years", *(f"{1200 * (1 + rate / 100) ** years:,.2f}" for rate in rates)] for years in range(2, 25, 2)
    ]
    for row, cells in enumerate([["", *(f"{rate}%" for rate in rates)], *rows]):
        canvas.line((120, 255 + 62 * row, 1800, 255 + 62 * row), "#c9ced6", 1)
        for column, cell in enumerate(cells):
            canvas.text((320 + 240 * column, 208 + 62 * row), cell, INK, _font("DejaVuSans", 30), anchor="ra")
    angles = np.linspace(0, 2.15 * math.pi * circled, 1 + round(60 * circled))
    canvas.line([(975 + (105 + 2 * at) * math.cos(at), 536 + 32 * math.sin(at)) for at in angles], RED, 5, "curve")
    return _frame(image, size)
