"""Outer approximation, against the enumeration of patterns and against hand calculation."""

from dataclasses import replace

import numpy as np
import pytest

from fcuc.dynamics.compiled.simulator import CompiledSimulator
from fcuc.dynamics.criteria import Criteria
from fcuc.dynamics.protocol import SimulationSettings
from fcuc.errors import InfeasibleError
from fcuc.grid.contingency import Contingency, ContingencySet
from fcuc.grid.plants import Battery, FastResponse
from fcuc.grid.readers.study import load_study
from fcuc.grid.uncertainty import NO_BAND, Uncertainty
from fcuc.grid.voltage_control import control_voltage
from fcuc.labeling.dataset import Dataset
from fcuc.labeling.space import draw_scenarios
from fcuc.learning.distillation import distil
from fcuc.learning.metrics import held_out_errors_hz
from fcuc.learning.settings import NetworkSettings
from fcuc.learning.training import train_nadir
from fcuc.methods.open_loop import schedule_ordinary
from fcuc.methods.prices import Probes, prices_of
from fcuc.methods.verified import Simulators, schedule_verified
from fcuc.security.prediction import Predictors
from fcuc.uc.problem import Problem
from fcuc.uc.settings import ScheduleSettings
from fcuc.uc.validator import find_violations
from tests import toys
from tests.conftest import EXAMPLE_ISLAND
from tests.toys import Physics, day

GRID = toys.star_grid((*toys.FLEET, toys.unit("E", 10, 150, 520, 36, 100)), 0.004 + 0.04j, farms=1)
FORECAST = day(200, 260, 330, 380, 300, wind_mw=[[250], [60], [20], [0], [10]])
LIMITS = Criteria(59.0)


def verified(
    encoding="outer",
    grid=GRID,
    forecast=FORECAST,
    gain=4.0,
    truth=None,
    band=NO_BAND,
    limits=LIMITS,
    rule="infeeds",
    **changes,
):
    """The network has that `gain`. The simulator's is 4, unless another `truth` is given."""
    network, truth = toys.concave_physics(grid, gain), truth or Physics(grid)
    predictors = Predictors(network, nadir_errors_hz=np.array([-0.01]), concave=network)
    settings = ScheduleSettings(encoding=encoding, **changes)
    judged = limits, rule, predictors, Simulators(truth, truth)
    found = schedule_verified(grid, forecast, settings, *judged, band=band)
    assert found.verification.is_secure
    if settings.network == "ac":
        assert find_violations(grid, forecast, found.schedule, settings) == []
    return found


BATTERY = Battery("Store", "hub", 30, 60, 30, 30)
RESPONDING = replace(GRID.farms[0], response=FastResponse())


@pytest.mark.parametrize(
    "case",
    [
        pytest.param({}, id="plain"),
        pytest.param({"grid": replace(GRID, batteries=(BATTERY,))}, id="battery"),
        pytest.param({"grid": replace(GRID, farms=(RESPONDING,))}, id="responding farm"),
        pytest.param({"grid": replace(GRID, events=(Contingency("D+E", (3, 4)),))}, id="event"),
        pytest.param({"band": Uncertainty(0.02, 0.1)}, id="band of error"),
        pytest.param(
            {"truth": Physics(GRID, sag_pu_per_mw=1e-3), "limits": Criteria(59.0, voltage_pu=0.9)},
            id="voltage",
        ),
        pytest.param(
            {"forecast": day(330, 700, wind_mw=[[0], [0]]), "shed_cost_per_mwh": 1000},
            id="shedding",
        ),
        pytest.param({"window_periods": 2, "look_ahead_h": 2}, id="windows"),
    ],
)
def test_it_costs_no_more_than_enumeration(case):
    outer, listed = verified(**case), verified("patterns", **case)
    assert (outer.encoding, listed.encoding) == ("outer", "patterns")
    assert outer.cost <= 1.005 * listed.cost


@pytest.mark.parametrize("gain", [2.5, 6.0], ids=["optimistic", "cautious"])
def test_simulation_corrects_a_network_that_is_off_by_half(gain):
    # A correction made at one commitment is too strict for some others, which can cost a little.
    assert verified(gain=gain).cost <= 1.03 * verified().cost


def test_it_retreats_from_an_instability_that_the_network_cannot_see():
    found = verified(truth=Physics(GRID, unstable_above_mw=105))
    assert 100 < max(found.schedule.p_mw.max(), found.schedule.wind_mw.max()) <= 105


def test_guarding_the_largest_unit_alone_costs_no_more_than_guarding_each():
    costs = [verified(rule=rule).cost for rule in ("largest", "all")]
    assert verified("patterns", rule="largest").cost <= 1.001 * costs[0] <= 1.002 * costs[1]


def test_the_bound_lies_under_the_cost_by_about_what_the_network_was_eased():
    found = verified()
    assert "0.01 Hz" in found.cost_bound.assumption
    # A drop of 1.01 Hz is what the eased network allows.
    eased = verified("patterns", limits=Criteria(58.99), guard_hz=0.0).cost
    assert found.cost_bound.cost == pytest.approx(eased, rel=2e-3)
    assert found.cost_bound.cost < found.cost


