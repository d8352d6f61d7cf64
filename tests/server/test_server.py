import gzip
import http.client
import json
import re
import shutil
import subprocess
import time
from concurrent.futures import ThreadPoolExecutor
from urllib.error import URLError
from urllib.parse import urlsplit
from urllib.request import urlopen

import pytest
from prometheus_client.parser import text_string_to_metric_families

from footage import UPREZ, assert_refused, uprez
from uprez import Server, load_trace

pytestmark = pytest.mark.real_time


def get(server, path, method="GET", **headers):
    connection = http.client.HTTPConnection(urlsplit(server.url).netloc, timeout=30)
    connection.request(method, path, headers={name.replace("_", "-"): value for name, value in headers.items()})
    with connection.getresponse() as response:
        return response, response.read()


def publish(folder, *names):
    (folder / "index.m3u8").write_text("#EXTM3U\n" + "".join(f"#EXTINF:1,\n{name}\n" for name in names))


@pytest.fixture
def segment(title):
    path = sorted(title.glob("144p/*.m4s"))[0]
    return f"/clip/144p/{path.name}", path.read_bytes()


def test_types_caching_and_cors(server, segment):
    playlist, media = get(server, "/clip/master.m3u8")[0], get(server, segment[0])[0]
    assert playlist.headers["Content-Type"] == "application/vnd.apple.mpegurl"
    assert playlist.headers["Cache-Control"] == "no-cache"
    assert media.headers["Content-Type"] == "video/iso.segment"
    assert "immutable" in media.headers["Cache-Control"]
    for response in (playlist, get(server, "/nothing.m3u8")[0], get(server, segment[0], "OPTIONS")[0]):
        assert response.headers["Access-Control-Allow-Origin"] == "*"


@pytest.mark.parametrize(
    ("asked", "status", "part"),
    [
        ("bytes=10-19", 206, slice(10, 20)),
        ("bytes=100-", 206, slice(100, None)),
        ("bytes=-7", 206, slice(-7, None)),
        ("bytes=5-99999999", 206, slice(5, None)),
        ("bytes=99999999-", 416, slice(0)),
        ("bytes=9-3", 200, slice(None)),
        ("lines=1-2", 200, slice(None)),
    ],
)
def test_ranges(server, segment, asked, status, part):
    response, body = get(server, segment[0], Range=asked)
    assert (response.status, body) == (status, segment[1][part])


def test_conditional_requests(server, segment):
    head, body = get(server, segment[0], "HEAD")
    assert (body, int(head.headers["Content-Length"])) == (b"", len(segment[1]))
    assert get(server, segment[0], If_None_Match=head.headers["ETag"])[0].status == 304
    assert get(server, segment[0], If_None_Match='"other"')[0].status == 200
    assert get(server, segment[0], Range="bytes=0-1", If_Range='"other"')[0].status == 200


LONG_AGO, FAR_AHEAD = "Sun, 06 Nov 1994 08:49:37 GMT", "Fri, 01 Jan 2100 00:00:00 GMT"


@pytest.mark.parametrize(
    ("conditions", "status"),
    [
        ({"If_Match": "{etag}"}, 200),
        ({"If_Match": '"other", {etag}', "Range": "bytes=0-1"}, 206),
        ({"If_Match": "*"}, 200),
        ({"If_Match": '"*"'}, 412),
        ({"If_Match": "W/{etag}"}, 412),
        ({"If_Match": '"other"', "Range": "bytes=99999999-"}, 412),
        ({"If_Match": '"other"', "If_None_Match": "{etag}"}, 412),
        ({"If_Match": "{etag}", "If_None_Match": "W/{etag}"}, 304),
        ({"If_Match": "{etag}", "If_Unmodified_Since": LONG_AGO}, 200),
        ({"If_Unmodified_Since": LONG_AGO}, 412),
        ({"If_Unmodified_Since": "{modified}"}, 200),
        ({"If_Unmodified_Since": FAR_AHEAD}, 200),
        ({"If_Unmodified_Since": "yesterday"}, 200),
    ],
)
def test_preconditions_in_the_order_of_rfc_9110(server, segment, conditions, status):
    known = get(server, segment[0], "HEAD")[0].headers
    sent = {name: text.format(etag=known["ETag"], modified=known["Last-Modified"]) for name, text in conditions.items()}
    assert [get(server, segment[0], method, **sent)[0].status for method in ("GET", "HEAD")] == [status, status]


def test_playlists_are_compressed_on_request(server, title):
    assert (
        gzip.decompress(get(server, "/clip/master.m3u8", Accept_Encoding="gzip")[1])
        == (title / "master.m3u8").read_bytes()
    )


def test_changed_and_large_files_are_served_as_they_are_now(tmp_path):
    publish(tmp_path, "file.mp4")
    with Server(tmp_path) as server:
        for data in (b"first", b"other", bytes(range(256)) * 20_000):
            (tmp_path / "new.mp4").write_bytes(data)
            (tmp_path / "new.mp4").replace(tmp_path / "file.mp4")
            assert get(server, "/file.mp4")[1] == data
            assert get(server, "/file.mp4", Range="bytes=2-")[1] == data[2:]


