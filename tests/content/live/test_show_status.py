"""A show before it begins, after it ends and after it is killed, as the library, the server and the player see it."""

import contextlib
import json
import queue
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from urllib.error import HTTPError
from urllib.request import urlopen

import pytest

from numbered import number_of, numbered
from origin import watch
from shows import Fed, run_show, until
from uprez import Server, UprezError
from uprez.cli.live import source_of
from uprez_content.library.library import Library
from uprez_content.title.show_status import STATUS_NAME, ShowStatus, stored_status
from uprez_player.receive import show_wait


@contextlib.contextmanager
def waiting_show(library, **settings):
    """Yields a function that sends it video, and returns when the show has ended."""
    with ThreadPoolExecutor(1) as pool:
        source, stop = Fed(), threading.Event()
        show = pool.submit(run_show, library, source, stop, **settings)
        try:
            until(lambda: (title := Library(library).find("show")) and title.show and title.show.is_running)
            yield lambda data: (source.sent.put(data), show.result(60))
        finally:
            stop.set()
            show.result(60)


def refusal(url):
    with pytest.raises(HTTPError) as caught:
        urlopen(url)
    return caught.value.code, caught.value.read().decode()


def test_private_show_can_be_shared_before_it_begins_and_the_link_outlasts_a_cancelled_wait(tmp_path):
    with Server(tmp_path) as server:
        with waiting_show(tmp_path, private=True):
            link = server.url + Library(tmp_path).share("show")[1]
            assert urlopen(link).status == 200
            assert json.load(urlopen(link + STATUS_NAME))["state"] == "waiting"
            assert refusal(f"{server.url}/show/{STATUS_NAME}")[0] == 404
        assert refusal(link + "master.m3u8") == (
            404,
            "This show has not begun. Its page waits, and plays it when it does.",
        )
        with waiting_show(tmp_path) as send:
            send(numbered(range(20)))
        assert len(watch(link).lumas) == 20
        assert [title.private for title in Library(tmp_path).titles()] == [True]


def test_show_that_never_began_leaves_the_library_as_it_was(tmp_path):
    with waiting_show(tmp_path):
        assert not Library(tmp_path).find("show").is_damaged
    with pytest.raises(UprezError, match=r"missing\.mp4"):
        run_show(tmp_path, tmp_path / "missing.mp4")
    assert not list(tmp_path.iterdir())
    run_show(tmp_path, numbered(range(20)), record=True)
    before = {path: path.read_bytes() for path in tmp_path.rglob("*.*")}
    with waiting_show(tmp_path, force=True):
        pass
    assert {path: path.read_bytes() for path in tmp_path.rglob("*.*")} == before


@pytest.mark.parametrize("is_served", [True, False], ids=["served", "from the files"])
def test_player_waits_for_the_next_show_and_does_not_play_the_last(tmp_path, is_served, monkeypatch):
    polls, load = queue.Queue(), show_wait._load
    monkeypatch.setattr(show_wait, "_load", lambda *given: (polls.put(None), time.sleep(0.02), load(*given))[2])
    run_show(tmp_path, numbered(range(20)))
    last = stored_status(tmp_path / "show")
    assert last.state == "ended"
    with Server(tmp_path) as server, ThreadPoolExecutor(1) as pool, waiting_show(tmp_path) as send:
        assert b">Not started<" in urlopen(server.url).read()
        assert "has not begun" in refusal(f"{server.url}/show/master.m3u8")[1]
        viewer = pool.submit(watch, server.page_url("show") if is_served else str(tmp_path / "show"))
        polls.get(timeout=30), polls.get(timeout=30)
        send(numbered(range(50, 70)))
        assert number_of(viewer.result(60).lumas[-1]) == pytest.approx(69, abs=1)
    assert stored_status(tmp_path / "show").id not in ("", last.id)


def test_catalogue_stops_saying_live_when_the_status_runs_out(tmp_path):
    run_show(tmp_path, numbered(range(50)), is_killed=True)
    with Server(tmp_path) as server:
        assert b">Live<" not in urlopen(server.url).read()
        (tmp_path / "show" / STATUS_NAME).write_bytes(ShowStatus("on", "a", time.time() + 1.5).to_bytes())
        assert b">Live<" in urlopen(server.url).read()
        until(lambda: b">Live<" not in urlopen(server.url).read())
    assert Library(tmp_path).find("show").show == ShowStatus("stopped", "a")


def test_status_is_renewed_while_the_show_waits(tmp_path, monkeypatch):
    monkeypatch.setattr("uprez_content.live.heartbeat.RENEW_S", 0.05)
    with waiting_show(tmp_path):
        first_s = stored_status(tmp_path / "show").expires_s
        until(lambda: stored_status(tmp_path / "show").expires_s > first_s)


def test_player_gives_the_servers_reason_for_a_refusal(tmp_path):
    run_show(tmp_path, numbered(range(20)), private=True)
    link, path = Library(tmp_path).share("show")
    Library(tmp_path).revoke(link)
    with Server(tmp_path) as server:
        for ending in ("", "master.m3u8"):
            with pytest.raises(UprezError, match=r"404.*This link was revoked\. It no longer opens anything"):
                watch(server.url + path + ending)


def test_stream_key_stays_whether_the_show_is_private_or_not(tmp_path, capsys, monkeypatch):
    monkeypatch.setenv("UPREZ_CACHE", str(tmp_path / "cache"))

    def printed_key(name="show"):
        with contextlib.ExitStack() as stack:
            source_of(stack, None, "127.0.0.1:0", None, tmp_path / "library", name)
        return capsys.readouterr().out.split()[-1]

    first = printed_key()
    run_show(tmp_path / "library", numbered(range(20)), private=True)
    assert printed_key() == first != printed_key("other")
    Library(tmp_path / "library").set_private("show", False)
    assert printed_key() == first
