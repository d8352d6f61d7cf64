from dataclasses import replace

import pytest
from hypothesis import given
from hypothesis import strategies as st

from footage import shared
from uprez_content.system.errors import StreamError
from uprez_player.receive.hls.parser import parse_playlist
from uprez_player.receive.hls.playlist import MasterPlaylist, Resource, resolve
from uprez_player.receive.hls.track import Cursor, Track

URL = "http://127.0.0.1/a/index.m3u8"
LINES = [
    *("#EXTINF:4,", "#EXTINF:-1,", "#EXTINF:nan,", "#EXTINF:", "a.ts", "../b.m4s", "http://[", "#EXT-X-ENDLIST"),
    *("#EXT-X-BYTERANGE:10@5", "#EXT-X-BYTERANGE:10", "#EXT-X-BYTERANGE:x", '#EXT-X-MAP:URI="i.mp4"', "#EXT-X-MAP:"),
    *("#EXT-X-STREAM-INF:BANDWIDTH=5.5,RESOLUTION=0x0", "#EXT-X-STREAM-INF:", "#EXT-X-STREAM-INF:BANDWIDTH=inf"),
    *("#EXT-X-KEY:", "#EXT-X-SESSION-DATA:", "#EXT-X-TARGETDURATION:x", "#EXT-X-DISCONTINUITY", "#EXT-X-OTHER:1"),
    *('#EXT-X-KEY:METHOD=AES-128,URI="k"', "#EXT-X-KEY:METHOD=AES-128,URI=k,IV=-1", "#EXT-X-MEDIA-SEQUENCE:-9"),
    *("#EXT-X-PROGRAM-DATE-TIME:0001-01-01", "#EXT-X-MEDIA:TYPE=AUDIO", "#EXT-X-GAP", "#EXT-X-PLAYLIST-TYPE:"),
    *("#EXT-X-START:TIME-OFFSET=-", "#EXT-X-DEFINE:", '#EXT-X-DEFINE:NAME="a",VALUE="b"', "{$a}.ts"),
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
    "tag",
    [
        *("#EXT-X-KEYFRAMES:1", "#EXT-X-DISCONTINUITY-X", "#EXT-X-MAPPING", "#EXT-X-ENDLISTING", "#EXT-X-VERSION:x"),
        *("#EXT-X-PROGRAM-DATE-TIME:noon", "#EXT-X-BITRATE:1.5", "#EXT-X-GAPLESS", "#EXT-X-TARGETDURATION:2.002"),
    ],
)
def test_unknown_or_odd_tag_changes_nothing(tag):
    assert parse(tag, "#EXTINF:2,", "a.ts") == parse("#EXTINF:2,", "a.ts")


def test_fractional_bandwidths_are_read():
    assert parse("#EXT-X-STREAM-INF:BANDWIDTH=9.5,AVERAGE-BANDWIDTH=7.25", "a.m3u8").rungs[0].rate_bps == 7


def live(first, count, durations):
    lines = [line for n in range(first, first + count) for line in (f"#EXTINF:{durations[n]},", f"{n}.ts")]
    return parse(f"#EXT-X-MEDIA-SEQUENCE:{1000 + first}", *lines)


@given(st.lists(st.integers(1, 9), min_size=60, max_size=60), st.lists(st.integers(-2, 3), max_size=15))
def test_sliding_playlist_gives_each_segment_once_at_its_true_time(durations, slides):
    track, cursor, first, newest, taken = Track(live(0, 3, durations), 0), Cursor(0), 0, 0, []
    for slide in [0, *slides]:
        first = max(0, newest + slide)
        newest = max(newest, first)
        track.update(live(first, 3, durations), 0)
        while segment := track.following(cursor):
            taken.append((segment.resource.url.rpartition("/")[2], segment.start_s))
            cursor = Cursor.after(segment)
    assert taken == [(f"{n}.ts", sum(durations[:n])) for n in range(newest + 3)]


def test_encoder_that_restarts_its_count_follows_on_after_a_discontinuity():
    track = Track(live(50, 3, [2] * 60), 0)
    cursor = Cursor.after(track.segments[-1])
    track.update(live(0, 2, [2] * 60), 0)
    segment = track.following(cursor)
    assert (segment.resource.url[-5:], segment.start_s, segment.discontinuity) == ("/0.ts", 6, True)


