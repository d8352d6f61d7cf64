"""Parts of a self-contained HTML page. Whatever is passed as text is escaped here."""

import base64
from collections.abc import Iterable, Sequence
from html import escape

from uprez_content.media.frame import Plane
from uprez_content.media.picture import encode_picture

START = '<!doctype html><html lang="en"><meta charset="utf-8"><meta name="viewport" content="width=device-width">'
STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #222; background: #fff; max-width: 76rem; margin: 2rem auto;
       padding: 0 1rem }
h2 { margin-top: 2.2rem }
svg { width: 100%; height: auto }
.scroll { overflow-x: auto }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; font-size: 14px }
th, td { padding: .25rem .6rem; text-align: right; border-bottom: 1px solid #ddd }
th:first-child, td:first-child { text-align: left }
figure { margin: 1rem 0 2rem }
figcaption, p { color: #555 }
.slider { position: relative; width: fit-content; line-height: 0; --at: 50% }
.slider img { max-width: 100% }
.slider img + img { position: absolute; inset: 0; clip-path: inset(0 0 0 var(--at)) }
.slider::after { content: ""; position: absolute; top: 0; bottom: 0; left: var(--at); border-left: 2px solid #fff;
                 pointer-events: none }
.slider input { position: absolute; inset: 0; width: 100%; height: 100%; margin: 0; opacity: 0; cursor: ew-resize }
.slider:focus-within { outline: 2px solid #1f6fb2 }
.slider b { position: absolute; top: .6rem; padding: .9rem .6rem; color: #fff; background: #0009; border-radius: 4px }
"""


def document(title: str, parts: Iterable[str]) -> bytes:
    return (
        f"{START}<title>{escape(title)}</title><style>{STYLE}</style><h1>{escape(title)}</h1>{''.join(parts)}</html>"
    ).encode(errors="replace")


def heading(text: str) -> str:
    return f"<h2>{escape(text)}</h2>"


def paragraph(text: str) -> str:
    return f"<p>{escape(text)}</p>"


def table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    head = "".join(f"<th>{escape(cell)}</th>" for cell in header)
    body = "".join("<tr>" + "".join(f"<td>{escape(cell)}</td>" for cell in row) + "</tr>" for row in rows)
    return f'<div class="scroll"><table><tr>{head}</tr>{body}</table></div>'


def slider(before: Plane, after: Plane, caption: str) -> str:
    images = "".join(
        f'<img alt="{name}" src="data:image/jpeg;base64,{base64.b64encode(encode_picture(rgb, ".jpg", 95)).decode()}">'
        for name, rgb in (("bicubic", before), ("enhanced", after))
    )
    return (
        f'<figure><div class="slider">{images}<b style="left:.6rem">bicubic</b><b style="right:.6rem">enhanced</b>'
        '<input type="range" step="0.1" aria-label="Bicubic on the left, enhanced on the right" '
        "oninput=\"this.parentNode.style.setProperty('--at', this.value + '%')\"></div>"
        f"<figcaption>{escape(caption)}</figcaption></figure>"
    )
