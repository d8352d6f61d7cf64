"""The files that the owner has uploaded, or is uploading. Each has a folder, with a record that outlasts the server."""

import contextlib
import logging
import re
import secrets
import shutil
import threading
import time
from dataclasses import asdict, dataclass, field
from pathlib import Path, PurePosixPath

from uprez_content.library.library import Library
from uprez_content.library.names import checked, is_reserved, joined, look, mended, name_for
from uprez_content.library.records import read_versioned, write_versioned
from uprez_content.media.suffixes import AUDIO_SUFFIXES, VIDEO_SUFFIXES
from uprez_content.subtitles.sidecars import DESCRIPTION_SUFFIXES, TEXT_SUFFIXES
from uprez_content.system.errors import InputError
from uprez_server.owner.storage import check_room, owner_folder, sweep

RECORD_NAME = "upload.json"
SUFFIXES = {
    "video": (*VIDEO_SUFFIXES, *AUDIO_SUFFIXES, ""),
    "subtitles": TEXT_SUFFIXES,
    "description": DESCRIPTION_SUFFIXES,
}
MAX_BYTES = {"video": 64_000_000_000, "subtitles": 8_000_000, "description": 1_000_000}
MAX_UPLOADS = 2000
MAX_DEPTH = 8

logger = logging.getLogger(__name__)


class WrongKind(InputError):
    pass


class TooLarge(InputError):
    pass


@dataclass
class Upload:
    id: str
    collection: str
    file_name: str
    size_bytes: int
    created_s: float
    metadata: str
    """The tus header, as it came."""
    fingerprint: str
    """By which the page knows a file that is chosen again."""
    title_id: str
    """Of the title that it is for, or has become."""
    is_replacement: bool
    state: str = "uploading"
    """Then `waiting`; for a video, `improving` once a quick rung can be watched; and at last `done` or `failed`."""
    title_name: str = ""
    """Chosen before the title is published, so that a restart does not make a second."""
    error: str = ""
    warnings: list[str] = field(default_factory=list)

    @property
    def kind(self) -> str:
        return kind_of(self.file_name)

    @property
    def wanted_name(self) -> str:
        return joined(self.collection, name_for(Path(self.file_name)))


def kind_of(file_name: str) -> str:
    for kind, suffixes in SUFFIXES.items():
        if PurePosixPath(file_name).suffix.lower() in suffixes:
            return kind
    raise WrongKind("This is not a video, a sound recording or a subtitle file.")


class Uploads:
    """Any thread may use it."""

    def __init__(self, library: Library) -> None:
        self._library = library
        self.root = owner_folder(library.root, "uploads")
        self._lock = threading.RLock()
        self._uploads: dict[str, Upload] = {}
        for path in self.root.glob(f"*/{RECORD_NAME}"):
            try:
                if upload := read_versioned(path, lambda fields: Upload(**fields["upload"])):
                    self._uploads[upload.id] = upload
            except InputError as error:
                logger.warning("an upload is left out: %s", error)
        for upload in self.all():
            self.finish_if_whole(upload)

    def all(self) -> list[Upload]:
        with self._lock:
            return sorted(self._uploads.values(), key=lambda upload: upload.created_s)

    def find(self, upload_id: str) -> Upload | None:
        return self._uploads.get(upload_id)

    def work_folder(self, upload: Upload) -> Path:
        return self.root / upload.id / "work"

    def path(self, upload: Upload) -> Path:
        return self.work_folder(upload) / "sent" / upload.file_name

    def received_bytes(self, upload: Upload) -> int:
        with contextlib.suppress(FileNotFoundError):
            return self.path(upload).stat().st_size if upload.state == "uploading" else upload.size_bytes
        return 0

    def create(self, size_bytes: int, header: str, metadata: dict[str, str]) -> Upload:
        """A path is only ever a title's name: its folders become collections."""
        given = (
            metadata.get("relativePath", "").removeprefix("null") or metadata.get("filename") or metadata.get("name")
        )
        *folders, last = re.split(r"[/\\]", f"{metadata.get('collection', '')}/{given or ''}")
        parts = [mended(each) for each in folders if each.strip(". ")]
        if len(parts) > MAX_DEPTH:
            raise InputError("This file lies in too many folders.")
        collection = joined(*(f"{each} (folder)" if is_reserved(each) else each for each in parts))
        suffix = PurePosixPath(last).suffix
        file_name = mended(last.removesuffix(suffix)) + suffix
        if size_bytes > MAX_BYTES[kind := kind_of(file_name)]:
            raise TooLarge(f"This file is larger than the limit of {MAX_BYTES[kind] // 10**6:,} MB.")
        if metadata.get("kind", kind) != kind:  # a video that is picked as subtitles must not replace the title
            raise WrongKind("This is not a video." if metadata["kind"] == "video" else "This is not a subtitle file.")
        title_id = self._library.identity(checked(metadata["title"])) if metadata.get("title") else ""
        fingerprint, is_replacement = metadata.get("fingerprint", ""), bool(title_id) and kind == "video"
        upload = Upload(
            secrets.token_hex(12),
            collection,
            file_name,
            size_bytes,
            time.time(),
            header,
            fingerprint,
            title_id,
            is_replacement,
        )
        with self._lock:
            if earlier := next((each for each in self.all() if self._is_repeat(upload, each)), None):
                return earlier
            others = [each for each in self.all() if each.state != "done"]
            if len(others) >= MAX_UPLOADS:
                raise InputError("Too many uploads are waiting.")
            check_room(self.root, size_bytes + sum(each.size_bytes - self.received_bytes(each) for each in others))
            self.path(upload).parent.mkdir(parents=True)
            self.path(upload).touch()
            self._uploads[upload.id] = upload
            self.update(upload)
        self.finish_if_whole(upload)
        return upload

    def _is_repeat(self, new: Upload, earlier: Upload) -> bool:
        """A folder that is added again, for the sake of one new video, must not double the others."""
        if not new.fingerprint or new.fingerprint != earlier.fingerprint or earlier.state == "failed":
            return False
        is_new_video = new.kind == "video" and not new.is_replacement
        if not (is_new_video and earlier.title_id):
            is_pending = is_new_video or earlier.state == "uploading"
            return is_pending and look(new.collection) == look(earlier.collection)
        collection = self._library.place_for(new.wanted_name).rpartition("/")[0]
        return any(
            title.record.id == earlier.title_id and (source := title.record.source) and source.path == new.file_name
            for title in self._library.titles(collection)
            if title.name.rpartition("/")[0] == collection
        )

    def finish_if_whole(self, upload: Upload) -> None:
        if upload.state == "uploading" and self.received_bytes(upload) == upload.size_bytes:
            self.update(upload, state="waiting")

    def update(self, upload: Upload, **changes: object) -> None:
        """The file itself is deleted once it is done with."""
        with self._lock:
            if upload.id in self._uploads:
                vars(upload).update(changes)
                write_versioned(self.root / upload.id / RECORD_NAME, {"upload": asdict(upload)})
        if upload.state == "done":
            shutil.rmtree(self.work_folder(upload), ignore_errors=True)

    def delete(self, upload: Upload) -> None:
        with self._lock:
            self._uploads.pop(upload.id, None)
            (self.root / upload.id / RECORD_NAME).unlink(missing_ok=True)
        shutil.rmtree(self.root / upload.id, ignore_errors=True)

    def sweep(self) -> None:
        with self._lock:
            sweep(self.root, kept={each.id for each in self.all() if each.state in ("waiting", "improving")})
            self._uploads = {key: each for key, each in self._uploads.items() if (self.root / key).exists()}
