"""Variable substitution: EXT-X-DEFINE (draft-pantos-hls-rfc8216bis §4.3 and §4.4.2.3)."""

import re
from collections.abc import Mapping
from urllib.parse import unquote, urlsplit

from uprez_content.system.errors import LimitError, StreamError
from uprez_player.receive.limits import MAX_PLAYLIST_BYTES

DEFINE, MEDIA = "#EXT-X-DEFINE:", "#EXT-X-MEDIA:"
_REFERENCE = re.compile(r"\{\$([A-Za-z0-9_-]+)\}")
_ATTRIBUTE = re.compile(r'(?<![A-Z-])([A-Z-]+)=(?:"([^"]*)"|([^,]*))')


class Variables:
    """One playlist's variables. `importable` are those of the master that named it."""

    def __init__(self, url: str, importable: Mapping[str, str]) -> None:
        self.values: dict[str, str] = {}
        self._url, self._importable = url, importable
        self._inserted_chars = 0

    def expand(self, lines: list[str]) -> list[str]:
        """The lines without their definitions, and with every reference filled in."""
        expanded = []
        for line in lines:
            if line.startswith(DEFINE):
                self._define(line)
            elif line.startswith(MEDIA):
                expanded.append(MEDIA + _ATTRIBUTE.sub(self._rendition_attribute, line.removeprefix(MEDIA)))
            else:  # a segment's title is free text
                expanded.append(line if line.startswith("#EXTINF:") else self._substitute(line))
        return expanded

    def _rendition_attribute(self, attribute: re.Match[str]) -> str:
        """A name is someone's own text, so what only looks like a variable stays. Our packager disarms those."""
        if attribute[1] != "NAME":
            return self._substitute(attribute[0])
        name = _REFERENCE.sub(lambda each: self._value(each) if each[1] in self.values else each[0], attribute[0])
        return name.replace("{\N{WORD JOINER}$", "{$")

    def _define(self, line: str) -> None:
        attributes = {name: quoted or bare for name, quoted, bare in _ATTRIBUTE.findall(line.removeprefix(DEFINE))}
        match [kind for kind in ("NAME", "VALUE", "IMPORT", "QUERYPARAM") if kind in attributes]:
            case ["NAME", "VALUE"]:
                name, value = attributes["NAME"], self._substitute(attributes["VALUE"])
            case ["IMPORT"]:
                name = attributes["IMPORT"]
                value = self._look_up(name, self._importable, "which no master playlist defines for it")
            case ["QUERYPARAM"]:
                name = attributes["QUERYPARAM"]
                value = self._look_up(name, _query_parameters(self._url), "which is not in the query of its address")
            case _:
                raise StreamError(f"{self._url}: {line[:120]!r} needs NAME and VALUE, or IMPORT, or QUERYPARAM")
        if name in self.values:
            raise StreamError(f"{self._url} defines the variable {name[:80]!r} twice")
        if re.search(r'["\r\n]', value):
            raise StreamError(f"{self._url}: the variable {name[:80]!r} holds a quotation mark or a line break")
        self.values[name] = value

    def _substitute(self, text: str) -> str:
        return _REFERENCE.sub(self._value, text) if "{$" in text else text

    def _value(self, reference: re.Match[str]) -> str:
        value = self._look_up(reference[1], self.values, "which no EXT-X-DEFINE before it gives")
        self._inserted_chars += len(value)
        if self._inserted_chars > MAX_PLAYLIST_BYTES:
            raise LimitError(f"{self._url}: its variables add more than the limit of {MAX_PLAYLIST_BYTES:,} bytes")
        return value

    def _look_up(self, name: str, values: Mapping[str, str], why_not: str) -> str:
        if name not in values:
            raise StreamError(f"{self._url} uses the variable {name[:80]!r}, {why_not}")
        return values[name]


def _query_parameters(url: str) -> dict[str, str]:
    """Percent-decoded only: a `+`, as in a base64 token, is no space. The first of a name counts."""
    pairs = [item.partition("=") for item in urlsplit(url).query.split("&")]
    return {unquote(name): unquote(value) for name, equals, value in reversed(pairs) if equals}
