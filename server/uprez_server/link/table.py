"""Read a table of numbers however a person or a spreadsheet saved it."""

import codecs
import csv
import re
import unicodedata
from dataclasses import dataclass
from functools import cached_property
from itertools import zip_longest

from uprez_content.system.errors import InputError

_NUMBER = re.compile(r"[+-]?([0-9]+[.,]?[0-9]*|[.,][0-9]+)([eE][+-]?[0-9]+)?")
_COMMENT = re.compile(r"\s*#(?!N/A|[A-Z/0]+[!?])")  # but not a spreadsheet's error
_GROUPED = re.compile(r"[1-9][0-9]{0,2}([.,])[0-9]{3}")


@dataclass(frozen=True)
class Table:
    header: list[str]
    """Lower case. Empty if no line above the numbers has a name for each column."""
    rows: list[list[str]]
    line_numbers: list[int]

    def column(self, index: int) -> list[float]:
        """Only the columns that are asked for have to be numbers, so a column of notes does no harm."""
        cells = [
            (number, row[index] if index < len(row) else "")
            for number, row in zip(self.line_numbers, self.rows, strict=True)
        ]
        for number, cell in cells:
            if not _NUMBER.fullmatch(cell):
                raise InputError(f"line {number}: {cell[:40]!r} is not a number")
        marked = [(number, cell) for number, cell in cells if "," in cell]
        if marked and all(_GROUPED.fullmatch(cell) for _, cell in marked):  # 1,234 could mean 1.234 or 1234
            number, cell = marked[0]
            raise InputError(f"line {number}: {cell!r} could hold a decimal or a thousands comma; use a point or none")
        dotted = [(number, cell) for number, cell in cells if "." in cell and _GROUPED.fullmatch(cell)]
        if dotted and (self._has_decimal_commas or _points_may_group([cell for _, cell in cells])):
            number, cell = dotted[0]
            raise InputError(
                f"line {number}: {cell!r} could hold a decimal or a thousands point; "
                f"write {cell.replace('.', '')} or {cell}0"
            )
        return [float(cell.replace(",", ".")) for _, cell in cells]

    @cached_property
    def _has_decimal_commas(self) -> bool:
        """In any column: a spreadsheet uses one convention for them all."""
        with_commas = (cell for row in self.rows for cell in row if "," in cell)
        return any(_NUMBER.fullmatch(cell) and not _GROUPED.fullmatch(cell) for cell in with_commas)

    @property
    def width(self) -> int:
        return len(self.header) or max(map(len, self.rows))


def _points_may_group(cells: list[str]) -> bool:
    """As in 800, 950, 1.200: hundreds stand bare, and every point has three digits after it."""
    has_hundreds = any(cell.isdigit() and len(cell) == 3 for cell in cells)
    return has_hundreds and all(_GROUPED.fullmatch(cell) for cell in cells if "." in cell)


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
    numbered = enumerate(unicodedata.normalize("NFKC", text).splitlines(), 1)
    lines = [(number, line) for number, line in numbered if line.strip(' \t,;|"\x1a')]
    delimiter = _delimiter([line for _, line in lines])
    split = [(number, _cells(line, delimiter), bool(_COMMENT.match(line))) for number, line in lines]
    data = [(number, cells) for number, cells, is_comment in split if not is_comment]
    # A row that is half numbers is data with a bad cell, not a title, unless it is the wrong width for data.
    usual_width = len(data[len(data) // 2][1]) if data else 0
    first = next((number for number, cells in data if _is_data(cells, usual_width)), None)
    if first is None:
        raise InputError("found no rows of numbers")
    rows = [(number, cells) for number, cells in data if number >= first]
    width = max(len(cells) for _, cells in rows)
    # The header may also name columns at the end that are empty in every row.
    most = width if delimiter == " " else max(width, dict(lines)[first].count(delimiter) + 1)
    above = [cells for number, cells, _ in split if number < first and width <= len(cells) <= most]
    # A row of units may stand below the names.
    header = [" ".join(parts).lower() for parts in zip_longest(*above[-2:], fillvalue="")]
    return Table(header, [cells for _, cells in rows], [number for number, _ in rows])


def _is_data(cells: list[str], usual_width: int) -> bool:
    numbers = sum(bool(_NUMBER.fullmatch(cell)) for cell in cells)
    return numbers > 0 and (numbers == len(cells) or (2 * numbers >= len(cells) == usual_width))


def _delimiter(lines: list[str]) -> str:
    numeric = [line for line in lines if re.match(r'[\s",;|]*[+-]?[.0-9]', line)]
    sample = numeric[len(numeric) // 2].strip() if numeric else ""
    for delimiter in "\t;|":
        if delimiter in sample:
            return delimiter
    return " " if re.search(r'[0-9"] +[-+.0-9"]', sample) else ","


def _cells(line: str, delimiter: str) -> list[str]:
    try:
        cells = [
            cell.strip()
            for cell in next(
                csv.reader([line.strip(" ").removeprefix("# ")], delimiter=delimiter, skipinitialspace=True)
            )
        ]
    except csv.Error as error:
        raise InputError("it is not a text table") from error
    while cells and not cells[-1]:
        cells.pop()
    return cells
