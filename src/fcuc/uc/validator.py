"""Check a schedule against the rules, by plain loops that share nothing with the model."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from fcuc.grid.forecast import Forecast
from fcuc.grid.network import Grid
from fcuc.grid.powerflow import PowerFlow, solve_power_flows
from fcuc.grid.scenarios import NO_TRIP
from fcuc.grid.schedule import Schedule
from fcuc.security.verification import Verification
from fcuc.security.violations import Violation, ViolationKind
from fcuc.uc.settings import ScheduleSettings
from fcuc.uc.storage_validator import storage_faults
from fcuc.uc.unit_validator import (
    deliverable_mw,
    energy_faults,
    limit_faults,
    rule_faults,
    steps_of,
    unit_cost,
)

_MW = 0.01
_MVAR = 0.5
_PU = 5e-4
_SHARE = 0.005  # of a unit's output or a branch's rating
_ROUNDED_MW = 1.0  # by which a farm's output, in a rounded table, may pass its forecast
_LIMIT, _RULE, _SLACK = ViolationKind.LIMIT, ViolationKind.RULE, ViolationKind.SLACK


def validated(
    found: Verification,
    grid: Grid,
    forecast: Forecast,
    schedule: Schedule,
    settings: ScheduleSettings,
) -> Verification:
    """`found` with the schedule's violations, on the AC network whatever it was scheduled on."""
    violations = find_violations(grid, forecast, schedule, settings)
    return replace(found, violations=tuple(v for v in violations if v.kind is not _SLACK))


def find_violations(
    grid: Grid,
    forecast: Forecast,
    schedule: Schedule,
    settings: ScheduleSettings,
    on_ac_network: bool = True,
) -> list[Violation]:
    found = list(storage_faults(grid, forecast, schedule))
    spare_mw, hours = np.zeros(forecast.periods), forecast.period_h
    for index, unit in enumerate(grid.units):
        steps = steps_of(unit, index, forecast, schedule)
        limits = [(t, f) for t, step in enumerate(steps) for f in limit_faults(unit, step)]
        rules = [(t, f) for t, step in enumerate(steps) for f in rule_faults(unit, step, hours)]
        rules += energy_faults(unit, index, forecast, steps)
        for kind, faults in ((_LIMIT, limits), (_RULE, rules)):
            found += [Violation(t + 1, f"{unit.name} {fault}", kind) for t, fault in faults]
        spare_mw += [deliverable_mw(unit, steps, t, hours) for t in range(forecast.periods)]
    periods = np.arange(forecast.periods)
    points = schedule.scenarios(grid, forecast, periods, np.full(len(periods), NO_TRIP))
    allowed_pu = forecast.overvoltages_pu(periods)
    for period, flow in enumerate(solve_power_flows(grid, points)):
        found += _supply_violations(grid, forecast, schedule, settings, period)
        messages = {_RULE: _reserve_violations(forecast, settings, period, spare_mw[period])}
        if on_ac_network:
            messages[_SLACK] = _imbalances(grid, flow, schedule, period)
            given = grid, flow, schedule, settings, period
            messages[_LIMIT] = _network_violations(*given, allowed_pu[period])
        found += [Violation(period + 1, m, kind) for kind, own in messages.items() for m in own]
    return sorted(found, key=lambda violation: violation.period)


def operating_cost(
    grid: Grid, forecast: Forecast, schedule: Schedule, shed_cost_per_mwh: float | None = None
) -> float:
    """Running and switching costs, the batteries' wear, and the price of any load shed."""
    shed_mwh = (forecast.load_mw - schedule.served_mw(forecast)).sum() * forecast.period_h
    cost = float(shed_mwh * (shed_cost_per_mwh or 0.0))
    for battery, outputs in zip(grid.batteries, schedule.battery_mw.T, strict=True):
        cost += battery.wear_cost_per_mwh * outputs[outputs > 0].sum() * forecast.period_h
    for index, unit in enumerate(grid.units):
        for step in steps_of(unit, index, forecast, schedule):
            cost += unit_cost(unit, step, forecast.period_h)
    return float(cost)


