"""The RTMP receiver without its socket."""

import contextlib

import pytest
from hypothesis import given
from hypothesis import strategies as st

from uprez_content.media.inputs.flv import FILE_HEADER, Tag
from uprez_content.media.inputs.rtmp import amf, chunks
from uprez_content.media.inputs.rtmp.chunks import ChunkReader, Message, chunked
from uprez_content.media.inputs.rtmp.session import HANDSHAKE_BYTES, STRANGER_LIMIT_BYTES, Session
from uprez_content.system.errors import StreamError

HANDSHAKE = b"\3" + bytes(2 * HANDSHAKE_BYTES)
values = st.recursive(
    st.none() | st.booleans() | st.floats(allow_nan=False) | st.text(max_size=9),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(min_size=1, max_size=5), inner, max_size=3),
    max_leaves=8,
)


def command(*words):
    return chunked(Message(chunks.COMMAND, amf.encode(*words)))


def opening(key):
    return (
        HANDSHAKE
        + command("connect", 1, {"app": "live"})
        + command("createStream", 2)
        + command("publish", 3, None, key)
    )


def session():
    return Session(lambda path: None if path == "live/right" else "the stream key is wrong")


@given(st.lists(values, max_size=4))
def test_amf_values_survive(items):
    assert list(amf.decode(amf.encode(*items))) == items


@given(st.lists(st.binary(min_size=1, max_size=700), max_size=5), st.integers(1, 200))
def test_messages_survive_however_the_bytes_arrive(bodies, step):
    messages = [Message(chunks.VIDEO, body, 40 * at, 1) for at, body in enumerate(bodies)]
    data, reader = b"".join(map(chunked, messages)), ChunkReader(1 << 20)
    assert [each for at in range(0, len(data), step) for each in reader.feed(data[at : at + step])] == messages


@pytest.mark.parametrize("repeated", ["step", "time", None])
@pytest.mark.parametrize("step", [1, 3, 1000])
def test_continuation_chunks_may_repeat_an_extended_timestamp_or_not(repeated, step):
    bodies, data, time_ms = [bytes([at + 1]) * size for at, size in enumerate((300, 130, 260))], b"", 0
    for body in bodies:
        time_ms += (step_ms := 0x1000005)
        header = b"\4\xff\xff\xff" + len(body).to_bytes(3) + b"\x09" + bytes(4)
        header = bytes([0x44]) + header[1:8] if data else header
        joint = b"\xc4" + {"step": step_ms.to_bytes(4), "time": time_ms.to_bytes(4), None: b""}[repeated]
        data += header + step_ms.to_bytes(4) + joint.join(body[at : at + 128] for at in range(0, len(body), 128))
    reader = ChunkReader(1 << 20)
    messages = [each for at in range(0, len(data), step) for each in reader.feed(data[at : at + step])]
    assert messages == [Message(chunks.VIDEO, body, (at + 1) * step_ms) for at, body in enumerate(bodies)]


def test_aggregate_gives_its_tags_at_the_time_of_the_message():
    def tags(time_ms):
        return Tag(chunks.VIDEO, time_ms, b"picture").to_bytes() + Tag(chunks.AUDIO, time_ms + 21, b"sound").to_bytes()

    (right := session()).feed(opening("right") + chunked(Message(chunks.AGGREGATE, tags(70_000) + b"\x09\0", 500, 1)))
    assert right.flv == FILE_HEADER + tags(500)


def test_only_the_right_key_lets_video_through():
    video = chunked(Message(chunks.VIDEO, b"picture", 0, 1))
    (right := session()).feed(opening("right") + video)
    assert right.flv.startswith(b"FLV") and b"picture" in right.flv
    with pytest.raises(StreamError, match="key is wrong"):
        (wrong := session()).feed(opening("wrong") + video)
    (early := session()).feed(HANDSHAKE + video)
    assert (wrong.flv, early.flv) == (b"", b"")


@given(st.lists(st.tuples(st.integers(0, 140), st.integers(0, 255)), max_size=6), st.binary(max_size=300))
def test_damaged_bytes_end_in_a_refusal_or_in_nothing(changes, tail):
    data = bytearray(opening("wrong") + tail)
    for at, value in changes:
        data[min(len(HANDSHAKE) + at, len(data) - 1)] = value
    with contextlib.suppress(StreamError):
        (fuzzed := session()).feed(bytes(data))
    assert not fuzzed.is_publishing and not fuzzed.flv


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (b"GET / HTTP/1.1", "does not speak"),
        (HANDSHAKE + b"\3\0\0\0\xff\xff\xff\x14\0\0\0\0", "more than"),
        (HANDSHAKE + chunked(Message(chunks.COMMAND, b"\x0a\0\0\0\1" * 40)), "nested too deeply"),
        (HANDSHAKE + chunked(Message(chunks.AUDIO, bytes(1000))) * (STRANGER_LIMIT_BYTES // 1000), "did not ask"),
    ],
    ids=["http", "size", "nesting", "chatter"],
)
def test_a_stranger_is_held_to_limits(data, cause):
    with pytest.raises(StreamError, match=cause):
        session().feed(data)
