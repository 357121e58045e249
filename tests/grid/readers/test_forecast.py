import contextlib
from datetime import datetime, timedelta

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fcuc.errors import InputError
from fcuc.grid.plants import Farm
from fcuc.grid.readers.forecast import MAX_PERIODS, read_forecast
from tests.grid.readers.savings import hundredths, saved, savings

FARMS = (Farm("W2", "2", 900), Farm("Süd", "10", 900))
HEADER = "period,load_mw,W2,Süd\n"


def read(folder, text):
    return read_forecast(saved(folder, text), FARMS, 6000)


def read_times(folder, times):
    """The n-th time given has a load of 3000 + n."""
    rows = "".join(f"{time},{3000 + n},0,0\n" for n, time in enumerate(times))
    forecast = read(folder, "time,load_mw,W2,Süd\n" + rows)
    return (forecast.load_mw - 3000).tolist(), forecast.period_h


@settings(derandomize=True, deadline=None)
@given(
    savings,
    st.lists(st.tuples(hundredths(2000, 7000), *[hundredths(2, 900)] * 2), min_size=2, max_size=30),
    st.sampled_from([None, 15, 60]),
)
def test_any_saving_reads_the_same(tmp_path_factory, saving, values, minutes):
    start = datetime(2030, 1, 31, 20)
    rows = [
        [start + timedelta(minutes=minutes * n) if minutes else n + 1, *row]
        for n, row in enumerate(values)
    ]
    header = ["time" if minutes else "period", "load_mw", "W2", "Süd"]
    forecast = read_forecast(saving.write(tmp_path_factory.mktemp("f"), header, rows), FARMS, 6000)
    assert list(zip(forecast.load_mw, *forecast.wind_mw.T, strict=True)) == values
    assert forecast.period_h == (minutes or 60) / 60


@settings(derandomize=True, deadline=None, max_examples=300)
@given(st.integers(0, 90), st.integers(0, 3), st.text(',;.:"\n-+T0129e /Z\x00', max_size=4))
def test_damage_is_refused_or_gives_a_sound_forecast(tmp_path_factory, place, cut, noise):
    text = "time,load_mw,W2,Süd\n2030-01-02 23:00+01:00,3000.5,1,2\n2030-01-03 00:00+01:00,3100,3,4"
    with contextlib.suppress(InputError):
        forecast = read(tmp_path_factory.getbasetemp(), text[:place] + noise + text[place + cut :])
        assert forecast.wind_mw.shape == (forecast.periods, 2)
        assert (forecast.load_mw > 0).all() and (forecast.wind_mw >= 0).all()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (HEADER + "1,3000,0,0\n3,3000,0,0", "row 3: period 2 is missing"),
        (HEADER + "1,3000,0,0\n1,3000,0,0", "row 3: period 1 is repeated from row 2"),
        (HEADER + "0,3000,0,0", "row 2: period is 0"),
        (HEADER + "1.5,3000,0,0", "row 2: .*whole number"),
        (HEADER + "1,3000,,0", "row 2: W2 is empty"),
        (HEADER + "1,3000,0", "row 2: Süd is empty"),
        (HEADER + "1,3000,-1,0", "row 2: W2 is -1"),
        (HEADER + "1,3000,901,0", "row 2: .*capacity of 900"),
        (HEADER + "1,3000,0,0\n2,3.1,0,0", "row 3: .*GW"),
        (HEADER + "1,3000000,0,0", "row 2: .*kW"),
        (HEADER + "".join(f"{n},3000,0.{n},5\n" for n in range(1, 9)), "row 9: W2 peaks .*GW"),
        ("period,load_mw,W2,Süd,W9\n1,3000,0,0,5", "row 1: column 'W9' is an unknown wind farm"),
        ("period,load_mw,W2\n1,3000,0", "row 1: no column named Süd"),
        ("period,load_mw,W2,Sued\n1,3000,0,5", "row 1: no column named Süd; the file has .*Sued"),
        ("period,load_mw,W3,Süd\n1,3000,0,5", "row 1: column 'W3' is an unknown .* is it W2"),
        ("period,load_gw,W2,Süd\n1,3,0,0", "row 1: no column named load_mw"),
        ("load_mw,W2,Süd\n3000,0,0", "row 1: no column named period or time"),
        ("time," + HEADER + "1:00,1,3000,0,0\n0:00,2,3000,0,0", "different orders"),
        (HEADER + "1,3000,0,0\n" * (MAX_PERIODS + 1), "limit of 2016"),
    ],
    ids=lambda value: value[-24:],
)
def test_refusals(tmp_path, text, message):
    with pytest.raises(InputError, match=f"table.csv.*{message}"):
        read(tmp_path, text)


