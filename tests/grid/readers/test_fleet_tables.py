from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings

from fcuc.errors import InputError
from fcuc.grid.network import Load
from fcuc.grid.readers.forecast import read_forecast
from fcuc.grid.readers.units import read_units, write_units
from tests.grid.readers.savings import saved, savings
from tests.grid.readers.test_units import ROW, read
from tests.toys import star_grid, unit

LOADS = [("1", 50, "N"), ("2", 30, "N"), ("3", 20, "S")]
GRID = replace(
    star_grid([unit("G1", 20, 200, 1, 1), unit("G2", 20, 100, 1, 1, must_run=True)]),
    loads=tuple(Load(f"L{bus}", bus, mw, mw / 10, area=area) for bus, mw, area in LOADS),
)
DETAILS = {
    "segment_2_from_mw": 40.5,
    "segment_2_cost_per_mwh": 2.5,
    "segment_3_from_mw": 70,
    "segment_3_cost_per_mwh": 4,
    "quadratic_cost_per_mw2_h": 0.0125,
    "warm_after_h": 8,
    "warm_startup_cost": 30,
    "cold_after_h": 48,
    "cold_startup_cost": 90,
    "shutdown_cost": 5,
    "startup_limit_mw": 25,
    "shutdown_limit_mw": 35,
    "energy_mwh_per_day": 900,
}


def forecast_in(path, **keys):
    return read_forecast(path, (), 100.0, **{"warn": pytest.fail, "grid": GRID, **keys})


def loads_mw(forecast):
    return forecast.loads(GRID, np.arange(forecast.periods), forecast.load_mw)[0]


@settings(derandomize=True, deadline=None, max_examples=25)
@given(savings)
def test_any_saving_of_the_details_reads_the_same_and_is_written_back(tmp_path_factory, saving):
    folder, plain = tmp_path_factory.mktemp("u"), ["G2", *list(ROW.values())[1:]]
    rows = [[*ROW.values(), *DETAILS.values()], plain + [""] * len(DETAILS)]
    units = read_units(saving.write(folder, [*ROW, *DETAILS], rows), warn=pytest.fail)
    others = {name: value for name, value in DETAILS.items() if "segment" not in name}
    assert units[0] == replace(units[1], name="G1", segments=((40.5, 2.5), (70, 4)), **others)
    write_units(folder / "next.csv", units)
    assert read_units(folder / "next.csv", warn=pytest.fail) == units


def test_a_segment_that_begins_at_full_output_is_never_reached(tmp_path):
    [found] = read(tmp_path, DETAILS | {"segment_3_from_mw": 100})
    assert found.segments == ((40.5, 2.5),)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"segment_3_cost_per_mwh": 2.4}, "2.4 is below segment_2_cost_per_mwh 2.5; only convex"),
        ({"quadratic_cost_per_mw2_h": -1}, "negative; only convex"),
        ({"segment_3_from_mw": 101}, "between segment_2_from_mw 40.5 and p_max_mw 100"),
        ({"cold_after_h": ""}, "give both cold_after_h and cold_startup_cost"),
        ({"cold_startup_cost": 20}, "cold_startup_cost 20 is below warm_startup_cost 30"),
        ({"startup_limit_mw": 5}, "startup_limit_mw 5 is below p_min_mw 10"),
    ],
)
def test_details_that_cannot_be_are_refused(tmp_path, change, cause):
    with pytest.raises(InputError, match=f"row 2: unit G1: .*{cause}"):
        read(tmp_path, DETAILS | change)


@settings(derandomize=True, deadline=None, max_examples=25)
@given(savings)
def test_any_saving_of_the_series_reads_the_same(tmp_path_factory, saving):
    header = ["period", "load_mw", "G1_available_mw", "G2_in_service", "G2_must_run"]
    rows = [[1, 200, 150.5, "", 0, 12.5, 60], [2, 100, 19, "yes", "", "", 30]]
    rows.append([3, 100, "", "no", "", 0, 0])
    header += ["reserve_mw", "load_bus_2_mw"]
    found = forecast_in(saving.write(tmp_path_factory.mktemp("f"), header, rows))
    assert found.derating_mw.tolist() == [[49.5, 0], [0, 0], [0, 0]]
    assert np.argwhere(found.outage).tolist() == [[1, 0], [2, 1]]
    assert found.must_run[:, 1].tolist() == [False, True, True]
    assert found.reserve_mw.tolist() == [12.5, 0, 0]
    assert loads_mw(found)[:2] == pytest.approx(np.array([[100, 60, 40], [50, 30, 20]]))
    assert loads_mw(found.part(slice(2, 3)))[0] == pytest.approx([500 / 7, 0, 200 / 7])


def test_areas_stand_in_for_the_load_in_a_long_table_with_its_own_headings(tmp_path):
    series = {"North": (90, 70), "load_area_S_mw": (10, 5), "load_bus_1_mw": (20, 70)}
    series["G1_available_mw"] = "", 120
    rows = [f"{t + 1},{name},{mw[t]}" for name, mw in series.items() for t in range(2)]
    path = saved(tmp_path, "\n".join(["period,series,value", *rows]))
    found = forecast_in(path, headings={"North": "load_area_N_mw"})
    assert found.load_mw == pytest.approx([100, 75])
    assert loads_mw(found) == pytest.approx(np.array([[20, 70, 10], [70, 0, 5]]))
    assert found.derating_mw[:, 0].tolist() == [0, 80]


@pytest.mark.parametrize(
    ("header", "cells", "cause"),
    [
        ("load_mw,G1_available_mw", "100,250", "row 2: G1 has 250 MW available, above"),
        ("load_mw,G1_in_service,G1_must_run", "100,0,1", "row 2: G1 must run, but is not"),
        ("load_mw,G9_in_service", "100,0", "'G9_in_service' cannot be read: .* no such unit"),
        ("load_mw,load_bus_7_mw", "100,5", "'load_bus_7_mw' cannot be read: no bus"),
        ("load_mw,load_bus_1_mw", "100,120", "row 2: load_mw is 100, but its parts add up to 120"),
        ("load_mw,load_area_N_mw,load_area_S_mw", "100,70,20", "add up to 90"),
        ("load_area_N_mw", "80", "row 2: nothing gives the load at bus 3"),
    ],
)
def test_series_that_cannot_be_are_refused(tmp_path, header, cells, cause):
    with pytest.raises(InputError, match=cause):
        forecast_in(saved(tmp_path, f"period,{header}\n1,{cells}"))


def test_a_study_knows_the_areas_of_its_loads(ieee39):
    assert {load.area for load in ieee39.grid.loads} == {
        str(bus["area"]) for bus in ieee39.case["Bus"]
    }
