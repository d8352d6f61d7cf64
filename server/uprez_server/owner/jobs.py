"""What becomes of an upload that is whole. A title is followed by its identity, so it may be renamed meanwhile."""

import contextlib
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

from uprez_content.library.draft import Draft, draft
from uprez_content.library.library import Library
from uprez_content.library.names import look
from uprez_content.library.records import Record
from uprez_content.library.sources import Source
from uprez_content.library.titles import Title
from uprez_content.packaging.subtitle_editing import publish_with_tracks, tracks_of, with_track
from uprez_content.subtitles.files import read_subtitles
from uprez_content.subtitles.sidecars import DESCRIPTION_SUFFIXES, TEXT_SUFFIXES, sidecars_by_video
from uprez_content.system.errors import InputError
from uprez_server.owner.contents import files_in
from uprez_server.owner.publishing import publish
from uprez_server.owner.sidecars import subtitle_tags, with_subtitles_of
from uprez_server.owner.uploads import Upload, Uploads


def video_of(sidecar: Upload, uploads: Sequence[Upload]) -> Upload | None:
    """The latest upload of the video that subtitles or a description are for."""
    videos = [each for each in uploads if each.kind == "video" and each.state != "failed"]
    if sidecar.title_id:
        return next((each for each in reversed(videos) if each.title_id == sidecar.title_id), None)
    beside = {each.file_name: each for each in videos if look(each.collection) == look(sidecar.collection)}
    return beside.get(_named_after(sidecar, list(beside)))


def _named_after(sidecar: Upload, video_names: list[str]) -> str:
    suffixes = (*TEXT_SUFFIXES, *DESCRIPTION_SUFFIXES)
    found = sidecars_by_video([Path(sidecar.file_name)], suffixes, *map(Path, video_names))
    return next((video.name for video, sidecars in found.items() if sidecars), "")


class Jobs:
    def __init__(self, library: Library, uploads: Uploads) -> None:
        self._library = library
        self._uploads = uploads

    def publish_quick(self, upload: Upload, made: Path) -> None:
        """As a new title, which is private."""
        library, source = self._library, _source_of(upload, made)
        earlier = library.find(upload.title_name) if upload.title_name else None
        if not (earlier and earlier.record.source == source):
            self._uploads.update(
                upload, title_name=library.spelled(library.place_for(upload.wanted_name, library.can_take))
            )
            with draft(library, upload.title_name, source) as new:
                new.check(force=False)
                new.place(private=True)
                publish(new, files_in(made))
        self._uploads.update(upload, title_id=library.identity(upload.title_name), state="improving")

    def publish_ladder(self, upload: Upload, made: Path) -> list[str]:
        """Returns warnings."""
        source, files, warnings = _source_of(upload, made), files_in(made), []
        with self._rewriting(upload.title_id) as (title, new):
            old = {}
            with contextlib.suppress(InputError):  # it is damaged, or a show
                old = files_in(title.folder)
            is_same = title.record.source is not None and title.record.source.is_same_video(source)
            if not (is_same or upload.is_replacement):
                return ["The title was replaced meanwhile, and stays as it is."]
            if old and subtitle_tags(old) and not is_same:
                warnings.append("The old video's subtitles went with it. Add them again if they still fit.")
            new.source = source
            publish(new, with_subtitles_of(files, old) if is_same else files)
        return warnings

    def add_sidecar(self, upload: Upload) -> None:
        video, path = video_of(upload, self._uploads.all()), self._uploads.path(upload)
        title_id = upload.title_id or (video.title_id if video else self._title_named_in(upload))
        with self._rewriting(title_id) as (title, new):
            if upload.kind == "description":
                self._library.describe(title.name, description=Source.of(path, [path]).description)
            elif title.manifest is None or title.show or title.is_damaged:
                raise InputError("Subtitles cannot be added to this title.")
            else:
                stem = Path(video.file_name).stem if video else title.name.rpartition("/")[2]
                publish_with_tracks(new, with_track(tracks_of(title), read_subtitles(path, video_stem=stem)))

    def _title_named_in(self, sidecar: Upload) -> str:
        inside = (
            each.name
            for each in self._library.titles()
            if look(each.name).rpartition("/")[0] == look(sidecar.collection)
        )
        names = {f"{name.rpartition('/')[2]}.mp4": name for name in inside}
        if found := _named_after(sidecar, list(names)):
            return self._library.identity(names[found])
        raise InputError("No video here has this name. Open the video below, and add the file there.")

    @contextlib.contextmanager
    def _rewriting(self, title_id: str) -> Iterator[tuple[Title, Draft]]:
        while found := next((each for each in self._library.titles() if each.record.id == title_id), None):
            with draft(self._library, found.name) as new:
                if (title := self._library.find(found.name)) and title.record.id == title_id:
                    new.source = title.record.source
                    yield title, new
                    return
        raise InputError("Its title has been removed. Restore that, and try again.")


def _source_of(upload: Upload, made: Path) -> Source:
    source = Record.read(made).source
    assert source is not None
    return replace(source, path=upload.file_name, is_sent=True)
