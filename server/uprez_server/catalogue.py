"""The front page: every title with its poster and the command that plays it."""

import contextlib
import shlex
from html import escape
from urllib.parse import quote

from uprez_content.errors import InputError
from uprez_content.title.library import streams_of
from uprez_content.title.manifest import MANIFEST_NAME, POSTER_NAME, Manifest
from uprez_server.files import Files

CONTENT_SECURITY_POLICY = "default-src 'none'; img-src 'self'; style-src 'unsafe-inline'"
STYLE = """
:root { color-scheme: light dark; font: 15px/1.45 system-ui, sans-serif }
body { max-width: 72rem; margin: 2rem auto; padding: 0 1rem }
main { display: grid; grid-template-columns: repeat(auto-fill, minmax(20rem, 1fr)); gap: 1.5rem }
img { width: 100%; aspect-ratio: 16/9; object-fit: contain; background: #111; border-radius: 6px }
h2 { font-size: 1.1rem; margin: .3rem 0 0; overflow-wrap: anywhere }
p { margin: .1rem 0 .5rem; opacity: .75 }
code { display: block; margin-top: .3rem; padding: .5rem; background: #8882; border-radius: 6px; font-size: .8rem;
       overflow-wrap: anywhere; user-select: all }
"""


def list_streams(files: Files) -> dict[str, list[str]]:
    """Each title's name, and the URL paths of its master playlists."""
    titles = {}
    for folder in sorted(files.root.glob("*")):
        with contextlib.suppress(OSError, UnicodeError):
            paths = [f"{folder.name}/{entry}" for entry in streams_of(folder)]
            if served := [f"/{quote(path)}" for path in paths if files.find(path)]:
                titles[folder.name] = served
    return titles


def render(files: Files, origin: str) -> str:
    cards = [_card(files, name, paths, origin) for name, paths in list_streams(files).items()]
    body = "".join(cards) or "<p>No titles yet. Add one with <code>uprez package VIDEO -o LIBRARY</code></p>"
    return (
        '<!doctype html><html lang="en"><meta charset="utf-8"><meta name="viewport" content="width=device-width">'
        f"<title>uprez library</title><style>{STYLE}</style><h1>uprez library</h1><main>{body}</main></html>"
    )


def _card(files: Files, name: str, paths: list[str], origin: str) -> str:
    posters = (f"{path.rpartition('/')[0]}/{POSTER_NAME}" for path in paths)
    commands = "".join(f"<code>uprez play {escape(shlex.quote(origin + path))}</code>" for path in paths)
    return (
        f'<article><img src="{escape(next(posters))}" alt="" loading="lazy">'
        f"<h2>{escape(name)}</h2><p>{escape(_summary(files, name))}</p>{commands}</article>"
    )


def _summary(files: Files, name: str) -> str:
    file = files.find(f"{name}/{MANIFEST_NAME}")
    try:
        manifest = Manifest.from_bytes(file.body or b"" if file else b"")
    except InputError:
        return ""
    minutes, seconds = divmod(round(manifest.duration_s), 60)
    rungs = ", ".join(f"{rung.name} {rung.average_bps / 1000:.0f}" for rung in manifest.rungs)
    return f"{minutes}:{seconds:02d} · {rungs} kbit/s"
