from dataclasses import dataclass, replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fcuc.dynamics.criteria import Criteria
from fcuc.errors import InfeasibleError, InputError
from fcuc.grid.contingency import TIE_MW
from fcuc.grid.study import Study
from fcuc.learning.distillation import distil
from fcuc.learning.inputs import InputLayout
from fcuc.learning.network import NadirNetwork, ReluNetwork, StabilityNetwork
from fcuc.learning.settings import NetworkSettings
from fcuc.methods.open_loop import schedule_open_loop, schedule_ordinary
from fcuc.security.prediction import Predictors
from fcuc.security.verification import counted_contingencies
from fcuc.uc.formulation.relu import big_m
from fcuc.uc.patterns import proposer
from fcuc.uc.settings import ScheduleSettings
from tests import toys
from tests.toys import day, star_grid, unit

GRID = star_grid()
BOTH = pytest.mark.parametrize("encoding", ["patterns", "big_m"])
RULES = pytest.mark.parametrize("rule", ["all", "largest"])


@dataclass(frozen=True)
class Security:
    nadir: object
    limit_hz: float
    contingencies: str = "all"
    stability: object = None


def solve(security, encoding="patterns", forecast=None, grid=GRID, encoder=big_m, **changes):
    options = ScheduleSettings(**{"mip_gap": 0.0, "encoding": encoding} | changes)
    problem = grid, forecast or day(170, 250), options
    if security is None:
        return schedule_ordinary(*problem)
    limits, is_tree = Criteria(security.limit_hz), isinstance(security.nadir, Staircase)
    predictors = Predictors(security.nadir, security.stability, is_verdict_only=is_tree)
    if options.encoding_for(grid) == "outer":
        predictors = replace(predictors, concave=distilled(grid, problem[1], security))
    return schedule_open_loop(*problem, limits, security.contingencies, predictors, encoder)


def distilled(grid, forecast, security):
    study = Study("toy", grid, {}, (), (), forecast, (min(forecast.load_mw), max(forecast.load_mw)))
    brief = NetworkSettings(hidden=(16,), epochs=12, learning_rate=0.03)
    return distil(study, security.nadir, security.contingencies, security.limit_hz, 0, brief)


def lowest_hz(security, solution, forecast, grid=GRID):
    """By a forward pass."""
    rows = np.nonzero(counted_contingencies(grid, solution.schedule, security.contingencies))
    return security.nadir.nadir_hz(solution.schedule.scenarios(grid, forecast, *rows)).min()


@BOTH
def test_limits_worked_by_hand(encoding):
    # 0.3 + 0.01 P - 0.1 n <= 1 allows 90 MW each for two units, and 100 MW for three.
    security = Security(toys.linear_nadir(GRID), 59.0)
    assert solve(security, encoding, day(170)).schedule.p_mw[0] == pytest.approx(
        [90, 80, 0, 0], abs=0.05
    )
    with_margin = solve(replace(security, limit_hz=59.1), encoding, day(170))
    assert with_margin.schedule.p_mw[0] == pytest.approx([90, 65, 15, 0], abs=0.05)
    assert with_margin.encoding == encoding


@RULES
@pytest.mark.parametrize(("seed", "hidden"), [(0, (5,)), (1, (5,)), (2, (3, 3)), (3, (3, 2, 2))])
def test_patterns_and_big_m_reach_the_same_optimum(rule, seed, hidden):
    security = Security(toys.random_nadir(GRID, seed, hidden), 59.0, contingencies=rule)
    by_patterns = solve(security)
    assert by_patterns.cost == pytest.approx(solve(security, "big_m").cost, rel=1e-5)
    assert by_patterns.cost > 1.01 * solve(None).cost


@RULES
@pytest.mark.parametrize("load_mw", [110, 150, 255])
def test_a_hole_in_the_secure_set_can_cost_patterns_money_but_not_security(rule, load_mw):
    """Cuts are local, so only big-M is sure to find the far side of a hole."""
    grid = star_grid([replace(u, p_max_mw=min(u.p_max_mw, 180)) for u in toys.FLEET[:3]])
    security = Security(toys.bumpy_nadir(grid), 59.0, contingencies=rule)
    found, exact = (solve(security, e, day(load_mw), grid) for e in ("patterns", "big_m"))
    assert exact.cost - 0.01 <= found.cost <= 1.1 * exact.cost
    assert all(lowest_hz(security, s, day(load_mw), grid) >= 59.0 for s in (found, exact))
    if load_mw == 255:  # the cheapest dispatch puts B at 75 MW, inside the hole
        assert (exact.schedule.p_mw[0, 1] == pytest.approx(75)) == (rule == "largest")


@BOTH
def test_a_logarithmic_output_sets_the_same_kind_of_cap(encoding):
    network = replace(toys.linear_nadir(GRID, 0.01, 0.0, -1.0), logarithmic=True)
    solution = solve(Security(network, 58.8), encoding, day(170))
    assert solution.schedule.p_mw[0, 0] == pytest.approx(100 * (1 + np.log(1.2)), abs=0.05)


