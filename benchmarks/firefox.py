"""Run a script on a page in the system's Firefox, over WebDriver BiDi. Playwright drives only a build of its own."""

import asyncio
import itertools
import json
import re
import subprocess
import tempfile
from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import aiohttp

PREFERENCES = {
    "media.autoplay.default": 1,  # only when muted
    "media.cubeb.force_null_context": True,
    "network.dns.disabled": True,  # so that Firefox's own services reach nothing
}


def in_firefox(
    urls: Iterable[str], expression: str, limit_s: float = 300, size: tuple[int, int] | None = None
) -> list[Any]:
    """What the expression, which may be a promise, comes to on each page."""
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as profile:
        lines = (f"user_pref({json.dumps(name)}, {json.dumps(value)});\n" for name, value in PREFERENCES.items())
        Path(profile, "user.js").write_text("".join(lines))
        command = ["firefox-esr", "--headless", "--no-remote", "--profile", profile, "--remote-debugging-port", "0"]
        with (
            subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True) as firefox,
            ThreadPoolExecutor(1) as pool,  # Playwright may have an event loop in this thread
        ):
            try:
                address = next(found[0] for line in firefox.stderr or () if (found := re.search(r"ws://\S+", line)))
                work = asyncio.wait_for(_evaluate(f"{address}/session", urls, expression, size), limit_s)
                return pool.submit(asyncio.run, work).result()
            finally:
                firefox.terminate()


async def _evaluate(address: str, urls: Iterable[str], expression: str, size: tuple[int, int] | None) -> list[Any]:
    async with aiohttp.ClientSession() as session, session.ws_connect(address) as socket:
        numbers = itertools.count()

        async def call(method: str, **params: Any) -> Any:
            await socket.send_json({"id": next(numbers), "method": method, "params": params})
            return (await socket.receive_json())["result"]

        await call("session.new", capabilities={})
        context = (await call("browsingContext.getTree"))["contexts"][0]["context"]
        if size:
            await call("browsingContext.setViewport", context=context, viewport={"width": size[0], "height": size[1]})
        script, values = f"Promise.resolve({expression}).then(JSON.stringify)", []
        for url in urls:
            await call("browsingContext.navigate", context=context, url=url, wait="complete")
            answer = await call("script.evaluate", expression=script, target={"context": context}, awaitPromise=True)
            if "exceptionDetails" in answer:
                raise RuntimeError(answer["exceptionDetails"]["text"])
            values.append(json.loads(answer["result"]["value"]))
        return values
