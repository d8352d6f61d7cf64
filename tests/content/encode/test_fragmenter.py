import io
import struct
from itertools import accumulate, chain

import av
import m3u8
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from footage import ffprobe, run_ffmpeg
from long_frames import write_long_frames
from uprez_content.encode.fragmenter import split_fragments
from uprez_content.networks.run.engine import FULL_WEIGHT
from uprez_content.title.hints import FULL_STRENGTH
from uprez_content.title.manifest import REORDER_FRAMES, Manifest

LENGTHS = st.lists(
    st.lists(st.sampled_from([1, 1, 1, 1, 2, 3, 50, 300]), min_size=1, max_size=14), min_size=1, max_size=3
)


def samples_of(fragment):
    """Each one's time of display and its duration, as a browser reads them (ISO/IEC 14496-12 §8.8)."""

    def fields(kind, present):
        at = fragment.index(kind) + 4
        flags = int.from_bytes(fragment[at + 1 : at + 4])
        return flags, int.from_bytes(fragment[at + 4 : at + 8]), at + 8 + 4 * sum(bool(flags & bit) for bit in present)

    usual = struct.unpack_from(">I", fragment, fields(b"tfhd", [2])[2])[0]
    time = struct.unpack_from(">Q", fragment, fragment.index(b"tfdt") + 8)[0]
    flags, count, at = fields(b"trun", [1, 4])
    columns = [bit for bit in (0x100, 0x200, 0x400, 0x800) if flags & bit]
    for row in (
        struct.iter_unpack(">" + "i" * len(columns), fragment[at : at + 4 * count * len(columns)])
        if columns
        else [()] * count
    ):
        values = dict(zip(columns, row, strict=True))
        yield time + values.get(0x800, 0), values.get(0x100, usual)
        time += values.get(0x100, usual)


@pytest.mark.parametrize("codec", ["av1", "h264"])
@settings(max_examples=12)
@given(segments=LENGTHS)
def test_every_frame_has_its_true_time_and_duration_and_no_fragment_leaves_a_hole(tmp_path_factory, codec, segments):
    rung = (
        write_long_frames(tmp_path_factory.mktemp("t") / "t", segments, codec, [(64, 36)], audio=False, most_bytes=300)
        / "36p"
    )
    playlist = m3u8.load(str(rung / "index.m3u8"))
    init = (rung / playlist.segment_map[0].uri).read_bytes()
    data = b"".join((rung / segment.uri).read_bytes() for segment in playlist.segments)
    with av.open(io.BytesIO(init + data)) as container:
        tick = 1 / container.streams.video[0].time_base / 25
        decoded = [frame.pts / tick for frame in container.decode(video=0)]
    lengths = list(chain(*segments))
    starts = list(accumulate(lengths, initial=REORDER_FRAMES))[:-1]
    stated = [
        (time / tick, duration / tick) for each in split_fragments(data) for time, duration in sorted(samples_of(each))
    ]
    assert (decoded, stated) == (starts, list(zip(starts, lengths, strict=True)))
    assert [segment.duration for segment in playlist.segments] == [sum(each) / 25 for each in segments]


@pytest.mark.parametrize("codec", ["av1", "h264"])
def test_rungs_that_share_an_audio_rendition_state_it_and_play_in_ffmpeg(ffmpeg, tmp_path, codec):
    title = write_long_frames(tmp_path / "t", [[50, 1, 1, 48], [25]], codec, [(64, 36), (128, 72)])
    master, manifest = m3u8.load(str(title / "master.m3u8")), Manifest.from_bytes((title / "title.json").read_bytes())
    assert [each.stream_info.audio for each in master.playlists] == [master.media[0].group_id] * 2
    assert (manifest.frames, manifest.has_audio, [rung.audio for rung in manifest.rungs]) == (125, True, ["audio"] * 2)
    size_bytes = sum(path.stat().st_size for name in ("36p", "audio") for path in (title / name).glob("*.m4s"))
    assert master.playlists[0].stream_info.average_bandwidth == pytest.approx(8 * size_bytes / 5, rel=0.02)
    assert [int(each["nb_read_frames"]) for each in ffprobe(title / "master.m3u8") if "width" in each] == [5, 5]
    assert len(run_ffmpeg("-i {} -ac 1 -f s16le -", title / "master.m3u8").stdout) / 96_000 == pytest.approx(
        5, abs=0.07
    )


def test_hints_state_strength_in_the_units_that_networks_take():
    assert FULL_STRENGTH == FULL_WEIGHT
