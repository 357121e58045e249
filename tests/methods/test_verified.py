import re
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from scipy.optimize import minimize

from fcuc.dynamics.criteria import Criteria
from fcuc.dynamics.outcome import Outcome, Status
from fcuc.errors import InfeasibleError
from fcuc.grid.contingency import Contingency
from fcuc.grid.scenarios import Scenarios
from fcuc.methods.open_loop import schedule_open_loop, schedule_ordinary
from fcuc.methods.verified import Simulators, schedule_verified
from fcuc.security.prediction import Predictors
from fcuc.security.verification import largest_dispatch_mismatch, verify_schedule
from fcuc.uc.settings import ScheduleSettings
from fcuc.uc.validator import find_violations
from tests import toys
from tests.toys import Physics, day

GRID = toys.star_grid((*toys.FLEET, toys.unit("E", 10, 150, 520, 36, 100)), 0.004 + 0.04j, farms=1)
FORECAST = day(200, 260, 330, 380, 300, wind_mw=[[250], [60], [20], [0], [10]])
LIMITS = Criteria(59.0)


def verified(
    predictor,
    fast=None,
    reference=None,
    limits=LIMITS,
    rule="all",
    slow=False,
    forecast=FORECAST,
    grid=GRID,
    errors_hz=None,
    ordinary_on=None,
    **changes,
):
    fast, predictors = fast or Physics(grid), Predictors(predictor, nadir_errors_hz=errors_hz)
    predictors = replace(
        predictors, concave=toys.concave_physics(grid, getattr(predictor, "gain", 4))
    )
    problem, simulators = (
        (grid, forecast, ScheduleSettings(**changes)),
        Simulators(fast, reference or fast, slow),
    )
    return schedule_verified(*problem, limits, rule, predictors, simulators, ordinary_on)


def is_secure(found, truth, limits=LIMITS, rule="all"):
    """By a verification of our own, which must also be the one that the method reports."""
    schedule = found.schedule
    again = verify_schedule(GRID, FORECAST, schedule, limits, rule, truth)
    assert again.outcomes == found.verification.outcomes
    assert find_violations(GRID, FORECAST, schedule, ScheduleSettings()) == []
    return again.is_secure


def open_loop_cost(predictor, rule="all"):
    problem = GRID, FORECAST, ScheduleSettings()
    return schedule_open_loop(*problem, LIMITS, rule, Predictors(predictor)).cost


@cache
def ideal_cost(rule="all"):
    return open_loop_cost(Physics(GRID), rule)


@pytest.mark.parametrize("rule", ["infeeds", "largest"])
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
    found = verified(predictor, rule=rule)
    assert is_secure(found, Physics(GRID), rule=rule)
    # Patterns that a poor predictor rules out are never simulated, and that can cost a little.
    assert 0.998 <= found.cost / ideal_cost(rule) <= 1 + excess
    assert found.mip_gap <= 1e-3
    assert largest_dispatch_mismatch(found.verification) < 2e-3


def test_the_first_cost_is_that_of_the_open_loop_schedule():
    predictor = Physics(GRID, gain=3)
    found = verified(predictor)
    assert found.first_cost == pytest.approx(open_loop_cost(predictor), rel=5e-3)
    assert found.cost > 1.02 * found.first_cost


def test_the_hour_that_the_manual_works_through():
    grid, forecast = toys.star_grid(toys.FLEET[:3]), day(170)
    predictor, real = toys.linear_nadir(grid), toys.linear_nadir(grid, constant=0.4)
    truth = Physics(grid)
    truth.nadir_hz = real.nadir_hz
    ordinary_on = np.array([[True, False, False]])
    found = verified(predictor, truth, grid=grid, forecast=forecast, ordinary_on=ordinary_on)
    assert found.first_cost == pytest.approx(2480, rel=5e-3)
    assert found.schedule.p_mw[0] == pytest.approx([90, 65, 15], abs=0.3)
    assert found.cost == pytest.approx(2660, rel=1e-3)
    assert "the nadir" in found.reasons[0, 2]


def test_a_reference_that_agrees_sees_each_row_once():
    reference = Physics(GRID, gain=4.002)
    found = verified(Physics(GRID, gain=3.5), reference=reference)
    assert found.verification.is_secure
    assert reference.rows == len(found.verification.outcomes)


def test_a_reference_that_objects_has_the_last_word_and_sees_only_that_period_again():
    truth, seen = Physics(GRID), []

    def reference(scenarios):
        seen.append(set(scenarios.load_mw.round().tolist()))
        pairs = zip(truth(scenarios), scenarios.load_mw, strict=True)
        return [replace(o, nadir_hz=o.nadir_hz - 0.01 * (round(load) == 380)) for o, load in pairs]

    found = verified(Physics(GRID), reference=reference)
    assert len(seen) > 1
    assert all(loads == {380} for loads in seen[1:])
    assert is_secure(found, reference)


