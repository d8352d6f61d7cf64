import json
import pickle
import re

import cv2
import numpy as np
import pytest
from skimage.metrics import peak_signal_noise_ratio, structural_similarity

from footage import assert_refused, run_ffmpeg, scene, shared, uprez, uprez_json, write_clip
from uprez import compare
from uprez_content.media.frame import Frame
from uprez_content.quality.alexnet import load_stages
from uprez_content.quality.lpips import PackageLpips, lpips
from uprez_content.quality.pixel import psnr, ssim, wpsnr
from uprez_content.quality.vmaf import SpotVmaf, Vmaf
from uprez_content.system.errors import InputError, UprezError


def blurred(picture):
    return cv2.GaussianBlur(picture, (0, 0), 1.2)


@pytest.fixture(scope="module")
def pair(ffmpeg, tmp_path_factory):
    folder = tmp_path_factory.mktemp("pair")
    run_ffmpeg("-i {} -crf 36 {}", write_clip(folder / "a.mp4", frames=8), folder / "b.mp4")
    return folder / "a.mp4", folder / "b.mp4"


@pytest.mark.parametrize("size", [(512, 288), (37, 75)])
def test_psnr_and_ssim_match_scikit_image(size):
    a = scene(0, size)[..., 1].copy()
    wanted = structural_similarity(a, blurred(a), gaussian_weights=True, use_sample_covariance=False, data_range=255)
    assert ssim(a, blurred(a), a) == pytest.approx([wanted, 1], abs=2e-5)
    assert psnr(a, blurred(a)) == pytest.approx(peak_signal_noise_ratio(a, blurred(a)))


def test_psnr_and_wpsnr_match_ffmpeg(pair, tmp_path):
    run_ffmpeg(f"-i {{}} -i {{}} -lavfi psnr=stats_file={tmp_path}/stats -f null -", *pair)
    planes = np.array(
        [re.findall(r"psnr_[yuv]:(\S+)", line) for line in (tmp_path / "stats").read_text().splitlines()], float
    )
    result = uprez_json("compare", *pair, "--metrics", "psnr,wpsnr")
    assert result["psnr"] == pytest.approx(planes[:, 0].mean(), abs=0.01)
    assert result["wpsnr"] == pytest.approx(np.mean(10 * np.log10(10 ** (planes / 10) @ [0.8, 0.1, 0.1])), abs=0.01)


def test_wpsnr_weights_ratios_eight_to_one_to_one():
    grey = Frame(*(np.full((8, 8), 100, np.uint8) for _ in range(3)))
    assert wpsnr(grey, Frame(grey.y + 1, grey.u + 2, grey.v + 4)) == pytest.approx(
        10 * np.log10(255**2 * (8 + 1 / 4 + 1 / 16) / 10)
    )


def test_vmaf_matches_ffmpegs_own_reading_of_the_files(pair, tmp_path):
    """Debian's ffmpeg has no libvmaf, so the files go straight from FFmpeg's reader to its filter, inside PyAV."""
    import av

    models = r"model='version=vmaf_v0.6.1\:name=vmaf|version=vmaf_v0.6.1neg\:name=vmaf_neg'"
    graph = f"movie={pair[1]}[a];movie={pair[0]}[b];[a][b]libvmaf={models}:log_fmt=json:log_path={tmp_path}/log"
    with av.open(graph, format="lavfi") as container:
        assert len(list(container.decode(video=0))) == 8
    pooled = json.loads((tmp_path / "log").read_text())["pooled_metrics"]
    scores = compare(*pair, ["vmaf", "vmaf-neg"]).scores
    assert scores == pytest.approx({name: pooled[name]["mean"] for name in ("vmaf", "vmaf_neg")}, abs=1e-4)
    assert 20 < scores["vmaf_neg"] < scores["vmaf"] < 95


def test_lone_frames_score_as_they_do_in_their_video():
    frames = [scene(3 * index)[..., 1].copy() for index in range(7)]
    whole, spot = Vmaf(), SpotVmaf()
    for frame in frames:
        whole.push(frame, blurred(frame))
    for index in (2, 5):
        spot.push(*frames[index - 1 : index + 2], blurred(frames[index]))
    scores = whole.finish()
    assert spot.finish() == [scores[2], scores[5]]


@pytest.mark.parametrize(("name", "published"), [("ex_p0", 0.722), ("ex_p1", 0.138)])
def test_lpips_matches_the_published_examples(name, published):
    scores = compare(shared("lpips/ex_ref.png"), shared(f"lpips/{name}.png"), ["lpips"]).scores
    assert scores["lpips"] == pytest.approx(published, abs=0.001)


def test_lpips_grows_with_the_damage():
    same, soft, softer = lpips(scene(0), scene(0), blurred(scene(0)), blurred(blurred(blurred(scene(0)))))
    assert same == 0
    assert 0.01 < soft < softer < 1


def test_lpips_matches_the_authors_package():
    try:
        theirs = PackageLpips("alex")
    except UprezError as error:
        pytest.skip(str(error))
    assert lpips(scene(0), blurred(scene(0))) == pytest.approx(theirs(scene(0), blurred(scene(0))), abs=1e-4)


def test_wrong_lpips_weights_are_refused_and_never_run(tmp_path, monkeypatch):
    (tmp_path / "weights").write_bytes(pickle.dumps(tmp_path))
    monkeypatch.setenv("UPREZ_LPIPS_WEIGHTS", str(tmp_path / "weights"))
    with pytest.raises(InputError, match="names pathlib"):
        load_stages()


def test_sampling_is_reported_and_identical_files_give_valid_json(pair):
    result = uprez_json("compare", pair[0], pair[0], "--every", 4)
    assert result["sampled_every"] == {"lpips": 4, "vmaf": 4, "vmaf_neg": 4}
    assert (result["psnr"], result["lpips"], result["frames"]) == (100, 0, 8)


def test_videos_of_other_lengths_are_refused(pair, clip):
    assert_refused(uprez("compare", pair[0], clip), "differ in length")
