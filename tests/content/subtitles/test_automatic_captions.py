"""Captions by the smallest real Whisper, from a synthesised voice; and changing a published title's subtitles."""

import json
import re
import shutil
import wave
from dataclasses import replace
from itertools import accumulate, pairwise
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner
from hypothesis import given
from hypothesis import strategies as st

from captions import read_aloud, word_errors
from footage import contents, write_clip
from sounds import music, write_wav
from uprez import Library, PackageSettings, UprezError, package
from uprez.cli import package as package_cli
from uprez.cli import titles as titles_cli
from uprez_content.media.audio.file import probe_audio
from uprez_content.media.audio.samples import SAMPLE_RATE
from uprez_content.packaging.subtitle_editing import edit_subtitles, tracks_of
from uprez_content.subtitles import transcription
from uprez_content.subtitles.cue import Cue, SubtitleTrack
from uprez_content.subtitles.phrasing import LINE_COLUMNS, Word, cues_of
from uprez_content.subtitles.webvtt import parse_segment
from uprez_content.system.progress import silent

pytestmark = pytest.mark.xdist_group("whisper")

MODEL = "openai/whisper-tiny"
SAID = "Today we look at how a plant turns light into food. The roots bring up water from the soil."
SPEECH_AT_S = 5
WORDS = " a", " <b>", " &", " plant,", " photosynthesis", " ends.", "\u5149", "\u5408\u6210\u3002"
SRT = "1\n00:00:00,100 --> 00:00:00,400\n{}\n"
RELEASED = Path(__file__).parents[2] / "released"


def invoke(module, *words):
    return CliRunner().invoke(module.command, list(map(str, words)), catch_exceptions=False).stdout


def subtitles(library, name, *words):
    listed = json.loads(invoke(titles_cli, "subtitles", library, name, "--json", *words))["subtitles"]
    return [each["name"] for each in listed]


def media_of(folder):
    """By inode, so that a file that was written again with the same bytes would differ."""
    return {path.relative_to(folder): path.stat().st_ino for path in folder.rglob("*.m4s")}


@pytest.fixture(scope="module")
def talk(tmp_path_factory):
    """Music, silence, two sentences, and music again."""
    folder = tmp_path_factory.mktemp("talk")
    try:
        transcription.runnable_folder(MODEL)
        spoken = read_aloud(SAID, folder / "spoken.wav")
    except (UprezError, OSError) as error:
        if isinstance(error, UprezError) and "Hugging Face" not in str(error):
            raise
        pytest.skip(f"needs models from the Hugging Face hub: {error}")
    with wave.open(str(spoken)) as file:
        voice = np.frombuffer(file.readframes(file.getnframes()), "<i2")
        voice = np.interp(np.arange(0, len(voice), file.getframerate() / SAMPLE_RATE), np.arange(len(voice)), voice)
    pause = np.zeros((2 * SAMPLE_RATE, 2))
    write_wav(folder / "talk.wav", np.vstack([music(3), pause, np.c_[voice, voice], pause, music(3)]))
    return folder / "talk.wav", SPEECH_AT_S + len(voice) / SAMPLE_RATE


def assert_heard(track, end_s):
    assert word_errors(SAID, " ".join(cue.text for cue in track.cues))[0] <= 2
    assert (track.cues[0].start_s, track.cues[-1].end_s) == pytest.approx((SPEECH_AT_S, end_s + 0.4), abs=0.7)


def test_captions_are_labelled_corrected_as_a_file_and_never_replace_the_owners(talk, tmp_path):
    library = tmp_path / "library"
    assert "automatic captions" in invoke(package_cli, talk[0], "-o", library, "--captions-model", MODEL, "--captions")
    assert_heard(tracks_of(Library(library).find("talk"))[0], talk[1])
    assert 'NAME="English (automatic)",LANGUAGE="en",CHARACTERISTICS="public.machine-generated",DEFAULT=NO' in (
        (library / "talk/master.m3u8").read_text()
    )
    subtitles(library, "talk", "--export", tmp_path)
    (file := tmp_path / "talk.en.vtt").write_text(file.read_text().replace("plant", "fern"))
    with pytest.raises(UprezError, match="is there already"):
        subtitles(library, "talk", "--export", tmp_path)
    assert subtitles(library, "talk", "--add", file) == ["English"]
    assert subtitles(library, "talk", "--captions", "en", "--captions-model", MODEL) == ["English"]
    assert "fern" in tracks_of(Library(library).find("talk"))[0].cues[0].text


def test_a_folder_that_is_done_gets_captions_and_then_a_corrected_file_with_no_encode(talk, tmp_path):
    (folder := tmp_path / "in").mkdir()
    shutil.copy(talk[0], folder)
    words = folder, "-o", (library := tmp_path / "library"), "--private", "--codec", "h264", "--rates", "60k"
    invoke(package_cli, *words)
    before = media_of((title := Library(library).find("talk")).folder)
    assert "1 packaged" in invoke(package_cli, *words, "--captions-model", MODEL, "--captions", "English")
    assert_heard(tracks_of(title)[0], talk[1])
    assert "1 done already" in invoke(package_cli, *words, "--captions")
    for language, names in (("fr", ["French", "English (automatic)"]), ("en", ["English", "French"])):
        (folder / f"talk.{language}.srt").write_text(SRT.format("mine"))
        invoke(package_cli, *words)
        assert subtitles(library, "talk") == names
    assert (media_of(title.folder), Library(library).find("talk").private) == (before, True)


