"""`page`, in Python and in JavaScript. After a change to both, run this file as a script to renew the vectors."""

import json
import random
import shutil
import subprocess
from dataclasses import replace
from itertools import accumulate, product
from pathlib import Path

import pytest

from uprez import AbrState, Settings
from uprez_content.title.hints import RungHints
from uprez_player.receive.abr.abandon import fallback_rung
from uprez_player.receive.abr.base import Download
from uprez_player.receive.abr.controller import AbrController
from uprez_player.receive.abr.page import Page, wants_picture
from uprez_player.receive.hls.playlist import Resource, Rung, Segment

VECTORS = Path(__file__).with_name("policy_vectors.json")
SCRIPT = Path(__file__).parents[3] / "server/uprez_server/web/static/engine/policy.js"
PICTURE_KEYS = {"hasPicture": "has_picture", "linkBps": "link_bps", "lowestBps": "lowest_bps"}
PICTURE_KEYS |= {"audioBps": "audio_bps", "bufferS": "buffer_s", "sinceS": "since_s"}


def answer(titles, case):
    """The rung, the ceiling, and the fallback for a download, from the state that the player's controller makes."""
    title, shown = titles[case["title"]], case["shownSide"]
    rungs = [Rung("", each["bitrateBps"], (each["width"], each["height"])) for each in title["rungs"]]
    abr = AbrController(rungs, Settings(window=(4 * shown, shown) if shown else None), lambda _: case["isEnhanced"])
    abr.longest_s, abr.source_side = max(title["durationsS"]), title["sourceSide"]
    if case["hasHints"]:
        abr.hints = [RungHints(**each["hints"], gain=[]) for each in title["rungs"]]
        abr.audio_bps = [each["audio"]["bitrateBps"] for each in title["rungs"]]
    for download in case["downloads"]:
        abr.record(Download(*download), case["lastRung"])
    starts_s = list(accumulate(title["durationsS"], initial=0))
    segments = [
        Segment(index=at, resource=Resource(""), init=None, start_s=starts_s[at], duration_s=duration_s)
        for at, duration_s in enumerate(title["durationsS"])
    ]
    state = abr.state(segments, case["index"], case["bufferS"], starts_s[case["index"]] + case["passedS"])
    state, policy = replace(state, plays_early=case["playsEarly"]), Page(case["saveData"])
    rung, *so_far, buffer_s = case["download"]
    fallback = fallback_rung(state, rung, Download(*so_far), state.sizes_bytes[0][rung], buffer_s)
    return [policy.choose(state, 0), policy.ceiling(state), fallback]


def answers(vectors):
    pictures = ({PICTURE_KEYS[key]: each[key] for key in PICTURE_KEYS} for each in vectors["pictures"])
    return [answer(vectors["titles"], each) for each in vectors["choices"]] + [wants_picture(**p) for p in pictures]


def answers_of_script(path):
    words = ["node", VECTORS.with_suffix(".mjs"), SCRIPT, path]
    return json.loads(subprocess.run(words, capture_output=True, check=True).stdout)


