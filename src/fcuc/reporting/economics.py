"""The page's tables of megawatts, costs and prices."""

import numpy as np

from fcuc.reporting.content import ReportContent
from fcuc.reporting.costs import cost_of_security
from fcuc.reporting.periods import Cell, Table
from fcuc.reporting.wording import period_heading, printable

_MOST_CELLS = 20_000


def output_table(content: ReportContent) -> Table:
    """A unit that is off has a dash. It has no rows if it would be too large to read."""
    schedule, forecast = content.plan.schedule, content.forecast
    names = [printable(resource.name) for resource in content.grid.resources]
    units_mw = np.where(schedule.on, schedule.p_mw, np.nan)
    mw = np.column_stack([schedule.served_mw(forecast), units_mw, schedule.converter_mw])
    rows = (
        (Cell(str(t + 1)), *(Cell("-" if np.isnan(p) else f"{round(p):,}") for p in of_period))
        for t, of_period in enumerate(mw.tolist() if mw.size <= _MOST_CELLS else [])
    )
    return Table((period_heading(forecast), "Load", *names), tuple(rows))


def cost_table(content: ReportContent) -> Table:
    rows = ((Cell(part.words), Cell(f"{part.cost:+,.0f}")) for part in cost_of_security(content))
    return Table(("Cause", "Cost"), tuple(rows))


def price_table(content: ReportContent) -> Table:
    header = "Energy, per MWh", "Inertia, per GW s and hour", "Fast response, per MW and hour"
    prices, rows = content.plan.prices, []
    if prices is not None:
        columns = (
            prices.energy_per_mwh,
            1000 * prices.inertia_per_mws_h,
            prices.fast_response_per_mw_h,
        )
        for t, values in enumerate(np.column_stack(columns).round(2) + 0.0):
            rows.append((Cell(str(t + 1)), *(Cell(f"{value:,.2f}") for value in values)))
    return Table((period_heading(content.forecast), *header), tuple(rows))
