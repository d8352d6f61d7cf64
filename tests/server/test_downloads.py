"""A rung as one MP4."""

import io
import random
import shutil
from pathlib import Path
from urllib.error import HTTPError
from urllib.request import Request, urlopen

import av
import m3u8
import pytest

from footage import contents, run_ffmpeg, write_clip
from long_frames import write_long_frames
from numbered import numbered
from shows import run_show
from uprez import Library, PackageSettings, Server, package
from uprez_content.system.errors import InputError
from uprez_content.title.manifest import Manifest
from uprez_content.title.mp4.joined import join_mp4

RELEASED = Path(__file__).parents[1] / "released"


def packets(data, kind):
    with av.open(io.BytesIO(data)) as container:
        found = [each for each in container.demux(**{kind: 0}) if each.size]
        return [bytes(each) for each in found], [float(each.pts * each.time_base) for each in found]


def as_streamed(track):
    segments = m3u8.load(str(track / "index.m3u8")).segments
    return b"".join((track / name).read_bytes() for name in (segments[0].init_section.uri, *(s.uri for s in segments)))


@pytest.fixture(scope="module")
def library(title, tmp_path_factory):
    folder = tmp_path_factory.mktemp("downloads")
    shutil.copytree(title, folder / "muxed")
    shutil.copytree(RELEASED / "title", folder / "released")
    for codec in ("av1", "h264"):
        write_long_frames(folder / codec, [[50, 1, 3, 100, 21], [1, 1, 2, 40]], codec, [(64, 36)])
    write_long_frames(folder / "talk", [[100]], sizes=())
    return folder


@pytest.fixture(scope="module")
def origin(library):
    with Server(library) as server:
        yield server.url


@pytest.mark.parametrize("name", ["muxed", "released", "av1", "h264", "talk"])
def test_file_has_every_packet_of_the_stream_at_its_time_and_nothing_is_stored(library, origin, name):
    before, manifest = contents(library), Manifest.from_bytes((library / name / "title.json").read_bytes())
    video = [("video", rung.name) for rung in manifest.rungs[:1]]
    audio = [("audio", (manifest.audio or manifest.rungs[-1:])[0].name)] * manifest.has_audio
    files = {"audio.m4a": audio} if audio else {}
    for rung in manifest.rungs[:1]:
        files[f"{rung.name}.mp4"] = video + [("audio", rung.audio or rung.name)] * manifest.has_audio
    for file, tracks in files.items():
        data = urlopen(f"{origin}/{name}/_uprez/{file}").read()
        assert b"moof" not in data and data.index(b"moov") < data.index(b"mdat")
        with av.open(io.BytesIO(data)) as container:
            assert [stream.type for stream in container.streams] == [kind for kind, _ in tracks]
            assert container.duration / 1e6 == pytest.approx(manifest.duration_s, abs=0.03)
        for kind, track in tracks:
            (ours, times_s), (theirs, their_times_s) = (
                packets(data, kind),
                packets(as_streamed(library / name / track), kind),
            )
            assert ours == theirs
            assert times_s == pytest.approx([each - 2 / manifest.fps for each in their_times_s], abs=0.007)
    assert contents(library) == before


def test_download_resumes_anywhere_unless_the_title_has_changed(library, origin):
    with urlopen(url := f"{origin}/av1/_uprez/36p.mp4") as reply:
        whole, tag = reply.read(), reply.headers["ETag"]
    for start, end in (sorted(random.Random(seed).sample(range(len(whole)), 2)) for seed in range(20)):
        part = urlopen(Request(url, headers={"Range": f"bytes={start}-{end}", "If-Range": tag}))
        assert (part.status, part.read()) == (206, whole[start : end + 1])
    Library(library).describe("av1", 'Leçon "1"/2')
    with urlopen(Request(url, headers={"Range": "bytes=9-", "If-Range": tag})) as reply:
        assert (reply.status, reply.headers.get_filename()) == (200, "Le_on 1 2 (36p).mp4")
        assert av.open(io.BytesIO(reply.read())).metadata["title"] == 'Leçon "1"/2'


