"""Read http, https and file URLs with a package manager's credentials, certificates and proxy."""

import base64
import contextlib
import http.client
import netrc
import os
import ssl
import time
import urllib.error
import urllib.request
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from urllib.parse import unquote, urlsplit

import certifi

from uprez_content.system.errors import UprezError

MAX_BYTES = 256 << 20
RETRY_PAUSES_S = (0.25, 1.0)
CA_VARIABLES = ("REQUESTS_CA_BUNDLE", "CURL_CA_BUNDLE", "NODE_EXTRA_CA_CERTS")
"""OpenSSL reads SSL_CERT_FILE and SSL_CERT_DIR itself."""


class RegistryError(UprezError):
    """One place that could not be read. Another may still have the archive."""


@dataclass(frozen=True)
class Reply:
    url: str
    """After redirects."""
    content_type: str
    body: bytes


@dataclass
class Client:
    ca_path: str | None = None
    client_cert: str | None = None
    proxy: str | None = None
    """In place of the usual proxy variables."""
    trusted_hosts: list[str] = field(default_factory=list)
    """Hosts, with or without a port, whose certificates are not checked."""
    timeout_s: float = 30
    authorizations: dict[str, str] = field(default_factory=dict)
    """Authorization headers, by the `//host/path/` that a URL must begin with to get one."""

    def get(self, url: str, accept: str = "*/*") -> Reply:
        pauses_s = iter(RETRY_PAUSES_S)
        while True:
            try:
                return self._get_once(url, accept)
            except (OSError, ValueError, http.client.HTTPException) as error:
                if not _is_transient(error) or (pause_s := next(pauses_s, None)) is None:
                    raise RegistryError(f"{without_credentials(url)}: {_cause(error)}") from error
                time.sleep(pause_s)

    def _get_once(self, url: str, accept: str) -> Reply:
        if (path := local_path(url)) is not None:
            return Reply(url, "", path.read_bytes())
        parts = urlsplit(url)
        bare = without_credentials(url)
        if parts.username is not None:  # the files that an index links to need them too
            login = basic_authorization(unquote(parts.username), unquote(parts.password or ""))
            self.authorizations[f"//{urlsplit(bare).netloc}/"] = login
        opener = urllib.request.build_opener(
            urllib.request.ProxyHandler(self._proxies()),
            _TlsHandler(self._tls_context),
            _Authorizer(self.authorizations),
        )
        request = urllib.request.Request(bare, headers={"Accept": accept, "User-Agent": "uprez"})
        with opener.open(request, timeout=self.timeout_s) as response:
            body = response.read(MAX_BYTES + 1)
            if len(body) > MAX_BYTES:
                raise ValueError(f"larger than {MAX_BYTES >> 20} MB")
            if response.length:
                raise ConnectionError("the download was cut short")
            return Reply(response.url, response.headers.get_content_type(), body)

    def _proxies(self) -> dict[str, str]:
        usual = urllib.request.getproxies()
        chosen = {scheme: self.proxy or usual.get(scheme) or usual.get("all") for scheme in ("http", "https")}
        return {scheme: proxy for scheme, proxy in chosen.items() if proxy}

    def _tls_context(self, url: str) -> ssl.SSLContext:
        context = ssl.create_default_context()
        parts = urlsplit(url)
        if {"*", parts.hostname, parts.netloc} & set(self.trusted_hosts):
            context.check_hostname, context.verify_mode = False, ssl.CERT_NONE
        for name in filter(None, {certifi.where(), self.ca_path, *map(os.environ.get, CA_VARIABLES)}):
            path = Path(name).expanduser()
            with contextlib.suppress(OSError):  # a stale setting matters only if verification then fails
                context.load_verify_locations(*((None, path) if path.is_dir() else (path,)))
        if self.client_cert:
            context.load_cert_chain(Path(self.client_cert).expanduser())
        return context


class _TlsHandler(urllib.request.HTTPSHandler):
    """Makes a context for each redirect, so that trust in one host does not pass to the next."""

    def __init__(self, context_for: Callable[[str], ssl.SSLContext]) -> None:
        urllib.request.AbstractHTTPHandler.__init__(self)
        self._context_for = context_for

    def https_open(self, request: urllib.request.Request) -> http.client.HTTPResponse:
        return self.do_open(http.client.HTTPSConnection, request, context=self._context_for(request.full_url))


class _Authorizer(urllib.request.BaseHandler):
    """Chooses credentials afresh for each redirect, so that they reach their own host only."""

    def __init__(self, authorizations: dict[str, str]) -> None:
        self._authorizations = authorizations

    def http_request(self, request: urllib.request.Request) -> urllib.request.Request:
        parts = urlsplit(request.full_url)
        prefixes = [prefix for prefix in self._authorizations if f"//{parts.netloc}{parts.path}".startswith(prefix)]
        header = self._authorizations[max(prefixes, key=len)] if prefixes else _netrc_authorization(parts.hostname)
        if header:
            request.add_unredirected_header("Authorization", header)
        return request

    https_request = http_request


def basic_authorization(user: str, password: str) -> str:
    return "Basic " + base64.b64encode(f"{user}:{password}".encode()).decode()


def without_credentials(url: str) -> str:
    scheme, separator, rest = url.partition("://")
    authority, slash, path = rest.partition("/")
    return scheme + separator + authority.rpartition("@")[2] + slash + path


def local_path(location: str) -> Path | None:
    """The file that a path or a file URL stands for; None for an http or https URL."""
    if location.lower().startswith(("http://", "https://")):
        return None
    if location.lower().startswith("file:"):
        return Path(urllib.request.url2pathname(urlsplit(location).path))
    return Path(os.path.expanduser(location))  # noqa: PTH111 - it leaves an unknown ~user alone, where Path raises


def _netrc_authorization(host: str | None) -> str | None:
    for name in filter(None, (os.environ.get("NETRC"), "~/.netrc", "~/_netrc")):
        with contextlib.suppress(OSError, ValueError, netrc.NetrcParseError):
            entry = netrc.netrc(Path(name).expanduser()).authenticators(host or "")
            return basic_authorization(entry[0], entry[2] or "") if entry else None
    return None


def _is_transient(error: Exception) -> bool:
    if isinstance(error, urllib.error.HTTPError):
        return error.code >= 500 or error.code == 429
    cause = getattr(error, "reason", error)
    dropped = isinstance(cause, ConnectionError | http.client.IncompleteRead)
    return dropped and not isinstance(cause, ConnectionRefusedError)


def _cause(error: Exception) -> str:
    if isinstance(error, urllib.error.HTTPError):
        return f"HTTP {error.code}"
    cause = error.reason if isinstance(error, urllib.error.URLError) else error
    return str(getattr(cause, "strerror", None) or cause)
