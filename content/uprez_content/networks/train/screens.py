"""Screen recordings to train on: documents, slides, spreadsheets, code and handwriting, as they scroll and change."""

import re
from collections.abc import Callable
from fractions import Fraction

import cv2
import numpy as np
from PIL import Image, ImageDraw

from uprez_content.codecs.round_trip import round_trip
from uprez_content.media.frame import Frame
from uprez_content.media.scale import shrink
from uprez_content.networks.train.clips import Clip
from uprez_content.networks.train.typesetting import Typesetter

WIDTH, HEIGHT, SCROLL_PIXELS = 768, 448, 160
FRAMES = 33
"""A keyframe and one of AV1's mini-GOPs, so that changes fall on every layer."""
EVENTS = {"rest": 0.8, "type": 0.16, "scroll": 0.015, "pop-up": 0.015, "turn": 0.01}
RESCALED_SHARE, LEAST_ZOOM = 0.5, 0.6
ENLARGED_SHARE, ENLARGED_FROM = 0.3, (0.45, 0.85)
"""A slide that was recorded small is soft, and a network that has seen only crisp ones overdoes it."""
SUBPIXEL_SHARE, COMPRESSED_SHARE, RECORDER_CRFS = 0.3, 0.5, (14, 27)

Colour = tuple[int, ...]
Random = np.random.Generator
Box = tuple[int, int, int, int]


