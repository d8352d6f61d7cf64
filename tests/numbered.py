"""Tiny videos in which a frame's brightness is its number, with a beep at every frame whose number ends in 5."""

import io
from fractions import Fraction

import av
import numpy as np

RATE = 48_000
CLOCK = Fraction(1, 90_000)
X264 = {"crf": "1", "preset": "veryfast", "x264-params": "keyint=10:scenecut=0:b-adapt=0:bframes=2"}


def number_of(luma):
    return round((luma.mean() - 20) / 2)


def numbered(
    numbers,
    form="mpegts",
    start_s=2,
    *,
    times_s=None,
    codec="libx264",
    coding=X264,
    audio="stereo",
    audio_s=None,
    **how,
):
    """The file's bytes, at 25 frames a second unless `times_s` says otherwise. `how` holds the muxer's options."""
    times_s = np.arange(len(numbers)) / 25 if times_s is None else np.array(times_s)
    audio_codec, size = how.pop("audio_codec", "aac"), how.pop("size", (32, 32))
    with av.open(file := io.BytesIO(), "w", form, container_options=how) as container:
        video = container.add_stream(codec, 25, {"threads": "1", **coding}, width=size[0], height=size[1])
        clock = video.codec_context.time_base = CLOCK if codec.startswith("libx") and form != "avi" else Fraction(1, 25)
        track = container.add_stream(audio_codec, RATE, layout=audio) if audio else None
        packets = []
        for number, time_s in zip(numbers, times_s, strict=True):
            planes = np.full((size[1] * 3 // 2, size[0]), 128, np.uint8)
            planes[: size[1]] = 20 + 2 * number
            picture = av.VideoFrame.from_ndarray(planes, format="yuv420p")
            picture.pts, picture.time_base = round((start_s + time_s) / clock), clock
            packets += video.encode(picture)
        packets += video.encode(None)
        if track:
            beeps_s = [time_s for number, time_s in zip(numbers, times_s, strict=True) if number % 10 == 5]
            packets += _beeps(track, beeps_s, start_s, audio_s or times_s[-1] + 0.04)
        container.mux(sorted(packets, key=lambda packet: packet.dts * packet.time_base))
    return file.getvalue()


def _beeps(track, beeps_s, start_s, length_s):
    samples = np.zeros((round(length_s * RATE), track.codec_context.layout.nb_channels), np.float32)
    for time_s in beeps_s:
        samples[round(time_s * RATE) :][:960] = 0.5 * np.cos(np.arange(960) / 8)[:, None]
    frame = av.AudioFrame.from_ndarray(samples.reshape(1, -1), format="flt", layout=track.codec_context.layout.name)
    frame.sample_rate, frame.time_base, frame.pts = RATE, Fraction(1, RATE), round(start_s * RATE)
    return [*track.encode(frame), *track.encode(None)]


def beeps_s(samples):
    """When each beep starts in one channel."""
    loud = np.flatnonzero(np.abs(samples) > 0.4 * np.abs(samples).max())
    return loud[np.diff(loud, prepend=-RATE) > RATE // 10] / RATE


def remuxed(data, change, form="mpegts"):
    """`change` turns the video's packets, as (bytes, pts, dts), into others. The rest is left out."""
    with av.open(io.BytesIO(data)) as source, av.open(file := io.BytesIO(), "w", form) as target:
        video = source.streams.video[0]
        stream = target.add_stream_from_template(video, opaque=True)
        for body, pts, dts in change([(bytes(p), p.pts, p.dts) for p in source.demux(video) if p.size]):
            packet = av.Packet(body)
            packet.stream, packet.time_base, packet.pts, packet.dts = stream, video.time_base, pts, dts
            target.mux(packet)
    return file.getvalue()


def three_to_a_pes(packets):
    groups = [packets[at : at + 3] for at in range(0, len(packets), 3)]
    return [(b"".join(body for body, _, _ in group), *group[0][1:]) for group in groups]


def field_coded(numbers, timed_fields):
    """MPEG-TS of H.264 with each field in a picture of its own, which no encoder at hand writes. Samples are raw."""

    def golomb(*values):
        return "".join(f"{value + 1:0{2 * (value + 1).bit_length() - 1}b}" for value in values)

    def packed(bits):
        return int(bits + "0" * (-len(bits) % 8), 2).to_bytes((len(bits) + 7) // 8)

    sets = b"\0\0\0\1\x67\x4d\0\x1e" + packed(golomb(0, 0, 2, 1) + "0" + golomb(0, 0) + "001001")
    sets += b"\0\0\0\1\x68" + packed(golomb(0, 0) + "00" + golomb(0, 0, 0) + "000" + golomb(0, 0, 0) + "0001")

    def field(at, bottom):
        is_key = at % 10 == 0 and not bottom
        header = (
            golomb(0, 7, 0) + f"{at % 10:04b}1{bottom}" + (golomb(at // 10) + "00" if is_key else "0") + golomb(0, 25)
        )
        body = packed(header) + bytes([20 + 2 * numbers[at]] * 256 + [128] * 128) + b"\x80"
        return b"\0\0\0\1\x09\x10" + (sets + b"\0\0\1\x65" if is_key else b"\0\0\1\x61") + body

    packets = [
        (field(at, bottom), 180_000 + 3600 * at + 1800 * bottom) for at in range(len(numbers)) for bottom in (0, 1)
    ]
    if not timed_fields:
        packets = [(top + bottom, pts) for (top, pts), (bottom, _) in zip(packets[::2], packets[1::2], strict=True)]
    return remuxed(numbered([0], audio=None), lambda _: [(body, pts, pts) for body, pts in packets])
