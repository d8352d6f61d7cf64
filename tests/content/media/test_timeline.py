"""Files whose timestamps need repair. Each must give every frame once, at 25 a second, in step with its audio."""

import re
import struct
from fractions import Fraction
from functools import cache
from itertools import islice

import numpy as np
import pytest

from footage import run_ffmpeg
from numbered import RATE, X264, beeps_s, field_coded, number_of, numbered, remuxed, three_to_a_pes
from uprez_content.media.audio.samples import AudioCursor, aligned_audio, track_audio
from uprez_content.media.demux import index
from uprez_content.media.demux.packets import track_packets
from uprez_content.media.probe import probe
from uprez_content.media.reader import constant_rate_frames, timed_frames
from uprez_content.media.timestamps.stamps import WRAP_S

ALL, FIRST, SECOND = range(110), range(30), range(30, 110)
OPEN_GOP = X264 | {"x264-params": X264["x264-params"] + ":open-gop=1:bframes=3"}
MPEG = {"qmin": "1", "qmax": "1", "g": "12", "bf": "2", "sc_threshold": "1000000000"}
JITTER_S = np.random.default_rng(1).uniform(-0.014, 0.014, len(ALL))


def joined(start_s, form="mpegts", **second):
    return numbered(FIRST, form, 100) + numbered(SECOND, form, start_s, **second)


def program_stream(start_s, b_frames):
    how = {"codec": "mpeg2video", "coding": MPEG | {"bf": str(b_frames)}, "audio_codec": "mp2"}
    return numbered(FIRST, "mpeg", 100, **how) + numbered(SECOND, "mpeg", start_s, **how)


def one_wild_timestamp(packets):
    return [(body, pts + 90_000 * 500 * (at == 41), dts) for at, (body, pts, dts) in enumerate(packets)]


def parameter_sets_once(packets):
    sets = re.compile(b"\0?\0\0\1[\x67\x68].*?(?=\0?\0\0\1)", re.S)
    return packets[:1] + [(sets.sub(b"", body), pts, dts) for body, pts, dts in packets[1:]]


FILES = {
    "clock restarts": lambda: joined(100),
    "clock steps back two frames": lambda: joined(101.12),
    "clock leaps": lambda: joined(160),
    "clock wraps": lambda: numbered(ALL, start_s=WRAP_S - 1),
    "clock restarts twice": lambda: b"".join(numbered(part) for part in (FIRST, range(30, 50), range(50, 110))),
    "program stream restarts": lambda: program_stream(100, b_frames=0),
    "program stream leaps": lambda: program_stream(5000, b_frames=2),
    "FLV restarts": lambda: numbered(FIRST, "flv") + numbered(SECOND, "flv")[13:],
    "PIDs change": lambda: joined(101.2, mpegts_start_pid="512"),
    "program and codecs change": lambda: joined(
        7, codec="mpeg2video", coding=MPEG, audio_codec="ac3", mpegts_service_id="9", mpegts_start_pid="512"
    ),
    "audio layout changes": lambda: joined(101.2, audio="5.1"),
    "a picture comes first": lambda: b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR" + bytes(51) + numbered(ALL),
    "frames share a PES packet": lambda: remuxed(numbered(ALL), three_to_a_pes),
    "one wild timestamp": lambda: remuxed(numbered(ALL), one_wild_timestamp),
    "parameter sets come once": lambda: remuxed(numbered(ALL), parameter_sets_once),
    "no timestamps": lambda: numbered(ALL, "h264", audio=None, coding=OPEN_GOP),
    "decoding times only": lambda: remuxed(numbered(ALL), lambda ps: [(b, dts, dts) for b, _, dts in ps]),
    "open GOPs": lambda: numbered(ALL, "matroska", coding=OPEN_GOP),
    "open GOPs in AVI": lambda: numbered(ALL, "avi", 0, codec="mpeg4", coding=MPEG, audio_codec="pcm_s16le"),
    "open GOPs in fragments": lambda: numbered(
        ALL, "mp4", 0, coding=OPEN_GOP, audio=None, movflags="frag_keyframe+dash"
    ),
    "fields, each with a time": lambda: field_coded(ALL, timed_fields=True),
    "fields, timed in pairs": lambda: field_coded(ALL, timed_fields=False),
    "jitter": lambda: numbered(ALL, "mp4", times_s=np.arange(len(ALL)) / 25 + JITTER_S, audio=None),
}


@pytest.fixture
def probed(tmp_path):
    def probed(data, **options):
        (tmp_path / "video").write_bytes(data)
        return probe(tmp_path / "video", **options)

    return probed


