import re
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from scipy.optimize import minimize

from fcuc.dynamics.outcome import Outcome, Status
from fcuc.errors import InfeasibleError
from fcuc.grid.scenarios import Scenarios
from fcuc.scheduling.security import Security
from fcuc.scheduling.settings import ScheduleSettings
from fcuc.scheduling.solve import solve_schedule
from fcuc.scheduling.validator import find_violations
from fcuc.verification.repair import repair_schedule
from fcuc.verification.result import Limits
from fcuc.verification.verify import largest_dispatch_mismatch, verify_schedule
from tests.scheduling import toys
from tests.scheduling.toys import Physics, day

GRID = toys.star_grid((*toys.FLEET, toys.unit("E", 10, 150, 520, 36, 100)), 0.004 + 0.04j, farms=1)
FORECAST = day(200, 260, 330, 380, 300, wind_mw=[[250], [60], [20], [0], [10]])
LIMITS = Limits(59.0)


def repair(
    predictor,
    fast=None,
    judge=None,
    limits=LIMITS,
    rule="all",
    slow=False,
    forecast=FORECAST,
    **changes,
):
    fast = fast or Physics(GRID)
    security = Security(predictor, limits.nadir_hz, contingencies=rule)
    options = ScheduleSettings(**changes)
    return repair_schedule(GRID, forecast, options, security, limits, fast, judge or fast, slow)


def is_secure(repaired, truth, limits=LIMITS, rule="all"):
    """By a verification of our own, which must also be the one that repair reports."""
    schedule = repaired.solution.schedule
    again = verify_schedule(GRID, FORECAST, schedule, limits, rule, truth)
    assert again.outcomes == repaired.verification.outcomes
    assert find_violations(GRID, FORECAST, schedule, ScheduleSettings()) == []
    return again.is_secure


@cache
def ideal_cost(rule="all"):
    security = Security(Physics(GRID), 59.0, contingencies=rule)
    return solve_schedule(GRID, FORECAST, ScheduleSettings(), security).cost


@pytest.mark.parametrize("rule", ["all", "largest"])
@pytest.mark.parametrize(
    ("predictor", "excess"),
    [
        pytest.param(Physics(GRID, gain=2), 0.005, id="optimistic"),
        pytest.param(Physics(GRID, gain=4.6), 0.01, id="cautious"),
        pytest.param(Physics(GRID, gain=12), 0.02, id="forbids everything"),
        pytest.param(toys.random_nadir(GRID, 1), 0.04, id="wrong in shape"),
    ],
)
def test_any_predictor_ends_secure_and_near_the_ideal_cost(predictor, excess, rule):
    repaired = repair(predictor, rule=rule)
    assert is_secure(repaired, Physics(GRID), rule=rule)
    # Patterns that a poor predictor rules out are never simulated, and that can cost a little.
    assert 0.998 <= repaired.solution.cost / ideal_cost(rule) <= 1 + excess
    assert repaired.solution.mip_gap <= 1e-3
    assert largest_dispatch_mismatch(repaired.verification) < 2e-3


def test_the_unrepaired_cost_is_that_of_the_open_loop_schedule():
    predictor = Physics(GRID, gain=3)
    open_loop = solve_schedule(GRID, FORECAST, ScheduleSettings(), Security(predictor, 59.0))
    repaired = repair(predictor)
    assert repaired.cost_unrepaired == pytest.approx(open_loop.cost, rel=2e-3)
    assert repaired.solution.cost > 1.02 * repaired.cost_unrepaired


def test_a_judge_that_agrees_sees_each_row_once():
    judge = Physics(GRID, gain=4.002)
    repaired = repair(Physics(GRID, gain=3.5), judge=judge)
    assert repaired.verification.is_secure
    assert judge.rows == len(repaired.verification.outcomes)


