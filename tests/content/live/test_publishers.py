"""Publishers whose tracks begin late, who go silent, and who come back."""

import contextlib
import io
import socket
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from PIL import Image

from numbered import beeps_s, number_of, numbered
from origin import watch
from shows import run_show, until
from uprez import LiveSettings
from uprez_content.library.titles import read_manifest
from uprez_content.media.inputs.flv import AUDIO, DATA, FILE_HEADER, VIDEO, read_tags
from uprez_content.media.inputs.rtmp import amf, chunks, listener
from uprez_content.media.inputs.rtmp.chunks import Message, chunked
from uprez_content.media.inputs.rtmp.listener import Listener
from uprez_content.title.show_status import stored_status


def flv_tags(numbers, late=None, from_ms=0, **how):
    """Of the `late` kind nothing comes before `from_ms`, not even its configuration."""
    tags = [tag for tag in read_tags(io.BytesIO(numbered(numbers, "flv", **how)[13:]).read) if tag.kind != DATA]
    held = [tag._replace(time_ms=from_ms) for tag in tags if tag.kind == late and tag.is_configuration]
    early = [tag for tag in tags if tag.time_ms < from_ms and tag.kind != late]
    return early + held + [tag for tag in tags if tag.time_ms >= from_ms]


def as_file(tags):
    return FILE_HEADER + b"".join(tag.to_bytes() for tag in tags)


@pytest.mark.parametrize("audio_codec", ["aac", "libmp3lame"])
def test_audio_that_begins_late_is_heard_in_step_and_costs_no_frame(tmp_path, audio_codec):
    run_show(tmp_path, as_file(flv_tags(range(110), AUDIO, 4650, audio_codec=audio_codec)), record=True)
    watched = watch(str(tmp_path / "show"))
    assert [number_of(luma) for luma in watched.lumas] == pytest.approx(range(110), abs=1)
    assert beeps_s(watched.audio) == pytest.approx(watched.times_s[75::10], abs=0.045)


@pytest.mark.parametrize("form", ["flv", "mpegts"])
def test_video_that_begins_late_is_waited_for(tmp_path, caplog, form):
    numbers = range(70, 110)
    late = numbered(numbers, times_s=np.array(numbers) / 25)
    run_show(tmp_path, as_file(flv_tags(range(110), VIDEO, 4700)) if form == "flv" else late, record=True)
    watched = watch(str(tmp_path / "show"))
    assert [number_of(luma) for luma in watched.lumas] == pytest.approx(numbers, abs=1)
    assert beeps_s(watched.audio) == pytest.approx(watched.times_s[5::10], abs=0.045)
    assert "no video yet, so its audio is left out" in caplog.text


def test_no_track_is_kept_for_audio_if_none_is_wanted_or_fits(tmp_path):
    for settings in ({"audio": "none"}, {"ladder": LiveSettings.ladder, "rates": [20_000]}):
        run_show(tmp_path, numbered(range(20), "flv", audio=None), **settings)
        assert not read_manifest(tmp_path / "show").has_audio


@contextlib.contextmanager
def publisher(port, tags):
    with socket.create_connection(("127.0.0.1", port), 30) as client:
        words = ("connect", 1, {"app": "live"}), ("publish", 2, None, "k")
        client.sendall(b"\3" + bytes(3072) + b"".join(chunked(Message(chunks.COMMAND, amf.encode(*w))) for w in words))
        said = b""
        while b"Publish.Start" not in said:
            said += (piece := client.recv(4096))
            assert piece, said
        client.sendall(b"".join(chunked(Message(tag.kind, tag.body, tag.time_ms, 1)) for tag in tags))
        yield client


@contextlib.contextmanager
def listening(library):
    with contextlib.closing(Listener("127.0.0.1:0", "k")) as source, ThreadPoolExecutor(1) as pool:
        show = pool.submit(run_show, library, source, stop := threading.Event(), record=True)
        try:
            yield source.port
        finally:
            stop.set()
            show.result(60)


@pytest.mark.waiting
def test_silent_publisher_gives_way_to_the_next_whose_audio_is_heard_and_the_slate_is_no_poster(tmp_path, monkeypatch):
    monkeypatch.setattr(listener, "SILENT_S", 0.2)
    monkeypatch.setattr("uprez_content.live.timeline.MAX_LEAD_S", 0.5)
    show = tmp_path / "show"
    with listening(tmp_path) as port, publisher(port, flv_tags([100] * 95, audio=None)) as silent:
        until(lambda: list(show.glob("32p/p1.1-*")))
        assert stored_status(show).state == "away"
        assert np.asarray(Image.open(show / "poster.jpg")).min() > 200
        with publisher(port, flv_tags(range(50))):
            assert silent.recv(1) == b""
            until(lambda: stored_status(show).state == "on")
            until(lambda: stored_status(show).state == "away")
    assert len(beeps_s(watch(str(show)).audio)) == 5
