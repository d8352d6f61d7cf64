import asyncio
import contextlib
import json
import shutil
import struct
import subprocess
import time
from concurrent.futures import ThreadPoolExecutor

import aiohttp
import pytest
from hypothesis import given
from hypothesis import strategies as st

from footage import UPREZ, assert_refused, ffprobe, uprez, uprez_json, write_speaker
from uprez import Server, compare, load_trace
from uprez_content.system.errors import StreamError
from uprez_content.variants.call.protocol import (
    MAX_MESSAGE_BYTES,
    QUEUED_FRAMES,
    QUEUED_OTHERS,
    Kind,
    Message,
    SkipQueue,
)
from uprez_content.variants.face.packager import load_face_model
from uprez_content.variants.face.recipe import FaceRecipe
from uprez_content.variants.face.train.job import train_face
from uprez_player.call.connection import Connection
from uprez_player.call.join import join_call
from uprez_player.call.learner import Learning
from uprez_player.call.receiver import Receiver, ReceiveSettings, receive_call
from uprez_player.call.sender import send_call
from uprez_player.call.source import from_file

pytestmark = pytest.mark.real_time

TOKEN = "a-secret-token"


@pytest.fixture
def room(tmp_path):
    with Server(tmp_path) as server:
        yield f"{server.url}/call/room"


@pytest.fixture(scope="module")
def talk(tmp_path_factory):
    return write_speaker(tmp_path_factory.mktemp("talk") / "talk.mp4", 125, (232, 128))


@pytest.fixture(scope="module")
def face_model(speaker, tmp_path_factory):
    """Hardly trained, since these tests only carry it."""
    path = tmp_path_factory.mktemp("model") / "speaker.uprez"
    train_face(speaker, path, FaceRecipe(adversarial=0, landmark=0, perceptual=0, steps=1), 60, find_faces=False)
    return path


def call(room, video, shared, **options):
    with ThreadPoolExecutor() as pool:
        sending = pool.submit(send_call, room, TOKEN, from_file(video), shared and load_face_model(shared)[0])
        received = receive_call(room, TOKEN, headless=True, **options)
        return sending.result(), received


@given(st.lists(st.sampled_from(["key", "frame", "frame", "frame", "frame", "audio", "hello", "read"]), min_size=150))
def test_queue_is_bounded_and_never_hands_over_a_frame_that_cannot_be_decoded(events):
    queue, last, number = SkipQueue(), -1, 0
    for event in [*events, *["read"] * 100]:
        if event in ("key", "frame"):
            queue.put(Message(Kind.SMALL, b"", event == "key", number))
            number += 1
        elif event != "read":
            queue.put(Message(Kind.AUDIO if event == "audio" else Kind.HELLO))
        elif (message := queue.get()) and message.is_video:
            assert message.is_keyframe or message.number == last + 1
            last = message.number
        assert len(queue) <= QUEUED_FRAMES + QUEUED_OTHERS


