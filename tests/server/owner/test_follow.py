import contextlib
import io
import json
import shutil
from concurrent.futures import ThreadPoolExecutor
from itertools import islice, pairwise

import av
import m3u8
import numpy as np
import pytest

from footage import assert_refused, run_ffmpeg, uprez, write_clip
from owned import PASSWORD, Link, ask, owned_server
from shows import run_show, until
from uprez import FollowSettings, Library, UprezError, push
from uprez_content.live import writer
from uprez_content.live.folder import show_folder
from uprez_server.owner.contents import content_of, files_in
from uprez_server.owner.follow import airing
from uprez_server.owner.follow.choosing import Backlog, Playhead, coming_pieces, jump_for
from uprez_server.owner.follow.local_show import LocalShow
from uprez_server.owner.follow.pieces import HEAD, VIDEO, Piece, Show
from uprez_server.owner.follow.playout import Playout
from uprez_server.owner.follow.spool import Spool

pytestmark = pytest.mark.waiting

FPS, SECONDS = 10, 24
AT_CUT = set(range(97, 104))
"""H.264 codes these frames out of turn."""
SHOW = {"ladder": [48, 72], "record": True, "latency": "normal"}


@pytest.fixture(scope="module")
def source(tmp_path_factory):
    folder = tmp_path_factory.mktemp("source")
    clip = write_clip(folder / "clip.mp4", FPS * SECONDS, (128, 72), FPS, audio_s=SECONDS)
    run_ffmpeg("-i {} -c copy {}", clip, folder / "clip.mkv")
    return (folder / "clip.mkv").read_bytes()


@pytest.fixture(scope="module", params=["h264", "av1"])
def local(source, tmp_path_factory, request):
    """Its parts were made a second apart, from the time 1000."""
    folder = run_show(tmp_path_factory.mktemp("local"), source, is_killed=True, codec=request.param, **SHOW)
    (local := LocalShow(folder)).look()
    local.parts[:] = [part._replace(made_s=1000 + part.start / FPS) for part in local.parts]
    return local


def files(library):
    return {name: content_of(path) for name, path in files_in(library.folder("show")).items()}


class Far:
    """A server's end, on a clock that the test moves."""

    def __init__(self, local, folder, playout, spool):
        self.local, self.folder, self.playout, self.spool = local, folder, playout, spool
        self.now_s = 1000

    def receive(self, seconds, rungs=(0, 1), kinds=(HEAD, VIDEO)):
        for piece in (Piece(rung, FPS * at, kind) for at in seconds for rung in rungs for kind in kinds):
            for name, data in (self.local.init(piece), (piece.name, self.local.data(piece))):
                self.spool.put(name, 0, len(data), data, self.now_s)

    def listed_s_at(self, now_s):
        for time_s in np.arange(self.now_s, now_s + 0.1, 0.25):
            self.now_s = time_s
            while self.playout.advance(self.now_s, 0):
                pass
        return self.playout.position / FPS

    def segments(self, rung="72p"):
        return m3u8.load(str(self.folder / rung / "index.m3u8")).segments

    def decoded(self, **track):
        for segment in self.segments():
            data = b"".join((self.folder / "72p" / uri).read_bytes() for uri in (segment.init_section.uri, segment.uri))
            with av.open(io.BytesIO(data)) as container:
                yield from container.decode(**track)

    def has_steady_audio(self, seconds):
        times_s = [frame.time for frame in self.decoded(audio=0)]
        return times_s[-1] > seconds - 0.1 and all(0 < after - before < 0.13 for before, after in pairwise(times_s))


@pytest.fixture
def far(local, tmp_path):
    (spool := Spool(tmp_path, "0" * 16, local.show.id)).note(skipped=0)
    with show_folder(tmp_path, "show", "", (), True, True) as folder:
        publisher = folder.publisher(local.show.header.source, local.show.listing)
        with contextlib.closing(Playout(local.show, spool, publisher, FollowSettings(5))) as playout:
            yield Far(local, folder.path, playout, spool)


