"""Streams whose timestamps need repair, through the player's timeline and again as a log would rebuild them."""

import io
import re

import av
import numpy as np
import pytest

from footage import run_ffmpeg
from numbered import RATE, X264, beeps_s, field_coded, number_of, numbered, remuxed, three_to_a_pes
from uprez import PackageSettings, package
from uprez_content.media.audio.buffer import AudioBuffer
from uprez_content.media.timestamps.stamps import WRAP_S
from uprez_player.decode.segment import open_segment
from uprez_player.decode.timeline import StreamTimeline
from uprez_player.receive.buffer import Received
from uprez_player.receive.hls.playlist import Resource, Rung, Segment

ALL = range(40)
OPEN_GOP = X264 | {"x264-params": X264["x264-params"] + ":open-gop=1:bframes=3"}
RUNG = Rung("http://origin.test/v.m3u8", 1000, (32, 32), 25.0)


def play(segments, duration_s=0.4):
    """Each frame's time and number, and the left channel."""
    timeline, audio, shown = StreamTimeline(), AudioBuffer(), []
    for index, data in enumerate(segments):
        segment = Segment(index, Resource(f"{index}"), None, index * duration_s, duration_s)
        placed = timeline.place(Received(segment, RUNG, data, len(data), last=index == len(segments) - 1))
        frames = [(time_s, number_of(frame.y)) for time_s, frame in placed.frames]
        rebuilt = [number_of(frame.y) for _, frame in open_segment(data, placed.lead).frames()]
        assert (len(frames), rebuilt[: len(frames)]) == (placed.expected_frames, [number for _, number in frames])
        shown += frames
        for time_s, samples in placed.audio:
            audio.add(time_s, samples)
    return *zip(*shown, strict=True), audio.read(0, round(placed.end_s * RATE))[:, 0]


def cut(data):
    """MPEG-TS, at each keyframe. The first three packets are its tables."""
    with av.open(io.BytesIO(data)) as container:
        starts = [packet.pos for packet in container.demux(video=0) if b"\0\0\1\x67" in bytes(packet)]
    return [data[: 3 * 188] + data[start:end] for start, end in zip(starts, [*starts[1:], None], strict=True)]


def fragments(**how):
    data = numbered(ALL, "mp4", 0, movflags="frag_keyframe+dash+delay_moov", **how)
    starts = [found.start() - 4 for found in re.finditer(b"moof", data)]
    init = data[: data.index(b"sidx") - 4]
    return [init + data[start:end] for start, end in zip(starts, [*starts[1:], None], strict=True)]


def parameter_sets_once():
    sets, (first, *others) = re.compile(b"\0\0\1[\x67\x68]"), cut(numbered(ALL))
    return [first, *(sets.sub(b"\0\0\1\x0c", data) for data in others)]  # now filler


def in_tens(**how):
    return [numbered(ALL[at : at + 10], start_s=2 + at / 25, **how) for at in range(0, 40, 10)]


STREAMS = {
    "clock restarts in a segment": lambda: [numbered(ALL[:20]) + numbered(ALL[20:])],
    "clock leaps in a segment": lambda: [numbered(ALL[:20]) + numbered(ALL[20:], start_s=500)],
    "clock wraps": lambda: cut(numbered(ALL, start_s=WRAP_S - 0.7)),
    "PIDs change in a segment": lambda: [
        numbered(ALL[:20]) + numbered(ALL[20:], "mpegts", 2.8, mpegts_start_pid="512")
    ],
    "junk comes first": lambda: [b"GIF89a" + bytes(range(256)) + data for data in cut(numbered(ALL))],
    "frames share a PES packet": lambda: [remuxed(data, three_to_a_pes) for data in in_tens()],
    "parameter sets come once": parameter_sets_once,
    "fields, each with a time": lambda: cut(field_coded(ALL, timed_fields=True)),
    "fields, timed in pairs": lambda: cut(field_coded(ALL, timed_fields=False)),
    "open GOPs in fragments": lambda: fragments(coding=OPEN_GOP, audio=None),
    "AV1 and Opus": lambda: fragments(
        codec="libsvtav1", coding={"g": "10", "crf": "5"}, size=(64, 64), audio_codec="libopus"
    ),
}


@pytest.mark.parametrize("name", STREAMS)
def test_every_frame_is_shown_once_and_in_step(name):
    segments = STREAMS[name]()
    times_s, numbers, audio = play(segments, 1.6 / len(segments))
    assert numbers == tuple(ALL)
    assert times_s == pytest.approx(np.arange(40) / 25, abs=1e-4)
    if not name.startswith(("frames", "fields", "open")):
        assert beeps_s(audio) == pytest.approx([0.2, 0.6, 1.0, 1.4], abs=0.002)


def test_still_picture_stays_through_segments_that_hold_only_audio():
    data = numbered([5], audio_s=3)
    with av.open(io.BytesIO(data)) as container:
        starts = [packet.pos for packet in container.demux(audio=0) if packet.pos]
    first, second = starts[len(starts) // 3], starts[2 * len(starts) // 3]
    _, numbers, audio = play([data[:first], data[: 3 * 188] + data[first:second], data[: 3 * 188] + data[second:]], 1)
    assert (numbers, len(audio) / RATE) == ((5, 5, 5), pytest.approx(3, abs=0.05))


def test_last_frame_of_a_slow_title_lasts_one_step_though_its_segment_has_more_audio(tmp_path):
    (tmp_path / "still.ts").write_bytes(numbered([5], audio_s=5))
    rung = package(tmp_path / "still.ts", tmp_path, "t", PackageSettings([32], hints=False, fps=1)) / "32p"
    last = open_segment(next(rung.glob("init*")).read_bytes() + max(rung.glob("*.m4s")).read_bytes())
    assert (len(last.times_s), last.frame_s) == (1, 1)


def test_timeline_version_1_gives_only_the_frames_that_have_a_timestamp():
    data = remuxed(numbered(range(9), coding=X264 | {"x264-params": "keyint=1"}), three_to_a_pes)
    assert [number_of(frame.y) for _, frame in open_segment(data, version=1).frames()] == [0, 3, 6]


def test_frames_held_back_by_a_broken_segment_do_not_give_the_next_their_size(ffmpeg, tmp_path):
    broken, whole = tmp_path / "broken.ts", tmp_path / "whole.ts"
    video = "-c:v libx264 -x264-params b-adapt=0:bframes=3:b-pyramid=0"
    cut_short = "-bsf:v noise=drop=gt(n\\,9)"  # after a P-frame, before the B-frames that precede it
    run_ffmpeg(f"-f lavfi -i testsrc2=size=32x16:duration=1 {video} {cut_short} {{}}", broken)
    run_ffmpeg(f"-f lavfi -i testsrc2=size=96x54:duration=1 {video} -output_ts_offset 1 {{}}", whole)
    alone = [frame.y for _, frame in open_segment(whole.read_bytes()).frames()]
    held, *own = (frame.y for _, frame in open_segment(whole.read_bytes(), [broken.read_bytes()]).frames())
    assert held.shape == (54, 96)
    assert np.array_equal(own, alone)
    released = open_segment(whole.read_bytes(), [broken.read_bytes()], version=2)
    assert {frame.y.shape for _, frame in released.frames()} == {(16, 32)}
