"""Save the picture on the screen, without the overlay, in the current folder."""

import itertools
import re
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from uprez_content.media.frame import Frame
from uprez_content.media.picture import write_picture
from uprez_content.system.errors import UprezError
from uprez_player.playback.controls import Controls

NAME_LETTERS = 40


class Screenshots:
    """PNG takes longer than a frame lasts, so it is written in a thread of its own."""

    def __init__(self, title: str, controls: Controls) -> None:
        self._stem = re.sub(r"[^\w-]+", "_", title)[:NAME_LETTERS]
        self._controls = controls
        self._thread = ThreadPoolExecutor(1, "screenshot")

    def save(self, picture: Frame) -> None:
        self._thread.submit(self._write, picture)

    def _write(self, picture: Frame) -> None:
        names = (Path(f"uprez-{self._stem}-{number:04d}.png") for number in itertools.count(1))
        try:
            write_picture(path := next(name for name in names if not name.exists()), picture.to_rgb())
        except (OSError, UprezError) as error:
            self._controls.message = f"No screenshot: {error}"
        else:
            self._controls.message = f"Saved {path}"

    def close(self) -> None:
        self._thread.shutdown()
