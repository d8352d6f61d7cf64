"""Choosing tracks in a stream as in a file, and addresses that are not playlists."""

import re
import shutil
import time

import numpy as np
import pytest

from footage import run_ffmpeg, uprez_json
from numbered import numbered, remuxed
from origin import Proxy, answer, opened, watch
from uprez import PackageSettings, package
from uprez_content.media.tracks.choice import ranked_tracks
from uprez_content.subtitles.cue import text_at
from uprez_content.system.errors import UprezError
from uprez_player.receive.hls.playlist import Rendition

pytestmark = pytest.mark.waiting

PLAYLIST = "#EXTM3U\n#EXT-X-TARGETDURATION:2\n#EXTINF:2,\nv.ts\n#EXT-X-ENDLIST\n"
TRACKS = [
    Rendition("Described", "eng", None, default=True, is_special=True),
    Rendition("Main", "en", None),
    Rendition("Québec", "fr-CA", None),
    Rendition("France", "fre", None),
]


@pytest.mark.parametrize(
    ("wanted", "name"),
    [
        (None, "Main"),
        ("eng", "Main"),
        ("described", "Described"),
        ("1", "Described"),
        ("French", "France"),
        ("fr_ca", "Québec"),
    ],
)
def test_language_by_any_code_gets_the_ordinary_track(wanted, name):
    assert ranked_tracks(TRACKS, wanted)[0].name == name
    assert ranked_tracks(TRACKS, "de") == []


def test_languages_inside_the_segments_can_be_chosen(tmp_path, ffmpeg):
    tones = " ".join(f"-f lavfi -i sine=f={hertz}:d=2" for hertz in (200, 400, 1000))
    tags = "-disposition:a:0 visual_impaired -metadata:s:a language=eng -metadata:s:a:2 language=fra"
    run_ffmpeg(
        f"-f lavfi -i testsrc2=s=64x36:d=2 {tones} -map 0 -map 1 -map 2 -map 3 -c:v h264 {tags} {{}}", tmp_path / "v.ts"
    )
    (playlist := tmp_path / "v.m3u8").write_text(PLAYLIST)
    heard = (watch(str(playlist), audio=wanted).audio[24_000:72_000] for wanted in (None, "fr", "1"))
    assert [np.abs(np.fft.rfft(samples)).argmax() for samples in heard] == [400, 1000, 200]
    with pytest.raises(UprezError, match=r"no sound track 'de'.*fra"):
        watch(str(playlist), audio="de")


def test_closed_captions_are_a_subtitle_track_in_a_stream_and_in_a_title(tmp_path):
    pairs = iter([b"\x14\x20", b"\x14\x70", b"HI", b"\x14\x2f", *[b"\0\0"] * 26, b"\x14\x2c", *[b"\0\0"] * 19])

    def captioned(body):
        data = (
            b"\xb5\x00\x31GA94\x03\x41\xff\xfc" + bytes(c | (c.bit_count() + 1) % 2 << 7 for c in next(pairs)) + b"\xff"
        )
        at = re.search(rb"\0\0\x01[\x41\x65]", body).start()
        return body[:at] + b"\0\0\1\x06\x04" + bytes([len(data)]) + data + b"\x80" + body[at:]

    plain = numbered(range(50), audio=None, coding={"bf": "0"})
    (tmp_path / "v.ts").write_bytes(remuxed(plain, lambda packets: [(captioned(b), *times) for b, *times in packets]))
    (tmp_path / "v.m3u8").write_text(PLAYLIST)
    (tmp_path / "m.m3u8").write_text(
        '#EXTM3U\n#EXT-X-MEDIA:TYPE=CLOSED-CAPTIONS,GROUP-ID="c",NAME="English",INSTREAM-ID="CC1"\n'
        '#EXT-X-STREAM-INF:BANDWIDTH=1000,CLOSED-CAPTIONS="c"\nv.m3u8\n'
    )
    with opened(str(tmp_path / "m.m3u8")) as receiver:
        receiver.select_subtitles(receiver.subtitle_renditions[0])
        receiver.start()
        deadline_s = time.monotonic() + 60
        while not receiver.cues and time.monotonic() < deadline_s:
            time.sleep(0.05)
        assert [text_at(receiver.cues, time_s) for time_s in (0.05, 0.5, 1.5)] == ["", "HI", ""]
    title = package(tmp_path / "v.ts", tmp_path, "t", PackageSettings([32], hints=False))
    assert re.search(r"00:00.120 --> 00:00:01.200.*\nHI", next(title.rglob("*.vtt")).read_text())


def test_key_with_a_newline_and_a_long_header(tmp_path, ffmpeg):
    (tmp_path / "k").write_text("0123456789abcdef\n")
    (tmp_path / "info").write_text(f"k\n{tmp_path / 'k'}\n")
    run_ffmpeg("-f lavfi -i testsrc2=s=64x36:d=1 -hls_key_info_file {} {}", tmp_path / "info", tmp_path / "v.m3u8")
    files = {"/k": answer(body=(tmp_path / "k").read_bytes(), Policy="x" * 30_000)}
    with Proxy(tmp_path, lambda request, nth: files.get(request.path)) as origin:
        assert len(watch(f"{origin.url}/v.m3u8").lumas) == 25


def test_address_is_known_by_what_comes_back(tmp_path, title):
    async def without_length(request, true):
        request.transport.write(b"HTTP/1.0 200 OK\r\n\r\n" + numbered(range(25)))
        request.transport.close()
        return true

    files = {
        "/stream/1": without_length,
        "/tv.m3u": answer(body=b"#EXTM3U\n#EXTINF:-1,One\nstream/1\n"),
        "/manifest": answer(body=b'<?xml version="1.0"?><MPD xmlns="urn:mpeg:dash:schema:mpd:2011"/>'),
    }
    with Proxy(tmp_path, lambda request, nth: files.get(request.path)) as origin:
        played = uprez_json("play", f"{origin.url}/tv.m3u", "--headless")
        assert played["frames_shown"] + played["frames_dropped"] == 25
        with pytest.raises(UprezError, match="DASH"):
            watch(f"{origin.url}/manifest")
        shutil.copytree(title, tmp_path / "Dr. No v1.2")
        assert len(watch(f"{origin.url}/Dr.%20No%20v1.2", 48).lumas) == 72
