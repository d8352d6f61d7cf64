"""Load a stream's playlists, and keep the live ones up to date."""

import asyncio
from dataclasses import replace

from uprez_content.system.errors import LimitError, StreamError
from uprez_player.log.records import Notify
from uprez_player.receive.clock import Clock
from uprez_player.receive.errors import Cause, EmptyPlaylistError, FetchError
from uprez_player.receive.hls.parser import parse_playlist
from uprez_player.receive.hls.playlist import MasterPlaylist, MediaPlaylist, Resource
from uprez_player.receive.hls.track import Track
from uprez_player.receive.http import RETRY_PATIENCE_S, Client
from uprez_player.receive.limits import MAX_PLAYLIST_BYTES


async def load_media(
    client: Client, url: str, master: MasterPlaylist, patience_s: float = RETRY_PATIENCE_S
) -> MediaPlaylist:
    body = await client.get(Resource(url), MAX_PLAYLIST_BYTES, patience_s)
    is_ours = master.manifest_url is not None
    playlist = await asyncio.to_thread(parse_playlist, body.data, body.url, master.variables, is_ours)
    if isinstance(playlist, MasterPlaylist):
        raise StreamError(f"{url} is a master playlist, where a media playlist should be")
    return playlist


class PlaylistLoader:
    """The media playlists of one master. Each is fetched when it is first wanted: on a thin link, requests count."""

    def __init__(
        self, master: MasterPlaylist, url: str, track: Track, client: Client, clock: Clock, notify: Notify
    ) -> None:
        self._master, self._client, self._clock, self._notify = master, client, clock, notify
        self._tracks = {url: track}
        self.video_url = url
        """The video playlist that was used last. The others are aligned with it."""

    @property
    def video(self) -> Track:
        return self._tracks[self.video_url]

    async def track(self, url: str) -> Track:
        track, now_s = self._tracks.get(url), self._clock.now_s()
        if track is None:
            playlist = await load_media(self._client, url, self._master)
            track = self._tracks[url] = Track(playlist, self._clock.now_s(), self.video)
        elif not track.playlist.ended and now_s >= track.reload_at_s:
            self._update(url, await self._reloaded(url), now_s)
        return track

    def _update(self, url: str, playlist: MediaPlaylist | None, now_s: float) -> None:
        track = self._tracks[url]
        restarts = track.restarts
        track.update(playlist, now_s, self.video)
        if track is self.video and track.restarts > restarts:
            self._notify("warning", f"{url} has begun anew, as when an encoder restarts; following it")

    async def _reloaded(self, url: str) -> MediaPlaylist | None:
        try:
            return await load_media(self._client, url, self._master)
        except EmptyPlaylistError:
            return None
        except (FetchError, LimitError):
            raise
        except StreamError as error:  # it may have been caught half written
            self._notify("retry", str(error))
            return None

    async def wait_for_reload(self, url: str) -> None:
        """Until a live playlist is due again. One that has gone stale is ended."""
        track = self._tracks[url]
        if track.stale:
            self._notify("warning", f"{url} is live but has stopped growing, so it ends here")
            track.playlist = replace(track.playlist, ended=True)
        elif track.next_part:
            track.is_awaited = True
            try:
                playlist = await self._reloaded(
                    "{}{}_HLS_msn={}&_HLS_part={}".format(url, "?&"["?" in url], *track.next_part)
                )
            except FetchError as error:
                if error.cause is not Cause.MISSING:
                    raise
                playlist = await self._reloaded(url)  # a new show, in which that part is far off
            finally:
                track.is_awaited = False
            self._update(url, playlist, self._clock.now_s())
        else:
            await self._clock.sleep(track.reload_at_s - self._clock.now_s())

    def align_all_with_video(self) -> None:
        """For a video playlist that is played from an estimated place, with nothing before it to check that by."""
        for track in self._tracks.values():
            track.aligned = track is self.video
