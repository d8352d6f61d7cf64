"""Awkward videos through every command that reads one. Each shows four colours, and most beep at 0.1 s."""

from dataclasses import dataclass
from fractions import Fraction

import av
import numpy as np
import pytest

from footage import assert_refused, run_ffmpeg, uprez, uprez_json
from origin import watch
from uprez import PackageSettings, Server, enhance, package
from uprez_content.media.picture import write_picture
from uprez_content.media.probe import probe
from uprez_content.media.reader import constant_rate_frames
from uprez_content.variants.face.packager import package_face
from uprez_content.variants.hiding.packager import package_hiding
from uprez_content.variants.roi.packager import RoiSettings, package_roi

COLOURS = np.array([[[190, 60, 40], [50, 170, 60]], [[50, 70, 190], [150, 150, 150]]], np.uint8)
BEEP = "-f lavfi -i sine=duration=0.1:sample_rate=48000,adelay=100"
SMALL = "scale=128:72"
HDR = "format=gbrp,zscale=tin=bt709:pin=bt709:p=bt2020:m=bt2020nc:r=tv:npl=203:t="


@dataclass(frozen=True)
class Case:
    filters: str = SMALL
    options: str = ""
    size: tuple = (128, 72)
    frames: int = 6
    audio: str = BEEP
    name: str = "in.mkv"
    then: str = ""
    """Options for a second pass that only copies."""
    slack: int = 0


CASES = {
    "rotation": Case(f"{SMALL},transpose=1", name="in.mp4", then="-metadata:s:v rotate=90"),
    "portrait": Case("scale=72:128", size=(72, 128)),
    "odd sides": Case("scale=129:73", "-pix_fmt yuv444p"),
    "32:27 pixels": Case("scale=720:480,setsar=32/27", size=(854, 480)),
    "variable rate": Case(f"{SMALL},select=not(between(n\\,2\\,3))", "-vsync vfr"),
    "wrong nominal rate": Case(options="-x264-params fps=100", name="in.ts", then="-bsf:v h264_metadata=tick_rate=200"),
    "10-bit 4:4:4": Case(options="-pix_fmt yuv444p10le"),
    "full range": Case(f"{SMALL}:out_range=pc", "-pix_fmt yuvj420p -color_range pc"),
    "BT.601": Case(f"{SMALL}:out_color_matrix=smpte170m", "-colorspace smpte170m"),
    "BT.709": Case(f"{SMALL}:out_color_matrix=bt709", "-colorspace bt709"),
    "interlaced": Case(f"{SMALL},setfield=tff", "-flags +ildct+ilme"),
    "HDR10": Case(f"{SMALL},{HDR}smpte2084", "-pix_fmt yuv420p10le", slack=4),
    # zscale applies HLG's system gamma to each channel, where BT.2100 applies it to luminance.
    "HLG": Case(f"{SMALL},{HDR}arib-std-b67", "-pix_fmt yuv420p10le", slack=22),
    "late start": Case(options="-output_ts_offset 600", name="in.ts"),
    "no audio": Case(audio=""),
    "5.1 audio": Case(audio=f"{BEEP},pan=5.1|FC=c0"),
    "long audio": Case(audio=f"{BEEP},apad=whole_dur=0.6", frames=15),  # the last picture is held
    "short audio": Case(audio=f"{BEEP},atrim=0:0.13"),
    "cover art": Case(name="in.mp4", then="-i COVER -map 1 -map 0 -disposition:v:0 attached_pic"),
    "size change": Case(name="in.ts", size=(256, 144), frames=12, audio=""),
    "one frame": Case(frames=1, audio=""),
    "tiny": Case("scale=32:24", size=(32, 24)),
    "odd name": Case(name="-a \"b\" 'c' #1 50%d: 動画.mp4"),
}
ROI_CASES = [
    "portrait",
    "odd sides",
    "variable rate",
    "BT.601",
    "BT.709",
    "late start",
    "one frame",
    "tiny",
    "odd name",
]


