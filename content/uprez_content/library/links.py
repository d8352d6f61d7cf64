"""Secret links to titles. Each is one file, named by the hash of its secret, so the library holds no secret."""

import contextlib
import hashlib
import json
import secrets
from dataclasses import dataclass
from pathlib import Path

from uprez_content.library.privacy import private_folder
from uprez_content.library.titles import PRIVATE_FOLDER, streams_of, title_folder
from uprez_content.system.atomic import write_bytes
from uprez_content.system.errors import InputError
from uprez_content.system.redaction import LINK_PREFIX

FORMAT_VERSION = 1
FOLDER = f"{PRIVATE_FOLDER}/.links"
SECRET_BYTES = 18
ID_CHARACTERS = 8


@dataclass(frozen=True)
class SharedLink:
    digest: str
    title: str
    """With its collection, as in `Trips/Rome`."""
    created_s: float
    expires_s: float | None

    @property
    def id(self) -> str:
        return self.digest[:ID_CHARACTERS]

    def has_expired(self, now_s: float) -> bool:
        return self.expires_s is not None and now_s >= self.expires_s


def existing_title(library: Path, title: str) -> Path:
    collection, _, name = title.rpartition("/")
    folder = title_folder(library, name, collection)
    if not streams_of(folder):
        raise InputError(f"the library {library} has no title named {title!r}")
    return folder


def make_link(library: Path, title: str, now_s: float, lifetime_s: float | None = None) -> tuple[SharedLink, str]:
    """Also returns the link's path on a server, which cannot be had again."""
    existing_title(library, title)
    secret = secrets.token_hex(SECRET_BYTES)
    link = SharedLink(_digest(secret), title, now_s, None if lifetime_s is None else now_s + lifetime_s)
    private_folder(library)
    (library / FOLDER).mkdir(exist_ok=True)
    fields = {"version": FORMAT_VERSION, "title": title, "created_s": link.created_s, "expires_s": link.expires_s}
    write_bytes(_path(library, link.digest), json.dumps(fields).encode())
    return link, f"{LINK_PREFIX}{secret}/"


def find_link(library: Path, secret: str) -> SharedLink | None:
    """The lookup is by the hash, so its time tells nothing of any secret."""
    return _read(_path(library, _digest(secret)))


def list_links(library: Path, title: str | None = None) -> list[SharedLink]:
    links = filter(None, map(_read, (library / FOLDER).glob("*.json")))
    return sorted((link for link in links if title in (None, link.title)), key=lambda link: link.created_s)


def revoke(library: Path, link: SharedLink) -> None:
    _path(library, link.digest).unlink(missing_ok=True)


def _digest(secret: str) -> str:
    return hashlib.sha256(secret.encode(errors="replace")).hexdigest()


def _path(library: Path, digest: str) -> Path:
    return library / FOLDER / f"{digest}.json"


def _read(path: Path) -> SharedLink | None:
    """A record that is damaged, or from a newer uprez, opens nothing."""
    with contextlib.suppress(OSError, ValueError, KeyError, TypeError):
        fields = json.loads(path.read_bytes())
        if fields["version"] == FORMAT_VERSION:
            expires_s = None if fields["expires_s"] is None else float(fields["expires_s"])
            return SharedLink(path.stem, str(fields["title"]), float(fields["created_s"]), expires_s)
    return None
