"""Choose a request's proxy from the usual variables: http_proxy, https_proxy, all_proxy and no_proxy."""

import contextlib
import ipaddress
import socket
from urllib.parse import urlsplit
from urllib.request import getproxies, proxy_bypass

from yarl import URL

from uprez_content.system.errors import InputError

IpAddress = ipaddress.IPv4Address | ipaddress.IPv6Address


def proxy_for(url: str) -> URL | None:
    """Never for loopback, which would be the proxy's own machine."""
    parts, proxies = urlsplit(url), getproxies()
    host, scheme = parts.hostname or "", parts.scheme if parts.scheme in proxies else "all"
    if scheme not in proxies or is_loopback(host):
        return None
    if proxy_bypass(parts.netloc.rpartition("@")[2]) or _in_networks(host, proxies.get("no", "")):
        return None
    setting = proxies[scheme].strip()
    with contextlib.suppress(ValueError):
        proxy = URL(setting if "://" in setting else f"http://{setting}")
        if proxy.scheme in ("http", "https") and proxy.host:
            return proxy
    # The value is not shown, since it may hold a password.
    raise InputError(f"${scheme}_proxy must be an http or https address, such as http://proxy:3128")


def _ip_address(host: str) -> IpAddress | None:
    with contextlib.suppress(OSError, ValueError):
        return ipaddress.IPv4Address(socket.inet_aton(host))  # it also reads short forms, such as 127.1
    with contextlib.suppress(ValueError):
        address = ipaddress.IPv6Address(host)
        return address.ipv4_mapped or address
    return None


def is_loopback(host: str) -> bool:
    if address := _ip_address(host):
        return address.is_loopback or address.is_unspecified
    return host.rstrip(".").rpartition(".")[2] == "localhost"  # RFC 6761 §6.3


def _in_networks(host: str, no_proxy: str) -> bool:
    """Entries such as 10.0.0.0/8, which curl reads and urllib does not."""
    address = _ip_address(host)
    for entry in no_proxy.split(","):
        with contextlib.suppress(ValueError):
            if address and address in ipaddress.ip_network(entry.strip(), strict=False):
                return True
    return False