@cache
def made(name):
    return FILES[name]()


def heard_s(info, from_s=0.0):
    return beeps_s(AudioCursor(aligned_audio(info, from_s)).until(info.duration_s - from_s)[:, 0]) + from_s


def numbers(frames):
    return [number_of(frame.y) for frame in frames]


@pytest.mark.parametrize("name", FILES)
def test_every_frame_comes_once_and_in_step(probed, name):
    info = probed(made(name))
    times_s, frames = zip(*timed_frames(info), strict=True)
    assert (info.fps, info.frames, numbers(frames)) == (25, len(ALL), list(ALL))
    assert times_s == pytest.approx(np.arange(len(ALL)) / 25, abs=1e-3)
    if info.audio_tracks:
        assert heard_s(info) == pytest.approx(np.arange(5, 110, 10) / 25, abs=0.005)


@pytest.mark.parametrize("name", FILES)
def test_seek_gives_what_reading_from_the_start_gives(probed, name):
    info = probed(made(name))
    for first in (9, 29, 30, 49, 71, 98, 109):
        assert numbers(islice(constant_rate_frames(info, first=first), 3)) == list(ALL[first : first + 3])
    if info.audio_tracks:
        assert heard_s(info, 3.9) == pytest.approx([4.2], abs=0.005)


@pytest.mark.parametrize("name", ["clock restarts", "PIDs change", "open GOPs", "jitter"])
def test_seek_does_not_read_from_the_start(probed, name, monkeypatch):
    info, read_packets, read = probed(made(name)), index.read_packets, []
    monkeypatch.setattr(index, "read_packets", lambda *what: (read.append(p) or p for p in read_packets(*what)))
    assert number_of(next(constant_rate_frames(info, first=109)).y) == 109
    assert len(read) < 80


@pytest.mark.parametrize("name", ["clock restarts", "clock leaps", "PIDs change"])
def test_copied_audio_has_rising_times_that_end_with_the_video(probed, name):
    info = probed(made(name))
    [track] = info.audio_tracks
    times_s = [float(packet.pts * packet.time_base) for packet in track_packets(info, track.index)]
    assert track.copyable
    assert 0 < np.diff(times_s).min() <= np.diff(times_s).max() < 0.03
    assert (times_s[0], times_s[-1]) == pytest.approx((0, 4.4), abs=0.03)


def test_track_whose_layout_changes_is_decoded_in_its_widest(probed):
    info = probed(made("audio layout changes"))
    [track] = info.audio_tracks
    samples = np.concatenate([frame.to_ndarray() for frame in track_audio(info, track)], axis=1)
    assert (track.copyable, len(samples)) == (False, 6)
    assert beeps_s(samples[0]) == pytest.approx(np.arange(5, 110, 10) / 25, abs=0.005)
    assert samples.shape[1] / RATE == pytest.approx(4.4, abs=0.03)


def test_recording_that_resumes_between_keyframes_keeps_its_rate_and_length(probed):
    video = remuxed(numbered(ALL), lambda packets: packets[:64]) + remuxed(numbered(ALL), lambda packets: packets[54:])
    info = probed(video)
    assert (info.fps, info.frames) == (25, 120)
    assert numbers(constant_rate_frames(info, first=70)) == list(ALL[60:])


def test_xvid_with_packed_b_frames_is_in_order_from_any_frame(ffmpeg, tmp_path):
    source = "-f lavfi -i color=size=32x32:duration=2,geq=lum=20+2*N:cb=128:cr=128"
    run_ffmpeg(f"{source} -c:v libxvid -q 1 -bf 2 {{}}", tmp_path / "packed.avi")
    info = probe(tmp_path / "packed.avi")
    whole = numbers(constant_rate_frames(info))
    assert (len(whole), whole[3:-1]) == (info.frames, list(range(1, 47)))  # the encoder loses its last frames
    assert numbers(constant_rate_frames(info, first=40)) == whole[40:]


def test_audio_that_first_appears_midway_is_heard(probed):
    info = probed(numbered(FIRST, audio=None) + numbered(SECOND))
    assert heard_s(info) == pytest.approx(np.arange(35, 110, 10) / 25, abs=0.005)


def test_last_frame_is_held_while_the_audio_before_a_join_ends(probed):
    info = probed(numbered(FIRST, audio_s=2.15) + numbered(SECOND))
    assert numbers(constant_rate_frames(info)) == [*FIRST, *[29] * 25, *SECOND]
    assert heard_s(info)[3] == pytest.approx(2.4, abs=0.005)


