"""Forecasts in the layouts that system operators and data tools publish."""

import itertools
import re
from datetime import UTC, datetime, time, timedelta
from zoneinfo import ZoneInfo

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fcuc.errors import InputError
from fcuc.grid.plants import Farm
from fcuc.grid.readers.forecast import MAX_PERIODS, YEAR_OF_QUARTER_HOURS, read_forecast
from tests.grid.readers.savings import saved

FARMS = (Farm("W2", "2", 900),)
MINUTE = timedelta(minutes=1)


def read_text(folder, text, **options):
    warnings = []
    forecast = read_forecast(saved(folder, text), FARMS, 6000, warn=warnings.append, **options)
    return forecast, " ".join(warnings)


def read(folder, header, cells, **options):
    """`cells` tell each row's time. The n-th row has a load of 3000 + n."""
    rows = "".join(f"{text},{3000 + n},0\n" for n, text in enumerate(cells))
    return read_text(folder, f"{header},load_mw,W2\n{rows}", **options)


def order(forecast):
    return (forecast.load_mw - 3000).astype(int).tolist()


def each(form, *numbers):
    return [form.format(number) for group in numbers for number in group]


def stamps(form, count, minutes, start=datetime(2024, 1, 5)):
    """`form` is given each period's start, its end and its number."""
    step = minutes * MINUTE
    return [form.format(start + n * step, start + (n + 1) * step, n + 1) for n in range(count)]


ERCOT_AUTUMN = [
    f"11/03/2024,{hour:02}:00,{'Y' if n == 2 else 'N'}"
    for n, hour in enumerate([1, 2, *range(2, 25)])
]
ERCOT_QUARTERS = [
    f"2024-11-03,{hour},{place},{flag}"
    for hour in range(1, 25)
    for flag in ("NY" if hour == 2 else "N")
    for place in range(1, 5)
]
ENTSOE = "{0:%d.%m.%Y %H:%M} - {1:%d.%m.%Y %H:%M}"
JAN_5 = "2024-01-05T00:00"


