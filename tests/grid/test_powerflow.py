import numpy as np
import pytest

from fcuc.grid.powerflow import solve_power_flow
from fcuc.labeling.space import draw_scenarios
from tests.studies import scenario


def test_every_solution_balances_at_every_bus_within_the_units_limits(ieee39):
    grid, scenarios, solved = ieee39.grid, draw_scenarios(ieee39, 0, "test", 0, 100), 0
    for row in range(len(scenarios)):
        if flow := solve_power_flow(grid, scenarios, row):
            left = -flow.voltage_pu * np.conj(grid.admittance_pu @ flow.voltage_pu) * 100
            np.add.at(left, grid.unit_bus, flow.p_mw + 1j * flow.q_mvar)
            np.add.at(left, grid.farm_bus, scenarios.wind_mw[row])
            loads_mva = scenarios.load_p_mw[row] + 1j * scenarios.load_q_mvar[row]
            np.subtract.at(left, grid.load_bus, loads_mva)
            on = scenarios.on[row]
            assert np.abs(left).max() < 1e-5
            assert (flow.p_mw <= on * grid.p_max_mw * 1.001).all()
            assert (flow.p_mw >= on * (grid.p_min_mw - 0.001 * grid.p_max_mw)).all()
            solved += 1
    assert solved > 80


def test_machines_on_one_bus_share_reactive_power(small_study):
    flow = solve_power_flow(small_study.grid, scenario(small_study, [90, 80, 30, 0, 0], [0], 0))
    assert flow.q_mvar[1] == pytest.approx(flow.q_mvar[2])
    assert flow.q_mvar[1] > 1 and flow.q_mvar[3] == 0


def test_a_load_beyond_the_online_units_has_no_solution(small_study):
    point = scenario(small_study, [190, 120, 0, 0, 0], [0], 0)
    point.load_p_mw[:] *= 1.05
    assert solve_power_flow(small_study.grid, point) is None
