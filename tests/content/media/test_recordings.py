"""Files as browsers, phones, calls and OBS record them."""

import io

import av
import cv2
import numpy as np
import pytest
from PIL import Image

from footage import run_ffmpeg
from numbered import X264, beeps_s, number_of, numbered
from uprez import EnhanceSettings, compare, enhance
from uprez_content.media import frame as frames
from uprez_content.media.audio.samples import AudioCursor, aligned_audio
from uprez_content.media.probe import probe
from uprez_content.media.reader import constant_rate_frames
from uprez_content.media.tracks.dropped import warn_left_out
from uprez_content.system.errors import InputError

IN_ORDER = X264 | {"x264-params": "keyint=10:scenecut=0:bframes=0"}
FRAGMENTS = {"movflags": "frag_keyframe+empty_moov+delay_moov"}
CONTAINERS = {
    "mp4": ("mp4", {"movflags": "faststart"}),
    "mov": ("mov", {"movflags": "faststart"}),
    "fragmented mp4": ("mp4", FRAGMENTS),
    "mkv": ("matroska", {}),
    "mkv with no length": ("matroska", {"live": "1"}),
    "flv": ("flv", {"flvflags": "no_duration_filesize"}),
    "ts": ("mpegts", {}),
    "m2ts": ("mpegts", {"mpegts_m2ts_mode": "1"}),
    "avi": ("avi", {}),
}


@pytest.fixture
def saved(tmp_path):
    def saved(data, name="recording"):
        (tmp_path / name).write_bytes(data)
        return tmp_path / name

    return saved


def numbers(info, first=0):
    return [number_of(frame.y) for frame in constant_rate_frames(info, first=first)]


def heard_s(info):
    return beeps_s(AudioCursor(aligned_audio(info)).until(info.duration_s)[:, 0])


@pytest.mark.parametrize("container", ["mkv with no length", "fragmented mp4", "flv", "ts"])
@pytest.mark.parametrize("changes", [range(10), [*range(50, 60), *range(80, 90)]])
def test_still_screen_is_held_for_as_long_as_there_is_audio(saved, caplog, container, changes):
    form, how = CONTAINERS[container]
    times_s = np.array(changes) / 25
    info = probe(saved(numbered(changes, form, 0, times_s=times_s, audio_s=4, coding=IN_ORDER, **how)))
    shown, late = numbers(info), round((info.first_frame_s - info.start_s) * 25) - changes[0]
    assert late in (0, 1) and info.duration_s == pytest.approx(4, abs=0.1)  # AAC's priming may come first
    assert shown[late:][:100] == [max((n for n in changes if n <= tick), default=changes[0]) for tick in range(100)]
    assert numbers(info, first=70) == shown[70:]
    assert heard_s(info) == pytest.approx([(n + late) / 25 for n in changes if n % 10 == 5], abs=0.025)
    warn_left_out(info)
    assert not caplog.messages


def test_held_frames_are_in_what_enhance_writes_and_compare_pairs_either_copy(saved, tmp_path):
    source = saved(numbered(range(25, 35), "matroska", 0, times_s=np.arange(25, 35) / 25, audio_s=2))
    for name in ("out.mp4", "out.y4m"):
        enhance(source, tmp_path / name, "nano-x2", settings=EnhanceSettings(effort="fast"))
        assert numbers(probe(tmp_path / name))[1:50] == numbers(probe(source))[1:50]
    assert heard_s(probe(tmp_path / "out.mp4")) == pytest.approx([1.02], abs=0.03)
    mute = saved(numbered(range(25, 35), "matroska", 0, audio=None), "mute")
    counts = [compare(source, other, ["psnr"]).frames for other in (mute, tmp_path / "out.y4m")]
    assert counts == [10, probe(source).frames]


def test_older_logs_and_titles_keep_their_length(saved):
    path = saved(numbered(range(10), "matroska", 0, audio_s=2))
    assert (probe(path, version=3).frames, probe(path).frames) == (10, 51)  # with AAC's padding
    assert [probe(path).nearest_to(length_s).frames for length_s in (0.4, 2)] == [10, 51]


def readable_frames(path):
    count = 0
    with av.open(str(path)) as container, pytest.raises((av.FFmpegError, StopIteration)):
        decoded = container.decode(video=0)
        while next(decoded):
            count += 1
    return count


@pytest.mark.parametrize("container", CONTAINERS)
def test_torn_end_keeps_what_can_be_read_and_says_so(ffmpeg, saved, tmp_path, caplog, container):
    form, how = CONTAINERS[container]
    if how == {"movflags": "faststart"}:  # it needs a file that the muxer can open again
        plain = saved(numbered(range(60), form, 0, coding=IN_ORDER))
        run_ffmpeg(f"-i {{}} -c copy -movflags faststart -f {form} {{}}", plain, tmp_path / "fast")
        data = (tmp_path / "fast").read_bytes()
    else:
        data = numbered(range(60), form, 0, coding=IN_ORDER, **how)
    assert not probe(saved(data)).is_torn
    with av.open(io.BytesIO(data)) as whole:
        places = [packet.pos for packet in whole.demux(video=0) if packet.size]
    for cut in (places[35] + 13, places[48] + 7):
        caplog.clear()
        warn_left_out(info := probe(saved(data[:cut])))
        kept = sorted(set(numbers(info)))
        assert kept == list(range(len(kept))) and len(kept) >= 34
        assert readable_frames(info.path) - len(kept) <= (form == "avi")  # FFmpeg shows a picture that is cut short
        assert "is truncated: it ends at" in caplog.text


