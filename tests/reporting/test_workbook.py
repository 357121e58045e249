from dataclasses import replace
from datetime import datetime

import numpy as np
import pytest
from openpyxl import load_workbook

from fcuc.pipeline.old_results import set_aside
from fcuc.reporting.workbook import write_workbook
from fcuc.uc.validator import operating_cost
from tests.reporting.made_up import small_content

NAMES = ("=1+1", "#REF!", "bell\a")
STARTS = tuple(datetime(2020, 1, 15, hour) for hour in (16, 17, 18))


def test_the_workbook_has_times_by_resources_and_its_costs_add_up(tmp_path):
    content = small_content(names=NAMES)
    forecast = replace(content.forecast, starts=STARTS)
    schedule = replace(content.plan.schedule, shed_mw=np.array([0, 5.0, 0]))
    cost = operating_cost(content.grid, forecast, schedule, 1000)
    plan = replace(content.plan, schedule=schedule, cost=cost)
    write_workbook(tmp_path / "schedule.xlsx", replace(content, forecast=forecast, plan=plan))

    book = load_workbook(tmp_path / "schedule.xlsx")
    header, *rows = book["Output (MW)"].values
    assert header[:6] == ("time", "period", "=1+1", "#REF!", r"bell\x07", "W1")
    assert {cell.data_type for sheet in book for cell in sheet[1]} == {"s"}
    assert tuple(row[0] for row in rows) == STARTS
    assert np.array([row[2:5] for row in rows]) == pytest.approx(schedule.p_mw)
    assert sum(row[-1] for row in rows) == pytest.approx(cost)
    assert [row[-2] for row in book["Cost"].values] == ["load_shed", 0, pytest.approx(5000), 0]

    set_aside(tmp_path, ())
    assert [path.name for path in tmp_path.iterdir()] == ["earlier"]
