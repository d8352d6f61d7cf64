import asyncio
import json
import shutil
from concurrent.futures import ThreadPoolExecutor
from dataclasses import asdict

import pytest
from hypothesis import given
from hypothesis import strategies as st
from yarl import URL

from footage import contents, uprez
from owned import AUTHORIZATION, OWNER, PASSWORD, Link, ask, owned_server
from shows import until
from uprez import PackageSettings, Server, UprezError, package, push
from uprez_content.library import changes
from uprez_server.owner import storage
from uprez_server.owner.contents import content_of, files_in
from uprez_server.owner.push import uplink, window
from uprez_server.owner.push.about import About, Place
from uprez_server.owner.push.protocol import key_of, offer_to_bytes, stream_key
from uprez_server.password import hashed

pytestmark = pytest.mark.waiting


def files(library, name="Course/One", variant=""):
    return {name: content_of(file) for name, file in files_in(library.folder(name) / variant).items()}


@pytest.fixture
def seen(there, monkeypatch):
    """The rungs that the title has after each change. `files_in` raises if anything names a missing file."""
    states = []

    def look(root):
        if root.name == "there" and (title := there.find("Course/One")):
            masters = (title.folder / "master.m3u8").read_text().count("STREAM-INF")
            assert files(there) and masters == len(title.manifest.rungs)
            if states[-1:] != [state := [rung.name for rung in title.manifest.rungs]]:
                states.append(state)

    monkeypatch.setattr(changes, "observers", [look])
    return states


def test_title_grows_from_its_lowest_rung_and_is_replaced_in_one_step(here, there, owned, seen, clip):
    shutil.copytree(here.folder("Course/One"), here.root / "copy")
    (here.root / "copy").rename(here.folder("Course/One") / "roi")
    [first] = push(here.root, owned.url, PASSWORD).titles
    assert seen == [["48p"], ["48p", "72p"], ["48p", "72p", "144p"]]
    assert (first.state, files(there), files(there, variant="roi")) == ("sent", files(here), files(here, variant="roi"))
    assert ask(owned, "/Course/One/", headers={}).status == 200
    again = push(here.root, owned.url + OWNER, PASSWORD, ["Course"])
    assert (again.sent_bytes, again.titles[0].state) == (0, "same")

    package(clip, here.root, "Course/One", PackageSettings([36, 48], segment_s=1, hints=False, force=True))
    [second] = push(here.root, owned.url, PASSWORD).titles
    assert (seen[3:], second.state, files(there)) == ([["36p", "48p"]], "replaced", files(here))
    assert second.sent_bytes < sum(size for name, (size, _) in files(here).items() if not name.endswith(".jpg"))
    assert not list(there.root.glob(f"{storage.FOLDER}/pushes/*"))


def test_push_goes_on_within_a_file_after_an_outage_and_a_new_server(here, there, impatient, monkeypatch):
    monkeypatch.setattr(window, "MAX_CHUNK_BYTES", 500)
    monkeypatch.setattr(window, "MAX_WINDOW_BYTES", 1000)
    sizes_bytes = {content: content.size_bytes for content in files(here).values()}.values()
    with ThreadPoolExecutor() as pool, Link(owned_server(there.root)) as link:
        link.cut_at = sum(sizes_bytes) // 2
        pushing = pool.submit(push, here.root, link.url, PASSWORD)
        until(lambda: link.is_down)
        link.server.close()
        assert any(path.stat().st_size not in sizes_bytes for path in there.root.glob(f"{storage.FOLDER}/pushes/*/*"))
        with owned_server(there.root) as link.server:
            link.is_down = False
            pushed = pushing.result()
    assert (files(there), pushed.outages >= 1) == (files(here), True)
    assert pushed.sent_bytes <= sum(sizes_bytes)


def test_privacy_texts_and_names_follow_the_sender_and_the_servers_own_changes_last(here, there, owned, caplog):
    def pushed(*names):
        [result] = push(here.root, owned.url, PASSWORD, names).titles
        return result

    here.set_private("Course")
    here.describe("Course", "Biology", "Cells")
    here.describe("Course/One", "First", "<b>é</b>")
    assert pushed().private and ask(owned, "/Course/One/master.m3u8", headers={}).status == 404
    [title], course = there.titles(), there.ledger().collections["Course"]
    assert (title.title, title.description, course.title, course.private) == ("First", "<b>é</b>", "Biology", True)
    link = there.share("Course")[1]

    here.set_private("Course", False)
    here.rename("Course", "Class")
    there.describe("Course/One", "Renamed on the server")
    assert asdict(pushed()) == {"name": "Class/One", "private": False, "state": "same", "sent_bytes": 0}
    assert (there.titles()[0].title, ask(owned, link + "One/", headers={}).status) == ("Renamed on the server", 200)

    there.set_private("Class/One")
    there.rename("Class/One", "Class/Hidden")
    assert asdict(pushed()) == {"name": "Class/Hidden", "private": True, "state": "same", "sent_bytes": 0}
    assert "stays private on the server" in caplog.text

    there.rename("Class/Hidden", "Class/One")
    there.remove("Class/One")
    assert (pushed().state, there.titles()) == ("removed", [])
    assert (pushed("Class/One").state, there.titles()[0].private) == ("sent", True)


def test_command_names_what_it_leaves_out_and_sends_the_rest(here, there, owned):
    shutil.copytree(here.folder("Course/One"), here.root / "Torn")
    next((here.root / "Torn").glob("48p/*.m4s")).unlink()
    done = uprez("push", here.root, "--to", owned.url, "--json", input=PASSWORD + "\n")
    assert done.returncode == 1 and "Torn is left out: the title lacks 48p/" in done.stderr
    assert [title["name"] for title in json.loads(done.stdout)["titles"]] == ["Course/One"]
    assert [title.name for title in there.titles()] == ["Course/One"]


