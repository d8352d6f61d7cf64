"""Find a release's archives in a Python index (PEP 503 and PEP 691), a page of links or a folder."""

import json
import re
from dataclasses import dataclass
from html.parser import HTMLParser
from urllib.parse import unquote, urldefrag, urljoin, urlsplit

from uprez_content.system.registry.client import Client, RegistryError, Reply, local_path, without_credentials
from uprez_content.system.registry.pip_config import pip_settings
from uprez_content.system.registry.uv_config import uv_settings

PUBLIC_INDEX = "https://pypi.org/simple"
JSON_TYPE = "application/vnd.pypi.simple.v1+json"
ACCEPT = f"{JSON_TYPE}, application/vnd.pypi.simple.v1+html; q=0.2, text/html; q=0.1"
ARCHIVE_SUFFIXES = (".whl", ".tar.gz", ".tgz", ".tar.bz2", ".zip")


@dataclass(frozen=True)
class PythonIndex:
    client: Client
    location: str
    flat: bool = False
    """One list of every project's files, as pip's find-links gives."""

    def archive_urls(self, requirement: str, sha256: str) -> list[str]:
        """The files of `name==version`, less those that the index says have another hash."""
        name, _, version = requirement.partition("==")
        page = self.location if self.flat else f"{self.location.rstrip('/')}/{_normalised(name)}/"
        links = self._links(page).items()
        return [url for url, stated in links if stated in (None, sha256) and _is_release(url, name, version)]

    def _links(self, page: str) -> dict[str, str | None]:
        """Each URL, with its sha256 if the page states one."""
        path = local_path(page)
        if path is None:
            links = _page_links(self.client.get(page, ACCEPT))
            return {url: sha256 for url, sha256 in links.items() if local_path(url) is None}
        path = path.absolute()
        if path.name.endswith(ARCHIVE_SUFFIXES):
            return {path.as_uri(): None}
        if not path.is_dir():
            return _page_links(self.client.get(path.as_uri()))
        files: dict[str, str | None] = {file.as_uri(): None for file in sorted(path.glob("*"))}
        for html in sorted(path.glob("*.htm*")):
            files |= _page_links(self.client.get(html.as_uri()))
        return files


def configured_indexes() -> list[PythonIndex]:
    """Every place to look, in order. The public index is one only if neither tool replaces it or turns it off."""
    client = Client()
    tools = [pip_settings(client), uv_settings(client)]
    flat = [location for tool in tools for location in tool.find_links]
    urls = [url for tool in tools if not tool.no_index for url in (tool.main_index, *tool.extra_indexes) if url]
    if not any(tool.no_index or tool.main_index for tool in tools):
        urls.append(PUBLIC_INDEX)
    indexes = [PythonIndex(client, location, flat=True) for location in dict.fromkeys(flat)]
    return indexes + [PythonIndex(client, url) for url in dict.fromkeys(urls)]


class _Anchors(HTMLParser):
    def __init__(self, base: str) -> None:
        super().__init__()
        self._base = base
        self.urls: list[str] = []

    def handle_starttag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        href = dict(attrs).get("href")
        if href and tag == "base":
            self._base = urljoin(self._base, href)
        elif href and tag == "a":
            self.urls.append(urljoin(self._base, href))


def _page_links(page: Reply) -> dict[str, str | None]:
    try:
        if page.content_type.endswith("json"):
            files = json.loads(page.body)["files"]
            return {urljoin(page.url, file["url"]): file.get("hashes", {}).get("sha256") for file in files}
        anchors = _Anchors(page.url)
        anchors.feed(page.body.decode(errors="replace"))
        parts = map(urldefrag, anchors.urls)
        return {url: tag.removeprefix("sha256=") if tag.startswith("sha256=") else None for url, tag in parts}
    except (ValueError, TypeError, KeyError, AttributeError, AssertionError, RecursionError) as error:
        raise RegistryError(f"{without_credentials(page.url)}: not a package index") from error


def _normalised(name: str) -> str:
    return re.sub(r"[-_.]+", "-", name).lower()


def _is_release(url: str, name: str, version: str) -> bool:
    filename = unquote(urlsplit(url).path.rpartition("/")[2])
    return filename.endswith(ARCHIVE_SUFFIXES) and _normalised(filename).startswith(_normalised(f"{name}-{version}-"))
