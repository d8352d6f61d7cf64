"""The audio that a title's rungs share: speech in mono, music as ever, and the two in turn."""

import io

import av
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sounds import music, panned, voice, write_wav
from uprez_content.codecs.audio import AudioPacket
from uprez_content.codecs.families import AV1, H264
from uprez_content.codecs.opus import paired
from uprez_content.media.audio.file import probe_audio
from uprez_content.media.audio.samples import SAMPLE_RATE
from uprez_content.packaging.chunks.audio import (
    EncodedAudio,
    audio_coding,
    encode_audio,
    listen,
    shared_coding,
    write_rendition,
)
from uprez_content.packaging.chunks.job import Job
from uprez_content.packaging.chunks.store import ResultStore
from uprez_content.packaging.loudness import check_loudness
from uprez_content.system.progress import Bar, silent
from uprez_content.title.writer import TitleWriter

WIDEBAND_SILK, FIRST_CELT = 11, 16
"""Configurations in a packet's first byte (RFC 6716 §3.1)."""
both_families = pytest.mark.parametrize("family", [AV1, H264], ids=["opus", "aac"])


class Rendition:
    def __init__(self, folder, samples, family=AV1):
        info = probe_audio(write_wav(folder / "in.wav", samples))
        self.job = Job(info, None, ResultStore(folder), None, Bar("", silent, 1))
        self.soundtrack = listen(self.job)
        self.coding = shared_coding(self.soundtrack, family, 40_000)
        encode_audio(self.job, [self.coding])
        self.track = write_rendition(self.job, self.coding, TitleWriter(folder, (0, 0), info.fps))
        check_loudness(info, folder, self.track)
        names = self.track.segments[0].init_uri, *(segment.uri for segment in self.track.segments)
        with av.open(io.BytesIO(b"".join((folder / self.track.name / name).read_bytes() for name in names))) as file:
            self.packets = [packet for packet in file.demux() if packet.size]
            self.heard = 32768 * np.hstack([f.to_ndarray() for packet in self.packets for f in packet.decode()]).T

    def between(self, start_s, end_s):
        return [bytes(each) for each in self.packets if start_s <= each.pts * each.time_base < end_s]


def test_speech_is_mono_silk_within_eleven_kilobits_in_segments_that_end_with_it(tmp_path):
    made = Rendition(tmp_path, panned(voice(31) + np.random.default_rng(0).normal(0, 300, 31 * SAMPLE_RATE)))
    assert made.soundtrack.is_speech
    assert made.heard.shape[1] == 1
    assert {packet[0] >> 3 for packet in made.between(0, 31)} == {WIDEBAND_SILK}
    assert made.track.average_bps < 10_800
    assert [round(segment.duration_s) for segment in made.track.segments] == [2, 10, 10, 10]
    assert made.track.duration_s == pytest.approx(31, abs=0.07)
    packets_bps = 8 * sum(packet.size for packet in made.packets) / 31
    assert made.track.average_bps - packets_bps == pytest.approx(made.coding.container_bps, rel=0.15)


@both_families
def test_music_is_coded_as_in_a_rung(tmp_path, family):
    made = Rendition(tmp_path, music(4), family)
    assert not made.soundtrack.is_speech
    assert made.coding == audio_coding(made.job.info, family, 40_000)


@pytest.mark.parametrize(
    ("family", "gains"), [*((AV1, each) for each in [(1,), (1, 1), (0, 1), (1, -1), (1, -0.5)]), (H264, (1, 0))]
)
def test_a_voice_keeps_the_level_of_its_louder_channel(tmp_path, caplog, family, gains):
    made = Rendition(tmp_path, np.outer(voice(4), gains), family)
    assert made.heard.shape[1] == 1
    assert 20 * np.log10(made.heard.std() / voice(4).std()) == pytest.approx(0, abs=1.5)
    assert not caplog.text


def test_two_speakers_with_a_channel_each_are_both_heard(tmp_path):
    made = Rendition(tmp_path, np.vstack([panned(voice(4), 1, 0), panned(voice(4), 0, 1)]))
    assert [half.std() / voice(4).std() for half in np.array_split(made.heard, 2)] == pytest.approx([1, 1], abs=0.2)


def test_speech_that_came_out_quiet_is_named(tmp_path, caplog, monkeypatch):
    monkeypatch.setattr("uprez_content.media.audio.mixing.Centre.mended", lambda self, samples: samples // 2)
    Rendition(tmp_path, panned(voice(4), 1, 0))
    assert "LUFS" in caplog.text


@both_families
def test_a_clip_of_music_in_a_lesson_stays_stereo_and_in_time_and_its_joins_do_not_click(tmp_path, caplog, family):
    source = np.vstack([panned(voice(10), 1, 0), music(5), panned(voice(10, 1), 1, 0)])
    made = Rendition(tmp_path, source, family)
    assert made.soundtrack.is_speech
    assert not caplog.text
    starts = [packet.pts for packet in made.job.result(made.coding.name, EncodedAudio).packets()]
    assert len(starts) == pytest.approx(26 * SAMPLE_RATE / family.audio.packet_samples, abs=1.5)
    for start_s, end_s, is_centred in (1, 7, True), (10.2, 14.8, False), (18, 24, True):
        wanted, got = (each[round(start_s * SAMPLE_RATE) : round(end_s * SAMPLE_RATE)] for each in (source, made.heard))
        likeness = np.fft.irfft(np.fft.rfft(got[:, 0]) * np.fft.rfft(wanted[:, 0]).conj())
        assert min(likeness.argmax(), len(got) - likeness.argmax()) < 0.008 * SAMPLE_RATE
        if family is H264 or is_centred:  # at this rate, CELT narrows the stereo itself
            assert (np.corrcoef(got.T)[0, 1] > 0.9) == is_centred
    for stretch in made.coding.stretches[:-1]:
        wanted, got = (each[stretch.end - 1500 : stretch.end + 1500, 0] for each in (source, made.heard))
        assert np.abs(np.diff(got)).max() < 1.5 * np.abs(np.diff(wanted)).max() + 20
    if family is AV1:
        assert {packet[0] >> 3 for packet in made.between(0, 7) + made.between(18, 25)} == {WIDEBAND_SILK}
        assert min(packet[0] >> 3 for packet in made.between(10.2, 15)) >= FIRST_CELT


@settings(derandomize=True, deadline=None)
@given(st.lists(st.tuples(st.sampled_from([0x58, 0x38, 0xFB]), st.sampled_from([0, 1, 80, 251, 252]))))
def test_paired_packets_hold_the_same_frames_at_the_same_times(shapes):
    packets = [AudioPacket(bytes([toc]) + bytes([at]) * size, at, 1) for at, (toc, size) in enumerate(shapes)]
    unpacked = []
    for data, pts, samples in paired(packets):
        toc, rest = bytes([data[0] & ~3]), data[1:]
        if samples == 1:
            frames = [data]
        elif data[0] & 3 == 1:
            frames = [toc + rest[: len(rest) // 2], toc + rest[len(rest) // 2 :]]
        else:
            assert rest[0] < 252
            frames = [toc + rest[1 : 1 + rest[0]], toc + rest[1 + rest[0] :]]
        unpacked += (AudioPacket(frame, at, 1) for at, frame in enumerate(frames, pts))
    assert unpacked == packets
