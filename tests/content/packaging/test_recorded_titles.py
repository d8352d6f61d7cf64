"""What a title keeps of a recording: its still ending, its chapters and its fields."""

import json
from pathlib import Path

import av
import pytest

from footage import run_ffmpeg, uprez_json
from numbered import number_of, numbered
from uprez import PackageSettings, package
from uprez_content.title.chapters import chapters_from_bytes
from uprez_content.title.inventory import own_files
from uprez_content.title.manifest import Manifest

pytestmark = pytest.mark.usefixtures("ffmpeg")

MARKS = [(0, 400, "Welcome"), (400, 700, '<b>"Köln" --> 東京'), (700, 5000, "")]


def packaged(video, **wishes):
    return package(video, video.parent / "library", settings=PackageSettings([36], hints=False, force=True, **wishes))


def lumas(title):
    with av.open(str(title / "master.m3u8")) as container:
        return [frame.to_ndarray()[: frame.height] for frame in container.decode(video=0)]


def manifest_of(title):
    return Manifest.from_bytes((title / "title.json").read_bytes())


def test_last_picture_stays_through_the_segments_that_have_only_audio(tmp_path):
    (path := tmp_path / "talk.mkv").write_bytes(numbered(range(10), "matroska", 0, audio_s=3, size=(64, 36), live="1"))
    assert list(map(number_of, lumas(packaged(path, segment_s=1, crf=1))))[:75] == [*range(10), *[9] * 65]


@pytest.mark.parametrize("name", ["talk.mp4", "talk.mkv", "talk.m4a"])
def test_chapters_are_kept_where_the_manifest_and_the_master_name_them(tmp_path, name):
    chapters = (f"[CHAPTER]\nTIMEBASE=1/1000\nSTART={start}\nEND={end}\ntitle={title}\n" for start, end, title in MARKS)
    (tmp_path / "marks.txt").write_text(";FFMETADATA1\n" + "".join(chapters), "utf-8")
    video = "" if name.endswith("m4a") else "-f lavfi -i color=s=64x36:d=1"
    run_ffmpeg(f"-i {{}} {video} -f lavfi -i sine=d=1 -c:a alac {{}}", tmp_path / "marks.txt", tmp_path / name)
    manifest = manifest_of(title := packaged(tmp_path / name))
    data = manifest.chapters.check((title / manifest.chapters.uri).read_bytes())
    assert chapters_from_bytes(data) == [(0, 0.4, "Welcome"), (0.4, 0.7, MARKS[1][2]), (0.7, 1, "Chapter 3")]
    assert json.loads(data)[0]["titles"] == [{"language": "und", "title": "Welcome"}]
    assert f'DATA-ID="com.apple.hls.chapters",URI="{manifest.chapters.uri}"' in (title / "master.m3u8").read_text()
    assert title / manifest.chapters.uri in own_files(title)


def test_released_titles_have_no_chapters():
    manifests = list((Path(__file__).parents[2] / "released").rglob("title.json"))
    assert {manifest_of(path.parent).chapters for path in manifests} == {None}


def test_deinterlacing_can_be_turned_off_or_keep_each_field(tmp_path, caplog):
    bar = "color=black:s=128x36:r=50:d=0.8,geq=lum=if(between(X\\,3*N\\,20+3*N)\\,235\\,16):cb=128:cr=128"
    run_ffmpeg(
        f"-f lavfi -i {bar},tinterlace=interleave_top,setfield=prog -c:v ffvhuff {{}}", path := tmp_path / "tape.avi"
    )

    def left_edges(title):
        return [set((luma[4:-4] > 128).argmax(1)) for luma in lumas(title)[2:4]]

    assert left_edges(packaged(path, deinterlace="off", crf=1)) == [{12, 15}, {18, 21}]
    assert "interlaced" not in caplog.text
    assert left_edges(packaged(path, crf=1)) == [{12}, {18}]
    options = "--ladder", "36", "--crf", "1", "--no-hints", "--deinterlace"
    [title] = uprez_json("package", path, "-o", tmp_path / "fields", *options)["titles"]
    assert (title["fps"], title["frames"], title["chapters"]) == (50, 40, [])
    assert left_edges(Path(title["folder"])) == [{6}, {9}]


@pytest.mark.parametrize(("audio", "warns"), [("anullsrc=d=0.5", True), ("sine=d=0.5", False)])
def test_title_with_nothing_to_hear_gets_a_warning(tmp_path, caplog, audio, warns):
    run_ffmpeg(f"-f lavfi -i color=s=64x36:d=0.5 -f lavfi -i {audio} {{}}", path := tmp_path / "talk.mp4")
    packaged(path)
    assert ("no audible sound" in caplog.text) == warns
