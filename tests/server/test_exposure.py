"""The server gives out what was published, and no client can use up what others need."""

import asyncio
import os
import shutil
import socket
import sys
from urllib.error import HTTPError
from urllib.parse import urlsplit
from urllib.request import urlopen

import aiohttp
import pytest

from uprez import Server
from uprez_content.variants.call.protocol import VERSIONS
from uprez_server import idle, relay
from uprez_server.names import is_safe_name
from uprez_server.published import Published

pytestmark = pytest.mark.waiting


def status(server, path):
    try:
        with urlopen(f"{server.url}/{path}") as response:
            return response.status
    except HTTPError as error:
        return error.code


def lay_out(root, files):
    for name, text in files.items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_text(text)


def test_all_of_a_title_is_served_and_none_of_the_users_own_files(title, tmp_path):
    shutil.copytree(title, tmp_path / "clip")
    published = [path.relative_to(tmp_path).as_posix() for path in tmp_path.rglob("[!.]*") if path.is_file()]
    own = ["Documents/passport.jpg", "Documents/settings.json", "Documents/poster.jpg", "Documents/title.json"]
    own += ["clip/holiday.mp4", "clip/144p/00009-0123abcd.m4s", "clip/roi.json"]
    lay_out(tmp_path, dict.fromkeys([*own, ".secret.m3u8", "notes.txt"], "mine"))
    links = {"dot.m3u8": ".secret.m3u8", "notes.m3u8": "notes.txt", "clip/72p/poster.jpg": own[0]}
    for name, target in links.items():
        (tmp_path / name).symlink_to(tmp_path / target)
    with Server(tmp_path) as server:
        assert {status(server, name) for name in sorted(published, key=lambda name: name.endswith("m3u8"))} == {200}
        assert [name for name in [*own, *links] if status(server, name) != 404] == []


@pytest.mark.parametrize(
    "line",
    [
        "../media/a%20b.ts?token=1",
        "/media/a b.ts",
        "https://videos.example/media/a%20b.ts",
        '#EXT-X-MAP:URI="../media/a%20b.ts"',
        '#EXT-X-DEFINE:NAME="d",VALUE="../media"\n{$d}/a%20b.ts',
    ],
)
def test_other_peoples_playlists_publish_what_they_name(tmp_path, line):
    lay_out(tmp_path, {"lists/a.m3u8": f"#EXTM3U\r\n{line}\r\n", "media/a b.ts": "", "media/c.ts": ""})
    with Server(tmp_path) as server:
        assert [status(server, name) for name in ("lists/a.m3u8", "media/a%20b.ts", "media/c.ts")] == [200, 200, 404]


def test_segment_that_left_a_live_playlist_stays_for_a_while(tmp_path):
    now_s = 0
    published = Published(tmp_path, lambda: now_s)
    lay_out(tmp_path, {"live.m3u8": "#EXTM3U\n#EXTINF:2,\n1.ts\n"})
    assert [published.allows(name) for name in ("1.ts", "22.ts")] == [True, False]
    lay_out(tmp_path, {"live.m3u8": "#EXTM3U\n#EXTINF:2,\n22.ts\n"})
    assert [published.allows(name) for name in ("1.ts", "22.ts")] == [True, True]
    now_s = 31
    assert [published.allows(name) for name in ("1.ts", "22.ts")] == [False, True]


@pytest.mark.parametrize("name", ["C:/a.mp4", "c:a.mp4", "t/NUL", "con.m3u8", "t/COM1 .ts", "a.ts::$DATA", "t./a.ts"])
def test_drives_and_reserved_names_are_refused_on_windows(monkeypatch, name):
    assert is_safe_name(name)
    monkeypatch.setattr(sys, "platform", "win32")
    assert (is_safe_name(name), is_safe_name("console/a.ts")) == (False, True)


def test_name_of_a_network_share_never_reaches_the_disk(tmp_path, monkeypatch):
    asked, stat = [], os.stat
    monkeypatch.setattr(os, "stat", lambda path, **options: asked.append(str(path)) or stat(path, **options))
    with Server(tmp_path) as server:
        assert {status(server, f"%5C%5CHOST%5Cshare{end}") for end in ("", "/", "/index.html", "/a.m3u8")} == {404}
        assert status(server, "plain/") == 404
    assert {word for word in ("HOST", "plain") if any(word in path for path in asked)} == {"plain"}


def enter_rooms(server, names, stay=False, **headers):
    async def enter_all():
        statuses, connections = [], []
        async with aiohttp.ClientSession(headers={"Authorization": "Bearer 0123456789"} | headers) as session:
            for name in names:
                try:
                    connections.append(await session.ws_connect(f"{server.url}/call/{name}/send", protocols=VERSIONS))
                    statuses.append(101)
                    if not stay:
                        await connections.pop().close()
                except aiohttp.WSServerHandshakeError as error:
                    statuses.append(error.status)
        return statuses

    return asyncio.run(enter_all())


def test_rooms_that_were_left_shut_nobody_out(tmp_path):
    with Server(tmp_path) as server:
        assert set(enter_rooms(server, range(relay.MAX_ROOMS + 10))) == {101}


def test_one_address_cannot_hold_every_room(tmp_path):
    with Server(tmp_path) as server:
        assert enter_rooms(server, range(relay.MAX_ROOMS_PER_ADDRESS + 1), stay=True)[-2:] == [101, 429]


def test_relay_refuses_pages_of_other_sites_and_can_be_turned_off(tmp_path):
    with Server(tmp_path) as server, Server(tmp_path, relay=False) as without:
        assert enter_rooms(server, "a", Origin="https://other.example") == [403]
        assert enter_rooms(server, "a", Origin=server.url) == [101]
        assert enter_rooms(without, "a") == [404]


@pytest.mark.parametrize("sent", [b"", b"GET / HTTP/1.1\r\nHo", b"GET /healthz HTTP/1.1\r\nHost: a\r\n\r\nGET /"])
def test_idle_and_half_sent_requests_are_closed(tmp_path, monkeypatch, sent):
    monkeypatch.setattr(idle, "TIMEOUT_S", 0.3)
    with Server(tmp_path) as server, socket.create_connection(("127.0.0.1", urlsplit(server.url).port), 20) as client:
        client.sendall(sent)
        assert client.makefile("rb").read().count(b"200 OK") == sent.count(b"healthz")