def _supply_violations(
    grid: Grid, forecast: Forecast, schedule: Schedule, settings: ScheduleSettings, period: int
) -> Iterator[Violation]:
    farms = zip(grid.farms, schedule.wind_mw[period], forecast.wind_mw[period], strict=True)
    for farm, wind_mw, available_mw in farms:
        if not -_MW <= wind_mw <= available_mw + _MW:
            message = f"{farm.name} delivers {wind_mw:.2f} MW of {available_mw:.2f} MW available"
            is_rounded = 0 < wind_mw <= available_mw + _ROUNDED_MW
            yield Violation(period + 1, message, _SLACK if is_rounded else _LIMIT)
    shed_mw = forecast.load_mw[period] - schedule.served_mw(forecast)[period]
    if shed_mw > _MW and settings.shed_cost_per_mwh is None:
        message = f"{shed_mw:.1f} MW of load is shed, but scheduling.shed_cost_per_mwh is not set"
        yield Violation(period + 1, message, _SLACK)


def _reserve_violations(
    forecast: Forecast, settings: ScheduleSettings, period: int, spare_mw: float
) -> Iterator[str]:
    needed_mw = settings.reserve_mw + settings.reserve_share * forecast.load_mw[period]
    needed_mw += 0.0 if forecast.reserve_mw is None else forecast.reserve_mw[period]
    if needed_mw > 0 and spare_mw < needed_mw - 5 * _MW:
        yield f"the spinning reserve within reach is {spare_mw:.1f} MW, short of {needed_mw:.1f} MW"


def _imbalances(
    grid: Grid, flow: PowerFlow | None, schedule: Schedule, period: int
) -> Iterator[str]:
    if flow is None:
        return
    for index in np.flatnonzero(schedule.on[period]):
        name, p_mw = grid.units[index].name, schedule.p_mw[period, index]
        if abs(flow.p_mw[index] - p_mw) > max(_SHARE * p_mw, 5 * _MW):
            yield f"{name} must give {flow.p_mw[index]:.2f} MW to balance, not {p_mw:.2f} MW"


def _network_violations(
    grid: Grid,
    flow: PowerFlow | None,
    schedule: Schedule,
    settings: ScheduleSettings,
    period: int,
    overvoltage_pu: float,
) -> Iterator[str]:
    if flow is None:
        yield "the AC power flow has no solution that balances load and losses"
        return
    for index in np.flatnonzero(schedule.on[period]) if settings.reactive_limits else ():
        unit, p_mw, q_mvar = grid.units[index], flow.p_mw[index], flow.q_mvar[index]
        machine, apparent_mva = grid.machines[index], np.hypot(p_mw, q_mvar)
        if not machine.q_min_mvar - _MVAR <= q_mvar <= machine.q_max_mvar + _MVAR:
            yield f"{unit.name} gives {q_mvar:.1f} Mvar, outside its reactive limits"
        if apparent_mva > machine.max_mva + _MVAR:
            yield f"{unit.name} gives {apparent_mva:.1f} MVA, above its rating"
    low_pu, high_pu = grid.voltage_limits_pu(settings.v_min_pu, settings.v_max_pu)
    voltage_pu = abs(flow.voltage_pu)
    beyond_pu = np.maximum(low_pu - voltage_pu, voltage_pu - high_pu - overvoltage_pu)
    for bus in np.argsort(-beyond_pu, kind="stable"):  # a report may quote only the first
        if not beyond_pu[bus] <= _PU:
            name = grid.buses[bus]
            yield f"bus {name} is at {voltage_pu[bus]:.3f} pu, outside the voltage limits"
    loadings = zip(grid.branches, flow.loading_mva, strict=True)
    for branch, loading_mva in loadings if settings.line_limits else ():
        if branch.rating_mva and loading_mva > branch.rating_mva * (1 + _SHARE):
            yield f"branch {branch.name} carries {loading_mva:.0f} MVA, above its rating"
