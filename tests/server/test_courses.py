"""A course's link, old addresses, the pages that say why not, long catalogues, and the public copy."""

import asyncio
import json
import re
import shutil
import socket
import time
from pathlib import Path
from urllib.error import HTTPError
from urllib.parse import quote, urljoin, urlsplit
from urllib.request import urlopen

import pytest

from footage import contents
from uprez import Library, Server, UprezError, write_site
from uprez_server import idle
from uprez_server.password import Password, TooManyGuesses, hashed

RELEASED = Path(__file__).parents[1] / "released/0.3"


@pytest.fixture
def library(title, tmp_path):
    for name in ("Course/One", "Course/Café", "Course 2/Other", "open"):
        shutil.copytree(title, tmp_path / "library" / name)
    (library := Library(tmp_path / "library")).set_private("Course")
    library.set_private("Course 2")
    return library


@pytest.fixture
def get(library):
    def get(path):
        try:
            reply = urlopen(server.url + quote(path, "/%?="))
        except HTTPError as error:
            reply = error
        reply.text = reply.read().decode(errors="replace")
        return reply

    with Server(library.root) as server:
        yield get


def test_course_link_opens_its_lessons_later_ones_too_and_nothing_else(library, get, title):
    link = library.share("Course")[1]
    library.describe("Course", "Maths <b>", "For year 5")
    library.describe("Course/One", "Sums", "Bring a pencil")
    shutil.copytree(title, library.root / "Course/Later")
    (library.root / ".private/Course/sly").symlink_to(library.root / ".private/Course 2/Other")
    page = get(link).text
    assert re.findall("<h3.*?>(.*?)<", page) == ["Café", "Later", "Sums"] and "Maths &lt;b&gt;" in page
    for uri in re.findall('(?:src|href)="(.*?)"', page):
        reply = get(path := urljoin(link, uri))
        assert reply.status == 200 and ("private" in reply.headers["Cache-Control"]) == path.startswith(link)
    assert "Bring a pencil" in get(f"{link}One/").text
    outside = ["sly/master.m3u8", "sly/", "%2e%2e/Course 2/Other/master.m3u8", "open/", "One/.record.json"]
    assert {get(path).status for path in (*(link + each for each in outside), "/Course/One/")} == {404}


def test_links_and_old_addresses_follow_renames_but_tell_of_nothing_private(library, get, title):
    course, lesson = library.share("Course")[1], library.share("Course/One")[1]
    assert get(lesson).status == 200
    library.rename("Course/One", "Course/First"), library.rename("Course", "Maths")
    library.rename("open", "middle"), library.rename("middle", "New/name")
    shutil.copytree(title, library.root / ".private/Course/One")
    library.describe("Maths/First", "The first")
    assert "The first" in get(lesson).text and get(f"{course}One/").url.endswith("/First/")
    assert get(f"{course}Cafe\u0301/master.m3u8").status == 200
    assert get("/open?t=2").url.endswith("/New/name/?t=2") and get("/open/master.m3u8").status == 200
    library.set_private("New/name")
    assert (get("/open/").status, get("/open/").text) == (404, get("/never/").text)


def test_refusals_are_pages_that_say_why_and_give_nothing_away(library, get):
    (link, revoked), expired = library.share("Course"), library.share("Course", 0)[1]
    removed = library.share("Course/One")[1]
    library.revoke(link), library.remove("Course/One"), library.remove("open")
    words = {revoked: "revoked", expired: "expired", removed: "removed", "/open/": "removed", "/x/": "not found"}
    for path, word in (words | {"/Course/One/": "not found", "/_uprez/s/0/": "does not work"}).items():
        assert word in re.search("<h1>(.*)<", (reply := get(path)).text)[1] and "<style>" in reply.text
    assert len(get("/open/master.m3u8").text) < 100
    library.restore("Course/One")
    assert get(removed).status == 200


