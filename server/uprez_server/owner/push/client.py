"""Send a library's titles to a server that has an owner."""

import asyncio
import contextlib
import logging
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from yarl import URL

from uprez_content.library.index import Index
from uprez_content.library.titles import Title, holds_title
from uprez_content.system.errors import InputError
from uprez_content.system.progress import Progress, silent
from uprez_content.system.proxy import is_loopback
from uprez_content.system.validation import check_list
from uprez_content.title.manifest import MASTER_NAME, VARIANTS
from uprez_server.access import OWNER_PREFIX
from uprez_server.owner.follow.follower import Follower
from uprez_server.owner.follow.local_show import LocalShow
from uprez_server.owner.follow.pieces import FollowSettings
from uprez_server.owner.push.about import About
from uprez_server.owner.push.protocol import Changed
from uprez_server.owner.push.sender import Outgoing, PushedTitle, Sender
from uprez_server.owner.push.uplink import Uplink, running

SHOW_POLL_S = 0.5
MOST_ROUNDS = 4
"""A title that changes while it is sent is offered again."""

logger = logging.getLogger(__name__)


@dataclass
class Pushed:
    titles: list[PushedTitle]
    left_out: dict[str, str]
    """By name, with the reason."""
    outages: int

    @property
    def sent_bytes(self) -> int:
        return sum(title.sent_bytes for title in self.titles)


def push(
    library: str | Path,
    url: str,
    password: str,
    names: Sequence[str] = (),
    progress: Progress = silent,
    *,
    follow: FollowSettings | None = None,
) -> Pushed:
    """The titles and collections with these names, or else all. Returns when the server has them.

    With `follow`, one show is sent while it is on, and then its recording.
    """
    check_list("names", names)
    index = Index(library)
    if holds_title(str(index.root)):
        raise InputError(f"{library} is one title; give the library, which is the folder above it")
    uplink = Uplink(server_address(url), password, waits_for_ever=follow is not None)
    if follow is None:
        return asyncio.run(_push(index, uplink, names, progress))
    if len(names) > 1:
        raise InputError("--follow sends one show; run it once for each")
    return asyncio.run(_follow(index, uplink, names, follow, progress))


def server_address(url: str) -> URL:
    """The owner's page names it too."""
    with contextlib.suppress(ValueError, TypeError):
        address = URL(url)
        if address.scheme in ("http", "https") and address.host:
            if address.user or address.password:
                raise InputError("the address must not hold a password; give that in UPREZ_OWNER_PASSWORD")
            if address.scheme == "http" and not is_loopback(address.host):
                logger.warning("without HTTPS, the owner's password crosses the network as it is")
            return address.with_path(address.path.partition(OWNER_PREFIX.rstrip("/"))[0].rstrip("/"))
    raise InputError("the server's address must be such as https://video.example.org")


async def _show_named(library: Index, names: Sequence[str], progress: Progress) -> Title:
    """It may be started a moment later."""
    while True:
        titles = library.titles() if library.root.is_dir() else []
        if names and (title := library.find(library.spelled(names[0]))):
            return title
        shows = [] if names else [title for title in titles if title.show and title.show.state != "ended"]
        if len(shows) == 1:
            return shows[0]
        if titles and not names:
            raise InputError(f"{library.root} has {len(shows) or 'no'} shows that are on; name the one to follow")
        progress(f"Waiting for `uprez live` to start {names[0] if names else 'a show'} in {library.root}", 0, 0)
        await asyncio.sleep(SHOW_POLL_S)


async def _follow(
    library: Index, uplink: Uplink, names: Sequence[str], settings: FollowSettings, progress: Progress
) -> Pushed:
    title, sent_bytes = await _show_named(library, names, progress), 0
    while True:
        (local := LocalShow(title.folder)).look()
        if local.state == "ended":
            break
        follower = Follower(local, About.of(library, library.ledger(), title), settings, progress)
        try:
            async with running(follower.watch(), uplink.run(follower.run)) as tasks:
                done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
                done.pop().result()
            break
        except Changed as error:
            logger.warning("%s", error)
            title = await _show_named(library, [title.name], progress)
        finally:
            sent_bytes += follower.sent_bytes
    if not (title.folder / MASTER_NAME).is_file():
        raise InputError("the show has ended before any video came")
    pushed = await _push(library, uplink, [title.name], progress)
    for result in pushed.titles if sent_bytes else ():
        result.state, result.sent_bytes = "sent", result.sent_bytes + sent_bytes
    return pushed


async def _push(library: Index, uplink: Uplink, names: Sequence[str], progress: Progress) -> Pushed:
    results: dict[str, PushedTitle] = {}
    for rounds_left in reversed(range(MOST_ROUNDS)):
        chosen = [title for name in names for title in library.named(name)] if names else library.titles()
        titles = {title.name: title for title in reversed(chosen)}
        if not titles:
            raise InputError(f"the library {library.root} has no titles")
        streams, left_out, ledger = list[Outgoing](), {}, library.ledger()
        for done, title in enumerate(reversed(titles.values())):
            progress("Reading the titles", done, len(titles))
            result = results.setdefault(title.name, PushedTitle(title.name, title.private))
            try:
                streams += _streams(title, About.of(library, ledger, title), bool(names), result)
            except (InputError, OSError) as error:
                left_out[title.name] = getattr(error, "strerror", None) or str(error)
        try:
            await uplink.run(Sender(streams, progress).run)
            break
        except (Changed, FileNotFoundError):
            if not rounds_left:
                raise
    for name, reason in left_out.items():
        logger.warning("%s is left out: %s", name, reason)
    sent = {name: results[name] for name in reversed(titles) if name not in left_out}
    for name, result in sent.items():
        if result.state == "removed":
            logger.warning("%s is left out, since it was removed on the server; name it to send it again", name)
        elif result.private and not titles[name].private:
            logger.warning("%s stays private on the server; the owner's page can make it public", result.name)
    return Pushed(list(sent.values()), left_out, uplink.outages)


def _streams(title: Title, about: About, is_named: bool, result: PushedTitle) -> list[Outgoing]:
    if (show := title.show) and show.state == "stopped":
        raise InputError("it is a show that was cut off; run its `uprez live` again until video comes, and end that")
    if show and show.state != "ended":
        raise InputError("it is a show that has not ended; --follow sends one while it is on")
    variants = [each for each in ("", *VARIANTS) if (title.folder / each / MASTER_NAME).is_file()]
    if title.is_damaged or not variants:
        raise InputError("it is damaged; packaging it again mends it")
    if "" in variants and title.manifest is None:
        raise InputError("this release of uprez did not write it")
    return [Outgoing(about, title.folder / each, each, each == variants[0], is_named, result) for each in variants]
