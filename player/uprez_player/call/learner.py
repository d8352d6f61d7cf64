"""Learn in the call: keep the first full frames, and train on them in another process, which alone needs torch."""

import contextlib
import logging
import subprocess
import tempfile
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from fractions import Fraction
from pathlib import Path

from uprez_content.codecs.writer import open_writer
from uprez_content.media.frame import Frame
from uprez_content.networks.file import Model

FPS = Fraction(25)
"""A call states no rate, and training needs only the frames."""

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class Learning:
    watch_s: float
    command: Callable[[Path, Path], Sequence[str]]
    """From the video's path and the model's, the program that trains."""


class Learner:
    def __init__(self, learning: Learning) -> None:
        self._learning = learning
        self._scratch = tempfile.TemporaryDirectory()
        self._video, self._model, self._log = (
            Path(self._scratch.name, name) for name in ("call.mkv", "model.uprez", "log")
        )
        self._recording = contextlib.ExitStack()
        self._writer = self._recording.enter_context(open_writer(self._video, FPS, "ultrafast"))
        self._frames = 0
        self._process: subprocess.Popen[bytes] | None = None
        self._finished = False

    def watch(self, frame: Frame) -> Model | None:
        """Returns the model, once, when it is ready."""
        if self._process is None:
            self._writer.write(frame)
            self._frames += 1
            if self._frames >= self._learning.watch_s * FPS:
                self._recording.close()
                logger.info("learning the speaker from %d frames", self._frames)
                with self._log.open("wb") as log:
                    self._process = subprocess.Popen(
                        self._learning.command(self._video, self._model), stdout=log, stderr=log
                    )
        elif not self._finished and self._process.poll() is not None:
            self._finished = True
            if self._process.returncode == 0:
                return Model.load(self._model, "face")
            why = self._log.read_text(errors="replace").strip().rpartition("\n")[2].removeprefix("uprez: error: ")
            logger.warning(
                "cannot learn the speaker, so the call stays at full size: %s",
                why.replace(str(self._video), "the call"),
            )
        return None

    def close(self) -> None:
        if self._process:
            self._process.kill()
            self._process.wait()
        self._recording.close()
        self._scratch.cleanup()
