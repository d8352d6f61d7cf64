"""The catalogue's search and layout, in a browser."""

import shutil

import pytest

from chromium import launch
from uprez import Server

pytestmark = [pytest.mark.waiting, pytest.mark.skipif(not shutil.which("chromium"), reason="needs Chromium")]

FINDS = {
    "grandma\u2019s": ["Grandma's"],
    "tromso strasse": ["Straße in Tromsø"],
    "spiderman": ["Spider-Man", "About Spider-Man"],
    "かたかな": ["カタカナ"],
    "الدرس 3": ["الدرس ٣"],
    "day 2": ["Day 02", "Day 2 2024"],
    "long": ["long" * 40],
}


@pytest.mark.parametrize("fillers", [1, 60], ids=["one page", "many pages"])
def test_search_finds_what_people_type_with_the_best_match_first(title, tmp_path, fillers):
    for name in (*(name for names in FINDS.values() for name in names), *(f"Day 1{n} 2024" for n in range(fillers))):
        shutil.copytree(title, tmp_path / name, ignore=shutil.ignore_patterns("*p"))
    with Server(tmp_path) as server, launch() as browser:
        page = browser.new_page(viewport={"width": 360, "height": 740})
        page.goto(server.url)
        for query, names in FINDS.items():
            page.get_by_label("Search").fill(query)
            page.get_by_text(f"{len(names)} found").wait_for()
            assert page.locator("h3").all_inner_texts() == names
        page.reload()
        page.get_by_text("1 found").wait_for()
        assert page.evaluate("[search.value, document.documentElement.scrollWidth]") == ["long", 360]
