"""Package a folder of videos. Subfolders become collections, what is done is skipped, and a bad file fails alone."""

import contextlib
import logging
import threading
import time
from collections.abc import Callable, Container, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Literal

from uprez_content.library.library import Library
from uprez_content.library.matching import Match, Matcher, follow
from uprez_content.library.scan import Found, Scan, listed, scan
from uprez_content.library.titles import Title
from uprez_content.packaging.packager import caption_title, package_as, renew_subtitles
from uprez_content.packaging.settings import PackageSettings, QuickSettings
from uprez_content.packaging.subtitle_editing import tracks_of
from uprez_content.subtitles.transcription import require_whisper
from uprez_content.system.errors import NO_ROOM, InputError, UprezError
from uprez_content.system.progress import Progress, silent
from uprez_content.system.workers import Workers
from uprez_content.title.manifest import MASTER_NAME

POLL_S = 1.0
"""The watcher looks for itself, since a network share reports no changes that other machines make."""
MAX_POLLING_SHARE = 0.05
SETTLE_S = 5.0
"""A file that has not changed for this long has been copied whole. If it changes after all, it is packaged again."""

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class Outcome:
    video: Path
    status: Literal["done", "skipped", "failed"]
    folder: Path | None = None
    error: str | None = None


@dataclass(frozen=True)
class FolderJob:
    folder: Path
    library: Library
    settings: PackageSettings
    workers: Workers
    collection: str = ""
    progress: Progress = silent
    on_gone: Callable[[list[str]], None] = lambda _: None
    """Is told the titles whose videos are no longer in the folder."""

    def __post_init__(self) -> None:
        if self.folder.resolve() == (self.library.root / self.collection).resolve():
            raise InputError(f"{self.library.root} is also the input; give the library a folder of its own")
        if self.settings.captions:
            require_whisper()

    def run(self) -> Iterator[Outcome]:
        found = self.scan_folder(logger.warning)
        matches, gone = self._tidy(found.videos)
        self._name_gone(gone)
        if not found.videos and not found.unreadable:
            raise InputError(f"there is no video in {self.folder}")
        yield from (Outcome(video, "failed", error=f"{video}: {why}") for video, why in found.unreadable.items())
        yield from self._outcomes(matches, matches)

    def watch(self, stop: threading.Event) -> Iterator[Outcome]:
        """Until `stop` is set. A file that has failed is tried again only when it changes."""
        handled: set[Found] = set()
        watcher = _Watcher(self)
        while not stop.is_set():
            settled, is_calm = watcher.look()
            if set(settled) - handled or (is_calm and handled != set(settled)):
                matches, gone = self._tidy(settled)
                self._name_gone([name for name in gone if is_calm and name not in watcher.said])
                watcher.said.update(gone if is_calm else ())
                with watcher.looking_meanwhile():
                    yield from self._outcomes([match for match in matches if match.found not in handled], matches)
                handled = set(settled)
            stop.wait(watcher.pause_s)

    def give_quick_rungs(self, videos: Sequence[Found], fresh: Container[Found], progress: Progress) -> None:
        """To those of the `fresh` that have no title yet."""
        matches = Matcher(self.library).match(videos)
        in_use = {match.title.name for match in matches if match.title}
        for found in (match.found for match in matches if match.is_open and match.found in fresh):
            with contextlib.suppress(Exception):  # it fails again when its ladder is made, and is named then
                in_use.add(name := self._new_name(found, in_use))
                quick = QuickSettings.like(self.settings)
                package_as(found.video, self.library, name, quick, Workers(), progress, name)
                logger.info("%s can be watched now; its ladder follows", name)

    def scan_folder(self, warn: Callable[[str], None]) -> Scan:
        return scan(self.folder, self.library.root, self.collection, self.settings.sidecars, warn)

    def _tidy(self, videos: Sequence[Found]) -> tuple[list[Match], list[str]]:
        """All that needs no encoding. Also returns the titles whose videos are gone."""
        matcher = Matcher(self.library)
        matches = matcher.match(videos)
        for done, match in enumerate(matches):
            if match.title and not (match.is_changed or match.source.sha256):  # a title from an earlier release
                self.progress("Reading the videos", done, len(matches))
                with contextlib.suppress(OSError):
                    match.source = match.source.with_hash()
        if self.library.root.is_dir():
            with self.library.changing():
                if self.settings.private:
                    for match in matches:
                        with contextlib.suppress(UprezError, OSError):  # it fails again in its turn, and is named
                            self._hide(match)
                follow(self.library, matches)
        return matches, [title.name for title in matcher.without_source(self.folder)]

    def _name_gone(self, names: list[str]) -> None:
        self.on_gone(names)
        for name in names:
            logger.warning(
                "the video of %s is not in %s; `uprez titles remove` takes its title away", name, self.folder
            )

    def _outcomes(self, matches: Sequence[Match], every: Sequence[Match]) -> Iterator[Outcome]:
        if withdrawn := [match.found.video.name for match in matches if match.is_withdrawn]:
            logger.info("left out, since their titles were removed or replaced: %s", listed(withdrawn))
        in_use = {match.title.name for match in every if match.title}
        for match in matches:
            video = match.found.video
            try:
                yield self._package_or_skip(match, in_use)
            except UprezError as error:
                yield Outcome(video, "failed", error=str(error))
            except Exception as error:  # whatever a file does to a codec, the others must go on
                cause = getattr(error, "strerror", None) or repr(error)
                if isinstance(error, OSError) and error.errno in NO_ROOM and error.filename:
                    cause = f"{error.filename}: {cause}"
                yield Outcome(video, "failed", error=f"{video}: {cause}")

    def _hide(self, match: Match) -> None:
        if match.title and not match.title.private:
            self.library.hide(match.title)
            match.title = self.library.find(match.title.name)

    def _is_done(self, match: Match) -> bool:
        title = match.title
        return match.is_withdrawn or bool(title and not (match.is_changed or self.settings.force or _is_lacking(title)))

    def _package_or_skip(self, match: Match, in_use: set[str]) -> Outcome:
        found, library = match.found, self.library
        if not self._is_done(match):
            if not found.source.is_in_place():  # packaging the files before it may have taken hours
                raise InputError(f"{found.video} has changed or moved since the folder was read")
            if match.title or not library.is_free(library.place_for(found.name)):
                [again] = Matcher(library).match([found])  # and the owner, or another run, may have been at work
                is_anothers = match.title is None and again.title and again.title.name in in_use
                match = match if is_anothers else again
        if self._is_done(match):
            if self.settings.private:
                self._hide(match)
            if match.title and not match.is_withdrawn and self._has_captioned(match.title):
                return Outcome(found.video, "done", match.title.folder)
            return Outcome(found.video, "skipped", match.title.folder if match.title else None)
        if title := match.title:
            name, own = title.name, title.record.source
            title_name = own.title_name if own and own.has_place else name
            needs_encode = self.settings.force or _is_lacking(title) or (own and own.is_quick)
            if title.is_damaged:
                logger.warning("%s is damaged, so it is packaged again", name)
            elif own and own.is_same_video(match.source) and not needs_encode:
                renew_subtitles(found.video, library, name, self.settings, title_name)
                self._has_captioned(title)
                return Outcome(found.video, "done", title.folder)
        else:
            name = title_name = self._new_name(found, in_use)
        in_use.add(name)
        settings = replace(self.settings, force=self.settings.force or title is not None)
        folder = package_as(found.video, library, name, settings, self.workers, self.progress, title_name)
        return Outcome(found.video, "done", folder)

    def _has_captioned(self, title: Title) -> bool:
        """Gives captions to a title that is done, if they are asked for and it has none."""
        if not (self.settings.captions and title.manifest and title.manifest.has_audio):
            return False
        if any(track.is_automatic for track in tracks_of(title)):
            return False
        caption_title(self.library, title, self.settings, self.progress)
        return any(track.is_automatic for track in tracks_of(title))

    def _new_name(self, found: Found, in_use: set[str]) -> str:
        def is_free(name: str) -> bool:
            """`--force` replaces a title of another video, unless that video is in this run too."""
            title = self.library.find(self.library.spelled(name))
            return (self.settings.force and title.name not in in_use) if title else self.library.can_take(name)

        name = self.library.place_for(found.name, is_free)
        if name != (wanted := self.library.place_for(found.name)):
            logger.warning("%s is named %s, since %s is taken by something else", found.video, name, wanted)
        return self.library.spelled(name)