def test_live_playlists_are_lined_up_by_their_dates_before_their_numbers():
    video, audio = (
        parse(f"#EXT-X-PROGRAM-DATE-TIME:2026-01-01T00:00:0{second}Z", *["#EXTINF:2,", "a.ts"] * 3) for second in (1, 5)
    )
    assert Track(audio, 0, Track(video, 0)).segments[0].start_s == 4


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


def variant(bandwidth, uri, more=""):
    return f"#EXT-X-STREAM-INF:BANDWIDTH={bandwidth},RESOLUTION=640x360{more}\n{uri}"


def test_rung_is_named_by_its_own_folder_or_else_by_size_and_rate():
    uris = {60_000: "low%20one/v.m3u8", 150_000: "v.m3u8", 150_100: "w.m3u8", 300_000: "x/1.m3u8", 400_000: "x/2.m3u8"}
    names = [rung.name for rung in parse(*(variant(*item) for item in uris.items())).rungs]
    assert names == ["low one", "360p-150k", "360p-150k-2", "360p-300k", "360p-400k"]


def test_variants_of_equal_bandwidth_are_one_rung_unless_their_codecs_differ():
    h264, av1 = ',CODECS="mp4a.40.2,avc1.64001e"', ',CODECS="av01.0.01M.08,opus"'
    master = parse(variant(9, "b/v", h264), variant(9, "c/v", av1), variant(9, "a/v", h264))
    assert [(rung.name, rung.video_codec, [b.url[-3:] for b in rung.backups]) for rung in master.rungs] == [
        ("b", "h264", ["a/v"]),
        ("c", "av1", []),
    ]


def dated(*runs, discontinuity_sequence=0):
    """Each run is its first second and its number of 2 s segments. A discontinuity stands between two runs."""
    lines = [f"#EXT-X-DISCONTINUITY-SEQUENCE:{discontinuity_sequence}"]
    for at, (second, count) in enumerate(runs):
        lines += ["#EXT-X-DISCONTINUITY"] * (at > 0)
        lines += [f"#EXT-X-PROGRAM-DATE-TIME:2026-01-01T00:{second // 60:02}:{second % 60:02}Z"]
        lines += ["#EXTINF:2,", "a.ts"] * count
    return parse(*lines)


@pytest.mark.parametrize("jump_to", [3000, 0, 100, 102])
def test_live_playlists_are_lined_up_across_a_jump_in_their_dates(jump_to):
    before, after = dated((100, 2), (jump_to, 3)), dated((jump_to + 2, 3), discontinuity_sequence=1)
    assert Track(after, 0, Track(before, 0)).segments[0].start_s == 6
    assert Track(before, 0, Track(after, 0)).segments[0].start_s == -6


def test_old_copy_from_far_back_is_told_from_a_restart_by_its_dates():
    track = Track(replace(dated((100, 3)), sequence=50), 0)
    track.update(replace(dated((80, 3)), sequence=40), 1)
    assert (track.restarts, track.playlist.sequence) == (0, 50)


RFC_3986 = """g http://a/b/c/g | ./g http://a/b/c/g | /g http://a/g | //g http://g | ?y http://a/b/c/d;p?y | ;x http://a/b/c/;x
| . http://a/b/c/ | .. http://a/b/ | ../../../g http://a/g | /./g http://a/g | g. http://a/b/c/g. | ..g http://a/b/c/..g
| ./g/. http://a/b/c/g/ | g;x=1/../y http://a/b/c/y | g?y/../x http://a/b/c/g?y/../x | #s http://a/b/c/d;p?q
| g//h http://a/b/c/g//h | g//../h http://a/b/c/g/h | HTTP://h/x/../y http://h/y | 10:00.ts http://a/b/c/10:00.ts"""


@pytest.mark.parametrize(("reference", "target"), [pair.split() for pair in RFC_3986.split("|")])
def test_references_resolve_as_rfc_3986_says(reference, target):
    assert resolve("http://a/b/c/d;p?q", reference) == target


def test_base_keeps_its_empty_segments_and_its_query_is_no_path():
    assert resolve("http://a//b//c.m3u8?u=/x/y", "d.ts") == "http://a//b//d.ts"
    assert resolve("http://a?q", "d.ts") == "http://a/d.ts"


@given(st.lists(st.sampled_from(["file", "FILE", "fi\tle", ":", "/", "//", "..", " ", "\n", "\0", "etc", "?", "#"])))
def test_no_reference_leads_from_the_web_to_a_local_file(parts):
    try:
        assert resolve(URL, "".join(parts)).startswith("http://")
    except StreamError as error:
        assert "not an http or https address" in str(error)