def test_units_in_headings_a_date_column_and_remarks(tmp_path):
    forecast = read(
        tmp_path,
        "Date,Time,Load (MW),W2 [MW],Süd,Remark\n"
        "2030-01-02,00:00,3100,3,4,\n2030-01-01,23:00,3000,1,2,windy",
    )
    assert forecast.wind_mw.tolist() == [[1, 2], [3, 4]]


@pytest.mark.parametrize(("name", "code_page"), [("Łódź", "cp1250"), ("Юг", "cp1251")])
def test_the_farms_names_tell_the_code_page(tmp_path, name, code_page):
    (tmp_path / "f.csv").write_bytes(f"period;load_mw;{name}\n1;3000;7".encode(code_page))
    assert read_forecast(tmp_path / "f.csv", [Farm(name, "1", 9)], 3000).wind_mw == [[7]]


@pytest.mark.parametrize(
    "times",
    [
        ["01/02/2030 23:00", "02/02/2030 00:00"],
        ["02/01/2030 11:00 PM", "02/02/2030 12:00 AM"],
        ["12.01.2030 23:00", "13.01.2030 00:00"],
        ["2030-01-02 23:00", "2030-01-02 24:00", "2030-01-03 01:00"],
        ["2030-01-02T00:59:59.997Z", "2030-01-02T03:00+01:00"],
        ["9:00", "10:00"],
        ["47485.958333", "47486"],
        ["2030-10-27 02:00+02:00", "2030-10-27 02:00+01:00"],
    ],
)
def test_forms_of_time(tmp_path, times):
    assert read_times(tmp_path, times[::-1]) == (list(range(len(times)))[::-1], 1)


@pytest.mark.parametrize(("first", "count"), [(1, 24), (6, 24), (22, 4), (12, 36)])
@pytest.mark.parametrize("form", ["%H:%M", "%H:%M:%S", "%I %p"])
def test_undated_times_that_run_through_midnight_keep_their_order(tmp_path, first, count, form):
    start = datetime(2030, 1, 1, first)
    times = [(start + timedelta(hours=n)).strftime(form) for n in range(count)]
    assert read_times(tmp_path, times) == (list(range(count)), 1)


@pytest.mark.parametrize(
    ("day", "hours"),
    [
        ("2030-03-31", [0, 1, *range(3, 24)]),
        ("2030-10-27", [0, 1, 2, *range(2, 24)]),
        ("2030-03-10", [0, 1, *range(3, 24)]),
        ("2030-11-03", [0, 1, *range(1, 24)]),
    ],
)
@pytest.mark.parametrize("minutes", [[0], [0, 15, 30, 45]])
def test_days_of_23_and_25_hours_without_offsets(tmp_path, day, hours, minutes):
    times = [f"{day} {hour:02}:{minute:02}" for hour in hours for minute in minutes]
    assert read_times(tmp_path, times) == (list(range(len(times))), 1 / len(minutes))


@pytest.mark.parametrize(
    ("day", "clock", "message"),
    [
        ("2030-03-30", "00:00 01:00 03:00", "row 4: a period is missing"),
        ("2030-03-31", "05:00 06:00 08:00", "row 4: a period is missing"),
        ("2030-10-26", "01:00 02:00 02:00", "row 4: .* repeated from row 3"),
        ("2030-10-27", "03:00 02:00 01:00 02:00", "repeated"),
        ("2030-01-01", "00:00 02:00 04:00", "a period is missing"),
        ("2030-01-01", "00:00 01:00 02:00 02:20", "row 5: times are unevenly spaced"),
        ("2030-01-01", "00:00 00:01", "at least 5 min"),
        ("2030-01-01", "00:00 01:00Z", "row 3: some times have a UTC offset"),
        ("2030-01-01", "soon", "row 2: time is"),
        ("", "1 2", "name a column of numbers period"),
    ],
)
def test_wrong_times(tmp_path, day, clock, message):
    with pytest.raises(InputError, match=message):
        read_times(tmp_path, [f"{day} {time}" for time in clock.split()])
