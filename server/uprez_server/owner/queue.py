"""Work through the uploads in two lanes, so that a new video's quick rung never waits for another's ladder."""

import logging
import re
import threading
from collections.abc import Callable
from pathlib import Path

from uprez_content.library.library import Library
from uprez_content.system.errors import UprezError
from uprez_content.system.task_log import with_log
from uprez_server.owner.jobs import Jobs, video_of
from uprez_server.owner.uploads import Upload, Uploads
from uprez_server.owner.worker import Worker

CLOSING_S = 5

logger = logging.getLogger(__name__)


class _Stopped(Exception):
    pass


class Queue:
    def __init__(self, library: Library, uploads: Uploads) -> None:
        self.workers: dict[str, Worker] = {}
        """By the upload that each is working on."""
        self._uploads = uploads
        self._jobs = Jobs(library, uploads)
        self._changed = threading.Condition()
        self._is_closed = False
        self._lanes = [
            threading.Thread(target=self._run, args=[choose], name="queue", daemon=True)
            for choose in (self._next_quick, self._next_ladder)
        ]
        for lane in self._lanes:
            lane.start()

    def wake(self) -> None:
        with self._changed:
            self._changed.notify_all()

    def cancel(self, upload: Upload) -> None:
        """What has been published of it stays."""
        with self._changed:
            if worker := self.workers.get(upload.id):
                worker.stop()
            self._uploads.delete(upload)
        self.wake()

    def retry(self, upload: Upload) -> None:
        if upload.state == "failed":
            is_watchable = upload.kind == "video" and upload.title_id and not upload.is_replacement
            self._uploads.update(upload, state="improving" if is_watchable else "waiting", error="")
            self.wake()

    def close(self) -> None:
        """The next server goes on from the last finished chunk."""
        with self._changed:
            self._is_closed = True
            for worker in self.workers.values():
                worker.stop()
        self.wake()
        for lane in self._lanes:
            lane.join(CLOSING_S)

    def _next_quick(self) -> Upload | None:
        """Subtitles go first, but wait for their video."""
        uploads = self._uploads.all()
        waiting = [each for each in uploads if each.state == "waiting" and not each.is_replacement]
        for upload in sorted(waiting, key=lambda each: each.kind == "video"):
            video = None if upload.kind == "video" else video_of(upload, uploads)
            if video is None or video.state in ("improving", "done"):
                return upload
        return None

    def _next_ladder(self) -> Upload | None:
        """A replacement has no quick rung, which would be worse than what viewers have."""
        uploads = self._uploads.all()
        return next(
            (each for each in uploads if each.state == ("waiting" if each.is_replacement else "improving")), None
        )

    def _run(self, choose: Callable[[], Upload | None]) -> None:
        while True:
            with self._changed:
                self._changed.wait_for(lambda: self._is_closed or choose())
                if self._is_closed:
                    return
                upload = choose()
            try:
                if upload:
                    self._work_on(upload)
            except _Stopped:
                pass
            except Exception as error:  # whatever a file does, the others must go on
                assert upload
                self._fail(upload, error)
            self.wake()

    def _work_on(self, upload: Upload) -> None:
        if upload.kind != "video":
            warnings = [text for _, text in with_log(lambda: self._jobs.add_sidecar(upload))[1]]
        elif upload.state == "waiting" and not upload.is_replacement:
            return self._jobs.publish_quick(upload, self._package(upload, "quick")[0])
        else:
            made, warnings = self._package(upload, "ladder")
            warnings += self._jobs.publish_ladder(upload, made)
        self._uploads.update(upload, state="done", warnings=[self._plain(upload, text) for text in warnings])

    def _package(self, upload: Upload, kind: str) -> tuple[Path, list[str]]:
        with self._changed:
            if self._is_closed or not self._uploads.find(upload.id):
                raise _Stopped
            worker = Worker(self._uploads.path(upload), self._uploads.work_folder(upload) / "made", kind)
            self.workers[upload.id] = worker
        try:
            return worker.result(), worker.warnings
        finally:
            with self._changed:
                del self.workers[upload.id]
            if worker.is_stopped:
                raise _Stopped

    def _fail(self, upload: Upload, error: Exception) -> None:
        cause = str(error) if isinstance(error, UprezError) else getattr(error, "strerror", None) or repr(error)
        try:
            self._uploads.update(upload, state="failed", error=self._plain(upload, cause))
        except OSError as unwritten:  # it counts as failed until the server starts again
            logger.warning("cannot note that %s has failed: %s", upload.file_name, unwritten.strerror)

    def _plain(self, upload: Upload, message: str) -> str:
        """Without the server's paths, and without advice for a command line."""
        message = message.replace(f"{self._uploads.path(upload).parent}/", "")
        return re.sub(r";[^;]*\s--[a-z][^;]*| \([^()]*--[a-z][^()]*\)", "", message)
