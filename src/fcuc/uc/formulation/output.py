"""Output limits and ramps. A unit starts at its minimum output and stops from it."""

from fcuc.uc.formulation.variables import Model
from fcuc.uc.problem import initially_on


def add_output_limits(model: Model) -> None:
    """`Pmin u <= P <= Pmax u - (Pmax - Pmin) (start[t] + stop[t+1])`."""
    for g, unit in enumerate(model.problem.grid.units):
        span_mw = unit.p_max_mw - unit.p_min_mw
        may_run_one_period = model.problem.periods_in(unit.min_up_h) <= 1
        for t in range(model.periods):
            on, p_mw, start = model.on[t, g], model.p_mw[t, g], model.start[t, g]
            stop = model.stop[t + 1, g] if t + 1 < model.periods else 0
            model.add(p_mw >= unit.p_min_mw * on)
            for edge in (start, stop) if may_run_one_period else (start + stop,):
                model.add(p_mw <= unit.p_max_mw * on - span_mw * edge)


def add_ramps(model: Model) -> None:
    """On the output above the minimum, `x[t] - x[t-1] <= up (u[t] - start[t])`, and so down."""
    period_h = model.problem.forecast.period_h
    for g, unit in enumerate(model.problem.grid.units):
        span_mw = unit.p_max_mw - unit.p_min_mw
        up_mw, down_mw = unit.ramp_up_mw_per_h * period_h, unit.ramp_down_mw_per_h * period_h
        before_mw = None
        if initially_on(unit) and unit.initial_p_mw is not None:
            before_mw = max(unit.initial_p_mw - unit.p_min_mw, 0.0)
        for t in range(model.periods):
            above_mw = model.p_mw[t, g] - unit.p_min_mw * model.on[t, g]
            if before_mw is not None:
                stays_on = model.on[t, g] - model.start[t, g]
                model.add(above_mw - before_mw <= min(up_mw, span_mw) * stays_on)
                model.add(before_mw - above_mw <= min(down_mw, span_mw) * stays_on)
            before_mw = above_mw
