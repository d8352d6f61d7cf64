import contextlib
import struct
import zlib
from fractions import Fraction
from itertools import product

import av
import cv2
import m3u8
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from footage import assert_refused, run_ffmpeg, scene, uprez, uprez_json
from uprez import Server, measure
from uprez_content.media.frame import Frame
from uprez_content.quality.pixel import psnr
from uprez_content.system.errors import InputError
from uprez_content.variants.hiding import blocks, fractal, huffman, jpeg, vectors, vq
from uprez_content.variants.hiding.container import Codec, Header, Reader, Writer
from uprez_content.variants.hiding.motion import Segment, Timing, encode_segment
from uprez_content.variants.hiding.parity import cheapest_flips, combined_parity
from uprez_content.variants.hiding.stills import decode_file, hide_decode, hide_encode
from uprez_content.variants.hiding.transform import CHECKS

TIMING = Timing(0, 0, Fraction(25))
QUALITIES, HIDDEN = st.integers(1, 100), st.integers(0, 6)


@st.composite
def pictures(draw, even=False):
    """Noise, black and white noise, a flat colour or shapes; in colour or gray."""
    height, width = (draw(st.integers(1, 30)) * 2 if even else draw(st.integers(1, 70)) for _ in range(2))
    noise = np.random.default_rng(draw(st.integers(0, 999))).integers(0, 256, (height, width, 3), np.uint8)
    kinds = [noise, noise // 128 * 255, noise * 0 + noise[0, 0], scene(0, (96, 96))[:height, :width]]
    picture = draw(st.sampled_from(kinds))
    return np.ascontiguousarray(picture[..., [0, 0, 0]] if draw(st.booleans()) else picture)


def writer_for(codec, rgb, quality, hidden):
    planes = blocks.from_rgb(rgb)
    return Writer(Header(codec, rgb.shape[1], rgb.shape[0], len(planes), quality, hidden)), planes


def sealed(body):
    return bytes(body) + struct.pack(">I", zlib.crc32(body))


def pan(count, size=(96, 64)):
    return [Frame.from_rgb(scene(3 * index, size)) for index in range(count)]


@given(arrays(np.float32, (1, 8), elements=st.floats(0, 9, width=32)), st.integers(1, 6), st.integers(0, 63))
def test_flips_spell_the_secret_at_the_least_cost(costs, bits, change):
    every = np.array(list(product([0, 1], repeat=8)))
    spelling = every[(combined_parity(every, CHECKS[:8]) ^ change) % (1 << bits) == 0]
    [flips] = cheapest_flips(costs, CHECKS[:8], np.array([change]), bits)
    assert flips.astype(int).tolist() in spelling.tolist()
    assert flips @ costs[0] == pytest.approx((spelling @ costs[0]).min(), abs=1e-4)


@given(st.lists(st.sampled_from([0, 1, 3]) | st.integers(0, 40).map(lambda n: 2**n), min_size=1, max_size=60))
def test_huffman_codes_are_prefix_free_and_short_enough(counts):
    lengths = huffman.code_lengths(np.array(counts))
    words = [
        format(word, f"0{length}b") for word, length in zip(huffman.code_words(lengths), lengths, strict=True) if length
    ]
    assert len(words) == np.count_nonzero(counts)
    assert all(len(word) <= 16 and sum(other.startswith(word) for other in words) == 1 for word in words)


@given(pictures(), QUALITIES, HIDDEN)
def test_jpeg_style_levels_come_back_exactly(rgb, quality, hidden):
    writer, planes = writer_for(Codec.JPEG, rgb, quality, hidden)
    sent, got = jpeg.encode(writer, planes), jpeg.decode_levels(Reader(writer.to_bytes()))
    assert [plane.tolist() for plane in got] == [plane.tolist() for plane in sent]
    assert hide_decode(writer.to_bytes()).shape == rgb.shape


@pytest.mark.parametrize(("codec", "module"), [(Codec.FRACTAL, fractal), (Codec.VQ, vq)])
@given(pictures(), QUALITIES, HIDDEN)
def test_hidden_means_come_back_exactly(codec, module, rgb, quality, hidden):
    writer, planes = writer_for(codec, rgb, quality, hidden)
    for sent, got in zip(module.encode(writer, planes), module.read(Reader(writer.to_bytes())), strict=True):
        assert all(np.array_equal(value, getattr(got, name)) for name, value in vars(sent).items())
    assert hide_decode(writer.to_bytes()).shape == rgb.shape


@settings(max_examples=30)
@given(pictures(even=True), QUALITIES, HIDDEN, st.integers(-9, 9))
def test_video_decodes_to_exactly_what_its_encoder_saw(rgb, quality, hidden, speed):
    frames = [Frame.from_rgb(np.roll(rgb, (speed * index, -index), (0, 1))) for index in range(4)]
    data, expected = encode_segment(frames, TIMING, quality, hidden)
    for wanted, got in zip(expected, Segment(data).frames(), strict=True):
        assert all(np.array_equal(getattr(wanted, plane), getattr(got, plane)) for plane in "yuv")


@given(arrays(np.uint8, 12, elements=st.integers(0, 1)))
def test_vectors_follow_the_motion_and_carry_the_secret(secret):
    before, after = pan(2)
    found, taken = vectors.search(after.y, before.y, 5, secret)
    assert taken == len(secret)
    assert vectors.hidden_bits(found)[:taken].tolist() == secret.tolist()
    assert np.median(found, axis=0).tolist() == [6, 12]


@pytest.mark.parametrize(("codec", "saving", "least_db"), [("jpeg", 0.02, 27), ("fractal", 0.08, 22), ("vq", 0.04, 22)])
def test_hiding_makes_the_file_smaller_and_the_picture_survives(codec, saving, least_db):
    rgb = scene(0, (256, 192))
    data = hide_encode(rgb, codec)
    assert len(data) < (1 - saving) * len(hide_encode(rgb, codec, hidden=0))
    assert psnr(rgb, hide_decode(data)) > least_db


@pytest.mark.parametrize("shape", [(67, 45, 3), (40, 24, 1)])
def test_standard_jpeg_has_no_further_loss_and_ffmpeg_reads_it(ffmpeg, tmp_path, shape):
    cv2.imwrite(str(tmp_path / "in.png"), scene(0, shape[:2])[..., : shape[2]])
    assert (
        uprez_json("hide", "encode", tmp_path / "in.png", "-o", tmp_path / "f")["bytes"]
        == (tmp_path / "f").stat().st_size
    )
    for name in ("out.png", "out.jpg"):
        assert uprez("hide", "decode", tmp_path / "f", "-o", tmp_path / name).returncode == 0
    assert run_ffmpeg("-v error -err_detect explode -i {} -f null -", tmp_path / "out.jpg").stderr == b""
    picture = cv2.imread(str(tmp_path / "out.png"))
    assert np.array_equal(cv2.imread(str(tmp_path / "out.jpg")), picture)
    assert psnr(cv2.imread(str(tmp_path / "in.png")), picture) > 24


SAMPLES = [hide_encode(scene(0, (40, 24)), codec) for codec in ("jpeg", "fractal", "vq")]
SAMPLES.append(encode_segment(pan(3, (48, 32)), TIMING, 60)[0])


def decode(data):
    return list(Segment(data).frames()) if data[5:6] == bytes([Codec.MOTION]) else hide_decode(data)


@given(st.sampled_from(SAMPLES), st.data())
def test_truncated_or_altered_file_is_refused(sample, data):
    at = data.draw(st.integers(0, len(sample) - 1))
    for damaged in (sample[:at], sample[:at] + bytes([sample[at] ^ data.draw(st.integers(1, 255))]) + sample[at + 1 :]):
        with pytest.raises(InputError, match=r"damaged|not a file from uprez hide"):
            decode(damaged)


@settings(max_examples=400)
@given(st.sampled_from(SAMPLES), st.lists(st.tuples(st.integers(4, 10_000), st.integers(0, 255)), max_size=3))
def test_damage_behind_a_right_checksum_gives_the_headers_size_or_a_refusal(sample, edits):
    body = bytearray(sample[:-4])
    for at, value in edits:
        body[at % len(body)] = value
    with contextlib.suppress(InputError):
        result = decode(sealed(body))
        assert (result[0].y if isinstance(result, list) else result).shape[1::-1] == struct.unpack_from(">HH", body, 6)


@pytest.mark.parametrize("sample", SAMPLES, ids=lambda sample: Codec(sample[5]).name)
@pytest.mark.parametrize(("side", "cause"), [(65535, "beyond the limit"), (6000, "does not add up|up to 1080p")])
def test_header_that_claims_a_huge_picture_is_refused(sample, side, cause):
    with pytest.raises(InputError, match=cause):
        decode(sealed(sample[:6] + struct.pack(">HH", side, side) + sample[10:-4]))


def test_damaged_file_gets_one_line_and_no_output(tmp_path):
    (tmp_path / "f").write_bytes(SAMPLES[0][:-9])
    assert_refused(uprez("hide", "decode", tmp_path / "f", "-o", tmp_path / "out.png"), "truncated or damaged")
    assert not (tmp_path / "out.png").exists()


def test_variant_plays_enhanced_with_sound_and_names_a_codec_of_its_own(clip, tmp_path):
    uprez_json("hide", "package", clip, "-o", tmp_path, "--ladder", 72, "--quality", 80)
    assert m3u8.load(str(tmp_path / "clip/hiding/master.m3u8")).playlists[0].stream_info.codecs == "uphd.1,mp4a.40.2"
    with Server(tmp_path) as server:
        files = ["--log", tmp_path / "log", "--record", tmp_path / "shown.mp4"]
        played = uprez_json("play", f"{server.url}/clip/hiding/master.m3u8", "--headless", *files)
    assert played["frames_shown"] + played["frames_dropped"] == 72
    scores = measure(tmp_path / "log", clip, ["psnr"]).scores
    assert scores["psnr"] > scores["bicubic_psnr"] > 22
    with av.open(str(tmp_path / "shown.mp4")) as container:
        audio = np.concatenate([frame.to_ndarray()[0] for frame in container.decode(audio=0)])
    assert np.abs(np.fft.rfft(audio)).argmax() * 48000 / len(audio) == pytest.approx(440, abs=2)


@pytest.mark.parametrize("size", [(96, 54), (32, 32), (160, 90)])
def test_vq_on_a_small_picture_is_well_under_its_raw_size(size):
    rgb = np.random.default_rng(0).integers(0, 256, (size[1], size[0], 3), np.uint8)
    for quality, hidden in product((1, 50, 100), (0, 2, 6)):
        assert len(hide_encode(rgb, "vq", quality, hidden)) < 0.5 * (rgb.size / 2)


@pytest.mark.parametrize("name", ["out.jpg", "out.png"])
def test_decoding_sets_a_photograph_aside_but_replaces_its_own_output(tmp_path, name):
    (tmp_path / "in.uph").write_bytes(hide_encode(scene(0, (32, 32))))
    (tmp_path / name).write_bytes(b"photograph")
    for _ in range(2):
        decode_file(tmp_path / "in.uph", tmp_path / name)
    assert [path.read_bytes() for path in tmp_path.glob("out.?.*")] == [b"photograph"]
