"""The worst case of each period: one table, for the terminal and for the page."""

from dataclasses import dataclass

import numpy as np

from fcuc.grid.forecast import Forecast
from fcuc.reporting.content import Plan, ReportContent
from fcuc.reporting.wording import (
    beside_limit,
    lost_name,
    period_heading,
    period_name,
    tightest_words,
    tolerance_words,
)
from fcuc.reporting.worst import stable_nadir_hz, worst_row_by_period

_SHORT_WORDS = {"rocof": "RoCoF", "plant_limit": "a plant's limit", "high_voltage": "high voltage"}


@dataclass(frozen=True)
class Cell:
    text: str
    insecure: bool = False


@dataclass(frozen=True)
class Table:
    header: tuple[str, ...]
    rows: tuple[tuple[Cell, ...], ...]


def period_cells(forecast: Forecast) -> list[Cell]:
    return [Cell(period_name(forecast, period)) for period in range(forecast.periods)]


def measured_cell(value: float | None, limit: float | None) -> Cell:
    return Cell("-" if value is None else beside_limit(value, limit))


def period_table(content: ReportContent) -> Table:
    """The loss and the prediction are those of the main plan's lowest nadir."""
    verification = content.plan.verification
    worst = worst_row_by_period(verification, nadir_only=True)
    units = ["-" if row is None else lost_name(content.grid, verification, row) for row in worst]
    columns = [
        (period_heading(content.forecast), period_cells(content.forecast)),
        ("Worst loss", [Cell(unit) for unit in units]),
    ]
    predicted_hz = [None if row is None else verification.predicted_nadir_hz[row] for row in worst]
    if any(value is not None for value in predicted_hz):
        cells = [measured_cell(value, verification.limits.nadir_hz) for value in predicted_hz]
        columns.append(("Predicted (Hz)", cells))
    columns += [(f"{plan.label} (Hz)", _simulated(plan)) for plan in content.plans]
    if len(verification.limits.limited) > 1:
        columns.append(("Least margin", _tightest(content)))
    if (tolerated := content.plan.tolerated_load_error) is not None:
        columns.append(("Load error tolerated", [Cell(tolerance_words(s)) for s in tolerated]))
    header, by_column = zip(*columns, strict=True)
    return Table(header, tuple(zip(*by_column, strict=True)))


def period_text(content: ReportContent) -> str:
    """The table in plain text, with a star on each insecure entry."""
    table = period_table(content)
    lines = [[f"{name}  " for name in table.header]]
    lines += [[cell.text + (" *" if cell.insecure else "  ") for cell in row] for row in table.rows]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    text = [" ".join(map(str.rjust, line, widths)).rstrip() for line in lines]
    if any(cell.insecure for row in table.rows for cell in row):
        text.append("* not secure")
    return "\n".join(text)


def _tightest(content: ReportContent) -> list[Cell]:
    verification = content.plan.verification

    def words(row: int) -> str:
        tightest = tightest_words(verification.outcomes[row], verification.limits)
        return f"{lost_name(content.grid, verification, row)}: {tightest}"

    return [Cell("-" if row is None else words(row)) for row in worst_row_by_period(verification)]


def _simulated(plan: Plan) -> list[Cell]:
    verification = plan.verification
    limit_hz, insecure = verification.limits.nadir_hz, set(verification.insecure_periods)

    def words(period: int, row: int | None) -> str:
        if row is None:
            return "not simulated"
        outcome = verification.outcomes[row]
        if (nadir_hz := stable_nadir_hz(outcome)) is None:
            status = outcome.status.value.replace("_", " ")
            return f"unstable ({status})" if outcome.status.is_unstable else status
        missed = dict.fromkeys(
            _SHORT_WORDS.get(name, name)
            for other in np.flatnonzero(verification.period == period)
            for name in verification.limits.failed(verification.outcomes[other])
        )
        missed |= dict.fromkeys(["before any loss"] * (period in verification.broken_limits))
        others = f" ({', '.join(missed)})" if missed and nadir_hz >= limit_hz else ""
        return beside_limit(nadir_hz, limit_hz) + others

    rows = enumerate(worst_row_by_period(verification, nadir_only=True))
    return [Cell(words(period, row), period in insecure) for period, row in rows]
