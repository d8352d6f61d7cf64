from dataclasses import replace

import cv2
import numpy as np
import pytest

from footage import scene, write_clip
from uprez_content.media.frame import Frame
from uprez_content.media.scale import bicubic_plane
from uprez_content.networks.catalog import load_model
from uprez_content.networks.train.compression import PLAIN_AV1, TITLE_AV1, X264
from uprez_content.networks.train.footage import make_pairs
from uprez_content.quality.pixel import psnr
from uprez_content.system.errors import InputError

torch = pytest.importorskip("torch")

from uprez_content.networks.train.conversion import to_network  # noqa: E402
from uprez_content.networks.train.detail_loss import lost_detail  # noqa: E402
from uprez_content.networks.train.warm_start import warm_started  # noqa: E402


def as_patch(luma):
    return torch.tensor(luma).float()[None, None]


@pytest.mark.parametrize("compression", [TITLE_AV1, PLAIN_AV1, X264], ids=["title", "av1", "h264"])
def test_compression_keeps_the_frames_in_order_and_loses_more_at_a_higher_crf(compression):
    frames = [Frame.from_rgb(scene(0, (96, 64), seed=seed)) for seed in range(3)]
    fine, coarse = (compression.apply(frames, crf) for crf in (compression.crfs[0], compression.crfs[2]))
    for source, better, worse in zip(frames, fine, coarse, strict=True):
        assert psnr(source.y, better.y) > max(28, psnr(source.y, worse.y))


@pytest.mark.parametrize("scale", [2, 4])
def test_pairs_of_videos_and_drawings_are_aligned(tmp_path, scale):
    pairs = make_pairs([write_clip(tmp_path / "clip.mp4", frames=4)], scale, drawings=1, as_titles=True)
    assert len(pairs) == 4
    for pair in pairs:
        high = pair.high[1]
        shown = bicubic_plane(pair.low[1], high.shape[::-1])
        assert high.shape == tuple(scale * side for side in pair.low.shape[1:])
        assert psnr(high, shown) > max(psnr(high, np.roll(shown, step, (0, 1))) for step in (-1, 1))


def test_cache_gives_the_same_pairs_and_notices_a_damaged_entry_or_a_changed_source(tmp_path):
    picture, cache = tmp_path / "still.png", tmp_path / "cache"
    cv2.imwrite(str(picture), scene(0, seed=1))
    [fresh], [written] = make_pairs([picture], 4), make_pairs([picture], 4, cache=cache)
    [entry] = cache.iterdir()
    written_ns = entry.stat().st_mtime_ns
    [read] = make_pairs([picture], 4, cache=cache)
    assert entry.stat().st_mtime_ns == written_ns
    entry.write_bytes(entry.read_bytes()[:999])
    [mended] = make_pairs([picture], 4, cache=cache)
    for pair in (written, read, mended):
        assert np.array_equal(pair.low, fresh.low)
        assert np.array_equal(pair.high, fresh.high)
    cv2.imwrite(str(picture), scene(0, seed=2))
    assert not np.array_equal(make_pairs([picture], 4, cache=cache)[0].high, fresh.high)


def test_detail_is_lost_by_blur_and_not_won_by_more_contrast():
    luma = scene(0, (64, 64))[..., 1].copy()
    source = as_patch(luma)
    slight, heavy = (lost_detail(as_patch(cv2.GaussianBlur(luma, (0, 0), sigma)), source) for sigma in (0.8, 2))
    assert lost_detail(source, source) == pytest.approx(0, abs=1e-4)
    assert 0 < slight < heavy
    assert lost_detail(1.3 * source, source) > 0


@pytest.mark.parametrize("change", [{"depth": 5}, {"channels": 48}, {"scale": 2}], ids=["deeper", "wider", "x2"])
def test_warm_start_begins_with_the_donors_picture(change):
    donor, luma = load_model("0.1/medium"), scene(0, (64, 48))[..., 1].copy()
    torch.manual_seed(0)
    with torch.no_grad():
        wanted, got = (
            network(as_patch(np.pad(luma, network.architecture.margin, "edge")))[0, 0].numpy()
            for network in (to_network(donor), warm_started(replace(donor.architecture, **change), donor))
        )
    wanted = cv2.resize(wanted, got.shape[::-1], interpolation=cv2.INTER_AREA)
    assert np.corrcoef(wanted.ravel(), got.ravel())[0, 1] > 0.9


@pytest.mark.parametrize(("change", "cause"), [({"channels": 16}, "fewer channels"), ({"fold": 2}, "same fold")])
def test_warm_start_from_a_donor_that_does_not_fit_is_refused(change, cause):
    donor = load_model("0.1/medium")
    with pytest.raises(InputError, match=cause):
        warm_started(replace(donor.architecture, **change), donor)
