"""Secret links. Each is one file, named by the hash of its secret, so the library holds no secret."""

import contextlib
import hashlib
import secrets
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from uprez_content.library.names import PRIVATE_FOLDER
from uprez_content.library.records import private_folder, read_versioned, write_versioned
from uprez_content.system.errors import InputError

FOLDER = f"{PRIVATE_FOLDER}/.links"
SECRET_BYTES = 18
ID_CHARACTERS = 8


@dataclass(frozen=True)
class ShareLink:
    digest: str
    title: str
    """The name of the title or the collection that it opens, as in `Trips/Rome`."""
    created_s: float
    expires_s: float | None
    target_id: str = ""
    """So that it opens nothing else that comes to have that name. A link from release 0.3 goes by the name alone."""
    is_collection: bool = False

    @property
    def id(self) -> str:
        return self.digest[:ID_CHARACTERS]

    def has_expired(self, now_s: float) -> bool:
        return self.expires_s is not None and now_s >= self.expires_s


class Links:
    def __init__(self, library: Path) -> None:
        self._library = library

    def all(self) -> list[ShareLink]:
        links = filter(None, (self.find(path.stem) for path in (self._library / FOLDER).glob("*.json")))
        return sorted(links, key=lambda link: link.created_s)

    def find(self, digest: str) -> ShareLink | None:
        """A record that is damaged, or from a newer uprez, opens nothing."""

        def parse(fields: dict[str, Any]) -> ShareLink:
            expires_s = None if fields["expires_s"] is None else float(fields["expires_s"])
            target = str(fields.get("target_id", "")), bool(fields.get("is_collection"))
            return ShareLink(digest, str(fields["title"]), float(fields["created_s"]), expires_s, *target)

        with contextlib.suppress(InputError):
            return read_versioned(self.path_of(digest), parse)
        return None

    def write(self, link: ShareLink) -> None:
        private_folder(self._library)
        (self._library / FOLDER).mkdir(exist_ok=True)
        write_versioned(self.path_of(link.digest), {key: value for key, value in vars(link).items() if key != "digest"})

    def revoke(self, link: ShareLink) -> None:
        """The file stays under another name, so that the link's page can say what became of it."""
        (path := self.path_of(link.digest)).replace(path.with_suffix(".revoked"))

    def was_revoked(self, digest: str) -> bool:
        return self.path_of(digest).with_suffix(".revoked").exists()

    def path_of(self, digest: str) -> Path:
        return self._library / FOLDER / f"{digest}.json"


def new_secret() -> str:
    return secrets.token_hex(SECRET_BYTES)


def digest_of(secret: str) -> str:
    """Links are looked up by this, so the time of a lookup tells nothing of any secret."""
    return hashlib.sha256(secret.encode(errors="replace")).hexdigest()
