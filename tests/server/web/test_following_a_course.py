"""A student's pages in real browsers: a course, its passages, and saving it. axe-core looks at each of them."""

import functools
import http.server
import json
import re
import shutil
import subprocess
import threading
from urllib.error import HTTPError
from urllib.parse import quote, urljoin, urlsplit
from urllib.request import urlopen

import av
import cv2
import numpy as np
import pytest
from accessibility import AXE, violations
from playwright.sync_api import expect

from chromium import NO_WEBGL, wait_until
from firefox import firefox_tab
from footage import uprez
from long_frames import write_long_frames
from uprez import Library, PackageSettings, Server, load_trace, package, write_site
from uprez_server.passages import matching_cues, searchable, terms_of
from uprez_server.web.assets import STATIC

pytestmark = pytest.mark.waiting
in_chromium = pytest.mark.skipif(not (shutil.which("chromium") and AXE.exists()), reason="needs Chromium and axe-core")

PHONE = {"viewport": {"width": 360, "height": 740}, "has_touch": True, "is_mobile": True}
SAID = ["Welcome to the <i>caf\u00e9</i> &amp; bar", "We add two", "fractions now", "これは暗号の話です", "Goodbye"]
DESCRIPTION = "Sums <b>, see https://example.org/a.\n0:00 Start\n0:08 - The <i>end"
expect.set_options(timeout=90_000)


def write_slides(folder):
    """Four, of 4 s each."""
    with av.open(folder / "slides.mp4", "w") as container:
        stream = container.add_stream("libx264", 2, width=192, height=108)
        for number in range(32):
            picture = np.full((108, 192, 3), 255, np.uint8)
            cv2.putText(picture, f"{number // 8}" * 5, (10, 70), 0, 1.5, (0, 0, 0), 3)
            container.mux(stream.encode(av.VideoFrame.from_ndarray(picture, format="rgb24")))
        container.mux(stream.encode())
    cues = (f"00:{3 * at:02}.000 --> 00:{3 * at + 3:02}.000\n{text}\n\n" for at, text in enumerate(SAID))
    (folder / "slides.en.vtt").write_text("WEBVTT\n\n" + "".join(cues))
    return folder / "slides.mp4", [folder / "slides.en.vtt"]


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    folder = tmp_path_factory.mktemp("course")
    video, subtitles = write_slides(folder)
    library = Library(folder / "library")
    lesson = package(video, library.root, "Maths/2 Sums", PackageSettings([54, 108], subtitles=subtitles))
    write_long_frames(library.root / "Maths/10 Café & tea", [[50, 50], [25, 75]], "h264", [(64, 36), (128, 72)])
    for name in ("Other/secret", "open"):
        shutil.copytree(lesson, library.root / name, ignore=shutil.ignore_patterns(".record.json"))
    library.describe("Maths/2 Sums", description=DESCRIPTION)
    library.set_private("Maths"), library.set_private("Other")
    return library.root


@pytest.fixture
def library(original, tmp_path):
    return Library(shutil.copytree(original, tmp_path / "library"))


def open_lesson(page, url):
    page.goto(url)
    wait_until(page, "video.readyState > 1")


def seeks_to(page, time_s, lead_s=1):
    wait_until(page, f"!video.seeking && Math.abs(video.currentTime - {time_s + lead_s}) < 0.1")


def button(page, name):
    return page.get_by_role("button", name=name, exact=True)


def test_search_in_captions_finds_only_what_the_link_opens(library):
    def found(prefix, words):
        return json.load(urlopen(f"{server.url}{prefix}_uprez/passages/{quote(words)}.json"))["titles"]

    course, lesson = library.share("Maths")[1], library.share("Other/secret")[1]
    (library.root / ".private/Maths/sly").symlink_to(library.root / ".private/Other/secret")
    with Server(library.root) as server:
        assert found(course, "CAFE") == [{"name": "2 Sums", "count": 1, "moments": [[0, "Welcome to the café & bar"]]}]
        names = [[each["name"] for each in found(prefix, "good")] for prefix in ("/", "/Maths/", "/Other/", lesson)]
        assert names == [["open"], [], [], []]
        assert found(course, "ood") == found(course, "?") == []


