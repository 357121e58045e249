"""The page's tables of megawatts, costs and prices."""

import numpy as np

from fcuc.reporting.content import ReportContent
from fcuc.reporting.costs import cost_of_security
from fcuc.reporting.periods import Cell, Table, period_cells
from fcuc.reporting.technologies import by_technology, is_grouped
from fcuc.reporting.wording import period_heading, printable

_MOST_CELLS = 20_000
_MOST_COLUMNS = 8  # that a printed page has room for, whatever their names


def output_tables(content: ReportContent) -> dict[str, list[Table]]:
    """By technology for a large fleet, and none if they would be too large to read.

    A unit that is off has a dash.
    """
    grid, schedule = content.grid, content.plan.schedule
    mw = np.hstack([np.where(schedule.on, schedule.p_mw, np.nan), schedule.converter_mw])
    if mw.size > _MOST_CELLS:
        return {}
    columns = [
        (printable(resource.name), list(map(_megawatts, own)))
        for resource, own in zip(grid.resources, mw.T, strict=True)
    ]
    if not is_grouped(grid):
        return {"": _narrow_tables(content, [_load_column(content), *columns])}
    return {
        name: _narrow_tables(content, [columns[position] for position in positions])
        for name, positions in by_technology(grid.resources).items()
    }


def technology_tables(content: ReportContent) -> list[Table]:
    """Each technology's MW, with how many of its units are on. None for a small fleet."""
    grid, schedule = content.grid, content.plan.schedule
    if not is_grouped(grid):
        return []
    mw, columns = np.hstack([schedule.p_mw, schedule.converter_mw]), [_load_column(content)]
    for name, positions in by_technology(grid.resources).items():
        texts = list(map(_megawatts, mw[:, positions].sum(axis=1)))
        if positions[0] < len(grid.units):
            online = schedule.on[:, positions].sum(axis=1)
            texts = [
                f"{text}\N{NO-BREAK SPACE}({n})" for text, n in zip(texts, online, strict=True)
            ]
        columns.append((name, texts))
    return _narrow_tables(content, columns)


def _load_column(content: ReportContent) -> tuple[str, list[str]]:
    return "Load", list(map(_megawatts, content.plan.schedule.served_mw(content.forecast)))


def _megawatts(p_mw: float) -> str:
    return "-" if np.isnan(p_mw) else f"{round(p_mw):,}"


def _narrow_tables(content: ReportContent, columns: list[tuple[str, list[str]]]) -> list[Table]:
    """The columns in as few tables as will print, each with the periods first."""
    tables, heading = [], period_heading(content.forecast)
    for part in np.array_split(range(len(columns)), -(-len(columns) // _MOST_COLUMNS)):
        names, texts = zip(*(columns[position] for position in part), strict=True)
        cells = period_cells(content.forecast), *(map(Cell, own) for own in texts)
        tables.append(Table((heading, *names), tuple(zip(*cells, strict=True))))
    return tables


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
        by_period = np.column_stack(columns).round(2) + 0.0
        for period, values in zip(period_cells(content.forecast), by_period, strict=True):
            rows.append((period, *(Cell(f"{value:,.2f}") for value in values)))
    return Table((period_heading(content.forecast), *header), tuple(rows))
