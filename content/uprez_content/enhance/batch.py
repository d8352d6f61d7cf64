"""Many files into one folder. What is done already is skipped, and a bad file fails alone."""

import logging
import os
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Literal

from uprez_content.codecs.writer import FORMATS, SUFFIXES
from uprez_content.enhance.file import enhance, recipe
from uprez_content.enhance.picture_files import OUTPUT_SUFFIXES
from uprez_content.enhance.preview import preview
from uprez_content.enhance.result import Enhancement
from uprez_content.enhance.settings import EnhanceSettings
from uprez_content.media.mark import was_made_by
from uprez_content.media.picture import is_picture
from uprez_content.media.suffixes import VIDEO_SUFFIXES
from uprez_content.system.errors import InputError, UprezError
from uprez_content.system.progress import Progress, silent

ROOMIEST_SUFFIX = ".mkv"
NAMES_IN_A_WARNING = 5

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class Outcome:
    status: Literal["done", "skipped", "failed"]
    result: Enhancement | None = None
    error: str | None = None


@dataclass(frozen=True)
class Task:
    """One file of a batch. It can be sent to another process."""

    source: Path
    output: Path
    model: str
    threads: int | None
    settings: EnhanceSettings
    preview: bool = False

    def __call__(self, progress: Progress = silent) -> Outcome:
        try:
            if self._is_done():
                return Outcome("skipped")
            self.output.parent.mkdir(parents=True, exist_ok=True)
            return Outcome("done", self.run(progress))
        except UprezError as error:
            return Outcome("failed", error=str(error))
        except Exception as error:  # whatever a file does to a codec, the others must go on
            return Outcome("failed", error=f"{self.source}: {getattr(error, 'strerror', None) or repr(error)}")

    def run(self, progress: Progress = silent) -> Enhancement:
        """With no skipping, and errors raised. A picture is its own preview."""
        make = preview if self.preview and not is_picture(self.source) else enhance
        return make(self.source, self.output, self.model, self.threads, progress, self.settings)

    def absolute(self) -> "Task":
        """For a worker, whose current folder may be another."""
        return replace(self, source=self.source.absolute(), output=self.output.absolute())

    def _is_done(self) -> bool:
        if self.settings.force or not self.source.is_file():
            return False
        return was_made_by(self.output, recipe(self.source, self.model, self.settings))


def plan_batch(inputs: Sequence[Path], folder: Path, codec: str, previews: bool) -> dict[Path, Path]:
    """Each file among the inputs or inside them, with its output. Subfolders are kept."""
    if folder.is_file() or (not folder.exists() and (is_picture(folder) or folder.suffix.lower() in SUFFIXES)):
        raise InputError(f"several files go into a folder, and {folder} is the name of a file")
    names = {source: name for path in inputs for source, name in _sources(path, folder)}
    if not names:
        raise InputError(f"there is no video or picture in {', '.join(map(str, inputs))}")
    wanted = {source: name.with_suffix(_suffix(source, codec, previews)) for source, name in names.items()}
    uses = Counter(str(name).casefold() for name in wanted.values())
    for source, name in names.items():
        if uses[str(wanted[source]).casefold()] > 1 and wanted[source] != name:  # a.avi beside a.mkv
            wanted[source] = name.with_name(name.name + _suffix(source, codec, previews))
    outputs = {source: folder / name for source, name in wanted.items()}
    _refuse_clashes(outputs)
    return outputs


def _sources(path: Path, output_folder: Path) -> Iterator[tuple[Path, Path]]:
    """Each file, with its name in the output folder."""
    if not path.is_dir():
        yield path, Path(path.name)
        return
    if path.resolve() == output_folder.resolve():
        raise InputError(f"{output_folder} is also an input; choose another output folder")
    others = []
    for parent, folders, names in os.walk(path, onerror=lambda error: logger.warning("%s", error)):
        here = Path(parent)
        folders[:] = sorted(f for f in folders if f[0] != "." and (here / f).resolve() != output_folder.resolve())
        for file in sorted(here / name for name in names if name[0] != "."):
            if is_picture(file) or file.suffix.lower() in VIDEO_SUFFIXES:
                yield file, file.relative_to(path)
            else:
                others.append(file.name)
    if others:
        listed = ", ".join(others[:NAMES_IN_A_WARNING]) + (", ..." if len(others) > NAMES_IN_A_WARNING else "")
        logger.warning("%s: files that are not named as videos or pictures are left out: %s", path, listed)


def _suffix(name: Path, codec: str, previews: bool) -> str:
    if is_picture(name):
        return name.suffix if name.suffix.lower() in OUTPUT_SUFFIXES else ".png"
    keeps = name.suffix.lower() in FORMATS and (name.suffix.lower(), codec) != (".mov", "av1")
    return (".preview" if previews else "") + (name.suffix if keeps else ROOMIEST_SUFFIX)


def _refuse_clashes(outputs: dict[Path, Path]) -> None:
    sources = {source.resolve() for source in outputs}
    taken: dict[Path, Path] = {}
    for source, output in outputs.items():
        if output.resolve() in sources:
            raise InputError(f"{output} is also an input; choose another output folder")
        if (other := taken.setdefault(output, source)) != source:
            raise InputError(f"{other} and {source} would both become {output}; give the folder that holds them both")
