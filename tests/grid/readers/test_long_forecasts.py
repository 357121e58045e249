"""Rooftop generation, buses that export, and the part of a forecast that `start` picks."""

import numpy as np
import pytest

from fcuc.errors import InputError
from fcuc.grid.plants import Farm
from fcuc.grid.readers.forecast import read_forecast
from fcuc.grid.readers.periods.window import Window
from tests.grid.readers.test_fleet_tables import GRID, forecast_in, loads_mw

DATED = "time,load_mw\n" + "".join(
    f"2030-01-{1 + hour // 24:02} {hour % 24:02}:00,{100 + hour}\n" for hour in range(72)
)
NUMBERED = "period,load_mw\n1,100\n2,101\n3,102\n"


def forecast_of(folder, text, **keys):
    (folder / "forecast.csv").write_text(text)
    return forecast_in(folder / "forecast.csv", **keys)


def test_rooftops_lower_the_mw_of_their_bus_but_not_its_mvar(tmp_path):
    day = forecast_of(tmp_path, "period,load_mw,rooftop_bus_3_mw\n1,100,0\n2,200,70\n")
    assert day.load_mw.tolist() == [100, 130]
    later = day.part(slice(1, 2))
    p_mw, q_mvar = later.loads(GRID, np.array([0, 0]), np.array([130.0, 110.0]))
    assert p_mw == pytest.approx(np.array([[100, 60, -30], [90, 54, -34]]))
    assert q_mvar == pytest.approx(np.array([[10, 6, 4], [9, 5.4, 3.6]]))


@pytest.mark.parametrize(
    ("text", "expected_mw"),
    [
        ("load_mw,load_bus_3_mw\n1,150,-10", [100, 60, -10]),
        ("load_area_N_mw,load_bus_2_mw,load_bus_3_mw\n1,70,-10,20", [80, -10, 20]),
    ],
)
def test_a_bus_may_export(tmp_path, text, expected_mw):
    day = forecast_of(tmp_path, f"period,{text}\n")
    assert loads_mw(day)[0] == pytest.approx(expected_mw)
    assert day.load_mw == pytest.approx([sum(expected_mw)])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("load_mw,rooftop_bus_3_mw\n1,100,120", "row 2: the load is -20 MW, net of 120 MW"),
        ("load_mw\n1,0", "row 2: the load is 0 MW, but must be above 0"),
        ("load_mw,rooftop_bus_3_mw\n1,100,-5", "row 2: rooftop_bus_3_mw is -5"),
        ("load_mw,rooftop_bus_9_mw\n1,100,5", "no bus of that name has a load"),
        ("load_mw,rooftop_area_N_mw\n1,100,5", "rooftop generation is given by bus"),
    ],
)
def test_rooftops_that_cannot_be_are_refused(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause):
        forecast_of(tmp_path, f"period,{text}\n")


@pytest.mark.parametrize(
    ("start", "first_mw"),
    [("2030-01-02", 124), ("2030-01-02 06:00", 130), ("6:00", 106), (25, 124), (None, 100)],
)
def test_the_limit_on_periods_applies_to_what_is_picked(tmp_path, start, first_mw):
    day = forecast_of(tmp_path, DATED, window=Window(start, 2), max_periods=2)
    assert day.load_mw.tolist() == [first_mw, first_mw + 1]
    assert (day.skipped, day.starts[0].hour) == (0, (first_mw - 100) % 24)


@pytest.mark.parametrize(
    ("text", "window", "cause"),
    [
        (DATED, Window("2030-01-02"), "48 periods, above the limit of 30"),
        (DATED, Window("2030-01-03", 25), "only 24 from start=2030-01-03"),
        (DATED, Window("2030-01-04"), "the last at 2030-01-03T23:00"),
        (DATED, Window("2030-01-02T06:30"), "no period begins at"),
        (DATED, Window("2030-01-02T06:00+01:00"), "no period begins at"),
        (DATED, Window("02/01/2030"), "write it as 2020-01-15"),
        (NUMBERED, Window("2030-01-02"), "only numbers its periods"),
        (NUMBERED, Window(0), "count from 1 to 3"),
    ],
)
def test_a_start_that_is_not_there_is_refused(tmp_path, text, window, cause):
    with pytest.raises(InputError, match=cause):
        forecast_of(tmp_path, text, window=window, max_periods=30)


def test_a_calm_spell_of_a_windy_file_is_not_taken_for_per_unit(tmp_path):
    rows = "".join(f"{period},100,{0.5 if period < 9 else 400}\n" for period in range(1, 10))
    (path := tmp_path / "forecast.csv").write_text(f"period,load_mw,W1\n{rows}")
    day = read_forecast(path, [Farm("W1", "1", 800)], 100.0, window=Window(1, 8))
    assert set(day.wind_mw[:, 0]) == {0.5}
