"""Save each title that an address holds. A title appears only when it is whole, and one that fails fails alone."""

import asyncio
import contextlib
import hashlib
import logging
import os
import shutil
from collections.abc import Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from pathlib import Path
from typing import Literal

from uprez_content.library.draft import Draft, draft
from uprez_content.library.library import MAX_TITLE_CHARACTERS, Library
from uprez_content.library.names import checked, collections_of, joined
from uprez_content.library.sources import MAX_DESCRIPTION_CHARACTERS, Source, plain_text
from uprez_content.system.errors import InputError, StreamError, UprezError
from uprez_content.system.progress import Progress, silent
from uprez_content.system.redaction import LINK_PREFIX, redacted
from uprez_content.system.validation import check_choice, check_list
from uprez_content.title.inventory import listed_files
from uprez_content.title.manifest import MANIFEST_NAME, MASTER_NAME, SESSION_DATA_ID, Manifest
from uprez_content.title.writer import TitleWriter
from uprez_player.receive.address import Address
from uprez_player.receive.errors import Cause, FetchError, cause_of
from uprez_player.receive.hls.playlist import Resource
from uprez_player.receive.http import RETRY_PATIENCE_S, Client
from uprez_player.receive.limits import MAX_SEGMENT_BYTES
from uprez_player.save.files import TitleCopy
from uprez_player.save.pages import Page, folder_url, read_page, safe_name
from uprez_player.save.selection import CODEC_PREFIXES, master_for, narrowed, size_bytes

PATIENCE_S = 600.0
"""Once the server has answered, an outage is waited out for so long."""
UNFINISHED_PREFIX = ".uprez-saving-"

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class SaveSettings:
    rungs: Sequence[str | int] = ()
    """Each is `lowest`, `highest`, a short side or a rung's name. With none, all are saved."""
    codec: str | None = None
    name: str | None = None
    private: bool = False
    force: bool = False
    dry_run: bool = False

    def __post_init__(self) -> None:
        check_list("rungs", self.rungs)
        check_choice("codec", self.codec, CODEC_PREFIXES, optional=True)
        if self.name is not None:
            checked(self.name)


@dataclass(frozen=True)
class SavedTitle:
    name: str
    status: Literal["saved", "unchanged", "planned", "failed"]
    size_bytes: int = 0
    rungs: tuple[str, ...] = ()
    error: str | None = None


def save(
    url: str, library: str | Path, settings: SaveSettings | None = None, progress: Progress = silent
) -> list[SavedTitle]:
    """Run again, it goes on from where it stopped, and takes up what has changed. A lone title's failure is raised."""
    if not str(url).lower().startswith(("http://", "https://")):
        raise InputError(
            f"{url} is not an address; give that of a title's or a course's page, from http:// or https://"
        )
    return asyncio.run(_save(Address.of(url), Library(library), settings or SaveSettings(), progress))


async def _save(address: Address, library: Library, settings: SaveSettings, progress: Progress) -> list[SavedTitle]:
    saver = _Saver(address, library, settings, progress)
    try:
        return await saver.run(folder_url(address.url))
    finally:
        await saver.client.close()


