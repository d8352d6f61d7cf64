"""The table of the pages' words, `words.tsv`. Pages are written in English, and `language.js` translates them."""

import json
import re
from functools import cache
from pathlib import Path

ENGLISH = "en"
TABLE = Path(__file__).with_suffix(".tsv")


@cache
def translations() -> dict[str, dict[str, str]]:
    """By language, and then by the English. What has an empty cell stays in English."""
    lines = TABLE.read_text(encoding="utf-8").splitlines()
    header, *rows = (line.split("\t") for line in lines if line and not line.startswith("#"))
    return {
        language: {row[0]: row[column] for row in rows if any(row[column : column + 1])}
        for column, language in enumerate(header)
    }


def word_files() -> dict[str, bytes]:
    """By their paths among the assets."""
    return {
        f"words/{language}.json": json.dumps(words, ensure_ascii=False, separators=(",", ":")).encode()
        for language, words in translations().items()
        if language != ENGLISH
    }


def language_for(accept_language: str) -> str:
    """For a page that can fetch no script. Browsers list their languages from the most wanted down."""
    wanted = re.findall(r"(?:^|,)\s*([a-z]+)", accept_language.lower())
    return next((each for each in wanted if each in translations()), ENGLISH)


def translated(english: str, language: str) -> str:
    return translations()[language].get(english, english)
