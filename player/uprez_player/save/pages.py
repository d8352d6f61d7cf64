"""What an address holds: one title, or the titles of a collection. Its pages say so, on any kind of host."""

import json
import re
from collections import defaultdict
from collections.abc import Awaitable, Callable
from dataclasses import dataclass, field
from html.parser import HTMLParser
from urllib.parse import quote, unquote, urlsplit

from uprez_content.library.names import PAGE_MARK, SITE_PAGE_PATTERN, is_reserved, is_usable, mended
from uprez_content.library.titles import MAX_DEPTH
from uprez_content.system.errors import StreamError
from uprez_content.system.redaction import LINK_PREFIX
from uprez_content.title.manifest import MASTER_NAME
from uprez_player.receive.errors import Cause, FetchError

Fetch = Callable[[str], Awaitable[bytes]]


@dataclass(frozen=True)
class Page:
    url: str
    """Its folder's, with a slash at the end."""
    heading: str = ""
    description: str = ""
    titles: list[str] | None = None
    """A collection's, by their paths from it."""
    variants: list[str] = field(default_factory=list)

    @property
    def name(self) -> str:
        """As its own library has it. A link tells only the heading, and a server's top has no name."""
        above, _, last = urlsplit(self.url).path[:-1].rpartition("/")
        if f"{above}/".endswith(LINK_PREFIX) or not last:
            return "" if not last and self.titles is not None else safe_name(self.heading.replace("/", " "))
        return safe_name(unquote(last).replace("/", " "))

    def inner_url(self, path: str) -> str:
        return f"{self.url}{quote(path)}/"


def safe_name(path: str) -> str:
    parts = map(mended, path.split("/"))
    return "/".join(f"{part} (saved)" if is_reserved(part) else part for part in parts)


def folder_url(url: str) -> str:
    parts = urlsplit(url)
    path = re.sub(rf"/{SITE_PAGE_PATTERN}$", "", parts.path.removesuffix(f"/{MASTER_NAME}"))
    return parts._replace(path=f"{path.removesuffix('/')}/", query="", fragment="").geturl()


async def read_page(fetch: Fetch, url: str) -> Page:
    """A title on a host that has no pages is known by its address alone."""
    try:
        data = await fetch(url)
    except FetchError as error:
        if error.cause is not Cause.MISSING:
            raise
        return Page(url)  # the reason comes in plain words with its playlist
    if PAGE_MARK not in data:
        return Page(url)
    texts = _Texts(data.decode(errors="replace"))
    heading, description = texts.found["h1"].strip(), texts.found["description"].strip()
    if "config" in texts.found:
        return Page(url, heading, description, variants=texts.variants)
    if "search" not in texts.found:
        raise StreamError(f"{url} has no videos: its page says “{heading}”")
    try:
        paths = [row[0] for row in json.loads(texts.found["index"] or await fetch(f"{url}index.json"))]
        if not all(path.count("/") < MAX_DEPTH and all(map(is_usable, path.split("/"))) for path in paths):
            raise ValueError("a name leads elsewhere")
        "".join(paths).encode()
    except (ValueError, TypeError, LookupError, AttributeError, RecursionError) as error:
        raise StreamError(f"{url}: its list of videos is damaged") from error
    return Page(url, heading, description, paths)


class _Texts(HTMLParser):
    """The text of the heading, the description and each element that has an ID."""

    def __init__(self, page: str) -> None:
        super().__init__()
        self.found: dict[str, str] = defaultdict(str)
        self.variants: list[str] = []
        self._key = ""
        self._is_in_variants = False
        self.feed(page)

    def handle_starttag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        values = {name: value or "" for name, value in attrs}
        kinds = values.get("class", "").split()
        self._key = tag if tag == "h1" else "description" if "description" in kinds else values.get("id", "")
        self.found[self._key] += ""
        self._is_in_variants = "variants" in kinds if tag == "nav" else self._is_in_variants
        if self._is_in_variants and tag == "a" and "aria-current" not in values:
            self.variants.append(values.get("href", "").rstrip("/").rpartition("/")[2])

    def handle_endtag(self, tag: str) -> None:
        self._key = ""
        self._is_in_variants &= tag != "nav"

    def handle_data(self, data: str) -> None:
        self.found[self._key] += data