def test_scripts_and_models_have_one_address_for_all_links_and_need_no_password(library):
    with Server(library.root, password="closed") as server:
        pages = [f"{library.share('Maths')[1]}2%20Sums/", library.share("Other/secret")[1]]
        first, second = (
            {urljoin(url, each) for each in re.findall(r'"([./]*_uprez/\w{12}/[^"]+)', urlopen(url).read().decode())}
            for url in (server.url + page for page in pages)
        )
        assert first == second and any("/models/" in url for url in first)
        script = next(url for url in first if "start.js" in url)
        assert "immutable" in urlopen(script).headers["Cache-Control"]
        for path in ("../../open/master.m3u8", "tuned/a.json", "../passages/good.json", "../../index.json"):
            with pytest.raises(HTTPError, match="401"):
                urlopen(urljoin(script, path))
        with pytest.raises(HTTPError, match="404"):
            urlopen(urljoin(script, "%2e%2e/%2e%2e/open/master.m3u8"))


@pytest.mark.skipif(not shutil.which("node"), reason="needs Node.js")
def test_page_and_server_match_words_alike_and_descriptions_give_chapters(tmp_path):
    cues = [
        "Grandma\u2019s STRA\u1e9eE in Tromsø",
        "day 02",
        "of 2024: C++ & C#",
        "Pythonでカタカナを",
        "書く",
        "الدَّرس ٣",
        "漢(かん)字(じ)",
    ]
    queries = {"grandmas strasse": [0], "day 2": [1], "20": [], "day 2024": [1], "c++": [2], "かたかな": [3]}
    queries |= {"を書く": [3], "python": [3], "الدرس 3": [5], "rand": [], "": [], "tromso 2024": []}
    queries |= {"漢字": [6]}
    descriptions = {
        "Intro text\n0:00 A\n- [1:05] \u2013 B 2\n3. 1:02:03: C\n9:00:00 too late": [
            [0, "A"],
            [65, "B 2"],
            [3723, "C"],
        ],
        "A - 0:10\nB (2:00)\n0:30 back": [[10, "A"], [120, "B"]],
        "\uff10\uff1a\uff11\uff10 導入\n0:20~0:40 本題": [[10, "導入"], [20, "本題"]],
        "We meet at 9:30 on Monday\n10:00 am coffee\n0:05 only one": [],
    }
    for name in ("words", "chapters"):
        shutil.copy(STATIC / f"find/{name}.js", tmp_path / f"{name}.mjs")
    script = f"""import {{ matchingCues, searchable }} from "./words.mjs";
        import {{ chaptersIn }} from "./chapters.mjs";
        const cues = {json.dumps(cues)}.map(searchable);
        console.log(JSON.stringify([cues, {json.dumps(list(queries))}.map((query) => matchingCues(query, cues)),
            {json.dumps(list(descriptions))}.map((text) => chaptersIn(text, 4000).map(Object.values))]));"""
    output = subprocess.check_output(["node", "--input-type=module", "-e", script], cwd=tmp_path)
    words = list(map(searchable, cues))
    assert json.loads(output) == [words, list(queries.values()), list(descriptions.values())]
    assert [matching_cues(terms_of(query), words) for query in queries] == list(queries.values())