def test_a_reference_far_stricter_than_the_fast_simulator_still_gets_its_way():
    reference = Physics(GRID, gain=4.8)
    assert is_secure(verified(Physics(GRID), reference=reference), reference)


def test_a_reference_that_always_fails_never_gives_a_secure_verdict():
    def broken(scenarios):
        return [Outcome(Status.SIMULATOR_FAILURE)] * len(scenarios)

    assert verified(Physics(GRID), reference=broken).verification.secure_periods == 0


def test_unstable_losses_are_cured():
    truth = Physics(GRID, unstable_above_mw=95)
    found = verified(Physics(GRID), truth)
    assert is_secure(found, truth)
    assert 83 < found.schedule.p_mw.max() <= 95


def test_a_rocof_limit_binds():
    limits = Criteria(59.0, rocof_hz_s=1.3)
    found = verified(Physics(GRID), limits=limits)
    assert is_secure(found, Physics(GRID), limits)
    assert 1.29 < max(outcome.rocof_hz_s for outcome in found.verification.outcomes) <= 1.3


def test_a_slow_simulator_is_asked_for_fewer_rows():
    quick, slow = Physics(GRID), Physics(GRID)
    verified(Physics(GRID, gain=4.08), quick, Physics(GRID))
    assert verified(Physics(GRID, gain=4.08), slow, Physics(GRID), slow=True).verification.is_secure
    assert slow.rows < quick.rows


def test_out_of_rounds_gives_a_schedule_marked_insecure():
    found = verified(Physics(GRID, gain=1), max_rounds=1)
    assert len(found.round_seconds) == 1
    assert not is_secure(found, Physics(GRID))


