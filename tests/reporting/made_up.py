"""Invented results that look like real ones, of any size, with no solver or simulator."""

from dataclasses import replace
from datetime import datetime, timedelta

import numpy as np

from fcuc.dynamics.criteria import Criteria
from fcuc.dynamics.outcome import Governors, Outcome, Status, Trajectory
from fcuc.dynamics.protocol import SimulationSettings
from fcuc.grid.forecast import Forecast
from fcuc.grid.network import Grid, Load
from fcuc.grid.plants import Farm, Machine, Unit
from fcuc.grid.schedule import Schedule
from fcuc.reporting.content import Accuracy, Plan, Provenance, ReportContent, Sampling, Score
from fcuc.security.verification import Verification

AWKWARD_NAMES = ("<script>", "$x$", "_a", "=1+1", r"$\bad{$", "発電所", '"><img src=x>')
PROVENANCE = Provenance("made-up", 0, "0.1.0", SimulationSettings())


def make_grid(names, farms=2, frequency_hz=60.0):
    units = tuple(Unit(name, "1", 150, 900, 5000, 20, 1e4, 300, 300, 2, 2) for name in names)
    return Grid(
        base_mva=100.0,
        frequency_hz=frequency_hz,
        buses=("1",),
        branches=(),
        shunt_pu=np.zeros(1, complex),
        loads=(Load("L", "1", 100.0, 20.0),),
        units=units,
        machines=(Machine(1000, 4, 300, 1000, 1.0),) * len(units),
        farms=tuple(Farm(f"W{n + 1}", "1", 900.0) for n in range(farms)),
    )


def make_forecast(grid, periods, period_h=1.0):
    angle = 2 * np.pi * np.arange(periods) * period_h / 24
    size_mw = grid.p_max_mw.sum()
    wind_mw = size_mw * (0.2 + 0.13 * np.cos(angle - 0.5)) / max(len(grid.farms), 1)
    load_mw = size_mw * (0.5 - 0.16 * np.cos(angle - 0.9) - 0.04 * np.sin(2 * angle))
    return Forecast(load_mw, np.tile(wind_mw[:, None], len(grid.farms)), period_h)


def make_schedule(grid, forecast, loading, wind_share):
    """Commit units in table order, until none need run above `loading` of its maximum."""
    available_mw = np.maximum(forecast.wind_mw.sum(axis=1), 1e-9)
    wind_mw = (
        forecast.wind_mw * np.minimum(wind_share * forecast.load_mw / available_mw, 1)[:, None]
    )
    net_mw = (forecast.load_mw - wind_mw.sum(axis=1))[:, None]
    on = loading * (np.cumsum(grid.p_max_mw) - grid.p_max_mw) < net_mw
    weight = on * grid.p_max_mw * np.linspace(1.1, 0.9, len(grid.units))
    p_mw = net_mw * weight / weight.sum(axis=1, keepdims=True)
    return Schedule(on, p_mw, -0.1 * p_mw, wind_mw)


def make_verification(grid, forecast, schedule, largest_drop_hz, largest_only=False):
    period, lost = np.nonzero(schedule.on)
    if largest_only:
        period, lost = np.arange(forecast.periods), schedule.p_mw.argmax(axis=1)
    scenarios = schedule.scenarios(grid, forecast, period, lost)
    severity = scenarios.lost_mw / np.sqrt(scenarios.on.sum(axis=1))
    drop_hz = largest_drop_hz * severity / severity.max()
    outcomes = tuple(stable(grid.frequency_hz - drop, drop / 2) for drop in drop_hz)
    predicted_hz = tuple(grid.frequency_hz - drop_hz + 0.01 * np.sin(period))
    limits = Criteria(grid.frequency_hz - 1, nominal_hz=grid.frequency_hz)
    return Verification(limits, forecast.periods, period, scenarios, outcomes, predicted_hz)


def stable(nadir_hz, rocof_hz_s=0.4):
    return Outcome(Status.STABLE, None, nadir_hz, 3.2, "1", rocof_hz_s, 10.0)