def test_short_outage_hides_behind_the_delay_and_a_long_one_resumes_at_the_shows_pace(far):
    far.receive(range(4))
    assert [far.listed_s_at(now_s) for now_s in (1004.5, 1005, 1008)] == [0, 1, 4]
    assert far.playout.status(far.now_s, heard_s=1003).state == "up"
    far.receive(range(4, 8))
    assert [far.listed_s_at(now_s) for now_s in (1009, 1073)] == [5, 8]
    assert far.playout.status(far.now_s, heard_s=1008).state == "lost"
    far.receive(range(8, 20))
    assert [far.listed_s_at(now_s) for now_s in (1073, 1076)] == [9, 12]
    assert (status := far.playout.status(far.now_s, far.now_s)).state == "resumed" and status.seconds == 60
    assert far.playout.status(1100, 1100).state == "up"
    assert len(list(far.decoded(video=0))) == 12 * FPS and far.has_steady_audio(12)


def test_only_what_has_come_is_listed_and_audio_goes_on_under_a_still_picture(far):
    far.receive(range(4))
    far.receive(range(4, 10), rungs=[0])
    far.receive(range(10, 16), rungs=[0], kinds=[HEAD])
    far.receive(range(16, 20))
    assert far.listed_s_at(1020) == 16 and far.playout.status(1020, 1020).state == "sound"
    assert far.listed_s_at(1024) == 20
    listed = [(segment.duration, segment.uri.startswith("../48p/")) for segment in far.segments()]
    assert listed == [(4, False), (4, True), (2, True), (2, True), (4, True), (4, False)]
    pictures = {round(frame.time * FPS) - 2: frame.to_ndarray().astype(int) for frame in far.decoded(video=0)}
    assert set(pictures) - AT_CUT == {*range(100), *range(100, 160, FPS), *range(160, 200)} - AT_CUT
    assert np.abs(pictures[150] - pictures[96]).mean() < np.abs(pictures[150] - pictures[60]).mean()
    assert far.has_steady_audio(20)


def test_skip_goes_to_a_keyframe_near_the_present_and_leaves_no_hole(far, local):
    far.receive(range(2))
    far.listed_s_at(1010)
    jumps = [
        jump_for(local, local.show, 2 * FPS, FollowSettings(5, after), now_s)
        for after, now_s in (("skip", 1015), ("resume", 1022), ("skip", 1022))
    ]
    assert jumps == [None, None, 16 * FPS]
    far.listed_s_at(1022)
    far.playout.jump(16 * FPS, far.now_s)
    far.receive(range(16, 20))
    assert far.listed_s_at(1024) == 20
    assert (status := far.playout.status(1024, 1024)).state == "skipped" and status.seconds == 14
    assert [segment.discontinuity for segment in far.segments()] == [False, True]
    ticks = [round(frame.time * FPS) - 2 for frame in far.decoded(video=0)]
    assert len(ticks) == 6 * FPS and ticks[2 * FPS :] == list(range(2 * FPS, 6 * FPS))
    assert far.has_steady_audio(6)


def test_audio_goes_first_then_the_lowest_rung_then_what_the_link_affords_then_what_was_missed(local):
    def order(head, link_bps):
        return list(dict.fromkeys(coming_pieces(local, local.show, head, link_bps)))

    thin, wide = order(Playhead(0), 1000), order(Playhead(0), 10**7)
    assert list(islice(thin, 8)) == [*(Piece(0, FPS * at, HEAD) for at in range(7)), Piece(0, 0, VIDEO)]
    assert {piece.rung for piece in thin} == {0}
    assert wide == thin + [piece for piece in wide if piece.rung == 1] != thin
    assert min(piece.start for piece in order(Playhead(FPS), 10**7) if piece.kind == VIDEO) == 4 * FPS
    assert Piece(1, FPS, VIDEO) in order(Playhead(FPS, [0, 1]), 1000)
    backlog, sent = Backlog(local, local.show), [Piece(0, 0, HEAD)]
    while piece := backlog.next_piece(FPS, sent):
        sent.append(piece)
    assert sent[1:] == [Piece(0, 0, VIDEO), Piece(1, 0, HEAD), Piece(1, 0, VIDEO)]


def test_server_refuses_names_that_leave_the_show(far, local):
    for name in ("../x", "0-0.html", "show.json"):
        with pytest.raises(UprezError):
            far.spool.put(name, 0, 1, b"x", 0)
    fields = json.loads(json.dumps(local.show.to_fields()))
    assert Show.from_fields(fields) == local.show
    for change in ({"rungs": [["..", 64, 48, "avc1", 1]]}, {"rungs": [["a", 10**5, 10**5, "avc1", 1]]}, {"id": "../"}):
        with pytest.raises(UprezError):
            Show.from_fields(fields | change)


