"""Private titles, links, the password, HTTPS and proxies."""

import asyncio
import base64
import json
import re
import shutil
import socket
import ssl
import subprocess
import time
from pathlib import Path
from urllib.error import HTTPError
from urllib.parse import urljoin
from urllib.request import Request, urlopen

import pytest
import trustme

from footage import assert_refused, ffprobe, uprez, uprez_json, write_clip
from networks import add_tuned_model, random_model
from static_origin import nginx, nginx_program
from uprez import Library, PackageSettings, Server, package
from uprez_content.networks.catalog import load_model
from uprez_content.system.errors import InputError, StreamError
from uprez_player.call.connection import Connection
from uprez_server.password import Password, TooManyGuesses, hashed
from uprez_server.web.site import write_site

EXAMPLES = Path(__file__).parents[2] / "docs/examples"


@pytest.fixture
def library(title, tmp_path):
    for name in ("open", "Trips/secret"):
        shutil.copytree(title, tmp_path / "library" / name)
    add_tuned_model(tmp_path / "library/Trips/secret", random_model(load_model("small").architecture), "small")
    return tmp_path / "library"


@pytest.fixture
def link(library):
    Library(library).set_private("Trips/secret")
    return Library(library).share("Trips/secret")[1]


def get(url, password=None, context=None, **headers):
    if password:
        headers["Authorization"] = "Basic " + base64.b64encode(f"any:{password}".encode()).decode()
    try:
        return urlopen(Request(url, headers=headers), context=context)
    except HTTPError as error:
        return error


def tuned_url(page_url):
    config = json.loads(re.search('id="config">(.*?)</script>', get(page_url).read().decode())[1])
    return urljoin(page_url, next(each["url"] for each in config["models"] if each["name"] == "title:small"))


def test_title_that_becomes_private_is_gone_at_once_with_its_weights_and_its_pages(library):
    write_site(library)
    with Server(library) as server:
        addresses = [
            f"{server.url}/Trips/{name}" for name in ("", "secret/", "secret/master.m3u8", "secret/poster.jpg")
        ]
        addresses.append(tuned_url(addresses[1]))
        assert {get(url).status for url in addresses} == {200}
        assert uprez_json("share", library, "Trips/secret", "--private")["private"]
        hidden = [f"{server.url}/{path.relative_to(library)}" for path in (library / ".private").rglob("*.*")]
        assert {get(url).status for url in addresses + hidden} == {404}
        assert b"secret" not in get(server.url).read()
        public = (path for path in library.rglob("*") if ".private" not in path.parts and path.is_file())
        assert [
            path for path in public if "secret" in str(path.relative_to(library)) or b"Trips" in path.read_bytes()
        ] == []
        uprez_json("share", library, "Trips/secret", "--public")
        assert {get(url).status for url in addresses} == {200}


def test_link_opens_its_title_alone_and_no_reply_is_public(library, link, tmp_path, ffmpeg):
    with Server(library, password="hunter2") as server:
        page = server.url + link
        html = get(page.rstrip("/")).read().decode()
        addresses = [urljoin(page, uri) for uri in re.findall('(?:src|href)="(.*?)"', html)]
        own = [url for url in addresses if not re.match(rf"{server.url}/_uprez/[0-9a-f]{{12}}/", url)]
        for reply in map(get, [*own, tuned_url(page)]):
            assert (reply.status, reply.url.startswith(page)) == (200, True)
            assert reply.headers["Cache-Control"].startswith("private")
            assert (reply.headers["Access-Control-Allow-Origin"], reply.headers["Referrer-Policy"]) == (
                None,
                "no-referrer",
            )
        assert "Trips" not in html
        outside = ("../", "%2e%2e/%2e%2e/%2e%2e/open/master.m3u8", "open/", "metrics")
        assert {get(page + path).status for path in outside} == {404}
        assert ffprobe(f"{page}48p/index.m3u8")[0]["nb_read_frames"] == "72"
        assert uprez_json("play", page, "--headless", "--start", 2, "--log", tmp_path / "log.jsonl")["frames_shown"]
        assert link not in (tmp_path / "log.jsonl").read_text() + uprez("play", page + "gone.m3u8").stderr
    assert not any(link.split("/")[3].encode() in path.read_bytes() for path in library.rglob("*.json"))


