"""`uprez save`, from a real server and through a faulty proxy."""

import json
import shutil
from pathlib import Path

import pytest
from aiohttp import web

from footage import assert_refused, contents, uprez, uprez_json
from long_frames import write_long_frames
from origin import Proxy, answer, end_early, reset, spoil, watch
from uprez import Library, SaveSettings, Server, UprezError, save
from uprez_content.title.hints import hints_from_bytes
from uprez_player.save import saving

RELEASED = Path(__file__).parents[2] / "released"


def published(folder):
    return {path: data for path, data in contents(folder).items() if not path.name.startswith(".")}


@pytest.fixture
def source(title, tmp_path):
    library = Library(tmp_path / "source")
    shutil.copytree(title, library.root / "Maths/Week 1/Café #1")
    shutil.copytree(RELEASED / "title", library.root / "Maths/old")
    shutil.copytree(title, library.root / "other")
    write_long_frames(library.root / "Maths/lesson", [[20, 30], [25]], "h264", [(64, 36), (128, 72)])
    library.describe("Maths", "Maths <5>", "For year 5"), library.describe("Maths/lesson", "Sums", "a & b\n0:01 <i>")
    return library


def test_course_from_a_link_becomes_a_library_and_a_second_run_takes_only_what_is_new(source, title, tmp_path):
    source.set_private("Maths")
    link, path = source.share("Maths")
    with Server(source.root) as server:
        saved = uprez_json("save", server.url + path, "-o", tmp_path / "copy")["titles"]
        assert [each["name"] for each in saved] == ["Maths <5>/lesson", "Maths <5>/old", "Maths <5>/Week 1/Café #1"]
        copy = Library(tmp_path / "copy")
        for name in ("lesson", "Week 1/Café #1"):
            assert published(copy.root / "Maths <5>" / name) == published(source.folder(f"Maths/{name}"))
        lesson = copy.find("Maths <5>/lesson")
        assert (lesson.title, lesson.description, lesson.private) == ("Sums", "a & b\n0:01 <i>", False)
        assert copy.ledger().collections["Maths <5>"].description == "For year 5"
        assert not any(path.split("/")[-2].encode() in data for data in contents(copy.root).values())
        shutil.rmtree(source.folder("Maths/old")), shutil.copytree(title, source.root / ".private/Maths/old")
        next(copy.root.glob("*/Week 1/*/48p/*.m4s")).unlink()
        source.describe("Maths/lesson", description="Later")
        assert [each.status for each in save(server.url + path, copy.root)] == ["unchanged", "saved", "saved"]
        assert copy.find(lesson.name).description == "Later"
        assert published(copy.root / "Maths <5>/old") == published(title)
        source.revoke(link)
        assert_refused(uprez("save", server.url + path, "-o", copy.root), "revoked")
    with Server(copy.root) as server:
        assert len(watch(server.title_url("Maths <5>/Week 1/Café #1")).times_s) == 72


def test_chosen_rungs_come_with_their_own_hints_and_their_size_is_known_first(source, title, tmp_path):
    with Server(source.root) as server:
        settings = {"rungs": ["lowest", 100], "name": "mine"}
        [planned] = save(f"{server.url}/other", tmp_path / "copy", SaveSettings(**settings, dry_run=True))
        assert planned.rungs == ("48p", "72p") and not (tmp_path / "copy").exists()
        assert len(save(f"{server.url}/Maths/index-2.html", tmp_path / "copy", SaveSettings(dry_run=True))) == 3
        save(f"{server.url}/other/master.m3u8", tmp_path / "copy", SaveSettings(**settings))
        save(f"{server.url}/Maths/lesson/#t=3", tmp_path / "copy", SaveSettings(["highest"], private=True))
        with pytest.raises(UprezError, match="already exists"):
            save(f"{server.url}/Maths/old/", tmp_path / "copy", SaveSettings(name="mine"))
        with pytest.raises(UprezError, match="no rung named 'big', only 48p"):
            save(f"{server.url}/other/", tmp_path / "copy", SaveSettings(["big"]))
    folder = tmp_path / "copy/mine"
    assert sum(path.stat().st_size for path in folder.rglob("*.m4s")) == pytest.approx(planned.size_bytes, rel=0.01)
    [ours], [theirs] = folder.glob("hints-*"), title.glob("hints-*")
    assert hints_from_bytes(ours.read_bytes(), [3] * 2) == hints_from_bytes(theirs.read_bytes(), [3] * 3)[:2]
    assert set(watch(folder, rung=72).sides) == {72} and b"144p" not in (folder / "master.m3u8").read_bytes()
    lesson = watch(tmp_path / "copy/.private/lesson")
    assert set(lesson.sides) == {72} and lesson.audio.any()


def test_faults_are_ridden_out_and_after_a_long_outage_nothing_is_fetched_twice(source, title, tmp_path, monkeypatch):
    faults = {"00000": end_early, "00001": spoil(lambda body: body[::-1])}

    def rule(request, nth):
        return reset if "144p/00002" in request.path else None if nth else faults.get(request.url.name[:5])

    monkeypatch.setattr(saving, "PATIENCE_S", 1.0)
    with Proxy(source.root, rule) as proxy:
        with pytest.raises(UprezError, match="goes on from here"):
            save(f"{proxy.url}/other/", tmp_path / "copy")
        assert Library(tmp_path / "copy").titles() == []
        had = {path.name for path in tmp_path.glob("copy/*/*/*.m4s")}
        proxy.rule, proxy.requests = lambda request, nth: None, []
        save(f"{proxy.url}/other/", tmp_path / "copy")
    assert len(had) > 5 and not had & {path.rpartition("/")[2] for path, _ in proxy.requests}
    assert published(tmp_path / "copy/other") == published(title)
    assert [path.name for path in (tmp_path / "copy").iterdir()] == ["other"]


@pytest.mark.parametrize("uri", ["../../x.m4s", "/x.m4s", ".record.json", "a.html", "http://127.0.0.1/x.m4s"])
def test_server_cannot_name_a_file_outside_the_title_and_that_title_fails_alone(source, tmp_path, uri):
    playlist = answer(body=f"#EXTM3U\n#EXTINF:1,\n{uri}\n".encode())
    with Proxy(source.root, lambda request, nth: playlist if "old/36p/index" in request.path else None) as proxy:
        saved = save(f"{proxy.url}/Maths/", tmp_path / "copy")
    assert [each.status for each in saved] == ["saved", "failed", "saved"] and "not a file of" in saved[1].error


def test_list_that_leads_out_of_the_course_is_refused(source, tmp_path):
    async def relisted(request, true):
        return web.Response(body=true.body.replace(b'[["lesson"', b"[[" + json.dumps("../other").encode()))

    with Proxy(source.root, lambda request, nth: relisted) as proxy, pytest.raises(UprezError, match="is damaged"):
        save(f"{proxy.url}/Maths/", tmp_path / "copy")