@pytest.mark.usefixtures("talk")
def test_silence_noise_and_music_yield_no_text(tmp_path, caplog):
    noise = np.random.default_rng(0).normal(0, 2000, (4 * SAMPLE_RATE, 2))
    write_wav(tmp_path / "a.wav", np.vstack([0 * noise, noise, music(20)]))
    assert transcription.transcribe(probe_audio(tmp_path / "a.wav"), "en", MODEL, silent) is None
    assert "no speech was found" in caplog.text


def test_long_audio_is_cut_in_a_pause_and_loses_nothing(monkeypatch):
    monkeypatch.setattr(transcription, "BLOCK_S", 30)
    audio = np.ones(70 * (rate := transcription.SAMPLE_RATE), np.float32)
    audio[22 * rate : 23 * rate] = audio[45 * rate : 46 * rate] = 0
    starts_s, blocks = zip(*transcription._blocks(iter(np.array_split(audio, 777))), strict=True)
    assert ([int(each) for each in starts_s], np.array_equal(np.concatenate(blocks), audio)) == ([0, 22, 45], True)


def test_bad_language_or_model_is_refused_before_any_encode(talk, tmp_path):
    with pytest.raises(UprezError, match="takes a language"):
        PackageSettings(captions="lesson.mp4")
    settings = PackageSettings(captions="Zulu", captions_model=MODEL)
    with pytest.raises(UprezError, match="does not know Zulu"):
        package(talk[0], tmp_path / "library", settings=settings)
    with pytest.raises(UprezError, match="is not a Whisper model"):
        package(talk[0], tmp_path / "library", settings=replace(settings, captions_model=tmp_path))
    assert Library(tmp_path / "library").titles() == []


@given(st.lists(st.tuples(st.floats(0.05, 2), st.sampled_from(WORDS))))
def test_cues_keep_every_word_in_two_short_lines_and_do_not_overlap(timed):
    starts_s = accumulate((gap_s for gap_s, _ in timed), initial=0)
    words = [Word(start_s, start_s + 0.04, text) for start_s, (_, text) in zip(starts_s, timed, strict=False)]
    cues = cues_of(words)
    assert "".join("".join(cue.text for cue in cues).split()) == "".join(word.text.strip() for word in words)
    assert all(len(lines := cue.text.split("\n")) <= 2 and max(map(len, lines)) <= LINE_COLUMNS for cue in cues)
    assert all(earlier.end_s <= later.start_s for earlier, later in pairwise(cues))


def test_adding_a_file_gives_the_title_that_packaging_with_it_does_and_keeps_the_users_files(tmp_path):
    clip, file = write_clip(tmp_path / "clip.mp4", size=(128, 72)), tmp_path / "notes.de.srt"
    file.write_text(SRT.format("<i>Hallo</i> & so"))
    settings = PackageSettings([72], hints=False)
    plain, wanted = (
        package(clip, tmp_path / "a", None, settings),
        package(clip, tmp_path / "b", None, replace(settings, subtitles=[file])),
    )
    for title in (plain, wanted):
        (title / "notes.txt").write_text("mine")
    before = contents(plain)
    assert subtitles(tmp_path / "a", "clip", "--add", file) == ["German"]
    assert contents(plain) == contents(wanted)
    with pytest.raises(UprezError, match="no subtitle track 2"):
        subtitles(tmp_path / "a", "clip", "--remove", 2)
    with pytest.raises(UprezError, match="no audio"):
        subtitles(tmp_path / "a", "clip", "--captions")
    assert (subtitles(tmp_path / "a", "clip", "--remove", 1), contents(plain)) == ([], before)


def test_title_of_an_earlier_release_keeps_its_track_and_its_clock(tmp_path):
    library = shutil.copytree(RELEASED / "0.2/library", tmp_path / "library")
    [old] = (path.read_bytes() for path in library.glob("title/subtitles/*.vtt"))
    (file := tmp_path / "title.ja.srt").write_text(SRT.format("new"))
    assert subtitles(library, "title", "--add", file)[1:] == ["Japanese"]
    first, second = (parse_segment(path.read_bytes()) for path in sorted(library.glob("title/subtitles/*.vtt")))
    assert (first, second.offset_s) == (parse_segment(old), first.offset_s)


def test_new_encode_keeps_automatic_captions_and_names_the_tracks_that_it_leaves_out(tmp_path, caplog):
    video, library = write_clip(tmp_path / "v.mp4", 25, (64, 36)), Library(tmp_path / "library")
    (french := tmp_path / "given.fr.srt").write_text(SRT.format("Salut"))
    package(video, library.root, settings=PackageSettings([36], subtitles=[french, french]))
    heard = SubtitleTrack((Cue(0, 0.5, "heard"),), "en", is_automatic=True)
    edit_subtitles(library, "v", lambda _, tracks: [*tracks, heard])

    package(video, library.root, settings=PackageSettings([36], subtitles=[french], force=True))
    tracks = tracks_of(library.find("v"))
    assert [(each.title, each.cues[0].text) for each in tracks] == [
        ("French", "Salut"),
        ("English (automatic)", "heard"),
    ]
    assert re.findall("the subtitles '(.*)' of v are left out", caplog.text) == ["French 2"]

    other = write_clip(tmp_path / "other.mp4", 30, (64, 36))
    package(other, library.root, "v", PackageSettings([36], force=True))
    assert tracks_of(library.find("v")) == []
