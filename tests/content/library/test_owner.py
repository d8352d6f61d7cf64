"""What an owner does to a library, and to the folder that it is made from."""

import json
import os
import shutil
import threading
import time
from dataclasses import replace
from pathlib import Path

import pytest

from footage import assert_refused, contents, uprez, uprez_json, write_clip
from uprez import Library, LiveSettings, PackageSettings, UprezError, live, package
from uprez_content.packaging.folder import FolderJob
from uprez_content.system.workers import Workers

SMALL = PackageSettings([36], hints=False)
FORCE = replace(SMALL, force=True)
RELEASED = Path(__file__).parents[2] / "released/0.3"


class Home:
    def __init__(self, root):
        self.videos, self.library = root / "in", Library(root / "library")

    def record(self, name, seed=0):
        path = self.videos / name
        path.parent.mkdir(parents=True, exist_ok=True)
        return write_clip(self.videos.with_name("new.mp4"), 2 + 12 * seed, (64, 36), seed=seed).rename(path)

    def move(self, old, new):
        (self.videos / new).parent.mkdir(parents=True, exist_ok=True)
        (self.videos / old).rename(self.videos / new)

    def run(self, settings=SMALL):
        """How many videos were encoded."""
        statuses = [
            each.error or each.status for each in FolderJob(self.videos, self.library, settings, Workers()).run()
        ]
        assert set(statuses) <= {"done", "skipped"}
        return statuses.count("done")

    def package(self, video, name=None, settings=SMALL, **more):
        return package(self.videos / video, self.library.root, name, settings, **more)

    @property
    def titles(self):
        return {title.name: "private" if title.private else "public" for title in self.library.titles()}


@pytest.fixture
def home(tmp_path):
    return Home(tmp_path)


@pytest.fixture
def course(home):
    """`Course/lesson` is private."""
    home.record("Course/lesson.mp4")
    home.run()
    home.library.set_private("Course/lesson")
    return home


def once(action):
    """As a progress function."""
    waiting = [action]
    return lambda *_: waiting and waiting.pop()()


def test_title_follows_its_video_with_its_links_unless_the_owner_has_named_it(course):
    course.library.share("Course/lesson"), course.library.share("Course")
    course.move("Course", "Maths")
    assert (course.run(), [link.title for link in course.library.links()]) == (0, ["Maths/lesson", "Maths"])
    course.library.rename("Maths/lesson", "Week 1")
    course.move("Maths/lesson.mp4", "other.mp4")
    assert (course.run(), course.titles) == (0, {"Week 1": "private"})


def test_lessons_that_are_numbered_anew_are_not_encoded_again(home):
    home.record("1.mp4", 1), home.record("2.mp4", 2)
    home.run()
    home.move("2.mp4", "3.mp4"), home.move("1.mp4", "2.mp4"), home.record("1.mp4")
    assert (home.run(), [title.manifest.frames for title in home.library.titles()]) == (1, [2, 14, 26])


def test_copies_and_other_versions_of_a_private_video_are_private_but_namesakes_are_not(course, caplog):
    shutil.copy(course.videos / "Course/lesson.mp4", course.videos / "copy.mp4")
    (
        course.record("Course/lesson.mkv", 1),
        course.record("Course/lesson/part.mp4", 2),
        course.record("Art/lesson.mp4", 3),
    )
    course.run()
    assert course.titles == {
        **dict.fromkeys(["copy", "Course/lesson", "Course/lesson.mkv"], "private"),
        **dict.fromkeys(["Art/lesson", "Course/lesson (folder)/part"], "public"),
    }
    assert "copy is private, since" in caplog.text and course.run() == 0


def test_force_with_no_name_never_puts_a_public_twin_at_the_top(course):
    course.package("Course/lesson.mp4", settings=FORCE)
    package(course.record("lesson.mp4", 1), course.library.root / "Course", None, FORCE)
    assert course.titles == {"Course/lesson": "private"}
    course.package(course.record("edit/lesson.mp4", 2), settings=FORCE)
    assert course.titles == {"Course/lesson": "private", "lesson": "private"}


def test_title_that_becomes_private_while_it_is_replaced_is_only_private(home):
    home.package(home.record("a.mp4"), "C/a")
    home.package("a.mp4", "C/a", FORCE, progress=once(lambda: Library(home.library.root).set_private("C/a")))
    assert os.listdir(home.library.root) == [".private"]  # noqa: PTH208


