"""Other packagers' streams."""

import base64
import gc
import hashlib
import os
import shutil
import ssl
import time
from itertools import islice

import av
import numpy as np
import pytest
import trustme
from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes

from footage import assert_refused, run_ffmpeg, shared, uprez, uprez_json
from hls_clips import (
    ALL,
    BEEP,
    H264,
    VIDEO,
    assert_whole,
    beep_against_flash_s,
    edit,
    listing,
    numbers,
    write_master,
)
from origin import Proxy, answer, watch
from uprez import Server, Settings, UprezError, measure, play, read_log
from uprez.lab.rebuild import Rebuilder
from uprez_player.decode.segment import open_segment

pytestmark = pytest.mark.waiting

SHARED_FRAMES = {
    "ts-muxed-180p/playlist": 864,
    "ts-video-only/prog_index": 1080,
    "ts-byterange/master": 1794,
    "ts-pts-rollover/playlist": 480,
    "ts-discontinuity/index": 205,
    "ts-ladder-alt-audio/master": 120,
    "ts-hevc/index": 720,
    "ts-gap/playlist": 1440,
    "fmp4-video-only/main": 500,
    "fmp4-alt-audio/playlist": 90,
    "fmp4-short/playlist": 30,
}


@pytest.mark.parametrize("entry", SHARED_FRAMES)
def test_shared_stream_has_its_frame_count_in_order(entry):
    with Server(shared("hls")) as server:
        watched = watch(f"{server.url}/{entry}.m3u8", keep=lambda luma: None)
    assert len(watched.times_s) == SHARED_FRAMES[entry]
    assert min(np.diff(watched.times_s)) > 0.01
    assert watched.kinds <= {"gap"}


@pytest.mark.parametrize(
    "entry", ["ts-muxed-180p/playlist", "ts-byterange/video", "ts-pts-rollover/playlist", "fmp4-alt-audio/playlist"]
)
def test_shared_stream_has_the_pictures_and_the_sound_timing_that_ffmpeg_gives(ffmpeg, entry, tmp_path):
    with Server(shared("hls")) as server:
        url = f"{server.url}/{entry}.m3u8"
        watched = watch(url, keep=lambda luma: hashlib.md5(luma).hexdigest())
        sums = run_ffmpeg("-i {} -an -vsync passthrough -vf extractplanes=y -f framemd5 -", url).stdout.decode()
        run_ffmpeg(
            "-i {} -t 8 -s 64x48 -vsync passthrough -enc_time_base -1 -c:v ffv1 -c:a pcm_s16le {}",
            url,
            tmp_path / "f.mkv",
        )
    assert watched.lumas == [line.split()[-1] for line in sums.splitlines() if not line.startswith("#")]
    ours, theirs = (w.audio[: 2 * 48000].astype(float) for w in (watched, watch(tmp_path / "f.mkv")))
    likeness = np.fft.irfft(np.fft.rfft(ours, 4 * 48000) * np.fft.rfft(theirs, 4 * 48000).conj())
    assert likeness.max() > 0.9 * (theirs @ theirs) > 0
    assert min(likeness.argmax(), len(likeness) - likeness.argmax()) < 0.005 * 48000


@pytest.mark.parametrize(
    ("entry", "cause"),
    [
        ("fmp4-sample-aes-ctr/index", "sample encryption"),
        ("audio-only-aac/manifest", "has no video"),
        ("audio-only-aac/stream.m4a", "has no video"),
    ],
)
def test_shared_stream_that_cannot_play_is_refused(entry, cause):
    with Server(shared("hls")) as server, pytest.raises(UprezError, match=cause):
        watch(f"{server.url}/{entry}.m3u8")