@in_chromium
@pytest.mark.parametrize("page", [PHONE], indirect=True)
def test_student_finds_a_passage_and_goes_through_a_course_by_its_link(page, library):
    page.add_init_script(NO_WEBGL)
    asked = []
    page.on("request", lambda request: asked.append(request.url))
    with Server(library.root) as server:
        page.goto(course := server.url + library.share("Maths")[1])
        assert violations(page) == []
        page.get_by_label("Search").fill("two fraction")
        page.get_by_text("Found only in the captions").wait_for()
        assert violations(page) == []
        page.get_by_role("link", name="0:03 We add two").tap()
        page.wait_for_url("**/#t=3")
        seeks_to(page, 3, lead_s=0)
        page.get_by_role("link", name="Next lesson 10 Café & tea").wait_for()
        assert page.locator("#description a").all_inner_texts() == ["https://example.org/a", "0:00", "0:08"]
        assert not any(re.search(r"transcript\.js|save\.js|worker|\.bin|\.vtt", url) for url in asked)

        for key, start_s in (("n", 4), ("n", 8), ("p", 4)):
            page.keyboard.press(key)
            seeks_to(page, start_s)
        button(page, "Previous slide").tap()
        seeks_to(page, 0)
        page.get_by_text("Chapters", exact=True).tap()
        button(page, "0:08 The <i>end").tap()
        seeks_to(page, 8)
        with page.expect_response("**/*.bin") as fetched:
            page.locator("#seek").hover(position={"x": 0.85 * page.locator("#seek").bounding_box()["width"], "y": 8})
        page.locator("#preview canvas:not(.stale)").wait_for()
        assert fetched.value.status == 206 and page.inner_text("#preview") == "0:13 The <i>end"

        page.get_by_text("Transcript", exact=True).tap()
        expect(page.locator("#transcript [aria-current]")).to_have_text("0:06 fractions now")
        page.get_by_label("Search the transcript").press_sequentially("fm ")
        page.get_by_text("does not have those words").wait_for()
        assert page.evaluate("video.paused && !video.muted")
        page.get_by_label("Search the transcript").fill("暗号")
        page.keyboard.press("Enter")
        seeks_to(page, 9)
        page.get_by_label("Search the transcript").fill("")
        for key in ("Tab", "Home", "ArrowDown", "Enter"):
            page.keyboard.press(key)
        seeks_to(page, 3)
        page.evaluate("scrollTo(0, 9999)")
        expect(page.locator("#video")).to_be_in_viewport(ratio=0.99)
        assert violations(page) == []

        page.evaluate("video.currentTime = 0; video.playbackRate = 16; video.play()")
        button(page, "Watched").wait_for()
        page.get_by_role("link", name="Next lesson").tap()
        page.get_by_role("link", name="Previous lesson 2 Sums").wait_for()
        page.set_viewport_size({"width": 740, "height": 360})
        page.keyboard.press("h")
        assert violations(page) == []
        page.goto(course)
        expect(page.locator(".card").filter(has_text="Watched").locator("h3")).to_have_text(["2 Sums"])
        page.goto(f"{course}nothing/")
        assert violations(page) == []


NOTE_MOVES = """{
    const places = new Map();
    window.moved = [];
    new MutationObserver(() => {
        for (const each of document.querySelectorAll("main :is(button, a[rel], .panel > summary), dialog label")) {
            if (each.closest("#stage, #description, .technical") || !each.checkVisibility()) continue;
            const { x, y } = each.getBoundingClientRect();
            const place = `${x} ${y + (each.closest("dialog") ? 0 : scrollY)}`;
            if ((places.get(each) ?? place) !== place) moved.push(each.textContent);
            places.set(each, place);
        }
    }).observe(document, { subtree: true, childList: true, attributes: true });
}"""


@in_chromium
@pytest.mark.parametrize("page", [PHONE], indirect=True)
def test_early_tap_is_kept_and_no_button_moves_while_the_page_comes_in_parts(page, library):
    held = []
    page.add_init_script(NO_WEBGL)
    page.route("**/rest.js", lambda route: held.append(route))
    with Server(library.root) as server:
        open_lesson(page, f"{server.url}{library.share('Maths')[1]}2%20Sums/")
        page.evaluate(NOTE_MOVES)
        button(page, "Save for later").tap()
        expect(page.locator("#save")).to_have_attribute("aria-busy", "true")
        while not held:
            page.wait_for_timeout(10)
        held.pop().continue_()
        for words in ("The whole course", "54p, H.264", "Next lesson", "Mark as", "used so far", "no WebGL2"):
            page.get_by_text(words).wait_for()
        page.evaluate("document.getElementById('save-label').textContent = 'Saved'")
        assert page.evaluate("moved") == [] and page.get_attribute("#save", "aria-busy") is None


@in_chromium
def test_course_is_offered_with_its_pictures_or_as_it_is_saved_and_one_tap_does_not_remove_it(page, library):
    def offered():
        button(page, "Save").wait_for()
        return page.locator("label:has(:checked) span").inner_text()

    with Server(library.root, grace_s=0) as server:
        page.goto(server.url + library.share("Maths")[1])
        add_row = "rows => rows.text = JSON.stringify([...JSON.parse(rows.text), ['show', 'show', '', 'Live', '', '']])"
        page.locator("#index").evaluate(add_row)
        page.route("**/shelf.js", lambda route: route.abort(), times=1)
        button(page, "Save for later").click()
        assert offered() == "Smallest"  # though one lesson has no sound alone, and so has its picture at any quality
        page.get_by_label("Best").check()
        button(page, "Save").click()
        page.get_by_role("dialog").get_by_text("Saved", exact=True).wait_for()
        expect(page.locator("#save")).to_have_text("Saved")  # though the show cannot be
        button(page, "Remove all").click()
        button(page, "Press again to remove all").wait_for()
        library.rename("Other/secret", "Maths/11 New")
        page.reload()
        button(page, "Save for later").click()
        assert offered() == "Best"