class _Saver:
    def __init__(self, address: Address, library: Library, settings: SaveSettings, progress: Progress) -> None:
        self.client = Client(address, self._note_retry)
        self._library = library
        self._settings = settings
        self._progress = progress
        self._has_answered = False
        self._has_warned = False
        self._done_bytes = 0
        self._total_bytes = 0

    async def run(self, url: str) -> list[SavedTitle]:
        top = await read_page(self._fetch, url)
        name = self._settings.name or top.name
        urls = {name: url} if top.titles is None else {joined(name, safe_name(p)): top.inner_url(p) for p in top.titles}
        results, plans = {}, {}

        def fail(name: str, error: UprezError) -> None:
            if top.titles is None or (isinstance(error, StreamError) and cause_of(error) not in (None, Cause.MISSING)):
                raise error
            logger.warning("left out %s: %s", name, error)
            results[name] = SavedTitle(name, "failed", error=redacted(str(error)))

        for number, (each, its_url) in enumerate(urls.items()):
            self._progress("Listing", number, len(urls))
            try:
                copy = await self._plan(its_url)
                plans[each] = copy, top if top.titles is None else await read_page(self._fetch, its_url)
            except UprezError as error:
                fail(each, error)
        self._total_bytes = sum(size_bytes(copy.manifest) for copy, _ in plans.values())
        logger.info("%d %s, %.1f MB", len(plans), "title" if len(plans) == 1 else "titles", self._total_bytes / 1e6)
        for each, (copy, page) in plans.items():
            rungs = tuple(rung.name for rung in copy.manifest.rungs)
            results[each] = SavedTitle(each, "planned", size_bytes(copy.manifest), rungs)
            try:
                if not self._settings.dry_run:
                    results[each] = replace(results[each], status=await self._save_title(each, copy, page))
            except UprezError as error:
                fail(each, error)
        if top.titles is not None and not self._settings.dry_run:
            await self._describe_collections(name, top)
        if LINK_PREFIX in url and not self._settings.private and "saved" in (each.status for each in results.values()):
            logger.info("the copy needs no link: whoever can reach its server can watch it (see --private)")
        return [results[each] for each in urls]

    async def _plan(self, url: str) -> TitleCopy:
        master = (await self._fetch(url + MASTER_NAME)).decode(errors="replace")
        if SESSION_DATA_ID not in master:
            raise InputError(f"{url} is not a title that uprez made")
        whole = Manifest.from_bytes(await self._fetch(url + MANIFEST_NAME))
        if whole.live:
            raise InputError(f"{url} is a live show; only its recording can be saved, once it has ended")
        manifest = narrowed(whole, list(map(str, self._settings.rungs)), self._settings.codec)
        return await TitleCopy.plan(self._fetch, url, whole, manifest, master_for(master, manifest))

    async def _save_title(self, name: str, copy: TitleCopy, page: Page) -> Literal["saved", "unchanged"]:
        """The library knows its source by a hash of the address, which may be a secret."""
        origin = "saved-" + hashlib.sha256(copy.url.encode()).hexdigest()[:16]
        description = plain_text(page.description)[:MAX_DESCRIPTION_CHARACTERS]
        source = Source(origin, 0, 0, copy.digest, description=description)
        done_bytes = self._done_bytes + size_bytes(copy.manifest)
        for variant in page.variants:
            logger.warning("%s: left out the variant %s", name, variant)
        with draft(self._library, name, source) as new:
            old = self._library.find(new.name)
            known = old.record.source if old else None
            is_same = known is not None and known.sha256 == source.sha256
            is_unchanged = is_same and not self._settings.force and _is_whole(new.folder)
            new.check(force := self._settings.force or is_same or (known is not None and known.path == origin))
            new.place(self._settings.private)
            if not is_unchanged:
                await self._publish(new, copy, force)
            elif known != source and (title := self._library.find(new.name)):
                self._library.set_source(title, source)
            title = self._library.find(new.name)
            if title and not title.record.title and page.heading not in ("", title.title):
                self._library.describe(new.name, page.heading[:MAX_TITLE_CHARACTERS])
        self._done_bytes = done_bytes
        return "unchanged" if is_unchanged else "saved"

    async def _publish(self, new: Draft, copy: TitleCopy, force: bool) -> None:
        def count(size: int) -> None:
            self._done_bytes += size
            self._progress(f"Saving {new.name}", min(self._done_bytes, self._total_bytes), self._total_bytes)

        unfinished = self._library.root / (UNFINISHED_PREFIX + hashlib.sha256(new.name.encode()).hexdigest()[:12])
        unfinished.mkdir(exist_ok=True)
        names = await copy.fetch_into(TitleWriter(unfinished, (0, 0), Fraction(1)), new.folder, self._fetch, count)
        with new.publishing(force) as folder:
            for name in names:
                (folder / name).parent.mkdir(exist_ok=True)
                try:
                    os.link(unfinished / name, folder / name)
                except OSError:  # a memory stick has no hard links
                    shutil.copyfile(unfinished / name, folder / name)
        shutil.rmtree(unfinished)

    async def _describe_collections(self, name: str, top: Page) -> None:
        """Words that a collection has here already are the owner's, and stay."""
        for path in ("", *dict.fromkeys(each for title in top.titles or () for each in collections_of(title))):
            own = joined(name, path and safe_name(path))
            if own and self._library.is_collection(own := self._library.spelled(own)):
                with contextlib.suppress(UprezError):
                    page = await read_page(self._fetch, top.inner_url(path)) if path else top
                    known = self._library.ledger().collections.get(own)
                    heading = "" if page.heading == own.rpartition("/")[2] else page.heading
                    if (heading or page.description) and not (known and (known.title or known.description)):
                        self._library.describe(own, heading, page.description)

    async def _fetch(self, url: str) -> bytes:
        while True:
            try:
                patience_s = PATIENCE_S if self._has_answered else RETRY_PATIENCE_S
                body = await self.client.get(Resource(url), MAX_SEGMENT_BYTES, patience_s)
            except FetchError as error:
                if error.cause is Cause.MISSING or not self._has_answered:
                    raise
                if not 0 < error.retry_after_s <= PATIENCE_S:
                    raise FetchError(f"{error}; the same command goes on from here", error.cause) from error
                await asyncio.sleep(error.retry_after_s)
            else:
                self._has_answered = True
                self._has_warned = False
                return body.data

    def _note_retry(self, why: str) -> None:
        if self._has_answered and not self._has_warned and "answered 4" not in why:
            self._has_warned = True
            logger.info("trying again, for up to %d minutes: %s", PATIENCE_S // 60, why)


def _is_whole(folder: Path) -> bool:
    return all((folder / name).is_file() for name in listed_files(folder) or [MASTER_NAME])