def test_variables_come_from_values_the_master_and_the_query():
    lines = [
        'DEFINE:NAME="iv",VALUE="0x1"',
        'DEFINE:IMPORT="cdn"',
        'DEFINE:QUERYPARAM="t"',
        'DEFINE:NAME="no",VALUE=""',
    ]
    lines += ['KEY:METHOD=AES-128,URI="k?{$t}",IV={$iv}', 'MAP:URI="{$cdn}/i.mp4"']
    text = "\n".join(["#EXTM3U", *(f"#EXT-X-{line}" for line in lines), "#EXTINF:2,{$title}", "{$cdn}/{$no}a.ts"])
    [segment] = parse_playlist(text.encode(), f"{URL}?x=1&t=%7B$iv%7D+", {"cdn": "//cdn"}).segments
    assert (segment.resource.url, segment.init.url) == ("http://cdn/a.ts", "http://cdn/i.mp4")
    assert (segment.key.url, segment.key.iv) == ("http://127.0.0.1/a/k?{$iv}+", (1).to_bytes(16))


@pytest.mark.parametrize(
    ("definitions", "cause"),
    [
        ([], "no EXT-X-DEFINE before it"),
        (['NAME="X",VALUE="a"'], "no EXT-X-DEFINE before it"),
        (['IMPORT="x"'], "no master playlist defines"),
        (['QUERYPARAM="x"'], "not in the query"),
        (['NAME="x"'], "needs NAME and VALUE"),
        (['NAME="x",VALUE="a"'] * 2, "twice"),
        (['NAME="x",VALUE="file:///etc"'], "not an http or https address"),
        (['NAME="0",VALUE="a"', *(f'NAME="{n + 1}",VALUE="{f"{{${n}}}" * 99}"' for n in range(9))], "limit of"),
    ],
)
def test_bad_variable_is_named(definitions, cause):
    with pytest.raises(StreamError, match=cause):
        parse(*(f"#EXT-X-DEFINE:{each}" for each in definitions), "#EXTINF:2,", "{$x}/a.ts")


@pytest.mark.parametrize("order", ["id", "di", "i.d", "di.d", "i.d.d"])
def test_identity_key_holds_beside_drm_keys(order):
    """`i` is the identity key, `d` a DRM key, and a dot a segment."""
    drm = '#EXT-X-KEY:METHOD=SAMPLE-AES,URI="skd://k",KEYFORMAT="com.apple.streamingkeydelivery"'
    lines = {"i": '#EXT-X-KEY:METHOD=AES-128,URI="k"', "d": drm, ".": "#EXTINF:2,\na.ts"}
    assert {s.key.url for s in parse(*(lines[mark] for mark in f"{order}.")).segments} == {"http://127.0.0.1/a/k"}


@pytest.mark.parametrize(
    ("attributes", "start_s"),
    [
        ("5", 4),
        ("5,PRECISE=YES", 5),
        ("-2.5", 6),
        ("-2.5,PRECISE=YES", 7.5),
        ("99,PRECISE=YES", 8),
        ("-99", 0),
        ("x", 0),
    ],
)
def test_start_tag_names_a_time_or_its_segment(attributes, start_s):
    media = parse(f"#EXT-X-START:TIME-OFFSET={attributes}", *["#EXTINF:2,", "a.ts"] * 5, "#EXT-X-ENDLIST")
    assert Track(media, 0).start_s(media.start) == start_s


def test_legacy_encoding_is_refused_only_where_it_spoils_a_name():
    assert parse_playlist("#EXTM3U\n#EXTINF:2,café\na.ts".encode("cp1252"), URL) == parse("#EXTINF:2,", "a.ts")
    with pytest.raises(StreamError, match="save the playlist as UTF-8"):
        parse_playlist("#EXTM3U\n#EXTINF:2,\ncafé.ts".encode("cp1252"), URL)


def test_live_playlists_without_dates_are_lined_up_by_a_shared_discontinuity():
    segment = ["#EXTINF:2,", "a.ts"]
    video = parse(*segment * 3, "#EXT-X-DISCONTINUITY", *segment * 3)
    audio = parse(*segment, "#EXT-X-DISCONTINUITY", *segment)
    assert Track(audio, 0, Track(video, 0)).segments[0].start_s == 4
