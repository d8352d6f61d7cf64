"""The page's scripts as they are served, under node, with a model of the browser and of the link in virtual time.

The scenarios are in `model/`. What only a real browser can show is in `test_browser.py`.
"""

import re
import shutil
import subprocess
from pathlib import Path

import pytest

from uprez_server.web.assets import Assets

pytestmark = pytest.mark.skipif(not shutil.which("node"), reason="needs Node.js")

MODEL = Path(__file__).parent / "model"
SEEDS = {
    "random_walk": 4,
    "low_latency_stays_within_three_seconds": 4,
    "sound_goes_on_while_the_link_cannot_carry_the_picture": 2,
    "sound_goes_on_when_it_is_the_first_to_run_out": 2,
}
SCENARIOS = [
    (name, seed)
    for path in (MODEL / "parts.js", MODEL / "titles.js", MODEL / "shows.js")
    for name in re.findall(r"^export (?:async function|const) (\w+)", path.read_text(), re.MULTILINE)
    for seed in range(SEEDS.get(name, 1))
]


@pytest.fixture(scope="module")
def scripts(tmp_path_factory):
    folder = tmp_path_factory.mktemp("scripts")
    for name, body in Assets().static.items():
        (folder / name).parent.mkdir(exist_ok=True)
        (folder / name).write_bytes(body)
    shutil.copy(MODEL / "package.json", folder)
    return folder


@pytest.mark.parametrize(("name", "seed"), SCENARIOS)
def test_scenario(scripts, name, seed):
    result = subprocess.run(["node", MODEL / "visit.js", scripts, name, str(seed)], capture_output=True, text=True)
    assert (result.returncode, result.stderr) == (0, "")


def test_scripts_that_are_retried_import_only_from_the_first(scripts):
    """A browser would not fetch again any other that had failed once."""
    sources = "".join(path.read_text() for path in scripts.rglob("*.js"))
    retried = set(re.findall(r'importPatiently\("(.*?)"', sources)) - {"hls.js"}
    assert {"rest.js", "enhance/webgl.js", "show.js"} <= retried
    for name in retried:
        assert set(re.findall(r'^import .* from ".*/(.*)";$', (scripts / name).read_text(), re.MULTILINE)) <= {
            "start.js"
        }