@pytest.mark.parametrize(
    "options",
    [
        "",
        "-hls_flags single_file",
        "-output_ts_offset 95440",  # the 33 bits run out inside the third segment
        "-output_ts_offset 95380",  # FFmpeg starts to read times as negative here
        "-g 40 -hls_time 0.55 -hls_flags split_by_time",
        "-g 100 -hls_time 0.3 -hls_flags split_by_time",
        "-x264-params open-gop=1:repeat-headers=1:b-adapt=0:bframes=3:keyint=26",
    ],
)
def test_transport_stream_plays_whole(make, site, options):
    make(options)
    assert_whole(watch(f"{site.url}/v.m3u8"))


@pytest.mark.parametrize("options", ["", "-hls_flags single_file"])
def test_fragmented_mp4_plays_whole_from_a_server_or_a_folder(make, site, options):
    playlist = make(f"-hls_segment_type fmp4 {options}")
    assert_whole(watch(f"{site.url}/v.m3u8"))
    assert_whole(watch(playlist))


def test_byte_ranges_work_on_a_server_that_ignores_them(make, site, tmp_path):
    make("-hls_flags single_file")
    site.rule = lambda request, nth: answer(body=(tmp_path / request.path[1:]).read_bytes())
    assert_whole(watch(f"{site.url}/v.m3u8"))


@pytest.mark.parametrize("start_s", [10, 95442.2])
def test_separate_audio_on_another_grid_is_in_step_even_across_the_wrap(make, site, tmp_path, start_s):
    make(f"-output_ts_offset {start_s}", f"{VIDEO} {H264}")
    make(f"-output_ts_offset {start_s} -hls_time 0.7", BEEP, "a.m3u8")
    write_master(tmp_path, 'NAME="en",URI="a.m3u8"')
    assert_whole(watch(f"{site.url}/m.m3u8"))


def test_packed_audio_is_placed_by_its_id3_tag(make, site, tmp_path):
    make("-output_ts_offset 10", f"{VIDEO} {H264}")
    run_ffmpeg("-f lavfi -i sine=duration=0.5:sample_rate=48000,adelay=2000 {}", tmp_path / "a.aac")
    # The picture starts at 11.4 s, with the muxer's delay; the encoder puts 1024 samples before the sound.
    owner = b"com.apple.streaming.transportStreamTimestamp\0" + (round(11.8 * 90000) - 1920).to_bytes(8)
    tag = b"ID3\4\0\0" + (len(owner) + 10).to_bytes(4) + b"PRIV" + len(owner).to_bytes(4) + b"\0\0" + owner
    (tmp_path / "a.aac").write_bytes(tag + (tmp_path / "a.aac").read_bytes())
    (tmp_path / "a.m3u8").write_text("#EXTM3U\n#EXTINF:2.5,\na.aac\n#EXT-X-ENDLIST")
    write_master(tmp_path, 'NAME="en",URI="a.m3u8"')
    assert_whole(watch(f"{site.url}/m.m3u8"))


def test_audio_rendition_is_the_default_or_the_one_asked_for_and_may_fail(make, site, tmp_path):
    make("-output_ts_offset 10", f"{VIDEO} {H264}")
    make("-output_ts_offset 10", BEEP, "a.m3u8")
    make("-output_ts_offset 10", BEEP.replace("2400", "3000"), "b.m3u8")
    audios = 'NAME="Late",LANGUAGE="fr-CA",URI="b.m3u8"', 'NAME="en",DEFAULT=YES,URI="a.m3u8"', 'NAME="x",URI="no.m3u8"'
    write_master(tmp_path, *audios)
    url = f"{site.url}/m.m3u8"
    offsets_s = [beep_against_flash_s(watch(url, audio=name)) for name in (None, "late", "fr")]
    assert offsets_s == pytest.approx([0, 0.6, 0.6], abs=0.01)
    silent = watch(url, audio="x")
    assert (numbers(silent), silent.audio.any()) == (ALL, False)
    assert sum("playing on in silence" in message for _, message in silent.events) == 1
    with pytest.raises(UprezError, match=r"it has 'en', 'Late' \(fr-CA\), 'x'"):
        watch(url, audio="de")