def test_nothing_outside_the_library_or_hidden_in_it_is_served(tmp_path):
    library = tmp_path / "library"
    (library / ".partial").mkdir(parents=True)
    for path in ("secret.json", "library/.partial/secret.json", "library/secret.txt", "library/open.json"):
        (tmp_path / path).write_text("secret")
    (library / "link.json").symlink_to(tmp_path / "secret.json")
    (library / "up").symlink_to(tmp_path)
    paths = ["/../secret.json", "/%2e%2e/secret.json", "/..%2fsecret.json", f"/{tmp_path}/secret.json", "/link.json"]
    paths += [
        "/up/secret.json",
        "/.partial/secret.json",
        "/secret.txt",
        "/open.json%00.json",
        "/" + "a" * 3000 + ".json",
    ]
    publish(library, "open.json", *paths)
    with Server(library) as server:
        assert get(server, "/open.json")[1] == b"secret"
        assert [get(server, path)[0].status for path in paths] == [404] * len(paths)


def test_each_client_has_its_own_link_which_its_connections_share(tmp_path):
    """Only lower bounds and ratios: a slow machine may add time, but can never beat the link."""
    (tmp_path / "file.mp4").write_bytes(bytes(25_000))
    publish(tmp_path, "file.mp4")

    def seconds(*sessions):
        started = time.monotonic()
        with ThreadPoolExecutor() as pool:
            bodies = list(pool.map(lambda name: get(server, "/file.mp4", X_Playback_Session_Id=name)[1], sessions))
        assert bodies == [bytes(25_000)] * len(sessions)
        return time.monotonic() - started

    with Server(tmp_path, trace=load_trace("400k", latency_s=0.1)) as server:
        apart, together = seconds("a", "b", "c", "d"), seconds("e", "e", "e", "e")
    assert 0.55 < apart < together
    assert together > 2


def test_health_follows_the_library_and_metrics_count_what_was_sent(tmp_path):
    (tmp_path / "library").mkdir()
    (tmp_path / "library/a.mp4").write_bytes(bytes(1000))
    publish(tmp_path / "library", "a.mp4")
    with Server(tmp_path / "library") as server:
        for path, headers in (("/a.mp4", {}), ("/a.mp4", {}), ("/a.mp4", {"Range": "bytes=0-9"})):
            get(server, path, **headers)
        missing = get(server, "/b.mp4")[1]
        families = text_string_to_metric_families(get(server, "/metrics")[1].decode())
        assert json.loads(get(server, "/healthz")[1]) == {"status": "ok"}
        shutil.rmtree(tmp_path / "library")
        assert (get(server, "/healthz")[0].status, get(server, "/")[0].status) == (503, 200)
    values = {(s.name, *s.labels.values()): s.value for family in families for s in family.samples}
    assert [values["uprez_requests_total", status] for status in ("200", "206", "404")] == [2, 1, 1]
    assert values["uprez_response_bytes_total",] == 2010 + len(missing)
    assert values["uprez_request_duration_seconds_count",] == 4
    assert values["uprez_requests_in_progress",] == 0


def test_sigterm_lets_a_download_finish_and_takes_no_new_one(tmp_path):
    (tmp_path / "a.mp4").write_bytes(bytes(50_000))
    publish(tmp_path, "a.mp4")
    command = [*UPREZ, "serve", tmp_path, "--port", "0", "--rate", "200k"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as process:
        url = re.search(r"http://[\d.:]+", process.stdout.readline())[0]
        with urlopen(f"{url}/a.mp4") as response:
            process.terminate()
            head = response.read(25_000)
            with pytest.raises(URLError, match="refused"):
                urlopen(f"{url}/healthz")
            assert head + response.read() == bytes(50_000)
        assert process.communicate(timeout=20)[1] == ""
    assert process.returncode == 0


def test_served_file_that_turns_into_a_link_out_of_the_library_is_not_served(tmp_path):
    for folder in ("library/t", "outside"):
        (tmp_path / folder).mkdir(parents=True)
        (tmp_path / folder / "master.m3u8").write_text(folder)
    with Server(tmp_path / "library") as server:
        assert get(server, "/t/master.m3u8")[1] == b"library/t"
        shutil.rmtree(tmp_path / "library/t")
        (tmp_path / "library/t").symlink_to(tmp_path / "outside")
        assert get(server, "/t/master.m3u8")[0].status == 404
        assert b"No titles yet" in get(server, "/")[1]


def test_markup_in_a_manifest_or_a_host_header_stays_text(title, tmp_path):
    manifest = shutil.copytree(title, tmp_path / "t") / "title.json"
    manifest.write_text(manifest.read_text().replace('"48p"', '"<script>"'))
    with Server(tmp_path) as server:
        pages = [get(server, path, Host='"><script>')[1].decode() for path in ("/", "/t/")]
    assert [("uprez" in page, "<script>" in page) for page in pages] == [(True, False)] * 2


def test_busy_port_gets_one_line(server, title):
    assert_refused(uprez("serve", title.parent, "--port", urlsplit(server.url).port), "already in use")
