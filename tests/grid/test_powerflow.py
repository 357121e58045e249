from dataclasses import replace

import numpy as np
import pytest

from fcuc.errors import InfeasibleError, InputError
from fcuc.grid.powerflow import solve_power_flow, solve_power_flows
from fcuc.grid.readers.study import load_study
from fcuc.grid.scenarios import Scenarios
from fcuc.labeling.space import draw_scenarios
from fcuc.methods.open_loop import schedule_ordinary
from fcuc.uc.settings import ScheduleSettings
from tests import toys
from tests.studies import island_copy, scenario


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


def test_a_unit_at_its_reactive_limit_lets_its_voltage_go():
    """With no active power, a line of reactance X carries `Q = V1 (V1 - V2) / X` from end 1."""
    units = toys.unit("A", 0, 200, 1, 1), toys.unit("B", 0, 200, 1, 1, q_max_mvar=10)
    grid, nothing = toys.star_grid(units, 0.1j), np.zeros((1, 2))
    loads = np.zeros((1, 1)), np.array([[60.0]])
    point = Scenarios(nothing == 0, nothing, np.zeros((1, 0)), *loads, np.array([-1]))
    assert solve_power_flow(grid, point).q_mvar[1] > 30

    flow = solve_power_flow(replace(grid, pv_to_pq=True), point)
    a_pu, b_pu, hub_pu = np.abs(flow.voltage_pu)
    assert (a_pu, flow.q_mvar[1], b_pu * (b_pu - hub_pu) / 0.1) == pytest.approx((1, 10, 0.1))
    assert hub_pu * (a_pu + b_pu - 2 * hub_pu) / 0.1 == pytest.approx(0.6)


def test_each_unit_holds_its_voltage_or_pushes_towards_it_at_a_limit(ieee39):
    grid, scenarios = replace(ieee39.grid, pv_to_pq=True), draw_scenarios(ieee39, 0, "test", 0, 200)
    flows, pushes = solve_power_flows(grid, scenarios), []
    for on, flow in zip(scenarios.on, flows, strict=True):
        for k in np.flatnonzero(on) if flow else ():
            machine, q_mvar = grid.machines[k], flow.q_mvar[k]
            above_pu = abs(flow.voltage_pu[grid.unit_bus[k]]) - machine.v_set_pu
            assert machine.q_min_mvar - 1e-5 <= q_mvar <= machine.q_max_mvar + 1e-5
            if abs(above_pu) > 1e-9:
                assert min(q_mvar - machine.q_min_mvar, machine.q_max_mvar - q_mvar) < 1e-5
                pushes.append(above_pu * q_mvar < 0)
    assert len(pushes) > 3 and all(pushes)
    last = max(row for row, flow in enumerate(flows) if flow)
    assert (solve_power_flow(grid, scenarios, last).voltage_pu == flows[last].voltage_pu).all()


def test_a_bus_may_have_voltage_limits_of_its_own(tmp_path):
    def scheduled(limits, **settings):
        study = load_study(island_copy(tmp_path, voltage_limits=limits))
        hour = study.forecast.part(slice(1))
        return schedule_ordinary(study.grid, hour, ScheduleSettings(**settings))

    assert scheduled([{"bus": bus, "v_max_pu": 1.1} for bus in range(1, 7)], v_max_pu=0.91).cost > 0
    with pytest.raises(InfeasibleError, match=r"(?s)bus 5 is at .* beyond 1\.09.*voltage_limits"):
        scheduled([{"bus": 5, "v_min_pu": 1.09}], voltage_control=False)
    with pytest.raises(InputError, match="voltage_limits: bus 77 is not a bus"):
        scheduled([{"bus": 77, "v_min_pu": 1}])
