import shutil
from pathlib import Path

import cv2
import pytest

from footage import contents as all_contents
from footage import scene
from uprez_content.library.draft import draft, new_variant, title_folder
from uprez_content.library.library import Library
from uprez_content.media.picture import encode_picture, write_picture
from uprez_content.system.errors import InputError

RELEASED = Path(__file__).parents[2] / "released/title"


@pytest.fixture
def old(tmp_path):
    return Path(shutil.copytree(RELEASED, tmp_path / "t"))


def contents(folder):
    return {
        path: data for path, data in all_contents(folder).items() if path.name not in (".files.json", ".record.json")
    }


def fill(folder, files):
    for name, data in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(data)
    return {Path(name): data for name, data in files.items()}


def replace(folder, files):
    with draft(Library(folder.parent), folder.name) as new, new.publishing(force=True) as partial:
        return fill(partial, files)


def test_only_what_the_old_title_names_is_deleted(old):
    names = [
        "36p/original.mp4",
        "36p/00009-12345678.m4s",
        "1080p/index.m3u8",
        "hints-20260101.json",
        "a-20260101.uprez",
    ]
    mine = fill(old, dict.fromkeys([*names, "roi/master.m3u8", ".notes"], b"mine"))
    (old / "empty").mkdir(0o700)
    new = replace(old, {"title.json": b"new", "72p/index.m3u8": b"new"})
    assert contents(old) == mine | new
    assert (old / "empty").stat().st_mode & 0o777 == 0o700


def test_renditions_go_with_their_folders_but_nothing_outside_the_title_does(old, tmp_path):
    media = '#EXT-X-MEDIA:TYPE=SUBTITLES,NAME="a,URI=",URI="subtitles/fr%20ca.m3u8"\n../outside\nroi/kept\n'
    master = (old / "master.m3u8").read_bytes() + media.encode()
    fill(old, {"master.m3u8": master, "subtitles/fr ca.m3u8": b"#EXTINF:1,\r\n0.vtt\r\n", "subtitles/0.vtt": b"old"})
    fill(tmp_path, {"outside": b"mine", "t/roi/kept": b"mine"})
    replace(old, {})
    assert sorted(str(path.relative_to(tmp_path)) for path in tmp_path.rglob("*")) == [
        "outside",
        "t",
        "t/.files.json",
        "t/roi",
        "t/roi/kept",
    ]


def test_user_s_file_whose_name_the_new_title_needs_is_numbered(old, caplog):
    fill(old, {"72p/index.m3u8": b"a", "72p/index.1.m3u8": b"b", "144p": b"c", "poster.jpg/d": b"d"})
    new = replace(old, dict.fromkeys(["72p/index.m3u8", "144p/index.m3u8", "poster.jpg"], b"new"))
    kept = {"72p/index.2.m3u8": b"a", "72p/index.1.m3u8": b"b", "144p.1": b"c", "poster.1.jpg/d": b"d"}
    assert contents(old) == new | {Path(name): data for name, data in kept.items()}
    assert len(caplog.records) == 3


@pytest.mark.parametrize("maker", ["uprez", "release 0.1", "the user"])
def test_poster_is_replaced_unless_it_is_the_user_s(old, maker):
    rgb = scene(0, (640, 360))
    write_picture(old / "poster.jpg", rgb)
    if maker != "uprez":
        fill(old, {"poster.jpg": encode_picture(rgb, ".jpg") if "0.1" in maker else cv2.imencode(".jpg", rgb)[1]})
    replace(old, {"poster.jpg": b"new"})
    assert (old / "poster.1.jpg").exists() == (maker == "the user")


@pytest.mark.parametrize("damaged", ["title.json", "master.m3u8"])
def test_damaged_title_can_be_replaced(old, damaged):
    (old / damaged).write_bytes(b"\xff{")
    replace(old, {})
    assert not (old / "36p").exists()


def test_someone_else_s_stream_is_refused_even_by_force(tmp_path):
    theirs = fill(tmp_path, {"title.json": b'{"name": "x"}', "master.m3u8": b"#EXTM3U\na.ts\n", "a.ts": b"video"})
    with pytest.raises(InputError, match="not an uprez title"):
        replace(tmp_path, {})
    assert contents(tmp_path) == theirs


def test_variant_is_replaced_beside_other_files(tmp_path):
    shutil.copytree(RELEASED, tmp_path / "t/face")
    mine = fill(tmp_path / "t", {"index.html": b"page", "face/36p/take2.mp4": b"mine"})
    with new_variant(tmp_path, RELEASED / "title.json", "t", "face", force=True):
        pass
    assert contents(tmp_path / "t") == mine


def test_title_behind_a_link_is_replaced_where_it_lies(old, tmp_path):
    (tmp_path / "link").symlink_to(old)
    new = replace(tmp_path / "link", {"title.json": b"new"})
    assert ((tmp_path / "link").is_symlink(), contents(old), len(list(tmp_path.iterdir()))) == (True, new, 2)


@pytest.mark.parametrize("name", ["_uprez", "index.html"])
def test_names_of_the_library_s_pages_are_refused(tmp_path, name):
    with pytest.raises(InputError, match="cannot name a title"):
        title_folder(tmp_path, name)
