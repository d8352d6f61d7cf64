import threading
from dataclasses import replace

import numpy as np
import pytest

from footage import write_clip
from uprez import Treatment, read_log
from uprez.lab.rebuild import Rebuilder
from uprez_content.networks.catalog import load_model
from uprez_content.upscale.inference import Inference
from uprez_player.decode.batch_info import Scales
from uprez_player.decode.queue import Enhanced
from uprez_player.decode.thread import DecodeThread
from uprez_player.log import segment_cache
from uprez_player.log.records import Header
from uprez_player.playback.log_collector import LogCollector
from uprez_player.receive.local import LocalVideo
from uprez_player.source import timeline_for


@pytest.fixture
def batches(tmp_path):
    video = LocalVideo(write_clip(tmp_path / "v.mp4", 6, (64, 36)))
    decoder = DecodeThread(video.start(), timeline_for(video), 2, True, lambda size: Scales(4), print)
    decoder.run()
    return decoder.batches.held()


def log_of(batches, path):
    collector = LogCollector(path, 0.0)
    collector.begin(Header("v.mp4", False, {}, [], 0.25, file=True))
    for batch in batches:
        collector.begin_batch(batch, 0.0)
        for _ in batch.decoded.frames:
            collector.frame(dropped=False, bypassed=False)
    collector.finish(0, 0.0, None)
    return read_log(path)


def test_models_of_one_name_from_a_title_and_its_replacement_are_each_rebuilt_as_shown(batches, tmp_path):
    small = load_model("small")
    bias = max(name for name in small.arrays if name.startswith("bias"))
    for batch, shift in zip(batches, (3, 9, 3), strict=True):
        model = replace(small, name="title:small", arrays=small.arrays | {bias: small.arrays[bias] + shift})
        pictures = [Inference(model).upscale(frame) for frame in batch.decoded.frames]
        batch.enhanced = Enhanced(pictures, Treatment(model.name), model, "http://127.0.0.1:9/gone.uprez", 0.01)
    log = log_of(batches, tmp_path / "log")
    rebuilder, [segment] = Rebuilder(log), log.segments
    rebuilt = [pictures[0].y for _, pictures in rebuilder.shown(segment, rebuilder.decode(segment))]
    assert len(log.models) == 2
    assert np.array_equal(rebuilt, [picture.y for batch in batches for picture in batch.enhanced.pictures])


def test_playback_does_no_cache_work_itself(batches, tmp_path, monkeypatch):
    threads = set()
    for name in ("keep", "prune"):
        monkeypatch.setattr(segment_cache, name, lambda *arguments: threads.add(threading.current_thread()))
    assert len(log_of(batches, tmp_path / "log").segments[0].sha256) == 64
    assert len(threads - {threading.current_thread()}) == len(threads) == 1


def test_log_that_cannot_be_written_is_an_error(batches, tmp_path):
    (tmp_path / "log").symlink_to("/dev/full")
    with pytest.raises(OSError, match="No space"):
        log_of(batches, tmp_path / "log")
