import io

import cv2
import pytest
import ssimulacra2

from footage import scene, uprez_json, write_clip
from uprez import compare
from uprez_content.media.frame import Frame
from uprez_content.media.scale import resize, shrink
from uprez_content.quality.ssimulacra2 import Ssimulacra2
from uprez_content.quality.xpsnr import Xpsnr


@pytest.mark.parametrize("size", [(256, 144), (130, 70)])
def test_ssimulacra2_is_the_packages(size):
    reference = scene(0, size)
    picture = cv2.imdecode(cv2.imencode(".jpg", reference, [cv2.IMWRITE_JPEG_QUALITY, 30])[1], cv2.IMREAD_COLOR)
    files = (io.BytesIO(cv2.imencode(".bmp", each[..., ::-1])[1]) for each in (reference, picture))
    assert Ssimulacra2(reference).score(picture) == pytest.approx(ssimulacra2.compute_ssimulacra2(*files), abs=0.05)


def test_xpsnr_counts_chroma_forgives_errors_in_motion_and_scores_a_lone_frame_as_in_its_video():
    frames = [Frame.from_rgb(scene(3 * index, (256, 144))) for index in range(4)]
    blurred = [resize(shrink(frame, (128, 72)), frame.size) for frame in frames]
    running = Xpsnr()
    scores = [running.score(frames[max(0, at - 1)], frames[at], blurred[at]) for at in range(4)]
    assert (
        Xpsnr().score(frames[2], frames[3], blurred[3]) == scores[3] > Xpsnr().score(frames[3], frames[3], blurred[3])
    )
    tinted = Frame(blurred[3].y, blurred[3].u // 2, blurred[3].v)
    assert Xpsnr().score(frames[2], frames[3], tinted) < scores[3] - 1
    assert Xpsnr().score(frames[0], frames[0], frames[0]) == pytest.approx(100)


def test_compare_gives_both(tmp_path):
    reference, small = write_clip(tmp_path / "a.mp4", 4, (128, 72)), write_clip(tmp_path / "b.mp4", 4, (64, 36))
    assert 0 < uprez_json("compare", reference, small, "--metrics", "xpsnr")["xpsnr"] < 50
    assert compare(reference, reference, ["ssimulacra2"]).scores == {"ssimulacra2": pytest.approx(100)}
