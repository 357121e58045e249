"""The page's tables of trips, and of the units that security adds."""

from collections.abc import Sequence
from itertools import groupby

import numpy as np

from fcuc.reporting.content import ReportContent
from fcuc.reporting.periods import Cell, Table, measured_cell, period_cells
from fcuc.reporting.wording import (
    lost_name,
    period_heading,
    period_ranges,
    printable,
    tightest_words,
)
from fcuc.reporting.worst import stable_nadir_hz
from fcuc.security.verification import surviving_strength

_MEASURED = {
    "rocof_hz_s": "RoCoF (Hz/s)",
    "voltage_pu": "Lowest voltage (pu)",
    "high_voltage_pu": "Highest voltage (pu)",
    "settled_hz": "Settled frequency (Hz)",
    "damping": "Damping ratio",
}


def trip_table(content: ReportContent, rows: Sequence[int]) -> Table:
    verification = content.plan.verification
    limits, lost_mw = verification.limits, verification.scenarios.lost_mw
    headroom_mw, inertia_mws = surviving_strength(content.grid, verification)
    periods, is_screened = period_cells(content.forecast), not verification.by_reference.all()

    def cells(row: int) -> tuple[Cell, ...]:
        outcome = verification.outcomes[row]
        simulator = Cell("stock" if verification.by_reference[row] else "compiled")
        return (
            periods[verification.period[row]],
            Cell(lost_name(content.grid, verification, row)),
            Cell(f"{lost_mw[row]:,.0f}"),
            Cell(tightest_words(outcome, limits), not verification.row_is_secure[row]),
            measured_cell(stable_nadir_hz(outcome), limits.nadir_hz),
            *(measured_cell(getattr(outcome, name), getattr(limits, name)) for name in _MEASURED),
            Cell(f"{headroom_mw[row]:,.0f}"),
            Cell(f"{inertia_mws[row] / 1000:,.1f}"),
            *[simulator] * is_screened,
        )

    header = (
        period_heading(content.forecast), "Lost", "Loss (MW)", "Least margin", "Nadir (Hz)",
        *_MEASURED.values(), "Headroom left (MW)", "Inertia left (GW s)",
        *["Simulator"] * is_screened,
    )  # fmt: skip
    return Table(header, tuple(map(cells, rows)))


def extra_unit_table(content: ReportContent) -> Table:
    """Periods in which a unit runs for the same reason share a row. Reasons may be lacking."""
    plan, reasons = content.plan, dict(content.plan.reasons)
    if content.ordinary and not reasons:
        extra = np.argwhere(plan.schedule.on & ~content.ordinary.schedule.on).tolist()
        reasons = dict.fromkeys([(period, unit) for period, unit in extra], "")
    ordered = sorted((unit, why, period) for (period, unit), why in reasons.items())
    rows = [
        (unit, [period for *_, period in group], why)
        for (unit, why), group in groupby(ordered, key=lambda reason: reason[:2])
    ]
    header = ("Unit", period_heading(content.forecast), *["Runs for"] * bool(plan.reasons))
    return Table(
        header,
        tuple(
            (
                Cell(printable(content.grid.units[unit].name)),
                Cell(period_ranges(periods)),
                Cell(printable(why)),
            )[: len(header)]
            for unit, periods, why in sorted(rows)
        ),
    )