def make_trajectory(grid, buses=5):
    time_s = np.linspace(0, 11, 221)
    after_s = np.maximum(time_s - 1, 0)[:, None]
    dip = after_s / 3.2 * np.exp(1 - after_s / 3.2)
    swing = np.exp(-after_s / 2) * np.sin(6 * after_s)
    by_bus, by_machine = np.linspace(-1, 1, buses), np.linspace(0.5, 1, len(grid.units) - 1)
    power_mw = by_machine * (500 + 80 * (after_s > 0) + 30 * swing)
    return Trajectory(
        buses=tuple(str(n + 1) for n in range(buses)),
        machines=tuple(unit.name for unit in grid.units[1:]),
        trip_time_s=1.0,
        time_s=time_s,
        frequency_hz=grid.frequency_hz - 0.98 * dip + 0.04 * by_bus * swing,
        voltage_pu=1.02 + 0.03 * by_bus - 0.02 * dip + 0.005 * swing,
        rotor_angle_rad=0 * power_mw,
        rotor_speed_hz=grid.frequency_hz + 0 * power_mw,
        electrical_mw=power_mw,
        mechanical_mw=power_mw,
        inertia_mws=4000 * by_machine,
        governors=Governors(200 * by_machine, 900 * by_machine, 0 * by_machine),
        field_pu=2 + 0.2 * by_machine * dip,
        converters=tuple(farm.name for farm in grid.farms),
        converter_mw=np.full((len(time_s), len(grid.farms)), 100.0),
        converter_mvar=np.zeros((len(time_s), len(grid.farms))),
    )


def small_content(periods=3, names=("A", "B", "C"), farms=1, frequency_hz=60.0, period_h=1.0):
    """A secure schedule made elsewhere, with every unit online and nothing optional."""
    grid = make_grid(names, farms, frequency_hz)
    forecast = make_forecast(grid, periods, period_h)
    schedule = make_schedule(grid, forecast, 0.01, 0.4)
    verification = make_verification(grid, forecast, schedule, 0.9)
    verification = replace(verification, predicted_nadir_hz=(None,) * len(verification.outcomes))
    return ReportContent(grid, forecast, Plan(None, schedule, verification), PROVENANCE)


def full_content(grid, forecast, buses=5):
    """A secure FCUC beside an insecure ordinary UC, with every optional part."""
    secure = make_schedule(grid, forecast, 0.55, 0.5)
    cheap = make_schedule(grid, forecast, 0.95, 0.7)
    plan = Plan("verified", secure, make_verification(grid, forecast, secure, 0.98))
    ordinary = Plan("none", cheap, make_verification(grid, forecast, cheap, 1.9))
    ordinary = with_outcomes(ordinary, {0: Outcome(Status.ANGLE)})
    random = np.random.default_rng(0)
    true_hz = grid.frequency_hz - random.gamma(6, 0.15, 600)
    unstable = true_hz < grid.frequency_hz - 1.7
    nadir_hz = np.where(unstable, np.nan, true_hz)
    scores = (
        Score("Near the limit", 0.06, 0.005, 0.007, 0.995),
        Score("All", 0.2, 0.01, 0.02, 0.9),
    )
    return ReportContent(
        grid,
        forecast,
        replace(plan, cost=1_650_000.0, mip_gap=0.0007),
        replace(PROVENANCE, models={"nadir": "3", "stability": "4"}, run_id="0123abcd" * 4),
        replace(ordinary, cost=1_500_000.0),
        make_trajectory(grid, buses),
        Accuracy(nadir_hz, true_hz + random.normal(0, 0.02, 600), scores, 0.98, 0.9),
        Sampling("active", np.arange(600) // 100, nadir_hz, unstable),
    )


def fleet_content():
    """100 units of four technologies, on a dated day that runs past midnight."""
    kinds = "steam", "combined_cycle", "combustion_turbine", "hydro"
    grid = make_grid([f"Riverside_{n:03}" for n in range(100)], farms=10)
    units = tuple(replace(unit, kind=kinds[n % 4]) for n, unit in enumerate(grid.units))
    starts = tuple(datetime(2020, 1, 15, 16) + timedelta(hours=n) for n in range(24))
    grid, forecast = replace(grid, units=units), replace(make_forecast(grid, 24), starts=starts)
    return replace(full_content(grid, forecast), accuracy=None, sampling=None)


def with_outcomes(plan, by_row):
    outcomes = tuple(by_row.get(row, old) for row, old in enumerate(plan.verification.outcomes))
    return with_verification(plan, outcomes=outcomes)


def with_verification(plan, **changes):
    return replace(plan, verification=replace(plan.verification, **changes))


def with_rows(plan, rows):
    old, rows = plan.verification, np.array(rows, int)
    return with_verification(
        plan,
        period=old.period[rows],
        scenarios=old.scenarios[rows],
        outcomes=tuple(old.outcomes[row] for row in rows),
        predicted_nadir_hz=tuple(old.predicted_nadir_hz[row] for row in rows),
    )
