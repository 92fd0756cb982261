"""Traffic traces: layouts, units, dates and gaps."""

import contextlib
from datetime import UTC, datetime

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from controller.protocol.errors import InputError
from sim_bts.files.traces import read_trace
from tests.shared_files import SHARED, needs_shared

GAP = np.nan


def read(path, **options):
    return read_trace(path, **{"unit": "packets/s", "interval_s": 3600, **options})


@pytest.mark.parametrize(
    "content",
    [
        "time,010,b\n,-,-\n2026-03-13 00:00,1200.5,2\n2026-03-13 01:00,3,\n2026-03-13 03:00,5,0",
        ",010,b,Total\n2026-03-13 00:00,1200.5,2,9\n2026-03-13 01:00,3,,9\n2026-03-13 03:00,5,0,9",
        "Date,2026-04-01\n"
        'time,010,b,note\n202603130300,5,0,x\n202603130000,"1,200.5",2,\n202603130100,3,#N/A,',
        "Datum;Hour;Cell;DL\n13.03.26;0;010;1.200,5\n13.03.26;0;b;2\n13.03.26;1;010;3\n"
        "13.03.26;1;010;3\n13.03.26;3;010;5\n13.03.26;3;B;0",
    ],
    ids=["wide", "data frame", "untidy", "long"],
)
def test_every_layout_gives_the_same_trace(write, content):
    trace = read(write(content))
    assert (trace.cells, trace.start) == (("010", "b"), datetime(2026, 3, 13, tzinfo=UTC))
    np.testing.assert_equal(trace.arrival_rate, [[1200.5, 2], [3, GAP], [GAP, GAP], [5, 0]])
    np.testing.assert_allclose(trace.filled(), [[1200.5, 2], [3, 4 / 3], [4, 2 / 3], [5, 0]])
    assert "010 lacks 1 of 4, b lacks 2 of 4" in trace.warnings[-1]


@pytest.mark.parametrize(
    "times",
    [
        ("2026-03-12T23:00:00Z", "2026-03-13T00:00:00.000Z"),
        ("2026-03-13T00:00+01:00", "2026-03-12 19:00:00 -0500"),
        ("2026/3/12 23:00", "2026/3/13"),
        ("12/03/2026 23:00", "12/03/2026 24:00", "13/03/2026 1:00"),
        ("3/12/26 11:00 PM", "3/13/26 12:00 AM"),
        ("12.03.2026 23:00", "13. 3. 2026 0:00"),
        ("12-Mar-26 23:00", "Friday, March 13th, 2026 12 am"),
        ("2026年3月12日 23:00", "20260313T000000Z"),
        ("1773356400", "1773360000"),
        ("1773356400000", "1773360000000"),
        ("46093.958333", "46094"),
    ],
)
def test_every_spelling_of_a_time(write, times):
    trace = read(write("time;a\n" + "".join(f"{time};1\n" for time in times)))
    assert abs(trace.start - datetime(2026, 3, 12, 23, tzinfo=UTC)).total_seconds() < 0.1
    assert trace.arrival_rate.tolist() == [[1]] * len(times)


@pytest.mark.parametrize("times", [("0", "3600"), ("07:00", "08:00:05")])
def test_times_with_no_date(write, times):
    assert read(write("t,a\n{},1\n{},2".format(*times))).arrival_rate.tolist() == [[1], [2]]


@pytest.mark.parametrize(
    ("unit", "rate"),
    [("MB", 80), ("Mbit", 10), ("Mbps", 1000), ("kB/s", 8), ("MiB/s", 8388.608), ("packets", 0.01)],
)
def test_units(write, unit, rate):
    trace = read(write("t,a\n0,1"), unit=unit, interval_s=100, packet_bits=1000)
    assert trace.arrival_rate[0, 0] == pytest.approx(rate)


@pytest.mark.parametrize(
    ("content", "options", "said"),
    [
        ("t,a\n0,1", {"unit": "mb"}, '"mb" is unknown'),
        ("t,a [GB]\n0,1", {"unit": "MB"}, "says it is in GB"),
        ("t,a\n0,1", {"interval_s": 0}, "positive"),
        ("t,a\n0,1\n900,1", {}, "csv:3: .* are 900 s apart"),
        ("t,a\n0,1\n7200,1", {}, "are 7200 s apart"),
        ("t,a\n0,1\n60,1", {}, "are 60 s apart"),
        ("t,a\n0,1\n0,2", {}, "csv:3: .* on line 2 too"),
        ("t,a\n0,-1", {}, "not within"),
        ("t;a\n0;1,234", {}, "may be 1.234 or 1234"),
        ("t,a,a\n0,1,2", {}, 'two columns are called "a"'),
        ("t,cell,c1,c2\n0,a,1,2", {}, "traffic=HEADER"),
        ("t,a\n03/04/2026,1", {}, "day-first or month-first"),
        ("t,a\n13/04/2026,1\n04/14/2026,1", {}, "csv:3: .* no date when read day-first"),
        ("t,a\n13/04/2026,1", {"date_order": "month-first"}, "no date when read month-first"),
        ("t,a\n2026-01-01,1\nsoon,1", {}, 'csv:3: .*"soon" is not a time'),
        ("t,a\n2026-01-01,1\n2026-01-01 0:00:01,1\n2062-01-01,1", {"interval_s": 1}, "csv:4"),
    ],
)
def test_what_is_wrong_or_ambiguous_is_refused_with_its_cause(write, content, options, said):
    with pytest.raises(InputError, match=said):
        read(write(content), **options)


def test_cells_are_found_whatever_their_case(write):
    assert read(write("t,NORTH,a,A\n0,1,2,3")).places(["A", "north", "west"]) == [2, 0, None]


TIMES = ["0", "3600", "1e19", "", "0001-01-01", "9999-12-31 24:00", "1/2/03", "31.02.2026", "12:60",
         "May 1 2026", "1,5", "²", "٣/٣/٢٠٢٦", "1/may/x"]  # fmt: skip
FIELD = st.sampled_from(TIMES) | st.text("0123456789-/:., aT", max_size=12)


@settings(
    derandomize=True, deadline=None, max_examples=400, suppress_health_check=list(HealthCheck)
)
@given(
    st.sampled_from(["t;a;b", "t;cell;dl", "date;time;a"]),
    st.lists(st.tuples(FIELD, FIELD, st.sampled_from(["1", "", "2,5"])), max_size=3),
)
def test_only_our_error_escapes(write, header, rows):
    with contextlib.suppress(InputError):
        assert np.isfinite(read(write("\n".join([header, *map(";".join, rows)]))).filled()).all()


@needs_shared
def test_the_reference_files():
    gaps = read(SHARED / "inputs/traffic-us-dates-with-gaps.csv")
    assert gaps.start == datetime(2026, 11, 12, 22, tzinfo=UTC)
    np.testing.assert_equal(
        gaps.arrival_rate.T, [[59, 40.3, 22.1, GAP, 8.4], [12.5, GAP, 9.75, GAP, 3.5]]
    )
    path = SHARED / "inputs/traffic-ambiguous-dates.csv"
    with pytest.raises(InputError, match="day or the month first"):
        read(path, interval_s=900)
    for order, days in (("day-first", 1), ("month-first", 31)):
        trace = read(path, interval_s=900, date_order=order)
        assert (trace.cells, len(trace.arrival_rate)) == (("north",), 96 * days + 1)
        assert trace.arrival_rate[~np.isnan(trace.arrival_rate)].tolist() == [5.5, 6.25, 7]
