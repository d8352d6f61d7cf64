"""What a library holds: its titles, and each title's streams."""

import contextlib
from dataclasses import dataclass
from urllib.parse import quote

from uprez_content.system.errors import InputError
from uprez_content.title.library import streams_of
from uprez_content.title.manifest import MANIFEST_NAME, MASTER_NAME, Manifest
from uprez_server.files import Files


@dataclass(frozen=True)
class Stream:
    """A title's ladder, or one of its variants."""

    title: str
    """Its folder's name; empty where the library is itself one title."""
    variant: str
    manifest: Manifest | None
    """None if it is damaged, or from a newer uprez. The stream may still play."""

    @property
    def folder(self) -> str:
        """From the library, with a slash at the end."""
        return "".join(f"{part}/" for part in (self.title, self.variant) if part)


def title_streams(files: Files, title: str) -> list[Stream]:
    """Those that the server would give out, the ladder first."""
    streams, prefix = [], f"{title}/" if title else ""
    with contextlib.suppress(OSError, ValueError):
        for entry in streams_of(files.root / title):
            if files.find(prefix + entry):
                folder = entry.removesuffix(MASTER_NAME)
                streams.append(Stream(title, folder.rstrip("/"), _manifest(files, prefix + folder)))
    return streams


def list_titles(files: Files) -> dict[str, list[Stream]]:
    names = sorted((path.name for path in files.root.glob("*") if _fits_a_url(path.name)), key=str.casefold)
    return {name: streams for name in names if (streams := title_streams(files, name))}


def list_streams(files: Files) -> dict[str, list[str]]:
    """Each title's name, and the URL paths of its master playlists."""
    return {
        name: [f"/{quote(stream.folder)}{MASTER_NAME}" for stream in streams]
        for name, streams in list_titles(files).items()
    }


def _fits_a_url(name: str) -> bool:
    """A name that is not UTF-8 comes with surrogates."""
    return not any("\ud800" <= character <= "\udfff" for character in name)


def _manifest(files: Files, folder: str) -> Manifest | None:
    file = files.find(folder + MANIFEST_NAME)
    try:
        return Manifest.from_bytes(file.body or b"" if file else b"")
    except InputError:
        return None
