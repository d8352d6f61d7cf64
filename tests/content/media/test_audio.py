"""Downmixes, channels with no labels, and stereo that cancels."""

import av
import numpy as np
import pytest

from footage import run_ffmpeg
from origin import watch
from uprez import PackageSettings, package
from uprez_content.media.audio.samples import SAMPLE_RATE, Resampler

TONE = np.sin(np.arange(SAMPLE_RATE) * 2 * np.pi * 500 / SAMPLE_RATE).astype(np.float32)


def downmix(layout, gains):
    frame = av.AudioFrame.from_ndarray((TONE[:, None] * np.float32(gains)).reshape(1, -1), "flt", layout)
    frame.sample_rate = SAMPLE_RATE
    return Resampler().convert(frame) / 32767


@pytest.mark.parametrize(
    ("layout", "gains", "wanted"),
    [
        ("5.1(side)", [0, 0, 0.5, 0, 0, 0], [0.354, 0.354]),
        ("5.1", [0.2, 0, 0, 0.9, 0, 0.4], [0.2, 0.283]),
        ("7.1", [0, 0, 0.5, 0, 0, 0, 0, 0], [0.354, 0.354]),
        ("4 channels", [0.3, 0.1, 0, 0], [0.3, 0.1]),
        ("UNSD+UNSD+UNSD+UNSD", [0.3, 0.1, 0, 0], [0.3, 0.1]),
        ("10 channels", [0.3, 0.1, *[0] * 8], [0.3, 0.1]),
        ("mono", [0.5], [0.354, 0.354]),
    ],
)
def test_downmix_has_the_gains_of_bs_775(layout, gains, wanted):
    assert np.abs(downmix(layout, gains)).max(0) == pytest.approx(wanted, abs=0.005)


def test_loud_downmix_is_limited_and_not_clipped():
    mixed = downmix("5.1", [1] * 6)[4800:, 0]
    assert 0.9 < np.abs(mixed).max() < 1
    assert np.corrcoef(mixed, TONE[4800 : 4800 + len(mixed)])[0, 1] > 0.9999


def test_stereo_that_cancels_is_heard_at_the_lowest_rate_and_a_loss_of_loudness_is_named(
    tmp_path, ffmpeg, caplog, monkeypatch
):
    sound = "aevalsrc=0.3*sin(3000*t)|-0.3*sin(3000*t):d=2"
    run_ffmpeg(f"-f lavfi -i testsrc2=s=64x36:d=2 -f lavfi -i {sound} -c:a flac {{}}", tmp_path / "v.mkv")
    settings = PackageSettings([36], codec="av1", hints=False, force=True)
    assert watch(str(package(tmp_path / "v.mkv", tmp_path, "t", settings))).audio[24_000:72_000].std() > 5000
    assert "LUFS" not in caplog.text
    monkeypatch.setattr("uprez_content.media.audio.mixing.Polarity.mended", lambda self, samples: samples // 4)
    package(tmp_path / "v.mkv", tmp_path, "t", settings)
    assert "LUFS" in caplog.text
