from dataclasses import replace

import numpy as np
import pytest

from fcuc.grid.network import Branch
from fcuc.grid.powerflow import solve_power_flow
from fcuc.learning.stress import StressMeasures
from tests.learning import toy

# A and B feed the loads over a line of 0.02 pu; C and D stand beside the loads.
LINE = Branch("line", 0, 1, -50j, 50j, 50j, -50j)
GRID = replace(
    toy.GRID,
    buses=("0", "1"),
    branches=(LINE,),
    shunt_pu=np.zeros(2, complex),
    units=tuple(replace(unit, bus=bus) for unit, bus in zip(toy.GRID.units, "0011", strict=True)),
)
POINT = replace(
    toy.scenarios(1),
    on=np.array([[True, True, False, False]]),
    p_mw=np.array([[100.0, 100.0, 0.0, 0.0]]),
    wind_mw=np.zeros((1, 1)),
    load_p_mw=np.array([[120.0, 80.0]]),
    load_q_mvar=np.array([[30.0, 20.0]]),
    lost=np.array([0]),
)


def test_the_estimates_are_close_to_the_ac_power_flow():
    *_, loss_pu, _, _, lost_q_pu, _, _, lowest_pu, _ = StressMeasures(GRID)(POINT)[0]
    flow = solve_power_flow(GRID, POINT)
    assert 100 * loss_pu == pytest.approx(flow.q_mvar.sum() - 50, rel=0.1)
    assert 100 * lost_q_pu == pytest.approx(flow.q_mvar.sum() / 2, rel=0.05)
    assert lowest_pu == pytest.approx(abs(flow.voltage_pu[1]) - 1, rel=0.1)


def test_losing_the_only_unit_gives_finite_measures():
    alone = replace(POINT, on=np.array([[True, False, False, False]]))
    assert np.isfinite(StressMeasures(GRID)(alone)).all()
