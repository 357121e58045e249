from dataclasses import replace

import numpy as np
import pytest

from fcuc.dynamics import assumptions
from fcuc.dynamics.criteria import Criteria
from fcuc.dynamics.outcome import Outcome, Status
from fcuc.dynamics.protocol import SimulationSettings
from fcuc.dynamics.recipe import Recipe
from fcuc.grid.case import copy_case
from fcuc.grid.forecast import Forecast
from fcuc.grid.readers.governors import governor_response
from fcuc.grid.readers.records import in_group
from fcuc.grid.schedule import Schedule
from fcuc.labeling.actor import built
from fcuc.pipeline.sensitivity import sensitivity
from fcuc.security.sensitivity import Sensitivity, binding_rows
from fcuc.security.verification import verify_schedule
from tests.reporting.made_up import small_content, stable, with_outcomes


@pytest.fixture(scope="module")
def recipe(small_study):
    return Recipe(small_study, SimulationSettings(), "compiled")


@pytest.fixture(scope="module")
def found(recipe):
    """The loss of the largest unit, with the limit just under its nadir."""
    p_mw, wind_mw = np.array([[50.0, 30, 30, 20, 25]]), np.array([[40.0]])
    day = Forecast(np.array([193.0]), wind_mw), Schedule(p_mw > 0, p_mw, 0 * p_mw, wind_mw)
    lax = Criteria(45, nominal_hz=50)
    found = verify_schedule(recipe.study.grid, *day, lax, "largest", built(recipe).label)
    return replace(found, limits=replace(lax, nadir_hz=found.outcomes[0].nadir_hz - 0.001))


@pytest.mark.parametrize("assumption", ["governors a fifth weaker", "a tenth less inertia"])
def test_a_trip_on_its_limit_fails_by_the_margin_given(recipe, found, assumption):
    result = sensitivity(recipe, found, assumption)
    assert found.is_secure and (result.secure_periods, result.trips) == (0, 1)
    assert result.lowest_nadir_hz + result.nadir_margin_hz == pytest.approx(
        found.outcomes[0].nadir_hz
    )


def test_a_blocked_governor_is_as_one_taken_out_of_the_case(recipe, found):
    study, nadirs_hz = recipe.study, []
    machines = {machine["gen"]: machine["idx"] for _, machine in in_group(study.case, "SynGen")}
    for unit in (1, 3):  # the third is the second's twin, and the last has no governor
        case, machine = copy_case(study.case), machines[study.unit_generators[unit]]
        for model in {model for model, _ in in_group(case, "TurbineGov")}:
            case[model] = [governor for governor in case[model] if governor["syn"] != machine]
        without = replace(study, case={model: own for model, own in case.items() if own})
        nadirs_hz.append(replace(recipe, study=without).build().label(found.scenarios)[0].nadir_hz)
    result = sensitivity(recipe, found, "largest responder's governor disabled")
    assert result.lowest_nadir_hz == pytest.approx(min(nadirs_hz), abs=0.005)


@pytest.mark.parametrize("name", ["small_study", "ieee39", "ieee39_ideal"])
def test_weaker_governors_have_a_fifth_less_droop_response(request, name):
    def responses(study):
        machines = (machine for _, machine in in_group(study.case, "SynGen"))
        return np.array(
            [governor_response(study.case, m, 60, 100).droop_mw_per_hz for m in machines]
        )

    study = request.getfixturevalue(name)
    weaker = assumptions.with_weaker_governors(study, 0.2)
    assert responses(study).any() and responses(weaker) == pytest.approx(0.8 * responses(study))


def test_the_largest_loss_is_tried_though_it_does_not_bind():
    plan = small_content(periods=1, names="ABCDEFGH").plan
    found = with_outcomes(plan, {row: stable(59.9 - row / 10) for row in range(8)}).verification
    assert binding_rows(found).tolist() == [0, 3, 4, 5, 6, 7]


def test_the_margin_is_the_fall_of_a_trip_that_ends_below_the_limit():
    before = dict(enumerate(map(stable, [59.0, 59.9, 59.9, 59.3, 59.9, 59.9, 59.9, 59.9, 59.9])))
    found, rows = with_outcomes(small_content().plan, before).verification, np.array([0, 3, 6])
    result = Sensitivity.of("", found, rows, list(map(stable, [58.9, 58.95, 59.1])), "")
    assert (result.secure_periods, result.lowest_nadir_hz) == (1, 58.9)
    assert result.nadir_margin_hz == pytest.approx(0.35)
    result = Sensitivity.of("", found, rows, [stable(59), stable(59), Outcome(Status.ANGLE)], "")
    assert (result.secure_periods, result.nadir_margin_hz, result.trips_without_nadir) == (
        2,
        None,
        1,
    )
