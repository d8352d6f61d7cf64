"""What a request looked like before a proxy passed it on."""

import contextlib
import re
from ipaddress import IPv6Address, IPv6Network, ip_address

from aiohttp import web


def public_address(request: web.BaseRequest) -> str:
    """The library's, with a slash at the end. Only link previews need it, so a false one harms only its sender."""
    standard = request.forwarded[0] if request.forwarded else {}

    def first(name: str) -> str:
        return request.headers.get(f"X-Forwarded-{name}", "").partition(",")[0].strip() or standard.get(name, "")

    address = f"{first('proto') or request.scheme}://{first('host') or request.host}{first('prefix').rstrip('/')}/"
    return address if re.fullmatch(r"https?://[\w.:\[\]-]+/[\w./%~-]*", address, re.ASCII) else ""


def is_from_other_origin(request: web.BaseRequest) -> bool:
    """A browser sends a password that it knows with any page's request. Only following a link to here is harmless."""
    headers = request.headers
    if site := headers.get("Sec-Fetch-Site"):
        is_visit = request.method == "GET" and headers.get("Sec-Fetch-Dest") == "document"
        return site not in ("same-origin", "none") and not is_visit
    hosts = request.host, headers.get("X-Forwarded-Host", "").partition(",")[0].strip()
    return "Origin" in headers and (headers["Origin"].partition("://")[2] or "null") not in hosts


def client_network(request: web.BaseRequest) -> str:
    """A proxy on this machine or its own network is believed about who asked. One IPv6 subscriber has a whole /64."""
    remote = request.remote or ""
    with contextlib.suppress(ValueError):
        if "X-Forwarded-For" in request.headers and ip_address(remote).is_private:
            remote = str(ip_address(request.headers.getall("X-Forwarded-For")[-1].rpartition(",")[2].strip()))
    with contextlib.suppress(ValueError):
        address = IPv6Address(remote)
        return str(address.ipv4_mapped or IPv6Network((int(address), 64), strict=False))
    return remote
