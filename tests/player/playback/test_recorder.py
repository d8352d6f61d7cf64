import av
import numpy as np
import pytest

from uprez_content.media.audio.buffer import AudioBuffer
from uprez_content.media.frame import Frame
from uprez_content.media.mark import is_ours
from uprez_player.playback.recorder import Recorder

TONE = np.repeat(8000 * np.sin(np.arange(48000) * np.pi / 48), 2).reshape(-1, 2).astype(np.int16)


def white(width=64, height=36):
    return Frame.from_luma(np.full((height, width), 235, np.uint8))


def decoded(path, **stream):
    with av.open(path) as container:
        return list(container.decode(**stream))


@pytest.mark.parametrize(("suffix", "times_s"), [(".mp4", [0, 0.1, 0.2, 0.25]), (".y4m", [0, 0.1, 0.2])])
def test_advert_keeps_its_shape_and_its_length(tmp_path, suffix, times_s):
    recorder = Recorder(path := tmp_path / f"r{suffix}")
    for picture, time_s, frame_s in [(white(), 0, 0.1), (white(), 0.1, 0.1)] + [
        (white(20, 20), time_s, 0.05) for time_s in (0.2, 0.25)
    ]:
        recorder.add(picture, time_s, frame_s, AudioBuffer())
    recorder.close()
    frames = decoded(path, video=0)
    assert [frame.time for frame in frames] == pytest.approx(times_s)
    lit = frames[-1].to_ndarray()[:36] > 128
    assert (np.flatnonzero(lit.any(0)).tolist(), lit.any(1).sum()) == (list(range(14, 50)), 36)


@pytest.mark.parametrize("suffix", [".mp4", ".mkv", ".mov"])
def test_audio_that_begins_late_is_recorded_in_step(tmp_path, suffix):
    recorder, audio = Recorder(path := tmp_path / f"r{suffix}"), AudioBuffer()
    for index in range(20):
        if index == 10:
            audio.add(1.0, TONE)
        recorder.add(white(), index / 10, 0.1, audio)
    recorder.close()
    frames = decoded(path, video=0)
    loud_s = [frame.time - frames[0].time for frame in decoded(path, audio=0) if frame.to_ndarray().max() > 0.1]
    assert (len(frames), loud_s[0], loud_s[-1]) == pytest.approx((20, 0.99, 1.99), abs=0.025)
    assert (list(tmp_path.iterdir()), is_ours(path)) == ([path], True)


def test_silent_stream_gets_no_audio_track(tmp_path):
    recorder = Recorder(tmp_path / "r.mp4")
    recorder.add(white(), 0, 0.1, AudioBuffer())
    recorder.close()
    with av.open(tmp_path / "r.mp4") as container:
        assert [stream.type for stream in container.streams] == ["video"]


def test_y4m_says_that_it_has_no_audio(tmp_path, caplog):
    recorder, audio = Recorder(tmp_path / "r.y4m"), AudioBuffer()
    audio.add(0, TONE)
    recorder.add(white(), 0, 0.1, audio)
    recorder.close()
    assert "audio is left out of r.y4m" in caplog.text


def test_call_is_recorded_to_its_last_picture_at_its_usual_rate(tmp_path):
    recorder = Recorder(tmp_path / "r.y4m")
    for time_s in [0, *np.arange(0.5, 1, 0.05)]:
        recorder.add_live(white(), time_s, AudioBuffer())
    recorder.close()
    assert [frame.time for frame in decoded(tmp_path / "r.y4m", video=0)] == pytest.approx(np.arange(20) / 20)