@in_chromium
@pytest.mark.parametrize("page", [PHONE], indirect=True)
def test_course_is_saved_through_an_outage_and_a_closed_tab_and_outlives_its_server(page, library, tmp_path):
    link, path = library.share("Maths")
    with Server(library.root, password="closed", trace=load_trace("48k"), grace_s=0) as server:
        course, port = server.url + path, urlsplit(server.url).port
        page.goto(course)
        button(page, "Save for later").tap()
        page.get_by_label(re.compile(r"Smallest 0\.\d MB")).wait_for()
        assert violations(page) == []
        button(page, "Save").tap()
        page.get_by_text("Saving the player first").wait_for()
    page.get_by_text("Waiting for the connection").wait_for()
    page, _ = page.context.new_page(), page.close()
    with Server(library.root, port=port, password="closed"):
        page.goto(course)
        button(page, "Saved").wait_for()
        (corrected := tmp_path / "slides.en.vtt").write_text("WEBVTT\n\n00:12.000 --> 00:14.000\nSee you\n")
        uprez("titles", "subtitles", library.root, "Maths/2 Sums", "--remove", 1, "--add", corrected)
        page.get_by_role("link", name="2 Sums").tap()
        button(page, "Saved, in an older version").tap()
        button(page, "Save again").tap()
        page.get_by_role("dialog").get_by_text("Saved", exact=True).wait_for()
        library.revoke(link)
        page.goto(course)
        page.get_by_text("That address no longer opens").wait_for()

    page.goto(course)
    page.get_by_text("cannot be reached now").wait_for()
    assert violations(page) == []
    page.get_by_role("link", name="2 Sums").tap()
    button(page, "Next slide").tap()
    seeks_to(page, 4)
    wait_until(page, "uprez.stats().enhancing && uprez.stats().rung === 54 && /^text/.test(uprez.stats().model)")
    page.get_by_text("Transcript", exact=True).tap()
    button(page, "0:12 See you").tap()
    seeks_to(page, 12)
    page.get_by_role("link", name="Next lesson").tap()
    button(page, "Saved").wait_for()
    page.evaluate("video.currentTime = 7; video.play()")
    wait_until(page, "video.ended && video.webkitAudioDecodedByteCount")

    page.evaluate("caches.keys().then((names) => caches.delete(names.find((name) => name.includes('Sums'))))")
    page.goto(urljoin(course, "/uprez-saved.html"))
    page.get_by_role("listitem").filter(has_text="2 Sums").get_by_text("The browser has deleted").wait_for()
    button(page, "Remove all").tap()
    button(page, "Press again to remove all").tap()
    page.get_by_text("Nothing is saved").wait_for()
    page.evaluate("async () => { while ((await caches.keys()).length); }")


@in_chromium
@pytest.mark.parametrize("page", [{"http_credentials": {"username": "me", "password": "closed"}}], indirect=True)
def test_two_tabs_save_once_behind_a_password_and_without_https_there_is_the_mp4(page, library):
    page.context.add_init_script(NO_WEBGL)
    with Server(library.root, password="closed", grace_s=0) as server:
        (other := page.context.new_page()).goto(server.url)
        open_lesson(page, f"{server.url}/open/")
        for tab in (page, other):
            button(tab, "Save for later").click()
            button(tab, "Save").wait_for()
        button(page, "Save").click()
        for tab in (page, other):
            tab.get_by_role("dialog").get_by_text("Saved", exact=True).wait_for()
        other.add_init_script("delete Navigator.prototype.serviceWorker")  # as on plain HTTP
        other.reload()
        button(other, "Save for later").click()
        other.get_by_text("starts with https").wait_for()
        with other.expect_download() as download:
            other.get_by_role("link", name="54p, H.264").click()
        with av.open(download.value.path()) as movie:
            assert len(list(movie.decode(video=0))) == 32 and movie.streams.subtitles


