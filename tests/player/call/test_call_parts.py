import errno
from fractions import Fraction
from itertools import islice
from types import SimpleNamespace

import av
import numpy as np
import pytest

from footage import scene
from uprez_content.media.frame import Frame
from uprez_content.media.inputs import devices
from uprez_content.media.probe import probe
from uprez_content.media.reader import constant_rate_frames
from uprez_content.variants.call.protocol import Kind, Message
from uprez_player.call import source
from uprez_player.call.decoders import VideoDecoder
from uprez_player.call.encoders import VideoEncoder
from uprez_player.call.recording import CallRecording
from uprez_player.call.view import with_self_view


def flat(level, size=(32, 32)):
    return Frame.from_luma(np.full(size[::-1], level, np.uint8))


@pytest.mark.parametrize(("vp9", "rates"), [(False, [100e3, 30e3]), (True, [50e3, 20e3])])
def test_encoder_changes_its_bitrate_with_no_keyframe(vp9, rates):
    frames = [Frame.from_rgb(scene(3 * index, (160, 96))) for index in range(150)]
    encoder, decoder, sizes = VideoEncoder(frames[0], Fraction(25), 10, vp9), VideoDecoder(), []
    for index, frame in enumerate(frames):
        data, is_keyframe = encoder.encode(frame, False, rates[index >= 75])
        assert (is_keyframe, Message(Kind.SMALL, data).is_vp9) == (index == 0, vp9)
        assert decoder.decode(Message(Kind.SMALL, data, is_keyframe, index)).size == (160, 96)
        sizes.append(len(data))
    assert [8 * 25 * np.mean(sizes[at : at + 50]) for at in (25, 100)] == pytest.approx(rates, rel=0.25)


def test_recording_has_a_frame_for_each_of_the_source_s(tmp_path):
    fps, recording = Fraction(30000, 1001), CallRecording(tmp_path / "r.y4m", force=False)
    recording.set_timing(Message(Kind.TIMING, b"30000/1001", captured_s=1.8e9))
    for index in (1, 2, 5, 6):
        recording.add_frame(flat(100 + index), 1.8e9 + index / fps)
    recording.end_at(1.8e9 + 9 / fps)
    recording.close()
    info = probe(tmp_path / "r.y4m")
    assert info.fps == fps
    assert [frame.y[0, 0] - 100 for frame in constant_rate_frames(info)] == [1, 1, 2, 2, 2, 5, 6, 6, 6]


def test_self_view_is_small_mirrored_and_red_when_muted():
    own = flat(50, (160, 90))
    own.y[:, 80:] = 200
    shown, muted = (with_self_view(flat(120, (320, 180)), own, is_muted) for is_muted in (False, True))
    assert (shown.y[150, 245], shown.y[150, 305], (shown.y != 120).mean() < 0.08) == (200, 50, True)
    assert (shown.v.max(), muted.v.max()) == (128, 240)


@pytest.mark.parametrize(
    ("platform", "kind", "name", "opened"),
    [
        ("linux", "camera", "default", ("v4l2", "/dev/video0")),
        ("linux", "microphone", "hw:1", ("alsa", "hw:1")),
        ("darwin", "camera", "0", ("avfoundation", "0:none")),
        ("darwin", "microphone", "default", ("avfoundation", ":default")),
        ("darwin", "microphone", ":1", ("avfoundation", ":1")),
        ("win32", "camera", "default", ("dshow", "video=USB Camera")),
        ("win32", "camera", "video=Other", ("dshow", "video=Other")),
        ("win32", "microphone", "Headset", ("dshow", "audio=Headset")),
    ],
)
def test_devices_are_named_as_ffmpeg_wants(monkeypatch, platform, kind, name, opened):
    found = [av.DeviceInfo("@a", "Headset", False, ["audio"]), av.DeviceInfo("@v", "USB Camera", False, ["video"])]
    monkeypatch.setattr(av, "enumerate_input_devices", lambda form: found)
    monkeypatch.setattr(av, "open", lambda address, mode, format, options: (format, address))
    assert devices.open_device(kind, name, platform) == opened


def test_capture_goes_on_after_eagain():
    answers = iter([[], [1], [], [2, 3]])

    def decode(video):
        yield from next(answers)
        raise av.error.BlockingIOError(errno.EAGAIN, "Resource temporarily unavailable")

    assert list(islice(devices.captured_frames(SimpleNamespace(decode=decode), "camera"), 3)) == [1, 2, 3]


def test_ffmpeg_s_test_device_serves_as_a_camera(monkeypatch):
    monkeypatch.setitem(devices.INPUT_FORMATS, "linux", {"camera": "lavfi", "microphone": "lavfi"})
    camera = source.from_camera("testsrc=s=64x48:r=20:d=5,realtime", "sine=d=5,arealtime")
    frame, _ = next(capture for capture in camera.captures if capture[1].any())
    camera.captures.close()
    assert (camera.fps, frame.size) == (20, (64, 48))
