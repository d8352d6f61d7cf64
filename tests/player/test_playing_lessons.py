"""Titles with long frames, long segments and separate audio, from the link to the log."""

import asyncio
import io
import threading
from dataclasses import replace
from fractions import Fraction
from itertools import accumulate, chain

import av
import numpy as np
import pytest
from aiohttp import web
from hypothesis import given
from hypothesis import strategies as st

from footage import scene
from long_frames import write_long_frames
from origin import Proxy, opened, spoil, watch
from uprez import Server, Settings
from uprez.lab.title import Title
from uprez_content.encode.fragmenter import split_fragments
from uprez_content.media.audio.samples import SAMPLE_RATE
from uprez_content.title.hints import RungHints, hints_to_bytes
from uprez_content.title.manifest import Attachment, Manifest
from uprez_content.title.rung import rung_frames, rung_ticks
from uprez_player.decode.batch_info import Scales
from uprez_player.decode.thread import DecodeThread
from uprez_player.receive.abr.controller import AbrController
from uprez_player.receive.buffer import AudioSegment, Received, SegmentBuffer
from uprez_player.receive.fragments import FragmentIndex
from uprez_player.receive.hls.playlist import Resource, Rung, Segment
from uprez_player.receive.sidecars import ModelSink, Sidecars
from uprez_player.source import timeline_for

FPS = 25
SEGMENTS = [[50, *[1] * 30, 2, 3, 300, *[1] * 12, 3], [1] * 20, [40, *[2] * 20, 45]]
STARTS = list(accumulate(chain(*SEGMENTS), initial=0))
SIZES = [(64, 36), (128, 72)]


@pytest.fixture(scope="module", params=["av1", "h264"])
def lesson(request, made_once):
    return made_once(
        f"lessons/{request.param}", lambda path: write_long_frames(path, SEGMENTS, request.param, SIZES, most_bytes=300)
    )


def ticks_of(times_s):
    return [round(time_s * FPS) for time_s in times_s]


def first_segment(lesson, rung="72p"):
    return next((lesson / rung).glob("init*")).read_bytes(), min((lesson / rung).glob("*.m4s")).read_bytes()


def assert_is_rung(lumas, folder, first=0):
    assert np.array_equal(lumas, [frame.y for frame in rung_frames(folder)][first : first + len(lumas)])


