"""Write a video's hiding variant. Its CODECS value is ours alone, so that other players leave it be."""

from collections.abc import Sequence
from itertools import islice
from pathlib import Path

from uprez_content.codecs.audio import AAC, AudioEncoder
from uprez_content.encode.ladder import plan_ladder
from uprez_content.encode.publish import Publisher
from uprez_content.encode.source import FileSource
from uprez_content.library.titles import new_variant
from uprez_content.media.probe import probe
from uprez_content.media.scale import shrink
from uprez_content.media.tracks.dropped import warn_left_out
from uprez_content.system.progress import Progress, silent
from uprez_content.system.validation import check_integer
from uprez_content.title.codec_strings import AAC_LC
from uprez_content.title.manifest import Attachment
from uprez_content.title.playlists import MEDIA_PLAYLIST_NAME, WrittenRung, WrittenSegment, media_playlist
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
    segments: list[list[WrittenSegment]] = [[] for _ in plans]
    with new_variant(library, video.stem if name is None else name, "hiding", force) as folder:
        warn_left_out(info)
        publisher = Publisher(folder, source)
        while group := [(block.samples, frames) for block, frames in islice(shrunk, length)]:
            progress(f"Packaging {video.name}", publisher.frames, info.frames)
            timing = Timing(publisher.frames, len(group), info.fps)
            audio, pictures = zip(*group, strict=True)
            packets = [packet for samples in audio for packet in aac.encode(samples)] if aac else []
            packets += aac.encode(None) if aac and publisher.frames + len(group) >= info.frames else []
            packed_audio = pack_audio(packets)
            for plan, frames, written in zip(plans, zip(*pictures, strict=True), segments, strict=True):
                data, _ = encode_segment(frames, timing, quality, hidden, audio=packed_audio)
                (folder / plan.name).mkdir(exist_ok=True)
                file = Attachment.write(folder / plan.name, f"{len(written):05d}", SUFFIX, data)
                written.append(WrittenSegment(file, float(len(group) / info.fps)))
            publisher.add(frames)
        codecs = f"{CODECS_VALUE},{AAC_LC}" if aac else CODECS_VALUE
        rungs = [
            WrittenRung(plan.name, plan.size, info.fps, codecs, None, written)
            for plan, written in zip(plans, segments, strict=True)
        ]
        for rung in rungs:
            (folder / rung.name / MEDIA_PLAYLIST_NAME).write_text(media_playlist(rung))
        publisher.publish(rungs)
    return rungs
