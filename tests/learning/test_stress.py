from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import fsolve

from fcuc.grid.network import Branch
from fcuc.grid.powerflow import solve_power_flow
from fcuc.learning.stress import RichFeatures, StressMeasures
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


def test_the_flow_before_the_trip_is_the_ac_power_flow():
    before, flow = StressMeasures(GRID).flows(POINT)[0], solve_power_flow(GRID, POINT)
    assert before.voltage_pu[0] == pytest.approx(abs(flow.voltage_pu), abs=2e-4)
    assert 100 * before.q_pu[0] == pytest.approx(flow.q_mvar, abs=0.1)


def test_the_flow_after_the_trip_solves_the_circuit():
    before, after, _ = StressMeasures(GRID).flows(POINT)
    behind_pu = 0.3 / 4  # B, of 400 MVA, is left
    emf_pu = 1 + behind_pu * before.q_pu[0, 1]

    def errors(unknowns):
        sending, receiving, angle = unknowns
        ratio, across = receiving / before.voltage_pu[0, 1], sending * receiving / 0.02
        sent_q_pu = sending**2 / 0.02 - across * np.cos(angle)
        return [
            across * np.sin(angle) - 2.0 * ratio,
            across * np.cos(angle) - receiving**2 / 0.02 - 0.5 * ratio**2,
            sending + behind_pu * sent_q_pu - emf_pu,
        ]

    sending, receiving, _ = fsolve(errors, [1, 1, 0])
    assert after.voltage_pu[0] == pytest.approx([sending, receiving], abs=2e-4)
    assert after.short_pu[0] == pytest.approx(2 * receiving / before.voltage_pu[0, 1] - 1, abs=1e-3)


def test_a_row_does_not_depend_on_its_neighbours():
    points, measures = toy.scenarios(600), StressMeasures(GRID)
    assert measures(points)[550:] == pytest.approx(measures(points[550:]), abs=2e-3)


def test_a_point_with_no_power_flow_gives_bounded_features():
    hopeless = replace(POINT, load_p_mw=POINT.load_p_mw * 30)
    assert solve_power_flow(GRID, hopeless) is None
    features = RichFeatures(GRID, toy.scenarios(100))(hopeless)
    assert np.abs(features[:, -StressMeasures(GRID)(POINT).shape[1] :]).max() <= 6


def test_losing_the_only_unit_gives_finite_measures():
    alone = replace(POINT, on=np.array([[True, False, False, False]]))
    assert np.isfinite(StressMeasures(GRID)(alone)).all()