def test_only_whoever_may_watch_a_title_may_download_it(library, origin):
    shutil.copytree(library / "muxed", library / ".private/secret")
    link = Library(library).share("secret")[1]
    assert "private" in urlopen(f"{origin}{link}_uprez/48p.mp4").headers["Cache-Control"]
    shutil.copytree(library / "muxed", library / "sly")
    (segment := next(library.glob("sly/48p/*.m4s"))).unlink()
    segment.symlink_to(library / ".private/secret/48p" / segment.name)
    for path in ("secret/_uprez/48p.mp4", "sly/_uprez/48p.mp4", "muxed/_uprez/9p.mp4", "_uprez/audio.m4a"):
        with pytest.raises(HTTPError, match="404"):
            urlopen(f"{origin}/{path}")


def test_subtitles_and_chapters_come_with_it(ffmpeg, tmp_path):
    (tmp_path / "marks").write_text(";FFMETADATA1\n[CHAPTER]\nTIMEBASE=1/10\nSTART=0\nEND=5\ntitle=Début\n")
    (tmp_path / "a.fr.srt").write_text(
        "1\n00:00:00,200 --> 00:00:00,600\nUn é\n\n2\n00:00:00,400 --> 00:00:00,900\nDeux\n"
    )
    clip = write_clip(tmp_path / "clip.mp4", 24, (96, 54))
    run_ffmpeg("-i {} -i {} -map_chapters 1 -c copy {}", clip, tmp_path / "marks", tmp_path / "a.mp4")
    settings = PackageSettings([54], hints=False, subtitles=[tmp_path / "a.fr.srt"])
    folder = package(tmp_path / "a.mp4", tmp_path / "library", settings=settings)
    mp4 = join_mp4(folder.joinpath, Manifest.from_bytes((folder / "title.json").read_bytes()), "54p", "a")
    samples, times_s = packets(data := mp4.read(0, mp4.size_bytes), "subtitles")
    said = [(time_s, sample[2:].decode()) for time_s, sample in zip(times_s, samples, strict=True) if sample[2:]]
    assert said == [(0.2, "Un é"), (0.4, "Un é\nDeux"), (0.6, "Deux")]
    with av.open(io.BytesIO(data)) as container:
        assert container.streams.subtitles[0].language == "fra"
        assert [each["metadata"]["title"] for each in container.chapters()] == ["Début"]


def test_show_can_be_had_once_it_is_a_recording_and_its_breaks_put_nothing_out_of_step(tmp_path):
    run_show(tmp_path, numbered(range(50)), is_killed=True, record=True)
    with Server(tmp_path) as server:
        with pytest.raises(HTTPError, match="404"):
            urlopen(url := f"{server.url}/show/_uprez/32p.mp4")
        run_show(tmp_path, numbered(range(50, 100)), record=True)
        data = urlopen(url).read()
    segments = m3u8.load(str(tmp_path / "show/32p/index.m3u8")).segments
    assert any(each.discontinuity for each in segments)
    with av.open(io.BytesIO(data)) as container:
        times_s = [frame.time for frame in container.decode(video=0)]
    duration_s = sum(each.duration for each in segments)
    assert times_s == pytest.approx([duration_s * at / len(times_s) for at in range(len(times_s))], abs=0.002)
    assert packets(data, "audio")[1][-1] == pytest.approx(duration_s, abs=0.1)


def test_damaged_headers_are_refused_or_joined_and_never_crash(library, tmp_path):
    folder, chance = shutil.copytree(library / "muxed", tmp_path / "muxed"), random.Random(0)
    manifest, refused = Manifest.from_bytes((folder / "title.json").read_bytes()), 0
    for _ in range(150):
        good = (path := chance.choice(sorted(folder.glob("48p/*-*")))).read_bytes()
        at = chance.randrange(100 if path.suffix == ".m4s" else len(good))
        path.write_bytes(good[:at] + chance.randbytes(1) + good[at + 1 :])
        try:
            mp4 = join_mp4(folder.joinpath, manifest, "48p", "a")
            assert len(mp4.read(0, mp4.size_bytes)) == mp4.size_bytes
        except InputError:
            refused += 1
        path.write_bytes(good)
    assert 20 < refused < 150
