"""Install the built wheel as users get it, without constraints, and run the main commands.

Once with the latest libraries on the newest Python that has their wheels, and once at the lower bounds on the oldest.
"""

import json
import os
import re
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

ROOT = Path(__file__).parents[1]
CLIP = ROOT / "tests/released/0.2/source.mp4"
UV = [sys.executable, "-m", "uv", "--quiet"]
OLDEST = (3, 11)


def run(*command: str | Path) -> str:
    return subprocess.run(command, stdout=subprocess.PIPE, text=True, check=True).stdout


def pythons() -> list[str]:
    """One of each minor version, the oldest first."""
    listed = json.loads(run(*UV, "python", "list", "--only-installed", "--output-format", "json"))
    found = {each["version"]: each["path"] for each in listed if each["implementation"] == "cpython"}
    pyenv = Path(os.environ.get("PYENV_ROOT", Path.home() / ".pyenv"))
    found |= {path.parents[1].name: str(path) for path in pyenv.glob("versions/3.*/bin/python")}
    versions = {name: re.fullmatch(r"(\d+)\.(\d+)\.\d+", name) for name in found}
    minors = {(int(parts[1]), int(parts[2])): found[name] for name, parts in versions.items() if parts}
    return [path for minor, path in sorted(minors.items()) if minor >= OLDEST]


def install(wheel: Path, candidates: list[str], resolution: str, folder: Path) -> Path:
    python = folder / "venv/bin/python"
    for candidate in candidates:
        run(*UV, "venv", "--clear", "--python", candidate, folder / "venv")
        # With the project's file, its dependencies count as direct ones.
        options = ["--python", python, "--resolution", resolution, "--only-binary", ":all:"]
        if subprocess.run([*UV, "pip", "install", *options, wheel, "-r", ROOT / "pyproject.toml"]).returncode == 0:
            return python
    sys.exit(f"the {resolution} versions install on no Python here")


def use(python: Path, folder: Path) -> str:
    uprez, library, log = python.with_name("uprez"), folder / "library", folder / "session.jsonl"
    subtitles = folder / "clip.de.srt"
    subtitles.write_bytes("1\n00:00:00,100 --> 00:00:00,900\nSchöne Grüße aus Köln\n".encode("cp1252"))
    ladder = ["--codec", "av1,h264", "--rates", "40k", "--effort", "fast", "--subtitles", subtitles]
    run(uprez, "package", CLIP, "-o", library, "--name", "clip", *ladder)
    with subprocess.Popen([uprez, "serve", library, "--port", "0"], stdout=subprocess.PIPE, text=True) as server:
        try:
            origin = re.findall(r"http://[\d.:]+", server.stdout.readline())[0]
            played = json.loads(run(uprez, "play", f"{origin}/clip/", "--headless", "--log", log, "--json"))
            measured = json.loads(run(uprez, "measure", log, "--reference", CLIP, "--metrics", "psnr,vmaf", "--json"))
        finally:
            server.terminate()
    run(uprez, "report", log, "-o", folder / "report.html")
    enhanced = json.loads(run(uprez, "enhance", CLIP, "-o", folder / "large.mp4", "--json"))
    assert json.loads(run(uprez, "models", "nano", "--json"))["models"][0]["kernel"] != "onnxruntime"
    assert played["frames_shown"] + played["frames_dropped"] == enhanced["frames"] == 36, (played, enhanced)
    assert measured["psnr"] > 25 and measured["vmaf"] > 50, measured
    return run(python, "-c", "import av, sys; print(f'Python {sys.version.split()[0]}, PyAV {av.__version__}')").strip()


def main() -> None:
    with tempfile.TemporaryDirectory() as scratch:
        run(*UV, "build", "--wheel", "-o", scratch, ROOT)
        [wheel], found = Path(scratch).glob("*.whl"), pythons()

        def check(resolution: str, candidates: list[str]) -> None:
            folder = Path(scratch, resolution)
            print(f"The {resolution} versions work: {use(install(wheel, candidates, resolution, folder), folder)}")

        with ThreadPoolExecutor() as pool:
            list(pool.map(check, ["highest", "lowest-direct"], [found[::-1], found[:1]]))


if __name__ == "__main__":
    main()
