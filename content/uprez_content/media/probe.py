"""Find a video file's real timing by reading its packets, rather than trusting its header."""

import math
from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import partial
from pathlib import Path

import av
import numpy as np

from uprez_content.media.demux.container import open_input as open_input
from uprez_content.media.demux.container import open_part, part_spans
from uprez_content.media.demux.ending import MISSING_END_S
from uprez_content.media.demux.index import FileIndex
from uprez_content.media.demux.scan import Scan, ScannedTrack
from uprez_content.media.frame import check_size_limit
from uprez_content.media.timestamps import TIMELINE_VERSION
from uprez_content.media.timestamps.clocks import FrameClock
from uprez_content.media.timestamps.frame_rate import STANDARD_RATES
from uprez_content.media.timestamps.repair import repair
from uprez_content.media.timestamps.rules import Rules, rules_of
from uprez_content.media.timestamps.stamps import Times
from uprez_content.media.tracks.listing import AudioTrack, Track, pick_audio
from uprez_content.media.video.conversions import conversions
from uprez_content.media.video.decoder import VideoDecoder, open_decoder
from uprez_content.media.video.picture_format import Fields, PictureFormat
from uprez_content.media.video.survey import Survey, survey
from uprez_content.media.video.usual_size import usual_size
from uprez_content.system.errors import InputError

PADDING_S = 0.25
"""Audio that runs over by less is an encoder's padding, or the raggedness of a cut."""
BROADCAST_LEAD_S = 1.5
"""A broadcast sends each picture well ahead of its time, so a capture begins with up to this much audio alone."""
SLIDE_S = 0.5
"""Video whose frames last this long is stills."""


@dataclass(frozen=True)
class VideoInfo:
    path: Path
    picture_format: PictureFormat
    fps: Fraction
    start_s: float
    """When the first frame is first shown, on the repaired clock, which starts as the file's own."""
    duration_s: float
    video_index: int
    audio_index: int | None
    index: FileIndex = field(compare=False, repr=False)
    audio_tracks: tuple[AudioTrack, ...] = ()
    subtitle_tracks: tuple[Track, ...] = ()
    other_video_tracks: tuple[Track, ...] = ()
    has_captions: bool = False
    """Closed captions inside the video track."""
    timeline_version: int = TIMELINE_VERSION
    survey: Survey = field(default_factory=Survey)
    conversions: tuple[str, ...] = ()
    """What its frames lose when they are read, in words for the user."""
    unheld_s: tuple[float, float] | None = None
    """Its `start_s` and `duration_s` before its first or last frame was held for the audio, if one was."""
    is_torn: bool = False
    stated_s: float = 0.0
    """The length that the header of a torn file states, if that is more than it has."""

    @property
    def frames(self) -> int:
        """How many frames the video has at `fps`."""
        return max(1, round(self.duration_s * self.fps))

    @property
    def has_video(self) -> bool:
        """Only `probe_audio` describes a file that has none."""
        return self.picture_format.size != (0, 0)

    @property
    def audio_track(self) -> AudioTrack | None:
        return next((track for track in self.audio_tracks if track.index == self.audio_index), None)

    @property
    def frame_times_s(self) -> Times:
        """Of the frames that the file holds, from the first that decodes."""
        display_s = self.index.video.display_s
        return np.concatenate([[0.0], display_s[display_s > self.first_frame_s] - self.start_s])

    @property
    def first_frame_s(self) -> float:
        """Its own time. It is shown from `start_s`, which is earlier if the audio is."""
        return self.unheld_s[0] if self.unheld_s else self.start_s

    def unheld(self) -> "VideoInfo":
        """From its first frame to its last, however long the audio is. This is for reading its frames only."""
        start_s, duration_s = self.unheld_s or (self.start_s, self.duration_s)
        return replace(self, start_s=start_s, duration_s=duration_s, unheld_s=None)

    def nearest_to(self, duration_s: float) -> "VideoInfo":
        """Held or not, whichever is nearer to this length. Titles of 0.3 and before end with their last frame."""
        return min(self, self.unheld(), key=lambda info: abs(info.duration_s - duration_s))

    def timeline_s(self, container_time_s: float) -> float:
        """For a chapter. Containers that have chapters have one clock."""
        return container_time_s - self.start_s


