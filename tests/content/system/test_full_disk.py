"""A limit on the size of files stands in for a full disk: a write fails in the same way, and names no file."""

import contextlib
import tempfile

import pytest

from footage import scene, write_clip
from uprez import PackageSettings, enhance, package
from uprez_content.media.frame import Frame
from uprez_content.media.video.spool import FrameSpool
from uprez_content.system.atomic import write_bytes

resource = pytest.importorskip("resource")


@contextlib.contextmanager
def fails_naming(path):
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    with pytest.raises(OSError) as failure:
        resource.setrlimit(resource.RLIMIT_FSIZE, (2000, limits[1]))
        try:
            yield
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert failure.value.filename == str(path)


@pytest.mark.parametrize("name", ["out.mp4", "out.mkv", "out.y4m"])
def test_enhance_names_its_output_and_leaves_nothing(tmp_path, name):
    clip = write_clip(tmp_path / "clip.mp4", 6, (96, 54))
    with fails_naming(tmp_path / name):
        enhance(clip, tmp_path / name, "nano-x2")
    assert list(tmp_path.iterdir()) == [clip]


def test_package_names_its_title(tmp_path):
    clip = write_clip(tmp_path / "clip.mp4", 6, (96, 54))
    with fails_naming(tmp_path / "library" / "clip"):
        package(clip, tmp_path / "library", settings=PackageSettings([54], crf=1, hints=False))


def test_any_atomic_file_is_named(tmp_path):
    with fails_naming(tmp_path / "table.csv"):
        write_bytes(tmp_path / "table.csv", bytes(3000))


def test_temporary_frames_name_the_temporary_folder():
    with fails_naming(tempfile.gettempdir()), contextlib.closing(FrameSpool()) as spool:
        spool.append(Frame.from_rgb(scene(0, (64, 36))))