def test_link_of_0_3_follows_a_rename_and_opens_no_later_namesake(tmp_path, title):
    library = Library(shutil.copytree(RELEASED / "library", tmp_path / "library"))
    library.rename("secret", "Trips/hidden")
    shutil.copytree(title, library.root / ".private/secret")
    with Server(library.root) as server:
        assert b"36p/" in urlopen(f"{server.url}{(RELEASED / 'link.txt').read_text().strip()}master.m3u8").read()


def test_long_catalogue_has_pages_and_an_index_and_a_damaged_title_stays_in_it(library, get, caplog):
    for name in (*map(str, range(60)), "Inner/broken"):
        shutil.copytree(library.root / "open", library.root / name, ignore=shutil.ignore_patterns("*p"))
    (library.root / "Inner/broken/title.json").write_text("{")
    labels = [label for path in ("/", "/index-2.html") for label in re.findall("<h3.*?>(.*?)<", get(path).text)]
    assert labels == ["Inner", *map(str, range(60)), "open"]
    assert len(json.loads(get("/index.json").text)) == 62 and "broken" in get("/Inner/").text
    assert "Inner/broken is damaged" in caplog.text


def test_public_copy_holds_nothing_private_and_follows_the_library(library, tmp_path):
    (library.root / "open/notes.json").write_text("mine")
    (site := tmp_path / "site").mkdir()
    (site / "CNAME").write_text("mine")
    write_site(library.root, site)
    files = {path: data for path, data in contents(site).items() if path.parent.name != "words"}
    assert not any(re.search(rb"\bCourse", bytes(path) + data) for path, data in files.items())
    assert not any(site.rglob("notes.json"))
    times = {path: path.stat().st_ctime_ns for path in (site / "open").rglob("*.*")}
    library.set_private("Course/One", False), library.rename("Course/One", "One")
    assert times == {path: path.stat().st_ctime_ns for path in times}
    assert contents(site / "One/48p") == contents(library.root / "One/48p")
    assert 'url=../../One/"' in (site / "Course/One/index.html").read_text()
    library.set_private("One")
    ours = {".nojekyll", "_uprez", "index.html", "index.json", "uprez-saved.html", "uprez-worker.js"}
    assert {path.name for path in site.iterdir()} == {*ours, "CNAME", "open"}
    own = [data for path, data in contents(site).items() if path.suffix != ".js" and path.parent.name != "words"]
    assert not any(b"Course" in data or b'"One' in data for data in own)
    with pytest.raises(UprezError, match="outside the library"):
        write_site(library.root, library.root / "copy")


def test_client_that_stops_reading_is_dropped(tmp_path, monkeypatch):
    monkeypatch.setattr(idle, "TIMEOUT_S", 0.3)
    (tmp_path / "a.m3u8").write_text("#EXTM3U\na.ts\n")
    with (tmp_path / "a.ts").open("wb") as file:
        file.truncate(64 << 20)
    with Server(tmp_path) as server, socket.create_connection(("127.0.0.1", urlsplit(server.url).port), 20) as client:
        client.sendall(b"GET /a.ts HTTP/1.1\r\nHost: a\r\n\r\n")
        assert b"200 OK" in client.recv(100)
        while b"uprez_requests_in_progress 1" in urlopen(f"{server.url}/metrics").read():
            time.sleep(0.1)
        assert len(client.makefile("rb").read()) < 32 << 20


@pytest.mark.parametrize("stored", [str, hashed])
def test_right_password_gets_in_beside_wrong_ones_however_it_is_spelled(stored):
    password = Password(stored("cafe\u0301 "))
    for guess in range(5):
        assert not asyncio.run(password.admits(b"%d" % guess, "school", 0))
    with pytest.raises(TooManyGuesses):
        asyncio.run(password.admits(b"sixth", "school", 0))
    for guess in ("café".encode(), "cafe\u0301".encode(), "café ".encode("latin-1")):
        assert asyncio.run(password.admits(guess, "school", 0))


def test_hash_that_0_3_made_of_a_password_as_it_was_typed_takes_the_plain_one():
    password = Password((RELEASED / "password-as-typed.txt").read_text())
    assert asyncio.run(password.admits("café".encode(), "", 0))