@RULES
def test_they_agree_when_a_unit_is_paid_to_displace_wind(rule):
    grid = toys.with_unit(star_grid(farms=1), 3, marginal_cost_per_mwh=-20)
    security = Security(toys.linear_nadir(grid), 59.0, contingencies=rule)
    forecast = day(170, 250, wind_mw=[[150], [240]])
    found, expected = (solve(security, e, forecast, grid) for e in ("patterns", "big_m"))
    assert found.cost == pytest.approx(expected.cost, abs=0.1)
    assert found.schedule.p_mw[:, 3].min() > 89


@dataclass(frozen=True, eq=False)
class Cubed(NadirNetwork):
    def nadir_of_output(self, output):
        return self.nominal_hz - output**3

    def output_of_nadir(self, nadir_hz):
        return np.cbrt(self.nominal_hz - nadir_hz)


@BOTH
def test_the_network_alone_says_what_its_output_means(encoding):
    network = Cubed(toys.linear_nadir(GRID, 0.01, 0.0, 0.0).network, 60.0)
    solution = solve(Security(network, 60 - 0.9**3), encoding, day(170))
    assert solution.schedule.p_mw[0, 0] == pytest.approx(90, abs=0.05)


@pytest.mark.parametrize("encoding", ["patterns", "outer"])
@pytest.mark.parametrize("reads_dispatch", [False, True], ids=["lost output", "whole dispatch"])
def test_three_wide_layers_are_followed_to_the_limit(encoding, reads_dispatch):
    security = Security(toys.random_nadir(GRID, 1, (96, 64, 64), reads_dispatch), 59.0)
    assert 59.0 <= lowest_hz(security, solve(security, encoding), day(170, 250)) < 59.005


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_outer_approximation_takes_a_machine_with_no_output():
    grid = toys.with_unit(star_grid([*toys.FLEET, unit("E", 0, 100, 50, 0)]), 4, p_max_mw=0)
    security = Security(toys.linear_nadir(grid), 59.0)
    outer, listed = (solve(security, e, grid=grid) for e in ("outer", "patterns"))
    assert outer.cost == pytest.approx(listed.cost, rel=1e-3)


@BOTH
def test_a_tie_for_the_largest_unit_cannot_be_exploited(encoding):
    # Losing the cheap A is insecure above 50 MW; losing B never is. A tie would hide A behind B.
    grid = star_grid([unit("A", 10, 200, 0, 10), unit("B", 10, 200, 0, 30)])
    network = toys.linear_nadir(grid, np.array([0.02, 0.001]), 0.0, 0.0)
    solution = solve(Security(network, 59.0, contingencies="largest"), encoding, day(200), grid)
    first, second = solution.schedule.p_mw[0]
    assert TIE_MW < second - first < TIE_MW + 0.1


@BOTH
def test_a_forced_tie_is_allowed_if_both_losses_are_secure(encoding):
    grid = star_grid([unit("A", 80, 80, 0, 10), unit("B", 80, 80, 0, 10), unit("C", 5, 50, 0, 9)])
    security = Security(toys.linear_nadir(grid), 59.0, contingencies="largest")
    assert solve(security, encoding, day(190), grid).schedule.p_mw.tolist() == [[80, 80, 30]]


@RULES
def test_with_dispatch_in_the_network_patterns_come_close_to_the_exact_optimum(rule):
    network = toys.random_nadir(GRID, 5, reads_dispatch=True, noise_hz=0.1)
    security = Security(network, 59.0, contingencies=rule)
    by_patterns, exact = solve(security), solve(security, "big_m")
    assert lowest_hz(security, by_patterns, day(170, 250)) >= 59.0
    assert exact.cost - 0.1 <= by_patterns.cost <= 1.005 * exact.cost


@dataclass
class Staircase:
    def nadir_hz(self, scenarios):
        return np.where(scenarios.lost_mw <= 31.0 * scenarios.on.sum(axis=1), 59.5, 58.5)


def test_a_piecewise_constant_predictor_gets_its_step_as_the_cap():
    solution = solve(Security(Staircase(), 59.0), forecast=day(250))
    assert solution.schedule.p_mw[0] == pytest.approx([124, 101, 15, 10], abs=0.15)
    with pytest.raises(InputError, match="ReLU network"):
        solve(Security(Staircase(), 59.0), "big_m")


@settings(max_examples=6, derandomize=True, deadline=None)
@given(st.integers(0, 1000), st.sampled_from(["all", "largest"]))
def test_leaving_out_dear_patterns_changes_no_optimum(seed, rule):
    grid = star_grid(toys.large_fleet(6, seed))
    forecast = day(*grid.p_max_mw.sum() * np.random.default_rng(seed).uniform(0.25, 0.4, 4))
    security, costs = Security(toys.linear_nadir(grid, 0.008), 59.0, contingencies=rule), []
    for width in (1e-6, 10.0):
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(proposer, "_FIRST_WIDTH", width)
            costs.append(solve(security, forecast=forecast, grid=grid).cost)
    assert costs[0] == pytest.approx(costs[1], rel=1e-6)


