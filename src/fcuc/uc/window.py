"""The problem of one window of a long horizon, given what the periods before it have done."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from fcuc.arrays import Bools, Floats, Ints
from fcuc.grid.plants import Battery
from fcuc.grid.storage import stored_mwh
from fcuc.security.points import Points
from fcuc.uc.commitment import solve_relaxed
from fcuc.uc.diagnosis import no_commitment
from fcuc.uc.horizon import batteries_after, units_after
from fcuc.uc.problem import Problem
from fcuc.uc.solver import Deadline

_ROUNDING_MWH = 1e-3


class Windows:
    """Energy that is limited is shared out over time as the whole horizon's relaxation uses it."""

    def __init__(self, whole: Problem) -> None:
        self._whole = whole
        self._has_budgets = bool(np.isfinite(whole.budget_mwh).any())
        self.is_rationed = self._has_budgets or bool(whole.grid.batteries)

    def after(self, kept: Points, planned_on: Bools | None, stop: int) -> Problem:
        """From the end of `kept` up to `stop`. `planned_on` is what was expected to run first."""
        whole, first = self._whole, len(kept)
        grid, forecast = whole.grid, whole.forecast.part(slice(first, stop))
        if first:
            schedule = kept.schedule(0 * kept.p_mw)
            units = units_after(grid.units, schedule, forecast.period_h)
            batteries = batteries_after(grid, schedule, forecast.period_h)
            grid = replace(grid, units=units, batteries=batteries)
        if planned_on is not None and whole.reserve_mw[first - 1] > 0:
            # A stop would take away the reserve that the unit was counted on for just before.
            must_run = whole.must_run[first:stop].copy()
            must_run[0] |= kept.on[-1] & planned_on
            forecast = replace(forecast, must_run=must_run)
        periods = np.arange(first, first + forecast.periods)
        if self._has_budgets:
            forecast = replace(forecast, budget_mwh=self._budget_mwh(kept, periods))
        batteries = tuple(self._aimed(b, k, periods) for k, b in enumerate(grid.batteries))
        return replace(whole, grid=replace(grid, batteries=batteries), forecast=forecast)

    @cached_property
    def _guide(self) -> Points:
        solved = solve_relaxed(self._whole, self._whole.guessed_loss_mw, Deadline())
        if solved is None:
            raise no_commitment(self._whole, [])
        return solved.points

    def _budget_mwh(self, kept: Points, periods: Ints) -> Floats:
        """Each day's, less what has been used and what is set aside for after the window."""
        whole, day, later = self._whole, self._whole.forecast.day, periods[-1] + 1
        left_mwh, hours = whole.budget_mwh.copy(), whole.forecast.period_h
        np.subtract.at(left_mwh, day[: len(kept)], hours * kept.p_mw)
        np.subtract.at(left_mwh, day[later:], hours * self._guide.p_mw[later:])
        own = day[periods]
        return (left_mwh.clip(min=0.0) + _ROUNDING_MWH)[own] / np.bincount(own)[own, None]

    def _aimed(self, battery: Battery, index: int, periods: Ints) -> Battery:
        """It must end with what the guide has then, as far as it can reach that."""
        whole, final_mwh = self._whole, battery.final_mwh
        hours = whole.forecast.period_h
        if (later := periods[-1] + 1) < whole.forecast.periods:
            final_mwh = stored_mwh(whole.grid, self._guide.battery_mw, hours)[later, index]
        gain_mwh = len(periods) * hours * battery.power_mw * battery.charge_efficiency
        most_mwh = min(battery.initial_mwh + gain_mwh, battery.energy_mwh)
        return replace(battery, final_mwh=float(np.clip(final_mwh, 0.0, most_mwh)))