def test_show_is_followed_through_an_outage_and_restarts_and_its_recording_is_whole(
    source, there, tmp_path, impatient, monkeypatch
):
    def listed_s():
        playlist = there.folder("show") / "48p/index.m3u8"
        return sum(each.duration for each in m3u8.load(str(playlist)).segments) if playlist.is_file() else 0

    def state():
        return json.loads((there.folder("show") / "uprez-show.json").read_text())["state"]

    monkeypatch.setattr(writer, "LAST_PARTS_S", 0)
    monkeypatch.setattr(airing, "LAST_VIEWERS_S", -6)
    here, options = Library(tmp_path / "here"), SHOW | {"private": True}
    run_show(here.root, source, is_killed=True, **options)
    with ThreadPoolExecutor(1) as pool, contextlib.ExitStack() as stack:
        server = stack.enter_context(owned_server(there.root))
        link = stack.enter_context(Link(server))
        pushing = pool.submit(push, here.root, link.url, PASSWORD, follow=FollowSettings(0))
        until(lambda: pushing.done() or (there.find("show") and state() == "stopped"))
        assert there.find("show").private and ask(server, "/show/master.m3u8", headers={}).status == 404
        link.is_down = True
        run_show(here.root, source, is_killed=True, **options)
        server.close()
        link.server, link.is_down = stack.enter_context(owned_server(there.root)), False
        until(lambda: pushing.done() or listed_s() >= 16)
        run_show(here.root, source, **options)
        pushed = pushing.result(120)
    ours, theirs = files(here), files(there)
    assert theirs == ours and there.find("show").private and not there.find("show").show
    assert pushed.outages and pushed.sent_bytes < 1.1 * sum(size_bytes for size_bytes, _ in ours.values())
    assert not list(there.root.glob(".private/.owner/pushes/*"))
    assert {path.name for path in there.folder("show").rglob("*.m4s")} == {
        name.partition("/")[2] for name in ours if name.endswith("m4s")
    }


def test_push_after_the_end_finishes_what_a_killed_follower_began(source, there, owned, tmp_path):
    def kill_when_all_is_listed(stage, done, total):
        if "stopped" in stage and (title := there.find("show")) and title.show.state == "stopped":
            raise KeyboardInterrupt

    here = Library(tmp_path / "here")
    run_show(here.root, source, is_killed=True, **SHOW)
    with pytest.raises(KeyboardInterrupt):
        push(here.root, owned.url, PASSWORD, ["show"], kill_when_all_is_listed, follow=FollowSettings(0))
    had_bytes = sum(path.stat().st_size for path in there.root.rglob("*.video"))
    run_show(here.root, source, **SHOW)
    pushed = push(here.root, owned.url, PASSWORD, ["show"], follow=FollowSettings(0))
    assert files(there) == files(here)
    assert pushed.sent_bytes < sum(size_bytes for size_bytes, _ in files(here).values()) - had_bytes / 2
    assert not list(there.folder("show").rglob("p*.m4s"))


def test_show_that_is_not_recorded_and_stray_options_are_refused(source, owned, tmp_path):
    run_show(tmp_path / "here", source, is_killed=True)
    with pytest.raises(UprezError, match="--record"):
        push(tmp_path / "here", owned.url, PASSWORD, follow=FollowSettings())
    shutil.rmtree(tmp_path / "here")
    assert_refused(uprez("push", tmp_path, "--to", owned.url, "--delay", 5), "go with --follow")


def test_next_show_leaves_the_recording_alone_that_was_renamed_on_the_server(there, owned, tmp_path):
    def pushed_show(frames):
        run_ffmpeg("-y -i {} -c copy {}", write_clip(tmp_path / "v.mp4", frames, (128, 72)), tmp_path / "v.mkv")
        run_show(tmp_path / "here", (tmp_path / "v.mkv").read_bytes(), record=True, force=True)
        return pushed()

    def pushed():
        push(tmp_path / "here", owned.url, PASSWORD)
        return {title.name: title.manifest.frames for title in there.titles()}

    assert pushed_show(12) == {"show": 12}
    there.rename("show", "Week 1")
    assert pushed() == {"Week 1": 12}
    assert pushed_show(24) == {"Week 1": 12, "show": 24}


def test_push_of_a_show_that_was_cut_off_says_how_to_end_it(source, owned, tmp_path):
    run_show(tmp_path / "here", source, is_killed=True, record=True)
    assert "`uprez live` again" in push(tmp_path / "here", owned.url, PASSWORD).left_out["show"]