def best_nadir_hz(load_mw):
    """With every unit on, by a general optimiser. The lines lose about 0.6 % of the load."""
    units = len(GRID.units)

    def nadirs_hz(p_mw):
        outputs = np.tile(p_mw, (units, 1))
        return Physics(GRID).nadir_hz(
            Scenarios(outputs > 0, outputs, np.zeros((units, 1)), None, None, np.arange(units))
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
        verified(Physics(GRID, gain=gain), limits=Criteria(59.3), forecast=forecast)
    assert caught.value.periods == (2, 4)
    best_hz = [float(text) for text in re.findall(r"nadir is ([\d.]+)", str(caught.value))]
    assert best_hz == pytest.approx([best_nadir_hz(640), best_nadir_hz(660)], abs=0.015)


def test_an_impossible_rocof_limit_is_named():
    with pytest.raises(InfeasibleError, match=r"(?s)RoCoF limit of 0\.5 Hz/s.*limits\.rocof_hz_s"):
        verified(Physics(GRID), limits=Criteria(59.0, rocof_hz_s=0.5))


def test_a_voltage_limit_binds_and_is_named_when_it_cannot_be_kept():
    truth, limits = Physics(GRID, sag_pu_per_mw=0.001), Criteria(59.0, voltage_pu=0.9)
    found = verified(Physics(GRID), truth, limits=limits)
    assert is_secure(found, truth, limits)
    assert found.schedule.p_mw.max() == pytest.approx(100, abs=0.5)
    with pytest.raises(InfeasibleError, match=r"(?s)settled voltage.*limits\.voltage_pu"):
        verified(Physics(GRID), Physics(GRID, sag_pu_per_mw=0.002), limits=limits)


def test_a_farm_too_large_to_lose_is_curtailed():
    units_only, infeeds = (verified(Physics(GRID), rule=rule) for rule in ("all", "infeeds"))
    again = verify_schedule(GRID, FORECAST, units_only.schedule, LIMITS, "infeeds", Physics(GRID))
    assert again.insecure_periods == [0]
    assert is_secure(infeeds, Physics(GRID), rule="infeeds")
    assert infeeds.schedule.wind_mw[0, 0] < units_only.schedule.wind_mw[0, 0] - 10


def test_two_units_that_fail_together_are_guarded_as_one_loss():
    grid = replace(GRID, events=(Contingency("station", resources=(0, 1)),))
    forecast = day(330, wind_mw=[[0]])
    free, guarded = (
        verified(Physics(grid), rule=rule, forecast=forecast, grid=grid)
        for rule in ("all", "infeeds")
    )
    for solution, secure in ((free, False), (guarded, True)):
        found = verify_schedule(grid, forecast, solution.schedule, LIMITS, "infeeds", Physics(grid))
        assert found.is_secure == secure


def test_an_hour_that_cannot_be_secured_sheds_the_least_load():
    forecast, limits = day(300, 640, wind_mw=np.zeros((2, 1))), Criteria(59.2)
    found = verified(Physics(GRID), limits=limits, forecast=forecast, shed_cost_per_mwh=1e4)
    assert found.verification.is_secure
    assert found.schedule.shed_mw[0] == 0
    served_mw = 640 - found.schedule.shed_mw[1]
    assert best_nadir_hz(served_mw) >= 59.2 > best_nadir_hz(served_mw + 5)


@pytest.mark.parametrize("gain", [3.9, 4.0, 4.1])
def test_the_bound_lies_just_under_the_ideal_cost(gain):
    errors_hz = np.full(20, (4.0 - gain) / 4)  # what the predictor errs by at the limit
    found = verified(Physics(GRID, gain=gain), errors_hz=errors_hz)
    assert 0.985 * found.cost <= found.cost_bound.cost <= min(ideal_cost(), found.cost)
    assert "too cautious" in found.cost_bound.assumption


def test_a_predictor_with_no_known_error_gives_a_bound_that_assumes_nothing():
    bound = verified(Physics(GRID, gain=4.6)).cost_bound
    assert bound.cost <= schedule_ordinary(GRID, FORECAST, ScheduleSettings()).cost
    assert "assumes nothing" in bound.assumption


def test_each_unit_beyond_the_ordinary_ones_has_its_reason():
    ordinary_on = schedule_ordinary(GRID, FORECAST, ScheduleSettings()).schedule.on
    found = verified(Physics(GRID), ordinary_on=ordinary_on)
    extra = np.argwhere(found.schedule.on & ~ordinary_on)
    assert set(found.reasons) == set(map(tuple, extra.tolist()))
    assert any("the nadir after the loss of" in reason for reason in found.reasons.values())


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
    highest_mw = verified(physics).schedule.p_mw[:, 0].max()

    def faulty(scenarios):
        set_off = (scenarios.p_mw[:, 0] > 0.9 * highest_mw) & (scenarios.lost != 0)
        return [fault if off else o for off, o in zip(set_off, physics(scenarios), strict=True)]

    found = verified(physics, fast=faulty)
    assert is_secure(found, faulty)
    assert 0.75 < found.schedule.p_mw[:, 0].max() / highest_mw <= 0.9


def test_an_oscillation_at_the_lost_units_limit_costs_little():
    """A hopeful predictor lets A run so high that its loss sets B swinging."""
    physics, swing = Physics(GRID), Outcome(Status.OSCILLATION, swinging_unit="B")

    def swinging(scenarios):
        outcomes = zip(scenarios.lost, physics(scenarios), strict=True)
        return [swing if lost == 0 and o.nadir_hz < 58.99 else o for lost, o in outcomes]

    found = verified(Physics(GRID, gain=0.97 * physics.gain), fast=swinging)
    assert is_secure(found, swinging)
    assert found.cost == pytest.approx(ideal_cost(), rel=5e-3)


def test_a_collapse_that_no_output_cures_starts_the_unit_that_does():
    grid = toys.star_grid(toys.large_fleet(16), 0.002 + 0.02j)
    forecast = day(*grid.p_max_mw.sum() * np.array([0.3, 0.4]))
    physics = Physics(grid, gain=5)

    def found_with(truth):
        return verified(physics, truth, forecast=forecast, grid=grid, mip_gap=5e-3, max_rounds=5)

    usual_on = found_with(physics).schedule.on
    needed = np.flatnonzero(~usual_on.any(axis=0))[-1]

    def collapsing(scenarios):
        outcomes = zip(scenarios.on[:, needed], physics(scenarios), strict=True)
        return [outcome if held else Outcome(Status.LOW_VOLTAGE) for held, outcome in outcomes]

    found = found_with(collapsing)
    assert found.verification.is_secure
    assert found.schedule.on[:, needed].all()


def test_a_large_fleet_out_of_rounds_comes_back_insecure_and_not_as_the_whole_fleet():
    grid, forecast = toys.star_grid(toys.large_fleet(14)), day(800, 860)
    day_of = {"grid": grid, "forecast": forecast, "pool_rounds": 0, "encoding": "generated"}
    truth = Physics(grid, gain=16)
    first, later = (verified(Physics(grid, gain=2), truth, **day_of, max_rounds=n) for n in (1, 30))
    assert not first.verification.is_secure and later.verification.is_secure
    assert not later.schedule.on.all(axis=1).any()


def test_a_network_that_learnt_from_schedules_spares_the_simulated_slopes():
    def found(**errors):
        predictors, truth = Predictors(Physics(GRID, gain=4.01), **errors), Physics(GRID)
        problem = GRID, FORECAST, ScheduleSettings(), LIMITS, "all"
        return schedule_verified(*problem, predictors, Simulators(truth, truth))

    plain, trusted = found(), found(scheduled_errors={"nadir_hz": np.linspace(-0.01, 0.01, 21)})
    assert is_secure(trusted, Physics(GRID)) and trusted.cost == pytest.approx(plain.cost, rel=1e-3)
    assert trusted.simulated_trips < 0.7 * plain.simulated_trips
