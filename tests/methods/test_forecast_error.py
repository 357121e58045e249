from dataclasses import replace
from functools import cache
from itertools import product

import numpy as np
import pytest

from fcuc.errors import InfeasibleError, InputError
from fcuc.grid.uncertainty import Uncertainty, with_errors
from fcuc.methods.open_loop import schedule_open_loop
from fcuc.methods.verified import Simulators, schedule_verified
from fcuc.security.mixtures import least_margins
from fcuc.security.prediction import Predictors
from fcuc.security.tolerance import tolerated_load_error
from fcuc.security.verification import verify_schedule
from fcuc.uc.settings import ScheduleSettings
from tests import toys
from tests.methods.test_verified import FORECAST, GRID, LIMITS, verified
from tests.toys import Physics

BAND = Uncertainty(0.02, 0.1)
TRUTH = Physics(GRID)


@cache
def secure_across(band):
    problem, both = (GRID, FORECAST, ScheduleSettings()), Simulators(TRUTH, TRUTH)
    predictors = Predictors(Physics(GRID, gain=3.8))
    return schedule_verified(*problem, LIMITS, "infeeds", predictors, both, band=band)


def failures_in_draws(schedule, draws=20):
    trips = verify_schedule(GRID, FORECAST, schedule, LIMITS, "infeeds", TRUTH).scenarios
    rng, failures = np.random.default_rng(0), 0
    for drawn in rng.uniform(-1, 1, (draws, 2)) * [0.02, 0.1]:
        errors = np.tile(drawn, (len(trips), 1))
        failures += (least_margins(LIMITS, TRUTH(with_errors(GRID, trips, errors))) < 0).any()
    return failures


def test_a_schedule_for_the_band_survives_draws_that_the_plain_one_does_not():
    plain, robust = secure_across(Uncertainty()), secure_across(BAND)
    assert robust.verification.is_secure and robust.cost > plain.cost
    assert failures_in_draws(robust.schedule) == 0
    assert failures_in_draws(plain.schedule) > 5


def test_the_open_loop_keeps_the_band_too():
    problem = GRID, FORECAST, ScheduleSettings()
    found = schedule_open_loop(
        *problem, LIMITS, "infeeds", Predictors(Physics(GRID, 4.03)), band=BAND
    )
    assert failures_in_draws(found.schedule) == 0


def test_only_the_corners_that_can_bind_go_to_the_reference():
    schedule = secure_across(Uncertainty()).schedule
    asked = GRID, FORECAST, schedule, LIMITS, "infeeds", TRUTH, None, BAND
    every, screened = verify_schedule(*asked), verify_schedule(*asked, screen=TRUTH)
    assert len(every.outcomes) >= 5 * every.at_forecast.sum() > len(screened.outcomes)
    assert every.row_is_secure.count(False) == screened.row_is_secure.count(False) > 0
    assert {every.scenario_name(row) for row in range(len(every.outcomes))} >= {
        "forecast",
        *(f"load{load}2% wind{wind}10%" for load in "+-" for wind in "+-"),
    }


def test_errors_that_are_worst_when_mixed_are_found_and_survived():
    grid, forecast = toys.star_grid(farms=2), toys.day(260, wind_mw=[[40, 40]])

    def truth(scenarios):
        """The drop grows with the gap between the two farms, which no corner opens."""
        gaps_hz = 0.01 * (scenarios.wind_mw[:, 0] - scenarios.wind_mw[:, 1])
        pairs = zip(Physics(grid)(scenarios), gaps_hz, strict=True)
        return [replace(o, nadir_hz=o.nadir_hz and o.nadir_hz - gap_hz) for o, gap_hz in pairs]

    problem, predictors = (grid, forecast, ScheduleSettings()), Predictors(Physics(grid))
    found = schedule_verified(
        *problem, LIMITS, "all", predictors, Simulators(truth, truth), band=BAND
    )
    trips = found.verification.scenarios[found.verification.at_forecast]
    every = np.array(list(product((-1, 0, 1), repeat=3))) * [0.02, 0.1, 0.1]
    outcomes = [
        o for e in every for o in truth(with_errors(grid, trips, np.tile(e, (len(trips), 1))))
    ]
    assert 59 <= min(o.nadir_hz for o in outcomes) < 59.01
    assert min(o.nadir_hz for o in outcomes) == min(o.nadir_hz for o in found.verification.outcomes)


def test_the_units_share_an_error_by_their_room():
    schedule = secure_across(Uncertainty()).schedule
    before = schedule.scenarios(GRID, FORECAST, np.array([1]), np.array([0]))
    after = with_errors(GRID, before, np.array([[0.05, -0.5]]))
    room_mw = before.on * (GRID.p_max_mw - before.p_mw)
    short_mw = 0.05 * 260 + 0.5 * before.wind_mw.sum()
    assert after.p_mw - before.p_mw == pytest.approx(short_mw * room_mw / room_mw.sum())
    assert after.load_mw == pytest.approx([273])


def test_the_load_error_tolerated_is_at_least_the_band():
    plain, robust = (secure_across(band).verification for band in (Uncertainty(), BAND))
    assert tolerated_load_error(GRID, robust, TRUTH).min() >= 0.02
    assert tolerated_load_error(GRID, plain, TRUTH).min() <= 0.001
    failed = verify_schedule(
        GRID, FORECAST, secure_across(BAND).schedule, replace(LIMITS, nadir_hz=59.9), "all", TRUTH
    )
    assert np.isnan(tolerated_load_error(GRID, failed, TRUTH)).all()


def test_a_given_commitment_is_kept_and_dispatched_again():
    on = secure_across(BAND).schedule.on
    updated = replace(FORECAST, load_mw=1.01 * FORECAST.load_mw, commitment=on)
    found = verified(TRUTH, forecast=updated, rule="infeeds")
    assert found.verification.is_secure and (found.schedule.on == on).all()
    with pytest.raises(InfeasibleError):
        verified(TRUTH, forecast=replace(updated, load_mw=1.9 * FORECAST.load_mw))


@pytest.mark.parametrize("bad", [{"load_share": 2}, {"wind_share": -0.1}, {"load_share": np.nan}])
def test_a_band_out_of_range_is_refused(bad):
    with pytest.raises(InputError, match=f"uncertainty.{next(iter(bad))}"):
        Uncertainty(**bad)
