"""Run nginx on loopback with the configuration that the docs give."""

import contextlib
import os
import shutil
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

SITE = Path(__file__).parents[1] / "docs" / "examples" / "nginx.conf"
START_S = 10


def nginx_program() -> str | None:
    return shutil.which("nginx") or shutil.which("nginx", path="/usr/sbin")


@contextlib.contextmanager
def nginx(library: Path, site: str | None = None) -> Iterator[str]:
    """Yields its URL. It has a worker for each core and, like uprez, no access log."""
    with socket.create_server(("127.0.0.1", 0)) as spare:
        port = spare.getsockname()[1]
    site = (site or SITE.read_text()).replace(":8080", f":{port}").replace("/srv/library", f'"{library.resolve()}"')
    scratch_paths = "".join(f"{kind}_temp_path .;" for kind in ("client_body", "proxy", "fastcgi", "uwsgi", "scgi"))
    is_root = sys.platform != "win32" and os.geteuid() == 0
    user = "user root;" if is_root else ""  # else its workers could not read root's folders
    with tempfile.TemporaryDirectory() as scratch:
        Path(scratch, "nginx.conf").write_text(
            f"daemon off; {user} worker_processes auto; pid nginx.pid; events {{ worker_connections 1000; }}"
            f"http {{ access_log off; {scratch_paths}\n{site} }}"
        )
        with subprocess.Popen(
            [nginx_program() or "nginx", "-p", scratch, "-c", "nginx.conf", "-e", "stderr"]
        ) as process:
            try:
                deadline_s = time.monotonic() + START_S
                while not Path(scratch, "nginx.pid").exists():  # written once it listens
                    if process.poll() is not None or time.monotonic() > deadline_s:
                        raise RuntimeError("nginx did not start")
                    time.sleep(0.02)
                yield f"http://127.0.0.1:{port}"
            finally:
                process.terminate()
