"""Tell the user what a command does not carry over from its input."""

import logging
from collections.abc import Iterator, Sequence

import av
import numpy as np

from uprez_content.media.probe import PADDING_S, VideoInfo
from uprez_content.media.reader import TICK_MARGIN
from uprez_content.media.tracks.listing import Track

DEINTERLACE_OPTION = "`--deinterlace`, in package and enhance,"

logger = logging.getLogger(__name__)


def warn_left_out(
    info: VideoInfo,
    *,
    keeps_audio: bool = True,
    keeps_other_audio: bool = False,
    keeps_subtitles: bool = False,
    keeps_timing: bool = False,
    keeps_captions: bool = False,
) -> None:
    """By default, the output has the video at a constant rate, and the chosen audio track for as long as that lasts.

    With `keeps_other_audio` or `keeps_subtitles`, the caller carries all of those whole, or warns of them itself.
    """
    warn_of_torn_end(info)
    messages = list(_video_losses(info, keeps_timing)) if info.has_video else []
    if info.has_captions and not keeps_captions:
        messages.append("left out the closed captions")
    if not keeps_audio and info.audio_tracks:
        messages.append(f"left out {_listed('audio', info.audio_tracks)}: the output has no audio")
    elif not keeps_other_audio:
        messages += _audio_losses(info)
    if info.subtitle_tracks and not keeps_subtitles:
        messages.append(f"left out {_listed('subtitle', info.subtitle_tracks)}")
    for message in messages:
        logger.warning("%s: %s", info.path, message)


def warn_of_torn_end(info: VideoInfo) -> None:
    if info.is_torn:
        stated = f" of {info.stated_s:.1f} s" if info.stated_s else ""
        logger.warning("%s is truncated: it ends at %.1f s%s, and is read that far", info.path, info.duration_s, stated)


def _video_losses(info: VideoInfo, keeps_timing: bool) -> Iterator[str]:
    if info.other_video_tracks:
        yield f"left out {_listed('video', info.other_video_tracks)}"
    if info.picture_format.has_alpha:
        yield "left out the alpha channel: what is transparent becomes black"
    yield from info.conversions
    if info.picture_format.fields.mode == "frame" and info.survey.is_telecined:
        yield f"it is telecined film, and is only deinterlaced; {DEINTERLACE_OPTION} restores the film's own frames"
    elif info.picture_format.fields.mode == "frame" and info.survey.parity:
        rates = (
            f"{2 * float(info.index.video.rate):.4g} fields a second become {float(info.index.video.rate):.4g} frames"
        )
        yield f"it is interlaced, and its {rates}; {DEINTERLACE_OPTION} keeps all of its motion"
    times_s = info.frame_times_s
    if undecodable := len(info.index.video.display_s) - len(times_s):
        yield f"left out {undecodable} frames at the start that do not decode"
    ticks = np.ceil(times_s * float(info.fps) - TICK_MARGIN)
    is_own_rate = info.fps == info.index.video.rate  # at another, the user has asked for frames to be dropped
    if is_own_rate and not keeps_timing and (crowded := len(ticks) - len(np.unique(ticks))):
        yield f"left out {crowded} frames that come faster than its rate of {float(info.fps):.5g} a second"


def _audio_losses(info: VideoInfo) -> Iterator[str]:
    others = [track for track in info.audio_tracks if track.index != info.audio_index]
    if undecodable := [track for track in others if not track.decodes]:
        yield f"left out {_listed('audio', undecodable)}, which cannot be decoded"
    if used := info.audio_track:
        if silent := [track for track in others if track.decodes and track.is_silent]:
            yield f"left out the silent {_listed('audio', silent)}; using track {used}"
        if unused := [track for track in others if track.decodes and not track.is_silent]:
            yield f"left out {_listed('audio', unused)}; using track {used}"
        if av.AudioLayout(used.layout).nb_channels > 2 or used.is_unlabelled:
            layout = (
                f"unlabelled channels, taken for {used.layout}," if used.is_unlabelled else f"{used.layout} channels"
            )
            yield f"the audio's {layout} are mixed down to stereo"
        if used.start_s < -PADDING_S:
            yield f"left out {-used.start_s:.1f} s of audio before the video's start"
        if used.end_s > info.duration_s + PADDING_S:
            yield f"left out {used.end_s - info.duration_s:.1f} s of audio past the video's end"


def _listed(kind: str, tracks: Sequence[Track]) -> str:
    return f"{kind} track{'s' * (len(tracks) > 1)} {', '.join(map(str, tracks))}"