def test_a_bound_that_a_secure_schedule_beats_is_replaced_and_says_so():
    bound = verified(gain=6.0).cost_bound
    assert "ignores" in bound.assumption and bound.cost < verified().cost


def test_prices_are_those_of_enumeration():
    forecast, truth = day(330, wind_mw=[[20]]), Physics(GRID)
    probes = Probes(truth, Physics(GRID, gain=4 / 1.02), 0.02, Physics(GRID, response_mw=1), 1.0)
    problem, rule = Problem(GRID, forecast, ScheduleSettings()), ContingencySet.INFEEDS
    outer, listed = (
        prices_of(problem, verified(encoding, forecast=forecast), rule, LIMITS, probes)
        for encoding in ("outer", "patterns")
    )
    assert listed.fast_response_per_mw_h[0] > 1
    for name, prices in vars(listed).items():
        assert getattr(outer, name) == pytest.approx(prices, rel=0.02)


def test_a_failing_hour_of_a_large_fleet_gains_units_but_not_the_whole_fleet():
    grid = toys.star_grid(toys.large_fleet(26), 0.002 + 0.02j)
    forecast = day(*grid.p_max_mw.sum() * np.array([0.25, 0.3, 0.4, 0.3]))
    truth = Physics(grid, gain=12)
    found, ideal = (verified("auto", grid, forecast, gain, truth, mip_gap=5e-3) for gain in (8, 12))
    assert found.encoding == "outer" and not found.schedule.on.all(axis=1).any()
    assert found.cost <= 1.01 * ideal.cost <= 1.03 * ideal.cost_bound.cost


def test_an_impossible_limit_is_named():
    with pytest.raises(InfeasibleError, match=r"nadir limit of 59\.8 Hz in periods"):
        verified(limits=Criteria(59.8))


@pytest.mark.parametrize("encoding", ["outer", "patterns"])
@pytest.mark.parametrize(("network", "most_mw"), [("ac", 99.5), ("dc", 99.9), ("none", 170)])
def test_a_line_limits_the_cheapest_unit_on_each_kind_of_network(encoding, network, most_mw):
    grid = toys.star_grid(impedance=0.004 + 0.04j, ratings={"A": 100})
    settings = ScheduleSettings(encoding=encoding, network=network, line_limits=True)
    p_mw = schedule_ordinary(grid, day(170), settings).schedule.p_mw[0]
    assert p_mw[0] == pytest.approx(most_mw, abs=0.5)
    assert (p_mw.sum() > 170.3) == (network == "ac")


@pytest.mark.parametrize("encoding", ["outer", "auto"])
def test_losses_that_the_units_at_their_maximum_cannot_cover_start_another(encoding):
    # Spread over the fleet the losses are 9 MW, so A seems to do alone. From A they are 36 MW.
    grid = toys.star_grid(impedance=0.1 + 0.1j, load_q_share=0.0)
    settings = ScheduleSettings(encoding=encoding, voltage_control=False, v_min_pu=0.5)
    found = schedule_ordinary(grid, day(180), settings)
    assert found.schedule.on[0].sum() == 2 and len(found.round_seconds) <= 4


@pytest.fixture(scope="module")
def island():
    """The study, its simulator, and a concave network learnt from its simulated labels."""
    study = load_study(EXAMPLE_ISLAND / "study.yaml")
    grid, simulator = study.grid, CompiledSimulator(study, SimulationSettings())
    drawn = draw_scenarios(study, 0, "train", 0, 1200, "infeeds", 0.0, near_merit_order=True)
    drawn = replace(drawn, settings=control_voltage(grid, drawn, grid.voltage_limits_pu(0.9, 1.1)))
    labels = Dataset.from_labels(drawn, simulator.label(drawn))
    settings = NetworkSettings(hidden=(32, 16), epochs=25, form="concave")
    network = train_nadir(grid, labels[200:], labels[:0], settings, 0, 49.0).nadir
    errors_hz = held_out_errors_hz(network, labels[:200], 50.0)
    return study, simulator, Predictors(network, nadir_errors_hz=errors_hz, concave=network)


def on_the_island(island, encoding, **changes):
    study, simulator, predictors = island
    limits = Criteria(49.0, voltage_pu=0.9, high_voltage_pu=1.1, nominal_hz=50.0)
    judged = "infeeds", replace(predictors, **changes), Simulators(simulator.label, simulator.label)
    found = schedule_verified(
        study.grid, study.forecast, ScheduleSettings(encoding=encoding), limits, *judged
    )
    assert found.verification.is_secure
    return found


def test_on_the_island_it_finds_the_schedule_that_enumeration_does(island):
    outer, listed = on_the_island(island, "outer"), on_the_island(island, "patterns")
    assert outer.cost == pytest.approx(listed.cost, rel=0.005)
    assert outer.cost_bound.cost <= listed.cost

    study, _, predictors = island
    settings = NetworkSettings(hidden=(16,), epochs=10, form="concave")
    distilled = distil(study, predictors.nadir, "infeeds", 49.0, 0, settings)
    assert on_the_island(island, "outer", concave=distilled).cost <= 1.01 * listed.cost
