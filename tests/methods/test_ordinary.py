from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import linprog

from fcuc.errors import InfeasibleError, InputError
from fcuc.grid.schedule import Schedule
from fcuc.methods.open_loop import schedule_ordinary
from fcuc.uc.horizon import units_after
from fcuc.uc.settings import ScheduleSettings
from fcuc.uc.validator import find_violations
from tests.toys import FLEET, day, star_grid, unit, with_unit

EXACT = ScheduleSettings(mip_gap=0.0)


def keeps_minimum_times(unit, states, period_h):
    was_on, held_h = (
        (unit.initial_h > 0, abs(unit.initial_h)) if unit.initial_h else (states[0], 99)
    )
    for on in states:
        if on != was_on and held_h < (unit.min_up_h if was_on else unit.min_down_h):
            return False
        was_on, held_h = on, period_h + held_h * (on == was_on)
    return True


def brute_force(units, forecast):
    """Every commitment, each with its own dispatch LP."""
    periods, hours, best = forecast.periods, forecast.period_h, np.inf
    every = list(product([False, True], repeat=periods))
    allowed = [[s for s in every if keeps_minimum_times(u, s, hours)] for u in units]
    position = np.eye(len(units) * periods).reshape(len(units), periods, -1)
    for commitment in product(*allowed):
        constant, bounds, rows, limits = 0.0, [], [], []
        for g, (u, on) in enumerate(zip(units, commitment, strict=True)):
            padded = (u.initial_h > 0 if u.initial_h else on[0], *on, on[-1])
            for t in range(periods):
                at_edge = not (padded[t] and padded[t + 2])
                bounds.append(
                    (u.p_min_mw, u.p_min_mw if at_edge else u.p_max_mw) if on[t] else (0, 0)
                )
                constant += (
                    on[t] * hours * (u.fixed_cost_per_h - u.marginal_cost_per_mwh * u.p_min_mw)
                )
                constant += u.startup_cost * (on[t] and not padded[t])
                if t and on[t] and on[t - 1]:
                    rows += [
                        position[g, t] - position[g, t - 1],
                        position[g, t - 1] - position[g, t],
                    ]
                    limits += [u.ramp_up_mw_per_h * hours, u.ramp_down_mw_per_h * hours]
        low, high = np.array(bounds).T.reshape(2, len(units), periods).sum(axis=1)
        if (low <= forecast.load_mw).all() and (forecast.load_mw <= high).all():
            costs = np.repeat([u.marginal_cost_per_mwh * hours for u in units], periods)
            lp = linprog(
                costs, rows or None, limits or None, position.sum(axis=0), forecast.load_mw, bounds
            )
            best = min(best, constant + lp.fun) if lp.success else best
    return best


units_drawn = st.tuples(
    st.sampled_from([40, 70, 400]),
    st.sampled_from([1, 2, 3]),
    st.sampled_from([None, -1, 1, -5, 5]),
)


@settings(max_examples=10, derandomize=True, deadline=None)
@given(
    st.lists(units_drawn, min_size=3, max_size=3),
    st.lists(st.integers(90, 230), min_size=3, max_size=3),
    st.sampled_from([1.0, 0.5]),
)
def test_a_tiny_commitment_matches_brute_force(drawn, load_mw, period_h):
    units = [
        replace(
            u,
            ramp_up_mw_per_h=ramp,
            ramp_down_mw_per_h=1.5 * ramp,
            min_up_h=hold,
            min_down_h=4 - hold,
            initial_h=initial,
        )
        for u, (ramp, hold, initial) in zip(FLEET, drawn, strict=False)
    ]
    forecast = day(*load_mw, period_h=period_h)
    expected = brute_force(units, forecast)
    if np.isinf(expected):
        with pytest.raises(InfeasibleError):
            schedule_ordinary(star_grid(units), forecast, EXACT)
    else:
        assert schedule_ordinary(star_grid(units), forecast, EXACT).cost == pytest.approx(expected)