def test_links_expire_and_are_revoked_on_a_running_server(library, link):
    share = ["share", library, "Trips/secret"]
    with Server(library) as server:
        second, old = uprez_json(*share, "--expires", "7d"), Library(library).share("Trips/secret", 0)[1]
        assert second["expires_s"] - second["created_s"] == pytest.approx(7 * 86_400)
        assert len(uprez_json(*share, "--list")["links"]) == 3

        def statuses():
            return [get(f"{server.url}{path}master.m3u8").status for path in (link, second["path"], old)]

        assert statuses() == [200, 200, 410]
        uprez_json(*share, "--revoke", second["id"])
        assert statuses() == [200, 404, 410]
        uprez_json(*share, "--revoke")
        assert statuses() == [404] * 3
    assert_refused(uprez("share", library, "nothing"), "no title named")
    assert_refused(uprez(*share, "--expires", "soon"), "such as 30m")


def test_private_title_stays_so_when_it_is_replaced(tmp_path):
    video, small = write_clip(tmp_path / "v.mp4", 4, (64, 36)), {"ladder": [36], "hints": False, "force": True}
    for private in (False, True, False):
        folder = package(video, tmp_path / "library", None, PackageSettings(**small, private=private))
    assert (folder, [path.name for path in folder.parents[1].iterdir()]) == (
        tmp_path / "library/.private/v",
        [".private"],
    )


@pytest.mark.parametrize("stored", [False, True], ids=["plain", "hash"])
def test_password_closes_all_but_the_health_check(library, stored):
    with Server(library, password=hashed("pä:ss") if stored else "pä:ss") as server:
        for path in ("/", "/open/", "/open/master.m3u8", "/metrics"):
            assert [get(server.url + path, each).status for each in (None, "wrong", "pä:ss")] == [401, 401, 200]
        assert get(f"{server.url}/open/master.m3u8", "pä:ss").headers["Access-Control-Allow-Origin"] is None
        assert get(f"{server.url}/healthz").status == 200
        with pytest.raises(StreamError, match="needs its password"):
            Connection(f"{server.url}/call/room", "t" * 20, "send")
        Connection(f"{server.url.replace('//', '//me:p%C3%A4%3Ass@')}/call/room", "t" * 20, "send").close()
        assert [get(server.url, f"guess {number}").status for number in range(6)][-1] == 429


def test_guessing_is_slow_from_one_address_and_from_many_and_does_not_shut_out_those_who_are_in():
    password = Password("right")

    def admits(guess, address, now_s):
        try:
            return asyncio.run(password.admits(guess, address, now_s))
        except TooManyGuesses:
            return None

    assert admits(b"right", "family", 0)
    assert [admits(b"%d" % tick, "one", tick / 10) for tick in range(600)].count(False) == 5
    assert admits(b"right", "one", 59.95) is None
    assert admits(b"right", password.new_pass(), 59.95) and not password.holder_of("made.up")
    assert [admits(b"x", str(tick), 100 + tick / 10) for tick in range(600)].count(False) <= 120
    assert admits(b"right", "family", 159.9)
    with pytest.raises(InputError, match="empty"):
        Password(" ")


def test_password_command_writes_only_a_hash(tmp_path):
    assert uprez("password", tmp_path / "hash", input="hunter2\n").returncode == 0
    text = (tmp_path / "hash").read_text()
    assert "hunter2" not in text and asyncio.run(Password(text).admits(b"hunter2", "", 0))


def test_https_with_a_certificate(library, tmp_path):
    authority, context = trustme.CA(), ssl.create_default_context()
    authority.configure_trust(context)
    (issued := authority.issue_cert("127.0.0.1")).cert_chain_pems[0].write_to_path(cert := tmp_path / "cert.pem")
    issued.private_key_pem.write_to_path(key := tmp_path / "key.pem")
    with Server(library, cert=cert, key=key) as server:
        assert f'"{server.url}/open/poster.jpg"' in get(server.page_url("open"), context=context).read().decode()
        assert server.url.startswith("https://")
    assert_refused(uprez("serve", library, "--cert", cert), "its own key")


