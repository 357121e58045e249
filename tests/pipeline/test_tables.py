"""What users' tables hold reaches the schedule, and what was read reaches the user."""

from dataclasses import replace

import numpy as np
import pytest

from fcuc.errors import InfeasibleError, InputError
from fcuc.grid.readers.study import load_study
from fcuc.grid.readers.units import with_stored_energy, write_units
from fcuc.grid.schedule import Schedule
from fcuc.methods.open_loop import schedule_ordinary
from fcuc.uc.horizon import batteries_after, units_after
from fcuc.uc.settings import ScheduleSettings
from tests.conftest import ISLAND
from tests.grid.readers.savings import saved
from tests.studies import island_copy

HEADER, *FLEET = (ISLAND / "units.csv").read_text().splitlines()
ONE_HOUR = "period,load_mw,Ridge\n1,{},0"


def units_file(folder, headings, cells, fleet=FLEET):
    rows = [f"{row},{more}" for row, more in zip(fleet, cells, strict=True)]
    return saved(folder, "\n".join([f"{HEADER},{headings}", *rows]), "fleet.csv")


def scheduled(folder, forecast, units):
    study = load_study(ISLAND / "study.yaml", saved(folder, forecast), units)
    return study, schedule_ordinary(study.grid, study.forecast, ScheduleSettings())


def test_the_study_maps_the_headings_of_both_tables(tmp_path):
    units = units_file(tmp_path, "Avail,quadratic_cost", ["0,0.05", *["1,0.05"] * 4])
    forecast = saved(tmp_path, "time,Demand,Ridge,RRP\n00:00-00:15,200,60,-12.5")
    headings = {"units": {"Avail": "in_service"}, "forecast": {"Demand": "load_mw"}}
    study = load_study(island_copy(tmp_path / "study", headings=headings), forecast, units)
    assert [unit.name for unit in study.grid.units if not unit.in_service] == ["Coal"]
    assert (study.forecast.load_mw.tolist(), study.forecast.period_h) == ([200], 0.25)
    assert study.warnings == (
        f"{units}: column 'quadratic_cost' is not read.",
        f"{forecast}: column 'RRP' is not read.",
    )


def test_a_unit_out_of_service_is_off_at_once_and_keeps_the_models(tmp_path, small_study):
    """Coal was at 150 MW, within its minimum up time."""
    cells = ["0,1,150,5", *[",,,5"] * 4]
    units = units_file(tmp_path, "in_service,initial_h,initial_p_mw,Initial status (h)", cells)
    study, solution = scheduled(tmp_path, ONE_HOUR.format(170), units)
    assert not solution.schedule.on[0, 0]
    assert study.identity == small_study.identity
    assert study.warnings == (f"{units}: column 'Initial status (h)' is not read.",)


def test_rounding_keeps_no_unit_on_into_the_next_day(tmp_path):
    fleet = [row.replace("GasA,2,A,25", "GasA,2,A,26.666666667") for row in FLEET]
    fleet[2:] = [row.rsplit(",", 1)[0] + ",999" for row in fleet[2:]]
    units = units_file(tmp_path, "initial_h,initial_p_mw", ["10,180", "-10,", *["-1,"] * 3], fleet)
    study, first = scheduled(tmp_path, ONE_HOUR.format(180) + "\n2,205,0\n3,205,0", units)
    write_units(tmp_path / "next.csv", units_after(study.grid.units, first.schedule))
    _, second = scheduled(tmp_path, ONE_HOUR.format(170), tmp_path / "next.csv")
    assert second.schedule.on.tolist() == [[True, False, False, False, False]]
    assert second.cost == pytest.approx(3980, abs=5)


def test_the_end_state_lies_within_the_limits(small_study):
    units = tuple(replace(small_study.grid.units[0], name=name) for name in "ABCD")
    p_mw = np.array([[39.995, 40.004, 100.123456789, 190.005]])
    after = units_after(units, Schedule(p_mw > 0, p_mw, 0 * p_mw, np.zeros((1, 1))))
    assert [unit.initial_p_mw for unit in after] == [40, 40, 100.123456789, 190]


def test_a_battery_starts_the_next_day_with_what_it_was_left(tmp_path):
    battery = {"name": "Cell", "bus": 6, "power_mw": 30, "energy_mwh": 60}
    path, table = island_copy(tmp_path / "study", batteries=[battery]), tmp_path / "next.csv"
    grid, p_mw = load_study(path).grid, np.full((1, 5), 45.0)
    charging = Schedule(p_mw > 0, p_mw, 0 * p_mw, np.zeros((1, 1)), battery_mw=np.array([[-20.0]]))
    write_units(table, grid.units, batteries_after(grid, charging, 0.5))
    after = load_study(path, units=table)
    assert after.grid.batteries == (replace(grid.batteries[0], initial_mwh=30 + 0.95 * 10),)
    assert (after.grid.units, after.warnings) == (grid.units, ())
    with pytest.raises(InputError, match=r"row 7: .*unknown battery 'Cell'; the study has none"):
        with_stored_energy(table, ())
    with pytest.raises(InputError, match=r"row 7: Cell cannot hold 39\.5 MWh"):
        with_stored_energy(table, [replace(grid.batteries[0], energy_mwh=35)])


def with_only_gas_a(folder, coal, gas_a):
    """Coal runs, and no other unit can start."""
    fleet = [coal, gas_a, *(row.rsplit(",", 1)[0] + ",999" for row in FLEET[2:])]
    cells = ["10,185", "-10,", *["-1,"] * 3]
    return units_file(folder, "initial_h,initial_p_mw", cells, fleet)


def test_a_unit_with_no_minimum_produces_in_its_first_period(tmp_path):
    units = with_only_gas_a(tmp_path, FLEET[0], "GasA,2,A,0,120,300,41,1500,999,999,1,1")
    _, solution = scheduled(tmp_path, ONE_HOUR.format(230), units)
    assert solution.schedule.p_mw[0, :2] == pytest.approx([190, 42], abs=1)


def test_only_reserve_within_reach_counts(tmp_path):
    slow = "Coal,1,1,40,190,1100,22,6000,5,5,4,4", "GasA,2,A,25,120,1300,41,1500,5,5,2,2"
    study, _ = scheduled(tmp_path, ONE_HOUR.format(210), with_only_gas_a(tmp_path, *slow))
    assert schedule_ordinary(study.grid, study.forecast, ScheduleSettings(reserve_mw=3)).cost > 0
    with pytest.raises(InfeasibleError, match=r"period 1: .* 90 MW of reserve within reach"):
        schedule_ordinary(study.grid, study.forecast, ScheduleSettings(reserve_mw=90))


def test_a_lossless_grid_can_be_loaded_to_a_units_limit(tmp_path):
    path = island_copy(tmp_path / "study", edits=[{"model": "Line", "set": {"r": 0}}])
    units = with_only_gas_a(tmp_path, *FLEET[:2])
    study = load_study(path, saved(tmp_path, ONE_HOUR.format(190)), units)
    solution = schedule_ordinary(study.grid, study.forecast, ScheduleSettings())
    assert solution.cost == pytest.approx(4400)