def test_generated_now_means_outer_which_comes_close_to_all_patterns():
    grid = star_grid(toys.large_fleet(9))
    forecast = day(*grid.p_max_mw.sum() * np.array([0.3, 0.35, 0.45, 0.55, 0.5, 0.4]))
    security = Security(toys.Physics(grid, gain=7), 59.0)
    listed, generated = (
        solve(security, e, forecast, grid, mip_gap=1e-3) for e in ("auto", "generated")
    )
    assert (listed.encoding, generated.encoding) == ("patterns", "outer")
    assert generated.cost == pytest.approx(listed.cost, rel=0.01)


def test_many_units_get_outer_approximation():
    grid = star_grid(toys.large_fleet(20))
    grid = toys.with_unit(toys.with_unit(grid, 3, must_run=True), 4, initial_h=-1)
    forecast = day(*grid.p_max_mw.sum() * np.array([0.3, 0.4, 0.5, 0.4]))
    security = Security(toys.Physics(grid, gain=14), 59.0)
    solution = solve(security, "auto", forecast, grid, mip_gap=5e-3)
    assert solution.encoding == "outer"
    assert 59.0 <= lowest_hz(security, solution, forecast, grid) < 59.02
    with pytest.raises(InputError, match="at most 14 units"):
        solve(security, "patterns", forecast, grid)


@BOTH
def test_an_impossible_limit_names_the_periods_and_their_best_nadir(encoding):
    # Four units at 120 MW each: 0.3 + 1.2 - 0.4 Hz.
    with pytest.raises(InfeasibleError, match=r"58\.900 Hz") as caught:
        solve(Security(toys.linear_nadir(GRID), 59.0), encoding, day(200, 480, 300, 470))
    assert caught.value.periods == (2, 4)
    assert caught.value.exit_status == 3


def objects_to_b_above_50_mw():
    layout = InputLayout.of(GRID)
    first = np.zeros((layout.size, 1))
    first[layout.p_mw.start + 1] = 0.1
    last = np.array([[1.0, 0.0]])
    return StabilityNetwork(ReluNetwork((first, last), (np.array([-4.0]), np.array([0.0, 1.0]))))


@BOTH
@RULES
def test_instability_is_avoided_only_if_that_is_cheaper_than_its_penalty(encoding, rule):
    security = Security(toys.linear_nadir(GRID), 59.0, rule, objects_to_b_above_50_mw())
    dear, cheap = (
        solve(security, encoding, day(170), stability_penalty=price) for price in (1000, 1)
    )
    assert dear.schedule.p_mw[0, 1] <= 50.001
    assert dear.stability_penalty == pytest.approx(0, abs=0.1)
    assert cheap.schedule.p_mw[0, 1] == pytest.approx(80, abs=0.05)
    assert cheap.stability_penalty == pytest.approx(3, abs=0.05)
    assert max(dear.mip_gap, cheap.mip_gap) < 1e-5


def test_out_of_time_for_stability_returns_the_best_schedule_with_its_penalty():
    security = Security(toys.linear_nadir(GRID), 59.0, stability=objects_to_b_above_50_mw())
    solution = solve(security, "big_m", day(170), stability_time_limit_s=1e-9, stability_penalty=40)
    assert solution.hit_time_limit
    assert solution.stability_penalty == pytest.approx(3 * 40, rel=1e-2)


def test_out_of_time_with_no_schedule_says_so():
    security = Security(toys.random_nadir(GRID, 0, (64,)), 59.0)
    with pytest.raises(InfeasibleError, match="time limit"):
        solve(security, "big_m", day(*[170, 250] * 4), time_limit_s=1e-9)


def test_a_wrong_encoding_is_caught_by_the_forward_pass():
    security = Security(toys.random_nadir(GRID, 0), 59.0)

    def shifted(model, embedding):
        return big_m(model, embedding) - 0.01

    with pytest.raises(RuntimeError, match="forward pass"):
        solve(security, "big_m", day(170), encoder=shifted)


def test_senseless_security_is_refused():
    network = NadirNetwork(toys.random_network(GRID, 0), 60.0)
    with pytest.raises(InputError, match="contingencies"):
        solve(Security(network, 59.0, contingencies="some"))
    with pytest.raises(InputError, match="below the grid's 60 Hz"):
        solve(Security(network, 61.0))


def test_omlt_reaches_the_same_optimum():
    pytest.importorskip("omlt")
    from experiments.omlt_encoding import omlt_big_m

    security = Security(toys.random_nadir(GRID, 2, (3, 3)), 59.0, contingencies="largest")
    peer = solve(security, "big_m", encoder=omlt_big_m)
    assert peer.cost == pytest.approx(solve(security).cost, rel=1e-5)
