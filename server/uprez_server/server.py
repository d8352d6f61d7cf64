"""Run the application beside other work."""

import errno
import logging
import os
import ssl
from ipaddress import ip_address
from pathlib import Path
from typing import Self
from urllib.parse import quote

import ifaddr
from aiohttp import web
from aiohttp.http import HttpProcessingError

from uprez_content.system.errors import InputError
from uprez_content.system.loop import LoopThread
from uprez_content.system.validation import as_path, check_integer, check_number
from uprez_content.title.manifest import MASTER_NAME
from uprez_server.app import make_app
from uprez_server.idle import IdleConnections
from uprez_server.link.formats import load_trace
from uprez_server.link.trace import Trace

DEFAULT_HOST = "127.0.0.1"
MAX_HEADER_BYTES = 64 << 10
"""Cookies ignore ports, so a browser sends those of every other program on the host."""


def _is_our_fault(record: logging.LogRecord) -> bool:
    """A malformed request is answered with 400 and not logged: the error quotes it, secrets and all."""
    return not (record.exc_info and isinstance(record.exc_info[1], HttpProcessingError))


_request_logger = logging.getLogger("aiohttp.server.uprez")
_request_logger.addFilter(_is_our_fault)


class Server:
    """Serves a library from a thread of its own until it is closed. Port 0 picks a free one."""

    def __init__(
        self,
        library: str | Path,
        host: str = DEFAULT_HOST,
        port: int = 0,
        trace: Trace | str | Path | None = None,
        grace_s: float = 1.0,
        *,
        hls_js: Path | None = None,
        relay: bool = True,
        password: str | None = None,
        cert: Path | None = None,
        key: Path | None = None,
        follow_symlinks: bool = False,
        owner_password: str | None = None,
    ) -> None:
        """Either password may be its hash, from `uprez password`. `cert` and `key` are PEM files, for HTTPS."""
        library = as_path("library", library)
        check_integer("port", port, 0, 65535)
        check_number("grace_s", grace_s, 0)
        if not isinstance(host, str):
            raise InputError(f"host must be a name or an address, not {host!r}")
        trace = trace if isinstance(trace, Trace | None) else load_trace(trace)
        hls_js = None if hls_js is None else as_path("hls_js", hls_js)
        self._tls = _tls_context(cert, key)
        if owner_password is not None and not library.exists():
            library.mkdir(parents=True)
        self._scheme = "https" if self._tls else "http"
        app = make_app(
            library,
            trace,
            hls_js=hls_js,
            relay=relay,
            password=password,
            follow_symlinks=follow_symlinks,
            owner_password=owner_password,
        )
        self._idle = IdleConnections(app)
        self._runner = web.AppRunner(
            app,
            access_log=None,
            shutdown_timeout=grace_s,
            keepalive_timeout=self._idle.timeout_s,
            max_field_size=MAX_HEADER_BYTES,
            logger=_request_logger,
        )
        self._loop = LoopThread("server")
        try:
            self._loop.run(self._listen(host, port))
        except InputError:
            self.close()
            raise
        except (OSError, ValueError) as error:
            self.close()
            raise InputError(f"cannot listen on {host}:{port}: {_why(error)}") from error
        shown = {"0.0.0.0": DEFAULT_HOST, "": DEFAULT_HOST, "::": "::1"}.get(host, host)
        self.url = _url(self._scheme, shown, self._runner.addresses[0][1])

    def network_urls(self) -> list[str]:
        """Where other devices can reach it: nowhere, if it listens on loopback alone."""
        return [
            _url(self._scheme, host, port)
            for bound, port, *_ in self._runner.addresses
            for host in _outward_hosts(bound)
        ]

    def page_url(self, name: str) -> str:
        return f"{self.url}/{quote(name)}/"

    def title_url(self, name: str) -> str:
        return self.page_url(name) + MASTER_NAME

    async def _listen(self, host: str, port: int) -> None:
        await self._runner.setup()
        await web.TCPSite(self._runner, host, port, backlog=1024, ssl_context=self._tls).start()
        assert self._runner.server is not None
        self._loop.submit(self._idle.watch(self._runner.server))

    def close(self) -> None:
        """Stops listening, and gives responses under way `grace_s` to finish. Safe to call twice."""
        if not self._loop.closed:
            self._loop.run(self._runner.cleanup())
            self._loop.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()


def _url(scheme: str, host: str, port: int) -> str:
    return f"{scheme}://[{host}]:{port}" if ":" in host else f"{scheme}://{host}:{port}"


def _tls_context(cert: Path | None, key: Path | None) -> ssl.SSLContext | None:
    if cert is None:
        if key is not None:
            raise InputError("--key goes with --cert")
        return None
    for path in (as_path("cert", cert), *([] if key is None else [as_path("key", key)])):
        if not path.is_file():
            raise InputError(f"{path}: no such file")

    def refuse_passphrase() -> str:
        raise InputError(f"{key or cert} is encrypted; give a key without a passphrase")

    context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    try:
        context.load_cert_chain(cert, key, refuse_passphrase)
    except ssl.SSLError as error:
        raise InputError(f"{cert} and {key or 'no --key'} are not a certificate in PEM and its own key") from error
    return context


def reachable_hosts(bound: str) -> list[str]:
    """For addresses to print: this machine's own name for it, and then those for other devices."""
    hosts = [{"0.0.0.0": DEFAULT_HOST, "::": "::1"}.get(bound, bound)]
    hosts += _outward_hosts(bound) if bound in ("0.0.0.0", "::") else []
    return [f"[{host}]" if ":" in host else host for host in hosts]


def _outward_hosts(bound: str) -> list[str]:
    address = ip_address(bound)
    own = (
        each.ip if isinstance(each.ip, str) else each.ip[0] for adapter in ifaddr.get_adapters() for each in adapter.ips
    )
    hosts = map(ip_address, own) if address.is_unspecified else [address]
    return [
        str(host) for host in hosts if host.version == address.version and not (host.is_loopback or host.is_link_local)
    ]


def _why(error: Exception) -> str:
    code = getattr(error, "errno", None)
    if code == errno.EADDRINUSE:
        return "the port is already in use; choose another with --port"
    return os.strerror(code) if code and code > 0 else "the host is not an address of this machine"
