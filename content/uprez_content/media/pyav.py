"""What differs between PyAV 18, the last for Python 3.11, and PyAV 19."""

from collections.abc import Mapping
from fractions import Fraction
from typing import Any, BinaryIO, Protocol

import av
from av.container import InputContainer

# 18 raises on a tag that is not UTF-8 unless told otherwise. 19 has no such argument, and always does this.
_TAG_ERRORS: dict[str, Any] = {"metadata_errors": "surrogateescape"} if av.__version__.startswith("18.") else {}


class Ratio(Protocol):
    """A `Fraction` in 18, and in 19 an `AVRational`, which is 0/1 where 18 has None."""

    @property
    def numerator(self) -> int: ...
    @property
    def denominator(self) -> int: ...


def as_fraction(ratio: Ratio | None) -> Fraction | None:
    """None if it is not known."""
    return Fraction(ratio.numerator, ratio.denominator) if ratio and ratio.denominator else None


def open_demuxer(source: str | BinaryIO, form: str | None = None, **options: Any) -> InputContainer:
    container = av.open(source, "r", form, **options, **_TAG_ERRORS)
    assert isinstance(container, InputContainer)
    return container


def clean_tags(tags: Mapping[str, str]) -> dict[str, str]:
    """With U+FFFD for bytes that are not UTF-8, so that the text can be printed and written."""
    return {_clean(key): _clean(value) for key, value in tags.items()}


def _clean(text: str) -> str:
    return text.encode(errors="surrogateescape").decode(errors="replace")
