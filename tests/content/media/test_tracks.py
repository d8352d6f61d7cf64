"""Which tracks are used, what the container asks of the picture, and the warnings for all that is left out."""

import struct

import numpy as np
import pytest

from footage import run_ffmpeg
from numbered import numbered
from uprez_content.media.probe import probe
from uprez_content.media.reader import constant_rate_frames
from uprez_content.media.tracks.dropped import warn_left_out
from uprez_content.system.errors import InputError

VIDEO = "-f lavfi -i color=size=32x32:duration=0.2"


def first_frame(path):
    return next(constant_rate_frames(probe(path)))


@pytest.fixture(scope="module")
def film(ffmpeg, tmp_path_factory):
    """The default audio track has no decoder, and the others outlast the video by a second."""
    folder = tmp_path_factory.mktemp("film")
    (folder / "s.srt").write_text("1\n00:00:00,000 --> 00:00:00,100\nHello\n")
    maps = "-map 0 -map 0 -map 1 -map 1 -map 1 -map 2 -c:a:0 alac -c:a:1 aac -c:a:2 aac -disposition:a:0 default"
    tags = "-metadata:s:a:1 language=eng -metadata:s:a:2 language=fre -metadata:s:a:2 title=Commentary"
    run_ffmpeg(
        f"{VIDEO} -f lavfi -i sine=d=1.2 -i {{}} {maps} {tags} -write_crc32 0 {{}}", folder / "s.srt", folder / "f.mkv"
    )
    (folder / "f.mkv").write_bytes((folder / "f.mkv").read_bytes().replace(b"A_ALAC", b"A_NONE"))
    return folder / "f.mkv"


@pytest.mark.parametrize(
    ("wanted", "index"), [(None, 3), (2, 3), ("3", 4), ("en", 3), ("fra", 4), ("French", 4), ("commentary", 4)]
)
def test_audio_track_is_one_that_decodes_or_the_one_asked_for(film, wanted, index):
    assert probe(film, audio=wanted).audio_index == index


@pytest.mark.parametrize(
    ("wanted", "cause"), [(1, "cannot be decoded"), (4, "no audio track 4"), ("de", r"2 \(eng, aac")]
)
def test_audio_track_that_cannot_be_had_is_refused(film, wanted, cause):
    with pytest.raises(InputError, match=cause):
        probe(film, audio=wanted)


def test_all_that_is_left_out_is_named(film, caplog):
    warn_left_out(probe(film))
    assert [message.partition("left out ")[2] for message in caplog.messages] == [
        "video track 2 (h264)",
        "audio track 1 (unknown codec), which cannot be decoded",
        "audio track 3 (fre, 'Commentary', aac); using track 2 (eng, aac)",
        "subtitle track 1 (ass)",
    ]


def test_plain_video_gets_no_warning_unless_its_audio_is_dropped(tmp_path, caplog):
    (tmp_path / "plain").write_bytes(numbered(range(10)))
    warn_left_out(probe(tmp_path / "plain"))
    assert not caplog.messages
    warn_left_out(probe(tmp_path / "plain"), keeps_audio=False)
    assert "left out audio track 1 (aac)" in caplog.text


@pytest.mark.parametrize("coding", ["png -f mov", "prores_ks -pix_fmt yuva444p10le -f mov", "libvpx-vp9 -f webm"])
def test_transparent_video_is_laid_over_black(ffmpeg, tmp_path, caplog, coding):
    thirds = "format=rgba,geq=r=0:g=200:b=0:a=127.5*floor(X/16)"
    run_ffmpeg(f"-f lavfi -i color=size=48x16:duration=0.04,{thirds} -c:v {coding} {{}}", path := tmp_path / "video")
    assert np.abs(first_frame(path).to_rgb()[8, 8::16] - np.array([[0, 0, 0], [0, 100, 0], [0, 200, 0]])).max() <= 5
    warn_left_out(probe(path))
    assert "alpha" in caplog.text


def test_clean_aperture_off_centre_is_applied(ffmpeg, tmp_path):
    run_ffmpeg("-f lavfi -i testsrc2=size=64x48:duration=0.04 {}", plain := tmp_path / "plain.mov")
    data = bytearray(plain.read_bytes())
    at = data.rindex(b"moov") - 1
    for parent in (b"moov", b"trak", b"mdia", b"minf", b"stbl", b"stsd", b"avc1"):
        at = data.index(parent, at + 1)
        data[at - 4 : at] = (int.from_bytes(data[at - 4 : at]) + 40).to_bytes(4)
    at = data.index(b"avcC", at) - 4
    (tmp_path / "cropped.mov").write_bytes(
        data[:at] + struct.pack(">I4s8i", 40, b"clap", 40, 1, 32, 1, 4, 1, -2, 1) + data[at:]
    )
    assert np.array_equal(first_frame(tmp_path / "cropped.mov").y, first_frame(plain).y[6:38, 16:56])


def test_hevc_fields_get_the_height_of_a_frame(ffmpeg, tmp_path):
    fields = "testsrc2=size=128x96:rate=50:duration=0.2,interlace,separatefields"
    run_ffmpeg(f"-f lavfi -i {fields} -c:v libx265 -x265-params interlace=tff {{}}", tmp_path / "fields.ts")
    assert first_frame(tmp_path / "fields.ts").size == (128, 96)


@pytest.mark.parametrize(
    ("options", "tags"),
    [
        ("-s 720x576", (5, 6)),
        ("-s 1280x720", (1, 1)),
        ("-color_primaries smpte432 -color_trc iec61966-2-1", (12, 13)),
        ("-color_primaries bt2020 -color_trc smpte2084", (1, 1)),
    ],
)
def test_primaries_and_transfer_describe_the_frames_that_come_out(ffmpeg, tmp_path, options, tags):
    run_ffmpeg(f"{VIDEO} -vf setsar=1 -frames 1 {options} {{}}", tmp_path / "v.mp4")
    frame = first_frame(tmp_path / "v.mp4")
    assert (frame.primaries, frame.transfer) == tags