def screen_clip(random: Random, scale: int) -> Clip:
    """Its frames have the faults of a real recording already: rescaled, blurred, and coded once."""
    zoom = random.uniform(LEAST_ZOOM, 1) if random.random() < RESCALED_SHARE else 1
    size = (int(WIDTH * zoom) // (2 * scale) * 2 * scale, int(HEIGHT * zoom) // (2 * scale) * 2 * scale)
    blur, is_lanczos = random.uniform(0.1, 0.3) * (random.random() < SUBPIXEL_SHARE), random.random() < 0.5
    page, top, hidden = _page(random), 0, int(random.integers(WIDTH // 2))
    soften = _softening(random.spawn(1)[0])
    frames: list[Frame] = []
    for event in random.choice(list(EVENTS), FRAMES, p=list(EVENTS.values())):
        if frames and event == "rest":
            frames.append(frames[-1])
            continue
        if event == "turn":
            page = _page(random)
        elif event == "pop-up":
            left, upper = random.integers(WIDTH // 2), random.integers(HEIGHT)
            area = np.s_[upper : upper + random.integers(60, 300), left : left + random.integers(150, 400)]
            page[area] = _page(random)[area]
        elif event == "scroll":
            top = int(random.integers(SCROLL_PIXELS))
        hidden = max(0, hidden - 16)
        view = page[top : top + HEIGHT].copy()
        view[-60:, WIDTH - hidden :] = view[-1, -1]
        view = np.asarray(cv2.filter2D(view, -1, np.array([[blur, 1 - 2 * blur, blur]])), np.uint8)
        frames.append(shrink(Frame.from_rgb(soften(view)), size, is_lanczos))
    if random.random() < COMPRESSED_SHARE:
        options = {"crf": str(random.integers(*RECORDER_CRFS)), "preset": "veryfast", "threads": "1"}
        frames = [frame for frame, _ in round_trip(frames, Fraction(30), options)]
    return Clip(frames, size)


def _softening(random: Random) -> Callable[[np.ndarray], np.ndarray]:
    if random.random() >= ENLARGED_SHARE:
        return lambda view: view
    share, method = random.uniform(*ENLARGED_FROM), int(random.choice([cv2.INTER_LINEAR, cv2.INTER_CUBIC]))
    small = round(WIDTH * share), round(HEIGHT * share)
    return lambda view: cv2.resize(
        cv2.resize(view, small, interpolation=cv2.INTER_AREA), (WIDTH, HEIGHT), interpolation=method
    )


def _page(random: Random) -> np.ndarray:
    """One kind of content, or two side by side, under a row of menus. Half are drawn large, and so not hinted."""
    zoom = 1 + int(random.random() < 0.5)
    size = zoom * WIDTH, zoom * (HEIGHT + SCROLL_PIXELS)
    image, menus = Image.new("RGB", size), zoom * int(random.choice([0, 30, 70]))
    split = int(random.choice([0, size[0] * random.uniform(0.2, 0.7)]))
    painters = (_document, _slide, _spreadsheet, _code, _handwriting)
    for box in ((0, menus, split, size[1]), (split, menus, *size), (0, 0, size[0], menus)):
        if box[2] > box[0] and box[3] > box[1]:
            paint = painters[random.choice(5, p=[0.25, 0.27, 0.13, 0.3, 0.05])] if box[3] > menus else _spreadsheet
            image.paste(_painted(paint, box, zoom, random), box[:2])
    return np.array(image.resize((WIDTH, HEIGHT + SCROLL_PIXELS), Image.Resampling.BOX))


class _Pane:
    def __init__(self, image: Image.Image, zoom: int, random: Random, is_dark: bool) -> None:
        self.draw = ImageDraw.Draw(image)
        self.width, self.height = image.size
        self.zoom = zoom
        self.random = random
        self._is_dark = is_dark

    def ink(self, coloured_share: float) -> Colour:
        grey = self.random.triangular(0, 0, 130)
        colour = self.random.uniform(0, 190, 3) if self.random.random() < coloured_share else np.full(3, grey)
        return tuple((255 - colour if self._is_dark else colour).astype(int).tolist())

    def paper(self) -> Colour:
        tint = self.random.uniform(0, 1, 3) * self.random.choice([0, 12, 90], p=[0.45, 0.3, 0.25])
        colour = self.random.choice([0, self.random.uniform(0, 60)]) + tint
        return tuple((colour if self._is_dark else 255 - colour).astype(int).tolist())

    def pixels(self, least: float, most: float) -> float:
        return float(self.zoom * np.exp(self.random.uniform(np.log(least), np.log(most))))


def _painted(paint: Callable[[_Pane], None], box: Box, zoom: int, random: Random) -> Image.Image:
    image = Image.new("RGB", (box[2] - box[0], box[3] - box[1]))
    pane = _Pane(image, zoom, random, is_dark=random.random() < (0.7 if paint is _code else 0.3))
    pane.draw.rectangle((0, 0, *image.size), pane.paper(), pane.ink(0), int(random.integers(2)) * zoom)
    paint(pane)
    return image


def _document(pane: _Pane) -> None:
    setter, top = Typesetter(pane.random), 0.0
    while top < pane.height:
        height, ink, left = pane.pixels(12, 30), pane.ink(0.2), pane.pixels(4, 60)
        font = setter.font(height)
        for _ in range(pane.random.integers(1, 7)):
            pane.draw.text((left, top), setter.words(int(pane.random.integers(2, 18))), ink, font)
            top += height * pane.random.uniform(1.2, 1.7)


def _slide(pane: _Pane) -> None:
    setter, random, top = Typesetter(pane.random), pane.random, 0.0
    for _ in range(random.integers(6)):
        corner = random.uniform(0, (pane.width, pane.height))
        box = (*corner, *(corner + pane.zoom * random.uniform(20, 300, 2)))
        shape = pane.draw.ellipse if random.random() < 0.3 else pane.draw.rectangle
        shape(box, pane.paper(), pane.ink(0.5), int(random.integers(4)) * pane.zoom)
        pane.draw.line((*corner, *random.uniform(0, (pane.width, pane.height))), pane.ink(0.5), int(pane.pixels(1, 4)))
    while top < pane.height:
        height, ink, left = pane.pixels(22, 72), pane.ink(0.3), pane.pixels(10, 120)
        font, bullet = setter.font(height), str(random.choice(["", "\N{BULLET}  ", "- "]))
        for _ in range(random.integers(1, 4)):
            pane.draw.text((left, top), bullet + setter.words(int(random.integers(2, 9))), ink, font)
            top += height * random.uniform(1.2, 1.8)


def _spreadsheet(pane: _Pane) -> None:
    setter, height, left = Typesetter(pane.random), pane.pixels(11, 26), 0.0
    font, rule = setter.font(height), pane.ink(0) if pane.random.random() < 0.3 else pane.paper()
    tops = np.arange(0, pane.height, height * pane.random.uniform(1.4, 2)).tolist()
    while left < pane.width:
        ink, is_numbers, width = pane.ink(0.15), pane.random.random() < 0.6, height * pane.random.uniform(5, 10)
        for top in tops:
            if pane.random.random() < 0.05:
                pane.draw.rectangle((left, top, left + width, top + 1.4 * height), pane.paper())
            pane.draw.line((left, top + 2 * height, left, top, left + width, top), rule, pane.zoom)
            pane.draw.text((left + height / 3, top + 2), setter.number() if is_numbers else setter.words(1), ink, font)
        left += width


def _code(pane: _Pane) -> None:
    setter, height = Typesetter(pane.random, is_fixed_width=True), pane.pixels(12, 30)
    font, inks = setter.font(height), [pane.ink(0.8 * bool(at)) for at in range(5)]
    step, first = round(height * pane.random.uniform(1.15, 1.6)), int(pane.random.integers(900))
    for row, line in enumerate(setter.code(pane.height // step + 1)):
        if pane.random.random() < 0.04:
            pane.draw.rectangle((0, row * step, pane.width, (row + 1) * step), pane.paper())
        left = 0.0
        for token in (f"{first + row:4}  ", *re.findall(r"\s*\w+|\W+", line.replace("    ", "  "))):
            pane.draw.text((left, row * step), token, inks[len(token.strip()) % len(inks)], font)
            left += font.getlength(token)


def _handwriting(pane: _Pane) -> None:
    """Loops that run along a line, as a pen's do."""
    random, height, times = pane.random, pane.pixels(20, 60), np.linspace(0, 1, 300)[:, None]
    for top in np.arange(height, pane.height, 1.8 * height):
        ink, left, pen = pane.ink(0.5), 0.0, int(pane.pixels(1.2, 4))
        while left < pane.width:
            letters = random.integers(1, 7)
            waves = random.uniform(3, 12, (2, 1, 4)) * letters * times + random.uniform(0, 7, (2, 1, 4))
            across, down = np.sin(waves).sum(2) * height / 6
            points = np.stack([left + times[:, 0] * letters * 0.6 * height + across / 2, top + down], 1)
            pane.draw.line(points.ravel().tolist(), ink, pen, "curve")
            left += (letters + 1) * 0.65 * height
