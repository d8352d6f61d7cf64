"""The pages and the static site, without a browser."""

import json
import re
import shutil
import subprocess
from html.parser import HTMLParser
from types import SimpleNamespace
from urllib.error import HTTPError
from urllib.parse import urljoin
from urllib.request import urlopen

import pytest

from footage import UPREZ, contents
from networks import add_tuned_model, random_model
from uprez import Server
from uprez_content.networks.catalog import load_model
from uprez_content.system import store
from uprez_content.system.errors import InputError, UprezError
from uprez_server.web.site import write_site

ODD_NAME = '<img src=x> "50%" #1 it\'s: 動画'


class Page(HTMLParser):
    def __init__(self, url):
        super().__init__()
        self.links, self.texts, self.tags = [], [], []
        with urlopen(url) as response:
            self.url, self.headers, self.html = response.url, response.headers, response.read().decode()
        self.feed(self.html)

    def handle_starttag(self, tag, attrs):
        self.tags.append((tag, dict(attrs)))
        self.links += [urljoin(self.url, value) for name, value in attrs if name in ("src", "href", "poster")]

    def handle_data(self, data):
        self.texts.append(data)

    @property
    def models(self):
        return {each["name"]: each for each in json.loads(re.search('id="config">(.*?)<', self.html)[1])["models"]}


@pytest.fixture
def hls_js(tmp_path):
    (tmp_path / "hls.mjs").write_text("const Hls = null; export { Hls as default };")
    return tmp_path / "hls.mjs"


@pytest.fixture
def library(title, tmp_path):
    shutil.copytree(title, tmp_path / "library" / ODD_NAME)
    shutil.copytree(title, tmp_path / "library/variants only/roi")
    return tmp_path / "library"


def test_names_stay_text_and_every_link_leads_to_the_same_origin(library, hls_js):
    with Server(library, hls_js=hls_js) as server:
        catalogue = Page(server.url)
        addresses = [server.page_url(ODD_NAME), server.page_url("variants only"), f"{server.url}/variants%20only/roi/"]
        assert set(addresses) <= set(catalogue.links)
        pages = [catalogue, *map(Page, addresses)]
        for page in pages:
            assert "default-src 'none'" in page.headers["Content-Security-Policy"]
            assert "unsafe" not in page.headers["Content-Security-Policy"]
            for link in page.links:
                assert link.startswith(server.url)
                urlopen(link).close()
        for page in pages[:2]:
            assert ODD_NAME in page.texts
            assert ("img", {"src": "x"}) not in page.tags


def test_address_without_its_slash_leads_to_the_page_and_others_to_nothing(server):
    assert Page(f"{server.url}/clip?t=2").url == f"{server.url}/clip/?t=2"
    for path in ("other/", "clip/48p/", "clip/roi/", ".hidden/", "%2e%2e/", "_uprez/old/main.js", "a%00b/"):
        with pytest.raises(HTTPError, match="404"):
            urlopen(f"{server.url}/{path}")


def test_title_served_by_itself_has_its_page_at_the_top(title):
    with Server(title) as server:
        assert f"{server.url}/master.m3u8" in Page(server.url).links


def test_page_gives_its_cost_before_any_script_has_run(title):
    sizes_mb = [sum(path.stat().st_size for path in rung.iterdir()) / 1e6 for rung in title.glob("*p")]
    with Server(title) as server:
        shown = re.search(r'id="prices".*?>\s*([\d.\u2013]+) MB', Page(server.url).html)[1].split("\u2013")
    assert [float(shown[0]), float(shown[-1])] == pytest.approx([min(sizes_mb), max(sizes_mb)], abs=0.01)


def test_tuned_model_takes_the_place_of_its_base_and_a_damaged_one_is_passed_over(library):
    add_tuned_model(library / ODD_NAME, random_model(load_model("small").architecture), "small")
    add_tuned_model(library / ODD_NAME, random_model(load_model("text").architecture), "text")
    with Server(library) as server:
        page = Page(server.page_url(ODD_NAME))
        for_text = [name for name, each in page.models.items() if each["text"] and each["automatic"]]
        assert for_text == ["text-x2", "title:text"]
        assert [page.models[name]["automatic"] for name in ("small", "title:small", "large")] == [False, True, True]
        assert json.load(urlopen(urljoin(page.url, page.models["title:small"]["url"])))["scale"] == 4
        next((library / ODD_NAME).glob("small*.uprez")).write_bytes(b"damaged")
        assert Page(page.url).models["small"]["automatic"]


def test_without_hls_js_other_peoples_streams_are_served_and_the_lack_is_named(title, tmp_path, monkeypatch):
    title = shutil.copytree(title, tmp_path / "library/clip", ignore=shutil.ignore_patterns("title.json"))
    monkeypatch.setenv("UPREZ_CACHE", str(tmp_path))
    monkeypatch.setenv("npm_config_offline", "true")
    command = [*UPREZ, "serve", title.parent, "--port", "0"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as process:
        try:
            url = re.search(r"http://\S+/", process.stdout.readline())[0]
            assert "clip is damaged" in process.stderr.readline()
            assert "need hls.js" in next(line for line in process.stderr if "warning" in line)
            assert urlopen(f"{url}clip/master.m3u8").read().startswith(b"#EXTM3U")
        finally:
            process.terminate()
    with pytest.raises(UprezError, match=store.HLS_JS_MODULE.requirement):
        write_site(title.parent)
    assert [path.name for path in title.parent.iterdir()] == ["clip"]


def test_script_that_is_not_the_module_of_hls_js_is_refused(title, hls_js):
    hls_js.write_text("window.Hls = null")
    with pytest.raises(InputError, match="not the ES module"):
        Server(title.parent, hls_js=hls_js)


def test_only_a_server_beyond_loopback_has_addresses_for_other_devices(server, title, monkeypatch):
    ips = [SimpleNamespace(ip=ip) for ip in ("127.0.0.1", "192.0.2.7", ("2001:db8::1", 0, 0))]
    monkeypatch.setattr("ifaddr.get_adapters", lambda: [SimpleNamespace(ips=ips)])
    assert server.network_urls() == []
    with Server(title.parent, "0.0.0.0") as open_server:
        assert open_server.network_urls() == [open_server.url.replace("127.0.0.1", "192.0.2.7")]


def test_site_is_what_the_server_gives_and_removes_only_its_own_old_assets(library, hls_js):
    catalogue, *pages = write_site(library, hls_js=hls_js)
    with Server(library, hls_js=hls_js) as server:
        write_site(library, hls_js=hls_js, url=server.url)
        assert Page(server.page_url(ODD_NAME)).html.encode() == pages[0].read_bytes()
    assert (catalogue, len(pages)) == (library / "index.html", 3)
    assert (library / ".nojekyll").exists()
    [old] = library.glob("_uprez/[!.]*")
    (old / "notes.txt").write_text("mine")
    hls_js.write_text("export { later as default };")
    write_site(library, hls_js=hls_js)
    assert [path.name for path in old.iterdir()] == ["notes.txt"]
    assert old.name not in catalogue.read_text()


def test_site_keeps_a_page_that_it_did_not_write(library, hls_js):
    (library / "index.html").write_text("mine")
    before = contents(library)
    with pytest.raises(InputError, match="--force"):
        write_site(library, hls_js=hls_js)
    assert contents(library) == before
    write_site(library, hls_js=hls_js, force=True)
    assert (library / "index.1.html").read_text() == "mine"
    with pytest.raises(InputError, match="is one title"):
        write_site(library / ODD_NAME)
