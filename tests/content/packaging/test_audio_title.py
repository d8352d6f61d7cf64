"""An audio file becomes a title."""

import m3u8
import numpy as np
import pytest
from PIL import Image

from footage import assert_refused, run_ffmpeg, uprez, write_clip
from long_frames import write_long_frames
from sounds import music, voice, write_wav
from uprez import PackageSettings, package
from uprez_content.media.audio.file import probe_audio
from uprez_content.system.errors import InputError
from uprez_content.title.manifest import Manifest

pytestmark = pytest.mark.usefixtures("ffmpeg")
CUES = "1\n00:00:01,000 --> 00:00:02,000\nBonjour\n"


@pytest.fixture
def talk(tmp_path):
    return write_wav(tmp_path / "talk.wav", voice(3))


def manifest_of(title):
    return Manifest.from_bytes((title / "title.json").read_bytes())


def heard(title, variant):
    run_ffmpeg(f"-y -i {{}} -map 0:a:{variant} -ar 48000 -f s16le {{}}", title / "master.m3u8", title.parent / "heard")
    return np.fromfile(title.parent / "heard", np.int16)


@pytest.mark.parametrize("suffix", ["mp3", "m4a", "wav", "flac", "ogg", "opus", "mka"])
def test_speech_of_each_format_plays_whole_in_aac_and_in_opus(tmp_path, talk, suffix, caplog):
    run_ffmpeg("-i {} {}", talk, source := tmp_path / f"sermon.{suffix}")
    title = package(source, tmp_path / "lib")
    manifest = manifest_of(title)
    assert (manifest.rungs, manifest.width, manifest.hints) == ((), 0, None)
    assert [each.codecs for each in manifest.audio] == ["mp4a.40.2", "opus"]
    assert manifest.duration_s == pytest.approx(3, abs=0.07)
    for samples in heard(title, 0), heard(title, 1):
        assert len(samples) / 48_000 == pytest.approx(3, abs=0.15)
        assert samples.std() == pytest.approx(voice(3).std(), rel=0.15)
    assert not (title / "poster.jpg").exists()
    assert not caplog.text


@pytest.mark.parametrize(
    ("settings", "names"),
    [
        (PackageSettings("auto"), ["aac-24k", "aac-48k", "opus-12k", "opus-32k", "opus-96k"]),
        (PackageSettings([90], codec="h264"), ["aac-24k", "aac-48k"]),
        (PackageSettings(rates=[150_000, 40_000, 50_000], codec="av1"), ["opus-12k", "opus-24k"]),
    ],
)
def test_music_has_several_rates(tmp_path, settings, names):
    title = package(write_wav(tmp_path / "song.wav", music(2)), tmp_path / "lib", settings=settings)
    assert [each.name for each in manifest_of(title).audio] == names


@pytest.mark.parametrize(("suffix", "picture"), [("mp3", "jpg"), ("m4a", "png"), ("flac", "jpg")])
def test_the_cover_is_the_poster(tmp_path, talk, suffix, picture):
    Image.new("RGB", (1280, 901), (200, 30, 30)).save(cover := tmp_path / f"cover.{picture}")
    source = tmp_path / f"sermon.{suffix}"
    run_ffmpeg("-i {} -i {} -map 0 -map 1 -c:v copy -disposition:v attached_pic {}", talk, cover, source)
    with Image.open(package(source, tmp_path / "lib") / "poster.jpg") as poster:
        assert poster.width == 640
        assert poster.getpixel((9, 9)) == pytest.approx((200, 30, 30), abs=4)


def test_a_damaged_cover_is_left_out_with_a_warning(tmp_path, talk, caplog):
    Image.new("RGB", (64, 64)).save(cover := tmp_path / "cover.png")
    run_ffmpeg("-i {} -i {} -map 0 -map 1 -c:v copy {}", talk, cover, source := tmp_path / "sermon.mp3")
    source.write_bytes(source.read_bytes().replace(b"IHDR", b"none"))
    assert not (package(source, tmp_path / "lib") / "poster.jpg").exists()
    assert "left out the cover" in caplog.text


def test_a_truncated_file_is_kept_with_a_warning_and_an_empty_one_refused(tmp_path, talk, caplog):
    run_ffmpeg("-i {} -movflags faststart {}", talk, cut := tmp_path / "cut.m4a")
    cut.write_bytes(cut.read_bytes()[: cut.stat().st_size // 2])
    manifest = Manifest.from_bytes((package(cut, tmp_path / "lib") / "title.json").read_bytes())
    assert manifest.duration_s == pytest.approx(probe_audio(talk).duration_s / 2, rel=0.2)
    assert f"is truncated: it ends at {manifest.duration_s:.1f} s of" in caplog.text
    talk.write_bytes(talk.read_bytes()[:44])
    with pytest.raises(InputError, match="none of its audio decodes"):
        package(talk, tmp_path / "lib")


def test_a_folder_run_takes_audio_with_its_subtitles_but_not_a_videos_companion(tmp_path):
    (folder := tmp_path / "in").mkdir()
    write_clip(folder / "film.mp4", 4, (64, 36))
    write_wav(folder / "Film.wav", voice(1))
    write_wav(folder / "talk.wav", voice(3))
    (folder / "talk.fr.srt").write_text(CUES)
    command = "package", folder, "-o", tmp_path / "lib", "--ladder", "36", "--no-hints"
    done = uprez(*command)
    assert "aac-20k at" in done.stdout
    assert "Film.wav" in done.stderr
    assert sorted(path.parent.name for path in tmp_path.glob("lib/*/master.m3u8")) == ["film", "talk"]
    assert [each.language for each in m3u8.load(str(tmp_path / "lib/talk/master.m3u8")).media] == ["fr"]
    assert "0 packaged, 2 done already" in uprez(*command).stdout


def test_an_audio_file_is_not_taken_for_the_source_of_an_older_video_title(tmp_path, talk):
    (folder := tmp_path / "in").mkdir()
    write_long_frames(tmp_path / "lib/talk", [[25, 25, 25]], codec="h264")
    talk.rename(folder / talk.name)
    assert "1 packaged" in uprez("package", folder, "-o", tmp_path / "lib").stdout
    assert manifest_of(tmp_path / "lib/talk").rungs


def test_a_command_that_needs_video_refuses_it(tmp_path, talk):
    assert_refused(uprez("enhance", talk, "-o", tmp_path / "out.mp4"), "has no video stream")