@pytest.mark.parametrize(
    ("header", "cells", "minutes", "start"),
    [
        ("time", stamps("{0:%H:%M}-{1:%H:%M}", 4, 15), 15, "00:00"),
        ("time", ["00:00-00:30"], 30, "00:00"),
        ("time", ["04:00-05:00", "05:00-06:00"], 60, "04:00"),
        ("time", ["23:30-23:44", "23:45-23:59", "00:00-00:14"], 15, "23:30"),
        ("time", ["11:00 PM to 11:30 PM", "11:30 PM to 12:00 AM"], 30, "23:00"),
        ("Hours", stamps("{0:%H} - {1:%H}", 24, 60), 60, "00:00"),
        ("period", ["23:30\u201323:45", "23:45\u201324:00"], 15, "23:30"),
        ("time", stamps(ENTSOE, 24, 60), 60, JAN_5),
        ("MTU (UTC)", stamps(ENTSOE, 8, 15), 15, f"{JAN_5}+00:00"),
        ("time", stamps("{0:%F %H:%M}-{1:%H:%M}", 96, 15), 15, JAN_5),
        ("time", stamps("{0:%FT%H:%M}Z/{1:%FT%H:%M}Z", 2, 30), 30, f"{JAN_5}+00:00"),
        ("time", stamps("{0:%F %H:%M}-05:00", 24, 15), 15, f"{JAN_5}-05:00"),
        ("time", stamps("{0:%F %H:%M} UTC+01:00", 2, 15), 15, f"{JAN_5}+01:00"),
        ("Date,From,To", stamps("{0:%F},{0:%H:%M},{1:%H:%M}", 96, 15), 15, JAN_5),
        ("period,timestamp", stamps("{2},{0:%F %H:%M}", 4, 15), 15, JAN_5),
        ("period,Zeitpunkt", stamps("{2},{0:%F %H:%M}", 4, 15), 15, JAN_5),
        ("period,date", stamps("{2},{0:%F %H:%M}", 4, 15), 15, JAN_5),
        ("period,hour,minute", stamps("{2},{0:%H},{0:%M}", 6, 15), 15, "00:00"),
        ("period,hour", ["1,0", "2,0.25", "3,0.5"], 15, "00:00"),
        ("period,hour", [f"{n + 1},{n // 4 + 1}" for n in range(8)], 15, "00:00"),
        ("period,hour", [f"{n + 1},{n % 24 + 1}" for n in range(48)], 60, "00:00"),
        ("period,Uhrzeit", stamps("{2},{0:%H:%M}", 200, 30), 30, "00:00"),
        ("period,Resolution", each("{},PT15M", [1, 2]), 15, None),
        ("period,period_h", each("{},0.0833", [1, 2]), 5, None),
        ("period,published", ["1,2024-01-04 09:00", "2,2024-01-04 09:15"], 60, None),
        ("period,time", ["48,2024-01-04 23:30", "1,2024-01-05 00:00"], 30, "2024-01-04T23:30"),
        ("time", stamps("{1:%Y/%m/%d %T}", 288, 5), 5, JAN_5),
        ("Interval End", stamps("{1:%F %T}", 3, 5), 5, JAN_5),
        ("timestamp", ["1704412800", "1704413700"], 15, f"{JAN_5}+00:00"),
        ("date,time", stamps("{0:%F},{1:%H:%M}", 48, 60), 60, JAN_5),
        ("date,time,DSTFlag", ERCOT_AUTUMN, 60, "2024-11-03T00:00"),
        ("date,time,DSTFlag", ERCOT_AUTUMN[:5], 60, "2024-11-03T00:00"),
        ("date,time", each("03/10/2024,{}:00", [1, 2], range(4, 25)), 60, "2024-03-10T00:00"),
        ("date,end", each("2024-03-10,{}:00", [1], range(3, 25)), 60, "2024-03-10T00:00"),
        ("Date,HE", each("2024-03-10,{}", [1, 2], range(4, 25)), 60, "2024-03-10T00:00"),
        ("Date,HE", each("2024-11-03,{}", [1, 2, "02X"], range(3, 25)), 60, "2024-11-03T00:00"),
        ("OPR_DT,OPR_HR", each("2024-11-03,{}", [1, 2, 25, 3]), 60, "2024-11-03T00:00"),
        ("date,hour", each("20241027,{}", range(1, 26)), 60, "2024-10-27T00:00"),
        ("date,hour", stamps("{0:%F},{0:%H}", 30, 60), 60, JAN_5),
        ("date,time", each("2024-01-05,{}", range(1, 25)), 60, JAN_5),
        ("date,time", stamps("{0:%F},{0:%H%M}", 8, 15), 15, JAN_5),
        ("period,date", stamps("{2},{1:%F}", 48, 60), 60, None),
        ("period,range", ["1,10-20", "2,12-22", "3,11-19"], 60, None),
        ("period,Stunde", ["1,00-01", "2,01-02"], 60, "00:00"),
        ("hour", range(1, 49), 60, "00:00"),
        (
            "DeliveryDate,DeliveryHour,DeliveryInterval,DSTFlag",
            ERCOT_QUARTERS,
            15,
            "2024-11-03T00:00",
        ),
        ("date,period", each("2024-01-05,{}", range(1, 49)), 30, JAN_5),
        ("date,period", stamps("{0:%F},{2}", 48, 60), 60, JAN_5),
        ("date,period", stamps("{0:%F},{2}", 100, 15), 15, JAN_5),
        ("date,period", each("2024-01-05,{}", [1, 2, 3]), 60, None),
        ("Settlement Date,SP", each("27/10/2024,{}", range(1, 51)), 30, "2024-10-27T00:00"),
        ("date,period", ["2024-01-04,47", "2024-01-04,48", "2024-01-05,1"], 30, "2024-01-04T23:00"),
        ("Year,Month,Day,Period", each("2024,1,5,{}", range(1, 25)), 60, JAN_5),
        ("Year,Month,Day,Period", each("2024,1,5,{}", range(1, 289)), 5, JAN_5),
        ("Year,Month,Day,Hour,Minute", stamps("{0:%Y,%b,%d,%H,%M}", 3, 30), 30, JAN_5),
        ("Unnamed: 0", range(24), 60, None),
        ("", ["45296", "45296.0104167"], 15, JAN_5),
    ],
    ids=lambda value: str(value)[:24],
)
def test_ways_to_tell_the_time(tmp_path, header, cells, minutes, start):
    forecast, _ = read(tmp_path, header, cells)
    assert order(forecast) == list(range(len(cells)))
    assert (forecast.period_h, forecast.start) == (minutes / 60, start)


