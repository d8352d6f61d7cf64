"""Short ranges, Retry-After, proxies and addresses. Every server and proxy here is on loopback."""

import base64
import re
import socket
from concurrent.futures import ThreadPoolExecutor
from email.utils import formatdate

import pytest
from aiohttp import web

from hls_clips import ALL, assert_whole, edit, numbers, write_ladder
from origin import CLOCK, Proxy, answer, watch
from uprez import UprezError
from uprez_content.system.proxy import proxy_for
from uprez_player.receive.retry_after import Throttle, parse_retry_after_s

pytestmark = pytest.mark.waiting


def in_parts(folder, size, block=1, state_size=True, **headers):
    """Answers every request with at most `size` bytes, from the start of a block."""

    async def fault(request, true):
        data = (folder / request.path[1:]).read_bytes()
        first, last = re.fullmatch(r"bytes=(\d+)-(\d*)", request.headers.get("Range", "bytes=0-")).groups()
        start = int(first) // block * block
        part = data[start : min(start + size, int(last or len(data)) + 1)]
        where = f"bytes {start}-{start + len(part) - 1}/{len(data) if state_size else '*'}"
        return web.Response(status=206, body=part, headers={"Content-Range": where, **headers})

    return fault


@pytest.mark.parametrize("manner", [{}, {"ETag": '"1"'}, {"ETag": 'W/"1"'}, {"block": 512}, {"state_size": False}])
@pytest.mark.parametrize("kind", ["mpegts", "fmp4"])
def test_short_206_replies_are_pieced_together_without_a_retry(make, site, tmp_path, manner, kind):
    make(f"-hls_segment_type {kind} -hls_flags single_file")
    site.rule = lambda request, nth: in_parts(tmp_path, 1000, **manner) if "Range" in request.headers else None
    watched = watch(f"{site.url}/v.m3u8")
    assert_whole(watched)
    assert watched.events == []


def test_206_to_a_request_for_a_whole_file_is_completed(make, site, tmp_path):
    make()
    site.rule = lambda request, nth: in_parts(tmp_path, 100 if "m3u8" in request.path else 3000)
    assert_whole(watch(f"{site.url}/v.m3u8"))


def test_parts_of_two_versions_of_a_file_are_never_joined(make, site, tmp_path):
    size = make().with_name("v1.ts").stat().st_size
    old = answer(206, bytes(2000), ETag='"old"', **{"Content-Range": f"bytes 0-1999/{size}"})
    new = in_parts(tmp_path, 2000, ETag='"new"')
    site.rule = lambda request, nth: (new if nth else old) if request.path == "/v1.ts" else None
    assert_whole(watch(f"{site.url}/v.m3u8"))


def test_server_that_never_sends_the_rest_of_a_range_is_an_error(make, site):
    make("-hls_flags single_file")
    stuck = answer(206, b"G", **{"Content-Range": "bytes 0-0/999999"})
    site.rule = lambda request, nth: stuck if "Range" in request.headers else None
    with pytest.raises(UprezError, match="none of the range"):
        watch(f"{site.url}/v.m3u8")


@pytest.mark.parametrize("path", ["/m.m3u8", "/low.m3u8", "/v.m3u8", "/v2.ts"])
@pytest.mark.parametrize(("status", "wait_s"), [(429, 1), (429, 40), (503, 8)])
def test_nothing_is_asked_for_until_retry_after_has_passed(make, site, tmp_path, path, status, wait_s):
    make("-s 32x24", name="low.m3u8"), make()
    write_ladder(tmp_path, (9000, "low.m3u8"), (20000, "v.m3u8"))
    times_s = []

    def busy(request, nth):
        refused = request.path == path and nth == 0
        if refused or times_s:
            times_s.append(CLOCK.now_s())
        return answer(status, **{"Retry-After": str(wait_s)}) if refused else None

    site.rule = busy
    assert_whole(watch(f"{site.url}/m.m3u8", abr="throughput"))
    assert wait_s <= times_s[1] - times_s[0] < wait_s + 1


def test_wait_that_is_too_long_for_a_start_is_an_error_at_once(site):
    site.rule = lambda request, nth: answer(503, **{"Retry-After": "3600"})
    with pytest.raises(UprezError, match=r"503 .* a wait of 3600 s"):
        watch(f"{site.url}/v.m3u8")
    assert len(site.requests) == 1


@pytest.mark.parametrize(("wait_s", "said"), [(3600, 3600), (40, 40), (1.2, 2), (0.001, 1)])
def test_wait_is_named_as_asked_whatever_the_clock_reads(wait_s, said):
    throttle, url = Throttle(), "http://127.0.0.1/v.m3u8"
    for now_s in (tick / 7 for tick in range(3000)):
        throttle.hold(url, 503, "busy", now_s + wait_s)
        with pytest.raises(UprezError, match=f"a wait of {said} s"):
            throttle.check(url, now_s)


@pytest.mark.parametrize(
    ("value", "wait_s"),
    [
        *(("7", 7), ("-1", 0), ("inf", 0), ("nan", 0), ("soon", 0), ("", 0)),
        (formatdate(1000 + 30, usegmt=True), 30),
        ("Thursday, 01-Jan-70 00:17:00 GMT", 20),
        ("Thu Jan  1 00:17:00 1970", 20),
        (formatdate(900, usegmt=True), 0),
    ],
)
def test_retry_after_is_seconds_or_a_date_on_the_servers_clock(value, wait_s):
    assert parse_retry_after_s({"Retry-After": value, "Date": formatdate(1000, usegmt=True)}) == wait_s


