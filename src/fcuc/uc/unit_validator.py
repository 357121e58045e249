"""Check and cost one unit's schedule, by plain loops that share nothing with the model."""

import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass

from fcuc.grid.forecast import Forecast
from fcuc.grid.plants import Unit
from fcuc.grid.schedule import Schedule

_MW, _MWH, _H = 0.01, 0.05, 1e-6


@dataclass(frozen=True)
class Step:
    """One period of one unit, with what went before it. None is not known."""

    on: bool
    p_mw: float
    most_mw: float
    is_out: bool
    must_run: bool
    was_on: bool | None
    before_mw: float | None
    held_h: float  # for how long it had been on, or off

    @property
    def starts(self) -> bool:
        return self.on and self.was_on is False

    @property
    def stops(self) -> bool:
        """By choice: an outage waits for nothing, and costs nothing."""
        return bool(self.was_on) and not self.on and not self.is_out


def steps_of(unit: Unit, index: int, forecast: Forecast, schedule: Schedule) -> list[Step]:
    known = (unit.initial_h or unit.initial_p_mw) if unit.in_service else -1
    was_on, before_mw = None if known is None else bool(known > 0), unit.initial_p_mw
    held_h, steps = abs(unit.initial_h) if unit.initial_h else math.inf, []
    for t in range(forecast.periods):
        on, p_mw = bool(schedule.on[t, index]), float(schedule.p_mw[t, index])
        lacking_mw = 0.0 if forecast.derating_mw is None else forecast.derating_mw[t, index]
        is_out = not unit.in_service or (forecast.outage is not None and forecast.outage[t, index])
        must_run = unit.must_run if forecast.must_run is None else forecast.must_run[t, index]
        most_mw = unit.p_max_mw - lacking_mw
        steps.append(Step(on, p_mw, most_mw, is_out, must_run, was_on, before_mw, held_h))
        held_h = forecast.period_h + (held_h if was_on in (on, None) else 0.0)
        was_on, before_mw = on, p_mw
    return steps


def unit_cost(unit: Unit, step: Step, period_h: float) -> float:
    if not step.on:
        return unit.shutdown_cost if step.stops else 0.0
    above_mw, slope = step.p_mw - unit.p_min_mw, unit.marginal_cost_per_mwh
    hourly = unit.fixed_cost_per_h + slope * above_mw + unit.quadratic_cost_per_mw2_h * above_mw**2
    for from_mw, cost_per_mwh in unit.segments:
        hourly += (cost_per_mwh - slope) * max(step.p_mw - from_mw, 0.0)
        slope = cost_per_mwh
    startup_cost = unit.startup_cost
    if unit.warm_startup_cost is not None and step.held_h >= (unit.warm_after_h or 0) - _H:
        startup_cost = unit.warm_startup_cost
    if unit.cold_startup_cost is not None and step.held_h >= (unit.cold_after_h or 0) - _H:
        startup_cost = unit.cold_startup_cost
    return hourly * period_h + (startup_cost if step.starts else 0)


def unit_faults(unit: Unit, step: Step, period_h: float) -> Iterator[str]:
    yield from limit_faults(unit, step)
    yield from rule_faults(unit, step, period_h)


def limit_faults(unit: Unit, step: Step) -> Iterator[str]:
    """States that the unit cannot be in, whatever went before."""
    low_mw, high_mw = (unit.p_min_mw, step.most_mw) if step.on else (0, 0)
    if not low_mw - _MW <= step.p_mw <= high_mw + _MW:
        yield f"gives {step.p_mw:.2f} MW, outside {low_mw:g} to {high_mw:g} MW"
    if step.on and step.is_out:
        yield "is out of service but on"


def rule_faults(unit: Unit, step: Step, period_h: float) -> Iterator[str]:
    if step.must_run and not step.on and not step.is_out:
        yield "must run but is off"
    if step.starts:
        if step.held_h < unit.min_down_h - _H:
            yield "breaks its minimum down time"
        if step.p_mw > _first_mw(unit, period_h) + _MW:
            yield f"starts above its limit of {_first_mw(unit, period_h):g} MW"
    elif step.stops:
        if step.held_h < unit.min_up_h - _H:
            yield "breaks its minimum up time"
        if step.before_mw is not None and step.before_mw > _last_mw(unit) + _MW:
            yield f"stops above its limit of {_last_mw(unit):g} MW"
    elif step.on and step.was_on and step.before_mw is not None:
        if step.p_mw - step.before_mw > unit.ramp_up_mw_per_h * period_h + _MW:
            yield "ramps up too fast"
        lowest_mw = min(step.before_mw - unit.ramp_down_mw_per_h * period_h, step.most_mw)
        if step.p_mw < lowest_mw - _MW:
            yield "ramps down too fast"


def deliverable_mw(unit: Unit, steps: list[Step], period: int, period_h: float) -> float:
    """How much more it could have given in that period, and still kept its own limits."""
    step = steps[period]
    if not step.on:
        return 0.0
    if step.starts:
        reach_mw = _first_mw(unit, period_h)
    else:
        from_mw = step.p_mw if step.before_mw is None else step.before_mw
        reach_mw = from_mw + unit.ramp_up_mw_per_h * period_h
    if period + 1 < len(steps) and steps[period + 1].stops:
        reach_mw = min(reach_mw, _last_mw(unit))
    return max(min(reach_mw, step.most_mw) - step.p_mw, 0.0)


def energy_faults(
    unit: Unit, index: int, forecast: Forecast, steps: list[Step]
) -> Iterator[tuple[int, str]]:
    """Each with the last period of its day, counted from 0."""
    periods_of = defaultdict(list)
    for period, day in enumerate(forecast.day.tolist()):
        periods_of[day].append(period)
    for periods in periods_of.values():
        if forecast.budget_mwh is not None:
            allowed_mwh = sum(forecast.budget_mwh[t, index] for t in periods)
        elif unit.energy_mwh_per_day is not None:
            allowed_mwh = unit.energy_mwh_per_day * min(len(periods) * forecast.period_h, 24) / 24
        else:
            return
        given_mwh = sum(steps[t].p_mw for t in periods) * forecast.period_h
        if given_mwh > allowed_mwh + _MWH:
            yield periods[-1], f"has given {given_mwh:.1f} MWh of that day's {allowed_mwh:.1f}"


def _first_mw(unit: Unit, period_h: float) -> float:
    if unit.startup_limit_mw is not None:
        return unit.startup_limit_mw
    return unit.p_min_mw if unit.p_min_mw else unit.ramp_up_mw_per_h * period_h


def _last_mw(unit: Unit) -> float:
    return unit.p_min_mw if unit.shutdown_limit_mw is None else unit.shutdown_limit_mw