def test_without_an_owner_there_are_no_routes_and_nothing_is_written(here, there):
    there.root.mkdir()
    with Server(there.root) as server:
        assert {ask(server, OWNER + "uploads", method).status for method in ("GET", "POST")} == {404, 405}
        with pytest.raises(UprezError, match="takes no pushes"):
            push(here.root, server.url, PASSWORD)
    assert list(there.root.iterdir()) == []


def test_only_the_owners_password_from_this_origin_gets_in(here, there, monkeypatch):
    with pytest.raises(UprezError, match="must not be the one that viewers have"):
        owned_server(there.root, password=hashed(PASSWORD))
    with owned_server(there.root, password="viewers") as server:
        with pytest.raises(UprezError, match="does not take that as the owner's password"):
            push(here.root, server.url, "viewers")
        assert ask(server, "/").status == 401
        for foreign in ({"Origin": "http://127.0.0.1:1"}, {"Origin": "null"}, {"Sec-Fetch-Site": "same-site"}):
            assert ask(server, OWNER + "library/", headers=AUTHORIZATION | foreign).status == 403
        assert ask(server, OWNER + "library/", headers=AUTHORIZATION | {"Origin": server.url}).status == 200
        for guess in "abcdefgh":
            with pytest.raises(UprezError) as refusal:
                push(here.root, server.url, guess)
        assert "too many wrong passwords" in str(refusal.value)
    monkeypatch.setattr(uplink, "FIRST_CONTACT_S", 0)
    with pytest.raises(UprezError, match="nothing listens there"):
        push(here.root, server.url, PASSWORD)


def send_by_hand(server, offered, sent=None, name="Made"):
    async def work(connection):
        offer = offer_to_bytes({name: content_of(data) for name, data in offered.items()})
        for promised, data in [(offer, offer), *zip(offered.values(), (sent or offered).values(), strict=True)]:
            await connection.call("put", data, stream=stream_key(name, ""), file=key_of(content_of(promised)[1]), at=0)
        about = asdict(About(Place(name), (), None))
        await connection.call("publish", rungs=9, about=about, variant="", leads=True, offer=content_of(offer))

    asyncio.run(uplink.Uplink(URL(server.url), PASSWORD).run(work))


def test_what_an_owner_sends_is_checked(here, there, owned, monkeypatch):
    good = {name: path.read_bytes() for name, path in files_in(here.folder("Course/One")).items()}
    for name in (
        "../x.m4s",
        "/x.m4s",
        "a/../../x.m4s",
        ".record.json",
        "index.html",
        "a/x.js",
        "x.svg",
        "a/master.m3u8",
    ):
        with pytest.raises(UprezError, match="cannot have a file named"):
            send_by_hand(owned, good | {name: b"x"})
    for name in ("../Out", ".private/x", "_uprez"):
        with pytest.raises(UprezError, match="cannot name a title"):
            send_by_hand(owned, good, name=name)
    with pytest.raises(UprezError, match=r"lacks \.\./Other/"):
        send_by_hand(owned, good | {"master.m3u8": good["master.m3u8"].replace(b"\n48p/", b"\n../Other/")})
    segment = next(name for name in good if name.endswith(".m4s"))
    with pytest.raises(UprezError, match=f"lacks {segment}"):
        send_by_hand(owned, good, good | {segment: good[segment][::-1]}, name="Damaged")
    with monkeypatch.context() as patch, pytest.raises(UprezError, match="disk is too full"):
        patch.setattr(storage, "SPARE_BYTES", 1 << 60)
        push(here.root, owned.url, PASSWORD)
    assert [path for path in contents(there.root) if path.parts[0] != ".private"] == []
    send_by_hand(owned, good | {"unnamed.json": b"{}"})
    assert files(there, "Made") == files(here) and not (there.root / "Made/unnamed.json").exists()


@given(st.floats(40e3, 20e6), st.floats(0.01, 1.5))
def test_window_fills_any_link_and_holds_little_more_than_a_round_trip(rate_bps, round_trip_s):
    own, now_s, booked_s, replies_s, carried_bytes = window.Window(), 0.0, 0.0, [round_trip_s], 0
    own.sent(10, 0)
    while now_s < 40:
        while own.has_room:
            own.sent(size_bytes := own.chunk_bytes, now_s)
            booked_s = max(booked_s, now_s) + 8 * size_bytes / rate_bps
            replies_s.append(booked_s + round_trip_s)
            carried_bytes += size_bytes * (20 < booked_s <= 40)
        own.answered(now_s := replies_s.pop(0))
        assert not own.is_silent(now_s)
    assert 8 * carried_bytes / 20 > 0.95 * rate_bps
    assert booked_s - now_s < 1.3 * round_trip_s + 1.3


def test_title_is_followed_through_renames_at_both_ends_and_stays_removed(here, there, owned):
    def pushed():
        assert push(here.root, owned.url, PASSWORD).sent_bytes == 0
        return [title.name for title in there.titles()]

    push(here.root, owned.url, PASSWORD)
    there.rename("Course", "Class")
    here.rename("Course/One", "Course/Two")
    assert pushed() == ["Class/Two"]
    there.rename("Class/Two", "Class/Three")
    here.rename("Course", "Maths")
    assert pushed() == ["Maths/Three"]
    there.remove("Maths/Three")
    assert pushed() == []
    here.rename("Maths/Two", "Four")
    assert pushed() == []
    there.restore("Maths/Three")
    assert pushed() == ["Maths/Three"]
