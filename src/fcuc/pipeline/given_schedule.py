"""Checks on a schedule made elsewhere, which need not balance as fcuc's own do.

The power flow shares any imbalance among the online units, so the point that is simulated may not
be the one that was scheduled.
"""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from fcuc.arrays import Floats
from fcuc.dynamics.outcome import Status
from fcuc.dynamics.protocol import Labeler
from fcuc.errors import InputError
from fcuc.grid.forecast import Forecast
from fcuc.grid.network import Grid
from fcuc.grid.powerflow import solve_power_flow
from fcuc.grid.scenarios import Scenarios
from fcuc.grid.schedule import Schedule
from fcuc.grid.study import Study
from fcuc.labeling.dataset import Dataset
from fcuc.reporting.wording import counted, named_periods
from fcuc.security.verification import DISPATCH_TOLERANCE, Verification
from fcuc.security.violations import ViolationKind
from fcuc.uc.settings import ScheduleSettings
from fcuc.uc.validator import find_violations

_IMBALANCE_SHARE = (-0.02, 0.08)  # of the load: a little short, or over by no more than losses
_WIND_ROUNDING_MW = 1.0
_FAULTS_NAMED = 3


def require_balance(path: Path, study: Study, given: Schedule) -> None:
    """Refuse a schedule that seems to belong to another forecast."""
    supply_mw = given.p_mw.sum(axis=1) + given.converter_mw.sum(axis=1)
    load_mw = given.served_mw(study.forecast)
    for period, farm in np.argwhere(given.wind_mw > study.forecast.wind_mw + _WIND_ROUNDING_MW):
        raise InputError(
            f"{path}: period {period + 1}: {study.grid.farms[farm].name} delivers more than the "
            f"forecast's {study.forecast.wind_mw[period, farm]:g} MW; is this its own forecast?"
        )
    for period in np.flatnonzero(load_mw <= 0):
        raise InputError(f"{path}: period {period + 1}: it sheds all of the forecast load")
    low, high = _IMBALANCE_SHARE
    for period, share in enumerate(supply_mw / load_mw - 1):
        if not low <= share <= high:
            raise InputError(
                f"{path}: period {period + 1}: it supplies {supply_mw[period]:.0f} MW, but the "
                f"forecast load is {load_mw[period]:.0f} MW; is this the schedule's own forecast?"
            )


def require_verdict_holds(
    path: Path, grid: Grid, forecast: Forecast, found: Verification, reference: Labeler
) -> None:
    """Refuse a pass that may be owed to a surplus.

    A surplus lowers the simulated outputs, which makes the loss smaller and leaves the other units
    more headroom. So the drop is scaled up to the scheduled loss, and the trip is simulated again
    with the load raised until the units give what was scheduled.
    """
    if not found.is_secure:
        return
    scheduled = found.scenarios
    simulated = Dataset.from_labels(scheduled, found.outcomes).scenarios
    ratios = scheduled.p_mw / np.maximum(simulated.p_mw, 1.0)
    lowered = np.flatnonzero((ratios > 1 + DISPATCH_TOLERANCE).any(axis=1))
    if not len(lowered):
        return
    surplus_mw = (scheduled.p_mw - simulated.p_mw).sum(axis=1)
    absorbed = _with_more_load(grid, forecast, found, surplus_mw)
    for row, again in zip(lowered, reference(absorbed[lowered]), strict=True):
        outcome, lost = found.outcomes[row], scheduled.lost[row]
        assert outcome.nadir_hz is not None and outcome.rocof_hz_s is not None
        ratio = ratios[row, lost] if lost < len(grid.units) else 1.0
        scaled_hz = grid.frequency_hz - ratio * (grid.frequency_hz - outcome.nadir_hz)
        scaled = replace(outcome, nadir_hz=scaled_hz, rocof_hz_s=ratio * outcome.rocof_hz_s)
        if not (found.limits.met_by(scaled) and found.limits.met_by(again)):
            raise InputError(
                f"{path}: period {found.period[row] + 1} supplies {surplus_mw[row]:.1f} MW more "
                "than load and losses, so its units were simulated below their schedule, and the "
                f"loss of {grid.contingencies[lost].name} passes too narrowly to tell; "
                "balance the period"
            )


def _with_more_load(
    grid: Grid, forecast: Forecast, found: Verification, more_mw: Floats
) -> Scenarios:
    """Added to each row's own loads, since at a corner of the band those are not the forecast's."""
    rows = found.scenarios
    before = np.array(forecast.loads(grid, found.period, rows.load_mw))
    p_mw, q_mvar = np.array(forecast.loads(grid, found.period, rows.load_mw + more_mw)) - before
    return replace(rows, load_p_mw=rows.load_p_mw + p_mw, load_q_mvar=rows.load_q_mvar + q_mvar)


def steady_state_warnings(
    study: Study, given: Schedule, found: Verification, settings: ScheduleSettings
) -> Iterator[str]:
    """Why some periods could not be simulated, and where the simulated point is not as given."""
    unsolved = {
        int(found.period[row]): row
        for row, outcome in enumerate(found.outcomes)
        if outcome.status is Status.NO_POWER_FLOW
    }
    if unsolved:
        periods, causes = sorted(unsolved), []
        for period in periods[:_FAULTS_NAMED]:
            row = unsolved[period]
            cause = _why_no_power_flow(study.grid, found.scenarios[row])
            causes.append(f"In period {period + 1}, {cause or found.outcomes[row].detail}.")
        yield (
            f"There is no steady state to simulate from in {named_periods('period', periods)}. "
            + " ".join(causes)
        )
    violations = find_violations(study.grid, study.forecast, given, settings)
    if slack := [violation for violation in violations if violation.kind is ViolationKind.SLACK]:
        named = "; ".join(map(str, slack[:_FAULTS_NAMED]))
        yield (
            f"The schedule does not match its forecast in {counted(len(slack), 'place')} "
            f"({named}). Any imbalance is shared among the online units."
        )


def _why_no_power_flow(grid: Grid, point: Scenarios) -> str | None:
    """Solve again without the units' limits, to tell whether they or the network are the cause."""
    if solve_power_flow(grid, point) is not None:
        return None
    unlimited = tuple(replace(u, p_min_mw=-u.p_max_mw, p_max_mw=3 * u.p_max_mw) for u in grid.units)
    flow = solve_power_flow(replace(grid, units=unlimited), point)
    if flow is None:
        return "the network cannot carry this dispatch: the AC power flow has no solution"
    on, p_mw, needed_mw = point.on[0], point.p_mw[0], flow.p_mw.sum()
    need = f"load and losses, less wind, take {needed_mw:.1f} MW, but the online units"
    if needed_mw < p_mw.sum():
        least_mw = np.minimum(grid.p_min_mw, p_mw)[on].sum()
        return f"{need} cannot go below {least_mw:.1f} MW; curtail wind or switch a unit off"
    most_mw = np.maximum(grid.p_max_mw - point.derating_mw[0], p_mw)[on].sum()
    return f"{need} cannot go above {most_mw:.1f} MW; commit another unit"
