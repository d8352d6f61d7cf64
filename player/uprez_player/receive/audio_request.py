"""The request for the next segment of separate audio, from the group of the video's own variant."""

from uprez_player.receive.back_buffer import BackBuffer
from uprez_player.receive.buffer import AudioSegment, Received
from uprez_player.receive.hls.playlist import Rung, Segment
from uprez_player.receive.hls.renditions import audio_rendition
from uprez_player.receive.hls.track import Cursor, Track
from uprez_player.receive.recovery import Alternatives
from uprez_player.receive.segment_request import FetchContext, SegmentRequest

MOST_OTHER_GROUPS = 2
MOST_SLACK_S = 0.5


def slack_s(video: Segment) -> float:
    """Playlists of audio and of video cut at slightly different times."""
    return min(MOST_SLACK_S, video.duration_s / 2)


class AudioRequest(SegmentRequest):
    def __init__(
        self, context: FetchContext, cursor: Cursor, video: Received, until_s: float, held: BackBuffer
    ) -> None:
        super().__init__(context, cursor, context.demux_audio)
        self._stream, self._video = context.stream, video
        self._until_s = until_s
        self._held = held
        self._failed_urls: set[str] = set()
        """In this round."""
        self._url = self._best_url()

    async def attempt(self) -> AudioSegment | Segment | None:
        """The segment alone if it is a gap, and None if the video needs no more up to `until_s`."""
        if self._url not in self._candidates(Alternatives.ALL_RUNGS):  # the playlists have been replaced
            self._url = self._best_url()
        while self._cursor.time_s < self._until_s:
            track = await self._stream.playlists.track(self._url)
            if not track.aligned and self._cursor.previous not in track.segments:
                self._rewind()
            segment = self.segment = track.following(self._cursor)
            if segment is None:
                if track.playlist.ended or self._is_nearly_covered():
                    break
                if not (track.stalled and self.fail_over(Alternatives.BACKUPS)):
                    await self._stream.playlists.wait_for_reload(self._url)
            elif segment.discontinuity and self._is_nearly_covered():
                break
            elif segment.gap:
                return segment
            elif not self._video.is_live and (piece := self._held.audio(segment)):
                return piece
            elif piece := await self._load(track, segment):
                self._stream.health.record(self._url, self._failed_urls)
                return piece
        return None

    def fail_over(self, among: Alternatives) -> str | None:
        self._failed_urls.add(self._url)
        url = next((url for url in self._candidates(among) if url not in self._failed_urls), None)
        self._url = url or self._url
        return f"the audio of {url}" if url else None

    def begin_round(self) -> None:
        self._failed_urls.clear()

    async def stream_goes_on(self) -> bool:
        return await self._any_answers([self._video.segment.resource])

    def _is_nearly_covered(self) -> bool:
        return self._video.segment.end_s - self._cursor.time_s < slack_s(self._video.segment)

    async def _load(self, track: Track, segment: Segment) -> AudioSegment | None:
        """None if it should be tried anew."""
        body = await self._context.client.download(await self._begin_transfer(segment))
        data = await self._assemble(segment, body.data)
        if data is None:
            return None
        if not track.aligned and await self._realign(track, segment, data, self._video):
            self._rewind()
            return None
        return AudioSegment(segment, data, len(body.data))

    def _rewind(self) -> None:
        """To the video segment's start: the track has been placed anew, so the cursor may be past audio it lacks."""
        self._cursor = Cursor(min(self._cursor.time_s, self._video.segment.start_s))

    def _best_url(self) -> str:
        return min(self._candidates(Alternatives.ALL_RUNGS), key=self._stream.health.is_down)

    def _candidates(self, among: Alternatives) -> list[str]:
        """The variant's own audio and its backups', muxed or not; then other rungs' groups in the same language."""
        rungs, own, wanted = self._stream.abr.rungs, self._video.rung, self._stream.options.audio
        rung = next((rung for rung in rungs if rung.name == own.name), rungs[0])
        variants = sorted(rung.variants, key=lambda variant: variant != own)
        urls = sorted((_audio_url(variant, wanted) for variant in variants), key=self._stream.health.last_failure_s)
        if among is not Alternatives.BACKUPS and (chosen := audio_rendition(own, wanted)):
            others = filter(None, (audio_rendition(other, wanted) for other in rungs))
            alike = dict.fromkeys(each.url for each in others if each.language == chosen.language)
            urls += [url for url in alike if url and url not in urls][:MOST_OTHER_GROUPS]
        return urls


def _audio_url(variant: Rung, wanted: str | None) -> str:
    rendition = audio_rendition(variant, wanted)
    return rendition.url if rendition and rendition.url else variant.url
