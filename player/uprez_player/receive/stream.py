"""An HLS stream as it stands: its master, its ladder and its playlists, also after its title is replaced."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from uprez_content.system.errors import StreamError
from uprez_player.log.records import Notify
from uprez_player.receive.abr.controller import AbrController, Reach
from uprez_player.receive.clock import Clock
from uprez_player.receive.entry import load_entry
from uprez_player.receive.errors import Cause, cause_of, retry_after_s
from uprez_player.receive.hls.playlist import MasterPlaylist, MediaPlaylist, Rung
from uprez_player.receive.hls.renditions import check_audio_exists
from uprez_player.receive.hls.track import Track
from uprez_player.receive.http import RETRY_PATIENCE_S, Client
from uprez_player.receive.playlist_health import PlaylistHealth
from uprez_player.receive.playlist_loader import PlaylistLoader, load_media
from uprez_player.receive.show_wait import NotBegunError, check_has_begun, wait_for_show
from uprez_player.receive.sidecars import ModelSink, Sidecars
from uprez_player.settings import Settings

OPENING_PATIENCE_S = 3.2
OPENING_WAIT_S = 60.0
"""In all, for a server that asks for a wait, or a live playlist that is still empty."""
OPENING_RUNGS = 3


@dataclass(frozen=True)
class StreamOptions:
    """What the viewer and the enhancer want of a stream."""

    settings: Settings
    audio: str | None
    reach: Reach
    models: ModelSink
    clock: Clock = field(default_factory=Clock)


class Stream:
    master: MasterPlaylist
    abr: AbrController
    playlists: PlaylistLoader
    sidecars: Sidecars

    def __init__(self, url: str, client: Client, options: StreamOptions, notify: Notify) -> None:
        self._url, self._client, self._notify = url, client, notify
        self.options = options
        self.health = PlaylistHealth(options.clock)

    async def open(self) -> None:
        """A show or a server that asks for a wait is waited for, and a playlist that times out gets a second try."""
        clock, seen = self.options.clock, set[str]()
        deadline_s = clock.now_s() + OPENING_WAIT_S
        while True:
            try:
                return await self._open_once()
            except NotBegunError as error:
                self._notify("warning", f"{error}; waiting for it")
                await wait_for_show(self._client, error, clock)
                deadline_s = clock.now_s() + OPENING_WAIT_S
            except StreamError as error:
                wait_s, is_new = retry_after_s(error), str(error) not in seen
                worth_retrying = wait_s > 0 or (cause_of(error) is Cause.NETWORK and is_new)
                if not worth_retrying or clock.now_s() + wait_s > deadline_s:
                    raise
                seen.add(str(error))
                self._notify("warning" if wait_s and is_new else "retry", f"{error}; waiting")
                await clock.sleep(wait_s)

    async def _open_once(self) -> None:
        """If no playlist of the preferred codec family opens, the next family is tried."""
        master, media = await load_entry(self._client, self._url, OPENING_PATIENCE_S)
        check_audio_exists(master.rungs, self.options.audio)
        rungs: Sequence[Rung] = master.rungs
        while True:
            abr = AbrController(rungs, self.options.settings, self.options.reach)
            try:
                url, media = await self._first_media(master, media, abr, OPENING_PATIENCE_S)
            except StreamError as error:
                rungs = [rung for rung in rungs if rung not in abr.rungs]
                if not rungs or abr.fixed_rung is not None or retry_after_s(error):
                    raise
                self._notify("warning", f"trying another codec: {error}")
            else:
                # Only a show has dates, and it offers parts only while it is on.
                if master.manifest_url and media.segments[0].date_s is not None and not media.part_hold_back_s:
                    await check_has_begun(self._client, master.manifest_url, has_stream=True)
                return self._begin(master, abr, url, Track(media, self.options.clock.now_s()))

    async def reload(self) -> bool:
        """Read the playlists again, and say whether they have changed, as when a title is replaced."""
        master, media = await load_entry(self._client, self._url, RETRY_PATIENCE_S)
        video = self.playlists.video
        if master == self.master:
            if video.was_live:
                return False
            if (media or await load_media(self._client, self.playlists.video_url, master)) == video.playlist:
                return False
        abr = self._successor(master)
        url, media = await self._first_media(master, media, abr, RETRY_PATIENCE_S)
        self._notify("reload", "the playlists have changed; going on from the same time in the new ones")
        self._begin(master, abr, url, Track(media, self.options.clock.now_s(), video))
        return True

    def _successor(self, master: MasterPlaylist) -> AbrController:
        """For new playlists: in the same codec family, and fixed to the nearest rung if the old one was fixed."""
        codecs = {rung.video_codec for rung in self.abr.rungs}
        family = [rung for rung in master.rungs if rung.video_codec in codecs] or master.rungs
        abr = AbrController(family, replace(self.options.settings, rung=None), self.options.reach)
        if self.abr.fixed_rung is not None:
            old = self.abr.rungs[self.abr.fixed_rung]
            distances = [(rung.name != old.name, abs((rung.side or 0) - (old.side or 0))) for rung in abr.rungs]
            abr.fixed_rung = distances.index(min(distances))
        return abr

    async def _first_media(
        self, master: MasterPlaylist, lone: MediaPlaylist | None, abr: AbrController, patience_s: float
    ) -> tuple[str, MediaPlaylist]:
        """The first playlist that opens, of the lowest rungs and their backups."""
        if lone:
            return master.rungs[0].url, lone
        errors: dict[str, StreamError] = {}
        for rung in abr.usable_rungs[:OPENING_RUNGS]:
            for variant in self.health.variants(rung):
                try:
                    media = await load_media(self._client, variant.url, master, patience_s)
                except StreamError as error:
                    errors[variant.url] = error
                else:
                    for failure in errors.values():
                        self._notify("failover", f"trying {variant.url}: {failure}")
                    self.health.record_variant(rung, variant, errors)
                    return variant.url, media
        raise min(errors.values(), key=lambda error: not retry_after_s(error))  # one that is worth a wait, if any

    def _begin(self, master: MasterPlaylist, abr: AbrController, url: str, track: Track) -> None:
        options = self.options
        self.master, self.abr = master, abr
        abr.longest_s = track.playlist.target_s if master.manifest_url and not track.was_live else 0
        self.playlists = PlaylistLoader(master, url, track, self._client, options.clock, self._notify)
        self.sidecars = Sidecars(
            master.manifest_url if options.settings.title_extras else None,
            None if track.was_live else len(track.segments),
            abr,
            options.models,
            lambda text: self._notify("warning", text),
        )
