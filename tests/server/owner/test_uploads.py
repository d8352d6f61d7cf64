import base64
import hashlib
import json

import m3u8
import pytest
from tusclient.client import TusClient

from footage import contents, write_clip
from owned import AUTHORIZATION, OWNER, ask, owned_server
from shows import until
from uprez import Library, PackageSettings, package
from uprez_content.packaging.subtitle_editing import edit_subtitles
from uprez_content.subtitles.cue import Cue, SubtitleTrack
from uprez_server.owner import storage
from uprez_server.owner.queue import Queue

pytestmark = pytest.mark.waiting

TUS = AUTHORIZATION | {"Tus-Resumable": "1.0.0"}
PIECE = TUS | {"Content-Type": "application/offset+octet-stream"}
CUES = "1\n00:00:00,100 --> 00:00:00,400\n{}\n"


@pytest.fixture(autouse=True)
def no_proxy(monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")


@pytest.fixture
def no_ladders(monkeypatch):
    """Until `no_ladders.clear()`."""
    held, choose = [True], Queue._next_ladder
    monkeypatch.setattr(Queue, "_next_ladder", lambda queue: None if held else choose(queue))
    return held


def uploader(server, path, url=None, **metadata):
    client = TusClient(f"{server.url}{OWNER}uploads", AUTHORIZATION)
    metadata = {"filename": path.name, **metadata}
    return client.uploader(str(path), url=url, chunk_size=2000, metadata=metadata, upload_checksum=True)


def send_text(server, folder, name, text, **metadata):
    (folder / name).write_text(text)
    uploader(server, folder / name, **metadata).upload()


def get(server, path):
    return json.loads(ask(server, OWNER + path).body)


def act(server, action, **fields):
    return ask(server, f"{OWNER}titles/{action}", "POST", fields, AUTHORIZATION | {"Content-Type": "application/json"})


def states(server):
    return [upload["state"] for upload in get(server, "queue")["uploads"]]


def subtitles(title):
    master = m3u8.load(str(title.folder / "master.m3u8"))
    playlists = {each.name: m3u8.load(each.absolute_uri) for each in master.media if each.type == "SUBTITLES"}
    assert all(each.stream_info.subtitles for each in master.playlists)
    folder = title.folder / "subtitles"
    return {name: (folder / each.segments[0].uri).read_text().split()[-1] for name, each in playlists.items()}


def test_upload_outlasts_restarts_is_private_and_improves_under_its_new_name(there, tmp_path, no_ladders):
    video = write_clip(tmp_path / "Día 1.mp4", 12, (128, 72))
    with owned_server(there.root) as server:
        (begun := uploader(server, video, collection="Course")).upload(stop_at=4000)
        send_text(server, tmp_path, "Día 1.fr.srt", CUES.format("Bonjour"), collection="Course")
        send_text(server, tmp_path, "Día 1.txt", "About <it>", collection="Course")
        assert states(server) == ["uploading", "waiting", "waiting"]
        path = begun.url.removeprefix(server.url)
    with owned_server(there.root) as server:
        resumed = uploader(server, video, server.url + path)
        assert resumed.offset == 4000
        resumed.upload()
        until(lambda: states(server) == ["improving", "done", "done"])
        [title] = there.titles()
        assert (title.name, title.private, title.description) == ("Course/Día 1", True, "About <it>")
        assert (len(title.manifest.rungs), subtitles(title)) == (1, {"French": "Bonjour"})
        assert ask(server, "/Course/Día 1/master.m3u8", headers={}).status == 404
        assert act(server, "rename", name=title.name, to="Class/One").status == 200
        send_text(server, tmp_path, "other.fr.srt", CUES.format("Salut"), title="Class/One")
        send_text(server, tmp_path, "One.de.srt", CUES.format("Hallo"), collection="Class")
        until(lambda: states(server)[3:] == ["done", "done"])
    no_ladders.clear()
    with owned_server(there.root) as server:
        until(lambda: states(server)[0] == "done", 300)
    [title] = there.titles()
    assert (title.name, title.private, title.description) == ("Class/One", True, "About <it>")
    assert title.manifest.rungs[0].measured and subtitles(title) == {"French": "Salut", "German": "Hallo"}
    assert {path.name for path in contents(there.root / storage.FOLDER)} == {"upload.json"}


def test_video_that_is_added_again_is_taken_only_where_its_course_lacks_it(there, owned, tmp_path, no_ladders):
    def add(collection):
        return uploader(owned, video, collection=collection, fingerprint="1").create_url()

    video = write_clip(tmp_path / "One.mp4", 12, (128, 72))
    first = add("Course")
    assert add("Course") == first != add("Other")
    uploader(owned, video, first).upload()
    until(lambda: states(owned)[0] == "improving")
    there.rename("Course", "Class")
    assert add("Class") == first != add("")
    there.remove("Class/One")
    assert add("Class") != first


def test_uploaded_subtitles_take_the_place_of_automatic_captions(there, owned, tmp_path):
    package(write_clip(tmp_path / "talk.mp4", 12, (128, 72)), there.root, settings=PackageSettings([36]))
    edit_subtitles(there, "talk", lambda *_: [SubtitleTrack((Cue(0, 0.3, "misheard"),), "en", is_automatic=True)])
    send_text(owned, tmp_path, "talk.en.srt", CUES.format("corrected"), title="talk")
    until(lambda: states(owned) == ["done"])
    assert subtitles(there.find("talk")) == {"English": "corrected"}


def test_bad_file_fails_in_plain_words_and_a_job_can_be_cancelled(there, owned, tmp_path, clip):
    (tmp_path / "list.mp4").write_text(f"ffconcat version 1.0\nfile '{clip}'\n")
    uploader(owned, tmp_path / "list.mp4").upload()
    send_text(owned, tmp_path, "lost.srt", CUES.format("Hello"))
    until(lambda: states(owned) == ["failed", "failed"])
    bad, lost = get(owned, "queue")["uploads"]
    assert bad["error"].startswith("list.mp4") and str(tmp_path) not in bad["error"]
    assert lost["error"].startswith("No video here has this name")

    (job := uploader(owned, write_clip(tmp_path / "v.mp4", 12, (128, 72)))).upload()
    until(lambda: get(owned, "queue")["uploads"][2]["share"] is not None)
    assert ask(owned, job.url.removeprefix(owned.url), "DELETE", headers=TUS).status == 204
    assert ask(owned, f"{OWNER}queue/{lost['id']}", "POST").status == 200
    until(lambda: states(owned) == ["failed", "failed"])
    assert len(list((there.root / storage.FOLDER / "uploads").iterdir())) == 2


def test_tus_refuses_what_it_should_and_keeps_what_came(there, owned, monkeypatch):
    def create(name, size_bytes=10):
        headers = {"Upload-Length": str(size_bytes), "Upload-Metadata": f"filename {base64.b64encode(name).decode()}"}
        return ask(owned, OWNER + "uploads", "POST", headers=TUS | headers)

    def patch(offset, data, **headers):
        return ask(owned, path, "PATCH", data, PIECE | {"Upload-Offset": str(offset)} | headers).status

    assert "checksum" in ask(owned, OWNER + "uploads", "OPTIONS").headers["Tus-Extension"]
    assert ask(owned, OWNER + "uploads", "POST").status == 412
    assert ask(owned, OWNER + "uploads", "POST", headers={"Tus-Resumable": "1.0.0"}).status == 401
    assert [create(name).status for name in (b"a.html", b"a.js", b"a.svg", b"a.m3u8")] == [415] * 4
    assert (create(b"a.mp4", 10**12).status, create(b"a.mp4", -1).status) == (413, 400)
    path = OWNER + create(b"../../.private/_uprez/\0.a.mp4").headers["Location"]
    [upload] = get(owned, "queue")["uploads"]
    assert (upload["collection"], upload["file_name"]) == ("private/_uprez (folder)", "a.mp4")
    checksum = {"Upload-Checksum": "sha1 " + base64.b64encode(hashlib.sha1(b"abc").digest()).decode()}
    assert [patch(0, b"abd", **checksum), patch(0, b"abc", **checksum), patch(0, b"abc")] == [460, 204, 409]
    assert [patch(3, b"x" * 8), patch(3, b"x", **{"Content-Type": "text/plain"})] == [413, 415]
    monkeypatch.setattr(storage, "SPARE_BYTES", 1 << 60)
    assert (patch(3, b"x"), create(b"b.mp4").status) == (507, 507)
    assert ask(owned, path, "HEAD", headers=TUS).headers["Upload-Offset"] == "3"
    hidden = next(there.root.rglob("a.mp4")).relative_to(there.root)
    assert {ask(owned, f"{start}{hidden}").status for start in ("/", OWNER + "library/")} == {404}
    with pytest.raises(Exception, match="only one can"):
        owned_server(there.root)


def test_plays_and_bytes_follow_a_title_and_its_links_and_no_address_is_kept(here):
    def play(base, headers):
        paths = ["master.m3u8", *(f"48p/{path.name}" for path in segments)]
        return sum(len(ask(server, base + path, headers=headers).body) for path in paths)

    segments = sorted(here.root.glob("Course/One/48p/*.m4s"))
    with owned_server(here.root) as server:
        link = json.loads(act(server, "share", name="Course", lifetime_s=60).body)
        one_bytes = play("/Course/One/", {"X-Forwarded-For": "203.0.113.7"})
        for base, headers in ((link["path"] + "One/", {}),) * 2 + ((OWNER + "library/Course/One/", AUTHORIZATION),):
            play(base, headers)
    Library(here.root).rename("Course/One", "Course/Two")
    with owned_server(here.root) as server:
        told = get(server, "titles")
        counts = [(each["plays"], each["bytes"]) for key in ("titles", "collections", "links") for each in told[key]]
        assert counts == [(3, 3 * one_bytes), (3, 3 * one_bytes), (2, 2 * one_bytes)]
        assert [act(server, "rename", name="Course", to=to).status for to in ("../x", 5, None)] == [400] * 3
        assert act(server, "set-private", name="Course").status == 400
        assert ask(server, OWNER + "titles/remove", "POST", {"name": "Course"}).status == 400
    assert not any(b"203.0" in data or b"127.0" in data for data in contents(here.root / ".private").values())
