import os
import shutil
import sys

import pytest
from filelock import FileLock
from hypothesis import HealthCheck, settings

from footage import uprez_json, write_clip, write_speaker
from uprez import PackageSettings, Server, package
from uprez_content.system import store

settings.register_profile(
    "seeded", derandomize=True, deadline=None, max_examples=60, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")

os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # or every command that a test starts would compile uprez again

os.environ["PATH"] += f"{os.pathsep}{sys.prefix}/conda/bin"  # where `make test` puts MediaMTX and Caddy

# `make test` runs four lanes at once. The less a lane's tests depend on the clock, the more it gives way.
NICENESS = {"real_time": 0, "waiting": 5, "video": 19, "computing": 19}
VIDEO_FOLDERS = {"cli", "decode", "enhance", "media", "library", "packaging", "uprez"}
# `make quick` leaves out these folders and files, and whatever plays against the clock.
SLOW = {"export", "face", "roi", "test_any_video", "test_browser", "test_enhance_tracks", "test_hiding", "test_jobs"}
SLOW |= {"test_kernel", "test_lessons", "test_measured_ladder", "test_shots", "test_training"}


def lane(item):
    marked = (name for name in ("real_time", "waiting") if item.get_closest_marker(name))
    return next(marked, "video" if item.path.parent.name in VIDEO_FOLDERS else "computing")


def pytest_itemcollected(item):
    item.add_marker(pytest.mark.xdist_group(lane(item)))
    if lane(item) in ("real_time", "waiting"):
        item.add_marker(pytest.mark.flaky(reruns=1))  # a shared machine can pause at any moment
    elif not SLOW & {item.path.parent.name, item.path.stem}:
        item.add_marker(pytest.mark.quick)


@pytest.hookimpl(tryfirst=True)
def pytest_runtest_setup(item):
    if "PYTEST_XDIST_WORKER" in os.environ:
        os.nice(max(0, NICENESS[lane(item)] - os.nice(0)))


@pytest.fixture(scope="session", autouse=True)
def private_cache(tmp_path_factory):
    """Tests share the user's downloads, but nothing else in their cache."""
    downloads, cache = store.cache_folder("store"), tmp_path_factory.mktemp("cache")
    (cache / "store").symlink_to(downloads)
    os.environ["UPREZ_CACHE"] = str(cache)


@pytest.fixture(scope="session")
def ffmpeg():
    if not shutil.which("ffmpeg"):
        pytest.skip("needs the ffmpeg program as an independent check")


@pytest.fixture(scope="session")
def made_once(tmp_path_factory):
    """Gives a path that `make` has written, in this lane or in another. Tests must not change it."""
    base = tmp_path_factory.getbasetemp()
    root = (base.parent if "PYTEST_XDIST_WORKER" in os.environ else base) / "made-once"

    def get(name, make):
        path = root / name
        path.parent.mkdir(parents=True, exist_ok=True)
        with FileLock(root / f"{path.name}.lock"):
            if not path.exists():
                make(path)
        return path

    return get


@pytest.fixture(scope="session")
def clip(made_once):
    """Three seconds at 24 frames a second, with audio."""
    return made_once("clip/clip.mp4", lambda path: write_clip(path, frames=72, size=(768, 432), audio_s=3))


@pytest.fixture(scope="session")
def title(clip, made_once):
    settings = PackageSettings([48, 72, 144], segment_s=1)
    return made_once("library/clip", lambda path: package(clip, path.parent, path.name, settings))


@pytest.fixture(scope="session")
def long_clip(made_once):
    return made_once("long/long.mp4", lambda path: write_clip(path, frames=600, size=(256, 144), fps=10))


@pytest.fixture(scope="session")
def long_title(long_clip, made_once):
    """A minute, for the simulator."""
    settings = PackageSettings([36, 72, 144], segment_s=2)
    return made_once("long-library/long", lambda path: package(long_clip, path.parent, path.name, settings))


@pytest.fixture(scope="session")
def server(title):
    with Server(title.parent) as running:
        yield running


@pytest.fixture(scope="session")
def url(server):
    return server.title_url("clip")


@pytest.fixture(scope="session")
def speaker(made_once):
    return made_once("speaker/speaker.mp4", lambda path: write_speaker(path, size=(232, 128)))


@pytest.fixture(scope="session")
def face_model(speaker, made_once):
    def train(path):
        result = uprez_json("face", "train", speaker, "-o", path, "--minutes", 1, "--steps", 200, "--threads", 1)
        assert result["landmarks_from_step"] is not None

    return made_once("speaker/speaker.uprez", train)