def test_large_cookies_are_no_error_and_a_malformed_request_is_not_logged(library, link, caplog):
    with Server(library) as server:
        assert get(server.url, Cookie="x" * 20_000).status == 200
        with socket.create_connection(("127.0.0.1", int(server.url.rpartition(":")[2]))) as client:
            client.sendall(f"GET {link} x HTTP/1.1\r\n\r\n".encode())
            assert b" 400 " in client.recv(100)
    assert caplog.text == ""


def test_title_on_another_disk_is_named_or_with_the_flag_served(library, tmp_path, link, caplog):
    (library / "far").symlink_to(shutil.copytree(library / "open", tmp_path / "disk/far"))
    (library / "sly").symlink_to(library / ".private/Trips/secret")
    for follows, statuses in ((False, [404, 404]), (True, [200, 404])):
        with Server(library, follow_symlinks=follows) as server:
            assert (b"far/" in get(server.url).read()) == follows
            segment = next((library / "far/48p").glob("*.m4s")).name
            assert [get(f"{server.url}/{name}/48p/{segment}").status for name in ("far", "sly")] == statuses
    assert "far is left out" in caplog.text


@pytest.mark.skipif(not nginx_program(), reason="needs nginx")
def test_nginx_recipes_hide_private_titles_and_pass_links_on_under_a_path(library, link):
    write_site(library)
    with nginx(library) as origin:
        assert [get(f"{origin}/{path}/master.m3u8").status for path in ("open", ".private/Trips/secret")] == [200, 404]
    authority, context = trustme.CA(), ssl.create_default_context()
    authority.configure_trust(context)
    authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(pem := library.parent / "both.pem")
    recipe = re.sub(r"/etc/letsencrypt/[^;]*", str(pem), (EXAMPLES / "nginx-proxy.conf").read_text())
    with Server(library) as server:
        recipe = recipe.replace("http://127.0.0.1:8080", server.url).replace("listen 443", "listen 127.0.0.1:8080")
        with nginx(library, recipe) as origin:
            origin = origin.replace("http:", "https:")
            page = get(f"{origin}/video{link}".rstrip("/"), context=context).read().decode()
            assert f'"{origin}/video{link}poster.jpg"' in page
            assert offers_http2(origin, context)


def offers_http2(origin, context):
    host, port = origin.removeprefix("https://").split(":")
    context.set_alpn_protocols(["h2", "http/1.1"])
    with context.wrap_socket(socket.create_connection((host, port)), server_hostname=host) as connection:
        return connection.selected_alpn_protocol() == "h2"


@pytest.mark.skipif(not shutil.which("caddy"), reason="needs Caddy")
def test_caddy_recipe_gives_a_private_https_link(library, link, tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as spare:
        host = f"localhost:{spare.getsockname()[1]}"
    with Server(library) as server:
        recipe = (
            (EXAMPLES / "Caddyfile")
            .read_text()
            .replace("127.0.0.1:8080", server.url)
            .replace("video.example.org", host)
        )
        local = "{\nadmin off\nskip_install_trust\nauto_https disable_redirects\ndefault_bind 127.0.0.1\n}\n"
        (tmp_path / "Caddyfile").write_text(local + recipe)
        environment = {"HOME": str(tmp_path), "XDG_DATA_HOME": str(tmp_path)}
        with subprocess.Popen(
            [shutil.which("caddy"), "run"], cwd=tmp_path, env=environment, stderr=-1, text=True
        ) as caddy:
            try:
                next(line for line in caddy.stderr if "certificate obtained" in line)
                time.sleep(0.5)
                context = ssl.create_default_context(cafile=tmp_path / "caddy/pki/authorities/local/root.crt")
                page = get(f"https://{host}{link}", context=context).read().decode()
                assert offers_http2(f"https://{host}", context)
            finally:
                caddy.terminate()
    assert f'"https://{host}{link}poster.jpg"' in page