@pytest.mark.parametrize("tag", ["#EXT-X-DISCONTINUITY", "#not announced"])
@pytest.mark.parametrize("separate", [False, True])
def test_clock_that_restarts_plays_on_in_step(make, site, tmp_path, tag, separate):
    make("-output_ts_offset 10", f"{VIDEO} {'' if separate else BEEP} {H264}")
    audio = make("-output_ts_offset 10 -hls_time 9", BEEP, "a.m3u8")
    audio.write_text(listing(["a0.ts", tag, "a0.ts"]).replace(":1,", ":4,"))
    names = [f"v{index}.ts" for index in range(4)]
    (tmp_path / "v.m3u8").write_text(listing([*names, tag, *names]))
    write_master(tmp_path, *(['NAME="en",URI="a.m3u8"'] if separate else []))
    watched = watch(f"{site.url}/m.m3u8")
    assert numbers(watched) == 2 * ALL
    assert np.diff(watched.times_s) == pytest.approx(0.04, abs=1e-4)
    assert abs(beep_against_flash_s(watched, 4)) < 0.025


def test_gap_is_never_fetched_and_takes_no_time(make, site, tmp_path):
    make().write_text(listing(["v0.ts", *["#EXT-X-GAP", "none.ts"] * 60, "v3.ts"]))
    started = time.monotonic()
    summary = play(f"{site.url}/v.m3u8", headless=True, log=tmp_path / "log")
    assert time.monotonic() - started < 30
    assert (summary.frames_shown + summary.frames_dropped, summary.stall_s) == (50, 0)
    assert [segment.start_s for segment in read_log(tmp_path / "log").segments] == [0, 61]
    assert "/none.ts" not in dict(site.requests)


def test_playlist_that_overstates_a_segment_does_not_hang(make, site):
    edit(make(), "#EXTINF:1.000000", "#EXTINF:500")
    assert numbers(watch(f"{site.url}/v.m3u8")) == ALL


def test_switch_between_rungs_on_different_grids_repeats_and_loses_nothing(make, site, tmp_path):
    make("-g 20 -hls_time 0.8 -s 32x24", name="low.m3u8")
    make("-g 15 -hls_time 0.6", name="high.m3u8")
    rungs = "#EXT-X-STREAM-INF:BANDWIDTH=9000\nlow.m3u8\n#EXT-X-STREAM-INF:BANDWIDTH=20000\nhigh.m3u8\n"
    (tmp_path / "m.m3u8").write_text(f"#EXTM3U\n{rungs}")
    watched = watch(f"{site.url}/m.m3u8")
    assert_whole(watched)
    assert (watched.sides[0], watched.sides[-1]) == (24, 48)


def encrypt(path, key, iv):
    data, cipher = path.read_bytes(), Cipher(algorithms.AES(key), modes.CBC(iv)).encryptor()
    path.write_bytes(cipher.update(data + bytes([16 - len(data) % 16]) * (16 - len(data) % 16)))


def test_aes_128_as_ffmpeg_writes_it(make, site, tmp_path):
    (tmp_path / "key.json").write_bytes(bytes(range(16)))
    (tmp_path / "info").write_text(f"key.json\n{tmp_path / 'key.json'}\n{'ab' * 16}\n")
    make(f"-hls_key_info_file {tmp_path / 'info'}")
    assert_whole(watch(f"{site.url}/v.m3u8"))
    assert [path for path, _ in site.requests].count("/key.json") == 1
    for key, cause in ((bytes(16), "the key is wrong"), (b"<html>", "has 6 bytes")):
        (tmp_path / "key.json").write_bytes(key)
        with pytest.raises(UprezError, match=cause):
            watch(f"{site.url}/v.m3u8")


