"""Carry one horizon's end state into the next."""

from dataclasses import replace

import numpy as np

from fcuc.grid.network import Grid
from fcuc.grid.plants import Battery, Unit
from fcuc.grid.schedule import Schedule
from fcuc.grid.storage import stored_mwh
from fcuc.uc.problem import startup_steps

_ROUNDING_MW = 0.01  # what the solver and the power flow may leave


def units_after(
    units: tuple[Unit, ...], schedule: Schedule, period_h: float = 1.0
) -> tuple[Unit, ...]:
    """The units with `initial_h` and `initial_p_mw` as the schedule leaves them."""
    after = []
    for unit, on, p_mw in zip(units, schedule.on.T, schedule.p_mw[-1], strict=True):
        sign = 1 if on[-1] else -1
        other_state = np.flatnonzero(on != on[-1])
        hours = period_h * (len(on) - (int(other_state[-1]) + 1 if len(other_state) else 0))
        if not len(other_state):
            if unit.initial_h:
                hours += max(sign * unit.initial_h, 0)
            elif unit.initial_p_mw is None or (unit.initial_p_mw > 0) == on[-1]:
                # It did not switch within the horizon, and owed no time before it.
                cold_h = max(unit.min_down_h, startup_steps(unit)[-1][0])
                hours = max(hours, unit.min_up_h if on[-1] else cold_h)
        output_mw = _within_limits(unit, float(p_mw)) if on[-1] else 0.0
        after.append(replace(unit, initial_h=sign * hours, initial_p_mw=output_mw))
    return tuple(after)


def batteries_after(grid: Grid, schedule: Schedule, period_h: float = 1.0) -> tuple[Battery, ...]:
    """The batteries with `initial_mwh` as the schedule leaves it."""
    left_mwh = stored_mwh(grid, schedule.battery_mw, period_h)[-1].tolist()
    return tuple(
        replace(battery, initial_mwh=min(max(round(mwh, 6), 0.0), battery.energy_mwh))
        for battery, mwh in zip(grid.batteries, left_mwh, strict=True)
    )


def standing_alone(unit: Unit, price: float = 1.0) -> Unit:
    """With nothing that ties one period to the next, and its running costs times `price`."""
    span_mw = unit.p_max_mw - unit.p_min_mw
    return Unit(
        *(unit.name, unit.bus, unit.p_min_mw, unit.p_max_mw),
        *(price * unit.fixed_cost_per_h, price * unit.marginal_cost_per_mwh, 0.0),
        *(span_mw, span_mw, 0.0, 0.0),
        must_run=unit.must_run,
        in_service=unit.in_service,
        overload_mw=unit.overload_mw,
        segments=tuple((from_mw, price * cost) for from_mw, cost in unit.segments),
        quadratic_cost_per_mw2_h=price * unit.quadratic_cost_per_mw2_h,
        startup_limit_mw=unit.p_max_mw,
        shutdown_limit_mw=unit.p_max_mw,
    )


def _within_limits(unit: Unit, p_mw: float) -> float:
    """A hair above the output from which a unit may stop would keep it on."""
    if p_mw <= unit.p_min_mw + _ROUNDING_MW:
        return unit.p_min_mw
    last_mw = unit.shutdown_limit_mw or unit.p_max_mw
    return min(p_mw, unit.p_max_mw, last_mw if p_mw <= last_mw + _ROUNDING_MW else p_mw)