def test_a_judge_that_objects_has_the_last_word_and_sees_only_that_period_again():
    truth, seen = Physics(GRID), []

    def judge(scenarios):
        seen.append(set(scenarios.load_mw.round().tolist()))
        pairs = zip(truth(scenarios), scenarios.load_mw, strict=True)
        return [replace(o, nadir_hz=o.nadir_hz - 0.01 * (round(load) == 380)) for o, load in pairs]

    repaired = repair(Physics(GRID), judge=judge)
    assert len(seen) > 1
    assert all(loads == {380} for loads in seen[1:])
    assert is_secure(repaired, judge)


def test_a_judge_far_stricter_than_the_fast_simulator_still_gets_its_way():
    judge = Physics(GRID, gain=4.8)
    assert is_secure(repair(Physics(GRID), judge=judge), judge)


def test_a_judge_that_always_fails_never_gives_a_secure_verdict():
    def broken(scenarios):
        return [Outcome(Status.SIMULATOR_FAILURE)] * len(scenarios)

    assert repair(Physics(GRID), judge=broken).verification.secure_periods == 0


def test_unstable_losses_are_repaired():
    truth = Physics(GRID, unstable_above_mw=95)
    repaired = repair(Physics(GRID), truth)
    assert is_secure(repaired, truth)
    assert 83 < repaired.solution.schedule.p_mw.max() <= 95


def test_a_rocof_limit_binds():
    limits = Limits(59.0, rocof_hz_s=1.3)
    repaired = repair(Physics(GRID), limits=limits)
    assert is_secure(repaired, Physics(GRID), limits)
    assert 1.29 < max(outcome.rocof_hz_s for outcome in repaired.verification.outcomes) <= 1.3


def test_a_slow_simulator_is_asked_for_fewer_rows():
    quick, slow = Physics(GRID), Physics(GRID)
    repair(Physics(GRID, gain=4.08), quick, Physics(GRID))
    assert repair(Physics(GRID, gain=4.08), slow, Physics(GRID), slow=True).verification.is_secure
    assert slow.rows < quick.rows


def test_out_of_rounds_gives_a_schedule_marked_insecure():
    repaired = repair(Physics(GRID, gain=1), max_rounds=1)
    assert len(repaired.round_seconds) == 1
    assert not is_secure(repaired, Physics(GRID))


def best_nadir_hz(load_mw):
    """With every unit on, by a general optimiser. The lines lose about 0.6 % of the load."""
    units = len(GRID.units)

    def nadirs_hz(p_mw):
        outputs = np.tile(p_mw, (units, 1))
        return Physics(GRID).nadir_hz(
            Scenarios(outputs > 0, outputs, *[None] * 3, np.arange(units))
        )

    constraints = [
        {"type": "eq", "fun": lambda x: x[1:].sum() - 1.006 * load_mw},
        {"type": "ineq", "fun": lambda x: nadirs_hz(x[1:]) - x[0]},
    ]
    bounds = [(50, 60), *zip(GRID.p_min_mw, GRID.p_max_mw, strict=True)]
    start = np.append(58, 0.8 * GRID.p_max_mw)
    return minimize(lambda x: -100 * x[0], start, bounds=bounds, constraints=constraints).x[0]


@pytest.mark.parametrize("gain", [1, 12])
def test_an_impossible_limit_names_the_periods_and_their_best_nadir(gain):
    forecast = day(300, 640, 300, 660, wind_mw=np.zeros((4, 1)))
    with pytest.raises(InfeasibleError, match=r"nadir limit of 59\.3 Hz") as caught:
        repair(Physics(GRID, gain=gain), limits=Limits(59.3), forecast=forecast)
    assert caught.value.periods == (2, 4)
    best_hz = [float(text) for text in re.findall(r"nadir is ([\d.]+)", str(caught.value))]
    assert best_hz == pytest.approx([best_nadir_hz(640), best_nadir_hz(660)], abs=0.015)


