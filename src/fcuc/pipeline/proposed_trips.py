"""Trips at and around the points that the scheduler proposes for made-up hours."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from fcuc.arrays import Floats
from fcuc.dynamics.criteria import Criteria
from fcuc.grid.contingency import ContingencySet
from fcuc.grid.forecast import Forecast
from fcuc.grid.network import Grid
from fcuc.grid.scenarios import NO_TRIP, Scenarios
from fcuc.grid.study import Study
from fcuc.labeling.converter_space import draw_outputs, draw_reserves
from fcuc.labeling.merit_order import draw_hours, scattered, with_losses
from fcuc.security.points import Points
from fcuc.security.prediction import Prediction, Predictors
from fcuc.uc.horizon import standing_alone
from fcuc.uc.outer.loss_rows import Embedded
from fcuc.uc.outer.proposer import dived_points
from fcuc.uc.patterns.lone_hours import cheap_patterns, cheapest_dispatch
from fcuc.uc.problem import Problem
from fcuc.uc.settings import ScheduleSettings

NEAR_MARGIN = 0.05
_PRICED_HOURS, _MOST_HOURS = 8, 240
_MOST_TRIPS = 3400  # of all the hours together, so a large fleet has fewer of them
_COST_WIDTH = 0.03  # about what start-ups and minimum times make a schedule give up in an hour
# Standard deviations, as shares of the load, a farm's rating, a unit's cost and its range.
_LOAD_SPREAD, _WIND_SPREAD, _COST_SPREAD, _MOST_OUTPUT_SPREAD = 0.05, 0.15, 0.05, 0.1
_COPIES = 2  # of each point, besides itself
_FAR_WEIGHT, _NEAR_WIDTH = 0.3, 0.15
_HOURS_AT_ONCE = 12  # of a large fleet, which share one draw of its costs
_LARGE_FLEET_COPIES, _LARGE_FLEET_SPREAD = 5, 0.06
_COST_SCATTER = 0.5  # of that in the sample space
_MOST_EMPTY_DRAWS = 5


@dataclass(frozen=True, eq=False)
class SmallFleet:
    """Proposes under the default `ScheduleSettings`, so that a model does not depend on them.

    Pricing every pattern of an hour is slow, so that is done for a few hours only. Many hours like
    them then each take one of their cheap patterns, and get its cheapest dispatch.
    """

    grid: Grid
    load_range_mw: tuple[float, float]
    criteria: Criteria
    rule: ContingencySet
    predictors: Predictors

    def around(self, count: int, rng: np.random.Generator) -> Scenarios | None:
        """Up to `count` trips to learn from, more of them near a limit."""
        if not len(points := self._points(rng)):
            return None
        trips, margins = self._trips(_with_copies(points, _COPIES, _MOST_OUTPUT_SPREAD, rng))
        weights = _FAR_WEIGHT + np.exp(-((margins / _NEAR_WIDTH) ** 2))
        return trips[np.argsort(-np.log(weights) - rng.gumbel(size=len(trips)))[:count]]

    def binding(self, count: int, rng: np.random.Generator) -> Scenarios | None:
        """Up to `count` trips that are predicted to lie at a limit, at the very points proposed."""
        if not len(points := self._points(rng)):
            return None
        trips, margins = self._trips(points)
        return trips[rng.permutation(np.flatnonzero(margins < NEAR_MARGIN))[:count]]

    def _points(self, rng: np.random.Generator) -> Points:
        low_mw, high_mw = self.load_range_mw
        rating_mw = self.grid.converter_rating_mw
        level = (np.arange(_PRICED_HOURS) + rng.random(_PRICED_HOURS)) / _PRICED_HOURS
        load_mw = low_mw + level * (high_mw - low_mw)
        converter_mw, grid = draw_outputs(self.grid, rng, _PRICED_HOURS), self._free_fleet(rng)
        cheap = cheap_patterns(*self._hours(grid, load_mw, converter_mw, rng), _COST_WIDTH)
        if not len(cheap):
            return cheap
        chance = 1 / np.bincount(cheap.period)[cheap.period]
        count = min(_MOST_HOURS, _MOST_TRIPS // len(grid.contingencies) + 1)
        like = cheap[rng.choice(len(cheap), count, p=chance / chance.sum())]
        load_mw = like.load_mw * rng.normal(1, _LOAD_SPREAD, len(like))
        converter_mw = rng.normal(converter_mw[like.period], _WIND_SPREAD * rating_mw)
        lowest_mw = -rating_mw * (np.arange(len(rating_mw)) >= len(grid.farms))
        hours = self._hours(grid, load_mw, converter_mw.clip(lowest_mw, rating_mw), rng)
        return cheapest_dispatch(*hours, like.on)

    def _free_fleet(self, rng: np.random.Generator) -> Grid:
        """The grid with no initial state for its units, and with their costs scaled at random."""
        units = (
            replace(
                unit,
                marginal_cost_per_mwh=unit.marginal_cost_per_mwh * price,
                fixed_cost_per_h=unit.fixed_cost_per_h * price,
                initial_h=None,
                initial_p_mw=None,
            )
            for unit in self.grid.units
            for price in [rng.normal(1, _COST_SPREAD)]
        )
        return replace(self.grid, units=tuple(units))

    def _hours(
        self, grid: Grid, load_mw: Floats, converter_mw: Floats, rng: np.random.Generator
    ) -> tuple[Problem, Prediction]:
        farms, by_leader = len(grid.farms), self.rule is ContingencySet.LARGEST
        ceiling_mw = (converter_mw + draw_reserves(grid, rng, converter_mw)) * grid.responds
        plan = np.hstack([converter_mw[:, farms:], ceiling_mw[:, farms:]])
        forecast = Forecast(load_mw, converter_mw[:, :farms])
        problem = Problem(
            grid, forecast, ScheduleSettings(), by_leader, open_loop=True, storage_plan=plan
        )
        return problem, self._prediction(len(load_mw))

    def _prediction(self, periods: int) -> Prediction:
        return Prediction(self.grid, periods, self.rule, self.criteria, self.predictors)

    def _trips(self, points: Points) -> tuple[Scenarios, Floats]:
        """The points' trips that the rule counts, and the least predicted margin of each."""
        prediction = self._prediction(points.forecast.periods)
        rows, trips = np.nonzero(prediction.counted(points))
        by_kind = prediction.assess(points).reshape(len(points), -1, len(prediction.kinds))
        margins = by_kind[rows, trips, : len(prediction.criteria)].min(axis=1)
        return prediction.scenarios(points[rows], trips), margins