@pytest.mark.parametrize(
    ("header", "cells", "message"),
    [
        ("time", ["00:00-02:00", "02:00-04:00"], "periods last 120 min"),
        ("time", ["00:00-00:15", "00:30-00:45"], "row 3: a period is missing"),
        ("time", ["00:00-00:15", "00:15-00:30", "00:30-01:30"], "row 4: .* lasts 60 min"),
        ("period,Zeit", ["1,00:00", "2,00:15", "3,00:45"], "row 4: a period is missing"),
        ("period,time", ["1,00:00", "3,00:15"], "period 3 follows 1"),
        ("time,resolution", ["00:00,PT15M", "01:00,PT15M"], "a period is missing"),
        ("period,resolution", ["1,15", "2,15"], "resolution has no unit"),
        ("period,resolution", ["1,PT15M", "2,PT60M"], "row 3: this period lasts 60 min"),
        ("settlement_period", range(1, 49), "their length is in doubt"),
        ("period,minutes", ["1,0", "2,15"], "the length of a period is in doubt"),
        ("period,resolution", ["1,P15", "2,PT15M"], "row 2: resolution is 'P15', not like"),
        ("date,period", ["x,1", "2024-01-05,2"], "row 2: date is 'x'"),
        ("period,time", ["99999999999,23:30", "1,00:00"], "different orders"),
        ("date,time,DSTFlag", ERCOT_AUTUMN[:4:2] + ERCOT_AUTUMN[3:], "row 3: .* given only once"),
        (
            "date,time",
            each("2024-01-05,{}:00", [22, 23]) + each("2024-01-06,{}:00", range(1, 24), [0]),
            "row 4: a period is missing",
        ),
        ("index", range(96), "their length is in doubt"),
        ("hour", [6, 7, 8], "could begin or end their periods"),
        ("date,hour", each("2024-01-05,{}", range(1, 26)), "that day has 24 periods"),
        ("date,hour", each("2024-01-05,{}", [1, 2, 2, 3]), "row 4: time 2 is repeated"),
        ("date,SP", each("2024-01-05,{}", range(1, 13)), "no whole day, so the length"),
        ("date,period", each("2024-01-05,{}", range(1, 41)), "no whole day, so the length"),
        ("date,period", each("2024-01-05,{}", range(1, 47)), "that day has 48 periods of 30"),
        ("date,period", each("2024-01-05,{}", [1], range(3, 49)), "period 2 of 2024-01-05 is miss"),
        ("date,period", ["2024-01-05,48", "2024-01-07,1"], "row 3: a day is missing"),
        ("year,month,day,period", ["2023,2,29,1"], "row 2: there is no day 29 in month 2"),
    ],
    ids=lambda value: str(value)[:24],
)
def test_doubt_is_refused_with_its_cause(tmp_path, header, cells, message):
    with pytest.raises(InputError, match=f"table.csv.*{message}"):
        read(tmp_path, header, cells)


FORMS = {
    "time": "{start:%d.%m.%Y %H:%M} - {end:%d.%m.%Y %H:%M}",
    "timestamp": "{start:%FT%T%z}",
    "start_time": "{start:%F %H:%M}",
    "end_time": "{end:%F %H:%M}",
    "date,interval": "{start:%F},{start:%H:%M}-{end:%H:%M}",
    "date,settlement_period": "{start:%F},{number}",
    "Year,Month,Day,Period": "{start:%Y,%m,%d},{number}",
}


@settings(derandomize=True, deadline=None, max_examples=40)
@given(
    st.sampled_from(list(FORMS)),
    st.sampled_from(["Europe/London", "Europe/Berlin", "America/Chicago", "Australia/Sydney"]),
    st.sampled_from(["01-31", "03-09", "03-31", "04-06", "10-06", "10-26", "11-03", "12-31"]),
    st.integers(1, 2),
    st.sampled_from([15, 30, 60]),
)
def test_whole_days_in_any_form_and_zone(tmp_path_factory, header, name, day, days, minutes):
    zone, midnight = ZoneInfo(name), datetime.fromisoformat(f"2024-{day}")
    first, last = (
        t.replace(tzinfo=zone).astimezone(UTC) for t in (midnight, midnight + timedelta(days))
    )
    count = (last - first) // (minutes * MINUTE)
    edges = [(first + n * minutes * MINUTE).astimezone(zone) for n in range(count + 1)]
    cells, number = [], 0
    for start, end in itertools.pairwise(edges):
        number = 1 if start.time() == time(0) else number + 1
        cells.append(FORMS[header].format(start=start, end=end, number=number))
    forecast, _ = read(tmp_path_factory.getbasetemp(), header, cells)
    assert (order(forecast), forecast.period_h) == (list(range(count)), minutes / 60)
    assert [start.date() for start in forecast.starts] == [edge.date() for edge in edges[:-1]]
    assert forecast.starts[0].time() == time(0)


def test_hour_ending_stamps_on_the_day_that_clocks_go_back(tmp_path):
    forecast, warnings = read(tmp_path, "date,time,DSTFlag", ERCOT_AUTUMN)
    assert forecast.extent == "25 periods of 1 h, from 2024-11-03 00:00"
    assert [(t.hour, t.fold) for t in forecast.starts[:4]] == [(0, 0), (1, 0), (1, 1), (2, 0)]
    assert "clock change" in warnings and "the end of its period" in warnings

    flagged_first = [ERCOT_AUTUMN[n] for n in (0, 2, 1, *range(3, 25))]
    assert order(read(tmp_path, "date,time,DSTFlag", flagged_first)[0])[:4] == [0, 2, 1, 3]


