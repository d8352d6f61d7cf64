"""A title's chapters, in the JSON that Apple's players read from the master playlist."""

import json
from collections.abc import Sequence

from uprez_content.media.chapters import Chapter
from uprez_content.system.errors import InputError


def chapters_to_bytes(chapters: Sequence[Chapter]) -> bytes:
    entries = [
        {
            "chapter": number,
            "start-time": start_s,
            "duration": round(end_s - start_s, 3),
            "titles": [{"language": "und", "title": title}],
        }
        for number, (start_s, end_s, title) in enumerate(chapters, 1)
    ]
    return json.dumps(entries, ensure_ascii=False, separators=(",", ":")).encode()


def chapters_from_bytes(data: bytes) -> list[Chapter]:
    try:
        return [
            Chapter(
                start_s := float(each["start-time"]),
                round(start_s + float(each["duration"]), 3),
                str(each["titles"][0]["title"]),
            )
            for each in json.loads(data)
        ]
    except (ValueError, TypeError, LookupError, OverflowError, RecursionError) as error:
        raise InputError("the chapters are damaged") from error