def made_up_title(rng, kbps, sides, lengths_s, loss, audio_kbps):
    durations_s = [rng.choice(lengths_s) for _ in range(12)]
    efforts = [rng.uniform(0.6, 1.4) for _ in durations_s]
    rungs = []
    for rate, side in zip(kbps, sides, strict=True):
        vmaf = [round(980 - 10 * loss * effort * (kbps[0] / rate) ** 0.6) for effort in efforts]
        sizes = [round(125 * (rate - audio_kbps) * s * effort) for s, effort in zip(durations_s, efforts, strict=True)]
        hints = {"segment_bytes": sizes, "vmaf": vmaf, "vmaf_enhanced": [each + 3000 // side for each in vmaf]}
        rungs.append({"bitrateBps": 1000 * rate, "width": 2 * side, "height": side, "hints": hints})
        rungs[-1]["audio"] = {"bitrateBps": 1000 * audio_kbps}
    return {"rungs": rungs, "durationsS": durations_s, "sourceSide": 720}


def made_up_case(rng, titles):
    title = rng.randrange(len(titles))
    rungs, index = titles[title]["rungs"], rng.randrange(12)
    length_s, rate = titles[title]["durationsS"][index], rng.choice(rungs)["bitrateBps"] / 8 * 2 ** rng.uniform(-1, 3)
    spread, is_seek, rung = rng.choice([0.01, 0.5]), rng.random() < 0.2, rng.randrange(len(rungs))
    downloads = [[round(rate * 2 ** rng.gauss(0, spread)), 1] for _ in range(rng.choice([0, 1, 1, 2, 3, 3, 5, 11]))]
    return {
        "title": title,
        "index": index,
        "hasHints": rng.random() < 0.7,
        "isEnhanced": rng.random() < 0.5,
        "bufferS": 0 if is_seek else round(rng.uniform(0, 1.5 * max(16, *titles[title]["durationsS"])), 1),
        "passedS": round(rng.uniform(0, length_s), 1) if is_seek else 0,
        "lastRung": rng.choice([None, *range(len(rungs)), *range(len(rungs))]) if downloads else None,
        "shownSide": rng.choice([0, 0, 200, 400, 1000]),
        "saveData": rng.random() < 0.15,
        "playsEarly": rng.random() < 0.8,
        "downloads": downloads,
        "download": [rung, round(rate * rng.uniform(0, 0.5)), rng.choice([0.5, 1, 3]), rng.choice([0, 0, 2, 9])],
    }


def made_up_vectors(seed, count):
    rng = random.Random(seed)
    titles = [
        made_up_title(rng, [40, 80, 160, 320, 640], [180, 270, 360, 360, 720], [1.5, 4, 7, 10], 55, 0),
        made_up_title(rng, [20, 35, 80], [720] * 3, [4, 9, 25, 60], 14, 10),
    ]
    grid = product([True, False], [6e3, 15e3, 18e3, 26e3], [20e3], [10e3], [1, 9], [20])
    pictures = [dict(zip(PICTURE_KEYS, values, strict=True)) for values in grid]
    pictures += [pictures[2] | {"audioBps": 0}, pictures[-1] | {"sinceS": 5}]
    return {"titles": titles, "choices": [made_up_case(rng, titles) for _ in range(count)], "pictures": pictures}


def stored():
    vectors = json.loads(VECTORS.read_text())
    return vectors, [each["expected"] for each in vectors["choices"] + vectors["pictures"]]


def test_python_gives_the_vectors_answers():
    vectors, expected = stored()
    assert answers(vectors) == expected
    rungs, ceilings, fallbacks = map(set, zip(*expected[: len(vectors["choices"])], strict=True))
    assert (rungs, ceilings, fallbacks >= {None, 0}) == ({0, 1, 2, 3, 4}, {0, 1, 2, 3, 4}, True)


@pytest.mark.skipif(not shutil.which("node"), reason="needs Node.js")
def test_javascript_gives_the_vectors_answers_and_pythons_to_many_more(tmp_path):
    assert answers_of_script(VECTORS) == stored()[1]
    (tmp_path / "more.json").write_text(json.dumps(more := made_up_vectors(1, 1000)))
    assert answers_of_script(tmp_path / "more.json") == answers(more)


def lesson(vmaf, link_bps=1e7, **fields):
    rates, downloads = [20e3, 35e3, 76e3], [Download(round(link_bps / 8), 1)] * 3
    state = AbrState(rates, [[7.5 * rate for rate in rates]] * 3, [vmaf] * 3, 60, 80, 150, 600, 0, downloads)
    return replace(state, **{"has_hints": True, "sides": [720] * 3, "plays_early": True} | fields)


def test_it_climbs_only_for_a_gain_that_shows_at_the_windows_size():
    assert [Page().choose(lesson([88, 92, 95.5], shown_side=side), 0) for side in (0, 720, 400, 200)] == [2, 2, 1, 0]
    unhinted = lesson([40, 55, 70], has_hints=False, sides=[180, 360, 720], shown_side=300)
    assert Page().choose(unhinted, 0) == 1


def test_save_data_at_most_doubles_the_lowest_rate_and_only_for_a_plain_gain():
    assert [Page(save_data=True).choose(lesson(vmaf), 0) for vmaf in ([60, 75, 95], [88, 92, 96])] == [1, 0]


def test_long_segment_may_take_longer_than_the_buffer_lasts_if_it_plays_while_it_arrives():
    state = lesson([60, 75, 90], 200e3, buffer_s=14, last_rung=2)
    so_far = Download(50_000, 2)
    assert (Page().choose(state, 0), fallback_rung(state, 2, so_far, 570_000, 12)) == (2, None)
    whole = replace(state, plays_early=False)
    assert (Page().choose(whole, 0), fallback_rung(whole, 2, so_far, 570_000, 12)) == (1, 0)


def test_long_segment_takes_a_wider_margin_on_a_link_that_varies():
    steady = lesson([60, 75, 90], 160e3, buffer_s=50, last_rung=2)
    varying = replace(steady, downloads=[Download(125 * kbps, 1) for kbps in (224, 96, 224, 96, 184)])
    assert (Page().choose(steady, 0), Page().choose(varying, 0)) == (2, 1)


def test_picture_goes_when_only_audio_fits_and_returns_without_flapping():
    def wants(has_picture, kbps, buffer_s, since_s=60):
        rates = {"link_bps": 1000 * kbps, "lowest_bps": 30e3, "audio_bps": 10e3}
        return wants_picture(has_picture=has_picture, buffer_s=buffer_s, since_s=since_s, **rates)

    assert [wants(True, kbps, 0) for kbps in (0, 16, 30)] == [True, False, True]
    assert wants(True, 16, 20)
    assert [wants(False, kbps, 20) for kbps in (30, 48)] == [False, True]
    assert not wants(False, 48, 20, since_s=2)


if __name__ == "__main__":
    made = made_up_vectors(0, 100)
    for vector, result in zip(made["choices"] + made["pictures"], answers(made), strict=True):
        vector["expected"] = result
    text = json.dumps(made, separators=(",", ":"))
    for key in ("rungs", "title", "hasPicture"):
        text = text.replace(f'{{"{key}"', f'\n{{"{key}"')
    VECTORS.write_text(text + "\n")
