import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

from footage import shared
from uprez import Server, load_trace
from uprez_content.system.errors import InputError
from uprez_server.link.formats import parse_trace
from uprez_server.link.synthetic import NAMED_LINKS
from uprez_server.link.trace import Period, Trace, parse_rate

PENSIEVE = "0.0\t9.0\n1.5\t0.25\n2.5\t0\n4.5\t1.5\n"
PERIODS = [(1.5, 250e3, 0), (1, 0, 0), (2, 1.5e6, 0)]


@pytest.mark.parametrize(
    "data",
    [
        PENSIEVE.encode(),
        PENSIEVE.encode("utf-8-sig"),
        PENSIEVE.encode("utf-16"),
        PENSIEVE.encode("utf-16-be"),
        PENSIEVE.replace("\n", "\r\n").encode(),
        PENSIEVE.replace("\n", "\r").encode(),
        PENSIEVE.replace("\t", "  ").encode(),
        PENSIEVE.replace("\t", ", ").encode(),
        PENSIEVE.replace("\t", ";").replace(".", ",").encode(),
        PENSIEVE.replace(".", ",").encode(),
        f"seconds\tMbit/s\n{PENSIEVE}\n\n".encode(),
        f"Tram ride, día 2\n\n{PENSIEVE}".encode("cp1252"),
        b"duration,bandwidth,note\ns,kbps,x\n1.5,250,ok\n1,0,tunnel\n2,1500,\n",
        b"duration_s,kbps\n1.5,250\n1,0\n2,1500\n",
        b"duration_s,kbps,note\n1.5,250,\n1,0,\n2,1500,\n",
        b'"Bandwidth (kbit/s)";"Duration (ms)"\n250;1500\n0;1000\n1500;2000\n',
        json.dumps([{"duration_ms": 1000 * d, "bandwidth_kbps": r / 1000} for d, r, _ in PERIODS]).encode("utf-16"),
    ],
)
def test_one_link_however_it_was_saved(data):
    assert parse_trace(data, "t").periods == PERIODS


def test_start_column_and_latency():
    assert parse_trace(b"start_s,kbps,latency_ms\n0,500,20\n10,100,80\n", "t").periods == [
        (10, 5e5, 0.02),
        (10, 1e5, 0.08),
    ]


def test_three_decimals_after_a_point_are_decimals_where_nothing_says_otherwise():
    assert parse_trace(b"duration_s;mbps\n1.125;1.200\n2;3\n", "t").periods == [(1.125, 1.2e6, 0), (2, 3e6, 0)]


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda folder: load_trace(200000), "such as '200k'"),
        (lambda folder: load_trace("x" * 5000), "not a trace file"),
        (lambda folder: load_trace("3g", scale="2"), "scale must be a number above 0"),
        (lambda folder: Server(folder, port=99999), "from 0 to 65535"),
        (lambda folder: Server(folder, trace=3), "a trace must be"),
        (lambda folder: Server(None), "library must be a path"),
    ],
)
def test_bad_arguments_name_their_limits(tmp_path, call, cause):
    with pytest.raises(InputError, match=cause):
        call(tmp_path)


def test_mahimahi_counts_packets():
    trace = parse_trace(b"2\n2\n5\n10\n", "t")
    assert trace.duration_s == pytest.approx(0.01)
    assert trace.arrival_s(0, 3000) == pytest.approx(0.002)
    assert trace.arrival_s(0, 4 * 1500 + 3000) == pytest.approx(0.012)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("0\t0\n1\t0\n", "every rate is zero"),
        ("", "no rows of numbers"),
        ("0\t1\n1\tfast\n", "line 2: 'fast'"),
        ("n/a\t1\n1\t2\n2\t3\n", "line 1: 'n/a'"),
        ("0\t1\n#DIV/0!\t2\n2\t3\n", "line 2: '#DIV/0!'"),
        ("0\t1\n1\tnan\n", "line 2: 'nan'"),
        ("0\t1\n5\t1\n3\t1\n", "line 3: time goes back"),
        ("0\t1\n1\t-2\n", "negative"),
        ("0,500\n10,800\n", "no unit"),
        ("duration_s;kbps\n1;1,500\n2;800\n", "thousands"),
        ("duration_s;kbps\n1;1.200\n2;80,5\n", "line 2: '1.200'.*thousands"),
        ("duration_s;kbps\n0,5;1.200\n2;80\n", "line 2: '1.200'.*thousands"),
        ("duration_s;kbps\n1;800\n2;1.200\n", "line 3: '1.200'.*thousands"),
        ("duration_s,kbps\n1,\n2,\n", "line 2: '' is not a number"),
        ("0,0,1,5\n1,5,2,5\n", "need a header"),
        ('[{"duration_ms": 5}]', "bandwidth_kbps"),
        ('[{"duration_ms": 5', "broken JSON"),
    ],
)
def test_bad_trace_names_its_cause(text, cause):
    with pytest.raises(InputError, match=cause):
        parse_trace(text.encode(), "t")


@given(st.text('0123456789.,;\t\n -e"[]{}kbps_', max_size=60).map(str.encode) | st.binary(max_size=60))
def test_any_bytes_give_a_link_or_a_refusal(data):
    try:
        assert parse_trace(data, "t").mean_bps > 0
    except InputError as error:
        assert str(error).startswith("t: ")


@given(
    st.lists(st.tuples(st.floats(0.01, 50), st.sampled_from([0, 1e4, 3e5, 7e6])), max_size=8),
    st.floats(0, 500),
    st.integers(1, 10**7),
)
def test_a_transfer_ends_when_its_bits_have_passed(periods, start_s, size_bytes):
    trace = Trace("t", [Period(*period) for period in [*periods, (1, 1e5)]])
    end_s = trace.arrival_s(start_s, size_bytes)
    assert trace.bits_until(end_s) - trace.bits_until(start_s) == pytest.approx(8 * size_bytes, abs=0.1)
    assert trace.bits_until(end_s - 1e-4) < trace.bits_until(end_s)


def test_named_links_rates_and_scale():
    assert all(1e5 < load_trace(name).mean_bps < 5e5 for name in NAMED_LINKS)
    assert load_trace("steady", scale=0.5, latency_s=0.2).periods == [(60, 150e3, 0.2)]
    assert (parse_rate("200k"), parse_rate("1.5M"), parse_rate("9600")) == (2e5, 1.5e6, 9600)


def test_every_shared_trace_loads():
    paths = list(shared("traces").glob("*/*"))
    assert len(paths) == 20
    assert all(1e4 < load_trace(path).mean_bps < 1e8 for path in paths)
