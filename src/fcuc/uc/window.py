"""The problem of one window of a long horizon, given what the periods before it have done."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from fcuc.arrays import Bools, Floats, Ints
from fcuc.grid.plants import Battery
from fcuc.grid.storage import stored_mwh
from fcuc.security.points import Points
from fcuc.uc.commitment import relaxed_commitment
from fcuc.uc.diagnosis import no_commitment
from fcuc.uc.horizon import batteries_after, units_after
from fcuc.uc.problem import Problem

_ROUNDING_MWH = 1e-3


class Windows:
    """The whole horizon's relaxation is the guide to what lies beyond a window.

    Limited energy is shared out over time as the guide uses it. A window that ends with a unit off
    pays for its start, as far as the guide has it on in the next period.
    """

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
        is_last, grid = stop >= whole.forecast.periods, replace(grid, batteries=batteries)
        restart_cost = (
            None if is_last else whole.startup_cost * self._relaxation[1][stop].clip(0, 1)
        )
        return replace(whole, grid=grid, forecast=forecast, restart_cost=restart_cost)

    @cached_property
    def _relaxation(self) -> tuple[Points, Floats]:
        if (found := relaxed_commitment(self._whole)) is None:
            raise no_commitment(self._whole, [])
        return found

    @property
    def _guide(self) -> Points:
        return self._relaxation[0]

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
