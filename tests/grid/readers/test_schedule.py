from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings

from fcuc.errors import InputError
from fcuc.grid.network import Grid
from fcuc.grid.plants import Battery, Farm, Unit
from fcuc.grid.readers.schedule import read_schedule
from tests.grid.readers.savings import saved, savings

UNITS = tuple(Unit(name, "1", 0, 500, 0, 0, 0, 500, 500, 1, 1) for name in ("G1", "=G2"))
GRID = Grid(100, 60, ("1",), (), np.zeros(1), (), UNITS, (), (Farm("W", "1", 90),))
TEXT = "period,unit,on,p_mw\n1,g1,0.9999999,300\n1,'=G2,0,-1e-9\n1,W,,40\n"


@settings(derandomize=True, deadline=None, max_examples=40)
@given(savings)
def test_any_saving_reads_the_same(tmp_path_factory, saving):
    rows = [
        [1, "G1", 1, 300.5, -20.25, 1],
        [1, "'=G2", 0, 0, 0, 1],
        [1, "W", 1, 40.0, 0, 1],
        [2, "G1", True, 200, 5, 1],
        [2, "'=G2", 1, 100, 6, 1],
        [2, "W", 0, 0, 0, 1],
    ]
    header = ["period", "unit", "on", "p_mw", "q_mvar", "format_version"]
    schedule = read_schedule(saving.write(tmp_path_factory.mktemp("s"), header, rows), GRID, 2)
    assert schedule.on.tolist() == [[True, False], [True, True]]
    assert schedule.p_mw.tolist() == [[300.5, 0], [200, 100]]
    assert schedule.q_mvar.tolist() == [[-20.25, 0], [5, 6]]
    assert schedule.wind_mw.tolist() == [[40], [0]]


def test_a_solvers_raw_output_without_reactive_power(tmp_path):
    schedule = read_schedule(saved(tmp_path, TEXT), GRID, 1)
    assert schedule.on.tolist() == [[True, False]]
    assert (schedule.p_mw.tolist(), schedule.q_mvar.tolist()) == ([[300, 0]], [[0, 0]])


def test_other_columns_are_named(tmp_path):
    path, warnings = saved(tmp_path, TEXT.replace("p_mw", "p_mw,Q (kvar),cost")), []
    assert read_schedule(path, GRID, 1, warnings.append).q_mvar.tolist() == [[0, 0]]
    assert warnings == [f"{path}: columns 'Q (kvar)', 'cost' are not read."]


def test_a_farms_stated_reserve_is_named_as_unread(tmp_path):
    text, warnings = TEXT.replace("p_mw", "p_mw,reserve_mw").replace(",40", ",40,5"), []
    read_schedule(saved(tmp_path, text), GRID, 1, warnings.append)
    assert len(warnings) == 1 and "reserve_mw of W is not read" in warnings[0]


def test_a_battery_that_is_off_cannot_be_credited_with_voltage_support(tmp_path):
    path, battery = saved(tmp_path, TEXT + "1,B,0,0\n"), Battery("B", "1", 10, 20, 10, 0)
    assert not read_schedule(path, replace(GRID, batteries=(battery,)), 1).battery_mw.any()
    with pytest.raises(InputError, match="row 5: B is off"):
        read_schedule(path, replace(GRID, batteries=(replace(battery, supports_voltage=True),)), 1)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (TEXT.replace("1,W,,40\n", ""), "the row for W in period 1 is missing"),
        (TEXT + "1,W,1,40", "row 5: W in period 1 is repeated from row 4"),
        (TEXT + "1,G3,1,40", "row 5: unknown unit or farm 'G3'"),
        (TEXT + "2,W,1,40", "row 5: period 2, but the forecast has only 1"),
        (TEXT.replace("-1e-9", "50"), "row 3: =G2 is off, yet gives 50 MW"),
        (TEXT.replace("300", "-3"), "row 2: p_mw is -3"),
        (TEXT.replace("0.9999999", "0.5"), "row 2: on is '0.5'"),
        (TEXT.replace("0.9999999", ""), "row 2: on is empty"),
        ("period,unit,format_version\n1,G1,2", "format_version 2 is newer"),
    ],
)
def test_refusals(tmp_path, text, message):
    with pytest.raises(InputError, match=f"table.csv.*{message}"):
        read_schedule(saved(tmp_path, text), GRID, 1)
