"""Play a page to its end in the system's Firefox, over WebDriver BiDi. Playwright drives only a build of its own."""

import asyncio
import itertools
import json
import re
import subprocess

import aiohttp

PREFERENCES = {
    "media.autoplay.default": 0,
    "media.cubeb.force_null_context": True,
    "network.dns.disabled": True,  # so that Firefox's own services reach nothing
}
PLAY = """new Promise((resolve) => {
    const video = document.querySelector("video");
    video.muted = true;
    video.play().catch(() => {});
    setInterval(() => video.ended && resolve(JSON.stringify(uprez.stats())), 100);
})"""


def firefox_stats(url, profile):
    profile.mkdir()
    lines = (f"user_pref({json.dumps(name)}, {json.dumps(value)});\n" for name, value in PREFERENCES.items())
    (profile / "user.js").write_text("".join(lines))
    command = ["firefox-esr", "--headless", "--no-remote", "--profile", profile, "--remote-debugging-port", "0"]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True) as firefox:
        try:
            address = next(found[0] for line in firefox.stderr if (found := re.search(r"ws://\S+", line)))
            return asyncio.run(asyncio.wait_for(_play(f"{address}/session", url), 150))
        finally:
            firefox.terminate()


async def _play(address, url):
    async with aiohttp.ClientSession() as session, session.ws_connect(address) as socket:
        numbers = itertools.count()

        async def call(method, **params):
            await socket.send_json({"id": next(numbers), "method": method, "params": params})
            return (await socket.receive_json())["result"]

        await call("session.new", capabilities={})
        context = (await call("browsingContext.getTree"))["contexts"][0]["context"]
        await call("browsingContext.navigate", context=context, url=url, wait="complete")
        played = await call("script.evaluate", expression=PLAY, target={"context": context}, awaitPromise=True)
        return json.loads(played["result"]["value"])
