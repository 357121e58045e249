from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from fcuc.dynamics.criteria import Criteria
from fcuc.dynamics.protocol import SimulationSettings
from fcuc.dynamics.stock import StockSimulator
from fcuc.errors import InputError
from fcuc.grid.forecast import Forecast
from fcuc.grid.schedule import Schedule
from fcuc.pipeline.given_schedule import require_verdict_holds, steady_state_warnings
from fcuc.security.verification import Verification
from fcuc.uc.settings import ScheduleSettings

WASTE = 4  # the unit with no governor; at its minimum, a surplus leaves its loss as it is


@pytest.fixture(scope="module")
def reference(small_study):
    stock = StockSimulator(small_study, SimulationSettings(horizon_s=5, step_s=0.1))
    return lambda scenarios: [stock.trace(scenarios[row])[0] for row in range(len(scenarios))]


def losing_waste(study, reference, p_mw, load_mw, limit_hz=49.0):
    """One period with 100 MW of wind, verified against that one loss."""
    p_mw, wind_mw, periods = np.array([p_mw], float), np.array([[100.0]]), np.array([0])
    study = replace(study, forecast=Forecast(np.array([load_mw], float), wind_mw))
    given = Schedule(p_mw > 0, p_mw, 0 * p_mw, wind_mw)
    scenarios = given.scenarios(study.grid, study.forecast, periods, np.array([WASTE]))
    found = Verification(
        Criteria(limit_hz), 1, periods, scenarios, tuple(reference(scenarios)), (None,)
    )
    return study, given, found


def test_a_pass_owed_to_the_headroom_that_a_surplus_frees_is_refused(small_study, reference):
    study, _, found = losing_waste(small_study, reference, [188, 119, 0, 0, 20], 385, limit_hz=49.5)
    assert found.is_secure
    with pytest.raises(InputError, match=r"period 1 supplies .* loss of Waste passes too narrowly"):
        require_verdict_holds(Path("day.csv"), study.grid, study.forecast, found, reference)


def test_a_pass_that_holds_as_scheduled_stands_with_a_warning(small_study, reference):
    study, given, found = losing_waste(
        small_study, reference, [120, 80, 0, 0, 20], 300, limit_hz=49.5
    )
    require_verdict_holds(Path("day.csv"), study.grid, study.forecast, found, reference)
    [warning] = steady_state_warnings(study, given, found, ScheduleSettings())
    assert found.is_secure and "Coal must give" in warning


@pytest.mark.parametrize(
    ("p_mw", "load_mw", "cause"),
    [
        ([40, 25, 0, 0, 20], 175, "cannot go below 85.0 MW; curtail wind or switch a unit off"),
        ([190, 0, 0, 0, 50], 343, "cannot go above 240.0 MW; commit another unit"),
        ([190, 120, 0, 0, 50], 5000, "the network cannot carry this dispatch"),
    ],
)
def test_a_period_with_no_power_flow_is_explained(small_study, reference, p_mw, load_mw, cause):
    study, given, found = losing_waste(small_study, reference, p_mw, load_mw)
    [first] = steady_state_warnings(study, given, found, ScheduleSettings())
    assert not found.is_secure
    assert first.startswith("There is no steady state to simulate from in period 1.")
    assert cause in first


def test_a_surplus_is_absorbed_at_the_gross_loads_power_factor(small_study, reference):
    study, given, found = losing_waste(small_study, reference, [120, 80, 0, 0, 20], 300)
    forecast = replace(study.forecast, rooftop_mw=np.array([[0.0, 100.0]]))
    scenarios = given.scenarios(study.grid, forecast, found.period, np.array([WASTE]))
    found, tried = replace(found, scenarios=scenarios, outcomes=tuple(reference(scenarios))), []

    def recorded(rows):
        tried.append(rows)
        return found.outcomes

    require_verdict_holds(Path("day.csv"), study.grid, forecast, found, recorded)
    [absorbed] = tried
    assert absorbed.load_mw[0] > 310
    # Both of the island's loads draw a Mvar for every 4 MW.
    assert 4 * absorbed.load_q_mvar == pytest.approx(absorbed.load_p_mw + forecast.rooftop_mw)
