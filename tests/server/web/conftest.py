import re

import pytest

from chromium import launch
from uprez import Server

REFUSE_AUTOPLAY = """HTMLVideoElement.prototype.play = () => {
    delete HTMLVideoElement.prototype.play;
    return Promise.reject(new DOMException("", "NotAllowedError"));
}"""
"""Playwright's own calls count as the viewer's, so Chromium would allow or refuse it by chance."""


@pytest.fixture(scope="module")
def origin(library):
    with Server(library) as server:
        yield server.url


@pytest.fixture(scope="module")
def browser():
    with launch() as running:
        yield running


@pytest.fixture
def page(browser, request):
    """A script's error, or a load that the page's policy refuses, fails the test."""
    errors = []
    with browser.new_context(**{"viewport": {"width": 360, "height": 400}} | getattr(request, "param", {})) as context:
        context.on("weberror", lambda event: errors.append(str(event.error)))
        context.on(
            "console",
            lambda line: re.search("Policy|WebGL: I|GL_I|uprez cannot", line.text) and errors.append(line.text),
        )
        context.set_default_timeout(90_000)
        context.add_init_script(REFUSE_AUTOPLAY)
        yield context.new_page()
    assert errors == []
