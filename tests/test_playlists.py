import pytest
from hypothesis import given
from hypothesis import strategies as st

from footage import shared
from uprez_content.errors import StreamError
from uprez_player.receive.playlist import MasterPlaylist, Resource, parse_playlist

URL = "http://127.0.0.1/a/index.m3u8"
LINES = [
    *("#EXTINF:4,", "#EXTINF:-1,", "#EXTINF:nan,", "#EXTINF:", "a.ts", "../b.m4s", "http://[", "#EXT-X-ENDLIST"),
    *("#EXT-X-BYTERANGE:10@5", "#EXT-X-BYTERANGE:10", "#EXT-X-BYTERANGE:x", '#EXT-X-MAP:URI="i.mp4"', "#EXT-X-MAP:"),
    *("#EXT-X-STREAM-INF:BANDWIDTH=5.5,RESOLUTION=0x0", "#EXT-X-STREAM-INF:", "#EXT-X-STREAM-INF:BANDWIDTH=inf"),
    *("#EXT-X-KEY:", "#EXT-X-SESSION-DATA:", "#EXT-X-TARGETDURATION:x", "#EXT-X-DISCONTINUITY", "#EXT-X-OTHER:1"),
]


def parse(*lines):
    return parse_playlist("\r\n".join(["#EXTM3U", *lines]).encode("utf-8-sig"), URL)


def is_usable(playlist):
    if isinstance(playlist, MasterPlaylist):
        return len(playlist.rungs) > 0 and all(
            rung.rate_bps > 0 and rung.url.startswith("http") for rung in playlist.rungs
        )
    return len(playlist.segments) > 0 and all(segment.duration_s >= 0 for segment in playlist.segments)


def test_rungs_are_sorted_and_audio_only_ones_left_out():
    master = parse(
        *("#EXT-X-STREAM-INF:BANDWIDTH=900,AVERAGE-BANDWIDTH=700,RESOLUTION=480x270", "high.m3u8"),
        *('#EXT-X-STREAM-INF:BANDWIDTH=50,CODECS="mp4a.40.2"', "sound.m3u8"),
        *("#EXT-X-STREAM-INF:BANDWIDTH=300.5", "/low.m3u8"),
    )
    assert [(rung.url, rung.rate_bps, rung.side) for rung in master.rungs] == [
        ("http://127.0.0.1/low.m3u8", 300, None),
        ("http://127.0.0.1/a/high.m3u8", 700, 270),
    ]


def test_byte_range_without_an_offset_follows_the_one_before():
    media = parse("#EXTINF:2,", "#EXT-X-BYTERANGE:10@5", "a.ts", "#EXTINF:3,", "#EXT-X-BYTERANGE:7", "a.ts")
    assert media.segments[1].resource == Resource("http://127.0.0.1/a/a.ts", (15, 7))
    assert (media.segments[1].start_s, media.segments[1].end_s) == (2, 5)


@pytest.mark.parametrize(
    "lines", [("#EXTINF:2,", "file:///tmp/a.ts"), ('#EXT-X-MAP:URI="file:i.mp4"', "#EXTINF:2,", "a.ts")]
)
def test_playlist_never_leads_to_a_local_file(lines):
    with pytest.raises(StreamError, match="not an http or https address"):
        parse(*lines)


@given(st.lists(st.sampled_from(LINES), max_size=8))
def test_any_playlist_is_usable_or_refused(lines):
    try:
        assert is_usable(parse(*lines))
    except StreamError as error:
        assert URL in str(error)


def test_other_packagers_playlists_are_usable_or_refused():
    usable = 0
    for path in shared("playlists").glob("*.m3u8"):
        try:
            assert is_usable(parse_playlist(path.read_bytes(), URL))
            usable += 1
        except StreamError as error:
            assert URL in str(error)
    assert usable >= 40
