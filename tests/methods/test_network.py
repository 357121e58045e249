from dataclasses import replace

import numpy as np
import pytest

from fcuc.errors import InfeasibleError, InputError
from fcuc.grid.powerflow import solve_power_flow
from fcuc.grid.readers.study import load_study
from fcuc.methods.open_loop import schedule_ordinary
from fcuc.uc.problem import Problem
from fcuc.uc.settings import ScheduleSettings
from tests.toys import FLEET, day, star_grid

EXACT = ScheduleSettings(mip_gap=0.0, v_min_pu=0.8, v_max_pu=1.2, voltage_control=False)


def lossy_grid(**changes):
    return star_grid(impedance=0.01 + 0.08j, charging=0.05, tap=1.03, **changes)


def flow_of(grid, forecast, schedule, period=0):
    return solve_power_flow(
        grid, schedule.scenarios(grid, forecast, np.array([period]), np.array([-1]))
    )


def test_the_schedule_covers_its_losses():
    grid, forecast = lossy_grid(farms=1), day(300, 380, 90, wind_mw=[[20], [0], [400]])
    schedule = schedule_ordinary(grid, forecast, EXACT).schedule
    assert flow_of(grid, forecast, schedule, 1).loss_mw > 4
    for period in range(3):
        flow = flow_of(grid, forecast, schedule, period)
        assert flow.p_mw == pytest.approx(schedule.p_mw[period], abs=0.05)
        assert flow.q_mvar == pytest.approx(schedule.q_mvar[period], abs=0.05)


def test_losses_can_force_another_unit_on():
    assert schedule_ordinary(star_grid(), day(199), EXACT).schedule.on.sum() == 1
    assert schedule_ordinary(lossy_grid(), day(199), EXACT).schedule.on.sum() == 2


def test_a_line_limit_binds_in_the_ac_flow():
    grid, forecast = lossy_grid(ratings={"A": 120}), day(250)
    assert schedule_ordinary(grid, forecast, EXACT).schedule.p_mw[0, 0] == 200
    schedule = schedule_ordinary(grid, forecast, replace(EXACT, line_limits=True)).schedule
    assert np.hypot(schedule.p_mw[0, 0], schedule.q_mvar[0, 0]) == pytest.approx(120, rel=2e-3)


def test_a_voltage_limit_commits_a_unit_for_support():
    grid, forecast = lossy_grid(load_q_share=0.5), day(150)
    free = schedule_ordinary(grid, forecast, EXACT).schedule
    held = schedule_ordinary(grid, forecast, replace(EXACT, v_min_pu=0.92)).schedule
    assert abs(flow_of(grid, forecast, free).voltage_pu[-1]) < 0.92
    assert abs(flow_of(grid, forecast, held).voltage_pu[-1]) >= 0.92
    assert held.on[0].tolist() == [True, True, False, False]


@pytest.mark.parametrize("encoding", ["auto", "outer"])
def test_a_set_point_cures_that_voltage_before_a_unit_is_asked_to(encoding):
    grid, forecast = lossy_grid(load_q_share=0.5), day(150)
    settings = replace(EXACT, v_min_pu=0.92, voltage_control=True, encoding=encoding)
    held = schedule_ordinary(grid, forecast, settings).schedule
    assert abs(flow_of(grid, forecast, held).voltage_pu[-1]) >= 0.92
    assert held.on[0].tolist() == [True, False, False, False] and held.settings[0, 0] > 1.01


@pytest.mark.parametrize("bus_of_b", ["B", "A"])
def test_a_reactive_limit_commits_a_unit_to_share(bus_of_b):
    units = [
        replace(FLEET[0], q_max_mvar=65),
        replace(FLEET[1], bus=bus_of_b, fixed_cost_per_h=900),
    ]
    schedule = schedule_ordinary(
        lossy_grid(units=units, load_q_share=0.5), day(150), EXACT
    ).schedule
    assert schedule.on.all()
    assert 0 < schedule.q_mvar[0, 0] <= 65.1


def test_a_point_with_no_power_flow_is_left():
    grid = star_grid(impedance=0.3j)  # one line carries about 150 MW at most
    assert schedule_ordinary(grid, day(190), EXACT).schedule.on.sum() > 1


def test_a_voltage_out_of_reach_names_the_period():
    with pytest.raises(InfeasibleError, match=r"(?s)network.*scheduling\.v_min_pu") as caught:
        schedule_ordinary(lossy_grid(load_q_share=0.5), day(60, 400), replace(EXACT, v_min_pu=0.94))
    assert caught.value.periods == (2,)


def test_line_limits_need_ratings():
    with pytest.raises(InputError, match="no branch"):
        schedule_ordinary(star_grid(), day(100), replace(EXACT, line_limits=True))


def test_the_slopes_of_the_power_flow_err_in_the_second_order():
    problem = Problem(lossy_grid(ratings={"A": 300}), day(250), replace(EXACT, line_limits=True))
    steady, on = problem.steady_state(), np.array([[True, True, False, False]])
    point = problem.points(np.array([0]), on, np.array([-1]), np.array([[150.0, 103, 0, 0, 0]]))
    before, checks = steady.assess(point)[0], np.arange(len(steady.checks))
    slopes = steady.slopes(point[0 * checks], checks)

    def error_after(shift_mw):
        move_mw = shift_mw * np.array([-1.0, 1, 0, 0, 0])
        after = steady.assess(point.at(point.mw + move_mw))[0]
        return np.abs(after - before - slopes @ move_mw).max()

    assert error_after(20) == pytest.approx(4 * error_after(10), rel=0.1)
    assert error_after(20) < 0.05 * np.abs(slopes @ [-20, 20, 0, 0, 0]).max()


def test_the_39_bus_schedule_balances_in_ac_within_the_machines_ratings():
    study = load_study("ieee39")
    grid, peak = study.grid, int(study.forecast.load_mw.argmax())
    forecast = day(study.forecast.load_mw[peak], wind_mw=study.forecast.wind_mw[[peak]])
    schedule = schedule_ordinary(grid, forecast, ScheduleSettings(reserve_share=0.15)).schedule
    assert flow_of(grid, forecast, schedule).p_mw == pytest.approx(schedule.p_mw[0], abs=0.05)
    rating_mva = [machine.rating_mva for machine in grid.machines]
    assert (np.hypot(schedule.p_mw[0], schedule.q_mvar[0]) <= rating_mva).all()
