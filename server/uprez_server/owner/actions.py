"""What the owner's page shows of the library, and the changes that it can ask for."""

import time
from collections import Counter
from typing import Any

import segno

from uprez_content.library.library import Library
from uprez_content.library.names import collections_of, is_within
from uprez_content.library.records import Collection
from uprez_content.library.titles import Title
from uprez_content.system.errors import InputError
from uprez_server.catalogue import clock_time
from uprez_server.owner.storage import free_bytes
from uprez_server.owner.usage import Usage
from uprez_server.web.pages import SHOW_LABELS

MAX_ADDRESS_CHARACTERS = 2000


def overview(library: Library, usage: Usage) -> dict[str, Any]:
    usage.save()
    described, now_s = library.ledger().collections, time.time()
    titles = [_title_fields(title, usage.titles.get(title.record.id, Counter())) for title in library.titles()]
    collections = []
    for name in dict.fromkeys(name for title in titles for name in collections_of(title["name"])):
        entry, inside = described.get(name, Collection()), [each for each in titles if is_within(each["name"], name)]
        sums = {key: sum(each[key] for each in inside) for key in ("plays", "bytes")}
        texts = {"name": name, "title": entry.title, "description": entry.description}
        collections.append({**texts, "private": all(each["private"] for each in inside), **sums})
    links = [
        {"id": link.id, "name": link.title, "created_s": link.created_s, "expires_s": link.expires_s}
        | {"expired": link.has_expired(now_s), **_sums(usage.links.get(link.id, Counter()))}
        for link in library.links()
    ]
    removed = list(dict.fromkeys(title.name for title in library.removed()))
    return {"titles": titles, "collections": collections, "links": links, "removed": removed} | {
        "free_bytes": free_bytes(library.root)
    }


def _sums(counts: Counter[str]) -> dict[str, int]:
    return {"plays": counts["plays"], "bytes": counts["bytes"]}


def _title_fields(title: Title, counts: Counter[str]) -> dict[str, Any]:
    show, manifest, source = title.show, title.manifest, title.record.source
    length = SHOW_LABELS[show.state] if show else clock_time(manifest.duration_s) if manifest else ""
    fields = {"name": title.name, "title": title.record.title, "description": title.description}
    return {
        **fields,
        "private": title.private,
        "length": length,
        "quick": bool(source and source.is_quick),
        **_sums(counts),
    }


def act(library: Library, action: str, fields: dict[str, Any]) -> dict[str, Any]:
    name = fields.get("name", "")
    match action:
        case "describe":
            library.describe(name, fields.get("title"), fields.get("description"))
        case "rename":
            return {"name": library.rename(name, fields.get("to", ""))}
        case "set-private" if isinstance(fields.get("private"), bool):
            library.set_private(name, fields["private"])
        case "remove":
            library.remove(name)
        case "restore":
            library.restore(name)
        case "share":
            link, path = library.share(name, fields.get("lifetime_s"))
            return {"id": link.id, "path": path}
        case "revoke":
            library.revoke(str(fields.get("id")))
        case "qr" if 0 < len(str(fields.get("text", "")).encode()) <= MAX_ADDRESS_CHARACTERS:
            rows = segno.make_qr(str(fields["text"]), error="m").matrix
            return {"rows": ["".join(map(str, row)) for row in rows]}
        case _:
            raise InputError(f"{action[:40]!r} is not an action, or lacks what it needs")
    return {}