def test_an_impossible_rocof_limit_is_named():
    with pytest.raises(InfeasibleError, match="RoCoF limit is in the way"):
        repair(Physics(GRID), limits=Limits(59.0, rocof_hz_s=0.5))


def test_the_gap_counts_what_the_judges_objections_cost():
    agreed = repair(Physics(GRID)).solution
    overruled = repair(Physics(GRID), judge=Physics(GRID, gain=1.02 * Physics(GRID).gain)).solution
    assert overruled.cost > agreed.cost
    assert overruled.mip_gap == pytest.approx(
        1 - agreed.cost / overruled.cost + agreed.mip_gap, abs=1e-5
    )


def test_many_units_are_repaired_over_generated_patterns():
    grid = toys.star_grid(toys.large_fleet(16), 0.002 + 0.02j)
    forecast = day(*grid.p_max_mw.sum() * np.array([0.3, 0.4, 0.5, 0.4]))
    truth, security = Physics(grid, gain=12), Security(Physics(grid, gain=10), 59.0)
    options = ScheduleSettings(mip_gap=5e-3)
    repaired = repair_schedule(grid, forecast, options, security, LIMITS, truth, truth)
    assert repaired.solution.encoding == "generated"
    assert repaired.verification.is_secure


@pytest.mark.parametrize(
    "fault",
    [
        Outcome(Status.OSCILLATION, swinging_unit="A"),
        Outcome(Status.NO_POWER_FLOW, strained_unit="A"),
    ],
)
def test_a_machines_own_fault_is_cured_at_that_machine(fault):
    """Any other unit's loss fails if A runs high, however small that loss is."""
    physics = Physics(GRID)
    highest_mw = repair(physics).solution.schedule.p_mw[:, 0].max()

    def faulty(scenarios):
        set_off = (scenarios.p_mw[:, 0] > 0.9 * highest_mw) & (scenarios.lost != 0)
        return [fault if off else o for off, o in zip(set_off, physics(scenarios), strict=True)]

    repaired = repair(physics, fast=faulty)
    assert is_secure(repaired, faulty)
    assert 0.75 < repaired.solution.schedule.p_mw[:, 0].max() / highest_mw <= 0.9


def test_an_oscillation_at_the_lost_units_cap_costs_little():
    """A hopeful predictor lets A run so high that its loss sets B swinging."""
    physics, swing = Physics(GRID), Outcome(Status.OSCILLATION, swinging_unit="B")

    def swinging(scenarios):
        outcomes = zip(scenarios.lost, physics(scenarios), strict=True)
        return [swing if lost == 0 and o.nadir_hz < 58.99 else o for lost, o in outcomes]

    repaired = repair(Physics(GRID, gain=0.97 * physics.gain), fast=swinging)
    assert is_secure(repaired, swinging)
    assert repaired.solution.cost == pytest.approx(ideal_cost(), rel=5e-3)


def test_a_collapse_that_no_output_cures_starts_the_unit_that_does():
    grid = toys.star_grid(toys.large_fleet(16), 0.002 + 0.02j)
    forecast = day(*grid.p_max_mw.sum() * np.array([0.3, 0.4]))
    physics, options = Physics(grid, gain=5), ScheduleSettings(mip_gap=5e-3, max_rounds=5)

    def repaired_with(truth):
        security = Security(physics, 59.0)
        return repair_schedule(grid, forecast, options, security, LIMITS, truth, truth)

    usual_on = repaired_with(physics).solution.schedule.on
    needed = np.flatnonzero(~usual_on.any(axis=0))[-1]

    def collapsing(scenarios):
        outcomes = zip(scenarios.on[:, needed], physics(scenarios), strict=True)
        return [outcome if held else Outcome(Status.LOW_VOLTAGE) for held, outcome in outcomes]

    repaired = repaired_with(collapsing)
    assert repaired.verification.is_secure
    assert repaired.solution.schedule.on[:, needed].all()