@pytest.mark.parametrize(
    ("form", "pause_s", "audio"),
    [("mpegts", 3, None), ("mpegts", 12, "mono"), ("matroska", 60, None), ("mp4", 60, None)],
)
def test_pause_is_not_taken_for_a_leap(probed, form, pause_s, audio):
    times_s = np.arange(30) / 25 + pause_s * (np.arange(30) >= 14)
    info = probed(numbered(FIRST, form, times_s=times_s, audio=audio, audio_codec="mp2"))
    assert [time_s for time_s, _ in timed_frames(info)] == pytest.approx(times_s, abs=1e-3)


@pytest.mark.parametrize(("times_s", "audio_s"), [([0], 3), ([0, 2], 5), ([0, 15], 17)])
@pytest.mark.parametrize("form", ["mp4", "mpegts"])
def test_still_picture_lasts_as_long_as_its_audio(probed, form, times_s, audio_s):
    info = probed(numbered(range(len(times_s)), form, 0, times_s=times_s, audio_s=audio_s, audio_codec="mp2"))
    assert info.duration_s == pytest.approx(audio_s, abs=0.05)
    assert len(list(constant_rate_frames(info))) == info.frames


def with_edit_list(data, edits):
    """Each edit is a start and a length in seconds. It goes into every track, after the delay that was there."""
    movie_scale = struct.unpack_from(">I", data, data.index(b"mvhd") + 16)[0]
    for found in reversed(list(re.finditer(b"edts", data))):
        at, scale = found.start() - 4, struct.unpack_from(">I", data, data.index(b"mdhd", found.start()) + 16)[0]
        size, delay = struct.unpack_from(">I", data, at)[0], struct.unpack_from(">i", data, at + 28)[0]
        entries = b"".join(
            struct.pack(">III", round(movie_scale * s), delay + round(t * scale), 1 << 16) for t, s in edits
        )
        box = struct.pack(">I4sI4sII", 24 + len(entries), b"edts", 16 + len(entries), b"elst", 0, len(edits)) + entries
        data = bytearray(data[:at] + box + data[at + size :])
        for parent in (data.rindex(b"moov", 0, at) - 4, data.rindex(b"trak", 0, at) - 4):
            struct.pack_into(">I", data, parent, struct.unpack_from(">I", data, parent)[0] + len(box) - size)
    return bytes(data)


@pytest.mark.parametrize(
    "edits", [[(0.52, 2)], [(0.12, 0.8), (2.52, 1.6)], [(2.52, 1.2), (0.12, 2.8)]], ids=["trim", "cut", "reorder"]
)
def test_edit_list_is_followed(probed, edits):
    info = probed(with_edit_list(numbered(ALL, "mp4", 0), edits))
    wanted = [number for start_s, length_s in edits for number in ALL[round(25 * start_s) :][: round(25 * length_s)]]
    assert numbers(constant_rate_frames(info)) == wanted
    assert numbers(constant_rate_frames(info, first=len(wanted) - 5)) == wanted[-5:]
    assert heard_s(info) == pytest.approx([at / 25 for at, number in enumerate(wanted) if number % 10 == 5], abs=0.025)


@pytest.mark.parametrize("suffix", ["m2v", "mkv", "vob"])
def test_film_with_pulldown_flags_has_its_own_rate(ffmpeg, tmp_path, suffix):
    source = "-f lavfi -i color=size=32x32:rate=30000/1001,geq=lum=20+2*N:cb=128:cr=128"
    data = bytearray(run_ffmpeg(f"{source} -frames 48 -q 1 -bf 0 -f mpeg2video -").stdout)
    for found in re.finditer(b"\0\0\1\xb5[\x10-\x1f]", bytes(data)):
        data[found.end()] &= ~8  # progressive_sequence
    for number, found in enumerate(re.finditer(b"\0\0\1\xb5[\x80-\x8f]", bytes(data))):
        data[found.end() + 2] |= (0x82, 0, 0x02, 0x80)[number % 4]  # top_field_first and repeat_first_field
    (tmp_path / "flagged.m2v").write_bytes(data)
    run_ffmpeg("-fflags +genpts -i {} -c copy {}", tmp_path / "flagged.m2v", tmp_path / f"film.{suffix}")
    info = probe(tmp_path / f"film.{suffix}")
    assert (info.fps, numbers(constant_rate_frames(info))) == (Fraction(24000, 1001), list(range(48)))


def test_timeline_version_1_leaves_a_leap_and_a_new_pid_as_they_were(probed):
    assert probed(made("clock leaps"), version=1).frames == 25 * 60 + len(SECOND)
    assert numbers(constant_rate_frames(probed(made("PIDs change"), version=1))) == list(FIRST)
