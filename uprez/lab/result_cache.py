"""Results that are slow to find, kept in the user's cache folder. Deleting it only costs time."""

import json
import sqlite3
from collections.abc import Mapping
from typing import Any

from uprez_content.system.store import cache_folder

FILE_NAME = "lab-2.sqlite"
"""The number changes whenever a stored result would come out differently."""


class ResultCache:
    def __init__(self) -> None:
        path = cache_folder("lab") / FILE_NAME
        try:
            self._connect(str(path))
        except sqlite3.DatabaseError:  # damaged, or on a disk that cannot be written
            self._connect(":memory:")

    def _connect(self, target: str) -> None:
        self._database = sqlite3.connect(target, timeout=60)
        self._database.execute("CREATE TABLE IF NOT EXISTS results (key TEXT PRIMARY KEY, value TEXT) WITHOUT ROWID")

    def get(self, key: str) -> Any:
        row = self._database.execute("SELECT value FROM results WHERE key = ?", (key,)).fetchone()
        return json.loads(row[0]) if row else None

    def update(self, values: Mapping[str, Any]) -> None:
        with self._database:
            rows = [(key, json.dumps(value)) for key, value in values.items()]
            self._database.executemany("REPLACE INTO results VALUES (?, ?)", rows)

    def close(self) -> None:
        self._database.close()