def exact_rate(fps: float) -> Fraction:
    """The fraction that a rounded rate such as 29.97 stands for."""
    if not 0.01 <= fps <= 1000:
        raise InputError(f"{fps:g} is not a usable frame rate: it must be from 0.01 to 1000")
    return next((rate for rate in STANDARD_RATES if abs(rate / fps - 1) < 2e-4), Fraction(fps).limit_denominator(1001))


def probe(path: Path, *, audio: str | int | None = None, version: int = TIMELINE_VERSION) -> VideoInfo:
    """`audio` picks a track by its number (from 1), language or title. `version` is a log's timeline version."""
    rules = rules_of(version)
    scan = Scan(path, part_spans(path) if rules.follows_new_tracks else [None], pairs_fields=rules.pairs_fields)
    index = _index(path, scan, rules)
    start_s, picture_format, has_captions, found, converted = _look(index, rules)
    fps, duration_s = index.video.rate, _video_end_s(scan, index, index.video.rate) - start_s
    tracks = _audio_tracks(scan, index, start_s)
    audio_index = pick_audio(path, tracks, audio, scan.best_audio)
    if rules.holds_last_still and audio_index is not None and _is_stills(index.video.display_s):
        fps *= math.ceil(1 / fps)  # so that a title, which has whole frames, can end with its audio
        audio_end_s = max(track.end_s for track in tracks if track.decodes)
        if start_s + audio_end_s > index.video.display_s[-1]:
            duration_s = max(_video_end_s(scan, index, fps) - start_s, float(math.ceil(audio_end_s * fps - 0.1) / fps))
    stated_s = _unmet_length_s(scan, index)
    info = VideoInfo(
        path,
        picture_format,
        fps,
        start_s,
        max(float(duration_s), float(1 / fps)),
        index.video_track,
        audio_index,
        index,
        tracks,
        tuple(scanned.track for scanned in scan.of_kind("subtitle")),
        tuple(scan.other_video),
        has_captions,
        version,
        found,
        converted,
        is_torn=bool(stated_s) or scan.ending.is_torn(path, scan.format_name),
        stated_s=stated_s,
    )
    if rules.holds_pictures_for_audio:
        info = _held_for_audio(info, scan)
    if rules.sizes_by_most_pictures:
        size = usual_size(index, picture_format, info.start_s + info.duration_s)
        info = replace(info, picture_format=replace(picture_format, size=size))
    check_size_limit(path, info.picture_format.size)
    return info


def _held_for_audio(info: VideoInfo, scan: Scan) -> VideoInfo:
    """A screen recorder writes no frame while the screen is still. Every track counts, whichever is chosen."""
    heard = [track for track in info.audio_tracks if track.decodes and track.start_s < track.end_s]
    lead_s = -min((track.start_s for track in heard), default=0)
    tail_s = max((track.end_s for track in heard), default=0) - info.duration_s
    undecodable_s = info.start_s - info.index.video.display_s[0]
    leads = lead_s - undecodable_s > (BROADCAST_LEAD_S if scan.declared.broadcast else PADDING_S)
    if not leads and tail_s <= PADDING_S:
        return info
    lead_frames = math.ceil(lead_s * info.fps - 0.1) if leads else 0
    frames = math.ceil((info.duration_s + tail_s) * info.fps - 0.1) if tail_s > PADDING_S else info.frames
    start_s = info.start_s - float(lead_frames / info.fps)
    return replace(
        info,
        start_s=start_s,
        duration_s=float((lead_frames + frames) / info.fps),
        audio_tracks=_audio_tracks(scan, info.index, start_s),
        unheld_s=(info.start_s, info.duration_s),
    )


def _index(path: Path, scan: Scan, rules: Rules) -> FileIndex:
    stamps, audio, subtitles = scan.video.stamps.stamps(), scan.of_kind("audio"), scan.of_kind("subtitle")
    if not stamps.shown.any():
        raise InputError(f"{path} is truncated or damaged: it holds no frames")
    repaired = repair(stamps, scan.declared, *([each.stamps.stamps() for each in kind] for kind in (audio, subtitles)))
    video = rules.file_times(stamps, scan.declared, scan.format_name == "avi") if rules.file_times else repaired.video
    tracks = [scanned.track.index for scanned in (scan.video, *audio, *subtitles)]
    times_s = dict(zip(tracks, [video.times_s, *repaired.audio_s, *repaired.subtitles_s], strict=True))
    fingerprints = {track: np.asarray(scanned.fingerprints) for track, scanned in scan.tracks.items()}
    return FileIndex(path, scan.parts, tracks[0], video, times_s, fingerprints)