def test_aes_128_with_no_iv_uses_the_sequence_number_and_keys_may_change(make, site, tmp_path):
    playlist = make("-hls_segment_type fmp4")  # TS would survive a wrong IV, which spoils only the first block
    first, second = bytes(range(16)), bytes(range(1, 17))
    (tmp_path / "key.json").write_bytes(first)
    encrypt(tmp_path / "init.mp4", first, (5).to_bytes(16))
    for index, key in enumerate((first, first, second)):
        encrypt(tmp_path / f"v{index}.m4s", key, (300 + index).to_bytes(16))
    aes, inline = "#EXT-X-KEY:METHOD=AES-128", f"data:;base64,{base64.b64encode(second).decode()}"
    lines = [f'{aes},URI="key.json",IV=0x5', '#EXT-X-MAP:URI="init.mp4"', f'{aes},URI="key.json"']
    lines += [f'{aes},URI="skd://drm",KEYFORMAT="other"', "v0.m4s", "v1.m4s", f'{aes},URI="{inline}"', "v2.m4s"]
    playlist.write_text(listing([*lines, "#EXT-X-KEY:METHOD=NONE", "v3.m4s"], "#EXT-X-MEDIA-SEQUENCE:300\n"))
    assert_whole(watch(f"{site.url}/v.m3u8"))


def test_uris_count_from_the_redirect_and_credentials_stay_with_their_server(make, site, tmp_path):
    (tmp_path / "deep").mkdir()
    playlist = make(name="deep/v.m3u8")
    edit(playlist, "v0.ts", "v0.ts?sig=a%2Fb%3D")
    playlist.write_bytes(playlist.read_text().replace("\n", "\r\n").encode("utf-8-sig"))
    with Proxy(tmp_path, lambda request, nth: answer(302, Location=f"{site.url}/deep/v.m3u8")) as front:
        url = front.url.replace("//", "//me:p%40ss@") + "/watch"
        assert_whole(watch(url, headers={"Referer": "here", "Cookie": "id=1"}))
    [(_, first)] = front.requests
    assert (first["Authorization"], first["Cookie"]) == (f"Basic {base64.b64encode(b'me:p@ss').decode()}", "id=1")
    assert "/deep/v0.ts?sig=a%2Fb%3D" in dict(site.requests)
    assert {(h["Referer"], h.get("Authorization"), h.get("Cookie")) for _, h in site.requests} == {("here", None, None)}


def test_https_needs_a_trusted_certificate_and_headers_are_sent_but_not_logged(make, tmp_path):
    make("-t 1")
    authority, tls = trustme.CA(), ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    authority.issue_cert("127.0.0.1").configure_cert(tls)
    authority.cert_pem.write_to_path(tmp_path / "ca.pem")
    trusting = os.environ | {"SSL_CERT_FILE": str(tmp_path / "ca.pem")}
    with Proxy(tmp_path, lambda r, nth: None if r.headers.get("X-Key") == "se:cret" else answer(403), tls) as site:
        command = "play", f"{site.url}/v.m3u8", "--headless", "--log", tmp_path / "log"
        assert_refused(uprez(*command), "certificate is not trusted")
        assert_refused(uprez(*command, env=trusting), "403")
        result = uprez_json(*command, "--header", "X-Key: se:cret", env=trusting)
    assert result["frames_shown"] + result["frames_dropped"] == 25
    assert "cret" not in (tmp_path / "log").read_text()


@pytest.mark.parametrize("headers", [{"A": "b\r\nC: d"}, {"A B": "c"}, {"": "c"}])
def test_header_that_would_break_the_request_is_refused(url, headers):
    with pytest.raises(UprezError, match="cannot be sent as a header"):
        play(url, headless=True, headers=headers)


def test_redirect_never_leads_to_a_local_file(make, site):
    target = make().as_uri()
    site.rule = lambda request, nth: answer(302, Location=target)
    with pytest.raises(UprezError, match="not an http or https address"):
        watch(f"{site.url}/v.m3u8")


