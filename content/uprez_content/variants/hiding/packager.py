"""Write a video's hiding variant. Its CODECS value is ours alone, so that other players leave it be."""

from collections.abc import Sequence
from itertools import islice
from pathlib import Path

from uprez_content.codecs.audio import AAC, AudioEncoder
from uprez_content.encode.ladder import plan_ladder
from uprez_content.encode.source import FileSource
from uprez_content.library.draft import new_variant
from uprez_content.media.probe import probe
from uprez_content.media.scale import shrink
from uprez_content.media.tracks.dropped import warn_left_out
from uprez_content.system.progress import Progress, silent
from uprez_content.system.validation import check_integer
from uprez_content.title.codec_strings import AAC_LC
from uprez_content.title.playlists import WrittenRung
from uprez_content.title.poster import PosterPicker
from uprez_content.title.writer import Fragment, TitleWriter
from uprez_content.variants.hiding.audio import pack_audio
from uprez_content.variants.hiding.container import QUALITY_RANGE
from uprez_content.variants.hiding.motion import CODECS_VALUE, DEFAULT_QUALITY, SUFFIX, Timing, encode_segment
from uprez_content.variants.hiding.transform import MOST_HIDDEN

DEFAULT_LADDER = (180,)
SEGMENT_S = 4
AUDIO_BPS = 48_000


def package_hiding(
    video: Path,
    library: Path,
    name: str | None = None,
    ladder: Sequence[int] = DEFAULT_LADDER,
    quality: int = DEFAULT_QUALITY,
    hidden: int = MOST_HIDDEN,
    force: bool = False,
    progress: Progress = silent,
) -> list[WrittenRung]:
    """Write `library/name/hiding`, by default named after the file."""
    check_integer("quality", quality, *QUALITY_RANGE)
    check_integer("hidden bits", hidden, 0, MOST_HIDDEN)
    info = probe(video)
    plans, length = plan_ladder(info.picture_format.size, info.fps, ladder), max(1, round(SEGMENT_S * info.fps))
    source = FileSource(info)
    aac = AudioEncoder(AAC, AUDIO_BPS) if source.has_audio else None
    shrunk = ((block, [shrink(block.frames[0], plan.size) for plan in plans]) for block in source.blocks(1))
    with new_variant(library, video, name, "hiding", force) as folder:
        warn_left_out(info)
        title, poster = TitleWriter(folder, info.picture_format.size, info.fps, SUFFIX), PosterPicker(info.frames)
        first = 0
        while group := [(block.samples, frames) for block, frames in islice(shrunk, length)]:
            progress(f"Packaging {video.name}", first, info.frames)
            timing = Timing(first, len(group), info.fps)
            audio, pictures = zip(*group, strict=True)
            packets = [packet for samples in audio for packet in aac.encode(samples)] if aac else []
            packets += aac.encode(None) if aac and first + len(group) >= info.frames else []
            for plan, frames in zip(plans, zip(*pictures, strict=True), strict=True):
                data, _ = encode_segment(frames, timing, quality, hidden, audio=pack_audio(packets))
                title.add_segments(plan.name, [Fragment(b"", data, len(group) / info.fps)])
            poster.offer(first, frames)
            first += len(group)
        codecs = f"{CODECS_VALUE},{AAC_LC}" if aac else CODECS_VALUE
        rungs = [title.end_rung(plan.name, plan.size, codecs=codecs) for plan in plans]
        poster.write(folder)
        title.publish(rungs)
    return rungs