def _unmet_length_s(scan: Scan, index: FileIndex) -> float:
    """The length that the file states and does not reach, or 0. That of a broadcast capture is only a guess."""
    end_s = max(scan.end_s, float(index.video.display_s[-1]))
    is_short = scan.end_s and scan.stated_s - end_s > max(MISSING_END_S, 2 / float(index.video.rate))
    return scan.stated_s if is_short and scan.format_name not in ("mpegts", "mpeg") else 0.0


def _look(index: FileIndex, rules: Rules) -> tuple[float, PictureFormat, bool, Survey, tuple[str, ...]]:
    """The first picture's time, the video's format, whether it brings closed captions, its survey and conversions."""
    decoder = VideoDecoder(
        FrameClock(index.video), partial(open_decoder, with_alpha=rules.reads_crop_and_alpha, threaded=False)
    )
    for time_s, picture, coded_aspect in decoder.pictures(index.packets(index.video_track)):
        check_size_limit(index.path, (picture.width, picture.height))
        with open_part(index.path, index.parts[0].span) as container:
            stream = container.streams[index.parts[0].tracks[index.video_track][0]]
            assert isinstance(stream, av.VideoStream)
            picture_format = PictureFormat.of_stream(picture, stream, rules)
            converted = tuple(conversions(picture, stream))
        found = Survey()
        if rules.looks_at_pictures and not picture_format.single_fields:
            found = survey(index, picture.height, picture_format.pixel_aspect == 1, rules)
            found = replace(found, is_flagged=found.is_flagged or picture.interlaced_frame)
            fields = Fields(parity=None if found.is_flagged else found.parity)
            picture_format = replace(picture_format, coded_aspect=coded_aspect, fields=fields)
            if not rules.sizes_by_most_pictures:
                size = picture_format.for_picture(picture, found.usual_aspect).display_size(picture)
                picture_format = replace(picture_format, size=size)
        return time_s, picture_format, "A53_CC" in picture.side_data, found, converted
    raise InputError(f"{index.path} is truncated or damaged: no frame of it decodes")


def _video_end_s(scan: Scan, index: FileIndex, fps: Fraction) -> float:
    """The last frame lasts one step, unless the file clearly holds it for longer."""
    last, step_s = int(np.nanargmax(index.video.times_s)), float(1 / fps)
    last_s, held_s = float(index.video.times_s[last]), float(scan.video.stamps.stamps().duration_s[last])
    if scan.stated_video_end_s is not None:  # with B-frames, a packet's duration may be another's
        held_s = min(held_s, scan.stated_video_end_s - last_s)
    return last_s + (held_s if held_s > 2 * step_s + 1e-9 else step_s)


def _is_stills(display_s: Times) -> bool:
    return len(display_s) == 1 or bool(np.median(np.diff(display_s)) >= SLIDE_S)


def _audio_tracks(scan: Scan, index: FileIndex, zero_s: float) -> tuple[AudioTrack, ...]:
    return tuple(audio_track_of(each, index, zero_s) for each in scan.of_kind("audio") if each.fingerprints)


def audio_track_of(scanned: ScannedTrack, index: FileIndex, zero_s: float) -> AudioTrack:
    stamps, times_s = scanned.stamps.stamps(), index.times_s[scanned.track.index] - zero_s
    _, sample_rate, layout, _ = max(scanned.formats, default=(0, 0, "stereo", ""))
    shown = np.flatnonzero(stamps.shown)
    is_edited = len(shown) == 0 or shown[-1] - shown[0] >= len(shown)
    return AudioTrack(
        **vars(scanned.track),
        decodes=bool(scanned.formats),
        layout=layout,
        is_unlabelled=scanned.is_unlabelled,
        is_silent=scanned.hearing.is_silent(float(np.ptp(times_s) + stamps.duration_s[-1])),
        sample_rate=sample_rate,
        copyable=len(scanned.formats) == 1 and not is_edited and scanned.track.index in index.parts[0].tracks,
        start_s=float(times_s[shown].min(initial=math.inf)),
        end_s=float((times_s + stamps.duration_s)[shown].max(initial=0)),
    )