class _Watcher:
    """Finds the videos that have been copied whole, and gives each new one a quick rung at once."""

    def __init__(self, job: FolderJob) -> None:
        self.said: set[str] = set()
        self.pause_s = POLL_S
        self._job = job
        self._first_seen_s: dict[Found, float] = {}
        self._settled: set[Found] = set()

    def look(self, progress: Progress | None = None) -> tuple[list[Found], bool]:
        """Those videos, and whether they are all that there are."""
        now_s, found = time.monotonic(), self._job.scan_folder(self._warn_once)
        self.pause_s = max(POLL_S, (time.monotonic() - now_s) / MAX_POLLING_SHARE)
        for video, why in found.unreadable.items():
            self._warn_once(f"{video} is left out: {why}")
        self._first_seen_s = {each: self._first_seen_s.get(each, now_s) for each in found.videos}
        settled = [each for each, since_s in self._first_seen_s.items() if now_s - since_s >= SETTLE_S]
        if fresh := set(settled) - self._settled:
            self._job.give_quick_rungs(settled, fresh, progress or self._job.progress)
        self._settled = set(settled)
        return settled, len(settled) == len(found.videos)

    @contextlib.contextmanager
    def looking_meanwhile(self) -> Iterator[None]:
        """From another thread, since a ladder may take hours. An interrupt ends its work too."""
        done, interrupted = threading.Event(), threading.Event()

        def heed(*_: object) -> None:
            if interrupted.is_set():
                raise KeyboardInterrupt

        def keep_looking() -> None:
            with contextlib.suppress(KeyboardInterrupt):
                while not done.wait(self.pause_s):
                    self.look(heed)

        (thread := threading.Thread(target=keep_looking, name="watcher", daemon=True)).start()
        try:
            yield
        except BaseException:
            interrupted.set()
            raise
        finally:
            done.set()
            thread.join()

    def _warn_once(self, message: str) -> None:
        if message not in self.said:
            self.said.add(message)
            logger.warning("%s", message)


def _is_lacking(title: Title) -> bool:
    return title.is_damaged or not (title.folder / MASTER_NAME).is_file()
