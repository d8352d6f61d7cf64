"""Small titles whose frames last as long as a test says, written by the parts that the packager uses."""

from fractions import Fraction
from itertools import accumulate

import numpy as np

from footage import scene
from uprez_content.codecs.audio import AudioEncoder
from uprez_content.codecs.families import FAMILIES
from uprez_content.encode.fragmenter import Fragmenter
from uprez_content.encode.rung_encoder import VideoCoding
from uprez_content.media.audio.samples import SAMPLE_RATE
from uprez_content.media.frame import BT709, Frame
from uprez_content.media.scale import shrink
from uprez_content.media.video.picture_format import PictureFormat
from uprez_content.title.writer import TitleWriter

AUDIO_PACKETS = 50


def write_long_frames(folder, segments, codec="av1", sizes=((128, 72),), fps=25, audio=True, most_bytes=1500):
    """`segments` has, for each, the ticks of its frames. The frame that starts at tick n shows `scene(n)`.

    The audio is a rendition, with a tone. With no `sizes`, the title is that alone.
    """
    folder.mkdir(parents=True)
    fps, family, source = Fraction(fps), FAMILIES[codec], max(sizes, default=(0, 0))
    title, starts = TitleWriter(folder, source, fps), list(accumulate(map(sum, segments), initial=0))
    track = _write_tone(title, family, fps, starts[-1]) if audio else None
    rungs = []
    for size in sizes:
        name, fragmenter = f"{size[1]}p", Fragmenter(fps, None, most_bytes=most_bytes)
        coding = VideoCoding(family, family.presets["fast"], size, PictureFormat(source, BT709), fps, 10_000)
        for first, lengths in zip(starts, segments, strict=False):
            encoder = coding.open(30, first=first)
            if not first:
                fragmenter.configure(encoder)
            for tick, ticks, following in zip(
                accumulate(lengths, initial=first), lengths, [*lengths[1:], 1], strict=False
            ):
                fragmenter.add_video(
                    encoder.encode(shrink(Frame.from_rgb(scene(tick, source)), size), ticks, following)
                )
            fragmenter.add_video(encoder.flush())
            encoder.close()
        title.add_segments(name, fragmenter.take(is_ending=True))
        rungs.append(title.end_rung(name, size, track))
    title.publish(rungs, audio=[track] if track else [])
    return folder


def _write_tone(title, family, fps, ticks):
    tone = 8000 * np.sin(np.arange(round(ticks / fps * SAMPLE_RATE)) * 2 * np.pi * 440 / SAMPLE_RATE)
    encoder = AudioEncoder(family.audio, family.audio.rate_for(0))
    packets = encoder.encode(np.repeat(tone, 2).reshape(-1, 2).astype(np.int16)) + encoder.encode(None)
    fragmenter = Fragmenter(fps, encoder)
    groups = (packets[at : at + AUDIO_PACKETS] for at in range(0, len(packets), AUDIO_PACKETS))
    title.add_segments("audio", map(fragmenter.of_audio, groups))
    return title.end_track("audio")
