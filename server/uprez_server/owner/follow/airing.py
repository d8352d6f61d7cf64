"""The server's side of following a show: a thread that holds the title, and keeps it on air through outages."""

import contextlib
import logging
import math
import threading
import time
from dataclasses import replace

from uprez_content.library.library import Library
from uprez_content.live.folder import ShowFolder, show_folder
from uprez_content.system.errors import InputError, UprezError
from uprez_server.owner.follow.pieces import FollowSettings, Show, to_runs
from uprez_server.owner.follow.playout import Playout
from uprez_server.owner.follow.spool import Spool, hand_over
from uprez_server.owner.push.about import About, destination, settle
from uprez_server.owner.push.protocol import Fields, stream_key

POLL_S = 0.05
ABANDONED_S = 600.0
"""With no word from its sender for so long, a show has stopped, and its title is free. It can still go on."""
LAST_VIEWERS_S = 4.0
"""Beyond what they hold back: the time for viewers to finish, before the recording takes the show's place."""

logger = logging.getLogger(__name__)


class Airing:
    """It has a page from the start. `join` gives it its show."""

    def __init__(self, library: Library, about: About) -> None:
        self.show: Show | None = None
        self._library = library
        self._about = about
        self._spool: Spool | None = None
        self._playout: Playout | None = None
        self._settings = FollowSettings()
        self._told: Fields = {}
        self._skew_s = math.inf
        self._heard_s = time.monotonic()
        self._error: str | None = None
        self._closed, self._is_settled = threading.Event(), threading.Event()
        self._thread = threading.Thread(target=self._run, name="airing", daemon=True)

    @property
    def is_closed(self) -> bool:
        return self._closed.is_set()

    def join(self, show: Show | None, settings: FollowSettings, first: int = 0, sender_s: float = 0) -> Fields:
        """For each new connection. Returns what is here already, once the thread knows where it stands."""
        self._settings, self._told = settings, {}
        if show and not self._spool:
            self._spool = Spool(self._library.root, stream_key(self._about.own.name, ""), show.id)
            if self._spool.record["skipped"] is None:
                self._spool.note(skipped=max(0, first))
        if show:
            self._skew_s = self._hear() - sender_s
            self.show = show
        if self._thread.ident is None:
            self._thread.start()
        while self._thread.is_alive() and not (self._playout if show else self._is_settled.is_set()):
            self._thread.join(POLL_S)
        if not (show and self._spool):
            return self._reply()
        whole = to_runs(self._spool.whole_pieces(), show.grid.part_frames)
        return self._reply() | {"whole": whole, "sizes": self._spool.resume()}

    def _hear(self) -> float:
        self._heard_s = time.monotonic()
        return self._heard_s

    def tell(self, fields: Fields) -> Fields:
        self._skew_s = min(self._skew_s, self._hear() - float(fields["now"]))
        numbers = {key: None if fields[key] is None else int(fields[key]) for key in ("end", "jump")}
        reply, self._told = self._reply(), {"state": str(fields["state"]), **numbers}
        return reply

    def put(self, fields: Fields, data: bytes) -> Fields:
        reply = self._reply()
        if not self._spool:
            raise InputError("a piece came before its show")
        self._spool.put(fields["name"], int(fields["at"]), int(fields["size"]), data, self._hear())
        return reply

    def _reply(self) -> Fields:
        if self.is_closed:
            raise InputError(self._error or f"another push has taken {self._about.own.name} over")
        playout, is_over = self._playout, bool(self._spool and self._spool.record["is_over"])
        return {
            "at": playout and playout.position,
            "rungs": sorted(set(playout.rungs)) if playout else [],
            "over": is_over and not self._thread.is_alive(),
        }

    def close(self) -> None:
        self._closed.set()
        if self._thread.ident is not None:
            self._thread.join()

    def _run(self) -> None:
        try:
            if not (self._spool and self._spool.record["is_over"]):
                self._hold_title()
        except Exception as error:  # whatever was sent, the sender must hear of it
            cause = str(error) if isinstance(error, UprezError) else getattr(error, "strerror", None)
            self._error = cause or "a part of the show is damaged"
            logger.warning("the show %s has stopped: %s", self._about.own.name, self._error)
            logger.debug("its cause", exc_info=True)
            self._closed.set()

    def _hold_title(self) -> None:
        library, about = self._library, self._about
        name = destination(library, about)
        is_private = about.own.private or any(each.private for each in about.collections)
        with show_folder(library.root, name, "", (), is_recording=True, force=True, private=is_private) as folder:
            with contextlib.suppress(InputError):  # what a show on air does not allow is done for its recording
                settle(library, about, name)
            self._is_settled.set()
            while not self.show:
                if not self._pause() or self._told.get("state") == "ended":
                    self._closed.set()
                    return
            has_ended = self._air(folder, self.show)
        if has_ended:
            self._closed.wait(self.show.listing.hold_back_s + LAST_VIEWERS_S)

    def _pause(self) -> bool:
        """Whether to go on."""
        if time.monotonic() - self._heard_s > ABANDONED_S:
            self._closed.set()
        return not self._closed.wait(POLL_S)

    def _air(self, folder: ShowFolder, show: Show) -> bool:
        """Whether it has come to its end."""
        assert self._spool
        options = f"pushed {show.id}"
        is_same = folder.interrupted is not None and folder.interrupted.header.options == options
        writer = replace(folder, options=options, may_go_on=is_same).publisher(show.header.source, show.listing)
        heartbeat = folder.heartbeat
        with contextlib.closing(Playout(show, self._spool, writer, self._settings)) as playout:
            self._playout = playout
            if is_same:
                heartbeat.set("on")
            while self._pause():
                told, playout.settings = self._told, self._settings
                if told.get("jump") is not None:
                    playout.jump(told["jump"], time.monotonic())
                while not self.is_closed and playout.advance(time.monotonic(), self._skew_s):
                    pass
                has_run_out = told.get("end") is not None and playout.position >= told["end"]
                if has_run_out and told["state"] == "ended":
                    writer.finish()
                    self._spool.note(is_over=True)
                    return True
                if heartbeat.state != "waiting" and heartbeat.state != (state := "stopped" if has_run_out else "on"):
                    heartbeat.set(state)
                heartbeat.set_uplink(playout.status(time.monotonic(), self._heard_s))
        return False


class Airings:
    """By the sender's name for each title."""

    def __init__(self, library: Library) -> None:
        self._library = library
        self._airings: dict[str, Airing] = {}
        self._lock = threading.Lock()

    def join(self, fields: Fields) -> tuple[Airing, Fields]:
        about, settings = About.from_fields(fields["about"]), FollowSettings(**fields["settings"])
        show = Show.from_fields(fields["show"]) if fields["show"] else None
        with self._lock:
            airing = self._airings.get(about.own.name)
            if not airing or airing.is_closed or (airing.show and airing.show.id != (show and show.id)):
                if airing:
                    airing.close()
                airing = self._airings[about.own.name] = Airing(self._library, about)
        timing = (int(fields["first"]), float(fields["now"])) if show else (0, 0.0)
        return airing, airing.join(show, settings, *timing)

    def end(self, name: str) -> None:
        """Since its recording, or another title, is about to take its place."""
        with self._lock:
            if airing := self._airings.pop(name, None):
                airing.close()
            hand_over(self._library.root, stream_key(name, ""))

    def close(self) -> None:
        with self._lock:
            for airing in self._airings.values():
                airing.close()
