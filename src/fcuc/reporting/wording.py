"""How numbers, names and outcomes are put into words, the same in terminal, page and figures."""

from collections import defaultdict
from collections.abc import Sequence
from datetime import datetime
from itertools import groupby

import numpy as np

from fcuc.dynamics.criteria import Criteria, Criterion
from fcuc.dynamics.outcome import Outcome, Status
from fcuc.grid.forecast import Forecast
from fcuc.grid.network import Grid
from fcuc.grid.scenarios import NO_TRIP
from fcuc.reporting.worst import stable_nadir_hz
from fcuc.security.tolerance import LOAD_ERRORS
from fcuc.security.verification import Verification
from fcuc.security.violations import Violation, ViolationKind

_VIOLATIONS_NAMED = 5
_STATUS_WORDS = {
    Status.NO_POWER_FLOW: "no power flow before the trip",
    Status.NO_SOLUTION: "unstable, no network solution",
    Status.ANGLE: "unstable, loss of synchronism",
    Status.LOW_VOLTAGE: "unstable, low voltage",
    Status.OSCILLATION: "unstable, growing oscillation",
    Status.FREQUENCY_COLLAPSE: "unstable, frequency collapse",
    Status.SIMULATOR_FAILURE: "unknown, the simulator failed",
}


def beside_limit(value: float, limit: float | None) -> str:
    """Three decimals, or as many more as it takes not to round onto or across the limit."""
    for decimals in range(3, 16):
        shown = round(value, decimals)
        if limit is None or (shown < limit, shown > limit) == (value < limit, value > limit):
            return f"{shown:.{decimals}f}"
    return repr(float(value))


def outcome_words(outcome: Outcome, limit_hz: float) -> str:
    """The nadir with its unit, or why there is none."""
    if (nadir_hz := stable_nadir_hz(outcome)) is not None:
        return f"{beside_limit(nadir_hz, limit_hz)} Hz"
    return _STATUS_WORDS.get(outcome.status, outcome.status.value)


def tightest_words(outcome: Outcome, criteria: Criteria) -> str:
    """The criterion with the least margin and its value, or else what went wrong."""
    if outcome.status is not Status.STABLE:
        return outcome_words(outcome, criteria.nadir_hz)
    if outcome.breach:
        return printable(outcome.breach)
    criterion = criteria.limited[int(criteria.margins(outcome).argmin())]
    value = getattr(outcome, criterion.field)
    shown = "not measured" if value is None else beside_limit(value, criterion.limit)
    return f"{criterion.words} {shown} {criterion.unit}".strip()


def trip_sentence(outcome: Outcome) -> str:
    if outcome.status is not Status.STABLE:
        return f"{outcome.status}, {outcome.end_time_s:.2f} s into the run."
    return (
        f"nadir {outcome.nadir_hz:.3f} Hz at bus {outcome.nadir_bus} after "
        f"{outcome.nadir_time_s:.2f} s, RoCoF {outcome.rocof_hz_s:.3f} Hz/s."
    )


def printable(name: str) -> str:
    """Spell out control characters, which would steer a terminal or spoil an image."""
    return "".join(char if char.isprintable() else ascii(char)[1:-1] for char in name)


def lost_name(grid: Grid, verification: Verification, row: int) -> str:
    """With the corner of the band, if the row is at one."""
    position = verification.scenarios.lost[row]
    name = "nothing" if position == NO_TRIP else printable(grid.contingencies[position].name)
    return name if verification.at_forecast[row] else f"{name} ({verification.scenario_name(row)})"


def period_noun(forecast: Forecast) -> str:
    return "hour" if forecast.period_h == 1 else "period"


def period_heading(forecast: Forecast) -> str:
    return "Hour" if forecast.period_h == 1 else f"Period ({forecast.period_h * 60:.4g} min)"


def clock(forecast: Forecast, period: int) -> str:
    """When a period starts, with the date if the forecast has several. Empty with no clock."""
    if not forecast.starts:
        return ""
    first, last, start = (forecast.starts[position] for position in (0, -1, period))
    if isinstance(first, datetime) and isinstance(last, datetime) and first.date() != last.date():
        return f"{start:%d %b %H:%M}"
    return f"{start:%H:%M}"


def period_name(forecast: Forecast, period: int) -> str:
    """Such as "2" or "2 (17:00)", for the period that is 1 when counted from 0."""
    return f"{period + 1} ({clock(forecast, period)})" if forecast.starts else str(period + 1)


def limit_words(criterion: Criterion) -> str:
    return f"{criterion.limit:.10g} {criterion.unit}".strip()


def meaning_of_secure(limits: Criteria, rocof_window_s: float, after: str) -> str:
    rule = f"stays stable, with no bus below {limits.nadir_hz:.10g} Hz"
    if limits.rocof_hz_s is not None:
        rule += (
            f" and none falling faster than {limits.rocof_hz_s:.10g} Hz/s, "
            f"measured over {rocof_window_s:g} s"
        )
    for criterion in limits.limited[1:]:
        if criterion.name != "rocof":
            side = "least" if criterion.scale > 0 else "most"
            rule += f", a {criterion.words} of at {side} {limit_words(criterion)}"
    return (
        f"Secure means that the schedule keeps its limits and rules, and that the grid {rule} "
        f"and no plant beyond its limits, after {after}."
    )


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def period_ranges(periods: Sequence[int]) -> str:
    """Sorted periods counted from 0, as a reader counts them: [0, 1, 2, 6] is "1-3, 7"."""
    runs = (
        [period + 1 for _, period in run]
        for _, run in groupby(enumerate(periods), key=lambda pair: pair[1] - pair[0])
    )
    return ", ".join(f"{run[0]}-{run[-1]}" if len(run) > 1 else str(run[0]) for run in runs)


def named_periods(noun: str, periods: Sequence[int]) -> str:
    """Such as "hour 3" or "hours 1-3, 7"."""
    return f"{noun}{'s' if len(periods) > 1 else ''} {period_ranges(periods)}"


def violation_words(violations: Sequence[Violation]) -> str:
    """The first few, with broken rules ahead, since no failed period points to those."""
    periods_of = defaultdict(list)
    for violation in sorted(violations, key=lambda v: v.kind is not ViolationKind.RULE):
        periods_of[violation.message].append(violation.period - 1)
    named = [
        f"{printable(message)} in {named_periods('period', periods)}"
        for message, periods in periods_of.items()
    ]
    left = len(named[_VIOLATIONS_NAMED:])
    return "; ".join(named[:_VIOLATIONS_NAMED] + [f"and {left:,} more"] * bool(left))


def typical_dynamics_words(typical: Sequence[str], units: int) -> str:
    whose = f"all {units:,}" if len(typical) >= units else f"{len(typical):,} of the {units:,}"
    return (
        f"This rests on typical dynamic data for {whose} units, not on the plants' own: "
        "real ones may respond worse."
    )


def tolerance_words(share: float) -> str:
    if np.isnan(share):
        return "none"
    return f"{100 * share:g} %" if share else f"under {100 * LOAD_ERRORS[0]:g} %"
