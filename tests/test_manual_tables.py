"""The manual's tables of variables and of messages, against the source."""

import ast
import re
from fnmatch import fnmatchcase
from functools import cache
from pathlib import Path

ROOT = Path(__file__).parents[1]
SOURCES = [ROOT / "hatch_build.py"]
SOURCES += [path for folder in ("content", "server", "player", "uprez") for path in (ROOT / folder).rglob("*.py")]


@cache
def strings_in(path):
    nodes = ast.walk(ast.parse(path.read_text()))
    return [node.value for node in nodes if isinstance(node, ast.Constant) and isinstance(node.value, str)]


def first_cells(page):
    cells = re.findall(r"^\| (.*?) \|", (ROOT / "docs" / page).read_text(), re.M)
    return [quoted for cell in cells for quoted in re.findall("`(.*?)`", cell)]


def variables_in(path):
    """Those that are read by name, and, in a file that reads any, every string that looks like one."""
    text = path.read_text()
    names = re.findall(r'(?:environ\.\w+\(|environ\[|getenv\(|envvar=|\bVARIABLE = |_VARIABLE = )"(\w+)"', text)
    if re.search(r"\b(environ|getenv|envvar)\b", text):
        names += [each for each in strings_in(path) if re.fullmatch(r"[A-Z][A-Z0-9]*_[A-Z0-9_]*", each)]
    return names


def test_every_environment_variable_is_in_the_table_and_ours_in_the_table_are_read():
    listed, read = first_cells("reference/environment.md"), {name for path in SOURCES for name in variables_in(path)}
    assert sorted(name for name in read if not any(fnmatchcase(name, pattern) for pattern in listed)) == []
    assert {name for name in listed if name.startswith("UPREZ_")} <= read


def test_every_message_that_troubleshooting_quotes_is_one_that_uprez_gives():
    said = "\n".join(text for path in SOURCES for text in strings_in(path))
    quoted = first_cells("guides/troubleshooting.md")
    assert quoted
    assert [message for message in quoted if message not in said] == []
