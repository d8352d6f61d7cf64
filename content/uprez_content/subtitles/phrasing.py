"""From timed words to cues that can be read: two short lines at most, which end where the speech does."""

import html
import math
import unicodedata
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from uprez_content.subtitles.cue import Cue, in_order

LINE_COLUMNS = 42
LONGEST_S, PAUSE_S, LINGER_S = 7.0, 1.0, 0.6
SENTENCE_ENDS = tuple(".?!\u3002\uff1f\uff01\u061f\u0964")
CLAUSE_ENDS = tuple(",;:\u3001\uff0c\u060c")
SHORT_SENTENCE_COLUMNS = 12


class Word(NamedTuple):
    start_s: float
    end_s: float
    text: str
    """With the space before it, in a language that has spaces."""


def cues_of(words: Sequence[Word]) -> tuple[Cue, ...]:
    groups = list(_phrases(words))
    next_starts_s = [*(group[0].start_s for group in groups[1:]), math.inf]
    return in_order(
        Cue(
            round(group[0].start_s, 3),
            round(min(group[-1].end_s + LINGER_S, next_s), 3),
            html.escape("\n".join(filter(None, _lines(group))), quote=False),
        )
        for group, next_s in zip(groups, next_starts_s, strict=False)
    )


def _text(words: Sequence[Word]) -> str:
    return " ".join("".join(word.text for word in words).split())


def _columns(text: str) -> int:
    return sum(2 if unicodedata.east_asian_width(each) in "WF" else not unicodedata.combining(each) for each in text)


def _lines(words: Sequence[Word]) -> list[str]:
    if _columns(_text(words)) <= LINE_COLUMNS:
        return [_text(words)]
    splits = ([_text(words[:at]), _text(words[at:])] for at in range(len(words)))
    return min(splits, key=lambda lines: max(map(_columns, lines)))


def _phrases(words: Sequence[Word]) -> Iterator[list[Word]]:
    group: list[Word] = []
    for word in words:
        if group and word.start_s > group[0].start_s + 0.01 and _is_over(group, word):  # a cue must last some time
            yield group
            group = []
        group.append(word)
    if group:
        yield group


def _is_over(group: Sequence[Word], coming: Word) -> bool:
    text = _text(group)
    return (
        coming.start_s - group[-1].end_s > PAUSE_S
        or coming.end_s - group[0].start_s > LONGEST_S
        or (text.endswith(SENTENCE_ENDS) and _columns(text) > SHORT_SENTENCE_COLUMNS)
        or (text.endswith(CLAUSE_ENDS) and _columns(text) > LINE_COLUMNS)
        or max(map(_columns, _lines([*group, coming]))) > LINE_COLUMNS
    )