def test_pre_shared_call_from_the_command_line(ffmpeg, room, speaker, face_model, tmp_path):
    command = [*UPREZ, "call", "send", room, speaker, "--model", face_model, "--json"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as sender:
        token, files = (
            sender.stderr.readline().split()[-1],
            ["--save-model", tmp_path / "kept", "--record", tmp_path / "r.mp4"],
        )
        received = uprez_json("call", "receive", room, "--token", token, "--headless", *files)
        sent = json.loads(sender.communicate(timeout=20)[0])
    assert (sent["full_frames"], sent["small_frames"], sent["model_bytes"]) == (0, 60, face_model.stat().st_size)
    assert (received["full_frames"], received["restored_frames"] + received["skipped_frames"]) == (0, 60)
    assert received["audio_s"] > 2
    assert (tmp_path / "kept").read_bytes() == face_model.read_bytes()
    assert [(s["codec_type"], s.get("width")) for s in ffprobe(tmp_path / "r.mp4")] == [("video", 232), ("audio", None)]
    scored = compare(speaker, tmp_path / "r.mp4", ["psnr"])
    assert (scored.frames, scored.scores["psnr"] > 20) == (60, True)


def test_model_that_the_receiver_kept_is_not_sent_again(room, speaker, face_model):
    sent, received = call(room, speaker, face_model, model=load_face_model(face_model)[0])
    assert (sent.model_bytes, received.restored_frames > 0) == (0, True)


def test_learn_in_call_drops_to_small_frames_with_no_gap(room, tmp_path, monkeypatch):
    def train(video, output):
        return [*UPREZ, "face", "train", video, "-o", output, "--minutes", "0.05", "--no-dlib", "--threads", "1"]

    def counted(receiver, message, decode=Receiver._decode):
        if frame := decode(receiver, message):
            decoded.append(message)
        return frame

    def hang_up_soon_after_the_switch(*_):
        if sum(message.kind == Kind.SMALL for message in decoded) >= 25:
            raise KeyboardInterrupt

    decoded, video = [], write_speaker(tmp_path / "long.mp4", 1500, (232, 128))
    monkeypatch.setattr(Receiver, "_decode", counted)
    with ThreadPoolExecutor() as pool:  # the sender hangs up, so that no frame is left on its way
        sending = pool.submit(send_call, room, TOKEN, from_file(video), None, progress=hang_up_soon_after_the_switch)
        received = receive_call(
            room, TOKEN, headless=True, learning=Learning(2.2, train), save_model=tmp_path / "model"
        )
    sent = sending.result()
    switch = next(at for at, message in enumerate(decoded) if message.kind == Kind.SMALL)
    assert switch > 50 and decoded[switch].number == decoded[switch - 1].number + 1
    assert (received.full_frames > 50, received.restored_frames > 5) == (True, True)
    assert load_face_model(tmp_path / "model")
    assert sent.full_frames + sent.small_frames == sum(
        (received.full_frames, received.restored_frames, received.skipped_frames)
    )
    assert sent.small_kbps < sent.full_kbps / 3


def test_failed_learning_leaves_the_call_at_full_size(room, speaker, caplog):
    sent, received = call(room, speaker, None, learning=Learning(0.2, lambda *_: [shutil.which("false")]))
    assert (sent.full_frames, received.restored_frames) == (60, 0)
    assert "stays at full size" in caplog.text


def test_slow_receiver_skips_to_a_keyframe_and_the_sender_sends_everything(room, talk, face_model):
    turns = []

    def doze_once(stage, *_):
        turns.append(stage)
        if turns.count("In the call") == 10:
            time.sleep(1.5)

    sent, received = call(room, talk, face_model, progress=doze_once)
    assert sent.small_frames == received.restored_frames + received.skipped_frames == 125
    assert 25 < received.skipped_frames < 90


def test_call_resumes_after_the_relay_restarts(talk, face_model, tmp_path):
    servers, turns = [Server(tmp_path)], []

    def restart_once(stage, *_):
        turns.append(stage)
        if turns.count("In the call") == 20:
            servers[0].close()
            servers.append(Server(tmp_path, port=int(servers[0].url.rpartition(":")[2])))

    sent, received = call(f"{servers[0].url}/call/room", talk, face_model, progress=restart_once)
    servers[1].close()
    assert (sent.redials, received.redials, sent.model_bytes) == (1, 1, face_model.stat().st_size)
    assert received.restored_frames + received.skipped_frames == sent.small_frames == 125 - sent.dropped_frames


@pytest.fixture(scope="module")
def word(tmp_path_factory):
    return write_speaker(tmp_path_factory.mktemp("word") / "word.mp4", 15)


def join(room, video, **options):
    return join_call(room, TOKEN, from_file(video), ReceiveSettings(headless=True), **options)


def frames_of(received):
    return received.full_frames + received.restored_frames + received.skipped_frames


def test_two_who_join_see_all_of_each_other_and_the_muted_one_is_silent(room, word, tmp_path):
    with ThreadPoolExecutor() as pool:
        other = pool.submit(join, room, write_speaker(tmp_path / "longer.mp4", 30), muted=True)
        (_, from_muted), (_, from_us) = join(room, word), other.result()
    assert (frames_of(from_muted), from_muted.audio_s) == (30, 0)
    assert (frames_of(from_us), from_us.audio_s) == (15, pytest.approx(0.6, abs=0.05))


def test_third_to_join_is_refused(room):
    with (
        contextlib.closing(Connection(room, TOKEN, "join")),
        contextlib.closing(Connection(room, TOKEN, "join")),
        pytest.raises(StreamError, match="two people already"),
    ):
        Connection(room, TOKEN, "join")


def test_receiver_of_protocol_1_gets_only_what_it_knows(room, word):
    async def receive_as_released():
        headers, kinds, numbers = {"Authorization": f"Bearer {TOKEN}"}, set(), []
        async with (
            aiohttp.ClientSession(headers=headers) as session,
            session.ws_connect(f"{room}/receive", protocols=["uprez-call-1"]) as connection,
        ):
            while 8 not in kinds:
                kind, _, number, _ = struct.unpack_from(">B?Id", await connection.receive_bytes())
                kinds.add(kind)
                numbers += [number] * (kind == 1)
                if kind in (7, 8):
                    await connection.send_bytes(struct.pack(">B?Id", 5 if kind == 7 else 8, False, 0, time.time()))
        return kinds, numbers

    with ThreadPoolExecutor() as pool:
        joined = pool.submit(join, room, word)
        assert asyncio.run(receive_as_released()) == ({1, 3, 5, 7, 8}, list(range(15)))
        assert joined.result()[0].full_frames == 15


def test_sender_keeps_to_a_thin_link_and_sends_its_model_beside_the_call(speaker, face_model, tmp_path):
    with Server(tmp_path, trace=load_trace("60k")) as server:
        sent, received = call(f"{server.url}/call/room", speaker, face_model, record=tmp_path / "r.mp4")
    assert 8 * received.bytes / 2.4 < 70_000
    assert 0 < sent.model_bytes < face_model.stat().st_size
    assert (received.restored_frames > 0, compare(speaker, tmp_path / "r.mp4", ["psnr"]).frames) == (True, 60)


def test_room_needs_its_token_even_when_it_is_empty(room):
    Connection(room, TOKEN, "send").close()
    for role in ("send", "receive"):
        with pytest.raises(StreamError, match="wrong token"):
            Connection(room, "another-token", role)


def test_oversized_message_costs_only_its_senders_connection(room):
    with (
        contextlib.closing(Connection(room, TOKEN, "receive")) as receiver,
        contextlib.closing(Connection(room, TOKEN, "send")) as sender,
    ):
        assert receiver.receive(10).kind == Kind.PEER
        sender.send(Message(Kind.MODEL, bytes(MAX_MESSAGE_BYTES + 1)))
        assert receiver.receive(20).kind == Kind.PEER
        assert (sender.redials, receiver.redials) == (1, 0)


def test_missing_camera_gets_one_line(room, tmp_path):
    assert_refused(uprez("call", "send", room, "--camera", tmp_path / "video9"), "cannot open the camera")