def test_rung_as_large_as_the_window_is_shown_as_it_is(url, tmp_path):
    summary = play(url, Settings(rung=144, window=(256, 144)), headless=True, record=tmp_path / "shown.y4m")
    assert summary.frames_enhanced == 0
    assert np.array_equal(watch(tmp_path / "shown.y4m").lumas[0], watch(url, 144).lumas[0])


def test_log_rebuilds_segments_that_start_between_keyframes(make, site, tmp_path):
    make("-t 2 -g 40 -hls_time 0.55 -hls_flags split_by_time")
    play(f"{site.url}/v.m3u8", headless=True, log=tmp_path / "log")
    rebuilder = Rebuilder(read_log(tmp_path / "log"))
    frames = [frame for s in rebuilder.log.segments for frame in islice(rebuilder.decode(s), s.frames)]
    assert [round((frame.y.mean() - 20) / 2) for frame in frames] == ALL[:50]


@pytest.mark.parametrize("suffix", ["mp4", "mkv", "ts", "avi", "h264"])
def test_file_plays_whole_and_from_any_time(ffmpeg, tmp_path, suffix):
    audio = "" if suffix == "h264" else f"{BEEP} -c:a {'pcm_s16le' if suffix == 'avi' else 'aac'}"
    run_ffmpeg(f"{VIDEO} {audio} {H264} -g 70 {{}}", path := tmp_path / f"50% #1 'a'.{suffix}")
    whole, late = watch(str(path)), watch(path, from_s=2.05)
    assert (numbers(whole), numbers(late)) == (ALL, ALL[51:])
    assert not audio or abs(beep_against_flash_s(whole)) < 0.025
    assert not audio or beep_against_flash_s(late) == pytest.approx(beep_against_flash_s(whole), abs=0.002)


def test_file_is_enhanced_measured_and_never_overwritten(ffmpeg, clip, tmp_path):
    run_ffmpeg("-i {} -s 192x108 {}", clip, small := tmp_path / "small.mp4")
    result = uprez_json("play", small, "--headless", "--log", tmp_path / "log")
    assert result["frames_shown"] + result["frames_dropped"] == 72
    assert result["frames_enhanced"] > 0
    scores = measure(tmp_path / "log", clip, ["psnr"]).scores
    assert scores["psnr"] > scores["bicubic_psnr"] > 25
    assert_refused(uprez("play", small, "--headless", "--record", small), "also an input")
    assert_refused(uprez("play", tmp_path / "none.mp4"), "no such file")
    shutil.copy(clip, small)
    with pytest.raises(UprezError, match="has changed since"):
        measure(tmp_path / "log", clip, ["psnr"])


def test_segments_decoders_are_freed_without_the_garbage_collector(make):
    def decoders():
        return sum(type(thing) is av.VideoCodecContext for thing in gc.get_objects())

    playlist = make()
    first, second = (playlist.with_name(name).read_bytes() for name in ("v0.ts", "v1.ts"))
    gc.collect()
    gc.disable()
    try:
        before = decoders()
        assert len(list(open_segment(second, [first]).frames())) == 25
        assert decoders() <= before
    finally:
        gc.enable()


def test_playback_starts_where_the_master_or_else_the_playlist_says_unless_the_viewer_chooses(make, site, tmp_path):
    edit(make(), "#EXTINF", "#EXT-X-START:TIME-OFFSET=-1.5\n#EXTINF")
    write_master(tmp_path)
    assert numbers(watch(f"{site.url}/m.m3u8")) == ALL[50:]
    edit(tmp_path / "m.m3u8", "#EXTM3U", "#EXTM3U\n#EXT-X-START:TIME-OFFSET=1.5")
    assert numbers(watch(f"{site.url}/m.m3u8")) == ALL[25:]
    assert numbers(watch(f"{site.url}/m.m3u8", from_s=0)) == ALL