def test_a_cost_worked_by_hand():
    # B starts at its minimum one period before it is needed, and pays for one start.
    solution = schedule_ordinary(
        star_grid([FLEET[0], replace(FLEET[1], initial_h=-9)]), day(100, 100, 260), EXACT
    )
    assert solution.schedule.p_mw.tolist() == [[100, 0], [80, 20], [200, 60]]
    assert solution.cost == pytest.approx(3 * 300 + 10 * 320 + 2 * 400 + 18 * 40 + 300)
    assert (solution.encoding, solution.hit_time_limit) == ("none", False)


def test_surplus_wind_is_curtailed_in_proportion():
    solution = schedule_ordinary(star_grid(farms=2), day(140, wind_mw=[[300, 100]]), EXACT)
    assert solution.schedule.p_mw.tolist() == [[20, 0, 0, 0]]
    assert solution.schedule.wind_mw.tolist() == [[90, 30]]


def test_reserve_and_must_run_commit_more():
    def online(grid, **changes):
        return schedule_ordinary(grid, day(150), replace(EXACT, **changes)).schedule.on[0].tolist()

    assert online(star_grid(), reserve_mw=40) == [True, False, False, False]
    assert online(star_grid(), reserve_mw=40, reserve_share=0.1) == [True, True, False, False]
    assert online(with_unit(star_grid(), 3, must_run=True)) == [True, False, False, True]


def test_a_week_costs_the_sum_of_its_hours():
    load_mw = 120 + 50 * np.sin(np.arange(168) / 4)
    week = schedule_ordinary(star_grid(FLEET[:2]), day(*load_mw), EXACT)
    assert week.cost == pytest.approx((300 + 10 * (load_mw - 20)).sum())


def test_one_day_starts_where_the_last_ended():
    units = (
        unit("A", 20, 200, 300, 10, ramp=60),
        unit("B", 20, 160, 400, 18, 50, ramp=60, hold_h=4),
    )
    grid, loads = star_grid(units), [150, 190, 250, 190, 150, 150, 150]
    first = schedule_ordinary(with_unit(grid, 1, initial_h=-9), day(*loads[:3]), EXACT).schedule
    carried = units_after(with_unit(grid, 1, initial_h=-9).units, first)
    assert [(u.initial_h, u.initial_p_mw) for u in carried] == [(3, 200), (2, 50)]
    second = schedule_ordinary(replace(grid, units=carried), day(*loads[3:]), EXACT).schedule
    assert second.on[:, 1].tolist() == [True, True, False, False]
    arrays = ("on", "p_mw", "q_mvar", "wind_mw")
    both = Schedule(*(np.vstack([vars(first)[name], vars(second)[name]]) for name in arrays))
    assert find_violations(grid, day(*loads), both, EXACT) == []


def test_too_little_capacity_names_every_period():
    with pytest.raises(InfeasibleError, match="620 MW at hand") as caught:
        schedule_ordinary(star_grid(), day(100, 700, 100, 650), EXACT)
    assert caught.value.periods == (2, 4)


def test_with_a_price_on_it_only_the_load_beyond_capacity_is_shed():
    priced = replace(EXACT, shed_cost_per_mwh=5000)
    solution = schedule_ordinary(star_grid(), day(700), priced)
    assert solution.schedule.shed_mw == pytest.approx([80], abs=0.01)
    running = sum(
        u.fixed_cost_per_h + u.marginal_cost_per_mwh * (u.p_max_mw - u.p_min_mw) for u in FLEET
    )
    assert solution.cost == pytest.approx(running + 80 * 5000, rel=1e-4)
    assert schedule_ordinary(star_grid(), day(600), priced).schedule.shed_mw is None


def test_a_ramp_too_steep_names_its_period():
    grid = star_grid([unit("A", 20, 200, 300, 10, ramp=30)])
    with pytest.raises(InfeasibleError, match="ramps") as caught:
        schedule_ordinary(grid, day(50, 70, 90, 180, 180), EXACT)
    assert caught.value.periods == (4,)


@pytest.mark.parametrize(
    "bad",
    [
        {"mip_gap": -1},
        {"encoding": "x"},
        {"time_limit_s": 0},
        {"v_max_pu": 0.5},
        {"max_rounds": 0},
        {"reserve_mw": np.nan},
        {"shed_cost_per_mwh": 0},
    ],
)
def test_settings_out_of_range_are_refused(bad):
    with pytest.raises(InputError, match=next(iter(bad))):
        ScheduleSettings(**bad)