def test_the_skipped_hour_may_be_listed_empty_but_no_other(tmp_path):
    def text(day):
        rows = stamps(ENTSOE + ",3000,0", 4, 60, datetime(2024, 3, day))
        return "\n".join(["time,load_mw,W2", *rows[:2], rows[2].replace("3000,0", ","), rows[3]])

    assert [start.hour for start in read_text(tmp_path, text(31))[0].starts] == [0, 1, 3]
    with pytest.raises(InputError, match="row 4: load_mw is empty"):
        read_text(tmp_path, text(30))


@pytest.mark.parametrize(
    ("header", "cells", "warning"),
    [
        (
            "time",
            ["05/01/2024 00:00"],
            "day or the month first, and are read as starting on 01 May",
        ),
        ("date,time", ["2024-01-05,23:00", "2024-01-05,00:00"], "row 3 .* read as 24:00"),
        ("date,period", ["2024-01-05,1"], "each is read as an hour"),
        ("REGION,time,RRP", ["VIC1,00:00,-12.5"], "columns 'REGION', 'RRP' are not read"),
        ("period,W2 actual", ["1,7"], "column 'W2 actual' is not read"),
        (",period", ["0,1"], "column 'Unnamed: 0' is not read"),
    ],
)
def test_what_is_inferred_or_unread_is_said(tmp_path, header, cells, warning):
    assert re.search(warning, read(tmp_path, header, cells)[1])


@pytest.mark.parametrize("zone", [None, "America/New_York"])
@pytest.mark.parametrize("long", [False, True])
def test_what_pandas_writes(tmp_path, zone, long):
    index = pd.date_range("2024-01-05", periods=24, freq="15min", tz=zone)
    frame = pd.DataFrame({"load_mw": range(3000, 3024), "W2": 5.5}, index)
    forecast, warnings = read_text(
        tmp_path, (frame.melt(ignore_index=False) if long else frame).to_csv()
    )
    assert (order(forecast), forecast.period_h, warnings) == (list(range(24)), 0.25, "")
    assert list(forecast.starts) == list(index) and (forecast.wind_mw == 5.5).all()


LONG = "period,Kind,MW,price\n2,W2,20,9\n1,Load,3000,9\n1,W2,10,9\n2,Load,3001,9\n1,Sun,4,9\n"
HALF_LONG = "period,load_mw,farm,wind_mw\n1,3000,W2,10\n1,3000,W7,1\n2,3001,W2,20\n"


@pytest.mark.parametrize(("text", "unread"), [(LONG, ["price", "Sun"]), (HALF_LONG, ["W7"])])
def test_long_format(tmp_path, text, unread):
    forecast, warnings = read_text(tmp_path, text)
    assert (order(forecast), forecast.wind_mw.tolist()) == ([0, 1], [[10], [20]])
    assert all(repr(name) in warnings for name in unread)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (LONG.replace("W2", "W_2"), "no series named W2; .* if 'W_2' is W2"),
        (LONG.replace("2,W2,20,9\n", ""), "W2 has 1 periods of 60 min, but load_mw 2"),
        (LONG + "2,W2,21,9", "row 7: period 2 is repeated from row 2"),
        (LONG.replace("W2,10", "W2,"), "row 4: MW is empty"),
        (LONG.replace("price", "forecast"), "which column holds the MW is in doubt"),
    ],
)
def test_faults_in_long_format(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read_text(tmp_path, text)


def test_headings_rename_columns_and_series(tmp_path):
    headings = {"Fin": "end_time", "Conso [MW]": "load_mw", "Éolien": "W2", "W9": None}
    wide = "Fin,Conso (MW),load_mw,Éolien,W9\n00:15,3000,1,7,1\n00:30,3001,1,8,1"
    long = "Fin,name,value\n00:15,Conso [MW],3000\n00:30,Conso [MW],3001\n"
    long += "00:15,Éolien,7\n00:30,Éolien,8"
    for text in (long, wide):
        forecast, warnings = read_text(tmp_path, text, headings=headings)
        assert (order(forecast), forecast.wind_mw.tolist()) == ([0, 1], [[7], [8]])
        assert forecast.extent == "2 periods of 0.25 h (15 min), from 00:00"
    assert "columns 'load_mw', 'W9' are not read" in warnings
    with pytest.raises(InputError, match="map 'Fin' to 'W3', which is none of load_mw, W2"):
        read_text(tmp_path, wide, headings={"Fin": "W3"})


def test_the_caller_may_raise_the_limit_on_periods(tmp_path):
    cells = stamps("{0:%F %H:%M}", 22 * 96, 15)
    forecast, _ = read(tmp_path, "time", cells, max_periods=YEAR_OF_QUARTER_HOURS)
    assert forecast.periods > MAX_PERIODS
    assert forecast.part(slice(-96, None)).extent.endswith("from 2024-01-26 00:00")