@pytest.fixture(scope="module", params=CASES)
def video(request, ffmpeg, tmp_path_factory):
    case, folder = CASES[request.param], tmp_path_factory.mktemp("video")
    write_picture(still := folder / "still.png", COLOURS.repeat(72, 0).repeat(128, 1))

    def make(name, filters=case.filters, options=case.options):
        picture = f"-loop 1 -t {min(6, case.frames) / 25} -i {{}}"
        coding = f"-c:v libx264 -crf 4 -pix_fmt yuv420p -c:a {'pcm_s16le' if name.endswith('mkv') else 'aac'}"
        run_ffmpeg(f"{picture} {case.audio} -vf {filters} {coding} {options} {{}}", still, folder / name)
        return folder / name

    path = make(case.name)
    if case.then:
        first = path.rename(folder / f"first{path.suffix}")
        run_ffmpeg(f"-i {{}} {case.then.replace('COVER', str(still))} -c copy {{}}", first, path)
    if request.param == "size change":  # as when two recordings are joined
        path.write_bytes(path.read_bytes() + make("more.ts", "scale=256:144", "-output_ts_offset 0.32").read_bytes())
    return case, path


def check(watched, case, size, tolerance=0, audio=True):
    assert watched.times_s == pytest.approx(np.arange(case.frames) / 25, abs=0.001)
    assert watched.last.size == size
    rows, columns = (np.array([0.3 * length, 0.7 * length], int) for length in size[::-1])
    seen = watched.last.to_rgb()[rows][:, columns].astype(int)
    assert np.abs(seen - COLOURS).max() <= 6 + case.slack + tolerance
    if audio and case.audio:
        assert np.argmax(np.abs(watched.audio) > 400) / 48000 == pytest.approx(0.1, abs=0.012)
    else:
        assert not watched.audio.any()


def served(library, path, variant=""):
    with Server(library) as server:
        return watch(server.title_url(path.stem).replace("master", f"{variant}master"))


def test_package(video, tmp_path):
    case, path = video
    package(path, tmp_path, settings=PackageSettings([480]))
    check(served(tmp_path, path), case, case.size, 4)


def test_enhance(video, tmp_path):
    case, path = video
    output = tmp_path / f"{path.stem}.mp4"
    enhance(path, output, "small-x2")
    check(watch(output), case, (2 * case.size[0], 2 * case.size[1]))


# The detector is slow. ROI has no audio, and the reader has settled pixel formats and HDR before it sees a frame.
@pytest.mark.parametrize("video", ROI_CASES, indirect=True)
def test_roi(video, tmp_path):
    case, path = video
    package_roi(path, tmp_path, settings=RoiSettings(flatten="off"))
    check(served(tmp_path, path, "roi/"), case, case.size, 30, audio=False)  # with no object, all is at QP 51


@pytest.fixture(scope="module")
def face_model(speaker, tmp_path_factory):
    """Barely trained, since only the small stream is looked at."""
    path = tmp_path_factory.mktemp("face") / "speaker.uprez"
    uprez_json("face", "train", speaker, "-o", path, "--steps", 1, "--no-dlib", "--threads", 1)
    return path


def test_face(video, face_model, tmp_path):
    case, path = video
    package_face(path, face_model, tmp_path, crf=10)
    check(served(tmp_path, path, "face/"), case, (58, 32), 4)


def test_hide(video, tmp_path):
    case, path = video
    package_hiding(path, tmp_path, ladder=[480], quality=90)
    check(served(tmp_path, path, "hiding/"), case, case.size, 4)


@pytest.mark.parametrize("source", ["smptebars=size=640x480", "smptehdbars=size=1280x720"])
@pytest.mark.parametrize("name", ["tagged.mp4", "untagged.y4m"])
def test_colour_bars_come_out_right_in_ffmpeg(ffmpeg, tmp_path, source, name):
    matrix, first = ("bt709", 0.125) if "hd" in source else ("bt470bg", 0)
    run_ffmpeg(f"-f lavfi -i {source} -frames 2 -colorspace {matrix} {{}}", tmp_path / name)
    title = package(tmp_path / name, tmp_path, "t", PackageSettings([180], crf=10, hints=False))
    enhance(title / "master.m3u8", tmp_path / "large.mp4", "nano")
    for made in (title / "master.m3u8", tmp_path / "large.mp4"):
        rgb = run_ffmpeg("-i {} -frames 1 -s 560x100 -pix_fmt rgb24 -f rawvideo -", made).stdout
        middles = (560 * (first + (1 - 2 * first) * (np.arange(7) + 0.5) / 7)).astype(int)
        bars = np.frombuffer(rgb, np.uint8).reshape(100, 560, 3)[25, middles].astype(int)
        wanted = [[1, 1, 1], [1, 1, 0], [0, 1, 1], [0, 1, 0], [1, 0, 1], [1, 0, 0], [0, 0, 1]]
        assert np.abs(bars - 191 * np.array(wanted)).max() <= 5


