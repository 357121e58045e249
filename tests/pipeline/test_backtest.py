"""What a backtest does with a day that cannot keep every limit, and with its audit."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

import fcuc
from fcuc.dynamics.outcome import Outcome, Status
from fcuc.dynamics.recipe import Recipe
from fcuc.grid.forecast import Forecast
from fcuc.pipeline.backtest import command
from fcuc.pipeline.backtest.day import Task, run_day
from fcuc.pipeline.backtest.progress import FinishedDays
from fcuc.pipeline.planning import Method
from fcuc.security.prediction import Predictors
from tests.conftest import ISLAND


def day_of(study, loads_mw, *keys):
    config = fcuc.configure("security=none", "backtest.audit_closest=1", *keys)
    method = Method(config, None, config.limits.on_grid(study.grid))
    forecast = Forecast(np.array(loads_mw, float), np.zeros((len(loads_mw), 1)))
    recipe = Recipe(study, config.simulation, "compiled")
    return run_day(Task(0, method, recipe, study.grid, study.grid, forecast, len(loads_mw), None))


def held_too_high(study):
    lowest_pu = min(machine.v_set_pu for machine in study.grid.machines)
    return f"scheduling.v_max_pu={lowest_pu - 0.002}", "scheduling.voltage_control=false"


def test_a_voltage_that_no_dispatch_keeps_down_is_counted_and_sheds_nothing(small_study):
    figures = day_of(small_study, [200, 210], *held_too_high(small_study)).figures
    assert (figures.periods_beyond_limits, figures.shed_mwh) == (2, 0)
    assert figures.secure_periods == 0 and figures.violations >= 2
    assert "outside the voltage limits" in figures.notes[0]


def test_the_audit_does_not_clear_a_period_that_broke_a_limit_before_any_loss(small_study):
    lax = "limits.nadir_hz=46", "scheduling.reserve_mw=150", "contingencies=largest"
    day = day_of(small_study, [150], *lax, *held_too_high(small_study))
    assert day.audit.passed.all() and day.audit.insecure_periods.tolist() == [0]


def test_load_beyond_the_fleet_is_shed_only_in_its_period(small_study):
    capacity_mw = small_study.grid.p_max_mw.sum()
    free = tuple(
        replace(u, ramp_up_mw_per_h=1e3, ramp_down_mw_per_h=1e3, startup_limit_mw=u.p_max_mw)
        for u in small_study.grid.units
    )
    study = replace(small_study, grid=replace(small_study.grid, units=free))
    day = day_of(study, [200, capacity_mw + 20], "scheduling.reactive_limits=false")
    assert day.schedule.shed_mw[0] == 0 and 20 <= day.schedule.shed_mw[1] < 0.2 * capacity_mw
    assert day.figures.periods_beyond_limits == 0
    assert day.figures.notes[0].endswith("in its period 2. So load was shed in its period 2.")


def test_a_day_in_windows_that_cannot_be_secured_is_run_and_counted(small_study):
    keys = "limits.nadir_hz=49.999", "scheduling.window_periods=1", "scheduling.look_ahead_h=0"
    config = fcuc.configure(*keys, "compare=false")
    hopeless = Predictors(SimpleNamespace(nadir_hz=lambda scenarios: 49 - 0 * scenarios.lost_mw))
    method = Method(config, hopeless, config.limits.on_grid(small_study.grid))
    forecast, grid = Forecast(np.full(5, 200.0), np.zeros((5, 1))), small_study.grid
    recipe = Recipe(small_study, config.simulation, "compiled")
    figures = run_day(Task(0, method, recipe, grid, grid, forecast, 5, None)).figures
    assert figures.secure_periods == 0 and figures.notes[0].endswith("The ordinary UC was run.")


def test_a_stored_day_takes_the_verdict_of_stock_andes(small_study, tmp_path):
    finished = FinishedDays(tmp_path, small_study.grid)
    keys = (
        "limits.nadir_hz=46",
        "scheduling.reserve_mw=150",
        "limits.voltage_pu=null",
        "contingencies=largest",
    )
    finished.save(0, day_of(small_study, [150], *keys))
    day, limits = finished.load(0), fcuc.configure(*keys).limits.on_grid(small_study.grid)
    assert day.audit.passed.tolist() == [True] and day.figures.secure_periods == 1
    agreed = (
        Recipe(small_study, fcuc.configure().simulation, "compiled")
        .build()
        .label(day.audit.scenarios)
    )
    assert day.audit.settled(day.figures, limits, agreed) == replace(day.figures, audited_trips=1)
    overruled = day.audit.settled(day.figures, limits, [Outcome(Status.ANGLE)])
    assert (overruled.secure_periods, overruled.overruled_trips) == (0, 1)


@pytest.mark.parametrize(("days", "lengths"), [(3, [3]), (89, [89]), (182, [46, 46, 45, 45])])
def test_only_a_long_period_is_split(small_study, days, lengths):
    stretches = command._stretches(small_study.grid, days, None)
    assert [len(stretch.waiting) for stretch in stretches] == lengths


def test_start_and_periods_pick_the_same_part_of_forecast_and_actuals(tmp_path):
    keys = [f"study={ISLAND / 'study.yaml'}", "start=25", "periods=2"]
    for key, first_mw in (("forecast", 200), ("actual", 210)):
        rows = [f"{k + 1},{first_mw + k},30" for k in range(48)]
        (tmp_path / f"{key}.csv").write_text("\n".join(["period,load_mw,Ridge", *rows]))
        keys.append(f"{key}={tmp_path / key}.csv")
    study, actual, _ = command._read(fcuc.configure(*keys))
    assert (study.forecast.load_mw.tolist(), actual.load_mw.tolist()) == ([224, 225], [234, 235])
