"""The page's tables of trips, and of the units that security adds."""

from collections.abc import Sequence
from itertools import groupby

from fcuc.reporting.content import ReportContent
from fcuc.reporting.periods import Cell, Table
from fcuc.reporting.wording import (
    lost_name,
    period_heading,
    period_ranges,
    printable,
    tightest_words,
)
from fcuc.reporting.worst import stable_nadir_hz
from fcuc.security.verification import surviving_strength


def trip_table(content: ReportContent, rows: Sequence[int]) -> Table:
    verification = content.plan.verification
    secure, lost_mw = verification.row_is_secure, verification.scenarios.lost_mw
    headroom_mw, inertia_mws = surviving_strength(content.grid, verification)

    def cells(row: int) -> tuple[Cell, ...]:
        outcome = verification.outcomes[row]
        measured = stable_nadir_hz(outcome), outcome.rocof_hz_s, outcome.voltage_pu
        return (
            Cell(str(verification.period[row] + 1)),
            Cell(lost_name(content.grid, verification, row)),
            Cell(f"{lost_mw[row]:,.0f}"),
            Cell(tightest_words(outcome, verification.limits), not secure[row]),
            *(
                Cell("-" if value is None else f"{value:.3f}")
                for value in (*measured, outcome.settled_hz, outcome.damping)
            ),
            Cell(f"{headroom_mw[row]:,.0f}"),
            Cell(f"{inertia_mws[row] / 1000:,.1f}"),
        )

    header = (
        period_heading(content.forecast), "Lost", "Loss (MW)", "Least margin", "Nadir (Hz)",
        "RoCoF (Hz/s)", "Settled voltage (pu)", "Settled frequency (Hz)", "Damping ratio",
        "Headroom left (MW)", "Inertia left (GW s)",
    )  # fmt: skip
    return Table(header, tuple(map(cells, rows)))


def extra_unit_table(content: ReportContent) -> Table:
    """Periods in which a unit runs for the same reason share a row."""
    reasons = sorted((unit, why, period) for (period, unit), why in content.plan.reasons.items())
    rows = [
        (unit, [period for *_, period in group], why)
        for (unit, why), group in groupby(reasons, key=lambda reason: reason[:2])
    ]
    return Table(
        ("Unit", period_heading(content.forecast), "Runs for"),
        tuple(
            (
                Cell(printable(content.grid.units[unit].name)),
                Cell(period_ranges(periods)),
                Cell(printable(why)),
            )
            for unit, periods, why in sorted(rows)
        ),
    )