@pytest.mark.parametrize("suffix", ["mpg", "ogv", "wmv", "y4m"])
def test_torn_end_is_found_in_older_containers(ffmpeg, tmp_path, suffix):
    run_ffmpeg("-f lavfi -i testsrc2=s=64x36:d=2 {}", path := tmp_path / f"old.{suffix}")
    assert not probe(path).is_torn
    path.write_bytes(path.read_bytes()[: path.stat().st_size * 3 // 4 + 1])
    assert probe(path).is_torn


def test_fragmented_mp4_loses_one_fragment_to_a_torn_header_or_to_zeros(saved):
    data = numbered(range(30), "mp4", 0, coding=IN_ORDER, audio=None, **FRAGMENTS)
    moof, mdat, end = (data.rindex(kind) - 4 for kind in (b"moof", b"mdat", b"mfra"))
    for torn in (*(data[:cut] for cut in range(moof + 2, mdat + 8, 11)), data[: mdat + 8].ljust(end, b"\0")):
        info = probe(saved(torn))
        assert info.is_torn and sorted(set(numbers(info))) == list(range(20))


def test_mp4_that_never_got_its_index_is_refused(saved):
    data = numbered(range(30), "mp4", 0)
    with pytest.raises(InputError, match="its index cannot be read"):
        probe(saved(data[: data.rindex(b"moov") - 20]))


def test_compare_says_once_that_a_file_is_torn(saved, caplog):
    path = saved(numbered(range(30), "matroska", 0, live="1")[:-9])
    assert compare(path, path, ["psnr"]).frames >= 25
    assert caplog.text.count("is truncated") == 1


def call(*stretches):
    """Each stretch is a size and a number of frames."""
    parts = (numbered([9] * count, size=size, audio=None) for size, count in stretches)
    return b"".join(parts)


@pytest.mark.parametrize(
    ("stretches", "size"),
    [
        ([((32, 18), 10), ((64, 36), 50)], (64, 36)),
        ([((64, 36), 10), ((32, 18), 50)], (32, 18)),
        ([((32, 18), 20), ((128, 72), 10), ((64, 36), 40), ((32, 18), 10)], (64, 36)),
        ([((32, 18), 40), ((64, 36), 30), ((128, 72), 30)], (64, 36)),
        ([((36, 64), 10), ((64, 36), 50)], (64, 36)),
    ],
)
def test_size_is_that_of_most_of_the_video(saved, stretches, size):
    info = probe(path := saved(call(*stretches)))
    assert [frame.size for frame in constant_rate_frames(info)] == [size] * sum(count for _, count in stretches)
    assert probe(path, version=3).picture_format.size == stretches[0][0]


def scrolling_print(path, down, across):
    page = np.full((700, 400), 255, np.uint8)
    for line in range(50):
        cv2.putText(page, f"{line * 37} beside {line * line} feeds 88 bees" * 2, (0, 14 * line + 10), 0, 0.3, 0)
        page[14 * line] = 128
    with av.open(str(path), "w", "nut") as container:
        video = container.add_stream("rawvideo", 30, width=160, height=96, pix_fmt="gray")
        for number in range(17):
            window = page[100 + down * number :, across * number :][:96, :160].copy()
            container.mux(video.encode(av.VideoFrame.from_ndarray(window, format="gray")))
    return path


@pytest.mark.parametrize(("down", "across"), [(2, 0), (-2, 0), (2, 1)])
def test_small_print_that_scrolls_is_not_taken_for_fields(tmp_path, down, across):
    path = scrolling_print(tmp_path / "page.nut", down, across)
    assert probe(path).survey.parity is None
    assert probe(path, version=3).survey.parity  # an old log's frames stay as they were


@pytest.mark.parametrize(
    "quiet", ["anullsrc=r=8000:d=2", "anoisesrc=r=8000:a=0.0003:d=2", "aevalsrc=0.1+0.5*eq(n\\,9):s=8000:d=2"]
)
def test_silent_track_is_taken_only_when_it_is_asked_for(ffmpeg, tmp_path, caplog, quiet):
    inputs = f"-f lavfi -i color=s=32x32:d=2 -f lavfi -i {quiet} -f lavfi -i sine=r=8000:d=0.5,adelay=1500"
    run_ffmpeg(f"{inputs} -map 0 -map 1 -map 2 -c:a flac -frame_size 256 {{}}", path := tmp_path / "obs.mkv")
    assert (probe(path).audio_index, probe(path, audio=1).audio_index) == (2, 1)
    warn_left_out(probe(path))
    assert "left out the silent audio track 1 (flac); using track 2" in caplog.text


def test_track_that_is_first_heard_after_a_long_silence_is_not_silent(ffmpeg, tmp_path):
    inputs = "-f lavfi -i color=s=32x32:d=0.2 -f lavfi -i sine=d=2,adelay=20000"
    run_ffmpeg(f"{inputs} -c:a mp3 -b:a 32k {{}}", path := tmp_path / "late.mkv")
    assert not probe(path).audio_track.is_silent


@pytest.mark.parametrize("side", [8200, 14000])
def test_picture_beyond_the_limit_is_refused_before_it_is_decoded(tmp_path, side):
    Image.new("1", (side, side)).save(path := tmp_path / "huge.png", compress_level=1)
    for run in (lambda: compare(path, path, ["psnr"]), lambda: enhance(path, tmp_path / "out.png", "nano-x2")):
        with pytest.raises(InputError, match="larger than the limit of 67,108,864 pixels"):
            run()


def test_video_that_grows_beyond_the_limit_is_refused(saved, monkeypatch):
    path = saved(numbered(range(60), size=(32, 18), audio=None) + numbered(range(3), size=(64, 36), audio=None))
    monkeypatch.setattr(frames, "MAX_PIXELS", 1000)
    with pytest.raises(InputError, match="is 64x36, which is larger than the limit"):
        compare(path, path, ["psnr"])
