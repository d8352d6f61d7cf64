"""Drive the system's Firefox, over WebDriver BiDi. Playwright drives only a build of its own."""

import asyncio
import itertools
import json
import re
import subprocess
import tempfile
from collections.abc import Callable, Coroutine, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import aiohttp

PREFERENCES = {
    "media.autoplay.default": 1,  # only when muted
    "media.cubeb.force_null_context": True,
    "network.dns.disabled": True,  # so that Firefox's own services reach nothing
}
KEYS = {"Enter": "\ue007", "Escape": "\ue00c", "Tab": "\ue004"}
_WAYS = ("Down", "Up")


class Tab:
    def __init__(self, socket: aiohttp.ClientWebSocketResponse, run: Callable[[Coroutine[Any, Any, Any]], Any]) -> None:
        self._socket = socket
        self._run = run
        self._numbers = itertools.count()
        self._call("session.new", capabilities={})
        self._context = self._call("browsingContext.getTree")["contexts"][0]["context"]

    def _call(self, method: str, **params: Any) -> Any:
        self._run(self._socket.send_json({"id": next(self._numbers), "method": method, "params": params}))
        reply = self._run(self._socket.receive_json())
        if "result" not in reply:
            raise RuntimeError(f"{method}: {reply['message']}")
        return reply["result"]

    def resize(self, width: int, height: int) -> None:
        self._call("browsingContext.setViewport", context=self._context, viewport={"width": width, "height": height})

    def goto(self, url: str) -> None:
        self._call("browsingContext.navigate", context=self._context, url=url, wait="complete")

    def evaluate(self, expression: str) -> Any:
        """What it comes to. It may be a promise."""
        script = f"Promise.resolve({expression}).then((value) => JSON.stringify(value ?? null))"
        answer = self._call("script.evaluate", expression=script, target={"context": self._context}, awaitPromise=True)
        if "exceptionDetails" in answer:
            raise RuntimeError(answer["exceptionDetails"]["text"])
        return json.loads(answer["result"]["value"])

    def touch(self, x: int, y: int) -> None:
        steps = [{"type": "pointerMove", "x": x, "y": y}, *({"type": f"pointer{way}", "button": 0} for way in _WAYS)]
        self._act(type="pointer", id="finger", parameters={"pointerType": "touch"}, actions=steps)

    def press(self, *keys: str) -> None:
        steps = [{"type": f"key{way}", "value": KEYS.get(key, key)} for key in keys for way in _WAYS]
        self._act(type="key", id="keyboard", actions=steps)

    def _act(self, **source: Any) -> None:
        self._call("input.performActions", context=self._context, actions=[source])


@contextmanager
def firefox_tab(limit_s: float = 300, language: str = "en-US") -> Iterator[Tab]:
    """The limit is for each call."""
    with ExitStack() as stack:
        profile = stack.enter_context(tempfile.TemporaryDirectory(ignore_cleanup_errors=True))
        preferences = PREFERENCES | {"intl.accept_languages": language}
        lines = (f"user_pref({json.dumps(name)}, {json.dumps(value)});\n" for name, value in preferences.items())
        Path(profile, "user.js").write_text("".join(lines))
        command = ["firefox-esr", "--headless", "--no-remote", "--profile", profile, "--remote-debugging-port", "0"]
        firefox = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True)
        stack.callback(stack.enter_context(firefox).terminate)
        address = next(found[0] for line in firefox.stderr or () if (found := re.search(r"ws://\S+", line)))
        pool = stack.enter_context(ThreadPoolExecutor(1))  # Playwright may have an event loop in this thread
        runner = asyncio.Runner()
        stack.callback(pool.submit, runner.close)

        def run(work: Coroutine[Any, Any, Any]) -> Any:
            return pool.submit(runner.run, asyncio.wait_for(work, limit_s)).result()

        async def connect() -> aiohttp.ClientWebSocketResponse:
            session = aiohttp.ClientSession()
            stack.callback(lambda: run(session.close()))
            return await session.ws_connect(f"{address}/session")

        yield Tab(run(connect()), run)


def in_firefox(urls: Iterable[str], expression: str, limit_s: float = 300) -> list[Any]:
    """What the expression, which may be a promise, comes to on each page."""
    values = []
    with firefox_tab(limit_s) as tab:
        for url in urls:
            tab.goto(url)
            values.append(tab.evaluate(expression))
    return values
