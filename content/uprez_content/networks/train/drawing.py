"""Text, slides and line art to train on, which camera footage lacks. The fonts are those that matplotlib carries."""

import string
from pathlib import Path

import matplotlib
import numpy as np
from PIL import Image, ImageDraw, ImageFont

from uprez_content.media.frame import Frame

WIDTH, HEIGHT = 720, 400
OVERSAMPLING = 2
FONTS = (
    *("DejaVuSans", "DejaVuSans-Bold", "DejaVuSans-Oblique", "DejaVuSansMono", "DejaVuSansMono-Bold"),
    *("DejaVuSerif", "STIXGeneral", "cmss10", "cmtt10"),
)
LETTERS = list(4 * "etaoinshr" + 2 * string.ascii_lowercase + string.ascii_uppercase + string.digits + ".,:/-()=$")

Colour = tuple[int, ...]


def draw_picture(random: np.random.Generator) -> Frame:
    """A page of text, a slide or a cartoon."""
    paper, ink = _contrasting_colours(random)
    image = Image.new("RGB", (OVERSAMPLING * WIDTH, OVERSAMPLING * HEIGHT), paper)
    canvas = ImageDraw.Draw(image)
    kind = random.choice(["page", "slide", "cartoon"])
    if kind == "page":
        _write(canvas, random, ink, heights=(12, 26))
    elif kind == "slide":
        _draw_boxes(canvas, random, ink)
        _write(canvas, random, ink, heights=(18, 64))
    else:
        _draw_outlined_shapes(canvas, random)
    return Frame.from_rgb(np.asarray(image.resize((WIDTH, HEIGHT), Image.Resampling.LANCZOS)))


def _colour(random: np.random.Generator, least: int = 0, most: int = 255) -> Colour:
    return tuple(random.integers(least, most + 1, 3).tolist())


def _contrasting_colours(random: np.random.Generator) -> tuple[Colour, Colour]:
    dark, light = _colour(random, most=60), _colour(random, least=190)
    return (dark, light) if random.random() < 0.5 else (light, dark)


def _point(random: np.random.Generator) -> np.ndarray:
    return random.random(2) * (OVERSAMPLING * WIDTH, OVERSAMPLING * HEIGHT)


def _write(canvas: ImageDraw.ImageDraw, random: np.random.Generator, ink: Colour, heights: tuple[int, int]) -> None:
    top = 0.0
    while top < OVERSAMPLING * HEIGHT:
        height = OVERSAMPLING * int(random.integers(*heights))
        font = ImageFont.truetype(Path(matplotlib.get_data_path(), "fonts/ttf", f"{random.choice(FONTS)}.ttf"), height)
        for _ in range(random.integers(1, 5)):
            words = ("".join(random.choice(LETTERS, random.integers(1, 10))) for _ in range(random.integers(3, 16)))
            colour = ink if random.random() < 0.75 else _colour(random)
            canvas.text((random.uniform(0, 100), top), " ".join(words), colour, font)
            top += height * random.uniform(1.1, 1.6)


def _draw_boxes(canvas: ImageDraw.ImageDraw, random: np.random.Generator, ink: Colour) -> None:
    for _ in range(random.integers(3, 9)):
        corner = _point(random)
        box = (*corner, *(corner + 40 + _point(random) / 3))
        canvas.rounded_rectangle(box, int(random.integers(16)), _colour(random), ink, int(random.integers(6)))
        canvas.line((*_point(random), *_point(random)), _colour(random), int(random.integers(2, 8)))


def _draw_outlined_shapes(canvas: ImageDraw.ImageDraw, random: np.random.Generator) -> None:
    angles = np.linspace(0, 2 * np.pi, 200)
    for _ in range(random.integers(20, 60)):
        ripples = sum(random.normal(0, 0.3 / n) * np.sin(n * angles + random.uniform(0, 7)) for n in range(1, 7))
        radii = random.uniform(20, 260) * np.exp(ripples)
        outline = (_point(random) + np.stack([radii * np.cos(angles), radii * np.sin(angles)], 1)).ravel().tolist()
        if random.random() < 0.7:
            canvas.polygon(outline, _colour(random, least=40))
        if random.random() < 0.7:
            canvas.line(outline, _colour(random, most=70), int(random.integers(2, 10)), joint="curve")
