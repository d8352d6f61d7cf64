"""Read a table of numbers however a person or a spreadsheet saved it."""

import codecs
import csv
import re
from dataclasses import dataclass

from uprez_content.errors import InputError

_NUMBER = re.compile(r"[+-]?([0-9]+[.,]?[0-9]*|[.,][0-9]+)([eE][+-]?[0-9]+)?")
_GROUPED = re.compile(r"[1-9][0-9]{0,2}([.,])[0-9]{3}")


@dataclass(frozen=True)
class Table:
    header: list[str]
    """Lower case. Empty if the line above the numbers does not have a name for each column."""
    rows: list[list[float]]
    line_numbers: list[int]


def decode_text(data: bytes) -> str:
    for mark, encoding in (
        (codecs.BOM_UTF32_LE, "utf-32"),
        (codecs.BOM_UTF16_LE, "utf-16"),
        (codecs.BOM_UTF16_BE, "utf-16"),
    ):
        if data.startswith(mark):
            return data.decode(encoding, "replace")
    if 0 in data[:4]:  # UTF-16 without its mark
        return data.decode("utf-16-le" if data[0] else "utf-16-be", "replace")
    return data.decode("utf-8-sig", "replace")  # only numbers matter, so a legacy code page does no harm


def read_table(text: str) -> Table:
    lines = [
        (number, line)
        for number, line in enumerate(text.replace("\xa0", " ").splitlines(), 1)
        if line.strip(' \t,;|"\x1a') and not line.lstrip().startswith("#")
    ]
    delimiter = _delimiter([line for _, line in lines])
    split = [(number, _cells(line, delimiter)) for number, line in lines]
    first = next((at for at, (_, cells) in enumerate(split) if cells and _NUMBER.fullmatch(cells[0])), None)
    if first is None:
        raise InputError("found no rows of numbers")
    width = len(split[first][1])
    for number, cells in split[first:]:
        bad = next((cell for cell in cells if not _NUMBER.fullmatch(cell)), None)
        if bad is not None:
            raise InputError(f"line {number}: {bad[:40]!r} is not a number")
        if len(cells) != width:
            raise InputError(f"line {number} has {len(cells)} columns, where line {split[first][0]} has {width}")
    _refuse_thousands_marks(split[first:])
    above = split[first - 1][1] if first else []
    return Table(
        [name.lower() for name in above] if len(above) == width else [],
        [[float(cell.replace(",", ".")) for cell in cells] for _, cells in split[first:]],
        [number for number, _ in split[first:]],
    )


def _delimiter(lines: list[str]) -> str:
    numeric = [line for line in lines if re.match(r'[\s",;|]*[+-]?[.0-9]', line)]
    sample = numeric[len(numeric) // 2].strip() if numeric else ""
    for delimiter in "\t;|":
        if delimiter in sample:
            return delimiter
    return " " if re.search(r'[0-9"] +[-+.0-9"]', sample) else ","


def _cells(line: str, delimiter: str) -> list[str]:
    try:
        cells = [cell.strip() for cell in next(csv.reader([line.strip()], delimiter=delimiter, skipinitialspace=True))]
    except csv.Error as error:
        raise InputError("it is not a text table") from error
    while cells and not cells[-1]:
        cells.pop()
    while cells and not cells[0]:
        cells.pop(0)
    return cells


def _refuse_thousands_marks(rows: list[tuple[int, list[str]]]) -> None:
    """A column in which every comma is followed by exactly three digits could mean 1.234 or 1234."""
    for column in range(len(rows[0][1])):
        marked = [(number, cells[column]) for number, cells in rows if "," in cells[column]]
        if marked and all(_GROUPED.fullmatch(cell) for _, cell in marked):
            number, cell = marked[0]
            raise InputError(f"line {number}: {cell!r} could hold a decimal or a thousands comma; use a point or none")