def quietest(audio):
    return np.abs(audio[: len(audio) // 240 * 240].reshape(-1, 240)).max(1).min()


def in_pieces(between):
    """Sends a fragment at a time, and awaits `between(number)` after each."""

    async def fault(request, true):
        response = web.StreamResponse(headers=true.headers)
        response.content_length = len(true.body)
        await response.prepare(request)
        for number, fragment in enumerate(split_fragments(true.body)):
            await response.write(fragment)
            await between(number)
        return response

    return fault


def is_video(request):
    return "p/0" in request.path


@given(st.data())
def test_index_finds_the_frames_of_whole_fragments_wherever_the_body_is_cut(lesson, data):
    init, body = first_segment(lesson)
    index, cuts = FragmentIndex(init), sorted(data.draw(st.lists(st.integers(0, len(body)), min_size=1, max_size=4)))
    for cut in cuts:
        index.extend(body[:cut])
    whole = b"".join(split_fragments(body[: cuts[-1]]))
    with av.open(io.BytesIO(init + whole)) as container:
        count = sum(packet.size > 0 for packet in container.demux())
    assert (index.size_bytes, ticks_of(index.frame_ends_s)) == (len(whole), STARTS[1 : count + 1])


@given(st.data())
def test_index_survives_any_damage(lesson, data):
    init, body = first_segment(lesson)
    spoilt = bytearray(init + body[:1500])
    for at, value in data.draw(st.lists(st.tuples(st.integers(0, len(init) + 150), st.sampled_from([0, 1, 255])))):
        spoilt[at] = value
    index = FragmentIndex(bytes(spoilt[: len(init)]))
    index.extend(spoilt[len(init) :])
    assert index.size_bytes <= 1500


@pytest.mark.parametrize("gap_s", [0, 0.02])
def test_every_frame_comes_once_at_its_time_over_unbroken_audio(lesson, gap_s):
    fault = in_pieces(lambda number: asyncio.sleep(gap_s))
    with Proxy(lesson.parent, lambda request, nth: fault if is_video(request) else None) as site:
        watched = watch(f"{site.url}/{lesson.name}/", 72)
    assert (ticks_of(watched.times_s), watched.events) == (STARTS[:-1], [])
    assert_is_rung(watched.lumas, lesson / "72p")
    assert quietest(watched.audio[2400 : (STARTS[-1] - 2) * SAMPLE_RATE // FPS]) > 5000


@pytest.mark.parametrize("from_s", [0, 2.4])
def test_segment_plays_before_its_end_has_come(lesson, from_s):
    played = threading.Event()

    async def hold_the_last(number):
        if number == len(list(split_fragments(first_segment(lesson)[1]))) - 2:
            await asyncio.to_thread(played.wait, 20)

    rule = lambda request, nth: in_pieces(hold_the_last) if "p/00000" in request.path else None  # noqa: E731
    with Proxy(lesson.parent, rule) as site, opened(f"{site.url}/{lesson.name}/", rung=72) as source:
        decoder = DecodeThread(source.start(from_s), timeline_for(source), 10, True, lambda size: Scales(1), print)
        decoder.start()
        batch = decoder.batches.peek(10)
        played.set()
        decoder.close()
    assert (batch.source.until_s is not None, ticks_of(batch.decoded.times_s)[0]) == (True, from_s * FPS)


def test_seek_into_a_long_frame_shows_it_and_fetches_no_earlier_audio(lesson):
    with Proxy(lesson.parent) as site:
        watched = watch(f"{site.url}/{lesson.name}/", 72, from_s=12.5)
    assert ticks_of(watched.times_s) == STARTS[33:-1]
    numbers = [int(path.split("/")[-1][:5]) for path, _ in site.requests if "/audio/0" in path]
    count = len(list((lesson / "audio").glob("*.m4s")))
    assert numbers == list(range(numbers[0], count)) and numbers[0] / count == pytest.approx(12.4 / 21.8, abs=0.15)


def test_short_seek_downloads_neither_video_nor_audio_again(lesson):
    with Proxy(lesson.parent) as site, opened(f"{site.url}/{lesson.name}/", rung=72) as source:
        list(iter(source.start().get, None))
        site.requests.clear()
        assert [each for each in iter(source.start(3).get, None) if each.audio]
    assert site.requests == []


def test_rung_that_fails_halfway_is_followed_by_another_from_the_same_time(lesson):
    async def break_off(request, true):
        async def between(number):
            if number == 3:
                await asyncio.sleep(0.5)
                request.transport.abort()

        return await in_pieces(between)(request, true)

    async def refuse(request, true):
        return web.Response(status=404)

    rule = lambda request, nth: (refuse if nth else break_off) if "36p/00000" in request.path else None  # noqa: E731
    with Proxy(lesson.parent, rule) as site:
        watched = watch(f"{site.url}/{lesson.name}/", abr="throughput")  # `page` would leave the rung before it fails
    assert (ticks_of(watched.times_s), watched.sides[0], watched.sides[45]) == (STARTS[:-1], 36, 72)


def test_segment_that_came_damaged_is_fetched_again_and_goes_on_clean(lesson):
    fault = spoil(lambda body: body[:-3] + b"xyz")
    with Proxy(lesson.parent, lambda request, nth: fault if is_video(request) and not nth else None) as site:
        watched = watch(f"{site.url}/{lesson.name}/", 72)
    assert (ticks_of(watched.times_s), watched.kinds) == (STARTS[:-1], {"retry"})
    assert_is_rung([watched.lumas[47]], lesson / "72p", 47)


def test_dry_buffer_gives_out_nothing_until_it_has_its_reserve_and_then_all_in_one():
    buffer, segment = SegmentBuffer(0), Segment(0, Resource("u"), None, 0, 60)
    levels_s = []
    for until_s in (4, 9, 12, 13):
        audio = (AudioSegment(segment, b"a", 1),)
        buffer.put(Received(segment, Rung("u", 1), b"v", 1, audio=audio, until_s=until_s), reserve_s=10)
        levels_s.append(buffer.level_s)
        buffer.playhead_s = max(0, until_s - 4) if buffer.level_s else 0
    assert levels_s == [0, 0, 12, 5]
    assert ((received := buffer.get()).until_s, len(received.audio)) == (13, 4)


def test_policy_sees_sizes_with_their_audio_and_a_buffer_for_the_longest_segment(lesson):
    title, manifest = Title(lesson), Manifest.from_bytes((lesson / "title.json").read_bytes())
    hints = hints_to_bytes([RungHints([1000] * 3, [900] * 3, [900] * 3, [])] * 2)
    abr = AbrController(title.master.rungs, Settings(), lambda rung: 0.0)
    abr.longest_s = title.longest_s
    sidecars = Sidecars(title.master.manifest_url, 3, abr, ModelSink(bool, print), pytest.fail)
    sidecars.deliver(replace(manifest, hints=Attachment.of("hints", ".json", hints)).to_bytes())
    sidecars.deliver(hints)
    state = abr.state(title.playlist(abr.rungs[0]), 1, 0)
    assert state.sizes_bytes[0] == pytest.approx([1000 + manifest.audio[0].average_bps * 0.8 / 8] * 2)
    assert state.capacity_s == 2.5 * 16


def test_audio_alone_is_heard_whole(tmp_path):
    write_long_frames(tmp_path / "talk", [[100]], sizes=())
    with Server(tmp_path) as server:
        watched = watch(server.title_url("talk"))
    assert quietest(watched.audio[2400 : round(3.9 * SAMPLE_RATE)]) > 5000


def test_rung_is_read_back_on_its_ticks(lesson):
    frames = {tick: frame for tick, frame in enumerate(rung_ticks(lesson / "72p", Fraction(FPS))) if frame}
    assert list(frames) == STARTS[:-1]
    assert np.abs(frames[385].to_rgb().astype(int) - scene(385, SIZES[1])).mean() < 8
