"""A day-ahead schedule."""

from dataclasses import dataclass, field

import numpy as np

from fcuc.arrays import Bools, Floats, Ints
from fcuc.grid.forecast import Forecast
from fcuc.grid.network import Grid
from fcuc.grid.scenarios import Scenarios
from fcuc.grid.storage import converter_reserve_mw, possible_reserve_mw

SHED_ROW = "load_shed"  # its name in a schedule's table
_ROUNDING_MW = 0.05  # rounding of the outputs builds up in a battery's stored energy


@dataclass(frozen=True, eq=False)
class Schedule:
    """A row for each period, a column for each unit, farm or battery."""

    on: Bools
    p_mw: Floats
    q_mvar: Floats
    wind_mw: Floats  # what the wind and solar farms deliver
    shed_mw: Floats | None = None  # load left unserved in each period, if any
    battery_mw: Floats = field(default_factory=lambda: np.zeros((0, 0)))  # negative: charging
    reserve_mw: Floats | None = None  # each battery's, for fast response; by default all it can
    settings: Floats | None = None  # as `Grid.controls` lays them out; by default the case's own

    def __post_init__(self) -> None:
        if not self.battery_mw.size:
            object.__setattr__(self, "battery_mw", np.zeros((len(self.on), 0)))
        if self.settings is not None and not self.settings.shape[1]:
            object.__setattr__(self, "settings", None)

    @property
    def converter_mw(self) -> Floats:
        return np.hstack([self.wind_mw, self.battery_mw])

    def first(self, periods: int) -> "Schedule":
        arrays = {name: rows[:periods] for name, rows in vars(self).items() if rows is not None}
        return Schedule(**arrays)

    def served_mw(self, forecast: Forecast) -> Floats:
        return forecast.load_mw if self.shed_mw is None else forecast.load_mw - self.shed_mw

    def shed_mwh(self, forecast: Forecast) -> float:
        return 0.0 if self.shed_mw is None else float(self.shed_mw.sum() * forecast.period_h)

    def held_mw(self, grid: Grid, forecast: Forecast) -> Floats:
        """Each converter's fast response. No stated reserve counts beyond a battery's means."""
        held_mw = possible_reserve_mw(grid, self.battery_mw, forecast.period_h)
        if self.reserve_mw is not None:
            held_mw = np.where(self.reserve_mw <= held_mw + _ROUNDING_MW, self.reserve_mw, held_mw)
        return converter_reserve_mw(grid, forecast.wind_mw - self.wind_mw, held_mw)

    def scenarios(self, grid: Grid, forecast: Forecast, periods: Ints, lost: Ints) -> Scenarios:
        """Contingency `lost[i]` in period `periods[i]`, both counted from 0."""
        load_p_mw, load_q_mvar = forecast.loads(grid, periods, self.served_mw(forecast)[periods])
        return Scenarios(
            self.on[periods],
            self.p_mw[periods],
            self.wind_mw[periods],
            load_p_mw,
            load_q_mvar,
            lost,
            grid.events,
            self.battery_mw[periods],
            self.held_mw(grid, forecast)[periods],
            self.on[periods] * forecast.deratings_mw(grid, periods),
            np.zeros((0, 0)) if self.settings is None else self.settings[periods],
        )