@pytest.fixture
def variables(monkeypatch):
    """Sets proxy variables in a clean environment, where the name video.test stands for this machine."""
    look_up = socket.getaddrinfo
    monkeypatch.setattr(socket, "getaddrinfo", lambda host, *rest, **more: look_up("127.0.0.1", *rest, **more))
    for name in ("http_proxy", "https_proxy", "all_proxy", "no_proxy"):
        monkeypatch.delenv(name, raising=False)
        monkeypatch.delenv(name.upper(), raising=False)
    return monkeypatch.setenv


@pytest.mark.parametrize("name", ["http_proxy", "HTTP_PROXY", "all_proxy"])
def test_requests_go_through_the_proxy_with_its_password(make, site, tmp_path, variables, name):
    make()
    with Proxy(tmp_path) as proxy:
        variables(name, proxy.url.replace("http://", "me:p%40ss@"))
        assert_whole(watch(f"{site.url}/v.m3u8".replace("127.0.0.1", "video.test")))
    secret = f"Basic {base64.b64encode(b'me:p@ss').decode()}"
    assert site.requests == []
    assert {(h["Host"].partition(":")[0], h["Proxy-Authorization"]) for _, h in proxy.requests} == {
        ("video.test", secret)
    }


def test_each_hop_of_a_redirect_chooses_its_own_way_and_loopback_goes_direct(make, site, tmp_path, variables):
    make()
    with Proxy(tmp_path, lambda request, nth: answer(302, Location=f"{site.url}/v.m3u8")) as proxy:
        variables("http_proxy", proxy.url)
        assert_whole(watch(f"{site.url}/v.m3u8".replace("127.0.0.1", "video.test")))
    assert (len(proxy.requests), len(site.requests)) == (1, 5)


def test_https_is_tunnelled_and_the_proxy_sees_none_of_the_users_headers(variables):
    with socket.create_server(("127.0.0.1", 0)) as proxy, ThreadPoolExecutor() as threads:

        def refuse():
            with proxy.accept()[0] as connection:
                head = connection.recv(4096).decode()
                connection.sendall(b"HTTP/1.1 407 Who are you\r\nContent-Length: 0\r\n\r\n")
            return head

        proxy.settimeout(20)
        heads = [threads.submit(refuse) for _ in range(2)]
        variables("https_proxy", f"http://127.0.0.1:{proxy.getsockname()[1]}")
        with pytest.raises(UprezError, match="the proxy answered 407"):
            watch("https://video.test:1/v.m3u8", headers={"Authorization": "secret"})
    assert heads[0].result().startswith("CONNECT video.test:1 ")
    assert "secret" not in heads[0].result()


@pytest.mark.parametrize(
    ("host", "direct"),
    [
        *((host, True) for host in ("localhost", "LOCALHOST.", "a.localhost", "127.9.9.9", "127.1", "0.0.0.0")),
        *((host, True) for host in ("[::1]:80", "[::ffff:127.0.0.1]", "a.inside.test:8", "b.test:81", "192.0.2.7")),
        *((host, False) for host in ("localhost.test", "notinside.test", "b.test:82", "198.51.100.1")),
    ],
)
def test_loopback_and_no_proxy_hosts_have_no_proxy(variables, host, direct):
    variables("https_proxy", "http://127.0.0.1:1")
    variables("NO_PROXY", ".inside.test, b.test:81,192.0.2.0/24")
    assert (proxy_for(f"https://{host}/v.m3u8") is None) == direct
    assert proxy_for(f"http://{host}/v.m3u8") is None


def test_proxy_of_another_kind_is_refused_without_showing_its_password(variables):
    variables("all_proxy", "socks5://me:secret@127.0.0.1:1")
    with pytest.raises(UprezError, match=r"^\$all_proxy must be an http or https address(?!.*secret)"):
        proxy_for("http://video.test/")


def test_empty_path_segments_and_variables_reach_the_server_as_written(make, site, tmp_path):
    playlist = make()
    edit(playlist, "#EXTINF", '#EXT-X-DEFINE:IMPORT="token"\n#EXTINF')
    edit(playlist, "v0.ts", "x/./..//v0.ts?t={$token}#part")
    (tmp_path / "m.m3u8").write_text('#EXTM3U\n#EXT-X-DEFINE:QUERYPARAM="token"\n#EXT-X-STREAM-INF:BANDWIDTH=9\nv.m3u8')
    faults = {"/go.m3u8": answer(302, Location="m.m3u8?token=a+b%3D"), "//v0.ts": answer(302, Location="/v0.ts")}
    site.rule = lambda request, nth: faults.get(request.raw_path.partition("?")[0])
    assert_whole(watch(f"{site.url}/go.m3u8"))
    assert "//v0.ts?t=a+b=" in dict(site.requests)


@pytest.mark.parametrize("page", ["t/", "t", "t/index.html", "t/?model=small#t=2"])
def test_titles_page_plays_its_master(make, site, page):
    make(name="t/master.m3u8")
    assert numbers(watch(f"{site.url}/{page}")) == ALL


def test_address_that_only_looks_like_a_page_is_read_as_it_is(make, site):
    playlist = make().read_bytes()
    site.rule = lambda request, nth: answer(body=playlist) if request.path == "/" else None
    assert numbers(watch(f"{site.url}/")) == ALL
    with pytest.raises(UprezError, match="/none/: the server answered 404"):
        watch(f"{site.url}/none/")
