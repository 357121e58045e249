"""The schedule as a workbook: a row for each period, a column for each resource."""

import io
import zipfile
from collections.abc import Sequence
from datetime import datetime, time
from pathlib import Path
from typing import Any

import numpy as np

from fcuc.arrays import Floats
from fcuc.files import write_atomically
from fcuc.grid.forecast import Forecast
from fcuc.reporting.content import ReportContent
from fcuc.reporting.wording import printable
from fcuc.uc.unit_validator import steps_of, unit_cost

SIGNATURE = b"fcuc schedule, format 1"  # the archive's comment

_Column = tuple[str, Sequence[Any]]


def write_workbook(path: Path, content: ReportContent) -> None:
    from openpyxl import Workbook  # slow to import

    grid, forecast, schedule = content.grid, content.forecast, content.plan.schedule
    names = [resource.name for resource in grid.resources]
    when: list[_Column] = [("time", _times(forecast))] if forecast.starts else []
    when.append(("period", range(1, forecast.periods + 1)))
    output_mw = np.hstack([schedule.p_mw, schedule.converter_mw])
    shed_mw = forecast.load_mw - schedule.served_mw(forecast)
    costs, shedding = _resource_costs(content), np.zeros(forecast.periods)
    if shed_mw.any() and content.plan.cost is not None:
        shedding = (content.plan.cost - costs.sum()) * shed_mw / shed_mw.sum()
    total = costs.sum(axis=1) + shedding
    sheets = {
        "Output (MW)": _columns(
            [*names, "load_mw", "shed_mw", "cost"], output_mw, forecast.load_mw, shed_mw, total
        ),
        "On": _columns(names[: len(grid.units)], schedule.on.astype(int)),
        "Cost": _columns([*names, "load_shed", "total"], costs, shedding, total),
    }
    book = Workbook()
    book.remove(book.worksheets[0])
    for title, columns in sheets.items():
        sheet = book.create_sheet(title)
        sheet.freeze_panes = sheet.cell(2, len(when) + 1).coordinate
        _fill(sheet, when + columns)
    book.save(stream := io.BytesIO())
    with zipfile.ZipFile(stream, "a") as archive:
        archive.comment = SIGNATURE
    write_atomically(path, stream.getvalue())


def _columns(names: Sequence[str], *values: np.ndarray) -> list[_Column]:
    return list(zip(names, np.column_stack(values).T.tolist(), strict=True))


def _times(forecast: Forecast) -> list[datetime | time | str]:
    """A workbook has no time zones, so a time with one is text."""
    return [s.isoformat(timespec="minutes") if s.tzinfo else s for s in forecast.starts]


def _resource_costs(content: ReportContent) -> Floats:
    grid, forecast, schedule = content.grid, content.forecast, content.plan.schedule
    of_units = [
        [unit_cost(unit, step, forecast.period_h) for step in steps_of(unit, k, forecast, schedule)]
        for k, unit in enumerate(grid.units)
    ]
    wear_per_mwh = [battery.wear_cost_per_mwh for battery in grid.batteries]
    wear = schedule.battery_mw.clip(min=0.0) * forecast.period_h * wear_per_mwh
    return np.hstack([np.transpose(of_units), np.zeros(schedule.wind_mw.shape), wear])


def _fill(sheet: Any, columns: list[_Column]) -> None:
    for number, (name, values) in enumerate(columns, 1):
        heading = sheet.cell(1, number, printable(name))
        heading.data_type = "s"  # or a name that starts with = would be a formula
        width = 20 if name == "time" else min(max(len(name) + 3, 12), 40)
        sheet.column_dimensions[heading.column_letter].width = width
        for row, value in enumerate(values, 2):
            cell = sheet.cell(row, number, value)
            if isinstance(value, float):
                cell.number_format = "#,##0.0"