def test_overlapping_commands_take_turns_and_the_title_cannot_be_moved_meanwhile(home):
    second = threading.Thread(target=home.package, args=(home.record("b.mp4", 1), "a", FORCE))

    def meanwhile():
        second.start()
        with pytest.raises(UprezError, match="is packaging a"):
            Library(home.library.root).rename("old", "a")

    home.package(home.record("old.mp4", 2))
    home.package(home.record("a.mp4"), settings=replace(SMALL, private=True), progress=once(meanwhile))
    second.join()
    assert (home.titles["a"], len(home.library.titles()), home.library.find("a").manifest.frames) == ("private", 2, 14)


def test_twin_that_0_3_left_is_hidden_and_an_empty_gitignore_is_mended(course):
    root = course.library.root
    shutil.copytree(root / ".private/Course", root / "Course")
    (root / ".private/.gitignore").write_text("")
    course.library.set_private("Course/lesson")
    assert course.titles == {"Course/lesson": "private", "Course/lesson (2)": "private"}
    assert (root / ".private/.gitignore").read_text() == "*\n"


def test_second_card_gets_another_name_even_at_the_same_path_but_an_edit_replaces(home, caplog):
    home.record("MVI_0001.MP4"), home.record("talk.mp4", 1)
    home.run()
    home.record("MVI_0001.MP4", 2), home.record("talk.mp4", 3)
    assert (home.run(), home.run()) == (2, 0)
    frames = {title.name: title.manifest.frames for title in home.library.titles()}
    assert frames == {"MVI_0001": 2, "MVI_0001 (2)": 26, "talk": 38}
    assert "the video of MVI_0001 is not in" in caplog.text


def test_video_that_is_replaced_while_it_is_packaged_is_not_published(home):
    with pytest.raises(UprezError, match="changed while"):
        home.package(home.record("a.mp4", 1), progress=once(lambda: home.record("a.mp4", 2)))
    assert home.titles == {}


@pytest.mark.waiting
def test_show_on_air_is_left_alone(home):
    video, stop = home.record("show.mp4", 2), threading.Event()
    arguments = video, home.library.root, "show", LiveSettings([36], latency="low", hints=False)
    (show := threading.Thread(target=live, args=arguments, kwargs={"loop": True, "stop": stop})).start()
    try:
        while show.is_alive() and not ((title := home.library.find("show")) and title.manifest):
            time.sleep(0.05)
        library = home.library
        for change in (library.remove, library.set_private, lambda name: home.package(video, name, FORCE)):
            with pytest.raises(UprezError, match="on air"):
                change("show")
        home.run(replace(SMALL, private=True))
        assert library.find("show", private=False).manifest.live.state == "on"
    finally:
        stop.set()
        show.join()


def test_no_title_swallows_the_library_or_another_title(home):
    home.package(home.record("face.mp4")), home.package("face.mp4", "Wedding"), home.package("face.mp4", "C/a")
    assert list(home.titles) == ["C/a", "face.mp4", "Wedding"]
    for name, cause in (("Wedding/Speeches", "is a title"), ("C", "is a collection"), ("C/roi", "variants")):
        with pytest.raises(UprezError, match=cause):
            home.package("face.mp4", name, FORCE)


def test_title_that_0_3_wrote_inside_another_is_listed_and_does_not_share_its_fate(home):
    home.package(home.record("a.mp4"), "Speeches")
    shutil.copytree(RELEASED / "library/Trips/title", home.library.root / "Wedding")
    (home.library.root / "Speeches").rename(home.library.root / "Wedding/Speeches")
    assert list(home.titles) == ["Wedding", "Wedding/Speeches"]
    home.library.remove("Wedding")
    assert list(home.titles) == ["Wedding (folder)/Speeches"]


@pytest.mark.parametrize("damaged", ["title.json", "master.m3u8"])
def test_damaged_title_is_listed_and_packaged_again(course, damaged):
    (course.library.folder("Course/lesson") / damaged).write_text("{")
    assert [title.is_damaged for title in course.library.titles()] == [True]
    assert (course.run(), [title.is_damaged for title in course.library.titles()]) == (1, [False])


def test_odd_names_are_mended_and_bins_and_broken_links_are_passed(home):
    for name in ("я" * 110 + "1.mp4", "я" * 110 + "2.mp4", "Canci\udcf3n.mp4", "Cafe\u0301/a\\b.mp4", "Recycled/c.mp4"):
        home.record(name)
    for folder in ("#recycle", "$RECYCLE.BIN/S-1", "@eaDir/x.mp4", "RECYCLER", "Network Trash Folder"):
        home.record(f"{folder}/deleted.mp4")
    (home.videos / "0 lost.mp4").symlink_to("nowhere")
    statuses = [each.status for each in FolderJob(home.videos, home.library, SMALL, Workers()).run()]
    assert statuses == ["failed", *["done"] * 5]
    assert list(home.titles)[:3] == ["Café/a b", "Canción", "Recycled/c"]
    assert home.library.remove("Cafe\u0301/a\u00a0b ") == ["Café/a b"]


