"""The owner's page in Chromium, at a phone's width."""

import base64
import re
import shutil

import cv2
import numpy as np
import pytest
from playwright.sync_api import expect

from footage import write_clip
from owned import OWNER, ask
from uprez import Library, Server
from uprez_server.owner.queue import Queue

pytestmark = pytest.mark.waiting

PHONE = {"viewport": {"width": 360, "height": 700}, "http_credentials": {"username": "me", "password": "owner"}}
expect.set_options(timeout=90_000)


@pytest.fixture
def owned(tmp_path, monkeypatch):
    monkeypatch.setattr(Queue, "_next_ladder", lambda queue: None)
    with Server(tmp_path / "library", owner_password="owner", grace_s=0.1) as running:
        yield running


def overflows(page):
    return page.evaluate("[document.documentElement, sheet].some((each) => each.scrollWidth > each.clientWidth)")


@pytest.mark.parametrize("page", [PHONE], indirect=True)
def test_from_an_empty_server_to_a_course_link(page, owned, tmp_path):
    (folder := tmp_path / "Biology <b>").mkdir()
    video = write_clip(folder / f"{'Cells' * 12}.mp4", 24, (256, 144))
    (folder / "notes.pdf").write_text("notes")
    (folder / f"{video.stem}.txt").write_text("About cells")
    video.write_bytes(video.read_bytes() + (10**6).to_bytes(4) + b"free" + bytes(10**6 - 8))  # several pieces' worth
    library, offsets = Library(tmp_path / "library"), []

    def cut_after_one_piece(route):
        """Of the video, which follows its description."""
        if route.request.method == "PATCH":
            offsets.append(int(route.request.headers["upload-offset"]))
        return route.abort() if is_down and len(offsets) > 2 else route.continue_()

    is_down = True
    page.context.route("**/uploads/*", cut_after_one_piece)
    page.goto(owned.url + OWNER.rstrip("/"))
    page.set_input_files("#folder", folder)
    expect(page.locator("#queue")).to_contain_text(re.compile("not a video.*[1-9][0-9]+ kB /", re.S))
    page.close()
    page, is_down = page.context.new_page(), False
    page.goto(owned.url + OWNER)
    expect(page.locator("#queue")).to_contain_text("Choose the same file")
    page.set_input_files("#files", [video, video.with_suffix(".txt")])
    expect(page.locator("#queue")).to_contain_text("It can be watched now")
    assert offsets.count(0) == 2

    page.locator("#titles .collection button").click()
    page.click("#share")
    page.wait_for_function("() => qr.width > 0 && !made.hidden && links.children.length")
    picture = np.frombuffer(base64.b64decode(page.evaluate("qr.toDataURL()").partition(",")[2]), np.uint8)
    address = page.input_value("#address")
    assert cv2.QRCodeDetectorAruco().detectAndDecode(cv2.imdecode(picture, cv2.IMREAD_GRAYSCALE))[0] == address
    assert not overflows(page)
    page.fill("#name", "Biology")
    page.fill("#description", "Year one")
    page.click("text=Save changes")
    expect(page.locator("#sheet-status")).to_have_text("Saved.")
    assert b"Year one" in ask(owned, address.removeprefix(owned.url), headers={}).body
    page.click("text=Revoke")
    expect(page.locator("#made")).to_be_hidden()
    assert ask(owned, address.removeprefix(owned.url), headers={}).status == 404
    page.click("text=Make public")
    expect(page.locator("#privacy")).to_have_text("Make private")
    page.click("#remove")
    expect(page.locator("#library")).to_be_hidden()
    page.click("text=Restore")
    expect(page.locator("#titles li")).to_have_count(2)
    assert [(title.name, title.private) for title in library.titles()] == [(f"Biology/{video.stem}", False)]


@pytest.mark.parametrize("page", [PHONE], indirect=True)
def test_title_stands_under_its_own_course_and_no_wrong_pick_replaces_it(page, owned, tmp_path, title, clip):
    for name in ("Course/A week/Inner", "Course/Outer", "Top"):
        shutil.copytree(title, tmp_path / "library" / name)
    page.goto(owned.url + OWNER)
    expect(page.locator("#titles li")).to_contain_text(["Top", "Course", "Outer", "A week", "Inner"])
    page.locator("#titles button").first.click()
    page.set_input_files("#subtitle-files", clip)
    expect(page.locator("#queue")).to_contain_text("This is not a subtitle file.")


@pytest.mark.parametrize("page", [PHONE | {"locale": "ja"}], indirect=True)
def test_page_has_no_english_in_japanese_and_leaves_users_text_alone(page, owned, tmp_path, title):
    shutil.copytree(title, tmp_path / "library/Private")
    page.goto(owned.url + OWNER)
    page.click("text=管理")
    text = page.locator(".owner").text_content()
    assert set(re.findall("[A-Za-z]{2,}", text)) - {"HTTPS", "QR", "kB", "MB", "GB"} == {"Private"}
    assert not overflows(page)