@dataclass(frozen=True, eq=False)
class LargeFleet:
    """Proposes by outer approximation, for hours that stand alone and with costs scattered."""

    study: Study
    embedded: Embedded

    def around(self, count: int, rng: np.random.Generator) -> Scenarios | None:
        def trips(points: Points) -> Scenarios:
            copies = _with_copies(points, _LARGE_FLEET_COPIES, _LARGE_FLEET_SPREAD, rng)
            untripped = copies.scenarios(np.full(len(copies), NO_TRIP))
            return with_losses(self.study.grid, untripped, self.embedded.rule, rng)

        return self._gathered(count, rng, trips)

    def binding(self, count: int, rng: np.random.Generator) -> Scenarios | None:
        def trips(points: Points) -> Scenarios:
            network, rule, nadir = self.embedded.network, self.embedded.rule, self.embedded.nadir
            outputs = points.on, points.p_mw, points.converter_mw
            rows, lost = np.nonzero(rule.counted(*outputs, points.grid.events))
            found = points[rows].scenarios(lost)
            return found[nadir.margin(network.nadir_hz(found)) < NEAR_MARGIN]

        return self._gathered(count, rng, trips)

    def _gathered(
        self, count: int, rng: np.random.Generator, trips_of: Callable[[Points], Scenarios]
    ) -> Scenarios | None:
        found: list[Scenarios] = []
        empty_draws = 0
        while sum(map(len, found)) < count and empty_draws < _MOST_EMPTY_DRAWS:
            if (points := self._points(rng)) and (trips := trips_of(points)):
                found.append(trips)
            else:
                empty_draws += 1
        return Scenarios.concatenate(found)[:count] if found else None

    def _points(self, rng: np.random.Generator) -> Points | None:
        grid, hours = self.study.grid, draw_hours(self.study, rng, _HOURS_AT_ONCE)
        units = map(standing_alone, grid.units, scattered(grid, rng, _COST_SCATTER).tolist())
        has_ratings = any(branch.rating_mva for branch in grid.branches)
        settings = ScheduleSettings(line_limits=has_ratings and bool(rng.integers(2)))
        problem = Problem(replace(grid, units=tuple(units)), hours, settings)
        return dived_points(problem, self.embedded)


def _with_copies(
    points: Points, count: int, most_spread: float, rng: np.random.Generator
) -> Points:
    """The points, then copies of them moved as ramps or a repair would move them."""
    copies = points[np.tile(np.arange(len(points)), 1 + count)]
    spread = rng.uniform(0, most_spread, (len(copies), 1))
    spread[: len(points)] = 0.0
    change_mw = spread * (copies.high_mw - copies.low_mw) * rng.normal(size=copies.mw.shape)
    mw = np.clip(copies.mw + change_mw, copies.low_mw, copies.high_mw)
    surplus_mw = (mw - copies.mw) @ copies.columns.supplies
    return copies.at(mw).balanced(surplus_mw, np.zeros(mw.shape, bool))