@pytest.fixture
def static_host(library, tmp_path):
    """It has no ranges, no search and no MP4."""
    library.set_private("Maths", False)
    write_site(library.root, tmp_path / "www/site")
    handler = functools.partial(http.server.SimpleHTTPRequestHandler, directory=tmp_path / "www")
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), handler) as host:
        threading.Thread(target=host.serve_forever, args=[0.05]).start()
        yield f"http://127.0.0.1:{host.server_port}/site/"
        host.shutdown()


@in_chromium
@pytest.mark.parametrize("page", [{"locale": "ja-JP"}], indirect=True)
def test_static_host_in_japanese_by_keyboard_with_a_full_quota(page, static_host):
    page.add_init_script(NO_WEBGL)
    page.goto(f"{static_host}Maths/?q=goodbye")
    page.get_by_text("字幕も検索する").press("Enter")
    assert page.get_by_role("link", name="0:12 Goodbye").get_attribute("href") == "./2%20Sums/#t=12"
    open_lesson(page, lesson := f"{static_host}Maths/10%20Caf%C3%A9%20%26%20tea/")
    session, origin = page.context.new_cdp_session(page), static_host.removesuffix("/site/")
    session.send("Storage.overrideQuotaForOrigin", {"origin": origin, "quotaSize": 20_000})
    button(page, "保存してあとで見る").press("Enter")
    page.get_by_label("音声のみ").press("Space")
    page.get_by_label("コース全体").wait_for()
    words = page.locator("#save-dialog, #lesson .actions, .neighbours small").all_inner_texts()
    assert re.findall("[a-z]{2,}", " ".join(words)) == []
    button(page, "保存").press("Enter")
    page.get_by_text("空きがありません").wait_for()
    assert violations(page) == []
    session.send("Storage.overrideQuotaForOrigin", {"origin": origin})
    button(page, "再開").press("Enter")
    page.get_by_role("dialog").get_by_text("保存済み").wait_for()
    open_lesson(page, lesson)
    page.evaluate("video.currentTime = 7; video.play()")
    wait_until(page, "video.ended && video.webkitAudioDecodedByteCount && !video.videoWidth")


def until(tab, condition):
    return tab.evaluate(f"new Promise((go) => setInterval((got) => (got = {condition}) && go(got), 50))")


def middle_of(tab, pattern):
    """Of the control whose words match, once there is one."""
    return until(
        tab,
        f"""[...document.querySelectorAll("button, summary, a, p")]
        .filter((each) => /^{pattern}$/.test(each.textContent) && each.checkVisibility())
        .map((each) => (each.scrollIntoView({{ block: "nearest" }}), each.getBoundingClientRect()))
        .map(({{ x, y, width, height }}) => [x + width / 2, y + height / 2].map(Math.round)).at(-1)""",
    )


@pytest.mark.skipif(not (shutil.which("firefox-esr") and AXE.exists()), reason="needs Firefox and axe-core")
def test_lesson_is_saved_in_firefox_in_japanese_through_an_outage_and_plays_with_no_server(library):
    path = library.share("Maths/2 Sums")[1]
    with firefox_tab(120, "ja") as tab:
        tab.resize(360, 740)
        with Server(library.root, trace=load_trace("48k"), grace_s=0) as server:
            tab.goto(url := server.url + path)
            middle_of(tab, "次のスライド")
            tab.touch(*middle_of(tab, "保存してあとで見る"))
            until(
                tab,
                "document.querySelector('.chief')?.textContent === '保存' && !!document.querySelector('[download]')",
            )
            assert violations(tab) == []
            tab.touch(*middle_of(tab, "保存"))
            middle_of(tab, "先にプレーヤーを.*")
        middle_of(tab, "接続を待っています.*")
        with Server(library.root, port=urlsplit(url).port, grace_s=0):
            middle_of(tab, "保存済み")

        tab.resize(740, 360)
        tab.goto(url)
        middle_of(tab, "次のスライド")
        tab.evaluate("(video.pause(), (video.currentTime = 1.5))")
        tab.press("n")
        until(tab, "!video.seeking && Math.round(video.currentTime) === 5")
        tab.touch(*middle_of(tab, "文字起こし"))
        tab.touch(*middle_of(tab, "0:09 これは暗号の話です"))
        until(tab, "!video.seeking && video.readyState > 1 && Math.round(video.currentTime) === 10")
        assert violations(tab) == []