def test_removal_lasts_and_can_be_undone_for_a_week_and_keeps_the_users_files(course, monkeypatch):
    library, now_s = course.library, time.time()
    before = contents(library.folder("Course/lesson") / "36p")
    library.remove("Course")
    course.move("Course/lesson.mp4", "moved.mp4")
    assert (course.run(FORCE), course.titles) == (0, {})
    assert (library.restore("Course"), course.titles) == (["Course/lesson"], {"Course/lesson": "private"})
    assert contents(library.folder("Course/lesson") / "36p") == before
    (library.folder("Course/lesson") / "notes.txt").write_text("mine")
    library.remove("Course/lesson")
    monkeypatch.setattr(time, "time", lambda: now_s + 7.1 * 86_400)
    with pytest.raises(UprezError, match="in the last week"):
        library.restore("Course/lesson")
    assert list(contents(library.root / ".private/.removed").values()) == [b"mine"]
    assert course.run() == 0


def test_text_beside_a_video_describes_it_with_no_encoding(course):
    (text := course.videos / "Course/lesson.txt").write_bytes("Één\r\ntwee\r\n".encode("utf-16"))
    assert (course.run(), course.library.titles()[0].description) == (0, "Één\ntwee")
    course.library.describe("Course/lesson", "First", "mine")
    assert (course.run(FORCE), [(t.title, t.description) for t in course.library.titles()]) == (1, [("First", "mine")])
    text.write_text("new")
    assert (course.run(), course.library.titles()[0].description) == (0, "new")


def test_new_videos_join_a_collection_that_was_renamed_or_made_private(course):
    course.library.rename("Course", "Maths")
    course.library.set_private("Maths")
    course.record("Course/two.mp4", 1)
    assert (course.run(), course.titles) == (1, {"Maths/lesson": "private", "Maths/two": "private"})


def test_private_titles_of_0_3_stay_private_though_their_videos_have_moved(home):
    shutil.copytree(RELEASED / "library", home.library.root)
    home.videos.mkdir()
    shutil.copy(RELEASED / "source.mp4", home.videos / "renamed.mp4")
    home.run()
    assert home.titles["renamed"] == "private"


def test_folder_that_0_3_packaged_is_not_encoded_again_and_its_titles_then_follow(home):
    shutil.copytree(RELEASED / "library", home.library.root)
    (folder := home.videos / "Trips").mkdir(parents=True)
    shutil.copy(RELEASED / "source.mp4", folder / "title.mp4")
    (folder / "title.fr.srt").write_text("x" * 40)
    for name, _, changed_ns in json.loads((RELEASED / "library/Trips/title/.source.json").read_text())["files"]:
        os.utime(folder / name, ns=(changed_ns, changed_ns))
    assert home.run() == 0
    shutil.copy(folder / "title.mp4", home.videos / "Rome.mp4")
    shutil.rmtree(folder)
    assert (home.run(), list(home.titles)) == (0, ["Rome", "secret", "show"])


def test_restored_lesson_joins_its_renamed_collection(course):
    course.package(course.record("two.mp4", 1), "Course/two")
    course.library.remove("Course/lesson"), course.library.rename("Course", "Maths")
    assert course.library.restore("Course/lesson") == ["Maths/lesson"]


def test_commands(course):
    root = course.library.root
    assert_refused(uprez("titles", "rename", root, "Course/lesson", "Course"), "named Course already")
    assert uprez("titles", "remove", root, "Course", input="").returncode == 1
    assert uprez("titles", "remove", root, "Course", input="y\n").returncode == 0
    assert course.titles == {} and uprez("titles", "restore", root, "Course/lesson").returncode == 0
    assert uprez("titles", "set", root, "Course/lesson", "--title", "One").returncode == 0
    [title] = uprez_json("titles", "list", root)["titles"]
    assert (title["name"], title["private"], title["title"]) == ("Course/lesson", True, "One")
    link, path = course.library.share("Course")
    assert uprez_json("share", root, "--revoke", f"https://example.org{path}lesson/") == {"revoked": [link.id]}