def test_interlaced_motion_loses_its_combing(ffmpeg, tmp_path):
    bar = r"color=size=128x72:rate=50:duration=0.4,geq=lum=16+200*gt(X\,6*N):cb=128:cr=128,interlace=lowpass=off"
    run_ffmpeg(f"-f lavfi -i {bar} -flags +ildct+ilme -crf 1 {{}}", tmp_path / "in.mp4")
    woven = np.frombuffer(run_ffmpeg("-i {} -f rawvideo -", tmp_path / "in.mp4").stdout, np.uint8, 128 * 72)
    frames = list(constant_rate_frames(probe(tmp_path / "in.mp4")))
    before, after = (np.abs(np.diff(y.reshape(72, 128).astype(int), axis=0)).mean() for y in (woven, frames[5].y))
    assert (len(frames), before > 5, after < 0.5) == (10, True, True)


@pytest.mark.parametrize(("transfer", "white"), [("smpte2084", 573), ("arib-std-b67", 721)])
def test_hdr_grey_stays_grey_and_highlights_are_rolled_off(ffmpeg, tmp_path, transfer, white):
    """BT.2408 gives the codes of reference white. It comes out at 75% of the light, which is level 210."""
    steps = f"color=size=128x72:duration=0.1,format=yuv420p10le,geq=lum={white}+70*(floor(X/16)-5):cb=512:cr=512"
    tags = f"-color_trc {transfer} -color_primaries bt2020 -colorspace bt2020nc"
    run_ffmpeg(f"-f lavfi -i {steps} {tags} -qp 0 {{}}", tmp_path / "in.mkv")
    frame = next(constant_rate_frames(probe(tmp_path / "in.mkv")))
    levels = frame.y[36, 8::16].astype(int)
    assert (min(np.diff(levels)) > 3, levels[-1] < 235) == (True, True)
    assert levels[5] == pytest.approx(210, abs=2)
    assert np.unique([frame.u, frame.v]).tolist() == [128]


def test_audio_has_not_drifted_after_30_minutes_at_23_976(ffmpeg, tmp_path):
    """Matroska rounds each time to a millisecond, and the audio is resampled. The mark is at frame 43,140."""
    rate, mark = Fraction(24000, 1001), 43_140
    picture = rf"color=size=16x16:rate={rate}:duration=1800,geq=lum=16+200*gte(N\,{mark}):cb=128:cr=128"
    audio = f"sine=duration=0.5:sample_rate=11025,adelay={round(mark / rate * 11025)}S"
    run_ffmpeg(f"-f lavfi -i {picture} -f lavfi -i {audio} -preset ultrafast -c:a flac {{}}", tmp_path / "in.mkv")
    rung = package(tmp_path / "in.mkv", tmp_path, "t", PackageSettings([16], hints=False)) / "16p"
    (tmp_path / "end.mp4").write_bytes(b"".join(p.read_bytes() for p in [*rung.glob("init*"), max(rung.glob("*.m4s"))]))
    with av.open(tmp_path / "end.mp4") as end:
        frames = list(end.decode(video=0, audio=0))
    flash_s = next(f.time for f in frames if isinstance(f, av.VideoFrame) and f.to_ndarray()[0, 0] > 100)
    heard = next(f for f in frames if isinstance(f, av.AudioFrame) and f.to_ndarray().max() > 0.02)
    assert flash_s == pytest.approx(float((mark + 2) / rate), abs=1e-4)  # a title starts two frames after zero
    assert heard.time + np.argmax(heard.to_ndarray()[0] > 0.02) / 48000 == pytest.approx(flash_s, abs=0.005)


def test_picture_beyond_the_limit_is_refused(tmp_path):
    (tmp_path / "huge.y4m").write_bytes(b"YUV4MPEG2 W16000 H16000 F25:1 C420jpeg\nFRAME\n" + bytes(1000))
    assert_refused(uprez("package", tmp_path / "huge.y4m", "-o", tmp_path), "limit of 67,108,864 pixels")
